"""The flags that say what to optimize and how. Each is the keyword of `minimize` with the same name."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Collection, Mapping
from inspect import signature
from pathlib import Path
from typing import Any

from pso_mpi.api import minimize
from pso_mpi.cli.parser import assignment, count, literal, number, or_none, point_or_file, ranges
from pso_mpi.problem.command import Command
from pso_mpi.validation import InputError

_COMMAND_KEYWORDS = signature(Command).parameters.keys()


def add_problem_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the problem", argument_default=SUPPRESS).add_argument
    add("objective", nargs="?", help="a built-in (see `pso-mpi list`), model.py:cost, or problem.toml")
    add("--bounds", type=ranges, metavar="LOW:HIGH", help="one range with --dim, or one each: 0:1,-2:2")
    add("--dim", type=count, metavar="N", help="the number of variables")
    add(
        "--args",
        type=literal,
        action="append",
        metavar="VALUE",
        help="a further argument; repeat it for several",
    )
    add("--maximize", action=BooleanOptionalAction, help="find the greatest value")
    add(
        "--x0",
        type=point_or_file,
        action="append",
        metavar="X,Y,...",
        help="a start point, or a file of them",
    )
    add(
        "--constraints",
        action="append",
        metavar="model.py:g",
        help="met where g(x) <= 0; repeat it for several",
    )
    add("--skip-infeasible", action="store_true", help="do not evaluate the objective where one is broken")
    add("--vectorized", action="store_true", help="the objective takes an (n, d) array and returns n values")
    add("--delay", type=number, metavar="SECONDS", help="sleep for each point, to emulate a costly objective")

    add = parser.add_argument_group("the search", argument_default=SUPPRESS).add_argument
    add("--method", metavar="NAME", help="default: standard")
    add("--set", type=assignment, action="append", dest="options", metavar="KEY=VALUE", help="set an option")
    add("--strategy", metavar="NAME", help="how the ranks share the work; default: domain")
    add("--subdomains", type=count, metavar="N", help="default: one for each rank")
    add("--particles", type=count, metavar="N", help="in total; default: 40 for each subdomain")
    add("--seed", type=count, metavar="N", help="default: drawn, and recorded in the result")
    add_limit_flags(parser)
    add_error_flags(parser)

    add = parser.add_argument_group("a program as the objective", argument_default=SUPPRESS).add_argument
    add("--command", metavar="'./sim {x}'", help="{x} stands for all variables, {x0} for the first")
    add("--template", metavar="FILE", help="each evaluation gets a copy with its placeholders filled in")
    add("--input-file", metavar="NAME", help="the name of that copy; default: the template's")
    add("--output-file", metavar="NAME", help="read the value there, not from standard output")
    add("--pattern", metavar="REGEX", help="finds the value; default: the last number")
    add("--workdir", metavar="FOLDER", help="for the evaluations' folders; default: a temporary one")


def add_error_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("failed evaluations", argument_default=SUPPRESS).add_argument
    add("--on-error", metavar="raise|skip", help="end the run (default, timeouts aside), or rank it worst")
    add("--retries", type=count, metavar="N", help="try a failed evaluation N more times first")
    add("--eval-timeout", type=number, metavar="SECONDS", help="kill a longer evaluation, and go on")


def add_limit_flags(parser: ArgumentParser) -> None:
    title = "stopping, at the first limit reached (`none` lifts a limit that a file has)"
    add = parser.add_argument_group(title, argument_default=SUPPRESS).add_argument
    whole, real = or_none(count), or_none(number)
    add(
        "--iterations", type=whole, metavar="N", help="default: 1000, unless --max-evals or --max-time is set"
    )
    add("--max-evals", type=whole, metavar="N", help="a hard cap on the evaluations of all ranks together")
    add("--max-time", type=real, metavar="SECONDS", help="start no evaluation after this")
    add("--target", type=real, metavar="VALUE", help="stop at a value this good")
    add("--patience", type=whole, metavar="N", help="stop after N iterations without improvement")


def keywords(arguments: Namespace, leaving_out: Collection[str] = ()) -> dict[str, Any]:
    """The flags that were given, as keywords of `minimize` and of `Command`."""
    names = (signature(minimize).parameters.keys() | _COMMAND_KEYWORDS) - set(leaving_out)
    given = {name: value for name, value in vars(arguments).items() if name in names}
    for name, convert in ("options", dict), ("args", tuple):
        if name in given:
            given[name] = convert(given[name])
    return given


def with_objective(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords of `minimize` alone: those of a command have become the objective."""
    given = _with_file(given)
    of_command = {name: value for name, value in given.items() if name in _COMMAND_KEYWORDS}
    rest = {name: value for name, value in given.items() if name not in _COMMAND_KEYWORDS}
    if of_command and "command" not in of_command:
        raise InputError(f"--{next(iter(of_command)).replace('_', '-')} goes with --command")
    if bool(of_command) == ("objective" in rest):
        raise InputError(
            "name one objective: a built-in, model.py:cost, problem.toml, or a program with --command"
        )
    return rest | {"objective": Command(**of_command)} if of_command else rest


def _with_file(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """The keys of the problem file, if the objective names one, and the flags on top."""
    if not given.get("objective", "").lower().endswith(".toml"):
        return given
    from pso_mpi.cli.problem_file import read_problem

    flags = dict(given)
    keys = (signature(minimize).parameters.keys() | _COMMAND_KEYWORDS) - {"callback", "comm"}
    in_file = read_problem(Path(flags.pop("objective")).expanduser(), sorted(keys))
    if "command" in flags:
        in_file.pop("objective", None)
    for name in flags.keys() & {"template", "workdir"}:  # a flag's path starts from here
        flags[name] = str(Path(flags[name]).absolute())
    options = {
        name.lower().replace("-", "_"): value
        for each in (in_file, flags)
        for name, value in each.get("options", {}).items()
    }
    return in_file | flags | {"options": options}


def as_flags(given: Mapping[str, Any]) -> list[str]:
    """The reverse of `keywords`, spelled one way whichever way the user typed it."""
    words = [given["objective"]] if "objective" in given else []
    for name, value in sorted(given.items()):
        flag = "--" + name.replace("_", "-")
        if name == "bounds":
            pairs = [value] if isinstance(value, tuple) else value
            words.append(f"{flag}={','.join(f'{low!r}:{high!r}' for low, high in pairs)}")
        elif name == "options":
            words += [f"--set={key}={_spelled(option)}" for key, option in sorted(value.items())]
        elif name in ("x0", "args", "constraints"):
            words += [f"{flag}={_spelled(each)}" for each in value]
        elif isinstance(value, bool):
            words.append(flag if value else f"--no{flag[1:]}")
        elif name != "objective":
            words.append(f"{flag}={value}")
    return words


def _spelled(value: Any) -> str:
    return ",".join(map(repr, value)) if isinstance(value, list) else str(value)

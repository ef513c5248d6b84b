"""The flags that are keywords of `minimize`, made from api/keywords.py, and those of a `Command`."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Collection, Mapping
from inspect import signature
from pathlib import Path
from typing import Any

from pso_mpi.api.keywords import KEYWORDS, OF_A_FRONT, OF_MINIMA, Flag, OnResume, Section, Syntax
from pso_mpi.cli.parser import assignment, count, goals, literal, number, or_none, point_or_file, ranges
from pso_mpi.common.validation import InputError
from pso_mpi.evaluation.command.command import Command
from pso_mpi.search.methods.method import FOR_BASINS
from pso_mpi.settings import BASINS

FLAGS = {name: keyword.flag for name, keyword in KEYWORDS.items() if keyword.flag}
_COMMAND_KEYWORDS = signature(Command).parameters.keys()
_CONVERTERS: dict[Syntax, Callable[[str], object]] = {
    Syntax.COUNT: count,
    Syntax.COUNT_OR_NAME: lambda text: text if text.isalpha() else count(text),
    Syntax.NUMBER: number,
    Syntax.RANGES: ranges,
    Syntax.POINTS: point_or_file,
    Syntax.VALUES: literal,
    Syntax.ASSIGNMENTS: assignment,
}
# The flags that may be repeated, and what their values are collected into.
_REPEATED: dict[Syntax, Callable[[Any], object]] = {
    Syntax.POINTS: list,
    Syntax.VALUES: tuple,
    Syntax.ASSIGNMENTS: dict,
    Syntax.CONSTRAINTS: list,
    Syntax.GOALS: goals,
    Syntax.SOURCES: list,
}


def in_sections(*sections: Section) -> list[str]:
    return [
        name
        for name, flag in FLAGS.items()
        if flag.section in sections and name not in OF_A_FRONT + OF_MINIMA
    ]


def replace_help(parser: ArgumentParser, texts: Mapping[str, str]) -> None:
    """Replace the help of the flags whose keywords are in `texts`. SUPPRESS leaves a flag out of the help."""
    for action in parser._actions:
        action.help = texts.get(action.dest, action.help)


def add_flags(parser: ArgumentParser, names: Collection[str], title: str | None = None) -> None:
    """Add these keywords' flags, each under its section's heading, or all under `title`."""
    headings = {name: title or flag.section.value for name, flag in FLAGS.items() if name in names}
    groups = {
        heading: parser.add_argument_group(heading, argument_default=SUPPRESS)
        for heading in dict.fromkeys(headings.values())
    }
    for name, heading in headings.items():
        flag, add = FLAGS[name], groups[heading].add_argument
        if _is_positional(flag):
            add(name, nargs="?", help=flag.help)
        elif flag.syntax is Syntax.SWITCH:
            add(_spelling(name), dest=name, action=BooleanOptionalAction, help=flag.help)
        else:
            convert = _CONVERTERS.get(flag.syntax, str)
            add(
                _spelling(name),
                dest=name,
                type=or_none(convert) if KEYWORDS[name].on_resume is OnResume.LIMIT else convert,
                action="append" if flag.syntax in _REPEATED else "store",
                metavar=flag.metavar,
                help=flag.help,
            )


def add_problem_flags(parser: ArgumentParser, leaving_out: Collection[str] = ()) -> None:
    """Add all flags that say what to optimize, and how."""
    names = in_sections(Section.PROBLEM, Section.SEARCH, Section.LIMITS, Section.FAILURES)
    add_flags(parser, [name for name in names if name not in leaving_out])
    add = parser.add_argument_group("a program as the objective", argument_default=SUPPRESS).add_argument
    add(
        "--command",
        metavar="'./sim {x}'",
        help="the program to run for each evaluation; {x} is replaced by all variables, and {x0} by "
        "the first",
    )
    add(
        "--template",
        action="append",
        metavar="FILE",
        help="an input file with placeholders; each evaluation gets a copy with the values filled in; "
        "repeat the flag for several",
    )
    add(
        "--input-file",
        metavar="NAME",
        help="the name of the filled-in copy; default: the name of the template",
    )
    add(
        "--files",
        action="append",
        metavar="PATH",
        help="another file or folder that the program needs; repeat the flag for several",
    )
    add(
        "--output-file",
        metavar="NAME",
        help="read the value from this file instead of the program's standard output",
    )
    add(
        "--pattern",
        metavar="REGEX",
        help="a regular expression that finds the value in the output; default: the last number",
    )
    add(
        "--outputs",
        action="append",
        metavar="NAME=REGEX",
        help="a named output and the regular expression that finds it; repeat the flag for several. If "
        "the program writes JSON, give `json` or the name of its .json file instead",
    )
    add(
        "--keep",
        metavar="failed|best|all",
        help="each evaluation runs in its own folder; this says which to keep; default: failed",
    )
    add(
        "--workdir",
        metavar="FOLDER",
        help="where to make the evaluations' folders; default: a temporary folder",
    )
    add(
        "--env",
        action="append",
        metavar="NAME=VALUE",
        help="a variable of the program's environment, in which {rank}, {local_rank} and {evaluation} are "
        "replaced; repeat the flag for several",
    )


def keywords(arguments: Namespace, leaving_out: Collection[str] = ()) -> dict[str, Any]:
    """Return the flags that were given, as keywords of `minimize` and of `Command`."""
    names = (FLAGS.keys() | _COMMAND_KEYWORDS) - set(leaving_out)
    given = {name: value for name, value in vars(arguments).items() if name in names}
    for name in given.keys() & FLAGS.keys():
        if collection := _REPEATED.get(FLAGS[name].syntax):
            given[name] = collection(given[name])
    return given


def with_objective(given: Mapping[str, Any], several_objectives: bool = False) -> dict[str, Any]:
    """Return keywords for `minimize` or its like, with any problem file read and any `Command` built."""
    if "outputs" in given:
        given = {**given, "outputs": _outputs(given["outputs"])}
    if "env" in given:
        given = {**given, "env": _env(given["env"])}
    given = _with_file(given)
    if has_several_objectives(given) and not several_objectives:
        raise InputError("this problem has several objectives, so run it with `pso-mpi pareto`")
    if not given.keys().isdisjoint(OF_MINIMA) or given.get("strategy") == BASINS:
        given = {"strategy": BASINS, "method": FOR_BASINS.name, **given}
    of_command = {name: value for name, value in given.items() if name in _COMMAND_KEYWORDS}
    rest = {name: value for name, value in given.items() if name not in _COMMAND_KEYWORDS}
    if of_command and "command" not in of_command:
        raise InputError(f"--{next(iter(of_command)).replace('_', '-')} goes with --command")
    if bool(of_command) == ("objective" in rest):
        raise InputError(
            "name one objective: a built-in, model.py:cost, problem.toml, or a program with --command"
        )
    return rest | {"objective": Command(**of_command)} if of_command else rest


def has_several_objectives(given: Mapping[str, Any]) -> bool:
    return "front_size" in given or isinstance(given.get("goal"), list | dict)


def _outputs(words: list[str]) -> dict[str, str] | str:
    if len(words) == 1 and words[0].lower().endswith("json") and "=" not in words[0]:
        return words[0]
    for word in (word for word in words if "=" not in word):
        raise InputError(f"--outputs takes NAME=REGEX, json or the name of a .json file, not {word!r}")
    return {name.strip(): pattern for name, _, pattern in (word.partition("=") for word in words)}


def _env(words: list[str]) -> dict[str, str]:
    for word in (word for word in words if "=" not in word):
        raise InputError(f"--env takes NAME=VALUE, not {word!r}")
    return {name: value for name, _, value in (word.partition("=") for word in words)}


def _with_file(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Read the problem file, if the objective names one, and override its keys with the flags."""
    if not given.get("objective", "").lower().endswith(".toml"):
        return given
    from pso_mpi.cli.problem_file import read_problem

    flags = dict(given)
    in_file = read_problem(
        Path(flags.pop("objective")).expanduser(), sorted(FLAGS.keys() | _COMMAND_KEYWORDS)
    )
    if "command" in flags:
        in_file.pop("objective", None)
    for name in flags.keys() & {"template", "files"}:  # a flag's path starts from here
        flags[name] = [str(Path(each).absolute()) for each in flags[name]]
    if "workdir" in flags:
        flags["workdir"] = str(Path(flags["workdir"]).absolute())
    if "env" in flags and isinstance(in_file.get("env"), dict):
        flags["env"] = in_file["env"] | flags["env"]
    options = {
        name.lower().replace("-", "_"): value
        for each in (in_file, flags)
        for name, value in each.get("options", {}).items()
    }
    return in_file | flags | {"options": options}


def as_flags(given: Mapping[str, Any]) -> list[str]:
    """Turn keywords back into flags, with one spelling however the user typed them."""
    positional, words = [], []
    for name, value in sorted(given.items()):
        flag, spelling = FLAGS.get(name), _spelling(name)
        syntax = flag.syntax if flag else Syntax.NAME
        if flag and _is_positional(flag):
            positional.append(value)
        elif syntax is Syntax.SWITCH:
            words.append(spelling if value else f"--no{spelling[1:]}")
        elif syntax is Syntax.RANGES:
            pairs = [value] if isinstance(value, tuple) else value
            words.append(f"{spelling}={','.join(f'{low!r}:{high!r}' for low, high in pairs)}")
        elif syntax is Syntax.ASSIGNMENTS:
            words += [f"{spelling}={key}={_as_text(each)}" for key, each in sorted(value.items())]
        else:
            is_repeated = (syntax in _REPEATED or not flag) and isinstance(value, list | tuple)
            words += [f"{spelling}={_as_text(each)}" for each in (value if is_repeated else [value])]
    return positional + words


def _spelling(name: str) -> str:
    return (name in FLAGS and FLAGS[name].name) or "--" + name.replace("_", "-")


def _is_positional(flag: Flag) -> bool:
    return flag.name is not None and not flag.name.startswith("-")


def _as_text(value: object) -> str:
    return ",".join(map(repr, value)) if isinstance(value, list) else str(value)

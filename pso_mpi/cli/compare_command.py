"""Run several methods on several functions with many seeds, and test whether the methods differ.

Every run gets the same number of evaluations. Under mpirun, the runs are spread over the ranks. To continue
an interrupted comparison, give the same command again.

example:
  mpirun -n 8 pso-mpi compare --methods standard local clearing:clearing_every=10 --functions rastrigin ackley
"""

import re
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pso_mpi.api.keywords import Section
from pso_mpi.cli.flags import add_flags, in_sections, keywords, with_objective
from pso_mpi.cli.parser import assignment, count
from pso_mpi.cli.printing import stdout_reserved
from pso_mpi.cli.report_command import publish
from pso_mpi.parallel.signals import INTERRUPTED
from pso_mpi.parallel.startup import is_master
from pso_mpi.study.comparison import suites
from pso_mpi.study.comparison.compare import compare
from pso_mpi.study.comparison.report import comparison_document

_FUNCTIONS = ["sphere", "rosenbrock", "rastrigin", "ackley", "griewank", "schwefel", "levy"]
_OF_A_PROBLEM = [name for name in in_sections(Section.PROBLEM) if name not in ("x0", "reuse", "delay")]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the comparison").add_argument
    add(
        "--methods",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME[:KEY=VALUE...]",
        help="the methods to compare, each with any options after colons; give your own, or an outside "
        "optimizer, as file.py:name",
    )
    add(
        "--functions",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="the functions to minimize: built-in ones, model.py:cost, problem.toml, the suites bbob, "
        "cec2022 and cec2005, or one of theirs such as bbob-f8; default: seven built-in functions",
    )
    add(
        "--seeds",
        type=count,
        default=15,
        metavar="N",
        help="the number of runs of each method on each function; default: 15",
    )
    add("--first-seed", type=count, default=1, metavar="N", help="the seed of the first run; default: 1")
    add(
        "--max-evals",
        type=count,
        default=10_000,
        metavar="N",
        help="the number of evaluations in each run; default: 10000",
    )
    add(
        "--control",
        metavar="METHOD",
        help="the method against which the others are tested; default: the best one",
    )
    add(
        "--output",
        default="comparison.h5",
        metavar="FILE",
        help="where to save the results; default: comparison.h5",
    )
    add("--overwrite", action="store_true", help="start again instead of continuing the output file")
    add("--json", action="store_true", help="print the figures as one JSON object")
    add("--progress", action=BooleanOptionalAction, default=True, help="show progress on standard error")
    shared = "dim", "bounds", "args", "maximize", "vectorized", "particles", "options"
    add_flags(parser, shared, "settings for every run, as in `pso-mpi run`")
    add_flags(parser, in_sections(Section.FAILURES))


def execute(arguments: Namespace) -> int:
    # A comma starts the next entry, unless an option or the second number of a pair follows it.
    entries = [
        entry for text in arguments.methods for entry in re.split(r",(?![-+.\d]|[\w-]+=)", text) if entry
    ]
    names = [name for text in arguments.functions or _FUNCTIONS for name in text.split(",") if name]
    own = {name: vars(arguments)[name] for name in ("seeds", "first_seed", "control")}
    with stdout_reserved() if arguments.json else nullcontext():
        methods, functions = (
            {entry: _method(entry) for entry in entries},
            {name: _function(name, keywords(arguments)) for name in suites.expanded(names)},
        )
        comparison = compare(methods, functions, report=False, **own, **keywords(arguments))
    if is_master() and comparison.pending():
        print(
            f"\npso-mpi: interrupted. Give the same command to continue from {arguments.output}.",
            file=sys.stderr,
        )
    elif is_master():
        publish(comparison_document(comparison), Path(arguments.output).expanduser(), arguments.json)
    return INTERRUPTED if comparison.pending() else 0


def _method(entry: str) -> dict[str, Any]:
    name, *settings = re.split(r"[:,](?=[\w-]+=)", entry)
    options = dict(map(assignment, settings))
    return {"method": name, "options": options} | (
        {"particles": options.pop("particles")} if "particles" in options else {}
    )


def _function(name: str, flags: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that define one function of the comparison.

    A problem file gives only its problem and how to treat failures, since the comparison chooses the search.
    """
    given = with_objective({"objective": name})
    blank = (
        {"dim": None, "args": (), "maximize": False, "vectorized": False}
        if name.lower().endswith(".toml")
        else {}
    )
    on_failures = [key for key in in_sections(Section.FAILURES) if key not in flags]
    return blank | {key: given[key] for key in _OF_A_PROBLEM + on_failures if key in given}

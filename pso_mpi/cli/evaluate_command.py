"""Evaluate a table of points on all ranks, or study how a run's best design bears its tolerances.

It prints the table as CSV, unless --csv names a file for that. A tolerance study prints its findings.

examples:
  mpirun -n 8 pso-mpi evaluate problem.toml --points sweep.csv --csv results.csv --output sweep.h5
  mpirun -n 8 pso-mpi evaluate --around run.h5 --tolerance 2% --output tolerances.h5
"""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from typing import Any

from pso_mpi.api.evaluate import DEFAULT_SAMPLES, OF_A_SEARCH, run_table
from pso_mpi.api.keywords import Section
from pso_mpi.cli.export import write_table
from pso_mpi.cli.flags import add_flags, add_problem_flags, as_flags, in_sections, keywords, with_objective
from pso_mpi.cli.parser import count, point_or_file
from pso_mpi.cli.printing import print_json, stdout_reserved, summary
from pso_mpi.cli.run_command import add_printing_flags, add_the_flag_for_scripts, exit_status
from pso_mpi.parallel.signals import Process
from pso_mpi.parallel.startup import is_master, open_communicator
from pso_mpi.storage.destination import claimed

# Of a problem file, these belong to its search as well.
_OF_THE_FILES_SEARCH = *OF_A_SEARCH, "max_evals", "max_time", "output", "overwrite", "resume", "cache"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the points").add_argument
    add("--points", action="append", type=point_or_file, metavar="FILE", help="a CSV or NumPy file of points")
    add("--around", metavar="RUN.h5", help="study the best design of this run, whose problem is the default")
    add("--tolerance", metavar="2%", help="for all variables, or for each, as in R1=5%%,width=0.1")
    add("--samples", type=count, metavar="N", help=f"designs to draw; default: {DEFAULT_SAMPLES}")
    add("--csv", metavar="FILE", help="write the table here")
    add_problem_flags(parser, leaving_out=OF_A_SEARCH)
    add_flags(parser, [name for name in in_sections(Section.OUTPUT) if name not in OF_A_SEARCH])
    add_printing_flags(parser)
    add_the_flag_for_scripts(parser)


def execute(arguments: Namespace) -> int:
    typed = keywords(arguments)
    if arguments.print_output:
        if typed.get("output") and is_master():
            print(typed["output"])
        return 0
    with ExitStack() as stack:
        with open_communicator() as comm:
            given = _keywords(typed, arguments)
            # Now, so that a file which cannot be written is refused before anything is paid for.
            csv = (
                stack.enter_context(claimed(arguments.csv, overwrite=True))
                if arguments.csv and not comm.rank
                else None
            )
        Process.is_ours, Process.typed = True, _as_typed(typed, arguments)
        stack.callback(setattr, Process, "typed", None)
        with stdout_reserved():
            problem = given.pop("objective", None), given.pop("bounds", None), arguments.points
            result, table = run_table(
                *problem, arguments.around, arguments.tolerance, arguments.samples, given
            )
        if csv:
            csv.replace(lambda draft: write_table(table, result, draft))
    if is_master():
        if arguments.json:
            print_json(table)
        elif csv or arguments.around:
            print(summary(result))
        else:
            write_table(table, result, sys.stdout)
    return exit_status(result, given.get("output"))


def _keywords(typed: dict[str, Any], arguments: Namespace) -> dict[str, Any]:
    if arguments.around and not typed.keys() & {"objective", "command"}:
        return dict(typed)
    given = with_objective(typed, several_objectives=True)
    return {name: each for name, each in given.items() if name in typed or name not in _OF_THE_FILES_SEARCH}


def _as_typed(typed: dict[str, Any], arguments: Namespace) -> str:
    flags = as_flags({name: each for name, each in typed.items() if name not in in_sections(Section.OUTPUT)})
    for name in "points", "around", "tolerance", "samples":
        if (value := getattr(arguments, name)) is not None:
            flags += as_flags({name: value})
    return shlex.join(["pso-mpi", "evaluate", *flags])

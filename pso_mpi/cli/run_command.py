"""Minimize a built-in function, your own or a program, alone or on every rank that the launcher starts.

examples:
  mpirun -n 10 pso-mpi run rosenbrock --dim 2 --particles 6500 --seed 1 --output run.h5
  mpirun -n 8 pso-mpi run model.py:cost --bounds -5:5 --dim 12 --strategy swarm
  mpirun -n 8 pso-mpi run problem.toml
  mpirun -n 8 pso-mpi run --command './simulate {x}' --bounds 0:1 --dim 4 --strategy async
"""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack, nullcontext

from pso_mpi.api.keywords import Section
from pso_mpi.api.optimize import minima, minimize, pareto
from pso_mpi.cli.flags import (
    add_flags,
    add_problem_flags,
    as_flags,
    has_several_objectives,
    in_sections,
    keywords,
    with_objective,
)
from pso_mpi.cli.printing import print_json, stdout_reserved, summary, table_of_rows
from pso_mpi.common.validation import warn
from pso_mpi.parallel.signals import INTERRUPTED, Process
from pso_mpi.parallel.startup import is_master, open_communicator
from pso_mpi.result import Result
from pso_mpi.runtime.saving import resume_command
from pso_mpi.settings import BASINS

_MOST_ROWS = 10  # of a front, or of minima. `show` prints all


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_flags(parser)
    add_flags(parser, in_sections(Section.OUTPUT))
    add_printing_flags(parser)
    add_the_flag_for_scripts(parser)


def add_the_flag_for_scripts(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--print-output", action="store_true", help="only print the name of the output file, if there is one"
    )


def add_printing_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.set_defaults(progress=True)


def execute(arguments: Namespace, solve: Callable[..., Result] = minimize) -> int:
    with open_communicator():
        typed = keywords(arguments)
        given = with_objective(typed, several_objectives=solve is not minima)
        if solve is minimize:  # unless the problem asks for another kind of run
            solve = (
                pareto
                if has_several_objectives(given)
                else minima
                if given.get("strategy") == BASINS
                else solve
            )
        if given.get("output") == "":  # lifts a problem file's
            given |= {"output": None, "resume": False, "log_evaluations": False}
    if arguments.print_output:
        if given.get("output") and is_master():
            print(given["output"])
        return 0
    flags = as_flags(
        {name: value for name, value in typed.items() if name not in in_sections(Section.OUTPUT)}
    )
    Process.typed = shlex.join(["pso-mpi", "run" if solve is minimize else solve.__name__, *flags])
    return run_and_print(lambda: solve(**given), given.get("output"), arguments.json)


def run_and_print(run: Callable[[], Result], output: str | None, as_json: bool) -> int:
    Process.is_ours = True
    with ExitStack() as stack:

        def print_before_an_abort(result: Result) -> int:
            stack.close()
            return _print(result, output, as_json)

        stack.enter_context(stdout_reserved() if as_json else nullcontext())
        Process.print_result = print_before_an_abort
        try:
            result = run()
        finally:
            Process.print_result = Process.typed = None
    return _print(result, output, as_json)


def _print(result: Result, output: str | None, as_json: bool) -> int:
    """Print the result on rank 0, and return the exit status."""
    if is_master():
        if as_json:
            print_json(result)
        else:
            print(summary(result), flush=True)
            if rows := table_of_rows(result, _MOST_ROWS):
                print(f"\n{rows}", flush=True)
    return exit_status(result, output)


def exit_status(result: Result, output: str | None) -> int:
    """Return the status with which a run's command exits, and on rank 0 say what the user should know."""
    saved = result.save_error is None
    if is_master():
        if result.stop == "interrupted" and saved:
            advice = (
                f"To go on: {resume_command(output, result.ranks)}"
                if output
                else "Only --output saves a run."
            )
            print(f"pso-mpi: interrupted. {advice}", file=sys.stderr, flush=True)
        elif not result.success:
            print(f"pso-mpi: {result.message}", file=sys.stderr, flush=True)
        elif result.remarks:
            warn(" ".join(result.remarks))
        elif (
            result.stop in result.settings.limits
            and not result.timing.objective.any()
            and not result.settings.is_a_table
        ):
            flag = "--" + result.stop.replace("_", "-")
            print(f"pso-mpi: the run had reached its {flag} already. To go on, change that.", file=sys.stderr)
    if result.stop == "interrupted" and saved:
        return INTERRUPTED
    return 0 if result.success and saved else 1

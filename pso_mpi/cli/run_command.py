"""Minimize a built-in function, your own or a program, alone or on every rank that the launcher starts.

examples:
  mpirun -n 10 pso-mpi run rosenbrock --dim 2 --particles 6500 --seed 1 --output run.h5
  mpirun -n 8 pso-mpi run model.py:cost --bounds -5:5 --dim 12 --strategy swarm
  mpirun -n 8 pso-mpi run problem.toml
  mpirun -n 8 pso-mpi run --command './simulate {x}' --bounds 0:1 --dim 4 --strategy async
"""

import sys
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from pso_mpi import is_master
from pso_mpi.api import minimize
from pso_mpi.cli.parser import number
from pso_mpi.cli.printing import print_json, stdout_reserved, summary
from pso_mpi.cli.problem_flags import add_problem_flags, keywords, with_objective
from pso_mpi.parallel.joining import joined
from pso_mpi.parallel.signals import INTERRUPTED, Process
from pso_mpi.result import Result
from pso_mpi.strategies.checkpoints import NOT_SAVED
from pso_mpi.strategies.summary import resume_command


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_flags(parser)
    group = parser.add_argument_group("output", argument_default=SUPPRESS)
    group.add_argument("--output", metavar="FILE", help="the HDF5 result, and the checkpoint until then")
    group.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    group.add_argument("--resume", action="store_true", help="continue FILE if it exists")
    group.add_argument("--log-evaluations", action="store_true", help="keep every point and value in FILE")
    add_reporting_flags(group)


def add_reporting_flags(group: Any) -> None:
    add = group.add_argument
    add("--checkpoint-every", type=number, default=SUPPRESS, metavar="SECONDS", help="default: 60")
    add("--json", action="store_true", default=False, help="print the result as one JSON object")
    add("--progress", action=BooleanOptionalAction, default=True, help="on standard error")


def execute(arguments: Namespace) -> int:
    with joined() as team, team.together():
        given = with_objective(keywords(arguments))
        if given.get("output") == "":  # lifts a problem file's
            given |= {"output": None, "resume": False, "log_evaluations": False}
    return run_and_print(lambda: minimize(**given), given.get("output"), arguments.json)


def run_and_print(run: Callable[[], Result], output: str | None, as_json: bool) -> int:
    Process.is_ours = True
    with stdout_reserved() if as_json else nullcontext():
        result = run()
    saved = NOT_SAVED not in result.message
    if is_master():
        if as_json:
            print_json(result)
        else:
            print(summary(result), flush=True)
        if result.stop == "interrupted" and saved:
            advice = (
                f"To go on: {resume_command(output, result.ranks)}"
                if output
                else "Only --output saves a run."
            )
            print(f"pso-mpi: interrupted. {advice}", file=sys.stderr, flush=True)
        elif not result.success:
            print(f"pso-mpi: {result.message}", file=sys.stderr, flush=True)
        elif result.stop in result.settings.limits and not result.timing.objective.any():
            flag = "--" + result.stop.replace("_", "-")
            print(f"pso-mpi: the run had reached its {flag} already. To go on, change that.", file=sys.stderr)
    if result.stop == "interrupted" and saved:
        return INTERRUPTED
    return 0 if result.success and saved else 1

"""Minimize a built-in function or your own, alone or on every rank that the launcher starts.

examples:
  mpirun -n 10 pso-mpi run rosenbrock --dim 2 --particles 6500 --seed 1 --output run.h5
  mpirun -n 8 pso-mpi run model.py:cost --bounds -5:5 --dim 12
"""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import nullcontext

from pso_mpi import is_master
from pso_mpi.api import NOT_SAVED, minimize
from pso_mpi.cli.printing import print_json, stdout_reserved, summary
from pso_mpi.cli.problem_flags import add_problem_flags, keywords


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add("--output", default=SUPPRESS, metavar="FILE", help="save the result as HDF5")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--progress", action=BooleanOptionalAction, default=True, help="on standard error")


def execute(arguments: Namespace) -> int:
    with stdout_reserved() if arguments.json else nullcontext():
        result = minimize(**keywords(arguments))
    if is_master():
        if arguments.json:
            print_json(result)
        else:
            print(summary(result))
    return 0 if result.success and NOT_SAVED not in result.message else 1

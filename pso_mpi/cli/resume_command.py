"""Continue a saved run, on any number of ranks. Limits are totals, so a higher one extends a finished run.

example:
  mpirun -n 4 pso-mpi resume run.h5 --iterations 5000
"""

from argparse import ArgumentParser, Namespace
from functools import partial

from pso_mpi.api import resume
from pso_mpi.cli.problem_flags import add_error_flags, add_limit_flags, keywords
from pso_mpi.cli.run_command import add_reporting_flags, run_and_print


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="what `pso-mpi run --output` wrote")
    parser.add_argument("objective", nargs="?", help="as model.py:cost; default: the one that the file names")
    add_limit_flags(parser)
    add_error_flags(parser)
    add_reporting_flags(parser.add_argument_group("output"))


def execute(arguments: Namespace) -> int:
    return run_and_print(
        partial(resume, arguments.file, **keywords(arguments)), arguments.file, arguments.json
    )

"""Continue a saved run, on any number of ranks. Limits are totals, so a higher one extends a finished run.

example:
  mpirun -n 4 pso-mpi resume run.h5 --iterations 5000
"""

from argparse import SUPPRESS, ArgumentParser, Namespace
from functools import partial

from pso_mpi.api.keywords import OnResume, keywords_with
from pso_mpi.api.optimize import resume
from pso_mpi.cli.flags import add_flags, keywords
from pso_mpi.cli.run_command import add_printing_flags, run_and_print


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="what `pso-mpi run --output` wrote")
    parser.add_argument("objective", nargs="?", help="as model.py:cost; default: the one that the file names")
    parser.add_argument(
        "--method",
        default=SUPPRESS,
        metavar="file.py:name",
        help="your own method; default: the one that the file names",
    )
    may_change = set(keywords_with(OnResume.LIMIT, OnResume.STAYS_ON, OnResume.FREE)) - {"objective"}
    add_flags(parser, {*may_change, "progress", "on_interrupt", "workers", "threads"})
    add_printing_flags(parser)


def execute(arguments: Namespace) -> int:
    return run_and_print(
        partial(resume, arguments.file, **keywords(arguments)), arguments.file, arguments.json
    )

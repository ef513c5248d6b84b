"""Find the trade-offs between several objectives: the points that no other point beats in all of them.

Your function must return two or more values. If it returns named outputs, use --goal to say which of them
are the objectives.

examples:
  mpirun -n 4 pso-mpi pareto model.py:costs --bounds 0:1 --dim 5 --output front.h5
  mpirun -n 4 pso-mpi pareto model.py:beam --bounds 0:1 --dim 5 --goal mass,stiffness=max
  mpirun -n 8 pso-mpi pareto problem.toml
"""

from argparse import ArgumentParser, Namespace

from pso_mpi.api.conflicts import NOT_FOR_A_FRONT
from pso_mpi.api.optimize import pareto
from pso_mpi.cli import run_command
from pso_mpi.cli.flags import OF_A_FRONT, add_flags, hide_flags


def add_arguments(parser: ArgumentParser) -> None:
    run_command.add_arguments(parser)
    add_flags(parser, OF_A_FRONT, "the front")
    hide_flags(parser, NOT_FOR_A_FRONT)  # so that one which is given gets the reason


def execute(arguments: Namespace) -> int:
    return run_command.execute(arguments, pareto)

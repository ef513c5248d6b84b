"""Particle swarm optimization on one core, a workstation or a cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pso_mpi.parallel.joining import is_master
from pso_mpi.parallel.joining import prepare_rank as _prepare_rank

__version__ = "0.1.0"

if TYPE_CHECKING:
    from pso_mpi.api import load, load_evaluations, minimize, resume
    from pso_mpi.plots.plot import plot
    from pso_mpi.problem.builtins import BUILTINS
    from pso_mpi.problem.command import Command
    from pso_mpi.problem.constraints import Constraint
    from pso_mpi.problem.noise import evaluation_rng
    from pso_mpi.problem.processes import EvaluationError
    from pso_mpi.problem.variables import Binary, Choice, Integer, Permutation, Real
    from pso_mpi.result import Failure, Progress, Result, Subdomain, Timing
    from pso_mpi.scipy_bridge import scipy_method
    from pso_mpi.study.comparing import compare
    from pso_mpi.swarm.ask_tell import Swarm
    from pso_mpi.swarm.methods import METHODS

__all__ = [
    "BUILTINS", "METHODS", "Binary", "Choice", "Command", "Constraint", "EvaluationError", "Failure",
    "Integer", "Permutation", "Progress", "Real", "Result", "Subdomain", "Swarm", "Timing", "compare",
    "evaluation_rng", "is_master", "load", "load_evaluations", "minimize", "plot", "resume", "scipy_method",
]  # fmt: skip

# Names load on first use, so that a rank's thread limit is set before NumPy starts.
_HOMES = {
    "api": ("load", "load_evaluations", "minimize", "resume"),
    "plots.plot": ("plot",),
    "problem.builtins": ("BUILTINS",),
    "problem.command": ("Command",),
    "problem.constraints": ("Constraint",),
    "problem.noise": ("evaluation_rng",),
    "problem.processes": ("EvaluationError",),
    "problem.variables": ("Binary", "Choice", "Integer", "Permutation", "Real"),
    "result": ("Failure", "Progress", "Result", "Subdomain", "Timing"),
    "scipy_bridge": ("scipy_method",),
    "study.comparing": ("compare",),
    "swarm.ask_tell": ("Swarm",),
    "swarm.methods": ("METHODS",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"pso_mpi.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'pso_mpi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_prepare_rank()

"""Particle swarm optimization on one core, a workstation or a cluster."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pso_mpi.parallel.joining import is_master
from pso_mpi.parallel.joining import prepare_rank as _prepare_rank

__version__ = "0.1.0"

if TYPE_CHECKING:
    from pso_mpi.api import load, load_evaluations, minimize, resume
    from pso_mpi.problem.builtins import BUILTINS
    from pso_mpi.problem.command import Command
    from pso_mpi.problem.noise import evaluation_rng
    from pso_mpi.problem.processes import EvaluationError
    from pso_mpi.result import Failure, Progress, Result, Subdomain, Timing
    from pso_mpi.swarm.ask_tell import Swarm
    from pso_mpi.swarm.methods import METHODS

__all__ = [
    "BUILTINS",
    "METHODS",
    "Command",
    "EvaluationError",
    "Failure",
    "Progress",
    "Result",
    "Subdomain",
    "Swarm",
    "Timing",
    "evaluation_rng",
    "is_master",
    "load",
    "load_evaluations",
    "minimize",
    "resume",
]

# Names load on first use, so that a rank's thread limit is set before NumPy starts.
_HOMES = {
    "api": ("load", "load_evaluations", "minimize", "resume"),
    "problem.command": ("Command",),
    "problem.processes": ("EvaluationError",),
    "problem.builtins": ("BUILTINS",),
    "problem.noise": ("evaluation_rng",),
    "result": ("Failure", "Progress", "Result", "Subdomain", "Timing"),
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

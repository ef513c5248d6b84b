"""Particle swarm optimization on one core, a workstation or a cluster."""

from typing import TYPE_CHECKING

from pso_mpi.common import posix as _posix  # noqa: F401 (it explains why the other imports would fail)
from pso_mpi.common.version import __version__ as __version__
from pso_mpi.parallel.startup import is_master
from pso_mpi.parallel.startup import prepare_rank as _prepare_rank

if TYPE_CHECKING:
    from pso_mpi.api.ask_tell.swarm import Swarm
    from pso_mpi.api.public import *  # noqa: F403
    from pso_mpi.plots.plot import plot
    from pso_mpi.study.comparison.compare import compare

__all__ = [  # noqa: F405
    "BUILTINS", "METHODS", "Binary", "Choice", "Command", "Constraint", "EvaluationError", "Failure",
    "Front", "Integer", "Method", "Minima", "Operator", "Particles", "Permutation", "Progress", "Real",
    "Result", "Subdomain", "Swarm", "Timing", "Topology", "VelocityRule", "compare", "evaluate",
    "evaluation_comm", "evaluation_rng", "is_master", "load", "load_evaluations", "minima", "minimize",
    "pareto", "per_particle", "plot", "resume", "scipy_method",
]  # fmt: skip


def __getattr__(name: str) -> object:
    """Import a public name on first use, so that a rank's thread limit is set before NumPy starts."""
    if name not in __all__:
        raise AttributeError(f"module 'pso_mpi' has no attribute {name!r}")
    found: object
    if name == "plot":
        from pso_mpi.plots.plot import plot

        found = plot
    elif name == "Swarm":
        from pso_mpi.api.ask_tell.swarm import Swarm

        found = Swarm
    elif name == "compare":
        from pso_mpi.study.comparison.compare import compare

        found = compare
    else:
        from pso_mpi.api import public

        found = getattr(public, name)
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_prepare_rank()

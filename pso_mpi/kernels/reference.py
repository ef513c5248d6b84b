"""The kernel in NumPy, which defines it. The C extension has the same functions, and gives the same bits.

Each of the modules named here has its C beside it, in a header of the same name.
"""

from pso_mpi.kernels.bests import update_bests
from pso_mpi.kernels.calls import evaluate, fail_point
from pso_mpi.kernels.constrained import difference_steps, keep_better, score
from pso_mpi.kernels.iterate import iterate
from pso_mpi.kernels.move import move, tell, tell_each
from pso_mpi.kernels.neighbours import choose_leaders, refresh_exemplars
from pso_mpi.kernels.position import step
from pso_mpi.kernels.streams import uniform
from pso_mpi.kernels.velocity import accelerate

__all__ = [
    "accelerate",
    "choose_leaders",
    "difference_steps",
    "evaluate",
    "fail_point",
    "iterate",
    "keep_better",
    "move",
    "refresh_exemplars",
    "score",
    "step",
    "tell",
    "tell_each",
    "uniform",
    "update_bests",
]

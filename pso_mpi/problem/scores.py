"""One number that orders points: feasible ones by their value, and after them the rest by their violation.

An infeasible point's score is its violation, packed into the floats above 2^1000. So the kernel, the reduce,
migration and the stopping rules all compare plain floats, and cannot disagree.
"""

import numpy as np
from numpy.typing import ArrayLike

from pso_mpi.common.arrays import Floats
from pso_mpi.kernels import kernel
from pso_mpi.kernels.constrained import DROPPED_BITS, FIRST_INFEASIBLE, INFEASIBLE

__all__ = ["INFEASIBLE", "score_of", "scores_of", "violation_of", "violations_of"]

_FLOAT = np.dtype(float)


def scores_of(values: ArrayLike, violations: ArrayLike) -> Floats:
    """Compute scores from values and violations.

    A violation of NaN, and a feasible value of NaN or infinity, score worst.
    """
    values, violations = np.asarray(values, _FLOAT, "C"), np.asarray(violations, _FLOAT, "C")
    if values.shape != violations.shape:
        values, violations = (each.copy() for each in np.broadcast_arrays(values, violations))
    scores = np.empty(values.shape)
    kernel.score(values, violations, scores)
    return scores


def score_of(value: float, violation: float) -> float:
    return value if not violation and value < INFEASIBLE else float(scores_of(value, violation))


def violation_of(score: float) -> float:
    return 0.0 if score <= INFEASIBLE else float(violations_of(score))


def violations_of(scores: ArrayLike) -> Floats:
    """Recover the violations from scores. The worst score counts as an infinite violation."""
    scores = np.asarray(scores, dtype=float)
    packed = np.clip(scores, np.nextafter(INFEASIBLE, np.inf), 2.0**1020).view(np.int64) - FIRST_INFEASIBLE
    violations = np.maximum(packed << DROPPED_BITS, 1).view(float)
    return np.where(scores <= INFEASIBLE, 0.0, np.where(scores < np.inf, violations, np.inf))

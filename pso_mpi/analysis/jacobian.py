"""The Jacobian of a fit's residuals at its answer, by differences of the second order in one batch."""

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.problem.space import Space
from pso_mpi.search.local.differences import Differences
from pso_mpi.search.local.linearization import Linearization
from pso_mpi.search.local.precision import Precision

_SHORTEST_STEP = 1e-4  # of a variable's size. It still serves if the model, unseen, has only six digits
_LEAST_SIZE = 1e-3  # a share of its range, for a variable near 0


def step_for(residuals: Floats, known: Precision) -> float:
    """Choose the step that suits the precision of these residuals, and all that is `known` of it."""
    precision = Precision(known.stated_digits, known.seen_digits, known.tested_step)
    precision.read_digits(residuals)
    return max(_SHORTEST_STEP, precision.step)


def sizes_at(x: Floats, space: Space) -> Floats:
    """Return the size of each continuous variable, in its coordinate. On a log scale that is 1."""
    box = space.box
    free = Differences(box).free
    return np.where(
        space.is_logarithmic[free], 1.0, np.maximum(np.abs(x), _LEAST_SIZE * (box.upper - box.lower))[free]
    )


def points_around(x: Floats, space: Space, step: float) -> Floats:
    """Return two points for each continuous variable: one on each side, or both away from a near bound."""
    box = space.box
    free = Differences(box).free
    down, up = (x - box.lower)[free], (box.upper - x)[free]
    h = np.minimum(step * sizes_at(x, space), (down + up) / 4)
    first, second = np.where(up < h, -2 * h, h), np.where(down < h, 2 * h, -h)
    points = np.tile(x, (2, len(free), 1))
    points[:, np.arange(len(free)), free] += [first, second]
    return np.clip(points.reshape(-1, len(x)), box.lower, box.upper)


@np.errstate(all="ignore")
def linearized(x: Floats, r: Floats, points: Floats, around: Floats, step: float) -> Linearization | None:
    """Fit a parabola to the residuals `r` at `x` and those `around` it. Returns None if any are missing."""
    a, b = (points - x).sum(axis=1).reshape(2, -1, 1)
    slope_a, slope_b = (around - r).reshape(2, len(a), -1) / [a, b]
    jacobian = ((b * slope_a - a * slope_b) / (b - a)).T
    if not np.isfinite(jacobian).all():
        return None
    found = Linearization.of(x, r, jacobian, step)
    found.roughness = np.nan_to_num(
        np.linalg.norm(slope_a - slope_b, axis=1) / np.linalg.norm(jacobian, axis=0)
    )
    return found

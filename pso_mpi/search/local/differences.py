"""Derivatives by forward differences, of which all points are one batch."""

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.problem.box import CONTINUOUS, Box
from pso_mpi.search.local.precision import TEST_STEPS

_LEAST_SIZE = 1e-3  # a share of its range, for a variable near 0
_OFF_THE_MINIMUM = 0.02  # where the slopes that a test needs are no longer 0


class Differences:
    """Forward differences in the continuous variables, each in fractions of its range. Points are rows."""

    def __init__(self, box: Box, zero: Floats | None = None) -> None:
        """Set up differences in `box`. With `zero`, each step is in proportion to the distance from there."""
        self._zero = zero
        self.free = np.flatnonzero((box.kinds == CONTINUOUS) & (box.upper > box.lower))
        self._lower, self._upper = box.lower[self.free], box.upper[self.free]
        self._width = self._upper - self._lower

    def points(self, x: Floats, h: float | Floats) -> Floats:
        """Return a difference point for each variable. Beside the upper bound the step goes backward."""
        h = h * self._sizes(x)
        has_room = x[self.free] + h * self._width <= self._upper
        return self.moved(x, np.diag(np.where(has_room, h, -h)))

    def test_line(self, rng: "np.random.Generator", x: Floats) -> Floats:
        """Return a point near `x`, and then one for each of the `TEST_STEPS` from there, all on a line."""
        down, up = self.room(x)
        direction = np.where(up > down, 1, -1) * rng.uniform(0.5, 1.5, len(up)) * self._sizes(x)
        return self.moved(x, np.outer(_OFF_THE_MINIMUM + np.append(0, TEST_STEPS), direction))

    def jacobian(self, x: Floats, at_x: Floats, points: Floats, at_points: Floats) -> Floats:
        """Estimate the Jacobian, with a row for each function. An entry that cannot be estimated is 0."""
        h = self.steps(x, points).diagonal()
        return np.nan_to_num((at_points - at_x).T / h, nan=0.0, posinf=0.0, neginf=0.0)

    def moved(self, x: Floats, steps: Floats) -> Floats:
        """Return `x` after each of the steps, clipped to the box."""
        points = np.tile(x, (len(steps), 1))
        points[:, self.free] = np.fmin(np.fmax(x[self.free] + steps * self._width, self._lower), self._upper)
        return points

    def steps(self, x: Floats, points: Floats) -> Floats:
        return (points[..., self.free] - x[self.free]) / self._width

    def room(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the longest steps down and up that stay in the box, both as positive numbers."""
        return (x[self.free] - self._lower) / self._width, (self._upper - x[self.free]) / self._width

    def _sizes(self, x: Floats) -> Floats | float:
        return 1.0 if self._zero is None else np.clip(np.abs(self.steps(self._zero, x)), _LEAST_SIZE, 1)

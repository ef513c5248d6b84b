"""A fit's residuals as a linear function near one point, from which its uncertainty follows."""

from dataclasses import dataclass, field, replace

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.problem.box import Box
from pso_mpi.search.local.differences import Differences
from pso_mpi.search.local.precision import Precision

_MOST_KEPT = 6
_SAME_POINT = 1e-4  # a relative distance


@dataclass(eq=False)
class Linearization:
    """The residuals r + J d, for a step d of the continuous variables from `x`.

    Of [J r] it keeps the triangle of the QR decomposition, which is small and has all lengths and angles.
    """

    x: Floats
    triangle: Floats
    step: float  # of the differences, as a share of each variable's size
    roughness: Floats | None = None  # of each column: the second difference over the first, if that is known

    @classmethod
    def of(cls, x: Floats, r: Floats, jacobian: Floats, step: float) -> "Linearization":
        return cls(x.copy(), np.asarray(np.linalg.qr(np.column_stack([jacobian, r]), mode="r")), step)

    @property
    def value(self) -> float:
        """The sum of squares at `x`."""
        return float(self.triangle[:, -1] @ self.triangle[:, -1])


@dataclass(eq=False)
class BestLinearizations:
    """Keeps the Jacobians that local searches have estimated at their best few distinct iterates.

    One would not do, since a model whose terms can change places has several minima of one value.
    """

    found: list[Linearization] = field(default_factory=list)  # the best first

    def offer(self, x: Floats, r: Floats, jacobian: Floats, around: Floats, precision: Precision) -> None:
        """Offer the Jacobian at `x`, which comes from the residuals `around` it."""
        found, value = self._trusted(precision), float(r @ r)
        is_among_the_best = len(found) < _MOST_KEPT or value < found[-1].value
        if is_among_the_best and np.isfinite(value) and np.isfinite(around).all():
            others = [each for each in found if not np.allclose(each.x, x, rtol=_SAME_POINT, atol=0)]
            found = [*others, Linearization.of(x, r, jacobian, precision.step)]
        self.found = sorted(found, key=lambda each: each.value)[:_MOST_KEPT]

    def in_box(self, box: Box, precision: Precision) -> list[Linearization]:
        """Return them with the Jacobians in the units of `box`, and not in shares of its ranges."""
        widths = np.append((box.upper - box.lower)[Differences(box).free], 1.0)
        return [replace(each, triangle=each.triangle / widths) for each in self._trusted(precision)]

    def _trusted(self, precision: Precision) -> list[Linearization]:
        """Leave out those whose steps have since turned out too short."""
        return [each for each in self.found if 5 * each.step >= precision.step]

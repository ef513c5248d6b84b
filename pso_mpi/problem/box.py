"""The search box: reading it from the user's bounds, and cutting it into subdomains."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.machine import require_memory
from pso_mpi.validation import InputError, InputTypeError, whole_number

_FORMS = "[(low, high), ...], one (low, high) with dim, SciPy's Bounds, or a dict of variables"


# What a coordinate stands for: a real number, the whole number at or below it, or a place in an order.
CONTINUOUS, WHOLE, ORDER = range(3)


def below(number: float) -> float:
    return math.nextafter(number, -math.inf)


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats
    upper: Floats
    kinds: Any = CONTINUOUS  # for all coordinates, or an array

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def levels(self) -> Floats:
        """Into how many parts each coordinate can be cut."""
        real = np.where((self.upper > self.lower) & (self.kinds == CONTINUOUS), np.inf, 1.0)
        return np.where(self.kinds == WHOLE, np.floor(self.upper) - self.lower + 1, real)

    @property
    def most_parts(self) -> float:
        """Finite if all variables are discrete. A box that cannot be cut at all can be copied instead."""
        count = math.prod(self.levels.tolist())
        return math.inf if count == 1 else count

    def split(self, parts: int) -> list["Box"]:
        """Tile the box with `parts` boxes of equal volume, by recursive bisection.

        Each cut crosses the variable that has the largest share of its range left, so the units do not
        matter. Neighbours hold the very same number for the wall between them. A discrete variable is cut
        between two of its values, and the volumes are then as nearly equal as that allows.
        """
        return self._bisect(parts, np.ones(self.dim))

    def _bisect(self, parts: int, share_left: Floats) -> list["Box"]:
        levels = self.levels
        if parts == 1 or levels.max() == 1:
            return [self] * parts
        axis = int(np.argmax(np.where(levels > 1, share_left, 0.0)))
        first, low, high = parts // 2, self.lower[axis], self.upper[axis]
        halves = replace(self, upper=self.upper.copy()), replace(self, lower=self.lower.copy())
        if levels[axis] == math.inf:
            share = first / parts
            halves[0].upper[axis] = halves[1].lower[axis] = min(low + (high - low) * share, high)
        else:
            taken = max(round(levels[axis] * first / parts), 1)
            share = taken / levels[axis]
            halves[0].upper[axis], halves[1].lower[axis] = below(low + taken), low + taken
            room = [math.prod(half.levels.tolist()) for half in halves]
            first = int(min(max(round(parts * share), 1, parts - room[1]), parts - 1, room[0]))
        boxes = []
        for half, count, own in zip(halves, (first, parts - first), (share, 1 - share), strict=True):
            shares = share_left.copy()
            shares[axis] *= own
            boxes += half._bisect(count, shares)
        return boxes

    def contains(self, points: Floats) -> Any:
        return ((self.lower <= points) & (points <= self.upper)).all(axis=-1)

    def start_points(self, x0: Any) -> Floats:
        """`x0`, which is None, one point or several, as an array with a row for each."""
        if x0 is None:
            return np.empty((0, self.dim))
        try:
            given = np.array(x0, dtype=float)
        except (TypeError, ValueError):
            raise InputTypeError(f"x0 must be a point or a list of points, not {x0!r}") from None
        points = given.reshape(-1, 1) if self.dim == 1 and given.ndim < 2 else np.atleast_2d(given)
        if points.ndim != 2 or points.shape[1] != self.dim:
            raise InputError(f"x0 has shape {given.shape}, but a point has {self.dim} coordinates")
        for row, axis in np.argwhere(~((self.lower <= points) & (points <= self.upper)))[:1]:
            raise InputError(
                f"x0 is outside the bounds: point {row} has x[{axis}] = {points[row, axis]}, "
                f"not in [{self.lower[axis]}, {self.upper[axis]}]"
            )
        return points


def box_from(bounds: Any, dim: int | None, default_dim: int | None = None) -> Box:
    """The box that the user's `bounds` and `dim` describe."""
    pairs = _pairs(bounds)
    if dim is None and pairs.ndim == 1:
        if default_dim is None:
            raise InputError("bounds is a single range: give dim too, or a range for each variable")
        dim = default_dim
    pairs = pairs.reshape(-1, 2)
    dim = len(pairs) if dim is None else whole_number("dim", dim, 1)
    if len(pairs) not in (1, dim):
        raise InputError(f"bounds has {len(pairs)} ranges, but dim is {dim}")
    require_memory(64 * dim, f"a problem of {dim:,} variables")
    for axis, (low, high) in enumerate(pairs.tolist()):
        check_range(f"x[{axis}]", low, high)
    lower, upper = np.broadcast_to(pairs, (dim, 2)).T
    return Box(lower.copy(), upper.copy())


def _pairs(bounds: Any) -> Floats:
    if bounds is None:
        raise InputError("bounds are needed: a (low, high) range for each variable")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
    try:
        pairs = np.array(bounds if isinstance(bounds, np.ndarray | str) else list(bounds), dtype=float)
    except OverflowError:
        raise InputError("bounds holds a number too large for a float") from None
    except (TypeError, ValueError):
        raise InputTypeError(f"bounds must be {_FORMS}, not {bounds!r}") from None
    if pairs.ndim not in (1, 2) or pairs.shape[-1] != 2 or not pairs.size:
        raise InputError(f"bounds must be {_FORMS}, but has shape {pairs.shape}")
    return pairs


def check_range(name: str, low: float, high: float) -> None:
    if not (math.isfinite(low) and math.isfinite(high)):
        hint = ". None counts as nan: a swarm needs both ends" * (math.isnan(low) or math.isnan(high))
        raise InputError(f"the bounds of {name} must be finite, not ({low}, {high}){hint}")
    if low > high:
        raise InputError(f"the bounds of {name} are reversed: {low} is above {high}")
    if not math.isfinite(high - low):
        raise InputError(f"the bounds of {name}, ({low}, {high}), are so far apart that the range overflows")

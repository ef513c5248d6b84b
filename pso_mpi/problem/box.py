"""The search box: reading it from the user's bounds, and cutting it into subdomains."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask
from pso_mpi.common.frozen import frozen
from pso_mpi.common.machine import require_memory
from pso_mpi.common.validation import InputError, InputTypeError, whole_number

_FORMS = "[(low, high), ...], one (low, high) with dim, SciPy's Bounds, or a dict of variables"

_AS_PAIRS = "If it is (lows, highs), give bounds=list(zip(lows, highs))."

# What a coordinate stands for: a real number, the whole number at or below it, or a place in an order.
CONTINUOUS, WHOLE, ORDER = range(3)


def below(number: float) -> float:
    return math.nextafter(number, -math.inf)


@frozen()
class Box:
    """A lower and an upper bound for each coordinate."""

    lower: Floats
    upper: Floats
    kinds: int | Integers = CONTINUOUS  # for all coordinates, or an array

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def free(self) -> Integers:
        """The coordinates that are not fixed."""
        return np.flatnonzero(self.upper > self.lower)

    @cached_property
    def bits(self) -> Mask:
        """A mask of the coordinates of variables with two values, or of all in a plain box from 0 to 1."""
        if np.ndim(self.kinds) == 0:
            return np.full(self.dim, (self.lower == 0).all() and (self.upper == 1).all())
        return np.asarray((self.kinds == WHOLE) & (self.levels == 2))

    @property
    def levels(self) -> Floats:
        """The number of parts into which each coordinate can be cut."""
        if isinstance(self.kinds, int) and self.kinds == CONTINUOUS:
            return np.where(self.upper > self.lower, np.inf, 1.0)
        real = np.where((self.upper > self.lower) & (self.kinds == CONTINUOUS), np.inf, 1.0)
        return np.where(self.kinds == WHOLE, np.floor(self.upper) - self.lower + 1, real)

    @property
    def most_parts(self) -> float:
        """The largest number of parts into which the box can be split, finite if all variables are discrete.

        A box that cannot be cut at all has no limit, since it can be copied instead.
        """
        count = math.prod(self.levels.tolist())
        return math.inf if count == 1 else count

    def split(self, parts: int) -> list["Box"]:
        """Tile the box with `parts` boxes of equal volume, by recursive bisection.

        Each cut crosses the variable that has the largest share of its range left, so the units do not
        matter. Neighbours hold the very same number for the bound between them. A discrete variable is cut
        between two of its values, and the volumes are then as nearly equal as that allows.
        """
        return self._bisect(parts, np.ones(self.dim))

    def _bisect(self, parts: int, shares: Floats) -> list["Box"]:
        """Split the box recursively. `shares` says how much of each variable's range is left in it."""
        if parts == 1 or (levels := self.levels).max() == 1:
            return [self] * parts
        axis = int(np.argmax(np.where(levels > 1, shares, 0.0)))
        low, high = self.lower[axis], self.upper[axis]
        left, right = replace(self, upper=self.upper.copy()), replace(self, lower=self.lower.copy())
        left_parts = parts // 2
        if levels[axis] == math.inf:
            fraction = left_parts / parts
            left.upper[axis] = right.lower[axis] = min(low + (high - low) * fraction, high)
        else:
            left_levels = max(round(levels[axis] * left_parts / parts), 1)
            fraction = left_levels / levels[axis]
            left.upper[axis], right.lower[axis] = below(low + left_levels), low + left_levels
            # Each side gets at least one part, and no more parts than it has combinations of values.
            left_room, right_room = (math.prod(side.levels.tolist()) for side in (left, right))
            fewest, most = max(1, parts - right_room), min(parts - 1, left_room)
            left_parts = int(min(max(round(parts * fraction), fewest), most))
        left_shares, right_shares = shares.copy(), shares.copy()
        left_shares[axis] *= fraction
        right_shares[axis] *= 1 - fraction
        return left._bisect(left_parts, left_shares) + right._bisect(parts - left_parts, right_shares)

    def contains(self, points: Floats) -> Mask:
        return np.asarray(((self.lower <= points) & (points <= self.upper)).all(axis=-1))

    def start_points(self, x0: Any) -> Floats:
        """Check `x0`, which is None, one point or several, and return an array with a row for each."""
        if x0 is None:
            return np.empty((0, self.dim))
        try:
            given = np.array(x0, dtype=float)
        except (TypeError, ValueError, OverflowError):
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
    """Build the box that the user's `bounds` and `dim` describe."""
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
        if low > high and _could_be_lows_and_highs(pairs):
            raise InputError(f"the bounds of x[{axis}] are reversed: {low} is above {high}. {_AS_PAIRS}")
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
        hint = f". {_AS_PAIRS}" if _could_be_lows_and_highs(pairs) else ""
        raise InputError(f"bounds must be {_FORMS}, but has shape {pairs.shape}{hint}")
    return pairs


def _could_be_lows_and_highs(rows: Floats) -> bool:
    return (
        rows.ndim == 2 and len(rows) == 2 and bool((rows[0] <= rows[1]).all() and (rows[0] < rows[1]).any())
    )


def bounds_warning(bounds: Any, box: Box) -> str | None:
    """Return a warning if the bounds of two variables may be pyswarms' (lows, highs), and not two ranges.

    Two ranges are the usual way to write that box, so it takes a further sign to warn: rows that are
    written as pyswarms' are, or variables that come out fixed.
    """
    if box.dim != 2 or not isinstance(bounds, list | tuple | np.ndarray) or np.shape(bounds) != (2, 2):
        return None
    pairs, fixed = _pairs(bounds), box.lower == box.upper
    if all(isinstance(row, tuple) for row in bounds):
        is_suspect = fixed.all() or (fixed.any() and isinstance(bounds, tuple))
    else:
        has_arrays = isinstance(bounds, list) and isinstance(bounds[0], np.ndarray)
        is_suspect = fixed.any() or has_arrays or isinstance(bounds, tuple)
    if not (is_suspect and _could_be_lows_and_highs(pairs)):
        return None
    ranges = " and ".join(f"x[{axis}] from {low:g} to {high:g}" for axis, (low, high) in enumerate(pairs))
    return f"bounds is read as a range for each variable: {ranges}. {_AS_PAIRS}"


def check_range(name: str, low: float, high: float) -> None:
    if not (math.isfinite(low) and math.isfinite(high)):
        hint = ". None counts as nan: a swarm needs both ends" if math.isnan(low) or math.isnan(high) else ""
        raise InputError(f"the bounds of {name} must be finite, not ({low}, {high}){hint}")
    if low > high:
        raise InputError(f"the bounds of {name} are reversed: {low} is above {high}")
    if not math.isfinite(high - low):
        raise InputError(f"the bounds of {name}, ({low}, {high}), are so far apart that the range overflows")

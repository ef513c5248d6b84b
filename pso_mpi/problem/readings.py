"""Checks what the objective returns where that is more than one value, and turns it into arrays.

A function of one point may reuse its dict or its array, and a mistake should be named before the next point
is paid for. So each point gets a quick check and a copy, its *reading*. All else waits for the whole batch.
A reader's `usual_form` is one that has passed its checks, and that the kernel can read without it.
"""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.machine import require_memory
from pso_mpi.common.validation import FatalError, InputError, is_storable_name, warn
from pso_mpi.kernels.interface import Form
from pso_mpi.problem.goals import MOST_OBJECTIVES, SHORT_ROWS, TOO_MANY, Goals, no_such_output
from pso_mpi.problem.values import IN_COLUMNS, ReturnValueError, as_floats, as_residuals, hint_for
from pso_mpi.problem.violation import ConstraintBounds

Reading = Sequence[float] | Floats | dict[str, float | Floats]

_FLOATS = frozenset({float, np.float64, np.float32})
_FLOAT = np.dtype(float)
_LONGEST_USUAL_ROW = 4096  # numbers, since a loop makes room for all of its points at once


class TooLargeError(FatalError, InputError):
    """What the objective returns would not fit in memory for a whole batch."""


class RoomCheck:
    """Refuses arrays that are too large for a whole batch, as soon as one point has shown them."""

    def __init__(self, points: int) -> None:
        self._points = points
        self.numbers = 0  # of a point, for which there is room

    def require(self, numbers: int) -> None:
        if numbers > self.numbers:
            try:  # the readings, and the array of them
                require_memory(
                    2 * 8 * numbers * self._points,
                    f"a batch of {self._points:,} points with {numbers:,} numbers each",
                )
            except InputError as error:
                raise TooLargeError(f"{error}. Set a smaller batch, or fewer particles.") from None
            self.numbers = numbers


class OutputsReader:
    """Reads a dict of named outputs."""

    def __init__(self, goals: Goals, bounds: ConstraintBounds, room: RoomCheck) -> None:
        self._room = room
        self._goals = goals
        self._bounds = bounds
        self._usual_names: set[str] | None = None  # of an earlier dict, which passed all checks
        self.usual_form: Form = 0

    def of_point(self, returned: Any) -> Reading:
        is_usual = type(returned) is dict and returned.keys() == self._usual_names
        if self._goals.are_several and _is_no_value(returned):
            return {}
        if not is_usual:
            self._check_names(returned)
        reading: dict[str, Any] = {}
        for name, each in returned.items():
            reading[name] = float(each) if type(each) in _FLOATS else self._rows(name, each, None)[0]
        sizes = {name: getattr(each, "size", 1) for name, each in reading.items()}
        self._check_sizes(sizes)
        self._room.require(sum(sizes.values()))
        self._usual_names = set(returned)
        if all(isinstance(each, float) for each in reading.values()):
            self.usual_form = tuple(reading)
        return reading

    def of_points(self, readings: Sequence[Any]) -> dict[str, Floats]:
        """Join the readings into a column for each output. Raises KeyError or ValueError if they differ."""
        return {name: np.array([each[name] for each in readings], float) for name in max(readings, key=len)}

    def of_batch(self, returned: Any, count: int) -> dict[str, Floats]:
        """Read what a vectorized objective returned for `count` points."""
        self._check_names(returned)
        outputs = {name: self._rows(name, each, count) for name, each in returned.items()}
        self._check_sizes({name: column[0].size for name, column in outputs.items()})
        return outputs

    def _rows(self, name: str, returned: Any, count: int | None) -> Floats:
        is_left_out = returned is None and name not in self._goals.names
        if self._goals.least_squares and name in self._goals.names:
            returned = as_residuals(returned)
        return _in_rows(np.nan if is_left_out else returned, count, f"the output {name} is")

    def _check_names(self, returned: Any) -> None:
        goals = self._goals.names
        if not isinstance(returned, Mapping):
            reason = f"goal is {', '.join(map(repr, goals))}" if goals else "a constraint names an output"
            raise ReturnValueError(
                f"{reason}, so the objective must return a dict of outputs, not {reprlib.repr(returned)}"
            )
        for name in returned:
            if not isinstance(name, str) or not is_storable_name(name):
                raise ReturnValueError(f"{name!r} cannot be an output's name: use printable text")
        for wanted_by, names in ("goal", goals), ("a constraint", self._bounds.outputs.values()):
            for name in names:
                if name not in returned:
                    raise ReturnValueError(no_such_output(name, wanted_by, list(returned)))

    def _check_sizes(self, sizes: Mapping[str, int]) -> None:
        for name in self._goals.names:
            if not sizes[name]:
                raise ReturnValueError(f"the objective returned no numbers for {name}")
            if sizes[name] > 1 and not self._goals.least_squares:
                hint = "" if self._goals.are_several else " If they are residuals, set least_squares."
                raise ReturnValueError(
                    f"the goal {name} has {sizes[name]} values for a point, but must have one.{hint}"
                )
        for index, name in self._bounds.outputs.items():
            self._bounds.require_size(index, sizes[name])


class AnythingReader(OutputsReader):
    """Reads one value, several, or named outputs, where nothing is to be optimized."""

    def of_point(self, returned: Any) -> Any:
        if isinstance(returned, Mapping) or self._bounds.outputs:
            return super().of_point(returned)
        numbers = _in_rows(returned, None, "the objective returned")[0]
        return float(numbers.item()) if numbers.size == 1 else super().of_point({"value": numbers})

    def of_points(self, readings: Sequence[Any]) -> Any:
        are_values = [isinstance(each, float) for each in readings]
        if any(are_values) and not all(are_values):
            raise ValueError("only some of the points have named outputs")
        return np.array(readings) if are_values[0] else super().of_points(readings)

    def of_batch(self, returned: Any, count: int) -> Any:
        if isinstance(returned, Mapping) or self._bounds.outputs:
            return super().of_batch(returned, count)
        numbers = _in_rows(returned, count, "the objective returned")
        return numbers.ravel() if numbers.size == count else {"value": numbers}


class ResidualsReader:
    """Reads a row of residuals."""

    def __init__(self, room: RoomCheck) -> None:
        self._room = room
        self.usual_form: Form = 0

    def of_point(self, returned: Any) -> Reading:
        is_plain = type(returned) is np.ndarray and returned.dtype is _FLOAT
        if is_plain and 0 < returned.size <= self._room.numbers:
            reading = returned.flatten()
        else:
            reading = self._checked(returned, None)[0]
        self.usual_form = len(reading) if len(reading) <= _LONGEST_USUAL_ROW else 0
        return reading

    def of_points(self, readings: Sequence[Any]) -> Floats:
        return np.array(readings, dtype=float)

    def of_batch(self, returned: Any, count: int) -> Floats:
        return self._checked(returned, count)

    def _checked(self, returned: Any, count: int | None) -> Floats:
        numbers = _in_rows(as_residuals(returned), count, "the objective returned")
        if not numbers.size:
            raise ReturnValueError("the objective returned no numbers for the residuals")
        self._room.require(numbers[0].size)
        return numbers.reshape(len(numbers), -1)


class ObjectivesReader:
    """Reads several objectives that have no names."""

    def __init__(self) -> None:
        self._count: int | None = None  # at the first point that had any

    @property
    def usual_form(self) -> Form:
        return self._count or 0

    def of_point(self, returned: Any) -> Reading:
        return () if _is_no_value(returned) else self._checked(returned, None)[0]

    def of_points(self, readings: Sequence[Any]) -> Floats:
        return np.array(readings, dtype=float)

    def of_batch(self, returned: Any, count: int) -> Floats:
        if isinstance(returned, tuple | list) and all(isinstance(each, np.ndarray) for each in returned):
            returned = _side_by_side(returned, count)
        return self._checked(returned, count)

    def _checked(self, returned: Any, count: int | None) -> Floats:
        if isinstance(returned, Mapping):
            raise ReturnValueError(
                f"the objective returned named outputs, so goal must name those to optimize, out of "
                f"{', '.join(map(str, returned))}"
            )
        numbers = _in_rows(returned, count, "the objective returned").reshape(count or 1, -1)
        if numbers.shape[1] < 2:
            raise ReturnValueError(
                f"the objective returned {reprlib.repr(returned)}, but a front needs two values at least for "
                "each point. At a point without values return NaN. For one objective, use minimize."
            )
        if numbers.shape[1] > MOST_OBJECTIVES:
            raise ReturnValueError(f"the objective returned {numbers.shape[1]} values, but {TOO_MANY}")
        self._count = self._count or numbers.shape[1]
        if numbers.shape[1] != self._count:
            warn(SHORT_ROWS.format(max(numbers.shape[1], self._count)))
        return numbers


def _is_no_value(returned: Any) -> bool:
    """Whether `returned` is the single NaN or infinity that stands for all objectives of a front."""
    return isinstance(returned, float) and not math.isfinite(returned)


def _in_rows(returned: Any, count: int | None, source: str) -> Floats:
    """Make a new array with a number or a row for each point. A `count` of None stands for a single point."""
    numbers = as_floats(returned)
    if numbers is None:
        raise ReturnValueError(
            f"{source} {reprlib.repr(returned)}; expected numbers. {hint_for(returned)}".strip()
        )
    if count is None:
        numbers = numbers[None]
    elif not numbers.ndim or len(numbers) != count:
        raise ReturnValueError(
            f"{source} shape {numbers.shape}; expected ({count},) or ({count}, m), as the run is vectorized. "
            f"{IN_COLUMNS}"
        )
    # By rows, so that a point's sum rounds alike alone and in a batch.
    return np.ascontiguousarray(numbers.reshape(len(numbers), -1) if numbers.ndim > 2 else numbers)


def _side_by_side(arrays: Sequence[Any], count: int) -> Any:
    """Read the arrays of `return f1, f2` as columns. They are never rows, which a square batch would hide."""
    if not arrays or any(array.shape not in ((count,), (count, 1)) for array in arrays):
        raise ReturnValueError(
            f"the objective returned {len(arrays)} arrays, which must be one for each objective, of shape "
            f"({count},). To return a row for each point, make one array of them."
        )
    is_masked = any(hasattr(each, "mask") for each in arrays)
    return np.ma.column_stack(arrays) if is_masked else np.column_stack(arrays)

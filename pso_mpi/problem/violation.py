"""How far points are from meeting the constraints."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.problem.constraints import Constraint
from pso_mpi.problem.details import Details
from pso_mpi.problem.loader import find_function
from pso_mpi.problem.outputs import no_such_output
from pso_mpi.problem.space import Space
from pso_mpi.problem.values import IN_COLUMNS, ReturnValueError, masked_as_nan

# By the index of a constraint, its values in a row for each point.
ConstraintValues = dict[int, Floats]

_WHERE = "That was in constraint {}."


class _Range(NamedTuple):
    lower: Floats
    upper: Floats
    is_one_ceiling: bool  # a single finite upper bound, and no lower


class Violation:
    """The sum, over all constraints, of how far a point misses each."""

    def __init__(self, constraints: Sequence[Constraint], space: Space, vectorized: bool) -> None:
        self.count = len(constraints)
        self._space = space
        self._ranges: list[_Range] = []
        self._functions: dict[int, tuple[Callable[[Any], Any], bool]] = {}  # and whether it takes batches
        self._outputs: dict[int, str] = {}
        self._lists_conditions: dict[int, bool] = {}  # for each constraint: or does it list points?
        for index, each in enumerate(constraints):
            lower, upper = np.broadcast_arrays(np.array(each.lower, float), np.array(each.upper, float))
            slack = np.where(lower == upper, each.tolerance, 0.0)
            is_one_ceiling = lower.size == 1 and lower.item() == -math.inf and math.isfinite(upper.item())
            self._ranges.append(_Range(lower - slack, upper + slack, is_one_ceiling))
            if each.output:
                self._outputs[index] = each.output
            else:
                in_batches = vectorized if each.vectorized is None else each.vectorized
                self._functions[index] = find_function(each.function), in_batches

    @property
    def has_functions(self) -> bool:
        return bool(self._functions)

    @property
    def are_functions_of_a_point(self) -> bool:
        return not self._outputs and not any(in_batches for _, in_batches in self._functions.values())

    def call_functions(self, points: Floats) -> ConstraintValues:
        """The values of the constraints that are not outputs of the objective."""
        values = {}
        for index, (function, in_batches) in self._functions.items():
            if in_batches:
                values[index] = self._at_batch(function, points, index)
            else:
                returned = (_called(function, self._space.point(x), index) for x in points)
                values[index] = np.concatenate([_numbers(each, index).reshape(1, -1) for each in returned])
        return values

    def among_outputs(self, outputs: Mapping[str, Floats]) -> ConstraintValues:
        for name in self._outputs.values():
            if name not in outputs:
                raise ReturnValueError(no_such_output(name, "a constraint", list(outputs)))
        return {index: outputs[name].reshape(len(outputs[name]), -1) for index, name in self._outputs.items()}

    def calls(self, index: int, arguments: Iterable[Any], returned: list[Any]) -> Iterator[None]:
        """Each step calls one constraint at the next point, and appends its number or its row of them."""
        function, append = self._functions[index][0], returned.append
        has_one_range = self._ranges[index].lower.size == 1
        for x in arguments:
            try:
                value = function(x)
            except Exception as error:
                error.add_note(_WHERE.format(index))
                raise
            if not (has_one_range and isinstance(value, float)):
                value = _numbers(value, index).ravel()
                self._require_a_range_each(index, len(value))
            yield append(value)

    def measure(self, values: ConstraintValues, evaluated: Mask | None = None) -> tuple[Floats, Details]:
        """Each point's violation. Constraints on outputs count only where the objective was `evaluated`."""
        if evaluated is None and self.count == 1 and values[0].shape[1] == 1:  # there is nothing to add up
            misses, excesses = self._misses_and_excesses(0, values[0])
            return misses[:, 0], Details(_side_by_side(excesses, len(misses)), misses)
        count = len(values[0] if evaluated is None else evaluated)
        total, parts, excesses = np.zeros(count), np.zeros((count, self.count)), []
        for index in sorted(values):
            misses, of_constraint = self._misses_and_excesses(index, values[index])
            if evaluated is not None and index in self._outputs:
                misses[~evaluated] = 0
            for column in misses.T:  # in one order, whatever the batch's shape
                total += column
            parts[:, index] = misses[:, 0] if misses.shape[1] == 1 else misses.sum(axis=1)
            excesses += of_constraint
        return total, Details(_side_by_side(excesses, count), parts)

    def largest_miss(self, x: Floats) -> float:
        values = self.call_functions(x[None])
        return max(
            (float(self._misses_and_excesses(*each)[0].max(initial=0)) for each in values.items()), default=0
        )

    def _require_a_range_each(self, index: int, count: int) -> None:
        if (ranges := self._ranges[index].lower.size) not in (1, count):
            raise ReturnValueError(f"constraint {index} has {ranges} bounds, but {count} values")

    def _misses_and_excesses(self, index: int, values: Floats) -> tuple[Floats, list[Floats]]:
        """By how much each point (in rows) misses each of the constraint's conditions."""
        lower, upper, is_one_ceiling = self._ranges[index]
        if is_one_ceiling:  # the usual g(x) <= 0, in a fraction of the time
            above = values - upper
            return np.maximum(above, 0.0), [above]
        self._require_a_range_each(index, values.shape[1])
        with np.errstate(invalid="ignore"):
            below, above = lower - values, values - upper
        misses = np.where((lower <= values) & (values <= upper), 0.0, np.fmax(below, above))
        return misses, [_where_finite(lower, below), _where_finite(upper, above)]

    def _at_batch(self, function: Callable[[Any], Any], points: Floats, index: int) -> Floats:
        """The constraint's values, in a row for each point."""
        returned, count = _called(function, self._space.batch(points), index), len(points)
        values = _numbers(returned, index)
        if isinstance(returned, list | tuple) and values.ndim == 2 and count in values.shape:
            if values.shape != (count, count):
                self._lists_conditions[index] = values.shape[1] == count
            elif count > 1 and index not in self._lists_conditions:  # one point tells the two readings apart
                single = _numbers(_called(function, self._space.batch(points[:1]), index), index)
                self._lists_conditions[index] = single.shape != (1, count)
            values = values.T if self._lists_conditions.get(index) else values
        if values.ndim not in (1, 2) or len(values) != count:
            raise ReturnValueError(
                f"constraint {index} returned shape {values.shape}; expected ({count},) or ({count}, m), as "
                "the run is vectorized. For a function of one point, give Constraint(g, vectorized=False). "
                f"{IN_COLUMNS}"
            )
        return values.reshape(count, -1)


def _side_by_side(columns: list[Floats], count: int) -> Floats:
    return columns[0] if len(columns) == 1 else np.concatenate([np.empty((count, 0)), *columns], axis=1)


def _where_finite(bounds: Floats, excesses: Floats) -> Floats:
    if bounds.size == 1:
        return excesses if math.isfinite(bounds.item()) else excesses[:, :0]
    return excesses[:, np.isfinite(bounds).ravel()]


def _called(function: Callable[[Any], Any], x: Any, index: int) -> Any:
    try:
        return function(x)
    except Exception as error:
        error.add_note(_WHERE.format(index))
        raise


def _numbers(returned: Any, index: int) -> Floats:
    values = np.asarray(masked_as_nan(returned))
    if values.dtype.kind not in "fiu":
        raise ReturnValueError(
            f"constraint {index} returned {returned!r}; expected numbers, which are <= 0 where it is met"
        )
    return values.astype(float)

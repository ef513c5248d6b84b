"""How far points are from meeting the constraints."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.common.records import Tree
from pso_mpi.problem.constraints import Constraint, names_of
from pso_mpi.problem.values import ReturnValueError

_ZERO = np.array(0.0)  # which NumPy takes faster than a float


class _Range(NamedTuple):
    lower: Floats
    upper: Floats
    is_one_ceiling: bool  # a single finite upper bound, and no lower


class Violations(NamedTuple):
    """The constraint violations of some points, with a row for each. `Evaluations` explains the last two."""

    total: Floats
    misses: Floats
    excesses: Floats


class ConstraintBounds:
    """The bounds of a problem's constraints. A point's violation is the sum of how far it misses each."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.names = names_of(constraints)
        self.outputs = {index: each.output for index, each in enumerate(constraints) if each.output}
        self._places = [
            (bool(each.output), each.output or name)
            for each, name in zip(constraints, self.names, strict=True)
        ]
        self._ranges: list[_Range] = []
        for each in constraints:
            lower, upper = np.broadcast_arrays(np.array(each.lower, float), np.array(each.upper, float))
            slack = np.where(lower == upper, each.tolerance, 0.0)
            is_one_ceiling = lower.size == 1 and lower.item() == -math.inf and math.isfinite(upper.item())
            self._ranges.append(_Range(np.asarray(lower - slack), np.asarray(upper + slack), is_one_ceiling))

    def fingerprint(self) -> list[Tree]:
        """List each constraint's output, if it is on one, and its bounds with any tolerance worked in."""
        return [
            [self.outputs.get(index), each.lower.ravel().tolist(), each.upper.ravel().tolist()]
            for index, each in enumerate(self._ranges)
        ]

    def takes_any_size(self, index: int) -> bool:
        """Whether the constraint `index` has one pair of bounds, which holds for any number of values."""
        return self._ranges[index].lower.size == 1

    def require_size(self, index: int, count: int) -> None:
        if (ranges := self._ranges[index].lower.size) not in (1, count):
            raise ReturnValueError(f"constraint {index} has {ranges} bounds, but {count} values")

    def measure(
        self,
        count: int,
        g: Mapping[str, Floats],
        outputs: Mapping[str, Floats],
        evaluated: Mask | None = None,
    ) -> Violations:
        """Measure the violations of `count` points.

        Constraints on outputs count only where the objective was `evaluated`.
        """
        if evaluated is None and len(self._places) == 1:  # with nothing to add up, in a fraction of the time
            is_output, name = self._places[0]
            if (only := (outputs if is_output else g).get(name)) is not None and only.size == count:
                return self._of_one_number(only.ravel())

        values = [(outputs if is_output else g).get(name) for is_output, name in self._places]
        total, parts = np.zeros(count), np.zeros((count, len(values)))
        # Those of outputs come last, so that the others keep their columns in a batch that has no outputs.
        excesses, of_outputs = list[Floats](), list[Floats]()
        for index, own in enumerate(values):
            if own is None:
                continue
            misses, own_excesses = self._misses_and_excesses(index, own[:, None] if own.ndim == 1 else own)
            if evaluated is not None and index in self.outputs:
                misses[~evaluated] = 0
            for column in misses.T:  # in one order, whatever the batch's shape
                total += column
            parts[:, index] = misses[:, 0] if misses.shape[1] == 1 else misses.sum(axis=1)
            (of_outputs if index in self.outputs else excesses).extend(own_excesses)
        return Violations(total, parts, _side_by_side(excesses + of_outputs, count))

    def _of_one_number(self, values: Floats) -> Violations:
        _, upper, is_one_ceiling = self._ranges[0]
        if is_one_ceiling:
            above = values - upper
            total = np.maximum(above, _ZERO)
            return Violations(total, total[:, None], above[:, None])
        misses, excesses = self._misses_and_excesses(0, values[:, None])
        return Violations(misses[:, 0], misses, _side_by_side(excesses, len(values)))

    def _misses_and_excesses(self, index: int, values: Floats) -> tuple[Floats, list[Floats]]:
        """Compute by how much each point, in the rows, misses each of one constraint's conditions."""
        lower, upper, is_one_ceiling = self._ranges[index]
        if is_one_ceiling:  # the usual g(x) <= 0, in a fraction of the time
            above = values - upper
            return np.maximum(above, 0.0), [above]
        self.require_size(index, values.shape[1])
        with np.errstate(invalid="ignore"):
            below, above = lower - values, values - upper
        misses = np.where((lower <= values) & (values <= upper), 0.0, np.fmax(below, above))
        return misses, [_where_finite(lower, below), _where_finite(upper, above)]


def _side_by_side(columns: list[Floats], count: int) -> Floats:
    return columns[0] if len(columns) == 1 else np.concatenate([np.empty((count, 0)), *columns], axis=1)


def _where_finite(bounds: Floats, excesses: Floats) -> Floats:
    if bounds.size == 1:
        return excesses if math.isfinite(bounds.item()) else excesses[:, :0]
    return excesses[:, np.isfinite(bounds).ravel()]

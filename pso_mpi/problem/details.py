"""What evaluations yield besides their values."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pso_mpi.common.arrays import Floats, Integers

Rows = Sequence[int] | Integers


@dataclass(eq=False)
class Details:
    """Each array has a row for each point, and NaN where nothing is known. A run without one has None."""

    excesses: Floats | None = None  # over each finite bound of the constraints: met where it is <= 0
    misses: Floats | None = None  # each constraint's part of the violation
    residuals: Floats | None = None
    outputs: dict[str, Floats] = field(default_factory=dict)  # a number for each point, or a row of them

    def rows(self, which: Rows) -> "Details":
        """A copy."""
        outputs = {name: column.take(which, axis=0) for name, column in self.outputs.items()}
        excesses, misses = _rows(self.excesses, which), _rows(self.misses, which)
        return Details(excesses, misses, _rows(self.residuals, which), outputs)

    def put(self, which: Rows | slice, other: "Details", size: int) -> None:
        """Into those of a batch of `size` points."""
        if other.excesses is not None:
            self.excesses = _put(self.excesses, which, other.excesses, size)
        if other.misses is not None:
            self.misses = _put(self.misses, which, other.misses, size)
        if other.residuals is not None:
            self.residuals = _put(self.residuals, which, other.residuals, size)
        for name, column in other.outputs.items():
            self.outputs[name] = _put(self.outputs.get(name), which, column, size)

    def for_the_result(self, row: int = 0) -> "Details":
        """One point's, without what only a method needs."""
        return Details(misses=self.misses, outputs=self.outputs).rows([row])

    def outputs_of_first(self) -> dict[str, float | Floats]:
        return {
            name: each[0].copy() if each.ndim > 1 else float(each[0]) for name, each in self.outputs.items()
        }

    def violated_by_first(self, names: Sequence[str]) -> dict[str, float]:
        """By how much the first point misses each constraint that it breaks."""
        misses = [] if self.misses is None else self.misses[0].tolist()
        return {name: miss for name, miss in zip(names, misses, strict=False) if miss != 0}


def stacked(parts: Sequence[Details | None], sizes: Sequence[int]) -> Details:
    """Those of several batches of these sizes, one after another."""
    whole, total, first = Details(), sum(sizes), 0
    for part, size in zip(parts, sizes, strict=True):
        if part:
            whole.put(slice(first, first + size), part, total)
        first += size
    return whole


def with_columns(matrix: Floats | None, rows: int, columns: int) -> Floats:
    """Cut to that width, or filled up with NaN. A function may give some points fewer values."""
    result = np.full((rows, columns), np.nan)
    if matrix is not None:
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        result[:, : matrix.shape[1]] = matrix[:, :columns]
    return result


def _rows(array: Floats | None, which: Rows) -> Floats | None:
    return None if array is None else array.take(which, axis=0)


def _put(array: Floats | None, which: Rows | slice, given: Floats, size: int) -> Floats:
    if array is None:
        array = np.full((size, *given.shape[1:]), np.nan)
    elif array.shape[1:] != given.shape[1:]:
        width = max(array[0].size, given[0].size)
        array = array if array.shape[1:] == (width,) else with_columns(array, size, width)
        given = with_columns(given, len(given), width)
    array[which] = given
    return array

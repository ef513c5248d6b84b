"""A user's function in machine code, which the kernel calls without Python in between.

docs/compiled.md has the two signatures.
"""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError
from pso_mpi.kernels import kernel
from pso_mpi.kernels.interface import KernelObjective, Status, new_status

LEAST_SECONDS_FOR_THREADS = 3e-4  # of work, below which starting them costs as much as they gain
_LEAST_SECONDS_FOR_A_POINT = 1e-6  # where threads take the points one by one


class Compiled:
    """A user's compiled function. It returns a float for one point, and n values for an (n, d) batch."""

    def __init__(self, name: str, address: int, data: int, takes_batches: bool | None, owner: object) -> None:
        """Wrap the code at `address`, which lives as long as its `owner`.

        `takes_batches` is None if no signature is declared.
        """
        self.__name__ = self.__qualname__ = name
        self.takes_batches = takes_batches
        self._address = address
        self._data = data
        self._owner = owner
        self.threads = 1  # that may call it at the same time
        self.seconds_per_point = 1.0  # as last measured. Until then it counts as slow
        self.layout_is_checked = takes_batches is False

    def in_kernel(self, sign: float, vectorized: bool) -> KernelObjective:
        takes_batches = vectorized if self.takes_batches is None else self.takes_batches
        return KernelObjective(sign, -1, self._address, self._data, takes_batches)

    def evaluate(self, x: Floats, values: Floats, status: Status, vectorized: bool) -> int:
        """Evaluate the columns of `x` until STOP is set, on threads if they pay, and count the values."""
        objective, seconds = self.in_kernel(1.0, vectorized), self.seconds_per_point * len(values)
        takes_long = objective.takes_batches or self.seconds_per_point > _LEAST_SECONDS_FOR_A_POINT
        threads = self.threads if takes_long and seconds > LEAST_SECONDS_FOR_THREADS else 1
        began_at = perf_counter()
        with guarded([status]):
            evaluated = kernel.evaluate(objective, x, values, status, math.inf, threads)
        if evaluated > 1:
            seconds = perf_counter() - began_at - (LEAST_SECONDS_FOR_THREADS / 2 if threads > 1 else 0.0)
            self.seconds_per_point = max(seconds, 0.0) * min(threads, evaluated) / evaluated
        return evaluated

    def __call__(self, x: Any) -> Any:
        if isinstance(x, Mapping):
            x = _numbers_of(x)
        columns = np.ascontiguousarray(np.atleast_2d(x).T, dtype=float)
        values = self.at_columns(columns, vectorized=np.ndim(x) == 2)
        return values if np.ndim(x) == 2 else float(values[0])

    def at_columns(self, x: Floats, vectorized: bool = True) -> Floats:
        """Evaluate the points in a contiguous array of shape (coordinate, point)."""
        objective, values = self.in_kernel(1.0, vectorized), np.empty(x.shape[1])
        self.evaluate(x, values, new_status(), vectorized)
        if objective.takes_batches and not self.layout_is_checked and x.shape[1] > 1:
            self._require_layout_by_coordinates(x, values)
        return values

    def _require_layout_by_coordinates(self, x: Floats, values: Floats) -> None:
        """Refuse a function that reads its batch point after point, and not coordinate after coordinate.

        A single point is laid out alike either way, so its value tells how the function read the batch. That
        takes a value that is finite, and that no other point has. Without one the next batch is tried.
        """
        different, places, counts = np.unique(values, return_index=True, return_counts=True)
        if not len(telling := places[np.isfinite(different) & (counts == 1)]):
            return
        place, dim = telling[len(telling) // 2], len(x)

        def agrees(point: Floats) -> bool:
            return math.isclose(self.at_columns(point[:, None].copy())[0], values[place])

        if dim > 1 and not agrees(x[:, place]) and agrees(x.reshape(-1, dim)[place]):
            raise InputError(
                f"{self.__name__} reads its batch point after point, but it comes coordinate after "
                "coordinate: coordinate j of point i is x[j * count + i], or x(i, j) in Fortran"
            )
        self.layout_is_checked = True


@contextmanager
def guarded(statuses: Sequence[Status]) -> Iterator[None]:
    """Raise any exception of a compiled function that the kernel calls in the block, with these statuses.

    Numba, ctypes and cffi would only print it, and return 0. Of several, that of the first point is raised.
    """
    errors: dict[tuple[int, int], BaseException] = {}
    previous = sys.unraisablehook

    def on_error(unraisable: "sys.UnraisableHookArgs") -> None:
        for index, status in enumerate(statuses):
            if unraisable.exc_value is not None and (point := kernel.fail_point(status)) >= 0:
                errors.setdefault((index, point), unraisable.exc_value)
                return
        previous(unraisable)

    sys.unraisablehook = on_error
    try:
        yield
    finally:
        sys.unraisablehook = previous
    if errors:
        raise errors[min(errors)]


def _numbers_of(named: Mapping[str, Any]) -> Floats:
    """Convert the named variables of one point or of a batch to an array, in their order."""
    if all(isinstance(value, np.ndarray) for value in named.values()):
        return np.column_stack(list(named.values())).astype(float)
    return np.hstack(list(named.values())).astype(float)

"""The user's function, seen as something to minimize that takes coordinates and gives floats."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.problem.builtins import Builtin
from pso_mpi.problem.command import Command
from pso_mpi.problem.processes import Warden
from pso_mpi.problem.scores import scores_of
from pso_mpi.problem.space import Space
from pso_mpi.problem.values import as_values

_FLOAT = np.dtype(float)


class Objective:
    """Close `resources` after use: they are the processes that help to evaluate."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        space: Space,
        *,
        vectorized: bool,
        sign: float,
        delay: float,
        timeout: float | None,
    ) -> None:
        self.resources = ExitStack()
        self.space = space
        self.vectorized = vectorized
        self.is_command = isinstance(function, Command)
        self.kernel_index = function.kernel_index if isinstance(function, Builtin) and not delay else None
        # Takes a point or a batch, as `vectorized` says. With constraints it gives (score, value) for each.
        self.measure: Callable[[Floats], Any] = self._of_batch if vectorized else self._of_point
        if isinstance(function, Command):
            function = partial(function.evaluate, warden=self.warden(), timeout=timeout)
        self._function = function
        self._args = args
        self._sign = sign
        self._delay = delay
        if vectorized:
            _keep_temporaries_on_the_heap()

    def constrain(self, violation: Callable[[Floats], Floats], skip_infeasible: bool) -> None:
        def measure(given: Floats) -> Any:
            points = np.atleast_2d(given)
            violations, values = violation(points), np.full(len(points), np.nan)
            wanted = (violations == 0) | (not skip_infeasible)
            if wanted.any():
                values[wanted] = self._of_batch(points[wanted]) if self.vectorized else self._of_point(given)
            pairs = np.stack([scores_of(values, violations), values], axis=-1)
            return pairs if self.vectorized else pairs[0]

        self.measure = measure

    def warden(self) -> Warden:
        warden = Warden()
        self.resources.callback(warden.dismiss)
        return warden

    def _of_point(self, point: Floats) -> float:
        if self._delay:
            time.sleep(self._delay)
        value = self._function(self.space.point(point), *self._args)
        if not isinstance(value, float):
            value = as_values(value, 1, "For a function of a whole batch, set vectorized=True.")[0]
        return self._sign * float(value)

    def _of_batch(self, points: Floats) -> Floats:
        """The function may reuse the array that this returns at its next call."""
        if self._delay:
            time.sleep(self._delay * len(points))
        values: Any = self._function(self.space.batch(points), *self._args)
        if not (
            type(values) is np.ndarray
            and values.dtype is _FLOAT
            and values.shape == (len(points),)
            and values.flags.c_contiguous
        ):
            hint = f"With vectorized=True it gets {len(points)} points at once, one in each row."
            values = as_values(values, len(points), hint)
        return values if self._sign > 0 else -values


def _keep_temporaries_on_the_heap() -> None:
    # glibc maps every block over 128 kB afresh, and the page faults cost a NumPy objective more than its
    # arithmetic. Freeing one large block raises that threshold to the block's size (see mallopt(3)).
    np.empty(30 * 2**20, dtype=np.uint8)

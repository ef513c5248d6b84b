"""The user's function, seen as something to minimize that always gives floats."""

import numbers
import reprlib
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
from pso_mpi.validation import ExplainedError

_FLOAT = np.dtype(float)


class ReturnValueError(ExplainedError, ValueError, TypeError):
    """The objective returned something other than one number for each point."""


class Objective:
    """Close `resources` after use: they are the processes that help to evaluate."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        *,
        vectorized: bool,
        sign: float,
        delay: float,
        timeout: float | None,
    ) -> None:
        self.resources = ExitStack()
        self.is_command = isinstance(function, Command)
        if isinstance(function, Command):
            function = partial(function.evaluate, warden=self.warden(), timeout=timeout)
        self.function: Callable[..., Any] = _delayed(function, delay, vectorized) if delay else function
        self.args = args
        self.vectorized = vectorized
        self.sign = sign
        self.kernel_index = self.function.kernel_index if isinstance(self.function, Builtin) else None
        if vectorized:
            _keep_temporaries_on_the_heap()

    def warden(self) -> Warden:
        warden = Warden()
        self.resources.callback(warden.dismiss)
        return warden

    def of_point(self, point: Floats) -> float:
        value = self.function(point.copy(), *self.args)
        if not isinstance(value, float):
            value = as_values(value, 1, "For a function of a whole batch, set vectorized=True.")[0]
        return self.sign * float(value)

    def of_batch(self, points: Floats) -> Floats:
        """The values at the rows of `points`. The function may reuse the array at its next call."""
        count, dim = points.shape
        # NumPy works through many short rows slowly, so such a batch is laid out by columns. Otherwise rows
        # are better: from eight terms on, only they give a point the same sum alone as in a batch.
        values: Floats = self.function(points.copy("F" if dim < 8 or count >= 256 else "C"), *self.args)
        if not (
            type(values) is np.ndarray
            and values.dtype is _FLOAT
            and values.shape == (count,)
            and values.flags.c_contiguous
        ):
            hint = f"With vectorized=True it gets an array of shape {points.shape}, a point in each row."
            values = as_values(values, count, hint)
        return values if self.sign > 0 else -values


def as_values(returned: Any, count: int, hint: str, source: str = "the objective returned") -> Floats:
    """`returned` as a new array of `count` floats, or an error that says what it was instead."""
    expected = "one number, shape ()" if count == 1 else f"{count} numbers, shape ({count},)"
    try:
        if isinstance(returned, np.ndarray) and hasattr(returned, "mask"):
            returned = np.ma.filled(returned.astype(float), np.nan)
        values = np.asarray(returned)
        if values.dtype.kind not in "fiub" and not all(isinstance(v, numbers.Number) for v in values.flat):
            raise TypeError
        if values.dtype.kind == "c":
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ReturnValueError(f"{source} {reprlib.repr(returned)}; expected {expected}. {hint}") from None
    if values.size != count or (count > 1 and values.shape not in ((count,), (count, 1))):
        raise ReturnValueError(f"{source} shape {values.shape}; expected {expected}. {hint}")
    return values.reshape(count)


def _delayed(function: Callable[..., Any], delay: float, vectorized: bool) -> Callable[..., Any]:
    def slowly(x: Any, *args: Any) -> Any:
        time.sleep(delay * len(x) if vectorized else delay)
        return function(x, *args)

    return slowly


def _keep_temporaries_on_the_heap() -> None:
    # glibc maps every block over 128 kB afresh, and the page faults cost a NumPy objective more than its
    # arithmetic. Freeing one large block raises that threshold to the block's size (see mallopt(3)).
    np.empty(30 * 2**20, dtype=np.uint8)

"""Calls the objective at points: a built-in function, a compiled one, or Python's."""

import ctypes
import math
import threading
from time import perf_counter

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.kernels import functions
from pso_mpi.kernels.interface import CURRENT, FAILED, FUNCTIONS, STOP, KernelObjective, Status
from pso_mpi.kernels.python_calls import call_functions

_INT, _POINTER = ctypes.c_int, ctypes.c_void_p
_POINT_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, _INT, _POINTER, _POINTER)
_BATCH_FUNCTION = ctypes.CFUNCTYPE(None, _INT, _INT, _POINTER, _POINTER, _POINTER)
_BLOCK = 2**16  # numbers worked on at once, so that temporaries stay small


class _Attempt(threading.local):
    status: Status | None = None  # of the compiled function's call that is under way on this thread


_attempt = _Attempt()


def evaluate(
    objective: KernelObjective,
    x: Floats,
    values: Floats,
    status: Status | None = None,
    seconds: float = math.inf,
    threads: int = 1,
) -> int:
    """Evaluate the columns of `x` into the rows of `values` until STOP is set, and return how many are known.

    Python's functions are also stopped after so many `seconds`. In C, `threads` share a compiled one.
    """
    if objective.built_in >= 0:
        return _call_built_in(objective, x, values)
    assert status is not None
    if objective.python:
        return _call_python(objective, x, values, status, perf_counter() + seconds)
    outer, _attempt.status = _attempt.status, status
    try:
        call = _call_with_a_batch if objective.takes_batches else _call_at_each_point
        evaluated = call(objective, x, values, status)
    finally:
        _attempt.status = outer
    return evaluated if status[FAILED] < 0 else status[FAILED]


def fail_point(status: Status, /) -> int:
    """Stop the kernel because this thread's compiled function has raised, and return the index of its point.

    Returns -1 unless the kernel is calling a compiled function on this thread, and with this status.
    """
    if _attempt.status is not status:
        return -1
    status[STOP], status[FAILED] = 1, status[CURRENT]
    return status[FAILED]


@np.errstate(all="ignore")
def _call_built_in(objective: KernelObjective, x: Floats, values: Floats) -> int:
    dim, count = x.shape
    function, step = getattr(functions, FUNCTIONS[objective.built_in]), max(1, _BLOCK // dim)
    for first in range(0, count, step):
        values[first : first + step] = function(x[:, first : first + step])
    values *= objective.sign
    return count


def _call_with_a_batch(objective: KernelObjective, x: Floats, values: Floats, status: Status) -> int:
    dim, count = x.shape
    values[:] = np.nan
    _BATCH_FUNCTION(objective.address)(count, dim, x.ctypes.data, values.ctypes.data, objective.data)
    values *= objective.sign
    return count


def _call_at_each_point(objective: KernelObjective, x: Floats, values: Floats, status: Status) -> int:
    function = _POINT_FUNCTION(objective.address)
    for index, point in enumerate(x.T.copy()):
        status[CURRENT] = index
        values[index] = objective.sign * function(len(point), point.ctypes.data, objective.data)
        if status[STOP]:
            return index + 1
    return len(values)


def _call_python(objective: KernelObjective, x: Floats, values: Floats, status: Status, until: float) -> int:
    assert objective.python
    for index, point in enumerate(x.T):
        status[CURRENT] = index
        call_functions(objective.python, status, point, values[index : index + 1].ravel())
        if objective.sign < 0:
            values[index] = -values[index]
        if perf_counter() > until:
            status[STOP] = 1
        if status[STOP]:
            return index + 1
    return len(values)

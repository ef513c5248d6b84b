"""Calls Python's functions at one point, and reads what they return."""

from contextlib import suppress
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.kernels.interface import CURRENT, FAILED, Form, PythonCalls, Status, width_of


def call_functions(calls: PythonCalls, status: Status, point: Floats, row: Floats) -> None:
    """Call each function with its own copy of the point, and put their numbers side by side in `row`."""
    column = 0
    for index, (call, form, read) in enumerate(calls.functions):
        argument = (
            dict(zip(calls.variables, point.tolist(), strict=True)) if calls.variables else point.copy()
        )
        if calls.convert:
            argument = calls.convert(argument)
        try:
            returned = call(argument)
        except BaseException:
            status[FAILED] = index
            raise
        end = column + width_of(form)
        if (numbers := _in_the_usual_form(returned, form)) is not None:
            row[column:end] = numbers
        elif (number := read(status[CURRENT], returned)) is not None and form is None:
            row[column] = number
        column = end


def _in_the_usual_form(returned: Any, form: Form) -> list[float] | None:
    items: list[Any] = []
    if form is None:
        items = [returned]
    elif isinstance(form, tuple):
        if type(returned) is dict and len(returned) == len(form):
            items = [returned.get(name) for name in form]
    elif type(returned) is np.ndarray:
        if returned.shape == (form,) and returned.dtype == float:
            items = returned.tolist()
    elif type(returned) in (list, tuple) and len(returned) == form:
        items = returned
    with suppress(OverflowError):
        if items and all(isinstance(item, float) or type(item) is int for item in items):
            return [float(item) for item in items]
    return None

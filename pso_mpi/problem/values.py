"""What a user's function returned, as floats."""

import numbers
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import ExplainedError

IN_COLUMNS = "For a function that takes its points in columns, as SciPy's do, give lambda x: f(x.T)."
_OF_SEVERAL = "For a function of a whole batch, set vectorized=True. For several objectives, use pareto."
_FLOAT = np.dtype(float)


class ReturnValueError(ExplainedError, ValueError, TypeError):
    """A function returned something other than numbers for each point."""


def as_values(returned: Any, count: int, hint: str, source: str = "the objective returned") -> Floats:
    """Convert `returned` to a new array of `count` floats, or raise an error that says what it was."""
    expected = "one number, shape ()" if count == 1 else f"{count} numbers, shape ({count},)"
    if (values := as_floats(returned)) is None:
        hint = hint_for(returned) or hint
        raise ReturnValueError(f"{source} {reprlib.repr(returned)}; expected {expected}. {hint}")
    if values.size != count or (count > 1 and values.shape not in ((count,), (count, 1))):
        raise ReturnValueError(f"{source} shape {values.shape}; expected {expected}. {hint}")
    return values.reshape(count)


def hint_for(returned: Any) -> str:
    """Suggest what to do about something that is not real numbers, if its kind is known."""
    if isinstance(returned, Mapping):
        return "To optimize one of several outputs, set goal."
    if as_residuals(returned) is not returned:
        return "It is complex: return its magnitude, or for residuals set least_squares."
    return ""


class ValueReader:
    """Reads the objective's one value. problem/readings.py has the readers for more than that."""

    usual_form = None

    def of_point(self, returned: object) -> float:
        if isinstance(returned, float) or (type(returned) is int and abs(returned) < 2**63):
            return float(returned)
        return float(as_values(returned, 1, _OF_SEVERAL)[0])

    def of_points(self, readings: Sequence[float]) -> Floats:
        return np.fromiter(readings, float, len(readings))

    def of_batch(self, returned: Any, count: int) -> Floats:
        if is_a_column(returned, count):
            return returned.copy()  # the function may reuse its array
        hint = f"With vectorized=True it gets {count} points at once, one in each row. {IN_COLUMNS}"
        return as_values(returned, count, hint)


def is_a_column(returned: Any, count: int) -> bool:
    """Whether `returned` is a plain array of `count` floats, which needs no conversion."""
    return type(returned) is np.ndarray and returned.dtype is _FLOAT and returned.shape == (count,)


def as_floats(returned: Any) -> Floats | None:
    """Convert `returned` to a new array of floats, or return None unless it holds only real numbers."""
    with suppress(TypeError, ValueError, OverflowError):
        values = np.asarray(for_numpy(returned))
        are_numbers = values.dtype.kind in "fiub" or all(isinstance(v, numbers.Number) for v in values.flat)
        if are_numbers and values.dtype.kind != "c":
            return values.astype(float)
    return None


def as_residuals(returned: Any) -> Any:
    """Replace each complex residual by its two parts, whose squares add up to that of its magnitude."""
    with suppress(TypeError, ValueError, OverflowError):
        if np.iscomplexobj(values := np.asarray(for_numpy(returned))):
            return np.stack([values.real, values.imag], axis=-1)
    return returned


def for_numpy(returned: Any) -> Any:
    """Convert what NumPy would refuse or misread.

    A masked element becomes NaN, and not whatever lies under the mask. An array on another device, or
    anything else for which `float` works, becomes plain numbers.
    """
    if isinstance(returned, list | tuple):
        return [each if isinstance(each, float) else for_numpy(each) for each in returned]
    if isinstance(returned, np.ndarray) and hasattr(returned, "mask"):
        return np.ma.filled(returned.astype(complex if returned.dtype.kind == "c" else float), np.nan)
    if isinstance(returned, np.ndarray | np.generic | numbers.Number | str | bytes | Mapping):
        return returned
    for convert in _CONVERSIONS:
        with suppress(Exception):
            if (values := np.asarray(convert(returned))).dtype.kind in "fiubc":
                return values
    return returned


def _element_by_element(array: Any) -> Any:
    return [for_numpy(array[index, ...]) for index in range(array.shape[0])]


_CONVERSIONS = np.asarray, lambda array: array.tolist(), _element_by_element, float

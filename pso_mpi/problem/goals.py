"""Several objectives: how the user names them, and how they are read from what the objective returns.

They travel as outputs. A point whose objectives are all finite has the value 0, and any other has none.
"""

import math
import reprlib
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, InputTypeError, known_name, warn
from pso_mpi.problem.details import Details, stacked, with_columns
from pso_mpi.problem.outputs import in_rows, named_outputs, output_name
from pso_mpi.problem.values import ReturnValueError

UNNAMED = "fun"  # the output that holds objectives without names
SHORT_ROWS = (
    "the objective returned {} values at some points and fewer at others, which count as having no value"
)
_MOST_OBJECTIVES = 31  # for which moocore computes hypervolumes
_TOO_MANY = (
    f"a front can have {_MOST_OBJECTIVES} objectives at most. For residuals, use minimize with least_squares."
)
_DIRECTIONS = {"min": "min", "minimize": "min", "max": "max", "maximize": "max"}

# What one point gave: plain numbers in the usual order, or else its details.
Reading = Sequence[float] | Details


def checked_goal(what: str, given: object) -> str | list[str] | dict[str, str]:
    """One output's name, several names, or a direction for each."""
    if isinstance(given, Mapping):
        return {output_name(what, name): _direction(name, each) for name, each in given.items()}
    if isinstance(given, set | frozenset):
        raise InputTypeError(
            f"{what} must be a list or a dict, whose order is the same on every rank, not a set"
        )
    if not isinstance(given, list | tuple):
        return output_name(what, given)
    names = [output_name(f"each {what}", name) for name in given]
    if len(set(names)) < len(names):
        raise InputError(f"{what} names an output twice: {', '.join(names)}")
    return names


def directions_of(goal: str | list[str] | dict[str, str] | None, maximize: bool) -> dict[str, str] | None:
    if goal is None:
        return None
    if isinstance(goal, str) or len(goal) < 2:
        raise InputError(
            f"a front needs two objectives at least, but goal is {goal!r}. Give a list of names, or use "
            "minimize."
        )
    if len(goal) > _MOST_OBJECTIVES:
        raise InputError(f"goal has {len(goal)} names, but {_TOO_MANY}")
    if not isinstance(goal, dict):
        return dict.fromkeys(goal, "max" if maximize else "min")
    if maximize and "min" in goal.values():
        raise InputError('goal says "min" or "max" for each objective, so leave maximize out')
    return goal


def _direction(name: str, given: object) -> str:
    if not isinstance(given, str):
        raise InputTypeError(f'the goal for {name} must be "min" or "max", not {given!r}')
    return _DIRECTIONS[known_name(f"goal for {name}", given, _DIRECTIONS)]


class Goals:
    def __init__(self, directions: Mapping[str, str] | None, maximize: bool) -> None:
        self.names = list(directions or ())
        senses = directions.values() if directions else ["max" if maximize else "min"]
        self.signs = np.array([-1.0 if each == "max" else 1.0 for each in senses])  # make them minimized
        self._count = len(self.names)  # of unnamed ones, that of the first point
        self._keys: tuple[str, ...] = ()  # of the latest dict of plain numbers

    def values_in(self, outputs: Mapping[str, Floats], count: int) -> Floats:
        """A row for each of `count` points, with the user's signs. NaN stands for what is missing."""
        if not self.names:
            return outputs.get(UNNAMED, np.empty((count, 0)))
        return np.hstack([with_columns(outputs.get(name), count, 1) for name in self.names])

    def read(self, returned: Any, count: int | None) -> tuple[Floats, Details]:
        """For a batch of `count` points. None stands for an objective of one point."""
        if count is None and isinstance(returned, float) and not math.isfinite(returned):
            return np.array([math.nan]), Details()
        outputs = self._named(returned, count) if self.names else self._unnamed(returned, count)
        return self._with_values(Details(outputs=outputs), count or 1)

    def read_point(self, returned: Any) -> Reading:
        """As `read`, but far faster for the usual tuple or dict of floats."""
        if type(returned) is np.ndarray and returned.ndim == 1:
            returned = returned.tolist()
        if self.names:
            is_usual = type(returned) is dict and tuple(returned) == self._keys
            numbers = tuple(returned.values()) if is_usual else ()
        else:
            numbers = (
                tuple(returned) if type(returned) in (tuple, list) and len(returned) == self._count else ()
            )
        if numbers and all(map(isinstance, numbers, repeat((float, int)))):
            return numbers
        details = self.read(returned, None)[1]
        self._keys = self._keys or tuple(details.outputs)
        return details

    def stack(self, readings: Sequence[Reading]) -> tuple[Floats, Details]:
        """What `read` gives for a batch, from what `read_point` gave for each point."""
        if not any(map(isinstance, readings, repeat(Details))):
            return self._with_values(self._details_of(np.array(readings, dtype=float)), len(readings))
        parts = [
            each if isinstance(each, Details) else self._details_of(np.array([each], dtype=float))
            for each in readings
        ]
        return self._with_values(stacked(parts, [1] * len(parts)), len(parts))

    def _details_of(self, numbers: Floats) -> Details:
        return Details(
            outputs=dict(zip(self._keys, numbers.T, strict=True)) if self.names else {UNNAMED: numbers}
        )

    def _with_values(self, details: Details, count: int) -> tuple[Floats, Details]:
        values = self.values_in(details.outputs, count)
        if values.size and np.isfinite(values).all():
            return np.zeros(count), details
        return np.where(np.isfinite(values).all(axis=1) & bool(values.size), 0.0, np.nan), details

    def _named(self, returned: Any, count: int | None) -> dict[str, Floats]:
        outputs = named_outputs(returned, count, self.names)
        for name in self.names:
            if (size := outputs[name][0].size) != 1:
                raise ReturnValueError(f"the goal {name} has {size} values for a point, but must have one")
        return outputs

    def _unnamed(self, returned: Any, count: int | None) -> dict[str, Floats]:
        if isinstance(returned, Mapping):
            raise ReturnValueError(
                f"the objective returned named outputs, so goal must name those to optimize, out of "
                f"{', '.join(map(str, returned))}"
            )
        if (
            count
            and isinstance(returned, tuple | list)
            and all(isinstance(each, np.ndarray) for each in returned)
        ):
            returned = _side_by_side(returned, count)
        numbers = in_rows(returned, count, "the objective returned").reshape(count or 1, -1)
        if numbers.shape[1] < 2:
            raise ReturnValueError(
                f"the objective returned {reprlib.repr(returned)}, but a front needs two values at least for "
                "each point. At a point without values return NaN. For one objective, use minimize."
            )
        if numbers.shape[1] > _MOST_OBJECTIVES:
            raise ReturnValueError(f"the objective returned {numbers.shape[1]} values, but {_TOO_MANY}")
        self._count = self._count or numbers.shape[1]
        if numbers.shape[1] != self._count:
            warn(SHORT_ROWS.format(max(numbers.shape[1], self._count)))
        return {UNNAMED: numbers}


def _side_by_side(arrays: Sequence[Any], count: int) -> Any:
    """As in `return f1, f2`. They are never read as rows, which a square batch could not tell from this."""
    if not arrays or any(array.shape not in ((count,), (count, 1)) for array in arrays):
        raise ReturnValueError(
            f"the objective returned {len(arrays)} arrays, which must be one for each objective, of shape "
            f"({count},). To return a row for each point, make one array of them."
        )
    return (
        np.ma.column_stack(arrays)
        if any(hasattr(each, "mask") for each in arrays)
        else np.column_stack(arrays)
    )

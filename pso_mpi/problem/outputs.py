"""What an objective returns where that is more than a value: named outputs, or residuals."""

import reprlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, InputTypeError, is_storable_name, suggestion
from pso_mpi.problem.details import Details
from pso_mpi.problem.values import IN_COLUMNS, ReturnValueError, as_floats


def output_name(what: str, name: object) -> str:
    if not isinstance(name, str):
        raise InputTypeError(f"{what} must be the name of one output, not {name!r}")
    if not is_storable_name(name):
        raise InputError(f"{name!r} cannot be an output's name: use printable text without a /")
    return name


def no_such_output(name: str, wanted_by: str, names: Collection[str]) -> str:
    known = f"the outputs are {', '.join(names)}" if names else "there are no outputs"
    return f"{wanted_by} names the output {name!r}, but {known}.{suggestion(name, names)}"


class Goal(NamedTuple):
    """How the value to optimize follows from what the objective returns."""

    name: str | None  # of an output
    least_squares: bool

    def read(self, returned: Any, count: int | None) -> tuple[Floats, Details]:
        """For a batch of `count` points. None stands for an objective of one point."""
        details = Details()
        if self.name is None:
            numbers = in_rows(returned, count, "the objective returned")
        else:
            details.outputs = named_outputs(returned, count, [self.name])
            numbers = details.outputs[self.name]
        numbers = numbers.reshape(len(numbers), -1)
        if not numbers.size:
            raise ReturnValueError(f"the objective returned no numbers for {self.name or 'the residuals'}")
        if self.least_squares:
            details.residuals = numbers
            with np.errstate(over="ignore"):
                return (numbers**2).sum(axis=1), details
        if numbers.shape[1] > 1:
            raise ReturnValueError(
                f"the goal, {self.name}, has {numbers.shape[1]} values for a point. "
                "If they are residuals, set least_squares."
            )
        return numbers[:, 0].copy(), details


def named_outputs(returned: Any, count: int | None, goals: Sequence[str]) -> dict[str, Floats]:
    if not isinstance(returned, Mapping):
        raise ReturnValueError(
            f"goal is {', '.join(map(repr, goals))}, so the objective must return a dict of outputs, not "
            f"{reprlib.repr(returned)}"
        )
    for name in returned:
        if not isinstance(name, str) or not is_storable_name(name):
            raise ReturnValueError(f"{name!r} cannot be an output's name: use printable text without a /")
    for goal in (goal for goal in goals if goal not in returned):
        raise ReturnValueError(no_such_output(goal, "goal", list(returned)))
    return {
        name: in_rows(np.nan if each is None and name not in goals else each, count, f"the output {name} is")
        for name, each in returned.items()
    }


def in_rows(returned: Any, count: int | None, source: str) -> Floats:
    """A new array, with a number or a row of numbers for each point."""
    numbers = as_floats(returned)
    if numbers is None:
        hint = " To optimize one of several outputs, set goal." * isinstance(returned, Mapping)
        raise ReturnValueError(f"{source} {reprlib.repr(returned)}; expected numbers.{hint}")
    if count is None:
        numbers = numbers[None]
    elif not numbers.ndim or len(numbers) != count:
        raise ReturnValueError(
            f"{source} shape {numbers.shape}; expected ({count},) or ({count}, m), as the run is vectorized. "
            f"{IN_COLUMNS}"
        )
    # By rows, so that a point's sum rounds alike alone and in a batch.
    return np.ascontiguousarray(numbers.reshape(len(numbers), -1) if numbers.ndim > 2 else numbers)

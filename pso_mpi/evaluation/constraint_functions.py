"""Calls the constraints that are functions of their own, and not outputs of the objective."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.kernels.interface import Form
from pso_mpi.problem.constraints import Constraint
from pso_mpi.problem.evaluations import stacked
from pso_mpi.problem.loader import find_function
from pso_mpi.problem.scoring import ConstraintValues
from pso_mpi.problem.space import Space
from pso_mpi.problem.values import IN_COLUMNS, ReturnValueError, for_numpy
from pso_mpi.problem.violation import ConstraintBounds


class ConstraintFunction:
    """One constraint's function, with the checks of what it returns."""

    def __init__(self, position: int, constraint: Constraint, problem: "_Problem") -> None:
        self.name = problem.bounds.names[position]
        self.takes_batches = problem.vectorized if constraint.vectorized is None else constraint.vectorized
        self._position = position
        self.function: Callable[[Any], Any] = find_function(constraint.function)
        self._space, self._bounds = problem.space, problem.bounds
        self.usual_form: Form = None if problem.bounds.takes_any_size(position) else 0
        self._lists_conditions: bool | None = None  # a list for a batch may have conditions or points

    def values_at(self, points: Floats) -> Floats:
        """Return a row of values for each point."""
        if self.takes_batches:
            values = self._at_batch(points)
            self._bounds.require_size(self._position, values.shape[1])
            return values
        returned = [self.of_point(self._called_with(self._space.point(x))) for x in points]
        try:
            return np.array(returned, dtype=float).reshape(len(points), -1)
        except ValueError:  # it has more values at some points than at others
            values_or_none = stacked([np.reshape(each, (1, -1)) for each in returned], [1] * len(returned))
            assert values_or_none is not None
            return values_or_none

    def of_point(self, returned: Any) -> float | Floats:
        """Check what the function returned at one point, and convert it to a number or a row of them."""
        if self.usual_form is None and isinstance(returned, float):
            return returned
        values = self._numbers(returned)
        self._bounds.require_size(self._position, values.size)
        self.usual_form = values.size if values.ndim else None
        return values.ravel() if values.ndim else float(values)

    def add_note(self, error: Exception) -> None:
        error.add_note(f"That was in constraint {self._position}.")

    def _at_batch(self, points: Floats) -> Floats:
        returned, count = self._called_with_batch(points), len(points)
        values = self._numbers(returned)
        if isinstance(returned, list | tuple) and values.ndim == 2 and count in values.shape:
            if values.shape != (count, count):
                self._lists_conditions = values.shape[1] == count
            elif count > 1 and self._lists_conditions is None:  # one point tells the two readings apart
                self._lists_conditions = self._numbers(self._called_with_batch(points[:1])).shape != (
                    1,
                    count,
                )
            values = values.T if self._lists_conditions else values
        if values.ndim not in (1, 2) or len(values) != count:
            raise ReturnValueError(
                f"constraint {self._position} returned shape {values.shape}; expected ({count},) or "
                f"({count}, m), as the run is vectorized. For a function of one point, give "
                f"Constraint(g, vectorized=False). {IN_COLUMNS}"
            )
        return values.reshape(count, -1)

    def _called_with_batch(self, points: Floats) -> Any:
        return self._called_with(self._space.batch(points))

    def _called_with(self, argument: Any) -> Any:
        try:
            return self.function(argument)
        except Exception as error:
            self.add_note(error)
            raise

    def _numbers(self, returned: Any) -> Floats:
        values = np.asarray(for_numpy(returned))
        if values.dtype.kind not in "fiu":
            raise ReturnValueError(
                f"constraint {self._position} returned {returned!r}; expected numbers, which are <= 0 where "
                "it is met"
            )
        return values.astype(float)


class _Problem(NamedTuple):
    space: Space
    bounds: ConstraintBounds
    vectorized: bool


def constraint_functions(
    constraints: Sequence[Constraint], space: Space, vectorized: bool
) -> list[ConstraintFunction]:
    """Load the functions among the constraints. `vectorized` holds for those that do not say."""
    problem = _Problem(space, ConstraintBounds(constraints), vectorized)
    return [
        ConstraintFunction(position, each, problem)
        for position, each in enumerate(constraints)
        if not each.output
    ]


def call_all(functions: Sequence[ConstraintFunction], points: Floats) -> ConstraintValues:
    return {function.name: function.values_at(points) for function in functions}

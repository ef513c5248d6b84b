"""A problem's Python functions of one point, as the kernel calls them.

The kernel writes what has a function's usual form into a table, with a row for each point. Anything else goes
to that function's reader, which checks it, and learns the usual form from it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from types import FunctionType, MethodType
from typing import Any, Protocol, cast

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.evaluation.constraint_functions import ConstraintFunction
from pso_mpi.kernels.interface import Form, KernelObjective, PythonCalls, PythonFunction, width_of
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.problem.scoring import Scoring
from pso_mpi.problem.space import Space


class Reader(Protocol):
    @property
    def usual_form(self) -> Form: ...

    def of_point(self, returned: Any) -> Any: ...


class PythonFunctions:
    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        constraints: Sequence[ConstraintFunction],
        space: Space,
        scoring: Scoring,
    ) -> None:
        self._calls = [*(_in_python(each.function, ()) for each in constraints), _in_python(function, args)]
        self._readers: list[Reader] = [*constraints, scoring.reader]
        self._constraints = constraints
        self._scoring = scoring
        self._arguments = space.for_the_kernel()
        self._unusual: list[dict[int, Any]] = [{} for _ in self._readers]  # the readings, by their points
        self._has_unusual = False
        self._adopt_forms()

    def of_one_value(self, sign: float) -> KernelObjective:
        """Describe an objective that has one value and no constraints, for the kernel's own iterations."""
        read = self._scoring.reader.of_point
        function = PythonFunction(self._calls[-1], None, lambda _, returned: cast(float, read(returned)))
        return KernelObjective(sign, python=PythonCalls((function,), *self._arguments))

    def begin(self, count: int) -> tuple[KernelObjective, Floats]:
        """Describe the functions for a loop over `count` points, and make its table."""
        if self._has_unusual:
            self._adopt_forms()
        return self._objective, np.empty((count, self._width))

    def scored(self, points: Floats, table: Floats, first: int) -> Evaluations:
        """Score finished points, which begin at the row `first` of the loop's table."""
        end = first + len(points)
        if self._has_unusual:
            return self._from_readings(points, table, range(first, end))
        rows, form, g = table if len(points) == len(table) else table[first:end], self._forms[-1], {}
        for function, columns in self._constraints_and_columns:
            g[function.name] = rows[:, columns]
        if form is None:
            return self._scoring.of_numbers(points, rows[:, -1].copy(), g)
        numbers = rows[:, self._columns[-1]] if g else rows
        if isinstance(form, int):
            return self._scoring.of_numbers(points, np.ascontiguousarray(numbers), g)
        return self._scoring.of_numbers(
            points, {name: numbers[:, k].copy() for k, name in enumerate(form)}, g
        )

    def name_the_constraint(self, error: Exception, index: int) -> None:
        """Add a note to an exception of the function with this index, if that is a constraint."""
        if 0 <= index < len(self._constraints):
            self._constraints[index].add_note(error)

    def _adopt_forms(self) -> None:
        self._forms = [reader.usual_form for reader in self._readers]
        ends = list(accumulate(map(width_of, self._forms)))
        self._columns, self._width = list(map(slice, [0, *ends], ends)), ends[-1]
        self._constraints_and_columns = list(zip(self._constraints, self._columns[:-1], strict=True))
        self._unusual, self._has_unusual = [{} for _ in self._readers], False
        reads = [partial(self._read, index) for index in range(len(self._readers))]
        functions = tuple(map(PythonFunction, self._calls, self._forms, reads))
        self._objective = KernelObjective(1.0, python=PythonCalls(functions, *self._arguments))

    def _read(self, index: int, point: int, returned: Any) -> float | None:
        reading = self._readers[index].of_point(returned)
        if isinstance(reading, float) and self._forms[index] is None:
            return reading
        self._unusual[index][point], self._has_unusual = reading, True
        return None

    def _from_readings(self, points: Floats, table: Floats, rows: range) -> Evaluations:
        *of_constraints, readings = (
            [unusual[row] if row in unusual else _reading(table[row, columns], form) for row in rows]
            for unusual, columns, form in zip(self._unusual, self._columns, self._forms, strict=True)
        )
        g = {}
        for function, returned in zip(self._constraints, of_constraints, strict=True):
            try:
                g[function.name] = np.array(returned).reshape(len(rows), -1)
            except ValueError:  # it has more values at some points than at others
                each = (
                    self._from_readings(points[k, None], table, rows[k : k + 1]) for k in range(len(rows))
                )
                return concatenate(list(each))
        return self._scoring.read_points(points, readings, g)


def _reading(numbers: Floats, form: Form) -> Any:
    if isinstance(form, tuple):
        return dict(zip(form, numbers.tolist(), strict=True))
    return numbers[0] if form is None else numbers


def _in_python(function: Callable[..., Any], args: tuple[Any, ...]) -> Callable[[Any], Any]:
    """Make the call of one point pass through Python's interpreter, where signals and threads get a turn."""
    is_interpreted = isinstance(
        function.__func__ if isinstance(function, MethodType) else function, FunctionType
    )
    return function if is_interpreted and not args else lambda x: function(x, *args)

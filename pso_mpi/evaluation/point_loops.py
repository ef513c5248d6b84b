"""Loops that call a function of one point for many points, with as little as possible between the calls.

What they find becomes one outcome for many points. The progress thread may ask for what is finished while the
main thread goes on, so no value is missing from a checkpoint when an evaluation turns out slow.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from operator import itemgetter
from time import perf_counter
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.evaluation.outcome import Scored
from pso_mpi.kernels import kernel
from pso_mpi.parallel.progress_thread import ProgressThread
from pso_mpi.problem.compiled import Compiled
from pso_mpi.problem.details import Details
from pso_mpi.problem.goals import Goals
from pso_mpi.problem.scores import scores_of
from pso_mpi.problem.space import Space
from pso_mpi.problem.values import one_value
from pso_mpi.problem.violation import Violation


class PointLoop(ABC):
    @abstractmethod
    def run(self, points: Floats) -> None:
        """Evaluate the first point, and go on until the progress thread or the clock calls for a pause."""

    @property
    @abstractmethod
    def finished(self) -> int:
        """How many points have their values. So it is also the place of the one under way."""

    @abstractmethod
    def scored(self, first: int, end: int) -> Iterable[tuple[int, Scored]]:
        """The results of these points, in parts, each with its number of points."""

    def ask_for_a_pause(self) -> None:  # noqa: B027 (a loop in Python looks at the thread itself)
        """From the progress thread."""


class PythonLoop(PointLoop):
    def __init__(
        self,
        function: Callable[[Any], Any],
        space: Space,
        sense: float | Goals,
        thread: ProgressThread,
        deadline: float,
    ) -> None:
        """`sense` is the sign of a single objective, or else tells how to read several."""
        self._function = function
        self._space = space
        self._sense = sense
        self._thread = thread
        self._deadline = deadline
        self._values: list[Any] = []

    @property
    def finished(self) -> int:
        return len(self._values)

    def run(self, points: Floats) -> None:
        function, append, thread, deadline = self._function, self._values.append, self._thread, self._deadline
        has_deadline, sense = deadline < math.inf, self._sense
        needs_no_reading, read = ((), sense.read_point) if isinstance(sense, Goals) else (float, one_value)
        for x in self._arguments(points):
            value = function(x)
            if not isinstance(value, needs_no_reading):
                value = read(value)
            if thread.halted or thread.due or (has_deadline and perf_counter() > deadline):
                if not thread.cancelled:
                    append(value)
                return
            append(value)

    def scored(self, first: int, end: int) -> Iterable[tuple[int, Scored]]:
        values, details = self._values_and_details(first, end)
        return [(end - first, (values, values, details))]

    def _arguments(self, points: Floats) -> Iterable[Any]:
        """Each point as a function gets it: its own copy."""
        return map(self._space.point, points) if self._space.variables else points.copy("C")

    def _values_and_details(self, first: int, end: int) -> tuple[Floats, Details | None]:
        if isinstance(self._sense, Goals):
            return self._sense.stack(self._values[first:end])
        values = np.fromiter(self._values[first:end], float, end - first)
        return -values if self._sense < 0 else values, None


class ConstrainedLoop(PythonLoop):
    """At each point it calls the constraints first, and keeps what they return as it is."""

    def __init__(self, violation: Violation, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._violation = violation
        self._of_constraints: list[list[Any]] = [[] for _ in range(violation.count)]

    def _arguments(self, points: Floats) -> Iterable[Any]:
        calls = []
        for index, returned in enumerate(self._of_constraints):
            calls.append(self._violation.calls(index, super()._arguments(points), returned))
        # zip takes one step of each in turn, and the objective's argument comes last.
        return map(itemgetter(-1), zip(*calls, super()._arguments(points), strict=True))

    def scored(self, first: int, end: int) -> Iterable[tuple[int, Scored]]:
        try:
            of_constraints = {
                index: np.array(returned[first:end]).reshape(end - first, -1)
                for index, returned in enumerate(self._of_constraints)
            }
        except ValueError:  # a constraint has more values at some points than at others
            return [part for place in range(first, end) for part in self.scored(place, place + 1)]
        values, own = self._values_and_details(first, end)
        violations, details = self._violation.measure(of_constraints)
        if own:
            details.outputs = own.outputs
        return [(end - first, (scores_of(values, violations), values, details))]


class CompiledLoop(PointLoop):
    def __init__(self, function: Compiled, sign: float, thread: ProgressThread) -> None:
        self._function = function
        self._objective = function.in_kernel(sign, vectorized=False)
        self._thread = thread
        self._values = np.empty(0)
        self._evaluated: int | None = None
        function.reset()

    @property
    def finished(self) -> int:
        return self._function.current if self._evaluated is None else self._evaluated

    def run(self, points: Floats) -> None:
        self._values, x = np.empty(len(points)), np.ascontiguousarray(points.T)
        evaluated = self._function.guarded(kernel.evaluate, self._objective, x, self._values)
        if not self._thread.cancelled:
            self._evaluated = evaluated

    def scored(self, first: int, end: int) -> Iterable[tuple[int, Scored]]:
        values = self._values[first:end]
        return [(end - first, (values, values, None))]

    def ask_for_a_pause(self) -> None:
        self._function.stop()

"""Loops in the kernel that call a function of one point for many points.

What they find is scored for many points at once. The progress thread may ask for what is finished while the
main thread goes on, so no value is missing from a checkpoint when an evaluation turns out slow.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.evaluation.outcome import Outcome, Task
from pso_mpi.evaluation.python_functions import PythonFunctions
from pso_mpi.kernels import kernel
from pso_mpi.kernels.interface import CURRENT, FAILED, STOP, new_status
from pso_mpi.parallel.progress_thread import ProgressThread
from pso_mpi.problem.compiled import Compiled
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scoring import Scoring


class UnderWay(Protocol):
    """A call of the kernel, in which it calls the user's function for many points."""

    def run(self) -> None:
        """Evaluate at least one point, and go on until the work is done or something calls for a pause."""

    def pause(self) -> None:
        """Have `run` return after the evaluation under way. Any thread may call this."""

    def keep_up(self, records: bool) -> None:
        """Make sure that a poll sees what is finished. Only if it `records` may that be in pieces."""

    def points(self) -> Floats:
        """Return the point that is being evaluated, or the batch if the function takes one."""

    def key(self) -> tuple[int, ...]:
        """Return the numbers that set the evaluation under way apart from all others."""


class PointLoop(ABC):
    """Evaluates the points of a task, and records them."""

    def __init__(
        self, task: Task, record: Callable[[Outcome], None], rank: int, thread: ProgressThread, seconds: float
    ) -> None:
        """Set up a loop that starts no evaluation but the first after so many `seconds`."""
        self._task = task
        self._record = record
        self._rank = rank
        self._thread = thread
        self._seconds = seconds
        self._status = new_status()
        self.recorded = 0

    @abstractmethod
    def run(self) -> None: ...

    def pause(self) -> None:
        self._status[STOP] = 1

    def keep_up(self, records: bool) -> None:
        if records:
            self.record_finished()

    def points(self) -> Floats:
        return self._task.points[min(self._status[CURRENT], len(self._task.rows) - 1)]

    def key(self) -> tuple[int, ...]:
        return self._task.key_of(self._status[CURRENT])

    def record_finished(self) -> None:
        first, end, (_, _, rows, points, _) = self.recorded, self._status[CURRENT], self._task
        self.recorded = end
        if end - first == len(rows):
            self._record(Outcome(rows, self._scored(points, 0), self._rank))
        elif end > first:
            self._record(Outcome(rows[first:end], self._scored(points[first:end], first), self._rank))

    @abstractmethod
    def _scored(self, points: Floats, first: int) -> Evaluations:
        """Score these finished points, which begin at the index `first` of the task."""

    def _finish(self, evaluated: int) -> None:
        if not self._thread.cancelled:  # or else the last value is not to be trusted
            self._status[CURRENT] = evaluated


class PythonLoop(PointLoop):
    """Calls the constraint functions at each point, and then the objective."""

    def __init__(self, functions: PythonFunctions, *others: Any) -> None:
        super().__init__(*others)
        self._functions = functions
        self._objective, self._table = functions.begin(len(self._task.rows))

    def run(self) -> None:
        x = np.ascontiguousarray(self._task.points.T)
        try:
            self._finish(kernel.evaluate(self._objective, x, self._table, self._status, self._seconds))
        except Exception as error:
            self._functions.name_the_constraint(error, self._status[FAILED])
            raise

    def _scored(self, points: Floats, first: int) -> Evaluations:
        return self._functions.scored(points, self._table, first)


class CompiledLoop(PointLoop):
    def __init__(self, function: Compiled, scoring: Scoring, *others: Any) -> None:
        super().__init__(*others)
        self._function = function
        self._scoring = scoring
        self._values = np.empty(len(self._task.rows))

    def run(self) -> None:
        x, status = np.ascontiguousarray(self._task.points.T), self._status
        try:
            self._finish(self._function.evaluate(x, self._values, status, vectorized=False))
        finally:
            if status[FAILED] >= 0:
                status[CURRENT] = status[FAILED]

    def points(self) -> Floats:
        is_one_of_several = self._function.threads > 1 and self._status[FAILED] < 0
        return self._task.points if is_one_of_several else super().points()

    def keep_up(self, records: bool) -> None:
        self.pause()  # since it looks at no clock
        super().keep_up(records)

    def _scored(self, points: Floats, first: int) -> Evaluations:
        return self._scoring.of_numbers(points, self._values[first : first + len(points)])

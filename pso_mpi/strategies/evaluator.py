"""Evaluates points on this rank: keeps the time and the deadline, tries again, and skips what fails."""

import math
from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.parallel.sidecar import Halt
from pso_mpi.parallel.team import Team
from pso_mpi.problem import noise
from pso_mpi.problem.objective import Objective
from pso_mpi.problem.processes import ContainedError, EvaluationError
from pso_mpi.problem.space import Space
from pso_mpi.settings import Settings
from pso_mpi.validation import ExplainedError

Rows = int | list[int]  # places in a batch
Enter = Callable[[Rows, Any, str, int], None]  # gets rows, their values, the reason if they failed, the rank

_LONGEST_REASON = 1000
_SKIPPED: dict[str, tuple[type[Exception], ...]] = {
    "raise": (),
    "skip": (Exception,),
    "hangs": (ContainedError,),
}


class Task(NamedTuple):
    swarm: int
    serial: int  # no other batch of this swarm has it
    rows: list[int]
    points: Floats


class Source(Protocol):
    """A swarm with points that wait for their values."""

    queue: deque[int]
    in_batches: bool  # no value is needed before the next point is known

    def take(self, count: int) -> Task: ...

    def enter(self, rows: Rows, values: Any, failure: str, rank: int) -> None: ...


class Evaluator:
    def __init__(self, objective: Objective, team: Team, settings: Settings, deadline: float) -> None:
        self.objective = objective
        self.seconds = 0.0
        self.deadline = deadline
        self.owes_an_answer = True  # so that one evaluation is made, however near the deadline
        self._skipped = _SKIPPED[settings.on_error or ("hangs" if settings.eval_timeout else "raise")]
        plain = not (self._skipped or settings.retries or settings.log_evaluations or settings.constraints)
        # Where nothing is to be known of single points, batches need no bookkeeping.
        self.takes_whole_batches = objective.vectorized and plain
        self.kernel_index = objective.kernel_index if plain and not settings.eval_timeout else None
        self._rank = team.rank
        self._sidecar = team.sidecar
        self._settings = settings
        self._function = objective.measure
        if settings.eval_timeout and not objective.is_command:
            from pso_mpi.strategies.sandbox import Sandbox

            self._function = sandbox = Sandbox(self._function, settings.eval_timeout, objective.warden())
            objective.resources.callback(sandbox.close)

    def check(self) -> None:
        """Raise Halt if no further evaluation may start."""
        if perf_counter() > self.deadline and (self.seconds or not self.owes_an_answer):
            self._sidecar.halt("max_time")
        self._sidecar.check()

    def whole_batch(self, points: Floats, swarm: int, serial: int) -> Floats:
        if self._sidecar.due or perf_counter() > self.deadline:
            self.check()
        return self._call(points, (swarm, serial, 0))

    def work(self, source: Source, done: Callable[[], bool]) -> None:
        """Evaluate the source's points until it is `done`."""
        while not done():
            self.perform(source.take(len(source.queue) if source.in_batches else 1), source.enter)

    def perform(self, task: Task, enter: Enter) -> None:
        """Evaluate the task's points, and `enter` each value as soon as it is known."""
        swarm, serial, rows, points = task
        vectorized = self.objective.vectorized
        if vectorized and len(rows) > 1:
            values, failure = self._try(points, (swarm, serial, rows[0]))
            if not failure:
                return enter(rows, values, "", self._rank)
        # A batch that failed is taken point by point, so that only the points at fault are lost.
        for row, point in zip(rows, points[:, None] if vectorized else points, strict=True):
            value, failure = self._try(point, (swarm, serial, row))
            enter(row, value[0] if vectorized and not failure else value, failure, self._rank)

    def _try(self, points: Floats, ticket: tuple[int, ...]) -> tuple[Any, str]:
        """The values, or the worst value and the reason for it."""
        attempt = 0
        while True:
            if self._sidecar.due or perf_counter() > self.deadline:
                self.check()
            try:
                return self._call(points, (*ticket, attempt) if attempt else ticket), ""
            except Exception as error:
                attempt += 1
                is_last = attempt > self._settings.retries
                if isinstance(error, self._skipped) and (is_last or (points.ndim == 2 and len(points) > 1)):
                    named = (
                        str(error)
                        if isinstance(error, ExplainedError)
                        else f"{type(error).__name__}: {error}"
                    )
                    return math.inf, named[:_LONGEST_REASON]
                if is_last:
                    if isinstance(error, EvaluationError):
                        error.add_note("To go on past such a point, set on_error to skip.")
                    raise

    def _call(self, points: Floats, ticket: tuple[int, ...]) -> Any:
        start, current = perf_counter(), noise.current
        outer, current.evaluation = current.evaluation, [self._settings.seed, ticket, None]
        try:
            return self._sidecar.call(self._function, points)
        except Halt:
            raise
        except KeyboardInterrupt:
            self._sidecar.halt("interrupted")
            raise Halt from None
        except BaseException as error:
            where = _describe(points, self.objective.space)
            error.add_note(f"The objective was evaluating {where} on rank {self._rank}.")
            raise
        finally:
            current.evaluation = outer
            self.seconds += perf_counter() - start


def _describe(points: Floats, space: Space) -> str:
    first = space.point(np.atleast_2d(points)[0])
    text = f"x = {first.tolist() if isinstance(first, np.ndarray) and len(first) <= 100 else first}"
    return (
        text
        if len(np.atleast_2d(points)) == 1
        else f"a batch of {len(points)} points, the first being {text},"
    )

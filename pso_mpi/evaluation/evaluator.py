"""Evaluates points on this rank: keeps the time and the deadline, retries, and skips what fails."""

import math
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from time import perf_counter, sleep
from typing import Any, Protocol, TypeVar

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import ExplainedError, FatalError
from pso_mpi.evaluation import noise
from pso_mpi.evaluation.errors import (
    STOP_SIGNAL_DELAY,
    ContainedError,
    EvaluationError,
    MissingOutputError,
    is_the_machines_fault,
)
from pso_mpi.evaluation.objective import Objective
from pso_mpi.evaluation.outcome import BatchRows, Outcome, Task
from pso_mpi.evaluation.point_loops import UnderWay
from pso_mpi.evaluation.square_batch import evaluate_first_batch
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.progress_thread import Halt
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.space import Space
from pso_mpi.problem.values import ReturnValueError
from pso_mpi.settings import Settings

_Out = TypeVar("_Out")
_LONGEST_REASON = 1000  # characters
GIVE_BACK_AFTER = 0.05  # seconds, after which a worker leaves the rest of a chunk that has turned out costly
_HOW_TO_SKIP = "To go on past such a point, set on_error to skip."
_LONGEST_LOOP = 4096  # points, since a loop copies all of its own first


class TaskQueue(Protocol):
    """A swarm with points that wait for their values."""

    pending: deque[int]  # their rows
    in_batches: bool  # no value is needed before the next point is known

    @property
    def points_at_once(self) -> int:
        """How many points one rank may evaluate before it records the first, with no change to the search."""

    @property
    def points_to_come(self) -> float:
        """How many points will be handed out before the ranks must wait for each other."""

    def take(self, count: int) -> Task: ...

    def record(self, outcome: Outcome) -> None: ...


class Pool(Protocol):
    """Gets a swarm's points evaluated, here or on other ranks."""

    def work(self, queue: TaskQueue, done: Callable[[], bool]) -> None:
        """Evaluate the queue's points until `done()`."""


class DispatchingPool(Pool, Protocol):
    def dispatching(self) -> AbstractContextManager[None]:
        """Return a context manager that must be open for as long as the pool is given work."""


class PoolOfWorkers(DispatchingPool, Protocol):
    def under_way(self) -> dict[Hashable, int]:
        """Do as `Evaluator.under_way` does, for all workers."""


class Evaluator:
    """The pool that evaluates points on this rank alone."""

    def __init__(self, objective: Objective, comm: Communicator, settings: Settings) -> None:
        self.objective = objective
        self.seconds = 0.0  # in the objective
        self.deadline = math.inf
        self.needs_first_value = True  # so that one evaluation is made, however near the deadline
        self.records_early = True  # at each poll, what is finished of the task under way
        self._skipped = _skipped_errors(settings)
        ends_at_a_failure = not (self._skipped or settings.retries)
        # Only then is there no need to find out which point of a batch has failed.
        self.takes_whole_batches = objective.vectorized and ends_at_a_failure
        is_python = objective.in_kernel is not None and objective.in_kernel.python is not None
        self.in_kernel = objective.in_kernel if ends_at_a_failure or is_python else None
        self.threads = self.threads_on_own_cores = 1  # of the kernel
        self.rank = comm.rank
        self._thread = comm.progress_thread
        self._retries = settings.retries
        self._stream = noise.EvaluationStream(settings.seed)
        self._function = self._at_first_batch = objective.evaluate
        if objective.takes_arrays:
            self._at_first_batch = partial(evaluate_first_batch, objective.evaluate)
        self._points = np.empty(0)  # those of the latest call
        self._under_way: UnderWay | None = None
        self._thread.on_halt = self._pause

    def use_threads(self, threads: int, cores: int) -> None:
        """Let the kernel use so many threads, on a rank that has so many cores."""
        self.threads, self.threads_on_own_cores = threads, min(threads, cores)
        if self.objective.compiled:
            self.objective.compiled.threads = threads

    def receiving(self) -> AbstractContextManager[None]:
        """Return a context manager that receives messages during the run. Only a `GroupEvaluator` has any."""
        return nullcontext()

    def serving(self) -> AbstractContextManager[None]:
        """Return a context manager that adds this evaluator's poll task while the progress thread runs."""
        return self._thread.polling(self._keep_up, first=True)

    def describe_call(self) -> str:
        points = self._under_way.points() if self._under_way else self._points
        return f"The objective was evaluating {_describe(points, self.objective.space)} on rank {self.rank}."

    def under_way(self) -> dict[Hashable, int]:
        """Tell the call of the objective that is under way, if any, from others, and count its points."""
        if not self._thread.is_in_user_code:
            return {}
        if call := self._under_way:
            return {call.key() or id(call): self.threads if self.objective.compiled else 1}
        return {self._stream.key: len(self._points)}

    @property
    def draws_for_batches(self) -> bool:
        """Whether a vectorized objective has used `evaluation_rng`, whose numbers follow its calls."""
        return self.objective.vectorized and self._stream.has_been_used

    def note_draws_for_batches(self) -> None:
        self._stream.has_been_used = True

    def failure_of(self, task: Task, error: ContainedError) -> Outcome:
        """Record that a point has killed a worker, or raise the error unless it is one to skip."""
        if isinstance(error, self._skipped):
            return Outcome(
                task.rows, self.objective.scoring.failed(task.points, _reason(error), {}), self.rank
            )
        error.add_note(f"It was evaluating {_describe(task.points, self.objective.space)}, more than once.")
        error.add_note(_HOW_TO_SKIP)
        raise error

    @property
    def must_halt(self) -> bool:
        """Whether `check` would raise Halt."""
        return bool(self._thread.halted) or self._is_out_of_time()

    def check(self) -> None:
        """Raise Halt if no further evaluation may start."""
        if self._is_out_of_time():
            self._thread.halt("max_time")
        self._thread.check()

    def check_if_due(self) -> None:
        if self._thread.due or perf_counter() > self.deadline:
            self.check()

    def whole_batch(self, points: Floats, swarm: int, serial: int) -> Evaluations:
        """Evaluate a batch in one call, for an evaluator that `takes_whole_batches`."""
        self.check_if_due()
        return self._call(points, (swarm, serial, 0))

    def bare_scores(self, points: Floats, swarm: int, serial: int) -> Floats:
        """Evaluate a batch in one call and return only its scores, if the objective `has_bare_scores`."""
        self.check_if_due()
        return self._call_users_code(self.objective.scores_at, points, (swarm, serial, 0))

    def let_the_kernel_call(self, under_way: UnderWay) -> None:
        """Run a call of the kernel in which it calls the user's function, unless the run is halted."""
        self._under_way, self._stream.key_in_loop = under_way, under_way.key
        try:
            if self._thread.halted:  # since the latest check, and so too soon to ask for a pause
                raise Halt
            self._call_users_code(_run, under_way, ())
        finally:
            self._under_way = self._stream.key_in_loop = None

    def outcome_after(self, failure: Exception, task: Task) -> Outcome:
        """Retry or skip the one point of a task, at which a loop has failed, or else raise that error."""
        return self._outcome(task.rows, task.points, task.key_of(0), failure)

    def work(self, queue: TaskQueue, done: Callable[[], bool]) -> None:
        while not done():
            self.perform(queue.take(queue.points_at_once), queue.record)

    def perform(self, task: Task, record: Callable[[Outcome], None], seconds: float = math.inf) -> int:
        """Evaluate the task's points, and `record` their outcomes before anything else can ask for them.

        After so many `seconds` it leaves the rest. Returns how many it has evaluated.
        """
        rows, points = task.rows, task.points
        if not self.objective.vectorized:
            done, until = 0, perf_counter() + seconds
            while done < len(rows) and (not done or perf_counter() < until):
                if self.objective.new_loop and len(rows) > 1:
                    is_whole = not done and len(rows) <= _LONGEST_LOOP
                    done += self._loop(
                        task if is_whole else task.part(done, done + _LONGEST_LOOP), record, until
                    )
                else:
                    record(self._outcome(rows[done : done + 1], points[done : done + 1], task.key_of(done)))
                    done += 1
            return done
        outcome = self._outcome(rows, points, task.key_of(0))
        if outcome.evaluations.failure is None or len(rows) == 1:
            record(outcome)
            return len(rows)
        # A batch that failed is taken point by point, so that only the points at fault are lost.
        for place, row in enumerate(rows):
            record(self._outcome([row], points[place, None], task.key_of(place)))
        return len(rows)

    def _loop(self, task: Task, record: Callable[[Outcome], None], until: float) -> int:
        """Evaluate the task's points in one loop, and return how many are recorded: at least one."""
        assert self.objective.new_loop
        self.check_if_due()
        seconds, failure = min(self.deadline, until) - perf_counter(), None
        loop = self.objective.new_loop(task, record, self.rank, self._thread, seconds)
        try:
            self.let_the_kernel_call(loop)
        except Exception as error:
            failure = error
        finally:
            loop.record_finished()
        if failure is None:
            return loop.recorded
        record(self.outcome_after(failure, task.part(loop.recorded, loop.recorded + 1)))
        return loop.recorded + 1

    def _keep_up(self) -> None:
        """Bring the run up to date with the kernel's call. This is the first task of each poll."""
        if self._under_way:
            self._under_way.keep_up(self.records_early)

    def _pause(self) -> None:
        if under_way := self._under_way:
            under_way.pause()

    def _is_out_of_time(self) -> bool:
        return perf_counter() > self.deadline and bool(self.seconds or not self.needs_first_value)

    def _outcome(
        self, rows: BatchRows, points: Floats, key: tuple[int, ...], failure: Exception | None = None
    ) -> Outcome:
        """Evaluate points, with retries, and mark them as failed if the error is one to skip.

        `failure` is the error of a first attempt that has been made already.
        """
        attempt = 0
        while True:
            if attempt or failure is None:
                self.check_if_due()
            try:
                if failure is not None and not attempt:
                    raise failure
                return Outcome(rows, self._call(points, (*key, attempt) if attempt else key), self.rank)
            except Exception as error:
                if isinstance(error, FatalError) or is_the_machines_fault(error):  # any point would fail
                    raise
                if isinstance(error, ReturnValueError) and not key[1]:
                    self._function = self._at_first_batch  # or the next square batch would pass unchecked
                attempt += 1
                is_last, is_batch = attempt > self._retries, len(points) > 1
                if isinstance(error, self._skipped) and (is_last or is_batch):
                    outputs = error.outputs if isinstance(error, MissingOutputError) else {}
                    failed = self.objective.scoring.failed(points, _reason(error), outputs)
                    return Outcome(rows, failed, self.rank)
                if is_last:
                    if isinstance(error, EvaluationError):
                        error.add_note(_HOW_TO_SKIP)
                        self._thread.call(sleep, STOP_SIGNAL_DELAY)  # which the job's signal would cancel
                    raise
                self.objective.restart()

    def _call(self, points: Floats, key: tuple[int, ...]) -> Evaluations:
        """Evaluate points once. `key` begins with the swarm and the serial number of its batch."""
        return self._call_users_code(self._function if key[1] else self._at_first_batch, points, key)

    def _call_users_code(self, function: Callable[[Any], _Out], points: Any, key: tuple[int, ...]) -> _Out:
        start, current, stream = perf_counter(), noise.current, self._stream
        stream.key, stream.generator, self._points = key, None, points
        outer, current.stream = current.stream, stream  # this run may be inside the objective of another
        try:
            return self._thread.call(function, points)
        except Halt:
            raise
        except KeyboardInterrupt:
            self._thread.halt("interrupted")
            raise Halt from None
        except BaseException as error:
            error.add_note(self.describe_call())
            raise
        finally:
            current.stream = outer
            self.seconds += perf_counter() - start


def _run(under_way: UnderWay) -> None:
    under_way.run()


def _skipped_errors(settings: Settings) -> tuple[type[Exception], ...]:
    if settings.on_error == "skip":
        return (Exception,)
    return (ContainedError,) if settings.eval_timeout and settings.on_error is None else ()


def _reason(error: Exception) -> str:
    text = str(error) if isinstance(error, ExplainedError) else f"{type(error).__name__}: {error}"
    return text[:_LONGEST_REASON]


def _describe(points: Floats, space: Space) -> str:
    points = np.atleast_2d(points)
    first = space.point(points[0])
    text = f"x = {first.tolist() if isinstance(first, np.ndarray) and len(first) <= 100 else first}"
    return text if len(points) == 1 else f"a batch of {len(points)} points, the first being {text},"

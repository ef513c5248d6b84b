"""Calls of the kernel that make many iterations of a swarm, alone or side by side on threads."""

import math
import threading
from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.evaluation.evaluator import Evaluator
from pso_mpi.kernels.interface import CURRENT, FAILED, STOP, UNKNOWN, KernelObjective, new_status
from pso_mpi.parallel.progress_thread import Halt
from pso_mpi.problem.compiled import LEAST_SECONDS_FOR_THREADS, guarded
from pso_mpi.search.swarm.kernel_engine import KernelEngine

_LEAST_SHARE = 5e-6  # seconds of an iteration for each thread, below which the barriers eat the gain
_TEAM_EFFICIENCY = 0.85  # of threads that share a swarm's particles


class Call:
    """One call of the kernel. What it has done can be read also if an exception ends it."""

    def __init__(
        self,
        engine: KernelEngine,
        objective: KernelObjective,
        iterations: int,
        target: float,
        take_note: Callable[["Call"], None],
    ) -> None:
        self.engine = engine
        self.first = engine.state.iteration
        self.iterations = iterations
        self.status = new_status()
        self.values = np.empty(engine.state.count)
        self.threads = 1  # that share the particles
        self.deadline = math.inf
        self.log: tuple[Floats, ...] = ()  # the arrays for the points and their values, if those are logged
        self.seconds = 0.0  # in the objective
        self.expected_seconds = 0.0  # in all, on one thread
        self.has_begun = False
        self._take_note = take_note
        self._history = np.empty(iterations)
        self._objective, self._target = objective, target

    def run(self) -> None:
        if self.has_begun:
            return
        self.values.view(np.int64).fill(UNKNOWN)
        self.has_begun = True
        limits = self.status, self.deadline - perf_counter(), self.threads, *self.log
        self.seconds = self.engine.iterate(self._objective, self._target, self.values, self._history, *limits)

    def finish(self) -> None:
        """Have the swarm take note of what the call has done."""
        self._take_note(self)

    @property
    def history(self) -> Floats:
        """The best value after each iteration that has been made."""
        return self._history[: self.engine.state.iteration - self.first]

    def untold_rows(self) -> Integers | None:
        """List the particles that have their values in a batch which the kernel was stopped in, if any."""
        if not (self.has_begun and self.status[STOP]):
            return None
        return np.flatnonzero(self.values.view(np.int64) != UNKNOWN)

    def distrust_the_latest(self) -> None:
        """Forget the value of the evaluation that a halt has cancelled."""
        latest = slice(None) if self._objective.takes_batches else self.status[CURRENT]
        self.values.view(np.int64)[latest] = UNKNOWN

    def points(self) -> Floats:
        """Return the point that has failed or is being evaluated, or the batch if there is no single one."""
        points, status = self.engine.ask(), self.status
        if self._objective.takes_batches:
            return points
        if self._objective.address and status[FAILED] >= 0:
            return points[status[FAILED]]
        return points if self.threads > 1 else points[status[CURRENT]]


class Calls:
    """The calls for some swarms of a rank. Threads share either the swarms, or each one's particles."""

    def __init__(self, calls: Sequence[Call], evaluator: Evaluator) -> None:
        self._calls, self._side_by_side = calls, 1
        if evaluator.threads == 1:
            return
        teams = [_team_for(call, evaluator.threads_on_own_cores) for call in calls]
        speedup = len(calls) / math.ceil(
            len(calls) / evaluator.threads
        )  # the last swarms may leave some idle
        is_long = sum(call.expected_seconds for call in calls) >= 2 * LEAST_SECONDS_FOR_THREADS
        if is_long and len(calls) > 1 and speedup >= _TEAM_EFFICIENCY * min(teams):
            self._side_by_side = min(evaluator.threads, len(calls))
            return
        for call, team in zip(calls, teams, strict=True):
            call.threads = team

    @property
    def seconds(self) -> float:
        """The time in the objective, as a mean over the threads."""
        return sum(call.seconds for call in self._calls) / self._side_by_side

    def run(self) -> None:
        with guarded([call.status for call in self._calls]):
            self.run_built_in()

    def run_built_in(self) -> None:
        if len(self._calls) == 1:
            self._calls[0].run()
        else:
            _run_side_by_side(self._calls, self._side_by_side)

    def pause(self) -> None:
        for call in self._calls:
            call.status[STOP] = 1

    def keep_up(self, records: bool) -> None:
        self.pause()

    def points(self) -> Floats:
        failed = [call for call in self._calls if call.status[FAILED] >= 0]
        if failed or len(self._calls) == 1:
            return (failed or self._calls)[0].points()
        return np.vstack([call.engine.ask() for call in self._calls])

    def key(self) -> tuple[int, ...]:
        return ()


def make_calls(calls: Sequence[Call], evaluator: Evaluator) -> None:
    """Make the calls for a built-in or a compiled function, and have their swarms take note."""
    evaluator.check()
    together, seconds_before = Calls(calls, evaluator), evaluator.seconds
    try:
        if evaluator.objective.compiled:
            evaluator.let_the_kernel_call(together)
        else:
            together.run_built_in()
    except Halt:
        for call in calls:
            call.distrust_the_latest()
        raise
    finally:
        evaluator.seconds = seconds_before + together.seconds
        for call in calls:
            call.finish()


def _team_for(call: Call, threads: int) -> int:
    """Return how many threads are worth sharing the swarm's particles among."""
    if call.expected_seconds < LEAST_SECONDS_FOR_THREADS:
        return 1
    by_time, by_particles = call.expected_seconds / call.iterations / _LEAST_SHARE, len(call.values) / 8
    return max(int(min(threads, by_time, by_particles)), 1)


def _run_side_by_side(calls: Sequence[Call], threads: int) -> None:
    """Run each call on whichever thread is free. The kernel releases the GIL, and no thread outlives this."""
    waiting, errors = list(reversed(calls)), list[BaseException]()

    def work() -> None:
        while True:
            try:
                call = waiting.pop()
            except IndexError:
                return
            if call is calls[0] or not call.status[STOP]:
                call.run()

    def help_out() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=help_out, daemon=True) for _ in range(threads - 1)]
    try:
        for helper in helpers:
            helper.start()
        work()
    finally:
        waiting.clear()
        _join(helpers)
    if errors:
        raise errors[0]


def _join(threads: Sequence[threading.Thread]) -> None:
    """Wait for the threads even if a signal's handler raises meanwhile, since they write to the swarms."""
    try:
        for thread in threads:
            if thread.ident is not None:
                thread.join()
    except BaseException:
        _join(threads)
        raise

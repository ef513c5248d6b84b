"""The `async` strategy: as `swarm`, but each particle moves as soon as its own value is back.

An iteration here is just a count: as many evaluations as there are particles.
"""

import math
from collections.abc import Sequence
from time import perf_counter

from pso_mpi.evaluation.evaluator import Pool
from pso_mpi.evaluation.outcome import Outcome, Task
from pso_mpi.problem.box import Box
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.runtime.batch_queue import PointQueue
from pso_mpi.runtime.context import RankContext
from pso_mpi.runtime.run import Run, Solution
from pso_mpi.runtime.snapshots import UNLIMITED, Assignment
from pso_mpi.runtime.stopping import NO_TARGET
from pso_mpi.runtime.swarm_runner import SwarmRunner
from pso_mpi.strategies import swarm
from pso_mpi.strategies.strategy import Strategy

_SLOW_METHOD = 0.03  # its share of rank 0's time


def solve(run: Run) -> Solution:
    return swarm.solve(run, AsyncSwarmRunner)


class AsyncSwarmRunner(SwarmRunner):
    """Runs a swarm whose particles move one at a time, as their values come back.

    It evaluates a whole batch only once, to choose its particles from a surplus of start points.
    """

    def __init__(self, assignment: Assignment, context: RankContext, box: Box, pool: Pool | None) -> None:
        super().__init__(assignment, context, box, pool)
        last = context.settings.limits.last_iteration
        self.surplus = self.engine.surplus(len(assignment.x0))
        by_iterations = UNLIMITED if last is None else assignment.particles * (last + 1) + self.surplus
        self.budget = min(self.assignment.budget, by_iterations)
        self._limit_engine(self.budget, None)
        self.history.give_up_on_repeats()
        self._queue: ParticleQueue | None = None

    def advance(self, last: int, target: float) -> None:
        state, answer = self.engine.state, self.answer
        if self.surplus and not state.iteration:
            super().advance(0, target)
        if self.is_finished:
            return
        if self._queue is None:
            self._queue = ParticleQueue(self, self._context, has_workers=self._pool is not None)
        self._queue.target = target
        (self._pool or self._context.evaluator).work(
            self._queue, lambda: state.iteration > last or self.is_finished or answer.level <= target
        )

    def settle(self) -> None:
        if queue := self._queue:
            queue.close()
            with self._context.until_halted:
                (self._pool or self._context.evaluator).work(queue, lambda: not queue.expects_values)

    @property
    def nit(self) -> int:
        return max(self._batches.told - self.surplus - 1, 0) // self.assignment.particles

    @property
    def is_exhausted(self) -> bool:
        return super().is_exhausted and not (self._queue and self._queue.expects_values)

    @property
    def iterations_per_turn(self) -> int:
        return 1


class ParticleQueue(PointQueue):
    """Tells the engine each value as it comes, and queues that particle again at its new point."""

    in_batches = False

    def __init__(self, runner: AsyncSwarmRunner, context: RankContext, has_workers: bool) -> None:
        super().__init__(runner.assignment, context, runner.engine, runner.history)
        self.target = NO_TARGET
        self._answer = runner.answer
        self._particles, self._surplus, self._budget = (
            runner.assignment.particles,
            runner.surplus,
            runner.budget,
        )
        self._evaluator = context.evaluator
        self._has_workers = has_workers
        # The evaluations that the engine has been told, that were handed out, and that were ever pending.
        self._told = self._taken = self._scheduled = runner.nfev
        self._waiting: dict[bytes, list[int]] = {}  # for each point under way, other rows that have it too
        self._keys: dict[int, bytes] = {}  # of those points, by their rows
        self._began_at, self._seconds_in_method = perf_counter(), 0.0
        self._count_iterations()
        self._schedule(self._engine.rows_in_order().tolist())

    @property
    def expects_values(self) -> bool:
        return self._scheduled > self._told

    @property
    def points_to_come(self) -> float:
        return len(self.pending) + self._budget - self._scheduled

    @property
    def points_at_once(self) -> int:
        """How many points may be evaluated before the first is recorded.

        A pending point has been chosen already, so its value can wait until the iteration ends.
        """
        objective = self._evaluator.objective
        return self._points_to_tell_at_once if objective.new_loop or objective.in_kernel else 1

    def close(self) -> None:
        """Drop the pending points, and schedule no more."""
        self._scheduled -= len(self.pending)
        self.pending.clear()
        self._budget = 0

    def take(self, count: int) -> Task:
        rows, points = self._take(count)
        first, self._taken = self._taken + 1, self._taken + len(rows)
        return Task(self.index, first, rows, points, serial_step=1)  # for `evaluation_rng`

    def record(self, outcome: Outcome) -> None:
        self._add_to_history(outcome)
        (rows, batch, _), first, began_at = outcome, 0, perf_counter()
        while first < len(rows):
            end = min(first + self._points_to_tell_at_once, len(rows))
            self._move(rows[first:end], batch if end - first == len(rows) else batch.take(slice(first, end)))
            first = end
        self._seconds_in_method += perf_counter() - began_at
        # Spare points save the ranks a wait for the method, but are chosen with fewer results in hand.
        is_slow = self._has_workers and self._seconds_in_method > _SLOW_METHOD * (began_at - self._began_at)
        if is_slow and not self._answer.level <= self.target:
            self._schedule(self._engine.add_spare_rows())

    @property
    def _points_to_tell_at_once(self) -> int:
        """How many values to tell the engine at once.

        That is the rest of the iteration, unless each single value may change what is to be evaluated.
        """
        if self._history.looks_up or not math.isnan(self.target):
            return 1
        return self._particles - (self._told - self._surplus) % self._particles

    def _move(self, rows: Sequence[int], batch: Evaluations) -> None:
        """Tell the engine these particles' values, which moves them, and queue them again."""
        history, free_rows = self._history, list(rows)
        if history.looks_up:
            history.count_hits(hits=0, evaluations=1)
        if history.caches:
            free_rows += self._waiting.pop(self._keys.pop(rows[0]))
        self._tell(rows, batch, serial=self._told + 1 + history.hits)
        self._told += len(rows)
        self._count_iterations()
        if self._answer.level <= self.target:
            self._scheduled -= len(self.pending)
            self.pending.clear()
        else:
            self._schedule(free_rows)

    def _tell(self, rows: Sequence[int], batch: Evaluations, serial: int) -> None:
        if batch.residual_count is not None:
            self._answer.forget_shorter_fits(batch)
        self._engine.tell(batch, rows, serial)
        self._answer.update(self._engine.state.iteration, batch)

    def _count_iterations(self) -> None:
        self._engine.state.iteration = (self._told - self._surplus) // self._particles

    def _schedule(self, rows: Sequence[int]) -> None:
        if not self._history.looks_up:
            affordable = rows[: max(self._budget - self._scheduled, 0)]
            self._scheduled += len(affordable)
            self.pending.extend(affordable)
            return
        for row in rows:
            if self._scheduled < self._budget and self._has_new_point(row):
                self._scheduled += 1
                self.pending.append(row)

    def _has_new_point(self, row: int) -> bool:
        """Move the particle on through known points, and return whether it has reached one to evaluate.

        If that point is under way for another particle, this one waits for its value.
        """
        history = self._history
        while True:
            x = self._engine.ask()[row, None]
            keys = history.keys(x)
            if not history.knows(keys[0]):
                break
            if history.is_exhausted:
                return False
            if self._evaluator.must_halt:  # the pool will notice that before it evaluates
                return True
            history.count_hits(hits=1, evaluations=0)
            known = history.lookup(x, keys, self._answer.best)[1]
            assert known is not None
            self._tell([row], known, serial=self._told + history.hits)
        if keys[0] in self._waiting:
            self._waiting[keys[0]].append(row)
            return False
        if history.caches:
            self._waiting[keys[0]], self._keys[row] = [], keys[0]
        return True


STRATEGY = Strategy(
    "as swarm, with no barrier: a particle moves as soon as its value is back", solve, synchronous=False
)

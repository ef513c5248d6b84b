"""The `async` strategy: as `swarm`, but each particle moves as soon as its own value is back.

An iteration here is just a count: as many evaluations as there are particles.
"""

import math
from collections import deque
from collections.abc import Sequence
from time import perf_counter

from pso_mpi.evaluation.evaluator import Pool
from pso_mpi.evaluation.outcome import Outcome, Task
from pso_mpi.problem.box import Box
from pso_mpi.problem.details import Details
from pso_mpi.runtime.cache import Key, SwarmCache
from pso_mpi.runtime.run import Run, Solution
from pso_mpi.runtime.snapshots import UNLIMITED, Assignment
from pso_mpi.runtime.stopping import NO_TARGET
from pso_mpi.runtime.swarm_runner import RankContext, SwarmRunner
from pso_mpi.strategies import swarm
from pso_mpi.strategies.strategy import Strategy

_SLOW_METHOD = 0.03  # its share of rank 0's time


def solve(run: Run) -> Solution:
    return swarm.solve(run, AsyncSwarmRunner)


class AsyncSwarmRunner(SwarmRunner):
    """It stays `in_batches` only while it chooses its particles from a surplus of start points."""

    def __init__(self, assignment: Assignment, context: RankContext, box: Box, pool: Pool | None) -> None:
        super().__init__(assignment, context, box, pool)
        last = context.settings.limits.last_iteration
        self._surplus = self.engine.surplus(len(assignment.x0))
        by_iterations = UNLIMITED if last is None else assignment.particles * (last + 1) + self._surplus
        self._budget = min(assignment.budget, by_iterations)
        self._scheduled = 0  # evaluations that are made, under way or pending
        self._tasks = 0
        self._target = NO_TARGET
        self._waiting: dict[Key, list[int]] = {}  # for each point under way, other rows that have it too
        self._limit_engine(self._budget, None, context.settings.limits.patience)
        if self._cache:
            self._cache.give_up_on_repeats(assignment.particles)
        objective = context.evaluator.objective
        self._has_points_alike_in_any_batch = objective.has_a_loop or bool(objective.in_kernel)
        self._has_workers = pool is not None
        self._began_at, self._seconds_in_method = perf_counter(), 0.0

    @property
    def nit(self) -> int:
        return max(self._told - self._surplus - 1, 0) // self.assignment.particles

    @property
    def is_exhausted(self) -> bool:
        return super().is_exhausted and not self._waiting

    @property
    def points_to_come(self) -> float:
        return len(self.pending) + (0 if self.in_batches else self._budget - self._scheduled)

    @property
    def points_at_once(self) -> int:
        """A pending point has been chosen already, so its value can wait until the iteration ends."""
        if self.in_batches:
            return len(self.pending)
        if self._cache or not math.isnan(self._target) or not self._has_points_alike_in_any_batch:
            return 1
        return self.assignment.particles - (self._told - self._surplus) % self.assignment.particles

    @property
    def iterations_per_turn(self) -> int:
        return 1

    def advance(self, last: int, target: float) -> None:
        state, self._target = self.engine.state, target
        if self._surplus and not state.iteration:
            super().advance(0, target)
        if self.is_finished:
            return
        if self.in_batches:
            self._queue_all_particles()
        self._pool.work(
            self, lambda: state.iteration > last or self.is_finished or state.best_value <= target
        )

    def take(self, count: int) -> Task:
        task = super().take(count)
        if self.in_batches:
            return task
        first, self._tasks = self._tasks + 1, self._tasks + len(task.rows)
        return Task(task.swarm, first, task.rows, task.points, serial_step=1)  # for `evaluation_rng`

    def record(self, outcome: Outcome) -> None:
        if self.in_batches:
            super().record(outcome)
            return
        self._report(outcome)
        began_at = perf_counter()
        for particle, score, value, details in outcome.of_each_point():
            self._move(particle, score, value, details)
        self._seconds_in_method += perf_counter() - began_at
        # Spare points save the ranks a wait for the method, but are chosen with fewer results in hand.
        is_slow = self._has_workers and self._seconds_in_method > _SLOW_METHOD * (began_at - self._began_at)
        if is_slow and not self.engine.state.best_value <= self._target:
            self._schedule(self.engine.add_spare_rows())

    def _move(self, particle: int, score: float, value: float, details: Details | None) -> None:
        """Take one particle's value, move it, and queue it again."""
        rows = [particle]
        self._told += 1
        if self._cache:
            self._cache.count(hits=0, evaluations=1)
            rows += self._waiting.pop(self._cache.key(self.engine.ask()[particle]))
        self._tell(particle, score, value, details)
        self._count_iterations()
        if self.engine.state.best_value <= self._target:
            self.pending.clear()
        else:
            self._schedule(rows)

    def _tell(self, particle: int, score: float, value: float, details: Details | None) -> None:
        state = self.engine.state
        best_before, serial = state.best_value, self._told + (self._cache.hits if self._cache else 0)
        self.engine.tell_one(particle, score, value, details, serial)
        if state.best_value != best_before:
            self._note_improvement(state.iteration, value, details and details.for_the_result())

    def _count_iterations(self) -> None:
        self.engine.state.iteration = (self._told - self._surplus) // self.assignment.particles

    def _queue_all_particles(self) -> None:
        self.in_batches, self.pending = False, deque()
        self._tasks = self._scheduled = self._told
        self._count_iterations()
        self._schedule(self.engine.rows_in_order().tolist())

    def _schedule(self, rows: Sequence[int]) -> None:
        for row in rows:
            if self._scheduled < self._budget and (not self._cache or self._has_new_point(self._cache, row)):
                self._scheduled += 1
                self.pending.append(row)

    def _has_new_point(self, cache: SwarmCache, row: int) -> bool:
        """Move the particle on through known points. If the next is under way, it waits for that value."""
        while known := cache.get(key := cache.key(self.engine.ask()[row])):
            if cache.is_exhausted:
                return False
            if self._context.evaluator.must_halt:  # the pool will notice that before it evaluates
                return True
            cache.count(hits=1, evaluations=0)
            self._tell(row, float(known.scores), float(known.values), known.details)
        if key in self._waiting:
            self._waiting[key].append(row)
            return False
        self._waiting[key] = []
        return True


STRATEGY = Strategy(
    "as swarm, with no barrier: a particle moves as soon as its value is back", solve, synchronous=False
)

"""A swarm with no barrier: each particle moves as soon as its own value is back.

An iteration here is just a count: as many evaluations as there are particles.
"""

from collections import deque
from typing import Any

import numpy as np

from pso_mpi.settings import Settings
from pso_mpi.strategies.evaluator import Evaluator, Rows, Task
from pso_mpi.strategies.flight import Flight, Snapshot
from pso_mpi.strategies.plan import UNLIMITED, Share
from pso_mpi.strategies.stopping import NO_GOAL
from pso_mpi.strategies.witness import Witness


class AsyncFlight(Flight):
    def __init__(self, share: Share, settings: Settings, witness: Witness, saved: Snapshot | None) -> None:
        super().__init__(share, settings, witness, saved)
        self._surplus = max(len(share.x0) - share.particles, 0)
        last = settings.limits.last_iteration
        self._cap = min(
            share.budget, UNLIMITED if last is None else share.particles * (last + 1) + self._surplus
        )
        self._promised = 0  # evaluations made, under way or in the queue
        self._taken = 0
        self._goal = NO_GOAL
        self.in_batches = True  # until the loop without a barrier begins

    @property
    def nit(self) -> int:
        return max(self.position.told - self._surplus - 1, 0) // self.share.particles

    def advance(self, evaluator: Evaluator, last: int, goal: float) -> None:
        state, self._goal = self.state, goal
        if self._surplus and not state.iteration:  # the best start points are chosen from all of them
            super().advance(evaluator, 0, goal)
        if self.spent:
            return
        if self.in_batches:
            self._begin()
        evaluator.work(self, lambda: state.iteration > last or self.spent or state.best_value <= goal)

    def stride(self, evaluator: Evaluator) -> int:
        return 1

    def take(self, count: int) -> Task:
        task = super().take(count)
        self._taken += 1
        return task if self.in_batches else task._replace(serial=self._taken)  # for `evaluation_rng`

    def enter(self, rows: Rows, values: Any, failure: str, rank: int) -> None:
        if self.in_batches:
            return super().enter(rows, values, failure, rank)
        position, state = self.position, self.state
        for row, measured in [(rows, values)] if isinstance(rows, int) else zip(rows, values, strict=True):
            score, value = self._split(measured, failure)
            position.told += 1
            self._bear_witness(row, score, value, failure, rank)
            before = state.best_value
            self.engine.tell_one(state, row, float(score), position.told)
            if state.best_value < before:
                self._note_improvement(state.iteration, float(value))
            state.iteration = (position.told - self._surplus) // self.share.particles
            if state.best_value <= self._goal:
                self.queue.clear()
            elif self._promised < self._cap:
                self._promised += 1
                self.queue.append(row)

    def _begin(self) -> None:
        self.in_batches = False
        self._points = self.engine.ask(self.state)
        told = self._taken = self.position.told
        # After a resume, particles that have no value yet go first.
        order = np.argsort(self.state.personal_value < np.inf, kind="stable")
        self.queue = deque(order[: max(self._cap - told, 0)].tolist())
        self._promised = told + len(self.queue)

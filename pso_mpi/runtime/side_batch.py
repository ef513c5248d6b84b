"""A batch that a swarm has evaluated beside its search, which never hears of it."""

from collections import deque

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.evaluation.outcome import Outcome, Task
from pso_mpi.runtime.history import History
from pso_mpi.runtime.snapshots import UntoldBatch


class SideBatch:
    """The queue of such points. Those that the history knows, with their residuals, are not evaluated."""

    in_batches = True

    def __init__(self, points: Floats, swarm: int, history: History, iteration: int) -> None:
        self.results = UntoldBatch.unknown(points, 1)
        self._swarm, self._history, self._iteration = swarm, history, iteration
        self._serial = history.nfev + history.aside
        if history.looks_up:
            is_known, known = history.lookup(points, history.keys(points), None)
            if known is not None:
                self.results.put(np.flatnonzero(is_known), known)
        self.pending = deque(self.results.unknown_rows.tolist())

    @property
    def points_at_once(self) -> int:
        return len(self.pending)

    @property
    def points_to_come(self) -> float:
        return len(self.pending)

    def is_done(self) -> bool:
        return self.results.count == len(self.results.evaluations)

    def take(self, count: int) -> Task:
        rows = [self.pending.popleft() for _ in range(min(count, len(self.pending)))]
        return Task(self._swarm, self._serial, rows, self.results.evaluations.x[rows])

    def record(self, outcome: Outcome) -> None:
        self._history.add(outcome.evaluations, self._iteration, outcome.rank, is_aside=True)
        self.results.put(np.array(outcome.rows), outcome.evaluations)

"""Collects a rank's evaluations, and passes them to the evaluation log on rank 0 in large pieces."""

from contextlib import AbstractContextManager

import numpy as np

from pso_mpi.parallel.communicator import Communicator, Tag
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.problem.scoring import without_large_residuals
from pso_mpi.settings import Settings
from pso_mpi.storage.log import ITERATION, NUMBER, EvaluationLog, LogRows

_ROWS = Tag[LogRows]("log rows")
_CAPACITY = 2**19  # bytes


class LogBuffer:
    def __init__(self, comm: Communicator, settings: Settings, log: EvaluationLog | None) -> None:
        """Set up the buffer. Only rank 0 has the `log`."""
        self.is_open = not (log and log.is_full)
        self._comm = comm
        self._goals = settings.goals
        self._keeps_all_outputs = settings.log_requested
        self._log = log
        self._batches: list[Evaluations] = []
        self._origins: list[tuple[int, ...]] = []
        self._size = 0
        self._room = settings.log_limit

    def receiving(self) -> AbstractContextManager[None]:
        return self._comm.receiving(_ROWS, lambda _, rows: self._store(rows))

    def add(self, batch: Evaluations, origin: tuple[int, int, int, int]) -> None:
        """Add a batch. `origin` is that of its first row, as `LogRows` has it."""
        batch = without_large_residuals(batch, self._goals, self._keeps_all_outputs)
        self._keep(batch.with_points(batch.x.copy()), origin, len(batch))  # a copy, since the swarm moves on

    def add_iterations(self, batch: Evaluations, origin: tuple[int, int, int, int], particles: int) -> None:
        """Add several iterations of so many particles. Their arrays must stay as they are."""
        self._keep(batch, origin, particles)

    def flush(self) -> None:
        if not self._batches:
            return
        sizes = np.array([len(batch) for batch in self._batches])
        repeated = np.repeat(self._origins, sizes, axis=0)
        origins, rows_of_an_iteration = repeated[:, :-1], repeated[:, -1]
        places = np.arange(len(origins)) - np.repeat(sizes.cumsum() - sizes, sizes)
        origins[:, NUMBER] += places
        origins[:, ITERATION] += places // rows_of_an_iteration
        rows = LogRows(concatenate(self._batches), origins.copy())
        self._room -= self._size
        self._batches, self._origins, self._size = [], [], 0
        self._store(rows)
        self.is_open = self._room > 0 and not (self._log and self._log.is_full)

    def _keep(self, batch: Evaluations, origin: tuple[int, int, int, int], rows_of_an_iteration: int) -> None:
        self._batches.append(batch)
        self._origins.append((*origin, rows_of_an_iteration))
        self._size += batch.nbytes
        if self._size > _CAPACITY:
            self.flush()

    def _store(self, rows: LogRows) -> None:
        if self._log:
            self._log.append(rows)
        else:
            self._comm.send(0, _ROWS, rows)

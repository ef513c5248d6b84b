"""What rank 0 hears of single evaluations: the log, and a start in which every one fails."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.parallel.team import Team
from pso_mpi.settings import Settings
from pso_mpi.storage.evaluations import EvaluationLog

_FAILURES_IN_ALL, _FAILURES_IN_EACH = 40, 4  # of its first evaluations, before a run is given up
_BUFFERED = 2**16  # numbers


class Witness:
    def __init__(self, team: Team, settings: Settings, log: EvaluationLog | None) -> None:
        self.logs = settings.log_evaluations
        self._team = team
        self._settings = settings
        self._log = log
        self._enough = max(math.ceil(_FAILURES_IN_ALL / settings.subdomains), _FAILURES_IN_EACH)
        self._hopeless: set[int] = set()
        self._buffer: list[Floats] = []
        self._buffered = 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        with ExitStack() as topics:
            topics.enter_context(self._team.listening("hopeless", self._on_hopeless))
            if log := self._log:
                topics.enter_context(self._team.listening("log", lambda _, rows: log.append(rows)))
            yield

    def failure(self, swarm: int, failures: int, evaluations: int) -> None:
        # One subdomain may lie wholly where the model fails, so it takes all of them to give up.
        if failures == evaluations == self._enough:
            if self._team.rank:
                self._team.send(0, "hopeless", swarm)
            else:
                self._on_hopeless(0, swarm)

    def log(self, rows: Floats) -> None:
        self._buffer.append(rows)
        self._buffered += rows.size
        if self._buffered > _BUFFERED:
            self.flush()

    def flush(self) -> None:
        if self._buffer:
            rows, self._buffer, self._buffered = np.concatenate(self._buffer), [], 0
            if self._log:
                self._log.append(rows)
            else:
                self._team.send(0, "log", rows)

    def _on_hopeless(self, _: int, swarm: int) -> None:
        self._hopeless.add(swarm)
        if len(self._hopeless) == self._settings.subdomains:
            self._team.halt_all("failures")

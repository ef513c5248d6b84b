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


class Probation:
    """Watches a swarm's first evaluations. They count as handed out, since failures tend to return sooner."""

    def __init__(self, enough: int, evaluations: int, failures: int) -> None:
        # A resumed swarm that has never had a value is on probation again.
        self.places = enough - evaluations % enough if failures == evaluations else 0
        self.watched: set[int] = set()

    def admit(self, rows: list[int]) -> None:
        admitted = [row for row in rows if row not in self.watched][: self.places]
        self.watched.update(admitted)
        self.places -= len(admitted)

    def is_failed_by(self, rows: int | list[int], failure: str) -> bool:
        """Whether with this outcome all of them have failed."""
        if self.watched.isdisjoint([rows] if isinstance(rows, int) else rows):
            return False
        if not failure:
            self.places, self.watched = 0, set()
            return False
        self.watched -= {rows}
        return not self.watched and not self.places


class Witness:
    def __init__(self, team: Team, settings: Settings, log: EvaluationLog | None) -> None:
        self.logs = settings.log_evaluations
        self._team = team
        self._settings = settings
        self._log = log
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

    def probation(self, evaluations: int, failures: int) -> Probation:
        enough = max(math.ceil(_FAILURES_IN_ALL / self._settings.subdomains), _FAILURES_IN_EACH)
        return Probation(enough, evaluations, failures)

    def hopeless(self, swarm: int) -> None:
        # One subdomain may lie wholly where the model fails, so it takes all of them to give up.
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

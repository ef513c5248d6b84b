"""Gives up a run in which all of the first evaluations fail: its objective is broken, not its points."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager

from pso_mpi.evaluation.outcome import BatchRows, Outcome
from pso_mpi.parallel.communicator import Communicator, Tag

_FAILURES_IN_ALL, _FAILURES_IN_EACH = 40, 4
_ALL_FAILED = Tag[int]("all failed")  # with the swarm's index


class FirstEvaluations:
    """Reports when all of the first points that one swarm hands out have failed.

    It does not watch the first to come back, since failures are too common among those.
    """

    def __init__(self, count: int, on_all_failed: Callable[[], None]) -> None:
        self._on_all_failed = on_all_failed
        self.remaining = count  # to be handed out
        self.undecided: set[int] = set()  # the rows of those under way

    def add(self, rows: BatchRows) -> None:
        added = [row for row in rows if row not in self.undecided][: self.remaining]
        self.undecided.update(added)
        self.remaining -= len(added)

    def note(self, outcome: Outcome) -> None:
        if self.undecided.isdisjoint(outcome.rows):
            return
        if not outcome.evaluations.has_failed.all():
            self.remaining, self.undecided = 0, set()
            return
        self.undecided.difference_update(outcome.rows)
        if not self.undecided and not self.remaining:
            self._on_all_failed()


class EarlyFailureCheck:
    """Halts the run once every swarm has reported that its first evaluations all failed.

    One swarm is not enough, since its subdomain may lie wholly where the model fails.
    """

    def __init__(self, comm: Communicator, swarms: int, gives_up: bool) -> None:
        self._comm = comm
        self._swarms = swarms
        self._gives_up = gives_up
        self._reported: set[int] = set()

    def receiving(self) -> AbstractContextManager[None]:
        return self._comm.receiving(_ALL_FAILED, self._on_report)

    def watch(self, swarm: int, nfev: int, failures: int) -> FirstEvaluations:
        """Watch a swarm's first evaluations. A resumed swarm is watched only if all so far have failed."""
        count = max(math.ceil(_FAILURES_IN_ALL / self._swarms), _FAILURES_IN_EACH)
        is_watched = self._gives_up and failures == nfev
        return FirstEvaluations(count - nfev % count if is_watched else 0, lambda: self._report(swarm))

    def _report(self, swarm: int) -> None:
        if self._comm.rank == 0:
            self._on_report(0, swarm)
        else:
            self._comm.send(0, _ALL_FAILED, swarm)

    def _on_report(self, sender: int, swarm: int) -> None:
        self._reported.add(swarm)
        if len(self._reported) == self._swarms:
            self._comm.halt_all("failures")

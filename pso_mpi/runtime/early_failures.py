"""Gives up a run in which all of the first evaluations fail: its objective is broken, not its points."""

import math
from contextlib import AbstractContextManager

from pso_mpi.evaluation.outcome import Outcome, Several
from pso_mpi.parallel.communicator import Communicator, Tag

_FAILURES_IN_ALL, _FAILURES_IN_EACH = 40, 4
_ALL_FAILED = Tag[int]("all failed")  # with the swarm's index


class FirstEvaluations:
    """One swarm's. They are the first that are handed out, since failures tend to come back sooner."""

    def __init__(self, count: int) -> None:
        self.remaining = count  # to be handed out
        self.undecided: set[int] = set()  # the rows of those under way

    def add(self, rows: Several) -> None:
        added = [row for row in rows if row not in self.undecided][: self.remaining]
        self.undecided.update(added)
        self.remaining -= len(added)

    def all_failed_with(self, outcome: Outcome) -> bool:
        rows = set(outcome.row_list)
        if self.undecided.isdisjoint(rows):
            return False
        if not outcome.failure:
            self.remaining, self.undecided = 0, set()
            return False
        self.undecided -= rows
        return not self.undecided and not self.remaining


class EarlyFailureCheck:
    """One subdomain may lie wholly where the model fails, so rank 0 halts the run only when all report."""

    def __init__(self, comm: Communicator, swarms: int) -> None:
        self._comm = comm
        self._swarms = swarms
        self._reported: set[int] = set()

    def receiving(self) -> AbstractContextManager[None]:
        return self._comm.receiving(_ALL_FAILED, self._on_report)

    def watch(self, nfev: int, failures: int) -> FirstEvaluations:
        """For a swarm that has come so far. A resumed one that has never had a value is watched again."""
        count = max(math.ceil(_FAILURES_IN_ALL / self._swarms), _FAILURES_IN_EACH)
        return FirstEvaluations(count - nfev % count if failures == nfev else 0)

    def report(self, swarm: int) -> None:
        if self._comm.rank == 0:
            self._on_report(0, swarm)
        else:
            self._comm.send(0, _ALL_FAILED, swarm)

    def _on_report(self, sender: int, swarm: int) -> None:
        self._reported.add(swarm)
        if len(self._reported) == self._swarms:
            self._comm.halt_all("failures")

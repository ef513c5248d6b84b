"""Checkpoint rounds, which collect the swarms on rank 0 while the run goes on.

In a round, rank 0 asks every rank that has swarms for their snapshots. A rank answers at its next poll, which
the progress thread makes even in the middle of an evaluation, and no rank waits for another. When all have
answered, or rank 0 has waited long enough, it saves the latest snapshot that it has of each swarm.

Those snapshots may be from different iterations. That does no harm, since swarms are independent between two
exchanges of points, and the main loop lets resumed swarms catch up. But a set from both sides of an exchange
would not fit together, so such a set is dropped, and an exchange first waits for the round in progress.

When a run is halted, the ranks normally gather their swarms for a final save. One that is in compiled code
cannot come. So shortly after a halt rank 0 makes an emergency round, and saves whatever it gets.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from pso_mpi.parallel.communicator import Communicator, Tag
from pso_mpi.runtime.snapshots import RankReport, Seconds, Snapshot

_REQUEST = Tag[int]("snapshot request")  # with the number of the round
_REPLY = Tag[tuple[int, RankReport]]("snapshot reply")

_FIRST_AFTER = 1.0  # seconds, so that there soon is a file to show and to resume
_LEAST_TIMEOUT = 2.0
# Open MPI kills the ranks 0.25 s after its SIGTERM.
_EMERGENCY_AFTER = {"interrupted": 0.06, "error": 1.0}
_EMERGENCY_TIMEOUT, _LAST_TIMEOUT = 0.06, 0.5


class Checkpointer:
    def __init__(
        self, comm: Communicator, every: float, report: Callable[[], RankReport], save: Callable[[], None]
    ) -> None:
        """Set up the rounds.

        `report` gives this rank's swarms. `save` is called on rank 0 when a round has a consistent set.
        """
        self.snapshots: list[Snapshot] = []  # on rank 0, the latest of each swarm
        self.seconds: dict[int, Seconds] = {}  # likewise of each rank
        self.draws_for_batches = False  # on any rank
        self._comm = comm
        self._every = every
        self._report = report
        self._save = save
        self._next_round_at = math.inf
        self._round = 0
        self._awaited: set[int] | None = None  # None between rounds
        self._timeout_at = math.inf
        self._emergency_begun = False

    @contextmanager
    def receiving(self) -> Iterator[None]:
        with self._comm.receiving(_REQUEST, self._on_request), self._comm.receiving(_REPLY, self._on_reply):
            yield

    @contextmanager
    def making_rounds(self) -> Iterator[None]:
        self._next_round_at = perf_counter() + min(self._every, _FIRST_AFTER)
        with self._comm.progress_thread.polling(self._poll):
            yield

    @property
    def is_consistent(self) -> bool:
        """Whether all snapshots are from the same side of each exchange."""
        return len({each.checkpoint.exchanged_at if each.checkpoint else 0 for each in self.snapshots}) == 1

    def request_a_round(self) -> None:
        self._next_round_at = -math.inf

    def finish_round(self) -> None:
        self._comm.wait_until(lambda: self._awaited is None)

    def make_last_round(self) -> None:
        """Make a checkpoint round at once and wait for it, since the job is about to be aborted."""
        self._emergency_begun = True
        self._begin_round(perf_counter() + self._comm.allowing_for_size(_LAST_TIMEOUT))
        self._comm.wait_until(lambda: not self._awaited or perf_counter() > self._timeout_at)
        if self._awaited is not None:
            self._end_round()

    def take(self, rank: int, report: RankReport) -> None:
        self.seconds[rank] = report.seconds
        self.draws_for_batches |= report.draws_for_batches
        for snapshot in report.snapshots:
            self.snapshots[snapshot.index] = snapshot

    def _poll(self) -> bool:
        now, thread = perf_counter(), self._comm.progress_thread
        emergency_at = thread.halted_at + _EMERGENCY_AFTER.get(thread.halted or "", math.inf)
        if now > emergency_at and not self._emergency_begun:
            self._emergency_begun = True
            self._begin_round(now + _EMERGENCY_TIMEOUT)
        elif now > self._next_round_at and self._awaited is None and not thread.halted:
            self._begin_round(now + max(self._every, _LEAST_TIMEOUT))
        if self._awaited is not None and (not self._awaited or now > self._timeout_at):
            self._end_round()
        return emergency_at < math.inf and not self._emergency_begun

    def _begin_round(self, timeout_at: float) -> None:
        with_swarms = self._comm.leaders[1 : len(self.snapshots)]
        self._round += 1
        self._awaited, self._timeout_at = set(with_swarms), timeout_at
        for rank in with_swarms:
            self._comm.send(rank, _REQUEST, self._round)

    def _end_round(self) -> None:
        began = perf_counter()
        self._awaited = None
        self.take(0, self._report())
        if self.is_consistent:
            self._save()
            # However short the interval, saving takes no more than half of the time.
            self._next_round_at = perf_counter() + max(self._every, perf_counter() - began)

    def _on_request(self, sender: int, round_number: int) -> None:
        self._comm.send(0, _REPLY, (round_number, self._report()))

    def _on_reply(self, sender: int, reply: tuple[int, RankReport]) -> None:
        round_number, report = reply
        self.take(sender, report)
        if round_number == self._round and self._awaited:
            self._awaited.discard(sender)

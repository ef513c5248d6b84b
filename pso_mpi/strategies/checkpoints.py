"""Saves a run while it goes on. Rank 0 asks for snapshots, and no rank waits for another to answer."""

import copy
import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from pso_mpi.parallel.team import Team
from pso_mpi.records import from_tree, to_tree
from pso_mpi.result import Result
from pso_mpi.storage.destination import Destination
from pso_mpi.storage.evaluations import EvaluationLog
from pso_mpi.strategies.flight import Position, Snapshot

NOT_SAVED = "The result could not be saved"

_FIRST_AFTER = 1.0  # so that there soon is a file to show and to resume
# When a run is halted, ranks that come promptly save together. One stuck in compiled code must not stop
# that: after these many seconds rank 0 saves what it can get. Open MPI kills 0.25 s after its SIGTERM.
_RESCUE_AFTER = {"interrupted": 0.06, "failure": 1.0}
_PATIENCE_IN_A_RESCUE, _LEAST_PATIENCE = 0.06, 2.0


@dataclass(frozen=True)
class Report:
    """One rank's swarms, and its seconds: in all, in the objective, and waiting."""

    snapshots: list[Snapshot]
    clocks: tuple[float, float, float]


class Archive:
    """Rank 0's file. A failed write is reported, not raised: the run and its answer are worth more."""

    def __init__(self, destination: Destination, log: EvaluationLog | None) -> None:
        from pso_mpi.storage import run_file  # now, since an emergency leaves no time to import h5py

        self.name = destination.name
        self.complaint: str | None = None  # about the latest write
        self._write_run = run_file.write_run
        self._destination = destination
        self._log = log
        self._committing: threading.Thread | None = None

    def write(self, result: Result, snapshots: list[Snapshot]) -> None:
        """Write the draft. Syncing and renaming it take longer, and go on in the background."""
        self.wait()
        positions = [to_tree(snapshot.position) for snapshot in snapshots]
        if self._attempt(lambda: self._write_run(self._destination.draft, result, positions, self._log)):
            self._committing = threading.Thread(target=self._attempt, args=(self._destination.commit, True))
            self._committing.start()

    def wait(self) -> None:
        if self._committing:
            self._committing.join()

    def _attempt(self, step: Callable[[], None], last_step: bool = False) -> bool:
        try:
            step()
        except Exception as error:
            self._destination.discard()
            complaint = f"{NOT_SAVED} to {self.name}: {getattr(error, 'strerror', None) or error}."
            if complaint != self.complaint:
                print(f"pso-mpi: {complaint}", file=sys.stderr, flush=True)
            self.complaint = complaint
            return False
        if last_step:
            self.complaint = None
        return True


def snapshots_from(result: Result, positions: list[Any]) -> list[Snapshot]:
    return [
        Snapshot(
            index,
            from_tree(Position, position) if position else None,
            report,
            [failure for failure in result.failed if failure.subdomain == index],
        )
        for index, (report, position) in enumerate(zip(result.subdomains, positions, strict=True))
    ]


class Keeper:
    """Collects the snapshots on rank 0, and passes each sound set to `store`."""

    def __init__(
        self,
        team: Team,
        report: Callable[[], Report],
        store: Callable[[list[Snapshot], dict[int, Report]], None],
        latest: list[Snapshot],
        every: float,
    ) -> None:
        self.latest = latest  # of each swarm; only rank 0 has them
        self._team = team
        self._report = report
        self._store = store
        self._every = every
        self._holders = range(1, min(team.size, len(latest)))
        self._reports: dict[int, Report] = {}
        self._due = perf_counter() + min(every, _FIRST_AFTER)
        self._round = 0
        self._awaited: set[int] | None = None  # None between rounds
        self._give_up = math.inf
        self._rescued = False

    @contextmanager
    def answering(self) -> Iterator[None]:
        with (
            self._team.listening("snapshot?", self._on_request),
            self._team.listening("snapshot", self._on_reply),
        ):
            yield

    @contextmanager
    def saving_now_and_then(self) -> Iterator[None]:
        with self._team.sidecar.duty(self._tick):
            yield
        self._awaited = None

    def settle(self) -> None:
        """Wait for the round in progress. Swarms from both sides of a migration would not fit together."""
        self._team.wait_until(lambda: self._awaited is None)

    def collect(self) -> tuple[list[Snapshot], dict[int, Report]]:
        """On rank 0, when all ranks have stopped flying and wait in a meeting."""
        self._ask(math.inf)
        self._team.wait_until(lambda: not self._awaited)
        return self.at_hand(), self._reports

    def at_hand(self) -> list[Snapshot]:
        """Rank 0's swarms as they are now, and the others' as last heard of."""
        self._take(0, self._report())
        return self.latest

    def _tick(self) -> bool:
        now, sidecar = perf_counter(), self._team.sidecar
        rescue_at = sidecar.halted_at + _RESCUE_AFTER.get(sidecar.halted or "", math.inf)
        if now > rescue_at and not self._rescued:
            self._rescued = True
            self._ask(now + _PATIENCE_IN_A_RESCUE)
        elif now > self._due and self._awaited is None and not sidecar.halted:
            self._ask(now + max(self._every, _LEAST_PATIENCE))
        if self._awaited is not None and (not self._awaited or now > self._give_up):
            self._awaited = None
            # Without migration the swarms are independent, and a silent rank's older snapshot will do.
            if len({each.position.migrated_at if each.position else 0 for each in self.at_hand()}) == 1:
                self._store(self.latest, self._reports)
                self._due = perf_counter() + max(self._every, perf_counter() - now)
        return rescue_at < math.inf and not self._rescued

    def _ask(self, give_up: float) -> None:
        self._round += 1
        self._awaited, self._give_up = set(self._holders), give_up
        for rank in self._holders:
            self._team.send(rank, "snapshot?", self._round)

    def _on_request(self, _: int, round_number: int) -> None:
        self._team.send(0, "snapshot", (round_number, self._report()))

    def _on_reply(self, rank: int, reply: tuple[int, Report]) -> None:
        self._take(rank, reply[1])
        if reply[0] == self._round and self._awaited:
            self._awaited.discard(rank)

    def _take(self, rank: int, report: Report) -> None:
        self._reports[rank] = report
        for snapshot in report.snapshots:
            self.latest[snapshot.index] = snapshot


def frozen(snapshots: list[Snapshot]) -> list[Snapshot]:
    """Copies that the swarms' next moves leave alone."""
    return copy.deepcopy(snapshots)

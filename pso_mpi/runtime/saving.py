"""The file of a run, as rank 0 uses it: read for a resume, and written at each checkpoint."""

import os
import shlex
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pso_mpi.common.records import from_tree, to_tree
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import Failure, Result
from pso_mpi.runtime.snapshots import HistoryCheckpoint, Snapshot, SwarmCheckpoint
from pso_mpi.storage.destination import Destination
from pso_mpi.storage.log import EvaluationLog


class RunWriter:
    """Writes a run's file. A failed write is reported and not raised, so that the run is not lost."""

    def __init__(
        self, destination: Destination, log: EvaluationLog | None, reused: Evaluations | None
    ) -> None:
        from pso_mpi.storage import run_file  # now, since an emergency leaves no time to import h5py

        self.name, self.path = destination.name, destination.path
        self.error: str | None = None  # of the latest write
        self._write_run = run_file.write_run
        self._destination = destination
        self._log = log
        self._reused = reused
        self._committing: threading.Thread | None = None

    def write(self, result: Result, snapshots: list[Snapshot]) -> None:
        """Write the draft. Syncing and renaming it take longer, and go on in the background."""
        self.wait()
        checkpoints = [to_tree(snapshot.checkpoint) for snapshot in snapshots]
        if self._succeeds(
            lambda: self._write_run(
                self._destination.new_draft(), result, checkpoints, self._log, self._reused
            )
        ):
            self._committing = threading.Thread(target=self._commit)
            self._committing.start()

    def wait(self) -> None:
        if self._committing:
            self._committing.join()

    def _commit(self) -> None:
        if self._succeeds(self._destination.commit):
            self.error = None

    def _succeeds(self, step: Callable[[], None]) -> bool:
        try:
            step()
        except Exception as error:
            self._destination.discard()
            message = (
                f"The result could not be saved to {self.name}: {getattr(error, 'strerror', None) or error}."
            )
            if message != self.error:
                print(f"pso-mpi: {message}", file=sys.stderr, flush=True)
            self.error = message
            return False
        return True


@dataclass
class RunFiles:
    """What rank 0 keeps of a run. On the other ranks it is empty."""

    writer: RunWriter | None = None
    log: EvaluationLog | None = None
    reused: Evaluations | None = None
    saved: list[Snapshot] | None = None  # from which the swarms go on: after a resume, or a rank's death
    earlier_seconds: float = 0.0  # the solve time of the runs so far


def read_snapshots(path: Path, result: Result) -> list[Snapshot]:
    """Read the swarms from the file that holds `result`."""
    from pso_mpi.storage.hdf5 import reading
    from pso_mpi.storage.run_file import read_swarms

    failed: list[list[Failure]] = [[] for _ in result.subdomains]
    with reading(path):
        for failure in result.failed:
            failed[failure.subdomain].append(failure)
        snapshots = []
        for index, tree in enumerate(read_swarms(path, result.settings)):
            checkpoint = from_tree(SwarmCheckpoint, tree) if tree else None
            counts = checkpoint.history if checkpoint else HistoryCheckpoint()
            snapshots.append(Snapshot(index, checkpoint, result.subdomains[index], failed[index], counts))
        return snapshots


def resume_command(path: str | os.PathLike[str], ranks: int) -> str:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return shlex.join([*launcher, "pso-mpi", "resume", os.fspath(path)])

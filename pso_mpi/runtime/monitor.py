"""What watches a run from the side: the progress lines, the status file and the watch for silent ranks."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from pso_mpi.parallel.communicator import Communicator
from pso_mpi.result import Result
from pso_mpi.runtime.activity import Activity
from pso_mpi.runtime.heartbeat import Heartbeat
from pso_mpi.runtime.progress import Pace, ProgressLines, StatusWriter
from pso_mpi.runtime.silence import SilenceWatch
from pso_mpi.runtime.snapshots import Snapshot
from pso_mpi.runtime.swarm_runner import SwarmRunner
from pso_mpi.settings import Settings


class Monitor:
    def __init__(
        self,
        comm: Communicator,
        settings: Settings,
        under_way: Callable[[], Mapping[Hashable, int]],
        shows_progress: bool,
        output: Path | None,
        silence: SilenceWatch | None,
    ) -> None:
        """Set up the monitor. Only rank 0 has an `output` and a watch for `silence`."""
        self._comm = comm
        self._settings = settings
        self._under_way = under_way
        self._shows_progress = shows_progress and comm.rank == 0
        self._output = output
        self._silence = silence
        self._writer: StatusWriter | None = None
        self._lines: ProgressLines | None = None

    @contextmanager
    def watching(
        self, swarms: Sequence[SwarmRunner], began_at: float, at_start: Sequence[Snapshot]
    ) -> Iterator[None]:
        """Watch this rank's swarms during the block. `at_start` has all swarms of the run, on rank 0."""
        activity, silence = Activity(self._comm.rank, self._under_way), self._silence
        activity.swarms = swarms
        heartbeat, done = Heartbeat(self._comm, activity), [each.summary for each in at_start]
        nit, nfev = min((each.nit for each in done), default=0), sum(each.nfev for each in done)
        pace = Pace(self._settings, began_at, nit, nfev)
        with ExitStack() as stack:
            if silence:
                heartbeat.listeners.append(silence.listen)
            if self._shows_progress:
                self._lines = ProgressLines(self._settings, pace)
                heartbeat.listeners.append(self._lines.listen)
            if self._output:
                writer = self._writer = StatusWriter(self._output, self._settings, pace, self._silent_ranks)
                heartbeat.listeners.append(stack.enter_context(closing(writer)).listen)
            stack.enter_context(heartbeat.beating())
            yield

    def remove_status(self) -> None:
        """Remove the status file now, since the job is about to be aborted."""
        if self._writer:
            self._writer.close()

    def finish(self, result: Result) -> None:
        if self._lines:
            self._lines.finish(result)

    def _silent_ranks(self) -> list[str]:
        return self._silence.sentences if self._silence else []

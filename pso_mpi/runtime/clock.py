"""A rank's times over a run. It outlasts an attempt that another rank's death cuts short."""

from time import perf_counter

from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.signals import Process
from pso_mpi.parallel.startup import IMPORTED_AT
from pso_mpi.runtime.snapshots import Seconds


class Clock:
    def __init__(self, comm: Communicator, called_at: float, earlier_seconds: float) -> None:
        self.earlier_seconds = earlier_seconds  # of the runs that this one resumes
        self.objective_seconds = 0.0  # of earlier attempts
        self._comm = comm
        self._called_at = called_at
        self._scatter_at: float | None = None
        self._started_at: float | None = None
        self._search_end: tuple[float, float] | None = None  # the moment, and the waiting until then

    def begin_the_scatter(self) -> None:
        self._scatter_at = self._scatter_at or perf_counter()

    def start(self) -> float:
        """End the start-up, and begin the solve time. Returns the time from which `max_time` counts."""
        if self._started_at is None:
            self._started_at, self._comm.waited = perf_counter(), 0.0
        self._search_end = None
        return self._started_at - self.earlier_seconds

    def end_the_search(self) -> None:
        self._search_end = self._search_end or (perf_counter(), self._comm.waited)

    def read(self, objective_seconds: float) -> Seconds:
        now = perf_counter()
        started_at = now if self._started_at is None else self._started_at
        began_at = IMPORTED_AT if Process.is_ours else self._called_at
        reduce_at, waited = self._search_end or (now, self._comm.waited)
        waiting_at = max(reduce_at - waited, started_at)
        return Seconds(
            startup=started_at - self._called_at,
            solve=now - started_at,
            objective=self.objective_seconds + objective_seconds,
            wait=self._comm.waited,
            moments=(
                began_at,
                min(self._scatter_at or now, started_at),
                started_at,
                waiting_at,
                reduce_at,
                now,
            ),
        )

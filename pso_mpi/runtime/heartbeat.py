"""Brings the status of all ranks to rank 0, and notices those that have gone silent.

Each rank sends its status, combined with that of its children, to its parent in a tree. So rank 0 hears from
a few ranks, however many there are, and nobody waits.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pso_mpi.parallel.communicator import Communicator, Tag
from pso_mpi.runtime.activity import Activity, Status

_STATUS = Tag[Status]("status", is_periodic=True)
_CHILDREN = 8
_INTERVAL = 0.2  # seconds
_SILENT_AFTER = 2.0
# A longer pause between this rank's own polls counts only so much, since the job may have been suspended.
_LONGEST_COUNTED = 0.1


class Heartbeat:
    def __init__(self, comm: Communicator, activity: Activity) -> None:
        self.listeners: list[Callable[[Status], None]] = []  # on rank 0, for the status of all ranks
        self._comm = comm
        self._activity = activity
        first_child = _CHILDREN * comm.rank + 1
        self._unheard = dict.fromkeys(range(first_child, min(first_child + _CHILDREN, comm.size)), 0.0)
        self._of_children: dict[int, Status] = {}
        self._since_last = self._listened = 0.0  # seconds

    @contextmanager
    def beating(self) -> Iterator[None]:
        with self._comm.receiving(_STATUS, self._on_status), self._comm.progress_thread.polling(self._poll):
            yield

    def _on_status(self, sender: int, status: Status) -> None:
        self._of_children[sender], self._unheard[sender] = status, -self._listened

    def _poll(self) -> None:
        pause = self._activity.observe()
        self._since_last += pause
        self._listened += pause if pause < _LONGEST_COUNTED else _LONGEST_COUNTED
        if self._since_last < _INTERVAL:
            return
        self._unheard = {rank: seconds + self._listened for rank, seconds in self._unheard.items()}
        self._since_last = self._listened = 0.0
        silent = {rank: seconds for rank, seconds in self._unheard.items() if seconds > _SILENT_AFTER}
        status = Status.combined([self._activity.status(silent), *self._of_children.values()])
        if self._comm.rank:
            self._comm.send((self._comm.rank - 1) // _CHILDREN, _STATUS, status)
        for listener in self.listeners:
            listener(status)

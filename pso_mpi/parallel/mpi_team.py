"""A team of MPI ranks in which no failure leaves anyone waiting.

Every collective begins with a meeting, and all meetings are the same small reduction. So a rank that
fails, wherever it is, can join the meeting that the others reach next and tell them there. An alarm
message hurries them to it. All waits poll, because a blocked MPI call spins on its core and cannot be left.
"""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from pso_mpi.arrays import Floats
from pso_mpi.parallel import errors, world
from pso_mpi.parallel.post import WORD, Post, empty_words, from_words, to_words
from pso_mpi.parallel.team import Regroup, Team

_T = TypeVar("_T")

# How long a failed rank waits for ranks that are deep in compiled code, before it ends the job by force.
_GRACE = 3.0
_VALUE_AND_INDEX = np.dtype([("value", "f8"), ("index", "i4")], align=True)


class _PeerFailed(BaseException):
    """A meeting showed that another rank has failed."""


class MpiTeam(Team):
    _post_office = Post

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.library = world.library()
        self._agreed: BaseException | None = None
        world.call_roll(comm, self.wait_until)
        own, request = comm.Idup()  # our messages must never meet the user's
        self._wait(request)
        self._start_on(own)
        self.sidecar.duties.insert(0, self._fetch)
        self._handlers["alarm"] = self._on_alarm

    def _start_on(self, comm: MPI.Intracomm) -> None:
        self.rank, self.size = comm.rank, comm.size
        self._comm = comm
        self._post = self._post_office(comm)
        self._first_failed = self.size
        self._meeting: MPI.Request | None = None
        self._mine, self._least = np.zeros(4), np.zeros(4)
        self._inbox.clear()

    @contextmanager
    def together(self) -> Iterator[None]:
        own: BaseException | None = None
        try:
            yield
            self.meet()
            return
        except _PeerFailed:
            pass
        except BaseException as error:
            if error is self._agreed or isinstance(error, Regroup):
                raise
            own = error
            self._report_failure(error)
        place = f"on rank {self.rank} ({socket.gethostname()})"
        packed = self._allgather(errors.PackedError.of(own, place) if own else None)
        culprit, first = next((rank, error) for rank, error in enumerate(packed) if error)
        shared = self._agreed = own if own and culprit == self.rank else first.unpack()
        if isinstance(shared, SystemExit):
            errors.explain_exit(shared, culprit, announce=self.rank == 0)
        else:
            errors.mark_shared(shared, prints_here=self.rank == 0)
        if shared is own:
            raise own
        raise shared from None

    def meet(self, first: float = 0.0, second: float = 0.0, third: float = 0.0) -> list[float]:
        self._wait(self._join_meeting(1.0, first, second, third))
        self._meeting = None
        sound, *least = self._least.tolist()
        if not sound:
            raise _PeerFailed
        return least

    def broadcast(self, item: _T) -> _T:
        words = to_words(item) if self.rank == 0 else memoryview(b"")
        size = -int(self.meet(-len(words))[0])
        data = words if self.rank == 0 else empty_words(size)
        self._wait(self._comm.Ibcast([data, MPI.UINT64_T]))
        return item if self.rank == 0 else from_words(data)

    def allgather(self, item: _T) -> list[_T]:
        self.meet()
        return self._allgather(item)

    def minimum(self, values: Floats) -> Floats:
        least = np.empty_like(values)
        self.meet()
        self._wait(self._comm.Iallreduce(values, least, MPI.MIN))
        return least

    def minloc(self, value: float, index: int) -> int:
        mine, least = np.array([(value, index)], _VALUE_AND_INDEX), np.empty(1, _VALUE_AND_INDEX)
        self.meet()
        self._wait(self._comm.Iallreduce([mine, MPI.DOUBLE_INT], [least, MPI.DOUBLE_INT], MPI.MINLOC))
        return int(least["index"][0])

    def send(self, rank: int, topic: str, payload: Any = None) -> None:
        if rank == self.rank:
            super().send(rank, topic, payload)
        else:
            self._post.send(rank, (topic, payload))

    def abort(self, status: int, message: str) -> NoReturn:
        world.abort(status, message)

    def close(self) -> None:
        # A message left unreceived could turn up in the next communicator that gets this one's number.
        totals = np.empty_like(self._post.sent)
        self._wait(self._comm.Iallreduce(self._post.sent, totals))
        self.wait_until(lambda: self._post.received == totals[self.rank] and not self._post.in_transit)
        self._comm.Free()

    def _wait(self, request: MPI.Request) -> None:
        self.wait_until(request.Test)

    def _join_meeting(self, *numbers: float) -> MPI.Request:
        self._mine[:] = numbers
        self._meeting = self._comm.Iallreduce(self._mine, self._least, MPI.MIN)
        return self._meeting

    def _allgather(self, item: _T) -> list[_T]:
        words = to_words(item)
        own_count, counts = np.array([len(words) // WORD]), np.empty(self.size, dtype=np.int64)
        self._wait(self._comm.Iallgather(own_count, counts))
        data = empty_words(WORD * int(counts.sum()))
        self._wait(self._comm.Iallgatherv([words, MPI.UINT64_T], [data, counts.tolist(), MPI.UINT64_T]))
        return [
            from_words(data[WORD * (end - count) : WORD * end])
            for count, end in zip(counts, counts.cumsum(), strict=True)
        ]

    def _fetch(self) -> bool:
        self._inbox.extend((sender, topic, payload) for sender, (topic, payload) in self._post.collect())
        return self._post.in_transit

    def _on_alarm(self, sender: int, _: Any) -> None:
        self._first_failed = min(self._first_failed, sender)
        self.sidecar.halt("failure")

    def _report_failure(self, error: BaseException) -> None:
        """Bring the others to a meeting and tell them there, or end the job if they do not come."""
        for rank in range(self.size):
            self.send(rank, "alarm")
        deadline = time.perf_counter() + _GRACE

        def met(request: MPI.Request) -> Callable[[], bool]:
            def ready() -> bool:
                # Of several failed ranks the first speaks, and the others only if it cannot.
                if time.perf_counter() > deadline + (self._first_failed < self.rank):
                    world.abort(1, errors.describe(error))
                return request.Test()

            return ready

        if self._meeting is not None:  # the failure came in the middle of a meeting, which must end first
            self.wait_until(met(self._meeting))
        if self._meeting is None or self._least[0]:
            self.wait_until(met(self._join_meeting(0.0, 0.0, 0.0, 0.0)))
        self._meeting = None

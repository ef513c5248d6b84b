"""Messages between ranks that never block the sender or the receiver."""

import io
import pickle
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

# MPI counts in 32 bits. Counting words instead of bytes lets a message reach 16 GB.
WORD = 8


def to_words(item: Any) -> memoryview:
    stream = io.BytesIO()
    pickle.dump(item, stream, protocol=5)
    stream.write(bytes(-stream.tell() % WORD))
    return stream.getbuffer()


class Post:
    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._status = MPI.Status()
        self._outgoing: list[MPI.Request] = []
        self._incoming: deque[tuple[MPI.Request, int, bytearray]] = deque()
        self.sent = np.zeros(comm.size, dtype=np.int64)  # to each rank
        self.received = 0

    @property
    def in_transit(self) -> bool:
        return bool(self._outgoing or self._incoming)

    def send(self, rank: int, item: Any) -> None:
        request = self._comm.Isend([to_words(item), MPI.UINT64_T], rank)
        self.sent[rank] += 1
        if self._done(request) is False:
            self._outgoing.append(request)

    def collect(self) -> Iterator[tuple[int, Any]]:
        """The sender and content of each message that has fully arrived."""
        if self._outgoing:
            self._outgoing = [request for request in self._outgoing if self._done(request) is False]
        # A probe that finds nothing may itself bring a message in, which only the next one sees.
        while self._probe() or self._probe():
            pass
        while self._incoming and (arrived := self._done(self._incoming[0][0])) is not False:
            _, sender, data = self._incoming.popleft()
            self.received += 1
            if arrived:
                yield sender, pickle.loads(data)

    def _done(self, request: MPI.Request) -> bool | None:
        """None stands for a message that is lost."""
        return request.Test()

    def _probe(self) -> bool:
        """Begin to receive the next message, if there is one."""
        message = self._comm.Improbe(status=self._status)
        if message:
            data = bytearray(self._status.Get_count())
            self._incoming.append((message.Irecv([data, MPI.UINT64_T]), self._status.source, data))
        return bool(message)

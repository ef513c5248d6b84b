"""Messages between ranks that never block the sender or the receiver."""

import pickle
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

# MPI counts in 32 bits. Counting words instead of bytes lets a message reach 16 GB.
WORD = 8
_LARGE = 2**20  # bytes from which an array travels beside the pickle, and is not copied again on arrival


def to_words(item: Any) -> memoryview:
    large: list[memoryview] = []

    def in_the_pickle(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE:
            return True
        large.append(buffer.raw())
        return False

    data = pickle.dumps(item, protocol=5, buffer_callback=in_the_pickle)
    if not large:
        return memoryview(data + bytes(-len(data) % WORD))
    head = memoryview(pickle.dumps(_Parts(data, [part.nbytes for part in large])))
    words = empty_words(sum(_padded(len(part)) for part in (head, *large)))
    start = 0
    for part in (head, *large):
        words[start : start + len(part)] = part
        start += _padded(len(part))
    return words


def from_words(words: memoryview) -> Any:
    item = pickle.loads(words)
    if not isinstance(item, _Parts):
        return item
    sizes = np.array(item.sizes)
    starts = len(words) - np.cumsum(_padded(sizes)[::-1])[::-1]  # the arrays fill the end
    return pickle.loads(
        item.data, buffers=[words[at : at + size] for at, size in zip(starts, sizes, strict=True)]
    )


def empty_words(size: int) -> memoryview:
    # NumPy asks for huge pages, and does not clear them.
    return memoryview(bytearray(size)) if size < _LARGE else np.empty(size, np.uint8).data


class _Parts(NamedTuple):
    data: bytes
    sizes: list[int]


def _padded(size: Any) -> Any:
    return size + -size % WORD


class Post:
    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._status = MPI.Status()
        self._outgoing: list[MPI.Request] = []
        self._incoming: deque[tuple[MPI.Request, int, memoryview]] = deque()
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
                yield sender, from_words(data)

    def _done(self, request: MPI.Request) -> bool | None:
        """None stands for a message that is lost."""
        return request.Test()

    def _probe(self) -> bool:
        """Begin to receive the next message, if there is one."""
        message = self._comm.Improbe(status=self._status)
        if message:
            data = empty_words(self._status.Get_count())
            self._incoming.append((message.Irecv([data, MPI.UINT64_T]), self._status.source, data))
        return bool(message)

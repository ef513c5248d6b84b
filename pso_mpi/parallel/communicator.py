"""The ranks that share a run: collectives, and messages that are handled as they arrive.

`Communicator` itself has one rank and needs no MPI. `MpiCommunicator` overrides what more ranks need.
"""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Generic, NoReturn, TypeVar, cast

from pso_mpi.common.arrays import Floats
from pso_mpi.parallel import remote_errors
from pso_mpi.parallel.progress_thread import HaltReason, ProgressThread

_T = TypeVar("_T")

_YIELD_FOR, _LONGEST_SLEEP = 0.001, 0.002  # seconds
_SECONDS_PER_RANK = 0.001  # that rank 0 may need for a message to each rank, and its answer


class Tag(Generic[_T]):
    """A kind of message, and the type of its payload."""

    def __init__(self, name: str, is_periodic: bool = False) -> None:
        self.name = name
        self.is_periodic = is_periodic  # so that it is no sign of more to come, and no reason to poll sooner


_HALT = Tag[HaltReason]("halt")


class RankDied(BaseException):
    """A rank has died, and the survivors must begin their attempt again."""


class Communicator:
    """The ranks that share a run. This base class has one rank, and needs no MPI.

    Every rank must call the collectives in the same order, inside `agree_on_errors`.
    """

    rank = 0
    size = 1
    library: str | None = None
    fault_tolerant = False
    can_send_from_polls = True  # or else only the main thread may, between two evaluations
    group_size = 1  # so many consecutive ranks make each evaluation together

    def __init__(self) -> None:
        self.progress_thread = ProgressThread()
        self.progress_thread.tasks.append(self._deliver)
        self.waited = 0.0  # seconds spent communicating and waiting
        self._handlers: dict[str, Callable[[int, object], None]] = {}
        self._periodic_tags: set[str] = set()
        self._inbox: deque[tuple[int, str, object]] = deque()  # sender, tag, payload
        self._halts_announced: set[HaltReason] = set()
        self._handle(_HALT, self._on_halt)

    @property
    def leaders(self) -> range:
        """The ranks that get work of their own: the first of each group."""
        return range(0, self.size, self.group_size)

    def owner_of(self, item: int) -> int:
        """Return the rank to which `scatter` gives the item with this index."""
        return self.leaders[item % len(self.leaders)]

    # Collectives

    def form_groups(self, size: int) -> object:
        """Split the ranks into groups of `size`, and return the mpi4py communicator of this rank's group.

        `size` must divide the number of ranks.
        """
        raise NotImplementedError("one rank forms no groups")

    def barrier(self) -> None:
        self.allreduce_min()

    def allreduce_min(self, *numbers: float) -> list[float]:
        """Return the minimum over the ranks of each of up to three numbers."""
        return list(numbers)

    def allreduce_min_array(self, values: Floats) -> Floats:
        """Return the elementwise minimum of `values` over the ranks."""
        return values

    def allreduce_minloc(self, value: float, index: int) -> int:
        """Return the index that came with the least value (MPI_MINLOC). In a tie the lowest index wins."""
        return index

    def broadcast(self, item: _T | None, root: int = 0) -> _T:
        """Return the root's item on every rank."""
        return cast(_T, item)

    def scatter(self, items: Sequence[_T]) -> list[_T]:
        """Deal rank 0's items out to the leaders in turn, and return this rank's share."""
        leaders = self.leaders if self.rank == 0 else ()
        shares = {rank: list(items[place :: len(leaders)]) for place, rank in enumerate(leaders)}
        return self.exchange(shares, senders=int(self.rank in self.leaders)).get(0, [])

    def gather(self, item: _T) -> list[_T]:
        """Return the items of all ranks in rank order on rank 0, and an empty list elsewhere."""
        received = self.exchange({0: item}, senders=self.size if self.rank == 0 else 0)
        return [received[rank] for rank in sorted(received)]

    def exchange(self, outgoing: Mapping[int, _T], senders: int) -> dict[int, _T]:
        """Send each item of `outgoing` to its rank, and return the items from `senders` ranks, by rank."""
        return dict(outgoing)

    def close(self) -> None:
        """Free the communicator."""

    # Messages

    def send(self, rank: int, tag: Tag[_T], payload: _T) -> None:
        """Send without waiting. Messages from one rank to another arrive in order."""
        self._inbox.append((self.rank, tag.name, payload))

    @contextmanager
    def receiving(self, tag: Tag[_T], handler: Callable[[int, _T], None]) -> Iterator[None]:
        """Pass the sender and payload of each message with `tag` to `handler`. Others are dropped."""
        self._handle(tag, handler)
        try:
            yield
        finally:
            del self._handlers[tag.name]

    def wait_until(self, ready: Callable[[], object]) -> None:
        """Poll until `ready()`. Short waits yield the core, and longer ones sleep."""
        start = last_active = time.perf_counter()
        try:
            while not ready():
                if self.progress_thread.poll():
                    last_active = time.perf_counter()
                idle = time.perf_counter() - last_active
                if idle < _YIELD_FOR:
                    os.sched_yield()
                else:
                    time.sleep(min(idle / 16, _LONGEST_SLEEP))
        finally:
            self.waited += time.perf_counter() - start

    def self_only(self) -> "Communicator":
        """Return a communicator of this rank alone, like MPI_COMM_SELF.

        It goes on handling the other ranks' messages.
        """
        alone = Communicator()
        alone.progress_thread = self.progress_thread
        return alone

    # Stopping and failures

    def halt_all(self, reason: HaltReason) -> None:
        """Halt every rank. Rank 0 relays it, so that no other rank sends more than one message."""
        self.progress_thread.halt(reason)
        if reason not in self._halts_announced:
            self._halts_announced.add(reason)
            for rank in range(1, self.size) if self.rank == 0 else [0]:
                self.send(rank, _HALT, reason)

    def allowing_for_size(self, seconds: float) -> float:
        """Return a timeout for all ranks, by lengthening `seconds` in proportion to their number."""
        return seconds + self.size * _SECONDS_PER_RANK

    def abort(self, status: int, message: str) -> NoReturn:
        """End the whole job, wherever its ranks are."""
        print(message, file=sys.stderr, flush=True)
        os._exit(status)

    @contextmanager
    def agree_on_errors(self) -> Iterator[None]:
        """Have all ranks finish the block, or all leave it with the first failed rank's exception."""
        try:
            yield
        except SystemExit as error:
            remote_errors.explain_exit(error, self.rank, announce=True)
            raise

    def retry_after_deaths(self, attempt: Callable[[], _T]) -> _T:
        """Call `attempt` (collective). With fault tolerance, call it again whenever a death ends it."""
        return attempt()

    @contextmanager
    def tolerating_deaths(self, on_death: Callable[[int], None]) -> Iterator[None]:
        """Only report a rank's death to `on_death` during the block, which must have no collectives.

        The death of rank 0 still ends the block.
        """
        yield

    def _handle(self, tag: Tag[_T], handler: Callable[[int, _T], None]) -> None:
        self._handlers[tag.name] = cast(Callable[[int, object], None], handler)
        if tag.is_periodic:
            self._periodic_tags.add(tag.name)

    def _on_halt(self, sender: int, reason: HaltReason) -> None:
        if sender == 0:  # then rank 0 needs no telling
            self._halts_announced.add(reason)
        self.halt_all(reason)

    def _deliver(self) -> bool:
        expects_more = False
        while self._inbox:
            sender, tag, payload = self._inbox.popleft()
            expects_more |= tag not in self._periodic_tags
            if handler := self._handlers.get(tag):
                handler(sender, payload)
        return expects_more

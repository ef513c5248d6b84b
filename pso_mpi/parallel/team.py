"""The ranks that share a run. This class is a team of one, which needs no MPI; `MpiTeam` is the rest."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

from pso_mpi.arrays import Floats
from pso_mpi.parallel import errors
from pso_mpi.parallel.sidecar import Sidecar

_T = TypeVar("_T")
Handler = Callable[[int, Any], None]

_YIELD_FOR, _LONGEST_SLEEP = 0.001, 0.002


class Regroup(BaseException):
    """A rank has died, and the survivors must begin their attempt again."""


class Team:
    """Collective methods must be called by every rank, in the same order, inside `together`."""

    rank = 0
    size = 1
    library: str | None = None
    survives = False  # the death of a rank

    def __init__(self) -> None:
        self.sidecar = Sidecar()
        self.sidecar.duties.append(self._deliver)
        self.waited = 0.0  # seconds spent communicating and waiting
        self._handlers: dict[str, Handler] = {"halt": lambda _, reason: self.sidecar.halt(reason)}
        self._inbox: deque[tuple[int, str, Any]] = deque()

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block that all ranks finish, or that all leave with the first failed rank's exception."""
        try:
            yield
        except SystemExit as error:
            errors.explain_exit(error, self.rank, announce=True)
            raise

    def meet(self, first: float = 0.0, second: float = 0.0, third: float = 0.0) -> list[float]:
        """Wait for all ranks, and get the least over the ranks of each number."""
        return [first, second, third]

    def broadcast(self, item: _T) -> _T:
        """Rank 0's item."""
        return item

    def scatter(self, items: list[_T]) -> _T:
        """The item that rank 0 has for this rank."""
        arrived: list[_T] = []
        with self.listening("scatter", lambda _, item: arrived.append(item)):
            self.meet()
            if self.rank == 0:
                arrived.append(items[0])
                for rank in range(1, self.size):
                    self.send(rank, "scatter", items[rank])
            self.wait_until(lambda: arrived or self.sidecar.halted == "failure")
            self.meet()
        return arrived[0]

    def allgather(self, item: _T) -> list[_T]:
        return [item]

    def minimum(self, values: Floats) -> Floats:
        """The least over the ranks, element by element."""
        return values

    def minloc(self, value: float, index: int) -> int:
        """The index that came with the least value; of equal values, the lowest."""
        return index

    def send(self, rank: int, topic: str, payload: Any = None) -> None:
        """Post a message without waiting. Messages to one rank arrive in order."""
        self._inbox.append((self.rank, topic, payload))

    def halt_all(self, reason: str) -> None:
        self.sidecar.halt(reason)
        for rank in set(range(self.size)) - {self.rank}:
            self.send(rank, "halt", reason)

    def abort(self, status: int, message: str) -> NoReturn:
        """End the whole job, wherever its ranks are."""
        print(message, file=sys.stderr, flush=True)
        os._exit(status)

    def alone(self) -> "Team":
        """This rank as a team of one, still doing its duties to the others."""
        team = Team()
        team.sidecar = self.sidecar
        return team

    def until_done(self, attempt: Callable[[], _T]) -> _T:
        """Collective: call `attempt`, and where the team `survives`, again after each death that ends it."""
        return attempt()

    @contextmanager
    def carrying_on(self, on_loss: Callable[[int], None]) -> Iterator[None]:
        """A block with no collective in it, in which a death is only reported. Rank 0's still ends it."""
        yield

    @contextmanager
    def listening(self, topic: str, handler: Handler) -> Iterator[None]:
        """Pass the sender and payload of messages on `topic` to `handler`. Unheard messages are dropped."""
        self._handlers[topic] = handler
        try:
            yield
        finally:
            del self._handlers[topic]

    def wait_until(self, ready: Callable[[], Any]) -> None:
        """Do this rank's duties until `ready()`. Short waits yield the core, and longer ones sleep."""
        start = active = time.perf_counter()
        try:
            while not ready():
                if self.sidecar.attend():
                    active = time.perf_counter()
                idle = time.perf_counter() - active
                if idle < _YIELD_FOR:
                    os.sched_yield()
                else:
                    time.sleep(min(idle / 16, _LONGEST_SLEEP))
        finally:
            self.waited += time.perf_counter() - start

    def close(self) -> None:
        """Collective: end the team."""

    def _deliver(self) -> bool:
        delivered = bool(self._inbox)
        while self._inbox:
            sender, topic, payload = self._inbox.popleft()
            if handler := self._handlers.get(topic):
                handler(sender, payload)
        return delivered

"""Rank 0 hands points to whichever rank is free, and evaluates some itself in between."""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter
from typing import Any

import numpy as np

from pso_mpi.parallel.sidecar import Halt
from pso_mpi.parallel.team import Team
from pso_mpi.problem.objective import Objective
from pso_mpi.settings import Settings
from pso_mpi.strategies.evaluator import Evaluator, Source, Task

_CHUNK_SECONDS = 0.002  # cheap points travel in chunks of about this much work
# Python's default lets an objective keep the interpreter for 5 ms each time the dispatcher needs it.
_SWITCH_INTERVAL = 1e-4


class Dispatcher(Evaluator):
    """Rank 0's evaluator."""

    def __init__(self, objective: Objective, team: Team, settings: Settings, deadline: float) -> None:
        super().__init__(objective, team, settings, deadline)
        self.takes_whole_batches, self.kernel_index = False, None
        self._team = team
        self._source: Source | None = None
        self._held: dict[int, deque[list[int]]] = {rank: deque() for rank in range(1, team.size)}
        self._idle = deque(self._held)
        self._without_spare: dict[int, None] = {}  # ranks that hold just one task, longest first
        self._out = 0  # tasks
        self._even_share = 1
        self._point_seconds = math.inf

    @contextmanager
    def dispatching(self) -> Iterator[None]:
        interval = sys.getswitchinterval()
        sys.setswitchinterval(min(interval, _SWITCH_INTERVAL))
        try:
            with (
                self._team.listening("values", self._on_values),
                self._team.carrying_on(self._on_loss),
                self._sidecar.duty(self._dispatch),
            ):
                yield
                self.deadline = -math.inf  # start nothing more, but take in what is being paid for
                self._team.wait_until(lambda: not self._out or self._sidecar.halted == "failure")
        finally:
            sys.setswitchinterval(interval)
        for rank in self._held:
            self._team.send(rank, "task", None)

    def work(self, source: Source, done: Callable[[], bool]) -> None:
        self._source = source
        self._even_share = math.ceil(len(source.queue) / (len(self._held) + 1))
        while True:
            self._sidecar.attend()
            if done():
                return
            self.check()
            if source.queue:
                task, before = source.take(self._chunk(source)), self.seconds
                self.perform(task, source.enter)
                self._note_cost(self.seconds - before, len(task.rows))
            else:
                self._team.wait_until(lambda: done() or source.queue or self._sidecar.halted or not self._out)

    def _dispatch(self) -> None:
        source = self._source
        if source is None or self._sidecar.halted or perf_counter() > self.deadline:
            return
        while source.queue and self._idle:
            rank = self._idle.popleft()
            self._hand_out(source, rank)
            self._without_spare[rank] = None
        # A spare task hides the time that we take to answer. Near the end it could wait behind a long one.
        while self._without_spare and len(source.queue) > 2 * len(self._held) * self._chunk(source):
            rank = next(iter(self._without_spare))
            self._hand_out(source, rank)
            del self._without_spare[rank]
        # Each look takes the interpreter from our own objective, so look often only if a rank may run dry.
        self._sidecar.look_every(self._point_seconds / (40 if self._without_spare else 4))

    def _hand_out(self, source: Source, rank: int) -> None:
        swarm, serial, rows, points = source.take(self._chunk(source))
        self._team.send(rank, "task", (swarm, serial, rows, points.tobytes()))  # arrays pickle slowly
        self._held[rank].append(rows)
        self._out += 1

    def _chunk(self, source: Source) -> int:
        if self.objective.vectorized and source.in_batches:  # each call may have a large cost of its own
            return self._even_share
        affordable = int(_CHUNK_SECONDS / self._point_seconds)
        return max(min(affordable, self._even_share), 1)

    def _on_values(self, rank: int, reply: tuple[list[Any], float, str | None]) -> None:
        entries, seconds, halted = reply
        if self._source is None or rank not in self._held:
            return
        rows = self._held[rank].popleft()
        self._out -= 1
        self.owes_an_answer &= not entries
        for entry in entries:
            self._source.enter(*entry)
        if halted == "max_time":  # its clock is a moment ahead of ours
            self.deadline = -math.inf
        if halted:
            return
        self._note_cost(seconds, len(rows))
        if self._held[rank]:
            self._without_spare[rank] = None
        else:
            self._without_spare.pop(rank, None)
            self._idle.append(rank)

    def _on_loss(self, rank: int) -> None:
        print(f"pso-mpi: warning: rank {rank} has died, and its points go to the others", file=sys.stderr)
        self._without_spare.pop(rank, None)
        self._idle = deque(other for other in self._idle if other != rank)
        for rows in self._held.pop(rank):
            assert self._source
            self._source.queue.extendleft(rows)
            self._out -= 1

    def _note_cost(self, seconds: float, points: int) -> None:
        latest = max(seconds / points, 1e-9)
        known = self._point_seconds < math.inf
        self._point_seconds = 0.9 * self._point_seconds + 0.1 * latest if known else latest


class Worker:
    """The other ranks' side: evaluate what arrives, until dismissed."""

    def __init__(self, team: Team, evaluator: Evaluator) -> None:
        self._team = team
        self._evaluator = evaluator
        self._tasks: deque[Any] = deque()

    @contextmanager
    def listening(self) -> Iterator[None]:
        with self._team.listening("task", lambda _, task: self._tasks.append(task)):
            yield

    def serve(self) -> None:
        sidecar = self._team.sidecar
        with self._team.carrying_on(lambda _: None):
            while True:
                self._team.wait_until(lambda: self._tasks or sidecar.halted == "failure")
                if not self._tasks or self._tasks[0] is None:
                    return
                self._perform(*self._tasks.popleft())

    def _perform(self, swarm: int, serial: int, rows: list[int], points: bytes) -> None:
        task = Task(swarm, serial, rows, np.frombuffer(points).reshape(len(rows), -1))
        entries: list[Any] = []
        before, halted = self._evaluator.seconds, "failure"

        def keep(rows: Any, values: Any, failure: str, rank: int) -> None:
            entries.append((rows, values.tolist() if hasattr(values, "tolist") else values, failure, rank))

        try:
            with suppress(Halt):
                self._evaluator.perform(task, keep)
            halted = self._team.sidecar.halted or ""
        finally:  # values that are paid for go home even if a later one fails
            self._team.send(0, "values", (entries, self._evaluator.seconds - before, halted))

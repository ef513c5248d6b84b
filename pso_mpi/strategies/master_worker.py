"""Master and workers: rank 0 hands points to whichever rank is free, and evaluates some itself in between.

While rank 0's main thread is in the objective, its progress thread takes in outcomes and hands out tasks.
"""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from time import perf_counter

import numpy as np

from pso_mpi.common.validation import warn
from pso_mpi.evaluation.evaluator import GIVE_BACK_AFTER, Evaluator, TaskQueue
from pso_mpi.evaluation.outcome import BatchRows, Outcome, Task
from pso_mpi.evaluation.pools.chunks import ChunkSizes
from pso_mpi.parallel.communicator import Communicator, Tag
from pso_mpi.parallel.progress_thread import Halt, HaltReason
from pso_mpi.problem.evaluations import Packed, unpacked

# Messages are plain tuples, lists and bytes, since arrays and classes pickle slowly.
_PackedTask = tuple[int, int, BatchRows, bytes, int]
_PackedOutcome = tuple[BatchRows, Packed]
_Reply = tuple[list[_PackedOutcome], int, float, HaltReason | None]  # of so many points, in so many seconds
_TASK = Tag[_PackedTask | None]("task")  # None: there are no more
_REPLY = Tag[_Reply]("outcomes")

# By default an objective keeps the GIL for 5 ms each time that the progress thread needs it.
_SWITCH_INTERVAL = 1e-4


class Master:
    """The pool of all ranks, as rank 0 runs it: it hands out tasks, and evaluates some points itself."""

    def __init__(self, comm: Communicator, evaluator: Evaluator) -> None:
        self._comm = comm
        self._thread = comm.progress_thread
        self._evaluator = evaluator
        self._queue: TaskQueue | None = None
        self._assigned: dict[int, deque[BatchRows]] = {rank: deque() for rank in comm.leaders[1:]}
        self._idle = deque(self._assigned)
        self._with_one_task: dict[int, None] = {}  # an ordered set of ranks
        self._outstanding = 0  # tasks
        self._left_out: dict[int, int] = {}  # silent ranks, and the replies that each still owes
        self._chunks = ChunkSizes(evaluator.objective.vectorized)

    @contextmanager
    def dispatching(self) -> Iterator[None]:
        if self._comm.size == 1:
            yield
            return
        comm, interval = self._comm, sys.getswitchinterval()
        sys.setswitchinterval(min(interval, _SWITCH_INTERVAL))
        try:
            with (
                comm.receiving(_REPLY, self._on_reply),
                comm.tolerating_deaths(self._on_death),
                self._thread.polling(self._dispatch),
            ):
                yield
                self._evaluator.deadline = -math.inf  # start nothing more, but take in what is under way
                comm.wait_until(lambda: not self._outstanding or self._thread.halted == "error")
        finally:
            sys.setswitchinterval(interval)
        helpers = [rank for rank in range(comm.size) if rank not in comm.leaders]
        for rank in *self._assigned, *self._left_out, *helpers:
            comm.send(rank, _TASK, None)

    def work(self, queue: TaskQueue, done: Callable[[], bool]) -> None:
        evaluator, thread = self._evaluator, self._thread
        self._queue = queue
        self._chunks.begin_batch(len(queue.pending), len(self._assigned) + 1)
        while True:
            thread.poll()
            if done():
                return
            evaluator.check()
            if queue.pending:
                task, before = queue.take(self._chunk_size(queue)), evaluator.seconds
                evaluated = evaluator.perform(task, queue.record, GIVE_BACK_AFTER)
                queue.pending.extendleft(reversed(task.rows[evaluated:]))
                self._chunks.note_cost(evaluator.seconds - before, evaluated)
            else:
                self._comm.wait_until(
                    lambda: done() or queue.pending or thread.halted or not self._outstanding
                )

    def take_back(self, rank: int) -> bool:
        """Give a silent rank's points to the others. It gets new ones if it answers again."""
        if self._assigned.get(rank):
            self._left_out[rank] = len(self._assigned[rank])
            self._remove(rank)
        return rank in self._left_out

    def _dispatch(self) -> None:
        queue = self._queue
        if queue is None or self._thread.halted or perf_counter() > self._evaluator.deadline:
            return
        chunk = self._chunk_size(queue)
        while queue.pending and self._idle:
            rank = self._idle.popleft()
            self._assign(queue, rank, chunk)
            self._with_one_task[rank] = None
        # A second task hides the time that we take to answer. Near the end it could wait behind a long one.
        last_points = 2 * len(self._assigned) * chunk
        while self._with_one_task and len(queue.pending) > chunk and queue.points_to_come > last_points:
            rank = next(iter(self._with_one_task))
            self._assign(queue, rank, chunk)
            del self._with_one_task[rank]
        # Each poll takes the GIL from our own objective, so poll often only if a worker may soon be idle.
        self._thread.poll_every(self._chunks.seconds_per_point / (40 if self._with_one_task else 4))

    def _assign(self, queue: TaskQueue, rank: int, size: int) -> None:
        swarm, serial, rows, points, serial_step = queue.take(size)
        self._comm.send(rank, _TASK, (swarm, serial, rows, points.tobytes(), serial_step))
        self._assigned[rank].append(rows)
        self._outstanding += 1

    def _chunk_size(self, queue: TaskQueue) -> int:
        return self._chunks.size(queue, len(self._assigned) + 1)

    def _on_reply(self, rank: int, reply: _Reply) -> None:
        outcomes, evaluated, seconds, halted = reply
        if rank in self._left_out:
            self._on_late_reply(rank)
            return
        if self._queue is None or rank not in self._assigned:
            return
        task_rows = self._assigned[rank].popleft()
        self._outstanding -= 1
        self._evaluator.needs_first_value &= not outcomes
        if halted == "max_time":  # its clock is a moment ahead of ours
            self._evaluator.deadline = -math.inf
        if not halted:
            self._queue.pending.extendleft(reversed(task_rows[evaluated:]))
            self._chunks.note_cost(seconds, evaluated)
            self._note_free(rank)
            self._dispatch()  # at once, since a method may take long over the outcomes
        for rows, packed in outcomes:
            self._queue.record(Outcome(rows, unpacked(packed), rank))

    def _on_late_reply(self, rank: int) -> None:
        self._left_out[rank] -= 1
        if not self._left_out[rank]:
            del self._left_out[rank]
            self._assigned[rank] = deque()
            self._idle.append(rank)

    def _note_free(self, rank: int) -> None:
        if self._assigned[rank]:
            self._with_one_task[rank] = None
        else:
            self._with_one_task.pop(rank, None)
            self._idle.append(rank)

    def _on_death(self, rank: int) -> None:
        warn(f"rank {rank} has died, and its points go to the others")
        self._remove(rank)

    def _remove(self, rank: int) -> None:
        self._with_one_task.pop(rank, None)
        self._idle = deque(other for other in self._idle if other != rank)
        for rows in self._assigned.pop(rank):
            assert self._queue
            self._queue.pending.extendleft(rows)
            self._outstanding -= 1


class Worker:
    def __init__(self, comm: Communicator, evaluator: Evaluator) -> None:
        self._comm = comm
        self._evaluator = evaluator
        evaluator.records_early = False  # a task has one reply
        self._tasks: deque[_PackedTask | None] = deque()

    def receiving(self) -> AbstractContextManager[None]:
        return self._comm.receiving(_TASK, lambda _, task: self._tasks.append(task))

    def serve(self) -> None:
        """Evaluate what arrives, until rank 0 has no more."""
        thread = self._comm.progress_thread
        with self._comm.tolerating_deaths(lambda _: None):
            while True:
                self._comm.wait_until(lambda: self._tasks or thread.halted == "error")
                if not self._tasks or (task := self._tasks.popleft()) is None:
                    return
                swarm, serial, rows, coordinates, serial_step = task
                points = np.frombuffer(coordinates).reshape(len(rows), -1)
                self._perform(Task(swarm, serial, rows, points, serial_step))

    def _perform(self, task: Task) -> None:
        outcomes: list[_PackedOutcome] = []
        evaluated, before = 0, self._evaluator.seconds
        halted: HaltReason | None = "error"

        def record(outcome: Outcome) -> None:
            outcomes.append((outcome.rows, outcome.evaluations.packed()))

        try:
            with suppress(Halt):
                evaluated = self._evaluator.perform(task, record, GIVE_BACK_AFTER)
            halted = self._comm.progress_thread.halted
        finally:  # the values that are known go back even if a later one fails
            self._comm.send(0, _REPLY, (outcomes, evaluated, self._evaluator.seconds - before, halted))

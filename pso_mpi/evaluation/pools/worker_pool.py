"""The pool of `workers=`: processes of our own, or the user's Executor or function like `map`."""

import math
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from pso_mpi.common.validation import warn
from pso_mpi.evaluation.errors import ContainedError, EvaluationError
from pso_mpi.evaluation.evaluator import Evaluator, TaskQueue
from pso_mpi.evaluation.outcome import Task
from pso_mpi.evaluation.pools.chunks import ChunkSizes
from pso_mpi.evaluation.pools.users_pools import is_dask, owner_of, size_of
from pso_mpi.evaluation.pools.worker_process import Evaluate, Order, Recipe, Reply
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.progress_thread import Halt

_TASKS_FOR_EACH_WORKER, _LEAST_TASKS = 3, 64  # under way. The latter is for a pool whose size is a guess
_LARGE = 2**16  # bytes of a pickled objective
_LONGEST_WAIT = 0.05  # seconds, after which the clock and the signals are looked at
_RECOUNT_AFTER = 0.5  # seconds, for a cluster whose workers come and go


class WorkerPool:
    def __init__(self, workers: Any, recipe: Recipe, evaluator: Evaluator, comm: Communicator) -> None:
        self._workers = workers = owner_of(workers)
        self._settings = recipe.settings
        self._warnings: set[str] = set()
        self._has_ordered = False
        self._evaluator = evaluator
        self._comm = comm
        self._thread = comm.progress_thread
        self._first_size = self._size = max(size_of(workers), 1)
        self._counted_at = time.perf_counter()
        self._chunks = ChunkSizes(evaluator.objective.vectorized)
        self._evaluate = Evaluate(recipe, in_our_process=isinstance(workers, int))
        self._executor: Any = workers if hasattr(workers, "submit") else None
        self._under_way: dict[Future[Reply], tuple[Task, TaskQueue]] = {}
        self._finished: SimpleQueue[Future[Reply]] = SimpleQueue()
        self._deaths: Counter[bytes] = Counter()  # of processes, by the point that they were evaluating
        # What a `map` has been given and has not returned yet
        self._mapped: deque[tuple[Task, TaskQueue]] = deque()
        self._map_replies: Iterator[Any] = iter(())
        self._map_is_complete = False

    @contextmanager
    def dispatching(self) -> Iterator[None]:
        with ExitStack() as stack:
            if isinstance(self._workers, int):
                self._start_processes(stack)
            elif is_dask(self._workers):  # whose own futures are of another kind
                self._executor = self._workers.get_executor(pure=False)
            try:
                yield
                self._evaluator.deadline = -math.inf
                self._finish_those_begun()
            finally:
                for future in self._under_way:
                    future.cancel()

    def work(self, queue: TaskQueue, done: Callable[[], bool]) -> None:
        self._recount()
        self._chunks.begin_batch(len(queue.pending), self._size)
        while not done():
            self._evaluator.check()
            if self._executor is None:
                self._map(queue, done)
                continue
            self._recount()
            while queue.pending and len(self._under_way) < self._most_tasks:
                self._submit(self._next_task(queue), queue)
            self._take_replies()

    def under_way(self) -> dict[Hashable, int]:
        """Count the oldest unfinished tasks as under way, one for each worker."""
        tasks = [task for future, (task, _) in self._under_way.items() if not future.done()]
        tasks += [task for task, _ in islice(self._mapped, self._size)]
        is_vectorized = self._settings.vectorized
        return {task.key_of(0): len(task.rows) if is_vectorized else 1 for task in tasks[: self._size]}

    @property
    def _most_tasks(self) -> int:
        is_known = isinstance(self._workers, int)
        return max(_TASKS_FOR_EACH_WORKER * self._size, 0 if is_known else _LEAST_TASKS)

    def _recount(self) -> None:
        if not is_dask(self._workers) or time.perf_counter() < self._counted_at + _RECOUNT_AFTER:
            return
        self._size, self._counted_at = max(size_of(self._workers), 1), time.perf_counter()
        if self._settings.batch == self._first_size < self._size:
            self._warn(
                f"the cluster has grown, but the batch stays at {self._first_size}, so workers are idle. "
                "Set batch to the number of workers that you expect."
            )

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warn(message)

    def _start_processes(self, stack: ExitStack) -> None:
        from pso_mpi.evaluation.pools.process_pool import ProcessPool

        pickled = self._evaluate.pickled()  # now, so that a refusal comes before anything starts
        if isinstance(pickled, bytes) and len(pickled) > _LARGE:
            self._evaluate.send_through(Path(stack.enter_context(tempfile.TemporaryDirectory()), "objective"))
        pool = self._executor = ProcessPool.take(self._size)

        @stack.callback
        def release() -> None:
            is_busy = not all(future.done() for future in self._under_way)
            pool.end(at_once=is_busy) if is_busy or self._evaluator.objective.has_resources else pool.keep()

    def _next_task(self, queue: TaskQueue) -> Task:
        return queue.take(self._chunks.size(queue, self._size))

    def _order(self, task: Task) -> Order:
        evaluator = self._evaluator
        is_first, self._has_ordered = evaluator.needs_first_value and not self._has_ordered, True
        deadline = math.inf if is_first else time.time() + evaluator.deadline - time.perf_counter()
        return Order(task, deadline, has_been_warned=bool(self._warnings))

    def _submit(self, task: Task, queue: TaskQueue) -> None:
        with self._explaining_a_crash():
            future = self._executor.submit(self._evaluate, self._order(task))
        self._under_way[future] = task, queue
        future.add_done_callback(self._finished.put)

    def _take_replies(self) -> None:
        """Wait a moment for a reply, and record all that have come, even if the wait is interrupted."""
        try:
            with suppress(Empty):
                self._waiting(lambda: self._finished.get(timeout=_LONGEST_WAIT))
        finally:
            ended = [(each, *self._under_way.pop(each)) for each in list(self._under_way) if each.done()]
            for future, task, queue in ended:
                if not future.cancelled() and not future.exception():
                    self._record(queue, task, future.result())
        for future, task, queue in ended:
            with self._explaining_a_crash():
                try:
                    reply = future.result()
                except ContainedError as death:
                    self._after_a_death(task, queue, death)
                else:
                    self._raise_any_error(reply)

    def _after_a_death(self, task: Task, queue: TaskQueue, death: ContainedError) -> None:
        """Give a dead process's points to others, one by one. A point fails only if it kills again."""
        self._thread.check()
        if len(task.rows) > 1:
            for place in range(len(task.rows)):
                self._submit(task.part(place, place + 1), queue)
            return
        point = task.points.tobytes()
        self._deaths[point] += 1
        if self._deaths[point] <= max(self._settings.retries, 1):
            self._submit(task, queue)
        else:
            queue.record(self._evaluator.failure_of(task, death))

    def _finish_those_begun(self) -> None:
        """Cancel the tasks that have not begun, and wait for the others, except after a signal."""
        begun = 0
        if is_dask(self._workers) and self._under_way and (size := size_of(self._workers)):
            # Dask would cancel those too. Past the time limit, those that have not begun return at once.
            begun = len(self._under_way) if self._thread.halted == "max_time" else size
        for future in list(self._under_way)[begun:]:
            if future.cancel():
                del self._under_way[future]
        cancels, self._thread.cancels = self._thread.cancels, False
        try:
            while self._under_way and self._thread.halted in (None, "max_time"):
                with suppress(Halt):
                    self._take_replies()
        finally:
            self._thread.cancels = cancels

    def _map(self, queue: TaskQueue, done: Callable[[], bool]) -> None:
        """Evaluate all pending points in one call of `map`, or go on with the last call.

        A map that yields results as they come loses none at a stop.
        """
        if not self._mapped:
            while queue.pending:
                self._mapped.append((self._next_task(queue), queue))
            orders = [self._order(task) for task, _ in self._mapped]
            function = getattr(self._workers, "imap", getattr(self._workers, "map", self._workers))
            returned = self._waiting(lambda: function(self._evaluate, orders))
            self._map_replies, self._map_is_complete = iter(returned), isinstance(returned, Sequence)
        failed = []
        while self._mapped:
            reply = self._waiting(lambda: next(self._map_replies, None))
            if not isinstance(reply, Reply):
                raise EvaluationError(
                    f"workers must give what the function returns for each item, not {reply!r}"
                )
            task, its_queue = self._mapped.popleft()
            self._record(its_queue, task, reply)
            if reply.error:
                failed.append(reply)
            if (failed or done()) and not self._map_is_complete:  # or else all are paid for already
                break
        for reply in failed:
            self._raise_any_error(reply)

    def _waiting(self, wait: Callable[[], Any]) -> Any:
        """Call the blocking function `wait`. Meanwhile checkpoints are made, and a signal ends the wait."""
        began_at = time.perf_counter()
        try:
            return self._thread.call(lambda _: wait(), None)
        finally:
            self._comm.waited += time.perf_counter() - began_at

    def _record(self, queue: TaskQueue, task: Task, reply: Reply) -> None:
        for outcome in reply.outcomes:
            queue.record(outcome)
        queue.pending.extendleft(reversed(task.rows[reply.evaluated :]))
        if reply.draws_for_batches:
            self._evaluator.note_draws_for_batches()
        if reply.evaluated:
            self._chunks.note_cost(reply.seconds, reply.evaluated)
        # The time is that of the average worker, for which this process has waited.
        self._evaluator.seconds += reply.seconds / self._size
        self._comm.waited = max(self._comm.waited - reply.seconds / self._size, 0.0)

    def _raise_any_error(self, reply: Reply) -> None:
        if reply.warning:
            self._warn(reply.warning)
        if reply.error is None:
            return
        if isinstance(error := reply.error.unpack(), KeyboardInterrupt):
            self._thread.halt("interrupted")
            raise Halt
        raise error

    @contextmanager
    def _explaining_a_crash(self) -> Iterator[None]:
        try:
            yield
        except CancelledError:
            raise EvaluationError("the executor has cancelled an evaluation. Was it shut down?") from None
        except BrokenExecutor as error:
            time.sleep(0.2)  # if the whole job is being stopped, our own signal is on its way
            self._thread.check()
            raise EvaluationError(
                "a worker has died, perhaps of a crash in the objective or for want of memory, and has "
                f"broken your pool. With a number as workers, the run would go on. The pool says: {error}"
            ) from None

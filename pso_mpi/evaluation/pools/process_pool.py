"""The processes of `workers=N`. They are kept for a while, so that the next run need not start any.

Each has a thread here that hands it one task at a time. So a process that dies costs only its own task.
"""

import atexit
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from pso_mpi.common.machine import usable_cores
from pso_mpi.common.validation import InputError
from pso_mpi.evaluation.isolation.fresh_process import FreshProcess, process_environment
from pso_mpi.evaluation.isolation.users_modules import users_modules
from pso_mpi.evaluation.pools.worker_process import WORKER_NUMBER
from pso_mpi.parallel.launcher import THREAD_VARIABLES

_IDLE_SECONDS = 120

_Call = tuple[Future[Any], Callable[[Any], Any], Any]


class ProcessPool:
    _kept: "ProcessPool | None" = None

    def __init__(self, size: int, circumstances: object) -> None:
        if multiprocessing.current_process().daemon:
            raise InputError(
                "this process is itself a worker of a pool, and may start none: leave workers out"
            )
        threads = str(max(int(usable_cores()) // size, 1))
        is_chosen = any(name in os.environ for name in THREAD_VARIABLES)
        limits = {} if is_chosen else dict.fromkeys(THREAD_VARIABLES, threads)
        self._circumstances = circumstances
        self._owner = os.getpid()
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()
        self._workers = [_Worker(self._calls, limits | {WORKER_NUMBER: str(each)}) for each in range(size)]

    @classmethod
    def take(cls, size: int) -> "ProcessPool":
        """Return the kept pool, or a new one if new processes would see other code or another environment."""
        code = sys.path[:], _changes_of_modules()
        circumstances = size, os.getpid(), Path.cwd(), process_environment(), code
        kept, cls._kept = cls._kept, None
        if kept and kept._circumstances == circumstances:
            return kept
        if kept:
            kept.end(at_once=False)
        return cls(size, circumstances)

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Future[Any]:
        """Queue a call. If its process dies, the future gets a ContainedError."""
        future: Future[Any] = Future()
        self._calls.put((future, function, argument))
        return future

    def keep(self) -> None:
        if ProcessPool._kept:  # of a run that went on beside this one
            ProcessPool._kept.end(at_once=False)
        ProcessPool._kept = self

    def end(self, at_once: bool) -> None:
        if self._owner != os.getpid():  # a fork has copied the pool, but not its threads
            return
        for worker in self._workers:
            self._calls.put(None)
            if at_once:
                worker.kill()
        for worker in self._workers:
            worker.join()


class _Worker(threading.Thread):
    def __init__(self, calls: "SimpleQueue[_Call | None]", variables: dict[str, str]) -> None:
        super().__init__(name="pso-mpi worker", daemon=True)
        self._calls, self._variables = calls, variables
        self._process: FreshProcess | None = None
        self._is_killed = False
        self._starting = threading.Lock()
        self.start()

    def run(self) -> None:
        while call := self._next_call():
            future, function, argument = call
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(self._living_process().call(function, argument))
                except BaseException as error:
                    future.set_exception(error)
        self._close_process()

    def kill(self) -> None:
        with self._starting:
            self._is_killed = True
            if process := self._process:
                process.kill()

    def _next_call(self) -> _Call | None:
        with suppress(Empty):
            return self._calls.get(timeout=_IDLE_SECONDS)
        self._close_process()
        return self._calls.get()

    def _living_process(self) -> FreshProcess:
        with self._starting:
            if self._is_killed:
                raise RuntimeError("the pool has ended")
            if not (self._process and self._process.is_alive):
                self._close_process()
                self._process = FreshProcess(self._variables)
            return self._process

    def _close_process(self) -> None:
        if process := self._process:
            self._process = None
            process.close()


@atexit.register
def _end_the_kept_pool() -> None:
    """Let the processes end in order, so that they close their files. Otherwise they would be killed."""
    if ProcessPool._kept:
        ProcessPool._kept.end(at_once=False)


def _changes_of_modules() -> dict[str, int]:
    """Return when each compiled module of the user's changed, since a worker cannot import those afresh."""
    changes = {}
    for module in users_modules().values():
        if not (file := str(module.__file__)).endswith(".py"):
            with suppress(OSError):
                changes[file] = Path(file).stat().st_mtime_ns
    return changes

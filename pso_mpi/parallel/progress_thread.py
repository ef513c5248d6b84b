"""The progress thread, which keeps a rank responsive while its main thread is in the user's function.

An evaluation may take hours. Meanwhile the rank must still answer checkpoint requests, hand out points and
notice a stop. The user's function stays on the main thread, where signal handlers and many libraries need
it, and a second thread polls. What it polls is a list of tasks: functions that return at once.

One lock lets only one of the two threads run our code. The main thread holds it, and releases it only for
the length of a call to the user's function. So tasks need no locks of their own, always see the run between
two steps, and never call MPI from two threads at once. When the progress thread finds the lock taken, it
sets `due`, and the main thread polls at its next opportunity.

Between polls the thread sleeps on a wake-up pipe, to which Python writes each signal as it arrives. So a
signal is noticed even while the main thread is in compiled code, where Python's handlers cannot run.
"""

import math
import os
import select
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter
from types import FrameType
from typing import Literal, TypeVar

from pso_mpi.parallel import handlers

_In = TypeVar("_In")
_Out = TypeVar("_Out")

PollTask = Callable[[], bool | None]  # returns True if it expects more work soon
HaltReason = Literal["error", "interrupted", "failures", "max_time"]
HALT_REASONS: tuple[HaltReason, ...] = ("error", "interrupted", "failures", "max_time")  # the gravest first

# Cancels the evaluation on the main thread. It is ignored by default, so a stray one harms nobody.
_CANCEL = signal.SIGURG
_CANCEL_AGAIN_AFTER = 0.05
_UNDO_AFTER = 1.0  # seconds from a halt, in which a step of the method may still end by itself
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.001, 0.02


class Halt(BaseException):
    """This rank is to evaluate no more. It is not an Exception, so that objectives let it through."""


class ProgressThread:
    def __init__(self) -> None:
        self.tasks: list[PollTask] = []
        self.halted: HaltReason | None = None
        self.halted_at = math.inf
        self.due = False  # the main thread should call `check`
        self.cancels = True  # a halt ends the evaluation in progress
        # Whether the main thread, though it holds the lock, is in a step that Halt may safely end.
        self.in_undoable_step: Callable[[], bool] = lambda: False
        self.on_halt: Callable[[], None] = lambda: None  # on any thread, or in a signal's handler
        self._interval = _LONGEST_INTERVAL
        self._lock = threading.Lock()
        self._in_user_code = False
        self.cancelled = False  # the call in progress
        self._task_error: BaseException | None = None  # to be raised on the main thread
        self._pipe: tuple[int, int] | None = None
        self._signal_readers: dict[int, bool] = {}  # whether each thread is in `read_signals`
        self._on_signal: Callable[[int], None] = lambda number: None

    @property
    def is_in_user_code(self) -> bool:
        return self._in_user_code

    def call(self, function: Callable[[_In], _Out], argument: _In) -> _Out:
        """Call the user's function, and let the progress thread poll. Raises Halt if it is cancelled."""
        self._lock.release()
        try:
            try:
                self._in_user_code = True
                return function(argument)
            finally:
                self._in_user_code = False
        finally:
            self._lock.acquire()
            if self.cancelled:  # whatever the function made of being cancelled, it is not a value
                self.cancelled = False
                raise Halt

    def check(self) -> None:
        """Poll if that is due, and raise Halt if the run is halted. Call this between two steps."""
        if self.due:
            self.poll()
        if self.halted:
            raise Halt

    def poll(self) -> bool:
        """Run each task once. Returns whether any expects more work soon."""
        self.due = False
        self._raise_task_error()
        busy = False
        for task in tuple(self.tasks):
            busy |= bool(task())
        self.due |= bool(self.halted)
        return busy

    def halt(self, reason: HaltReason) -> None:
        """Start no further evaluation on this rank, and cancel the one in progress."""
        if not self.halted or HALT_REASONS.index(reason) < HALT_REASONS.index(self.halted):
            self.halted, self.halted_at = reason, perf_counter()
        self.due = True
        self.on_halt()

    def cancel_evaluation(self) -> None:
        """Raise Halt inside the user's function if the run is halted. Signal handlers call this."""
        if self._signal_readers.get(threading.get_ident()):  # or it would lose the signals that it has read
            return
        if self._in_user_code and self.halted and self.cancels:
            self._in_user_code, self.cancelled = False, True
            raise Halt
        if self._is_stuck():
            raise Halt

    def abandon_evaluation(self) -> bool:
        """Take the lock back from a user's function that can never return, or return False if none runs."""
        if not self._in_user_code:
            return False
        self._in_user_code = False
        return self._lock.acquire(timeout=_UNDO_AFTER)

    def read_signals(self) -> None:
        """Pass on the signals that have arrived, without waiting for the next poll."""
        reader = threading.get_ident()
        was_reading, self._signal_readers[reader] = self._signal_readers.get(reader, False), True
        try:
            with suppress(BlockingIOError):
                for number in os.read(self._pipe[0], 256) if self._pipe else ():
                    self._on_signal(number)
        finally:
            self._signal_readers[reader] = was_reading

    def poll_every(self, seconds: float) -> None:
        self._interval = min(max(seconds, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)

    @contextmanager
    def polling(self, task: PollTask, first: bool = False) -> Iterator[None]:
        self.tasks.insert(0 if first else len(self.tasks), task)
        try:
            yield
        finally:
            self.tasks.remove(task)

    @contextmanager
    def passing_signals_to(self, on_signal: Callable[[int], None]) -> Iterator[None]:
        """Pass the number of each signal to `on_signal` as it arrives during the block, on either thread."""
        self._on_signal = on_signal
        with self._wakeup_pipe() as (_, writer):
            with handlers.writing_signals_to(writer):
                yield
            self.read_signals()

    @contextmanager
    def without_polling(self) -> Iterator[None]:
        """Hold the lock but start no thread, in place of `running`, for a process that only evaluates."""
        with self._lock:
            yield

    @contextmanager
    def running(self, expects_messages: bool = True) -> Iterator[None]:
        """Run the progress thread during the block. A rank that `expects_messages` polls often at first."""
        interval = _SHORTEST_INTERVAL if expects_messages else _LONGEST_INTERVAL
        with self._wakeup_pipe() as (reader, writer), self._cancel_handler() as can_cancel:
            finished = threading.Event()
            thread = threading.Thread(
                target=self._poll_loop,
                args=(reader, finished, can_cancel, interval),
                name="pso-mpi",
                daemon=True,
            )
            self._lock.acquire()
            thread.start()
            try:
                yield
            finally:
                finished.set()
                os.write(writer, b"\0")
                thread.join()
                self._lock = threading.Lock()
        self._raise_task_error()

    def _poll_loop(self, reader: int, finished: threading.Event, can_cancel: bool, interval: float) -> None:
        cancel_at, wakeups = -math.inf, select.poll()
        wakeups.register(reader, select.POLLIN)
        while not finished.is_set():
            if wakeups.poll(1000 * interval):
                self.read_signals()
            interval = min(2 * interval, self._interval)
            if self._poll_unless_locked():
                interval = _SHORTEST_INTERVAL
            must_cancel = self.halted and ((self._in_user_code and self.cancels) or self._is_stuck())
            if must_cancel and can_cancel and perf_counter() > cancel_at:
                cancel_at = perf_counter() + _CANCEL_AGAIN_AFTER
                signal.pthread_kill(threading.main_thread().ident or 0, _CANCEL)

    def _poll_unless_locked(self) -> bool:
        if not self._lock.acquire(blocking=False):
            self.due = True
            return False
        try:
            return not self._task_error and self.poll()
        except BaseException as error:
            self._task_error = error
            self.halt("error")
            return False
        finally:
            self._lock.release()

    def _is_stuck(self) -> bool:
        return perf_counter() > self.halted_at + _UNDO_AFTER and self.in_undoable_step()

    @contextmanager
    def _cancel_handler(self) -> Iterator[bool]:
        """Install the handler that cancels evaluations, and yield whether they can be cancelled."""
        if not handlers.on_main_thread():
            yield False
            return
        previous = signal.getsignal(_CANCEL)

        def on_cancel(number: int, frame: FrameType | None) -> None:
            if callable(previous):  # this run may be inside the objective of another
                previous(number, frame)
            self.cancel_evaluation()

        with handlers.handling([_CANCEL], on_cancel):
            yield True

    @contextmanager
    def _wakeup_pipe(self) -> Iterator[tuple[int, int]]:
        """Yield the reading and the writing end of the wake-up pipe. Nested uses share one."""
        if self._pipe:
            yield self._pipe
            return
        ends = self._pipe = os.pipe()
        try:
            for end in ends:
                os.set_blocking(end, False)
            yield ends
        finally:
            self._pipe = None
            for end in ends:
                os.close(end)

    def _raise_task_error(self) -> None:
        if self._task_error:
            error, self._task_error = self._task_error, None
            raise error


class UntilHalted:
    """A context manager that ends its block at a halt, unless that is for a run around this one."""

    def __init__(self, thread: ProgressThread) -> None:
        self._thread = thread

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        return kind is Halt and bool(self._thread.halted)

"""Keeps a rank answering while its main thread is inside the user's function.

The function stays on the main thread, where signal handlers and many libraries need it. A second thread
does the rank's duties meanwhile. A baton lets only one of the two work at a time, so the duties need no
locks of their own and always see the run between two steps.
"""

import math
import signal
import socket
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter
from typing import Any, TypeVar

_In = TypeVar("_In")
_Out = TypeVar("_Out")

HALTS = ("failure", "interrupted", "failures", "max_time")  # the gravest first

# Ignored by default and hardly used, so a stray one harms nobody.
_CANCEL = signal.SIGURG
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.001, 0.02


class Halt(BaseException):
    """This rank is to evaluate no more. Not an Exception, so that objectives let it through."""


class Sidecar:
    def __init__(self) -> None:
        self.duties: list[Callable[[], bool | None]] = []  # a duty that expects more work soon returns True
        self.halted: str | None = None
        self.halted_at = math.inf
        self.due = False  # the main thread should call `check`
        self._pause = _LONGEST_PAUSE
        self._baton = threading.Lock()
        self._inside = False
        self._cancelled = False
        self._cancellable = False
        self._error: BaseException | None = None
        self._bell: tuple[socket.socket, socket.socket] | None = None  # wakes the second thread
        self._halting_signals: dict[int, str] = {}

    def call(self, function: Callable[[_In], _Out], argument: _In) -> _Out:
        """Call `function`, leaving the duties to the second thread. Raises Halt if it is broken off."""
        self._baton.release()
        try:
            try:
                self._inside = True
                return function(argument)
            finally:
                self._inside = False
        finally:
            self._baton.acquire()
            if self._cancelled:  # whatever the function made of being broken off, it is not a value
                self._cancelled = False
                raise Halt

    def check(self) -> None:
        """Between two steps: do the duties if they are due, and raise Halt if the run is halted."""
        if self.due:
            self.attend()
        if self.halted:
            raise Halt

    def attend(self) -> bool:
        """Do the duties now. Returns whether any expects more work soon."""
        self.due = False
        self._raise_stored_error()
        busy = False
        for duty in tuple(self.duties):
            busy |= bool(duty())
        self.due |= bool(self.halted)
        return busy

    def halt(self, reason: str) -> None:
        """Start no further evaluation, and break off the one in progress."""
        if not self.halted or HALTS.index(reason) < HALTS.index(self.halted):
            self.halted, self.halted_at = reason, perf_counter()
        self.due = True

    def break_off(self) -> None:
        """For signal handlers: leave the user's function if the run is halted."""
        if self._inside and self.halted:
            self._inside, self._cancelled = False, True
            raise Halt

    def look_every(self, seconds: float) -> None:
        self._pause = min(max(seconds, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    @contextmanager
    def duty(self, duty: Callable[[], bool | None]) -> Iterator[None]:
        self.duties.append(duty)
        try:
            yield
        finally:
            self.duties.remove(duty)

    @contextmanager
    def woken_by(self, signals: Collection[int], reason: str) -> Iterator[None]:
        """Halt on these signals at once. Python's handlers wait until compiled code has returned."""
        with self._with_bell() as (_, ringer):
            self._halting_signals = dict.fromkeys(signals, reason)
            previous = signal.set_wakeup_fd(ringer.fileno(), warn_on_full_buffer=False)
            try:
                yield
            finally:
                signal.set_wakeup_fd(previous)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._with_bell() as (listener, ringer):
            finished = threading.Event()
            thread = threading.Thread(
                target=self._patrol, args=(listener, finished), name="pso-mpi", daemon=True
            )
            self._cancellable = threading.current_thread() is threading.main_thread()
            previous = signal.getsignal(_CANCEL)

            def on_cancel(*details: Any) -> None:
                if callable(previous):  # this run may be inside the objective of another
                    previous(*details)
                self.break_off()

            if self._cancellable:
                signal.signal(_CANCEL, on_cancel)
            self._baton.acquire()
            thread.start()
            try:
                yield
            finally:
                finished.set()
                ringer.send(b"\0")
                thread.join()
                self._baton = threading.Lock()
                if self._cancellable:
                    signal.signal(_CANCEL, signal.SIG_DFL if previous is None else previous)
        self._raise_stored_error()

    @contextmanager
    def _with_bell(self) -> Iterator[tuple[socket.socket, socket.socket]]:
        if self._bell:
            yield self._bell
            return
        listener, ringer = self._bell = socket.socketpair()
        ringer.setblocking(False)
        with listener, ringer:
            try:
                yield self._bell
            finally:
                self._bell = None

    def _patrol(self, listener: socket.socket, finished: threading.Event) -> None:
        pause, cancelled_at = _SHORTEST_PAUSE, -math.inf
        while not finished.is_set():
            listener.settimeout(pause)
            with suppress(TimeoutError):
                for number in self._halting_signals.keys() & listener.recv(256):
                    self.halt(self._halting_signals[number])
            pause = min(2 * pause, self._pause)
            if not self._baton.acquire(blocking=False):
                self.due = True
                continue
            try:
                if not self._error and self.attend():
                    pause = _SHORTEST_PAUSE
            except BaseException as error:
                self._error = error
                self.halt("failure")
            finally:
                self._baton.release()
            if self.halted and self._inside and self._cancellable and perf_counter() > cancelled_at + 0.05:
                cancelled_at = perf_counter()
                signal.pthread_kill(threading.main_thread().ident or 0, _CANCEL)

    def _raise_stored_error(self) -> None:
        if self._error:
            error, self._error = self._error, None
            raise error

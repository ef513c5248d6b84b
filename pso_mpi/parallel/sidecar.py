"""Keeps a rank answering while its main thread is inside the user's function.

The function stays on the main thread, where signal handlers and many libraries need it. A second thread
does the rank's duties meanwhile. A baton lets only one of the two work at a time, so the duties need no
locks of their own and always see the run between two steps.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_In = TypeVar("_In")
_Out = TypeVar("_Out")

# Ignored by default and hardly used, so a stray one harms nobody.
_CANCEL = signal.SIGURG
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.0005, 0.02


class Halt(BaseException):
    """This rank is to evaluate no more. Not an Exception, so that objectives let it through."""


class Sidecar:
    def __init__(self) -> None:
        self.duties: list[Callable[[], bool | None]] = []  # a duty that expects more work soon returns True
        self.halted: str | None = None  # the reason
        self._baton = threading.Lock()
        self._due = False
        self._inside = False
        self._cancelled = False
        self._cancellable = False
        self._error: BaseException | None = None

    def call(self, function: Callable[[_In], _Out], argument: _In) -> _Out:
        """Call `function`, leaving the duties to the second thread. Raises Halt if the run is halted."""
        if self._due or self.halted:
            self.check()
        self._baton.release()
        try:
            try:
                self._inside = True
                value = function(argument)
            finally:
                self._inside = False
        finally:
            self._baton.acquire()
            if self._cancelled:  # whatever the function made of being cancelled, it is not a value
                self.check()
        return value

    def check(self) -> None:
        """Between two steps: do the duties if they are due, and raise Halt if the run is halted."""
        if self._due:
            self.attend()
        if self.halted:
            raise Halt

    def attend(self) -> bool:
        """Do the duties now. Returns whether any expects more work soon."""
        self._due = False
        if self._error:
            error, self._error = self._error, None
            raise error
        busy = False
        for duty in tuple(self.duties):
            busy |= bool(duty())
        return busy

    def halt(self, reason: str) -> None:
        """Start no further evaluation, and break off the one in progress."""
        self.halted = self.halted or reason

    @contextmanager
    def duty(self, duty: Callable[[], bool | None]) -> Iterator[None]:
        self.duties.append(duty)
        try:
            yield
        finally:
            self.duties.remove(duty)

    @contextmanager
    def running(self) -> Iterator[None]:
        finished = threading.Event()
        thread = threading.Thread(target=self._patrol, args=(finished,), name="pso-mpi", daemon=True)
        self._cancellable = threading.current_thread() is threading.main_thread()
        previous = signal.signal(_CANCEL, self._on_cancel) if self._cancellable else None
        self._baton.acquire()
        thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()
            self._baton = threading.Lock()
            if self._cancellable:
                signal.signal(_CANCEL, signal.SIG_DFL if previous is None else previous)

    def _patrol(self, finished: threading.Event) -> None:
        pause = _LONGEST_PAUSE
        while not finished.wait(pause):
            pause = min(2 * pause, _LONGEST_PAUSE)
            if not self._baton.acquire(blocking=False):
                self._due = True
                continue
            try:
                if not self._error and self.attend():
                    pause = _SHORTEST_PAUSE
            except BaseException as error:
                self._error, self._due = error, True
                self.halt("failure")
            finally:
                self._baton.release()
            if self.halted and self._inside and self._cancellable:
                signal.pthread_kill(threading.main_thread().ident or 0, _CANCEL)

    def _on_cancel(self, *_: Any) -> None:
        if self._inside and self.halted:
            self._inside, self._cancelled = False, True
            raise Halt

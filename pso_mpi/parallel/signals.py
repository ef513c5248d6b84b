"""Ctrl-C, SIGTERM and SIGUSR1 to any one rank halt all of them, as do the time limits of LSF and Flux.

The run is then saved, and normally comes back as a result that says "interrupted". Where the signal should
stop the whole script, it is raised again once the ranks have finished with each other.
"""

import math
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter
from types import FrameType, TracebackType
from typing import Any

from pso_mpi.parallel import handlers, remote_errors
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.handlers import STOP_SIGNALS, TIME_LIMIT_SIGNALS

INTERRUPTED = 75  # the exit status of work that stopped early and can be resumed

# Seconds to wait for a rank in compiled code. The other ranks wait longer, in case rank 0 is that rank.
_GRACE_ON_RANK_0, _GRACE_ELSEWHERE = 2.0, 15.0
# Seconds between two Ctrl-Cs that stop the script. Sooner, it is one that a wrapper has passed on as well.
_SOONEST_REPEAT, _LATEST_REPEAT = 0.02, 2.0


class Process:
    is_ours = False  # set by the command: then even a serial run may end the process
    last_ctrl_c_at = -math.inf  # in any run
    typed: str | None = None  # the command's words, for the run's report
    # Set by the command too: prints a result and returns the exit status, for a job that must be aborted.
    print_result: Callable[[Any], int] | None = None


class StopSignals:
    """A context manager that handles stop signals for the life of a communicator.

    Until `catch` is called, signals take their usual course.
    """

    def __init__(self) -> None:
        self._comm = Communicator()
        self._catching = ExitStack()
        self._has_begun = False
        self._received: list[int] = []
        self._ctrl_c_twice = False
        self._was_reported = False
        self._all_ranks_raise: Callable[[], None] | None = None

    def __enter__(self) -> "StopSignals":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._catching.close()
        if error:
            return
        if self._all_ranks_raise:
            try:
                self._all_ranks_raise()
            except KeyboardInterrupt as interrupt:
                remote_errors.mark_shared(interrupt, prints_here=self._comm.rank == 0)
                raise
        elif self._ctrl_c_twice:  # these came after the ranks had agreed
            raise KeyboardInterrupt
        elif self._received and not self._was_reported and not Process.is_ours:
            signal.raise_signal(self._received[0])

    def __call__(self, number: int, frame: FrameType | None) -> None:
        """Halt this rank on a stop signal. This may interrupt any code, so `_relay` sends the messages."""
        thread = self._comm.progress_thread
        if number in TIME_LIMIT_SIGNALS:  # which the pipe does not tell from those that a user's handler gets
            self._received.append(number)
        thread.halt("interrupted")
        thread.read_signals()
        thread.cancel_evaluation()

    def catch(self, comm: Communicator) -> None:
        """Make a stop signal halt the ranks of `comm` from now on."""
        if self._has_begun:
            return
        self._comm, self._has_begun = comm, True
        self._catching.enter_context(comm.progress_thread.polling(self._relay))
        nested = isinstance(signal.getsignal(signal.SIGTERM), StopSignals)  # in the objective of another run
        if handlers.on_main_thread() and not nested:
            self._catching.enter_context(comm.progress_thread.passing_signals_to(self._on_signal))
            self._catching.enter_context(handlers.handling(STOP_SIGNALS, self))
            self._catching.enter_context(handlers.handling_unless_taken(TIME_LIMIT_SIGNALS, self))

    def agree(self, was_interrupted: bool, on_interrupt: str) -> None:
        """Decide what all ranks do at the end of the block (collective). Call this once the work is saved."""
        first, minus_twice, minus_raises = self._comm.allreduce_min(
            min(self._received, default=math.inf), -self._ctrl_c_twice, -(on_interrupt == "raise")
        )
        self._was_reported = was_interrupted
        # A signal that came too late to stop the work must not be lost either.
        passes_on = minus_raises or not (was_interrupted or Process.is_ours)
        if passes_on and first < math.inf and not minus_twice:
            self._all_ranks_raise = lambda: signal.raise_signal(int(first))
        elif minus_twice or (passes_on and was_interrupted):  # the latter: the objective raised it
            self._all_ranks_raise = _raise_keyboard_interrupt

    def _on_signal(self, number: int) -> None:
        if number not in STOP_SIGNALS:
            return
        self._received.append(number)
        self._comm.progress_thread.halt("interrupted")
        if number == signal.SIGINT and not Process.is_ours:
            now = perf_counter()
            self._ctrl_c_twice |= _SOONEST_REPEAT < now - Process.last_ctrl_c_at < _LATEST_REPEAT
            Process.last_ctrl_c_at = now

    def _relay(self) -> None:
        if self._comm.progress_thread.halted == "interrupted":
            self._comm.halt_all("interrupted")


def _raise_keyboard_interrupt() -> None:
    raise KeyboardInterrupt


@contextmanager
def watchdog(comm: Communicator, abort_message: Callable[[], str]) -> Iterator[None]:
    """Once the run is interrupted, abort the job rather than wait for an evaluation in compiled code."""
    grace = comm.allowing_for_size(_GRACE_ELSEWHERE if comm.rank else _GRACE_ON_RANK_0)
    waited, polled_at = 0.0, perf_counter()

    def watch() -> None:
        nonlocal waited, polled_at
        if comm.progress_thread.halted == "interrupted":
            waited += min(perf_counter() - polled_at, 0.1)  # time spent saving does not count
        polled_at = perf_counter()
        if waited > grace and (comm.size > 1 or Process.is_ours):
            comm.abort(INTERRUPTED, abort_message())

    with comm.progress_thread.polling(watch):
        yield

"""Ctrl-C, SIGTERM and SIGUSR1 to any one rank halt all of them."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter
from typing import Any

from pso_mpi.parallel.team import Team

INTERRUPTED = 75  # the exit status of work that stopped early and can be resumed

_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
# For a rank deep in compiled code. Rank 0 has the last word; the others wait in case it is that rank.
_GRACE_ON_RANK_0, _GRACE_ELSEWHERE = 2.0, 15.0


class Process:
    is_ours = False  # set by the command: then even a serial run may end the process


class _Handler:
    def __init__(self, team: Team) -> None:
        self.team = team
        self.told_all = False

    def __call__(self, *_: Any) -> None:
        self.team.sidecar.halt("interrupted")
        self.team.sidecar.break_off()

    def tell_all(self) -> None:
        if self.team.sidecar.halted == "interrupted" and not self.told_all:
            self.told_all = True
            self.team.halt_all("interrupted")


@contextmanager
def stop_signals_caught(team: Team) -> Iterator[None]:
    handler = _Handler(team)
    nested = isinstance(signal.getsignal(signal.SIGTERM), _Handler)  # in the objective of another run
    with ExitStack() as restore:
        restore.enter_context(team.sidecar.duty(handler.tell_all))
        if threading.current_thread() is threading.main_thread() and not nested:
            for number in _STOP_SIGNALS:
                previous = signal.signal(number, handler)
                restore.callback(signal.signal, number, signal.SIG_DFL if previous is None else previous)
            restore.enter_context(team.sidecar.woken_by(_STOP_SIGNALS, "interrupted"))
        yield


@contextmanager
def ended_if_stuck(team: Team, last_words: Callable[[], str]) -> Iterator[None]:
    """Once interrupted, do not wait out an evaluation that cannot be broken off."""
    waited, looked_at = 0.0, perf_counter()

    def watch() -> None:
        nonlocal waited, looked_at
        if team.sidecar.halted == "interrupted":
            waited += min(perf_counter() - looked_at, 0.1)  # time spent saving does not count
        looked_at = perf_counter()
        may_end = team.size > 1 or Process.is_ours
        if may_end and waited > (_GRACE_ELSEWHERE if team.rank else _GRACE_ON_RANK_0):
            team.abort(INTERRUPTED, last_words())

    with team.sidecar.duty(watch):
        yield

"""Signal handling that lasts for a block, and that no forked child inherits.

An objective may fork, as `multiprocessing.Pool` does, and later end its children with SIGTERM. With our
handler a child would survive that, and with our wake-up pipe it would interrupt the run.
"""

import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import FrameType

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
TIME_LIMIT_SIGNALS = signal.SIGUSR2, signal.SIGALRM  # of LSF and of Flux. Users have their own uses for them

_undo_steps: list[Callable[[], object]] = []
_masks_before_fork: dict[int, Collection[int]] = {}  # by thread


@contextmanager
def handling(numbers: Collection[int], handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    with ExitStack() as stack:
        for number in numbers:
            previous = signal.signal(number, handler)
            restore = partial(signal.signal, number, signal.SIG_DFL if previous is None else previous)
            stack.enter_context(_undone_by(restore))
        yield


@contextmanager
def handling_unless_taken(
    numbers: Collection[int], handler: Callable[[int, FrameType | None], object]
) -> Iterator[None]:
    """Handle those of the signals that have no handler, and leave alone any that the block installs."""
    free = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]

    def restore() -> None:
        for number in free:
            if signal.getsignal(number) is handler:
                signal.signal(number, signal.SIG_DFL)

    with _undone_by(restore):
        for number in free:
            signal.signal(number, handler)
        yield


@contextmanager
def writing_signals_to(descriptor: int) -> Iterator[None]:
    previous = signal.set_wakeup_fd(descriptor, warn_on_full_buffer=False)
    with _undone_by(partial(signal.set_wakeup_fd, previous)):
        yield


def on_main_thread() -> bool:
    """Whether this is the main thread, which alone can handle signals."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _undone_by(undo: Callable[[], object]) -> Iterator[None]:
    _undo_steps.append(undo)
    try:
        yield
    finally:
        if undo in _undo_steps:
            _undo_steps.remove(undo)
            undo()


def _block_signals() -> None:
    """Block the stop signals before a fork, so that none reaches the child while it has our handlers."""
    if _undo_steps:
        _masks_before_fork[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def _unblock_signals() -> None:
    if (mask := _masks_before_fork.pop(threading.get_ident(), None)) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _undo_in_child() -> None:
    while _undo_steps:
        _undo_steps.pop()()
    _unblock_signals()


os.register_at_fork(before=_block_signals, after_in_parent=_unblock_signals, after_in_child=_undo_in_child)

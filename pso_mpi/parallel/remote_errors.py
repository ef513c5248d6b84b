"""Carries an exception from the rank that raised it to the others, and has it printed once."""

import pickle
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from pso_mpi.common.frozen import frozen
from pso_mpi.common.validation import ExplainedError

_PRINTS_HERE = "_pso_mpi_prints_here"
_PACKAGE = str(Path(__file__).parent.parent) + "/"


@frozen()
class PackedError:
    """An exception taken apart, since many cannot be pickled whole."""

    whole: bytes | None
    classes: list[tuple[str, str]]  # the module and name of its class, then of each base
    args: bytes | None
    attributes: dict[str, bytes | None]
    message: str
    origin: str

    @classmethod
    def of(cls, error: BaseException, place: str) -> "PackedError":
        frames = "".join(traceback.format_list(_users_frames(error)))
        return cls(
            _pickled(error),
            [(kind.__module__, kind.__qualname__) for kind in type(error).__mro__],
            _pickled(error.args),
            {name: _pickled(value) for name, value in vars(error).items()},
            str(error),
            f"Raised {place}, in:\n{frames.rstrip()}" if frames else "",
        )

    def unpack(self) -> BaseException:
        error: BaseException | None = _unpickled(self.whole)
        if not isinstance(error, BaseException) or str(error) != self.message:
            known = {(kind.__module__, kind.__qualname__): kind for kind in _subclasses(BaseException)}
            kind = next(known[name] for name in self.classes if name in known)
            try:
                error = kind.__new__(kind)
            except TypeError:
                error = RuntimeError()
            error.args = _unpickled(self.args) or (self.message,)
        vars(error).update({name: _unpickled(value) for name, value in self.attributes.items()})
        if self.origin and not isinstance(error, ExplainedError):
            error.add_note(self.origin)
        return error


def mark_shared(error: BaseException, prints_here: bool) -> None:
    """Record that every rank has this error. Left uncaught, it is printed only where `prints_here`."""
    vars(error)[_PRINTS_HERE] = prints_here
    if not prints_here and not isinstance(sys.excepthook, _QuietHook):
        sys.excepthook = _QuietHook(sys.excepthook)


def is_shared(error: BaseException) -> bool:
    return _PRINTS_HERE in vars(error)


def prints_here(error: BaseException) -> bool:
    return bool(vars(error).get(_PRINTS_HERE, True))


def explain_exit(error: SystemExit, rank: int, announce: bool) -> None:
    """Report a `sys.exit` inside a run, of which Python would say nothing, and make its status a failure."""
    if is_shared(error):
        return
    if announce:
        call = f"pso-mpi: sys.exit({error.code!r}) was called on rank {rank}, which ends the run."
        print(call, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr, flush=True)
    error.code = error.code if isinstance(error.code, int) and error.code % 256 else 1
    mark_shared(error, prints_here=False)


def describe(error: BaseException) -> str:
    """Format an error for the user: a plain message, or the part of the traceback in their own code."""
    if isinstance(error, ExplainedError):
        return "\n".join([f"pso-mpi: error: {error}", *getattr(error, "__notes__", ())])
    if isinstance(error, KeyboardInterrupt):
        return "pso-mpi: interrupted."
    report = traceback.TracebackException.from_exception(error)
    if _users_frames(error) or is_shared(error):
        report.stack = traceback.StackSummary.from_list(_users_frames(error))
    return "".join(report.format()).rstrip()


def without_our_frames(error: BaseException) -> TracebackType | None:
    """Return the traceback below the last of this package's frames, or all of it if the package has a bug."""
    trace = users_part = error.__traceback__
    while trace:
        if trace.tb_frame.f_code.co_filename.startswith(_PACKAGE):
            users_part = trace.tb_next
        trace = trace.tb_next
    is_explained = isinstance(error, ExplainedError) or hasattr(error, "__notes__")
    return users_part if users_part or is_explained else error.__traceback__


class _QuietHook:
    def __init__(
        self, previous: Callable[[type[BaseException], BaseException, TracebackType | None], object]
    ) -> None:
        self.previous = previous

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if prints_here(error):
            self.previous(kind, error, trace)


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """Return the frames below the last of this package's, or all of them if the package itself raised."""
    frames = list(traceback.extract_tb(error.__traceback__))
    frames = [frame for frame in frames if not frame.filename.endswith(("contextlib.py", "_bootstrap>"))]
    ours = [place for place, frame in enumerate(frames) if frame.filename.startswith(_PACKAGE)]
    if frames and frames[-1].name == "agree_on_errors":  # a copy of another rank's error, raised again here
        return []
    return (frames[ours[-1] + 1 :] if ours else frames) or frames


def _subclasses(kind: type[BaseException]) -> Iterator[type[BaseException]]:
    yield kind
    for child in kind.__subclasses__():
        yield from _subclasses(child)


def _pickled(item: object) -> bytes | None:
    with suppress(Exception):
        return pickle.dumps(item)
    return None


def _unpickled(data: bytes | None) -> Any:
    with suppress(Exception):
        return pickle.loads(data) if data else None
    return None

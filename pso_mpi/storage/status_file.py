"""The small hidden file beside an output that says how its run is doing.

Rank 0 replaces it every few seconds, and removes it at the end. So a login node can tell, through the file
system alone, whether the run is going, stalled or gone.
"""

import fcntl
import json
import os
import time
from contextlib import suppress
from dataclasses import field
from pathlib import Path
from typing import Literal

from pso_mpi.common.frozen import frozen
from pso_mpi.common.machine import own_rank_info
from pso_mpi.common.records import Record, from_tree
from pso_mpi.storage import drafts

INTERVAL = 2.0  # seconds between two writes
_FORMAT_VERSION = 1
_LATE_AFTER, _GONE_AFTER = 15.0, 120.0  # seconds without a write

State = Literal["going", "stalled", "gone"]


@frozen()
class RunStatus(Record):
    host: str  # of rank 0
    machine: str
    nfev: int = 0
    best: str = ""  # in words
    failures: dict[str, int] = field(default_factory=dict)  # by their kind
    under_way: int = 0  # evaluations
    longest: float = 0.0  # the seconds for which one of those has run
    longest_rank: int = 0
    seconds_left: float | None = None
    silent: list[str] = field(default_factory=list)  # a sentence for each rank that does not answer
    longest_pause: float = 0.0  # between two polls, as while an objective holds the GIL


@frozen()
class Liveness(Record):
    """What can be told of a run from outside."""

    state: State
    heard_ago: float  # seconds
    status: RunStatus | None  # None if it has left none


def write_status(output: Path, status: RunStatus) -> None:
    """Replace the status of the run that writes `output`. The run is worth more than any error in that."""
    path = _path_for(output)
    draft = path.with_name(f"{path.name}.part")
    with suppress(OSError):
        drafts.create(draft, output)
        with draft.open("w") as stream:
            drafts.copy_permissions(output, stream.fileno())
            json.dump({"format_version": _FORMAT_VERSION, **status.to_dict()}, stream)
        draft.replace(path)


def remove_status(output: Path) -> None:
    path = _path_for(output)
    for each in path, path.with_name(f"{path.name}.part"):
        with suppress(OSError):
            each.unlink()


def liveness_of(output: Path, is_unfinished: bool) -> Liveness | None:
    """Tell how the run that writes `output` is doing, or return None if it has ended in order.

    `is_unfinished` is whether that file is a checkpoint.
    """
    output = output.resolve()
    status, heard_at = _read_status(output)
    if status is None and not is_unfinished:
        return None
    if status is None:
        with suppress(OSError):
            heard_at = output.stat().st_mtime
    heard_ago = max(time.time() - heard_at, 0.0)
    return Liveness(_state(status, heard_ago, _is_locked(output)), heard_ago, status)


def _state(status: RunStatus | None, heard_ago: float, is_locked: bool | None) -> State:
    # On some file systems a lock shows only on the machine that holds it.
    if is_locked is False and (status is None or status.machine == own_rank_info().machine):
        return "gone"
    pause = 2 * status.longest_pause if status else 0.0
    if heard_ago < _LATE_AFTER + pause:
        return "stalled" if status and status.silent else "going"
    return "stalled" if is_locked or heard_ago < _GONE_AFTER + pause else "gone"


def _path_for(output: Path) -> Path:
    return output.with_name(f"{drafts.hidden_name(output)}.status")


def _read_status(output: Path) -> tuple[RunStatus | None, float]:
    try:
        with _path_for(output).open() as stream:
            return from_tree(RunStatus, dict(json.load(stream))), os.fstat(stream.fileno()).st_mtime
    except (OSError, ValueError, KeyError, TypeError):
        return None, 0.0


def _is_locked(output: Path) -> bool | None:
    """Whether a job holds the output's lock, or None where that cannot be told."""
    try:
        with drafts.lock_for(output).open() as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        return False
    except OSError:
        return None
    return False

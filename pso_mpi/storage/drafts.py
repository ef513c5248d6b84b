"""The hidden file beside an output in which its next version is written.

A draft's name holds its writer's host and process ID. A lock would not be enough to keep two jobs apart,
since on some cluster file systems it is local to a node.
"""

import os
import re
import stat
import time
from contextlib import suppress
from pathlib import Path

_ABANDONED_AFTER = 24 * 3600  # seconds without a write
_ACCESS_LIST = "system.posix_acl_access"


def hidden_name(path: Path) -> str:
    """Return the prefix of the draft's and the lock's names, short enough to keep them within 255 bytes."""
    return "." + os.fsencode(path.name)[:160].decode(errors="ignore")


def lock_for(path: Path) -> Path:
    return path.with_name(f"{hidden_name(path)}.lock")


def draft_for(path: Path) -> Path:
    # Containers may have the same host name and process ID, so there is a random part too.
    return path.with_name(f"{hidden_name(path)}.{_host()}.{os.getpid()}.{os.urandom(4).hex()}.part")


def create(draft: Path, path: Path) -> None:
    """Create an empty draft. If it is to replace a file, it is private until `copy_permissions`."""
    draft.unlink(missing_ok=True)
    draft.touch(0o600 if path.exists() else 0o666, exist_ok=False)


def copy_permissions(path: Path, descriptor: int) -> None:
    """Give an open draft the owner, group, access list and mode of `path`, as far as that is allowed."""
    try:
        old = path.stat()
    except FileNotFoundError:
        return
    for owner, group in (-1, old.st_gid), (old.st_uid, -1):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    mode = stat.S_IMODE(old.st_mode)
    same_group = os.fstat(descriptor).st_gid == old.st_gid
    if not same_group:  # another group gets no more than everyone had
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if hasattr(os, "setxattr"):
        with suppress(OSError):  # one that the draft inherited from the folder
            os.removexattr(descriptor, _ACCESS_LIST)
        if same_group:
            with suppress(OSError):
                os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(path, _ACCESS_LIST))
    with suppress(OSError):  # not every file system has modes
        os.fchmod(descriptor, mode)


def remove_abandoned(path: Path) -> None:
    """Remove the drafts of `path` that killed jobs have left."""
    # Earlier releases named no writer.
    drafts = re.compile(re.escape(hidden_name(path)) + r"(?:\.([\w-]*)\.(\d{1,9})\.[0-9a-f]{8})?\.part")
    with suppress(OSError), os.scandir(path.parent) as entries:
        for entry in entries:
            if found := drafts.fullmatch(entry.name):
                with suppress(OSError):
                    is_dead = found[1] == _host() and not _is_running(int(found[2]))
                    if is_dead or time.time() - entry.stat().st_mtime > _ABANDONED_AFTER:
                        Path(entry).unlink()


def _host() -> str:
    return re.sub(r"[^A-Za-z0-9-]", "_", os.uname().nodename)[:64]


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)  # otherwise it is another user's
    return True

"""An output path: claimed before the run, and replaced in one step so that it is always whole."""

import fcntl
import os
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pso_mpi.common.frozen import frozen
from pso_mpi.common.validation import InputError, InputTypeError
from pso_mpi.storage import drafts

_WAIT_FOR_LOCK = 2.0  # the ranks of a job that was just killed may take a moment to go


def as_path(what: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"{what} must be a path, not {path!r}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user)


def existing_file(name: object) -> Path:
    path = as_path("the file's name", name)
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for its writer
            raise InputError(f"cannot read {name}: it is a folder, a pipe or a device, not a file")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    return path


@frozen(eq=True)
class Destination:
    """Where a file is to be written."""

    name: Path  # as the user gave it
    path: Path  # resolved at once: the objective may change folder, and a link should stay a link
    draft: Path

    def new_draft(self) -> Path:
        """Create and return the draft, empty and no more readable than the file that it will replace."""
        drafts.create(self.draft, self.path)
        return self.draft

    def replace(self, write: Callable[[Path], object]) -> None:
        """Have `write` fill the draft, and rename that into place once it is safely on disk."""
        try:
            write(self.new_draft())
            self.commit()
        finally:
            self.discard()

    def discard(self) -> None:
        with suppress(OSError):
            self.draft.unlink()

    def commit(self) -> None:
        with self.draft.open("rb") as stream:
            drafts.copy_permissions(self.path, stream.fileno())
            os.fsync(stream.fileno())
        self.draft.replace(self.path)
        with suppress(OSError):  # not every file system can sync a folder
            _sync_folder(self.path.parent)


@contextmanager
def claimed(output: object, overwrite: bool) -> Iterator[Destination]:
    """Lock the output and yield its destination, if it can be written and no other job is writing it."""
    name = as_path("output", output)
    path = Path(os.path.realpath(name))
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"cannot write {name}: it is a folder or a device, not a file")
            stack.enter_context(_locked(drafts.lock_for(path), name))
            destination = Destination(name, path, drafts.draft_for(path))
            destination.new_draft().unlink()
        except FileNotFoundError:
            raise InputError(f"cannot write {name}: there is no folder {path.parent}") from None
        except OSError as error:
            raise InputError(f"cannot write {name}: {error.strerror}") from None
        if path.exists() and not overwrite:
            raise InputError(f"{name} exists already. Choose another output, or set overwrite or resume.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {name}: it is read-only")
        drafts.remove_abandoned(path)
        stack.callback(destination.discard)
        yield destination


@contextmanager
def _locked(lock: Path, name: Path) -> Iterator[None]:
    """Hold a lock that dies with this process, if the file system has locks."""
    deadline = time.monotonic() + _WAIT_FOR_LOCK
    while True:
        with lock.open("a") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not os.path.samestat(lock.stat(), os.fstat(stream.fileno())):
                    continue
            except FileNotFoundError:  # the last holder has just removed it
                continue
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(f"another job is writing {name}. Choose another output.") from None
                time.sleep(0.05)
                continue
            except OSError:  # the file system has no locks
                pass
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

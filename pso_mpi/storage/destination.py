"""An output path: checked before the run, and replaced in one step so that it is always whole."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pso_mpi.validation import InputError, InputTypeError


def as_path(what: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"{what} must be a path, not {path!r}")
    return Path(path).expanduser()


class Destination:
    def __init__(self, path: Any, overwrite: bool) -> None:
        self.name = as_path("output", path)
        # Resolved now: the objective may change directory, and a link should stay a link.
        self.path = Path(os.path.realpath(self.name))
        self._draft = self.path.with_name(f".{self.path.name[:200]}.{os.getpid()}.part")
        try:
            if self.path.exists():
                self._check_existing(overwrite)
            self._draft.touch()
            self._draft.unlink()
        except FileNotFoundError:
            raise InputError(f"cannot write {self.name}: there is no folder {self.path.parent}") from None
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None

    def replace(self, write: Callable[[Path], None]) -> None:
        """Have `write` fill a draft, and rename that into place once it is safely on disk."""
        try:
            write(self._draft)
            _sync(self._draft)
            self._draft.replace(self.path)
        finally:
            self._draft.unlink(missing_ok=True)
        with suppress(OSError):  # not every file system can sync a folder
            _sync(self.path.parent)

    def _check_existing(self, overwrite: bool) -> None:
        if not self.path.is_file():
            raise InputError(f"cannot write {self.name}: it is a folder or a device, not a file")
        if not overwrite:
            raise InputError(f"{self.name} exists already. Choose another output, or set overwrite.")
        if not os.access(self.path, os.W_OK):
            raise InputError(f"cannot write {self.name}: it is read-only")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

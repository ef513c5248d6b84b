"""Trees of plain values as HDF5 files that say what they are.

A dict is a group, a list a group with members 0, 1, ..., an array a dataset, and anything else an
attribute. Nothing is pickled, so opening a file runs nothing.
"""

import io
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from pso_mpi.common.records import Tree
from pso_mpi.common.validation import InputError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_READERS = {"pso-mpi run": "pso-mpi show", "pso-mpi swarm": "Swarm.load"}
_SLASH = "%2F"
_LENGTH = "list_length"
_CHECKSUMMED_UP_TO = 2**22  # bytes; the checksum of a large swarm would take longer than writing it


@dataclass(frozen=True)
class Format:
    name: str
    version: int

    def write(self, path: Path, tree: dict[str, Tree]) -> None:
        with self.writing(path, tree):
            pass

    @contextmanager
    def writing(self, path: Path, tree: dict[str, Tree]) -> Iterator[h5py.File]:
        """Write the tree, and yield the open file for what is too large to be in one."""
        with _DeferredErrorFile(path, "w+") as sink:
            try:
                with h5py.File(sink, "w", libver=("v110", "v110")) as file:
                    header = {"format": self.name, "format_version": self.version, "h5py": h5py.__version__}
                    _write_group(file, header | tree)
                    yield file
            finally:
                if sink.error:
                    raise sink.error

    def read(self, path: Path) -> dict[str, Tree]:
        with self.opened(path) as file:
            return dict(read_group(file))

    @contextmanager
    def opened(self, path: Path) -> Iterator[h5py.File]:
        with _opened(path) as file:
            found, version = file.attrs.get("format"), file.attrs.get("format_version")
            if not isinstance(found, str) or not found.startswith("pso-mpi "):
                raise InputError(f"{path} is an HDF5 file, but not one that pso-mpi wrote")
            if found != self.name:
                reader = _READERS.get(found, "pso-mpi report")
                raise InputError(f"{path} holds a {found}, not a {self.name}. `{reader}` reads it.")
            if version > self.version:
                raise InputError(
                    f"{path} has format version {version}, and this pso-mpi reads up to {self.version}. "
                    "Upgrade pso-mpi to open it."
                )
            yield file


def format_of(path: Path) -> str:
    with _opened(path) as file:
        return str(file.attrs.get("format"))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file provokes into one clear error."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, IndexError) as error:
        raise InputError(f"{path} is truncated or damaged ({error})") from None


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    # Through a Python file, HDF5 takes no lock and follows no link to another file.
    with path.open("rb") as stream, reading(path):
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is {'not an HDF5 file' if stream.read(1) else 'empty'}")
        with h5py.File(stream, "r") as file:
            yield file


class _DeferredErrorFile(io.FileIO):
    """Holds back a write error until HDF5 has closed the file: after one, it cannot close cleanly."""

    error: OSError | None = None

    def write(self, data: "ReadableBuffer") -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def _write_group(group: h5py.Group, tree: dict[str, Tree]) -> None:
    for key, value in tree.items():
        name = member_name(key)
        if isinstance(value, dict):
            _write_group(group.create_group(name, track_order=True), value)
        elif isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            group.create_dataset(name, data=[storable(item) for item in value], dtype=h5py.string_dtype())
        elif isinstance(value, list):
            members = {str(index): item for index, item in enumerate(value)}
            _write_group(group.create_group(name), members | {_LENGTH: len(value)})
        elif isinstance(value, np.ndarray):
            write_array(group, name, value)
        elif value is None:
            group.attrs[name] = h5py.Empty("f8")
        elif isinstance(value, int) and not -(2**63) <= value < 2**64:  # HDF5 has no such integer
            group.attrs[name] = np.void(str(value).encode())
        else:
            group.attrs[name] = storable(value) if isinstance(value, str) else value


def member_name(key: str) -> str:
    """Spell a key without a /, which HDF5 would take for a path."""
    return key.replace("/", _SLASH)


def by_keys(members: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `member_name`."""
    return {name.replace(_SLASH, "/"): member for name, member in members.items()}


def write_array(group: h5py.Group, name: str, array: np.ndarray) -> None:
    checked = array.ndim > 0 and 0 < array.nbytes <= _CHECKSUMMED_UP_TO
    group.create_dataset(name, data=array, chunks=array.shape if checked else None, fletcher32=checked)


def storable(text: str) -> str:
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def read_group(group: h5py.Group, skip: Collection[str] = ()) -> Tree:
    """Read the group as a tree, without its members in `skip`."""
    tree = {name: _plain(value) for name, value in group.attrs.items()}
    for name in group:
        if name in skip or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        member = group[name]
        if isinstance(member, h5py.Group):
            tree[name] = read_group(member)
        else:
            tree[name] = member.asstr()[()].tolist() if h5py.check_string_dtype(member.dtype) else member[()]
    return [tree[str(index)] for index in range(tree[_LENGTH])] if _LENGTH in tree else by_keys(tree)


def _plain(attribute: object) -> Tree:
    if isinstance(attribute, h5py.Empty):
        return None
    if isinstance(attribute, np.void):
        return int(attribute.tobytes())
    if isinstance(attribute, np.ndarray):
        return tuple(attribute.tolist())
    return attribute.item() if isinstance(attribute, np.generic) else attribute

"""The log of a run's evaluations, as rank 0 holds it between two saves."""

import math
import pickle
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from pso_mpi.common.arrays import Integers, Mask
from pso_mpi.common.records import to_tree
from pso_mpi.common.validation import warn
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.problem.scoring import fail_short_fits

SUBDOMAIN, ITERATION, RANK, NUMBER = range(4)  # NUMBER counts a subdomain's evaluations from 0
UNKNOWN = -1

BLOCK_BYTES = 2**23
_MOST_BYTES_WITHOUT_A_DISK = 2**30


class LogRows(NamedTuple):
    evaluations: Evaluations
    origins: Integers  # a row for each, with the four columns that are named above

    @classmethod
    def of_unknown_origin(cls, evaluations: Evaluations) -> "LogRows":
        return cls(evaluations, np.full((len(evaluations), 4), UNKNOWN))

    @classmethod
    def joined(cls, parts: Sequence["LogRows"]) -> "LogRows":
        return cls(
            concatenate([part.evaluations for part in parts]), np.vstack([part.origins for part in parts])
        )

    @property
    def nbytes(self) -> int:
        return self.evaluations.nbytes + self.origins.nbytes

    def take(self, rows: Integers) -> "LogRows":
        return LogRows(self.evaluations.take(rows), self.origins[rows])


class _OnDisk(NamedTuple):
    """A block of rows in the temporary file."""

    offset: int
    lengths: list[int]  # of its pickle, and of each array that follows that
    origins: Integers  # a row for each subdomain in it, with that subdomain's highest NUMBER
    rows: int


class EvaluationLog:
    """The log of a run's evaluations, on rank 0.

    Beyond its first megabytes it waits in a temporary file beside the output, if the run has one. The methods
    that take `counts` give only the first `counts[k]` evaluations of each subdomain k, which are those that
    the swarms' snapshots know of.
    """

    def __init__(self, folder: Path | None, dim: int, objectives: int, limit: float = math.inf) -> None:
        """Start an empty log, which takes no new evaluations once it has `limit` bytes."""
        self._layout = Evaluations.unknown(np.empty((0, dim)), objectives)  # no rows, but every column
        self._folder = folder
        self._limit = limit
        self._size = 0
        self._residual_count = 0.0
        self._blocks: list[LogRows | _OnDisk] = []
        self._recent: list[LogRows] = []
        self._recent_size = self._size_without_a_disk = 0
        self._file: IO[bytes] | None = None

    @property
    def is_full(self) -> bool:
        return self._size >= self._limit

    @property
    def is_in_memory(self) -> bool:
        return all(isinstance(block, LogRows) for block in self._blocks)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def append(self, rows: LogRows) -> None:
        if self.is_full:
            return
        self.restore(rows)
        if self._size_without_a_disk > _MOST_BYTES_WITHOUT_A_DISK:  # the run is worth more than its log
            self._limit = 0
            warn("the log of evaluations ends here, since the disk is full")
        elif self.is_full:
            warn(
                f"the log of evaluations ends here, at its default limit of {self._limit / 10**6:g} MB. "
                "To keep all evaluations, set log_evaluations."
            )

    def restore(self, rows: LogRows) -> None:
        """Add rows whatever the limit, since a save must never hold less than the one before it."""
        evaluations = rows.evaluations
        self._layout = concatenate([self._layout, evaluations.take(slice(0))])
        if evaluations.residual_count is not None:
            counts = evaluations.residual_count[evaluations.score < math.inf]
            self._residual_count = float(np.fmax.reduce(counts, initial=self._residual_count))
        self._recent.append(rows)
        self._recent_size += rows.nbytes
        self._size += rows.nbytes
        if self._recent_size > BLOCK_BYTES:
            self._blocks.append(self._stored(LogRows.joined(self._recent)))
            self._recent, self._recent_size = [], 0

    def count(self, counts: Sequence[int]) -> int:
        total = 0
        for block in [*self._blocks, *self._recent]:
            if isinstance(block, _OnDisk) and _are_known(block.origins, counts).all():
                total += block.rows
            else:
                total += int(_are_known(self._loaded(block).origins, counts).sum())
        return total

    def blocks(self, counts: Sequence[int]) -> Iterator[LogRows]:
        """Give the evaluations in one block at least. Each block has every column."""
        for rows in self._known_rows(counts):
            evaluations = rows.evaluations
            if not (self._layout.has_values_only and self._layout.f.shape[1:] == evaluations.f.shape[1:]):
                evaluations = concatenate([self._layout, evaluations])
            fail_short_fits(evaluations, self._residual_count)  # which may have come before any longer one
            yield LogRows(evaluations, rows.origins)

    def by_subdomain(self, counts: Sequence[int]) -> dict[int, Evaluations]:
        evaluations, origins = LogRows.joined(list(self.blocks(counts)))
        order = np.argsort(origins[:, SUBDOMAIN], kind="stable")
        subdomains, firsts = np.unique(origins[order, SUBDOMAIN], return_index=True)
        parts = map(evaluations.take, np.split(order, firsts[1:]))
        return dict(zip(subdomains.tolist(), parts, strict=False))

    def roll_back(self, counts: Sequence[int]) -> None:
        """Forget the evaluations that swarms will make again, after they went back to older snapshots."""
        kept, size = [], 0
        for rows in self.blocks(counts):
            kept.append(self._stored(rows) if len(self._blocks) else rows)
            size += rows.nbytes
        self._blocks, self._size, self._recent, self._recent_size = kept, size, [], 0

    def _known_rows(self, counts: Sequence[int]) -> Iterator[LogRows]:
        self._recent = [LogRows.joined(self._recent)] if len(self._recent) > 1 else self._recent
        for block in [*self._blocks, *self._recent] or [LogRows.of_unknown_origin(self._layout)]:
            rows = self._loaded(block)
            is_known = _are_known(rows.origins, counts)
            yield rows if is_known.all() else rows.take(np.flatnonzero(is_known))

    def _stored(self, rows: LogRows) -> LogRows | _OnDisk:
        """Move the rows to disk. Where that fails they stay in memory."""
        if self._folder is None:
            return rows
        import tempfile

        # Only this process ever reads that file. The arrays stay out of the pickle, which spares a copy.
        arrays: list[pickle.PickleBuffer] = []
        head = pickle.dumps((to_tree(rows.evaluations), rows.origins), 5, buffer_callback=arrays.append)
        pieces = [memoryview(head), *(array.raw() for array in arrays)]
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            offset = self._file.seek(0, 2)
            if all(self._file.write(piece) == len(piece) for piece in pieces):
                return _OnDisk(offset, list(map(len, pieces)), _last_of_each(rows.origins), len(rows.origins))
        except OSError:
            pass
        self._size_without_a_disk += rows.nbytes
        return rows

    def _loaded(self, block: LogRows | _OnDisk) -> LogRows:
        if isinstance(block, LogRows):
            return block
        assert self._file
        self._file.seek(block.offset)
        head, *arrays = (np.fromfile(self._file, np.uint8, length).data for length in block.lengths)
        fields, origins = pickle.loads(head, buffers=arrays)
        return LogRows(Evaluations(**fields), origins)


def _are_known(origins: Integers, counts: Sequence[int]) -> Mask:
    return origins[:, NUMBER] < np.array(counts)[origins[:, SUBDOMAIN]]


def _last_of_each(origins: Integers) -> Integers:
    """Make a row of origins for each subdomain up to the last, with its highest NUMBER."""
    last = np.full((origins[:, SUBDOMAIN].max(initial=0) + 1, 4), UNKNOWN)
    last[:, SUBDOMAIN] = np.arange(len(last))
    np.maximum.at(last[:, NUMBER], origins[:, SUBDOMAIN], origins[:, NUMBER])
    return last

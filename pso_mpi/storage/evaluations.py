"""The log of every evaluation. It waits on disk, not in memory, until it is copied into the run's file."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.problem.details import with_columns
from pso_mpi.problem.space import Space

if TYPE_CHECKING:
    import h5py

_COLUMNS = {
    "subdomain": np.int32,
    "iteration": np.int64,
    "rank": np.int32,
    "value": float,
    "violation": float,
}
_BLOCK = 2**20  # numbers copied at a time


def log_rows(
    subdomain: ArrayLike,
    iteration: ArrayLike,
    rank: ArrayLike,
    values: ArrayLike,
    violations: ArrayLike,
    points: Floats,
) -> Floats:
    points = np.atleast_2d(points)
    rows = np.empty((len(points), len(_COLUMNS) + points.shape[1]))
    for column, cells in enumerate((subdomain, iteration, rank, values, violations)):
        rows[:, column] = cells
    rows[:, len(_COLUMNS) :] = points
    return rows


class _Spool:
    """Rows of equal width in a temporary file."""

    def __init__(self, folder: Path, width: int) -> None:
        import tempfile

        self.width = width
        self.file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115 (the log closes it)
        self._rows = 0

    def append(self, rows: Floats) -> None:
        """Narrower rows are filled up with NaN."""
        rows = rows if rows.shape[1] == self.width else with_columns(rows, len(rows), self.width)
        self.file.seek(self._rows * self.width * 8)
        if self.file.write(rows.tobytes()) != rows.nbytes:
            raise OSError("the disk is full")
        self._rows += len(rows)

    def blocks(self) -> Iterator[Floats]:
        total, step = self._rows, max(_BLOCK // self.width, 1)
        for first in range(0, total, step):
            self.file.seek(first * self.width * 8)
            yield np.frombuffer(self.file.read(min(step, total - first) * self.width * 8)).reshape(
                -1, self.width
            )


class EvaluationLog:
    """A row has the _COLUMNS, the point, and then each number of the outputs in the order of first sight."""

    def __init__(self, folder: Path, space: Space) -> None:
        self._folder = folder
        self._space = space.labelled()
        self._points = "coordinates" if space.variables else "x"
        self._place_of_point = slice(len(_COLUMNS), len(_COLUMNS) + space.box.dim)
        self._places: dict[str, list[int]] = {}  # of each output's numbers
        self._are_arrays: set[str] = set()
        self._spool = _Spool(folder, self._place_of_point.stop)
        self._broken = False

    def close(self) -> None:
        self._spool.file.close()

    def append(self, rows: Floats, outputs: dict[str, Floats]) -> None:
        try:
            if not self._broken:
                rows = self._with_outputs(rows, outputs) if outputs else rows
                self._spool.append(rows)
        except OSError as error:  # the run is worth more than its log
            self._broken = True
            print(f"pso-mpi: warning: the log of evaluations ends here: {error}", file=sys.stderr)

    def read_from(self, group: "h5py.Group") -> None:
        outputs = dict(group.get("outputs", {}))
        width = self._spool.width + sum(math.prod(each.shape[1:]) for each in outputs.values())
        step = max(_BLOCK // width, 1)
        for first in range(0, len(group["value"]), step):
            block = slice(first, first + step)
            rows = log_rows(*(group[name][block] for name in (*_COLUMNS, self._points)))
            self.append(rows, {name: dataset[block] for name, dataset in outputs.items()})

    def write_to(self, group: "h5py.Group", counts: list[int]) -> None:
        """Write the first `counts[k]` evaluations of each subdomain k: those that the saved swarms know."""
        total, first = sum(len(rows) for rows in self._blocks(counts)), 0
        datasets = [
            (group.create_dataset(name, (total,), kind), k) for k, (name, kind) in enumerate(_COLUMNS.items())
        ]
        points = group.create_dataset(self._points, (total, self._space.box.dim), float)
        outputs = self._output_datasets(group, total)
        for rows in self._blocks(counts):
            block = slice(first, first := first + len(rows))
            for dataset, place in *datasets, *outputs:
                dataset[block] = rows[:, place]
            points[block] = rows[:, self._place_of_point]
            if self._space.variables and len(rows):
                self._write_named(group, total, block, rows[:, self._place_of_point])

    def roll_back(self, counts: list[int]) -> None:
        """Forget all but the first `counts[k]` evaluations of each subdomain k."""
        kept, old = self._blocks(counts), self._spool
        self._spool = _Spool(self._folder, old.width)
        with old.file:
            for rows in kept:
                self.append(rows, {})

    def _with_outputs(self, rows: Floats, outputs: dict[str, Floats]) -> Floats:
        width, places = self._spool.width, {name: list(known) for name, known in self._places.items()}
        for name, column in outputs.items():
            known = places.setdefault(name, [])
            new = max(column[0].size - len(known), 0)
            known += range(width, width := width + new)
        if width > self._spool.width:
            wider = _Spool(self._folder, width)
            for earlier in self._spool.blocks():
                wider.append(earlier)
            self.close()
            self._spool = wider
        self._places = places
        self._are_arrays |= {name for name, column in outputs.items() if column.ndim > 1}
        rows = with_columns(rows, len(rows), width)
        for name, column in outputs.items():
            rows[:, places[name][: column[0].size]] = column.reshape(len(rows), -1)
        return rows

    def _output_datasets(
        self, group: "h5py.Group", total: int
    ) -> list[tuple["h5py.Dataset", int | list[int]]]:
        """Each with its place in a row."""
        outputs = group.create_group("outputs", track_order=True) if self._places else group
        return [
            (outputs.create_dataset(name, (total, len(places)), float), places)
            if name in self._are_arrays
            else (outputs.create_dataset(name, (total,), float), places[0])
            for name, places in self._places.items()
        ]

    def _write_named(self, group: "h5py.Group", total: int, block: slice, points: Floats) -> None:
        import h5py

        named = group["x"] if "x" in group else group.create_group("x", track_order=True)
        for name, column in self._space.batch(points).items():
            if column.dtype.kind in "OU":
                column = np.array([str(cell) for cell in column], dtype=h5py.string_dtype())
            if name not in named:
                named.create_dataset(name, (total, *column.shape[1:]), column.dtype)
            named[name][block] = column

    def _blocks(self, counts: list[int]) -> Iterator[Floats]:
        """The first `counts[k]` rows of each subdomain k, some at a time."""
        return _first_of_each(self._spool.blocks(), np.array(counts))


def _first_of_each(blocks: Iterator[Floats], wanted: Integers) -> Iterator[Floats]:
    for rows in blocks:
        subdomains = rows[:, 0].astype(np.int64)
        counts = np.bincount(subdomains, minlength=len(wanted))
        # Each row's place among those of its subdomain.
        places = np.empty_like(subdomains)
        places[np.argsort(subdomains, kind="stable")] = np.arange(len(rows)) - np.repeat(
            counts.cumsum() - counts, counts
        )
        yield rows[places < wanted[subdomains]]
        wanted = wanted - counts

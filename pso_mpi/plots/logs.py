"""The parts of a run's log that pictures show. It is read in blocks, since it may not fit in memory."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from pso_mpi.common.arrays import Floats, Integers

Log = dict[str, np.ndarray]  # columns, with a row for each evaluation

_LARGEST = 1e100  # matplotlib's scales overflow not far above


def is_drawable(numbers: Floats | float) -> np.ndarray:
    return np.asarray(np.abs(numbers) <= _LARGEST)


def rows_of(log: Log, rows: np.ndarray | slice) -> Log:
    return {name: column[rows] for name, column in log.items()}


def sample(path: Path, most: int) -> tuple[Log, int]:
    """Return a sample of at most `most` evaluations, and how many the log has."""
    parts, first, wanted = [], 0, None
    for block, total in _blocks(path):
        wanted = _sampled_rows(total, most) if wanted is None else wanted
        end = first + len(block["value"])
        parts.append(rows_of(block, wanted[(first <= wanted) & (wanted < end)] - first))
        first = end
    return joined(parts), first


def at_iterations(path: Path, iterations: Integers) -> Log:
    return joined([rows_of(block, np.isin(block["iteration"], iterations)) for block, _ in _blocks(path)])


def best_distinct(path: Path, sign: float, cells_of: Callable[[Floats], Integers], most: int) -> Log:
    """Return the best point of each of the best cells of a grid, best first.

    They are feasible and have a value. Only if no point is so, they are those of least violation.
    """
    kept: list[Log] = []
    for block, _ in _blocks(path):
        log = joined([*kept, block])
        usable = (log["violation"] == 0) & is_drawable(log["value"])
        scores = sign * log["value"]
        if not usable.any():
            usable, scores = (log["violation"] > 0) & is_drawable(log["violation"]), log["violation"]
        rows = np.flatnonzero(usable)
        rows = rows[np.argsort(scores[rows], kind="stable")]
        cells = cells_of(log["coordinates"][rows])
        # One number for each cell sorts many times as fast as rows do.
        hashes = cells @ np.random.default_rng(0).integers(2**62, size=cells.shape[1])
        kept = [rows_of(log, rows[np.sort(np.unique(hashes, return_index=True)[1])[:most]])]
    return kept[0]


def _sampled_rows(total: int, most: int) -> Integers:
    if total <= most:
        return np.arange(total)
    # Half favour the start of the run, when the points were still spread over the box.
    early = np.geomspace(most // 8, total, most // 2).astype(int) - most // 8
    anywhere = np.random.default_rng(0).choice(total, most // 2, replace=False)
    return np.union1d(early, anywhere)


def _blocks(path: Path) -> Iterator[tuple[Log, int]]:
    from pso_mpi.storage.run_file import read_evaluations_in_blocks  # only now, since it loads h5py

    return read_evaluations_in_blocks(path)


def joined(parts: list[Log]) -> Log:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

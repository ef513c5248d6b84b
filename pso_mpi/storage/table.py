"""Evaluations as a flat table with named columns, which is `result.evaluations` and the exported CSV."""

from collections import defaultdict, deque
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.common.frozen import frozen
from pso_mpi.common.validation import InputError
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.settings import Settings
from pso_mpi.storage.log import ITERATION, RANK, SUBDOMAIN, LogRows

Table = dict[str, np.ndarray]

NOT_EVALUATED = "not evaluated"
ORIGINS = {"iteration": ITERATION, "subdomain": SUBDOMAIN, "rank": RANK}
FACTS = "value", "violation", *ORIGINS, "residual_count", "failure"


def as_table(rows: LogRows, settings: Settings) -> Table:
    """Lay out the variables, the value and the origin, the outputs, the constraints and the failure."""
    evaluations, space = rows.evaluations, settings.space.labelled()
    if space.variables:
        table = {name: _flat(column) for name, column in space.batch(evaluations.x).items()}
    else:
        table = dict(zip(space.names, evaluations.x.T.copy(), strict=True))

    has_no_value = bool(settings.front_size or (settings.goals.takes_anything and evaluations.outputs))
    facts: Table = {} if has_no_value else {"value": evaluations.f[:, 0]}
    facts["violation"] = settings.violations_of(evaluations.score)
    facts |= {name: rows.origins[:, column] for name, column in ORIGINS.items()}
    table |= {fact_heading(name, space.names): column for name, column in facts.items()}

    outputs = evaluations.outputs
    if settings.front_size:
        outputs = (
            dict(zip(settings.goals.headings(evaluations.f.shape[1]), evaluations.f.T, strict=True)) | outputs
        )
    table |= spread(outputs, taken={*table, *FACTS[has_no_value:]})
    constraints = {
        constraint_heading(name): each[:, 0] if each.shape[1] == 1 else each
        for name, each in evaluations.g.items()
    }
    table |= spread(constraints, taken=table)

    if evaluations.residual_count is not None:
        table[fact_heading("residual_count", space.names)] = evaluations.residual_count
    reasons = (
        np.full(len(evaluations), "", dtype=object) if evaluations.failure is None else evaluations.failure
    )
    return table | {fact_heading("failure", space.names): reasons}


def spread(outputs: Mapping[str, Floats], taken: Collection[str]) -> Table:
    """Give each output a heading that is not taken. One of several numbers gets a column for each."""
    table = {}
    for name, numbers in outputs.items():
        heading = f"output {name}" if name in taken else name
        if numbers.ndim == 1:
            table[heading] = numbers
        else:
            table |= {f"{heading}[{index}]": column for index, column in enumerate(numbers.T)}
    return table


def fact_heading(name: str, variables: Collection[str]) -> str:
    return f"evaluation {name}" if name in variables else name


def constraint_heading(name: str) -> str:
    """Name the column of a constraint function. One without a name is called "constraint 0" already."""
    return f"constraint {name.removeprefix('constraint ')}"


@frozen(eq=True)
class KeptInMemory:
    settings: Settings
    blocks: list[LogRows]  # empty without a log
    reused: Evaluations | None

    def rows(self) -> tuple[Evaluations, Mask] | None:
        rows = self._rows()
        if rows is None:
            return None
        reasons = rows.evaluations.failure
        return rows.evaluations, np.ones(
            len(rows.origins), dtype=bool
        ) if reasons is None else reasons != NOT_EVALUATED

    def table(self) -> Table | None:
        return as_table(rows, self.settings) if (rows := self._rows()) else None

    def _rows(self) -> LogRows | None:
        if not self.blocks:
            return None
        reused = [] if self.reused is None else [LogRows.of_unknown_origin(self.reused)]
        if self.settings.is_a_table:
            return _in_the_order_of_the_points([*self.blocks, *reused], self.settings)
        return LogRows.joined(self.blocks)

    def table_of_reused(self) -> Table | None:
        return (
            None if self.reused is None else as_table(LogRows.of_unknown_origin(self.reused), self.settings)
        )


class KeptInFile:
    """Reads the evaluations only when they are wanted, since they may be many."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._path = path.absolute()
        self._settings = settings
        self._version = _version_of(self._path)

    def rows(self) -> tuple[Evaluations, Mask] | None:
        return self._in_memory().rows()

    def table(self) -> Table | None:
        return self._in_memory().table()

    def _in_memory(self) -> KeptInMemory:
        from pso_mpi.storage.run_file import read_log_rows, read_reused

        path, settings = self._unchanged_path(), self._settings
        reused = read_reused(path, settings) if settings.is_a_table else None
        return KeptInMemory(settings, list(read_log_rows(path, settings)), reused)

    def table_of_reused(self) -> Table | None:
        from pso_mpi.storage.run_file import read_reused

        return KeptInMemory(
            self._settings, [], read_reused(self._unchanged_path(), self._settings)
        ).table_of_reused()

    def _unchanged_path(self) -> Path:
        if _version_of(self._path) != self._version:
            raise InputError(
                f"this result's evaluations were in {self._path}, which has been replaced or removed since. "
                "For those that it has now, load it again."
            )
        return self._path


def _in_the_order_of_the_points(parts: list[LogRows], settings: Settings) -> LogRows:
    """Find the evaluation of each point of a table. A point that stands there twice gets its next one."""
    nothing = Evaluations.unknown(settings.x0[:1])
    nothing.failure = np.array([NOT_EVALUATED], dtype=object)
    known, keys = LogRows.joined([*parts, LogRows.of_unknown_origin(nothing)]), settings.space.keys
    rows_at: dict[bytes, deque[int]] = defaultdict(deque)
    for row, key in enumerate(keys(known.evaluations.x)[:-1]):
        rows_at[key].append(row)
    serves_again = settings.cache or settings.reuses

    def next_row(key: bytes) -> int:
        rows = rows_at[key]
        return -1 if not rows else rows[0] if serves_again and len(rows) == 1 else rows.popleft()

    ordered = known.take(np.array([next_row(key) for key in keys(settings.x0)]))
    ordered.evaluations.x, ordered.evaluations.f[ordered.evaluations.has_failed] = settings.x0, np.nan
    return ordered


def _version_of(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _flat(column: np.ndarray) -> np.ndarray:
    """Make a tuple of each row of a permutation."""
    return column if column.ndim == 1 else np.fromiter(map(tuple, column.tolist()), object, len(column))

"""A run's history, front, minima, evaluations and failures as CSV files."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from pso_mpi.common.text import write_csv
from pso_mpi.result import Front, Minima, Point, Result
from pso_mpi.storage.destination import claimed
from pso_mpi.storage.table import Table, fact_heading, spread

_Table = tuple[list[str], Iterable[Sequence[object]]]  # the header and the rows


def export_csv(result: Result, stem: Path) -> list[Path]:
    """Write a CSV file for each table that the run has, and return their paths."""
    names = result.settings.space.names
    tables: dict[str, _Table] = {"history": (["iteration", "best"], enumerate(result.history.tolist(), 1))}
    if isinstance(result, Front):
        history = zip(result.history_at.tolist(), result.history.tolist(), strict=True)
        tables = {"front": _front(result), "history": (["iteration", "hypervolume"], history)}
    if isinstance(result, Minima):
        tables = {"minima": _minima(result)} | tables
    if result.settings.is_a_table:
        tables = {}
    if result.evaluations:
        tables["evaluations"] = _evaluations(result.evaluations, names)
    if result.kept and (reused := result.kept.table_of_reused()):
        tables["reused"] = _evaluations(reused, names)
    if result.failed:
        facts = ["reason", "iteration", "subdomain", "rank"]
        rows = [[*_values(each.x), *(each[fact] for fact in facts)] for each in result.failed]
        tables["failures"] = [*names, *facts], rows
    written = [stem.with_name(f"{stem.name}-{name}.csv") for name in tables]
    for file, (header, lines) in zip(written, tables.values(), strict=True):
        with claimed(file, overwrite=True) as destination:
            with destination.new_draft().open("w", newline="", encoding="utf-8") as stream:
                write_csv(stream, header, lines)
            destination.commit()
    return written


def write_table(table: Table, result: Result, destination: Path | TextIO) -> None:
    """Write a table of the result's evaluations as CSV."""
    if isinstance(destination, Path):
        with destination.open("w", newline="", encoding="utf-8") as stream:
            write_table(table, result, stream)
    else:
        write_csv(destination, *_evaluations(table, result.settings.space.names))


def _evaluations(table: Table, variables: list[str]) -> _Table:
    """Return the header and rows of a table of evaluations.

    The column of failures is left out if there are none, so that a table of numbers stays numeric.
    """
    columns = {heading: column.tolist() for heading, column in table.items()}
    if not any(columns[fact_heading("failure", variables)]):
        del columns[fact_heading("failure", variables)]
    for heading, cells in columns.items():
        if cells and isinstance(cells[0], tuple):
            columns[heading] = list(map(list, cells))
    return list(columns), zip(*columns.values(), strict=True)


def _front(front: Front) -> _Table:
    names = front.settings.space.names
    outputs = spread(dict(zip(front.names, front.fun.T, strict=True)) | front.outputs, {*names, "knee"})
    rows = [
        [*_values(x), *(column[row] for column in outputs.values()), int(row == front.knee)]
        for row, x in enumerate(front.x if not front.is_empty else ())
    ]
    return [*names, *outputs, "knee"], rows


def _minima(found: Minima) -> _Table:
    names = found.settings.space.names
    facts = {"value": found.fun, "converged": found.converged.astype(int), "flat": found.flat.astype(int)}
    facts = {fact_heading(fact, names): column for fact, column in facts.items()}
    columns = facts | spread(found.outputs, {*names, *facts})
    points = found.x if found.feasible else ()
    rows = [[*_values(x), *(column[row] for column in columns.values())] for row, x in enumerate(points)]
    return [*names, *columns], rows


def _values(x: Point) -> Iterable[object]:
    return x.values() if isinstance(x, dict) else np.asarray(x).tolist()

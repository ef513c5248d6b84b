"""A run's history, front, evaluations and failures as CSV files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pso_mpi.api.loading import load_evaluations
from pso_mpi.common.arrays import Floats
from pso_mpi.common.text import write_csv
from pso_mpi.result import Front, Point, Result
from pso_mpi.storage.destination import claimed

_Table = tuple[list[str], Iterable[Sequence[object]]]  # the header and the rows


def export_csv(result: Result, path: Path, stem: Path) -> list[Path]:
    """Returns the files written: those for which the run has something."""
    names = result.settings.space.names
    tables: dict[str, _Table] = {"history": (["iteration", "best"], enumerate(result.history.tolist(), 1))}
    objectives = result.names if isinstance(result, Front) else []
    if isinstance(result, Front):
        history = zip(result.history_at.tolist(), result.history.tolist(), strict=True)
        tables = {"front": _front(result), "history": (["iteration", "hypervolume"], history)}
    if result.settings.log_evaluations:
        log = load_evaluations(path)
        x = log["x"].values() if isinstance(log["x"], dict) else log["x"].T
        facts = ["value", "violation", "iteration", "subdomain", "rank"][isinstance(result, Front) :]
        values = dict(zip(objectives, log["value"].T, strict=False))
        outputs = _output_columns(values | log["outputs"], taken={*names, *facts})
        rows_of_log = zip(*x, *(log[fact] for fact in facts), *outputs.values(), strict=True)
        tables["evaluations"] = [*names, *facts, *outputs], rows_of_log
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


def _front(front: Front) -> _Table:
    names = front.settings.space.names
    outputs = _output_columns(
        dict(zip(front.names, front.fun.T, strict=True)) | front.outputs, {*names, "knee"}
    )
    rows = [
        [*_values(x), *(column[row] for column in outputs.values()), int(row == front.knee)]
        for row, x in enumerate(front.x if not front.is_empty else ())
    ]
    return [*names, *outputs, "knee"], rows


def _output_columns(outputs: dict[str, Floats], taken: set[str]) -> dict[str, Floats]:
    """By their headings. An output of several numbers has a column for each."""
    columns = {}
    for name, numbers in outputs.items():
        heading = f"output {name}" if name in taken else name
        if numbers.ndim == 1:
            columns[heading] = numbers
        else:
            columns |= {f"{heading}[{index}]": column for index, column in enumerate(numbers.T)}
    return columns


def _values(x: Point) -> Iterable[object]:
    return x.values() if isinstance(x, dict) else np.asarray(x).tolist()

"""A run's history, evaluations and failures as CSV files."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pso_mpi.api import load_evaluations
from pso_mpi.result import Result
from pso_mpi.storage.destination import claimed
from pso_mpi.text import write_csv


def export_csv(result: Result, path: Path, stem: Path) -> list[Path]:
    """Returns the files written: those for which the run has something."""
    names = result.settings.space.names
    tables: dict[str, tuple[list[str], Iterable[Sequence[Any]]]] = {
        "history": (["iteration", "best"], enumerate(result.history.tolist(), 1))
    }
    if result.settings.log_evaluations:
        log = load_evaluations(path)
        x = log["x"].values() if isinstance(log["x"], dict) else log["x"].T
        facts = ["value", "violation", "iteration", "subdomain", "rank"]
        tables["evaluations"] = [*names, *facts], zip(*x, *(log[fact] for fact in facts), strict=True)
    if result.failed:
        facts = ["reason", "iteration", "subdomain", "rank"]
        rows = [[*_values(each.x), *(each[fact] for fact in facts)] for each in result.failed]
        tables["failures"] = [*names, *facts], rows
    written = [stem.with_name(f"{stem.name}-{name}.csv") for name in tables]
    for file, (header, lines) in zip(written, tables.values(), strict=True):
        with claimed(file, overwrite=True) as destination:
            with destination.draft.open("w", newline="", encoding="utf-8") as stream:
                write_csv(stream, header, lines)
            destination.commit()
    return written


def _values(x: Any) -> Any:
    return x.values() if isinstance(x, dict) else np.asarray(x).tolist()

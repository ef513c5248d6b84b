"""Small helpers for what people read."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, TextIO

_MOST_COORDINATES = 30


def table(rows: Sequence[Sequence[object]], indent: str = "") -> str:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    """Put a time into words, as in "4.2 s", "37 s", "12 min" or "3.5 h"."""
    for unit, length, up_to in ("s", 1, 100), ("min", 60, 100), ("h", 3600, 48):
        if (count := seconds / length) < up_to:
            return f"{count:.{int(count < 10)}f} {unit}"
    return f"{seconds / 86400:.1f} days"


def shown(value: object, digits: int = 10) -> str:
    if getattr(value, "ndim", 0):
        return point(value, digits)
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def point(x: Any, digits: int = 10) -> str:
    if isinstance(x, dict):
        return ", ".join(f"{name}={shown(value, digits)}" for name, value in x.items())
    text = ", ".join(shown(value, digits) for value in x[:_MOST_COORDINATES])
    return f"[{text}]" if len(x) <= _MOST_COORDINATES else f"[{text}, ...] ({len(x):,} in all)"


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    def cell(value: object) -> object:
        value = value.tolist() if hasattr(value, "tolist") else value
        # A spreadsheet would run text that starts like a formula.
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    import csv

    csv.writer(stream).writerows(map(cell, row) for row in chain([header], rows))

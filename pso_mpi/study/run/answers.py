"""The answer of a run in its report: the best point with its limits, a front, or the minima."""

import math
from functools import partial
from typing import Any

import numpy as np

from pso_mpi.analysis.limits import Limit, limits_at
from pso_mpi.common.text import counted, point, shown
from pso_mpi.plots import fronts
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.variables import Binary, Choice, Permutation
from pso_mpi.result import Front, Minima, Point, Result
from pso_mpi.study.document import Picture, Table
from pso_mpi.study.run.section import MOST_ROWS, Section, about_the_rest

_MOST_IN_A_SENTENCE = 12  # variables
_ACTIVE = 1e-3  # a share of the limit, or of a range


def best_point(result: Result) -> Section:
    settings, values = result.settings, named(result.x, result)
    name = settings.goal if isinstance(settings.goal, str) else "value"
    error = f" ± {result.fun_stderr:.2g}" if result.fun_stderr else ""
    finding = f"The {'greatest' if settings.maximize else 'least'} {name} found is {result.fun:.6g}{error}"
    if not result.feasible or not math.isfinite(result.fun):
        finding = f"No point met all limits and had a value. The nearest has the {name} {result.fun:.6g}"
    where = f", at {point(values, 6)}." if len(values) <= _MOST_IN_A_SENTENCE else "."
    rows = [[name, shown(value), *range_and_note(name, value, result)] for name, value in values.items()]
    variables = Table(
        "The answer", ["variable", "value", "range", "note"], rows[:MOST_ROWS], about_the_rest(len(rows))
    )
    records: list[dict[str, object]] = [{"variable": name, "value": value} for name, value in values.items()]
    return Section([finding + where], [variables], records=records)


def limits(result: Result, measured: Evaluations | None) -> Section:
    """Show each limit's margin at the answer, and the outputs."""
    each_limit = limits_at(measured, result.settings) if measured else []
    rows = [[str(limit), shown(float(limit.values[0]), 6), *_margin(limit)] for limit in each_limit]
    broken = [str(limit) for limit in each_limit if not limit.margins[0] >= 0]
    findings = [f"It breaks {', '.join(broken)}."] if broken else []
    if each_limit and not broken:
        findings = ["It meets its limit." if len(rows) == 1 else f"It meets all {len(rows):,} limits."]
    explanation = "The margin is how far the answer is inside the limit."
    outputs = [
        [name, shown(value, 6)]
        for name, value in result.outputs.items()
        if np.size(value) <= _MOST_IN_A_SENTENCE
    ]
    header = ["limit", "value", "margin", "of the limit", "note"]
    tables = [
        Table("Limits", header, rows[:MOST_ROWS], explanation),
        Table("Outputs", ["output", "value"], outputs),
    ]
    return Section(findings, tables)


def front(result: Front) -> Section:
    if result.is_empty:
        return Section(["No point was feasible with all its values."])
    knee = dict(zip(result.names, result.fun[result.knee].tolist(), strict=True))
    size = counted(len(result.fun), "point")
    finding = f"The front has {size}. A good compromise, its knee, has {point(knee, 6)}."
    columns = dict(zip(result.names, result.fun.T, strict=True))
    notes = ["knee" if row == result.knee else "" for row in range(len(result.fun))]
    table, records = _rows("The front", result, columns | result.outputs, notes)
    picture = Picture("front", "The front.", partial(fronts.front, result), leads=True)
    return Section([finding], [table], [picture], records)


def minima(result: Minima) -> Section:
    if not (result.feasible and len(result.fun)):
        return Section(["No feasible point had a value."])
    pairs = zip(result.converged, result.flat, strict=True)
    notes = ["not converged" if not converged else "flat" if flat else "" for converged, flat in pairs]
    table, records = _rows("What was found", result, {"value": result.fun} | result.outputs, notes)
    finding = f"The run found {result.count_in_words}. The best has the value {result.best_value:.6g}."
    return Section([finding], [table], records=records)


def named(x: Point, result: Result) -> dict[str, Any]:
    space = result.settings.space
    return dict(x) if isinstance(x, dict) else dict(zip(space.names, x.tolist(), strict=True))


def range_and_note(name: str, value: Any, result: Result) -> tuple[str, str]:
    """Describe a variable's range, and say if the value is at an end of it."""
    space = result.settings.space
    variable, place = space.variables.get(name), space.coordinate_of(name)
    if isinstance(variable, Binary | Permutation) or (isinstance(variable, Choice) and not variable.ordered):
        return "", ""
    ends = [float(space.box.lower[place]), float(space.box.upper[place])]
    low, high = (variable.decode([end]) if variable else end for end in ends)
    if low == high:
        return shown(low, 6), "fixed"
    coordinate = variable.encode(name, value)[0] if variable else value
    is_at_an_end = value in (low, high) or min(abs(coordinate - end) for end in ends) < 1e-6 * (
        ends[1] - ends[0]
    )
    return f"{shown(low, 6)} to {shown(high, 6)}", "on its bound" if is_at_an_end else ""


def _margin(limit: Limit) -> tuple[str, str, str]:
    margin = float(limit.margins[0])
    if math.isnan(margin):
        return "", "", "no value"
    share = margin / abs(limit.bound) if limit.bound else math.nan
    is_active = share < _ACTIVE if limit.bound else margin < 1e-6
    note = "BROKEN" if margin < 0 else "active" if is_active else ""
    return f"{margin:.3g}", "" if math.isnan(share) else f"{share:.1%}", note


def _rows(
    title: str, result: Front | Minima, columns: dict[str, Any], notes: list[str]
) -> tuple[Table, list[dict[str, object]]]:
    numbers = {name: column for name, column in columns.items() if column.ndim == 1}
    records: list[dict[str, object]] = []
    for row, (x, note) in enumerate(zip(result.x, notes, strict=True)):
        variables = {
            f"variable {name}" if name in {*numbers, "row", "note"} else name: each
            for name, each in named(x, result).items()
        }
        records.append(
            {"row": row}
            | {name: float(each[row]) for name, each in numbers.items()}
            | variables
            | {"note": note}
        )
    step = math.ceil(len(records) / MOST_ROWS) if isinstance(result, Front) else 1
    chosen = [each for row, each in enumerate(records) if not row % step or each["note"] == "knee"]
    cells = [[shown(cell, 6) for cell in each.values()] for each in chosen[: MOST_ROWS + 1]]
    rest = (
        f"These are {len(cells)} of the {len(records):,}, and the CSV file has all."
        if len(cells) < len(records)
        else ""
    )
    return Table(title, list(records[0]), cells, rest), records

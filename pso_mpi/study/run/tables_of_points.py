"""What `evaluate` has found, in its report: a table of points, or a tolerance study."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.analysis import words
from pso_mpi.analysis.limits import Limit
from pso_mpi.analysis.tolerances import Influence, ToleranceStudy, study_of
from pso_mpi.common.text import shown
from pso_mpi.plots.canvas import BLUE, RED, literally
from pso_mpi.result import Result
from pso_mpi.storage.table import ORIGINS
from pso_mpi.study.document import Picture, Table
from pso_mpi.study.run.course import Known
from pso_mpi.study.run.section import MOST_ROWS, Section, about_the_rest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS, _MOST_LIMITS = 24, 8


def section(result: Result, known: Known) -> Section:
    assert known
    assert result.evaluations
    columns = {name: column.tolist() for name, column in result.evaluations.items() if name not in ORIGINS}
    records: list[dict[str, object]] = [
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    ]
    if result.settings.tolerances:
        return _tolerances(result, study_of(*known, result.settings), known[0].x[0].tolist(), records)
    hidden = {"failure"} if result.settings.constraints else {"failure", "violation"}
    header = [name for name in columns if name not in hidden][:_MOST_COLUMNS]
    rows = [
        [str(row), *(shown(each[name], 6) for name in header)] for row, each in enumerate(records[:MOST_ROWS])
    ]
    finding = f"{known[1].sum():,} of {len(records):,} points are evaluated."
    return Section(
        [finding],
        [Table("The points", ["row", *header], rows, about_the_rest(len(records)))],
        records=records,
    )


def _tolerances(
    result: Result, study: ToleranceStudy, design: list[float], records: list[dict[str, object]]
) -> Section:
    openings = {
        "yield": "",
        "breaks first": "The first limit to break is ",
        "goal": "The goal ranges ",
        "matter most": "What matters most: ",
    }
    findings = [f"{openings[heading]}{text}." for heading, text in words.about_tolerances(study)]
    pictures = [
        Picture(
            "limit",
            "The first limit to break, and the designs' values.",
            partial(_draw_limit, each.limit),
            leads=True,
        )
        for each in study.limits[:1]
    ]
    influences = {str(each.limit): each.influence for each in study.limits[:_MOST_LIMITS]}
    if study.goal_influence:
        influences["the goal"] = study.goal_influence
    for what, influence in list(influences.items())[:1]:
        draw = partial(_draw_shares, study.names, influence)
        pictures.append(
            Picture("variables", f"Each variable's share of the variance of {what}.", draw, leads=True)
        )
    tables = [_limit_table(study), _variable_table(result, study, design, influences)]
    data: dict[str, object] = {"yield": study.share, "yield_interval": study.interval}
    return Section(findings, tables, pictures, records, data)


def _limit_table(study: ToleranceStudy) -> Table:
    rows = [
        [
            str(limit),
            shown(float(limit.values[0]), 6),
            f"{np.fmin.reduce(limit.values):.4g} to {np.fmax.reduce(limit.values):.4g}",
            f"{broken:.1%}",
            f"{breaks_at:.2g}" if breaks_at < math.inf else "never",
        ]
        for limit, broken, breaks_at, _ in study.limits[:MOST_ROWS]
    ]
    return Table(
        "Limits",
        ["limit", "at the design", "in the samples", "broken in", "breaks at"],
        rows,
        "The last column is the factor on all tolerances at which the worst case reaches the limit, "
        "by a linear fit.",
    )


def _variable_table(
    result: Result, study: ToleranceStudy, design: list[float], influences: dict[str, Influence]
) -> Table:
    settings, rows = result.settings, []
    for index, (name, tolerance) in enumerate(settings.tolerances.items()):
        shares = [f"{each.shares[index]:.0%}" for each in influences.values()]
        rows.append(
            [name, shown(design[settings.space.coordinate_of(name)], 6), f"±{tolerance:.3g}", *shares]
        )
    return Table(
        "Variables, and their shares of each variance",
        ["variable", "design", "tolerance", *influences],
        rows,
        "Each variable is drawn uniformly within its tolerance, apart from the others. "
        "The shares come from a "
        "linear fit, so what they leave of 100% is not linear.",
    )


def _draw_limit(limit: Limit, axes: "Axes") -> None:
    values = limit.values[1:]
    axes.hist(values[np.isfinite(values)], bins=20, color=BLUE)
    axes.axvline(limit.bound, color=RED, label="limit")
    axes.axvline(limit.values[0], color="black", linestyle="--", label="the design")
    axes.set(xlabel=literally(limit.name), ylabel="designs")
    axes.locator_params("x", nbins=5)
    axes.figure.legend(loc="outside upper center", ncols=2, frameon=False)


def _draw_shares(names: list[str], influence: Influence, axes: "Axes") -> None:
    order = np.argsort(influence.shares)[-12:]
    axes.barh([literally(names[index]) for index in order], 100 * influence.shares[order], color=BLUE)
    axes.set(xlabel="share of the variance, %", xlim=(0, 100))

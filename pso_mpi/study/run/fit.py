"""A fit in its report: the parameters with their errors, their correlations, and the residuals."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.analysis import words
from pso_mpi.analysis.uncertainty import STRONG_CORRELATION, correlations
from pso_mpi.common.arrays import Floats
from pso_mpi.plots.canvas import BLUE, GREY
from pso_mpi.result import Result
from pso_mpi.study.document import Picture, Table
from pso_mpi.study.run import answers
from pso_mpi.study.run.section import MOST_ROWS, Section, about_the_rest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IN_A_MATRIX = 14


def section(fit: Result) -> Section:
    assert fit.residuals is not None
    about_the_residuals = f"The residuals number {words.about_the_residuals(fit)}."
    caption = "The residuals in their order. A pattern in them means that the standard errors are too small."
    picture = Picture("residuals", caption, partial(_draw_residuals, fit.residuals), leads=True)
    if fit.x_stderr is None:
        plain = answers.best_point(fit)
        return Section([*plain.findings, about_the_residuals], plain.tables, [picture], plain.records)
    parameters, records = words.parameters_of(fit), _records(fit)
    stated = [
        f"{each.name} = {each.value}"
        + (f" ± {each.error}" if each.error else f" ({each.note})" if each.note else "")
        for each in parameters
    ]
    findings = [f"{', '.join(stated)}."] if len(stated) <= _MOST_IN_A_MATRIX else []
    tables = [_parameter_table(fit, parameters, records), _correlation_table(fit)]
    return Section([*findings, about_the_residuals], tables, [picture], records)


def _records(fit: Result) -> list[dict[str, object]]:
    from scipy.special import stdtrit

    assert fit.residuals is not None
    errors = answers.named(fit.x_stderr, fit)
    t = float(stdtrit(len(fit.residuals) - sum(not math.isnan(each) for each in errors.values()), 0.975))
    records: list[dict[str, object]] = []
    for name, value in answers.named(fit.x, fit).items():
        error = errors[name]
        low, high = (value - t * error, value + t * error) if math.isfinite(error) else (math.nan, math.nan)
        numbers = {"value": value, "standard error": error, "low": low, "high": high}
        records.append({"parameter": name} | numbers | {"note": fit.x_notes.get(name, "")})
    return records


def _parameter_table(
    fit: Result, parameters: list[words.Parameter], records: list[dict[str, object]]
) -> Table:
    rows = []
    for parameter, record in zip(parameters[:MOST_ROWS], records, strict=False):
        digits = max(parameter.digits - 1, 3)
        interval = f"{record['low']:.{digits}g} to {record['high']:.{digits}g}" if parameter.error else ""
        own_range, _ = answers.range_and_note(parameter.name, record["value"], fit)
        rows.append([parameter.name, parameter.value, parameter.error, interval, own_range, parameter.note])
    return Table(
        "The parameters",
        ["parameter", "value", "standard error", "95% interval", "range", "note"],
        rows,
        "The errors assume independent residuals of one size, and a model that is linear over that range."
        + about_the_rest(len(parameters)),
    )


def _correlation_table(fit: Result) -> Table:
    assert fit.x_covariance is not None
    matrix = correlations(fit.x_covariance)
    known = np.flatnonzero(np.isfinite(matrix.diagonal())).tolist()
    names = [fit.settings.space.names[index] for index in known]
    if len(known) > _MOST_IN_A_MATRIX:
        return Table(
            "Correlations", ["the strongest"], [[text]] if (text := words.about_correlations(fit)) else []
        )
    rows = [
        [name, *(f"{matrix[row, column]:+.3f}" if column < row else "" for column in known[:-1])]
        for name, row in zip(names[1:], known[1:], strict=True)
    ]
    explanation = f"Beyond ±{STRONG_CORRELATION}, the data can hardly tell the two parameters' effects apart."
    return Table("Correlations", ["", *names[:-1]], rows, explanation)


def _draw_residuals(residuals: Floats, axes: "Axes") -> None:
    axes.axhline(0, color=GREY, linewidth=1)
    axes.plot(
        residuals,
        ".",
        color=BLUE,
        markersize=5 if len(residuals) < 500 else 1,
        rasterized=len(residuals) > 2000,
    )
    axes.set(xlabel="measurement", ylabel="residual")

"""The course of a run in its report: how it converged, and where it failed."""

import math
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.common.text import point
from pso_mpi.plots.canvas import BLUE, GREY, RED, literally
from pso_mpi.plots.variable_axes import VariableAxis, coordinates_of, variable_axes
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import Failure, Front, Result, kind_of_failure
from pso_mpi.study.document import Picture, Table
from pso_mpi.study.run.section import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Known = tuple[Evaluations, Mask] | None  # as `KeptEvaluations.rows`

_MOST_KINDS, _MOST_VARIABLES, _MOST_DOTS = 10, 16, 1500
_BY_CHANCE = 0.001  # the probability below which failures count as gathered in part of a range


def convergence(result: Result, known: Known) -> Section:
    if not result.nfev:
        return Section()
    for_each_iteration = result.nfev / (result.nit + 1)
    if isinstance(result, Front):
        curve = (result.history_at + 1) * for_each_iteration, result.history, result.nfev
        draw = partial(_draw_curve, *curve, "evaluations", "hypervolume")
        return Section(
            pictures=[Picture("evaluations", "The front's hypervolume against the evaluations.", draw)]
        )
    settings, timing = result.settings, result.timing
    name = (
        literally(settings.goal) if isinstance(settings.goal, str) and not settings.least_squares else "value"
    )
    label = "least sum of squares" if settings.least_squares else f"best {name}"
    if (
        known
        and len(known[0]) == result.nfev
        and settings.subdomains == 1
        and not (settings.noisy or result.reused)
    ):
        scores = np.where(settings.violations_of(known[0].score) == 0, known[0].score, np.nan)
        counts, values = np.arange(1.0, result.nfev + 1), settings.sign * np.fmin.accumulate(scores)
    else:
        counts, values = np.arange(2, result.nit + 2) * for_each_iteration, result.history
    by_evaluations = partial(_draw_curve, counts, values, result.nfev, "evaluations", label)
    seconds = timing.earlier + timing.improved_at, timing.improved_to, timing.earlier + timing.solve
    by_time = partial(_draw_curve, *seconds, "seconds", label)
    since = ", since the run was last resumed" if timing.earlier else ""
    return Section(
        pictures=[
            Picture("evaluations", "The best feasible value against the evaluations.", by_evaluations),
            Picture("time", f"The best feasible value against time{since}.", by_time),
        ]
    )


def failures(result: Result, known: Known) -> Section:
    if not result.failed:
        return Section()
    by_kind: dict[str, list[Failure]] = defaultdict(list)
    for failure in result.failed:
        by_kind[kind_of_failure(failure.reason)].append(failure)
    space = result.settings.space.labelled()
    axes = variable_axes(space, None)[:_MOST_VARIABLES]
    tried = known[0].x[known[1]] if known else None

    def coordinates(failed: list[Failure]) -> Floats:
        return np.array(
            [coordinates_of(each.x, space) for each in failed[:: math.ceil(len(failed) / _MOST_DOTS)]]
        )

    kinds = sorted(by_kind.items(), key=lambda each: -len(each[1]))[:_MOST_KINDS]
    rows = [
        [
            kind,
            f"{len(failed):,}",
            _where(coordinates(failed), tried, axes) or f"such as at {point(failed[0].x, 4)}",
        ]
        for kind, failed in kinds
    ]
    title = f"Failures: {result.failures:,} of {result.nfev:,} evaluations"
    caption = "Where the failed evaluations lie in each variable's range" + (
        ", beside all." if known else "."
    )
    draw = partial(_draw_failures, coordinates(result.failed), tried, axes)
    picture = Picture("failures", caption, draw, size=(4.2, max(2.9, 0.9 + 0.3 * len(axes))))
    return Section(tables=[Table(title, ["reason", "count", "where"], rows)], pictures=[picture])


def _where(failed: Floats, tried: Floats | None, axes: list[VariableAxis]) -> str:
    """Name the ranges in which the failures lie, where chance would hardly have put them all."""
    ranges = []
    for axis in axes:
        positions = axis.positions(failed)
        low, high = positions.min(), positions.max()
        others = np.linspace(axis.low, axis.high, 1000) if tried is None else axis.positions(tried)
        if axis.is_discrete and tried is None:
            others = np.arange(axis.low, axis.high + 1, max((axis.high - axis.low) // 1000, 1))
        share = ((low <= others) & (others <= high)).mean()
        if len(failed) > 2 and share ** (len(failed) - 2) < _BY_CHANCE and share < 0.8:
            ends = dict.fromkeys(axis.text(end).replace(r"\$", "$") for end in (low, high))
            ranges.append((share, f"{axis.name} {'from' if len(ends) > 1 else 'is'} {' to '.join(ends)}"))
    return "; ".join(text for _, text in sorted(ranges)[:3])


def _draw_curve(x: np.ndarray, values: Floats, end: float, x_label: str, y_label: str, axes: "Axes") -> None:
    is_finite = np.isfinite(values)
    x, values = x[is_finite], values[is_finite]
    axes.set(xlabel=x_label, ylabel=y_label, xlim=(0, 1.02 * end or 1))
    if not len(values):
        axes.text(0.5, 0.5, "nothing to show", ha="center", transform=axes.transAxes)
        return
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    axes.step(np.append(x[changes], end), np.append(values[changes], values[-1]), where="post", color=BLUE)
    if values.min() >= 0 and values.max() > 100 * values[values > 0].min(initial=np.inf):
        axes.set_yscale("log")
    axes.locator_params("x", nbins=5)


def _draw_failures(failed: Floats, tried: Floats | None, variables: list[VariableAxis], axes: "Axes") -> None:
    series = [(failed, RED, "failed", -0.15)]
    if tried is not None:
        series.append((tried[:: math.ceil(len(tried) / _MOST_DOTS)], GREY, "all", 0.15))
    for points, colour, label, offset in series:
        shares = [(axis.positions(points) - axis.low) / (axis.high - axis.low or 1) for axis in variables]
        rows = np.repeat(np.arange(len(variables)) + offset, len(points))
        axes.plot(np.ravel(shares), rows, "|", color=colour, label=label, rasterized=rows.size > 2000)
    axes.set_yticks(range(len(variables)), [literally(axis.name) for axis in variables])
    axes.set_xticks([0, 1], ["lower bound", "upper bound"])
    axes.set(xlim=(-0.03, 1.03), ylim=(len(variables) - 0.5, -0.5))
    axes.figure.legend(loc="outside upper center", ncols=2, frameon=False)

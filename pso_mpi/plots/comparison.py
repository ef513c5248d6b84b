"""The pictures of a comparison."""

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.plots.canvas import BLUE, GREY, RED, colour_of, literally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR = 1e-8
_LEGEND_WIDTH = 54  # characters
_LEGEND_ROW = 0.17  # inches


def legend_height(labels: Collection[str]) -> float:
    """Return the height in inches of the legend below the axes."""
    return _LEGEND_ROW * math.ceil(len(labels) / _legend_columns(labels))


def _legend_columns(labels: Collection[str]) -> int:
    return max(_LEGEND_WIDTH // (max(map(len, labels)) + 6), 1)


def convergence(evaluations: Floats, errors: Mapping[str, Floats], axes: "Axes") -> None:
    """Draw each method's median error between its quartiles, which `errors` has as three rows."""
    medians = np.array([median for _, median, _ in errors.values()])
    finite = medians[np.isfinite(medians)]
    logarithmic = len(finite) and finite.min() >= 0 and finite.max() > 30 * finite.min()
    floor = min(_FLOOR, finite[finite > 0].min()) if logarithmic else -np.inf
    for index, quartiles in enumerate(errors.values()):
        low, _, high = np.maximum(quartiles, floor)
        axes.fill_between(evaluations, low, high, color=colour_of(index), alpha=0.18, linewidth=0)
    _curves(evaluations, dict(zip(errors, np.maximum(medians, floor), strict=True)), axes)
    axes.set(ylabel="error", yscale="log" if logarithmic else "linear")
    axes.locator_params("x", nbins=5)


def targets(evaluations: Floats, shares: Mapping[str, Floats], axes: "Axes") -> None:
    _curves(evaluations, shares, axes)
    axes.set(ylabel="share of targets reached", xscale="log", ylim=(0, None))


def critical_difference(mean_ranks: Mapping[str, float], difference: float, axes: "Axes") -> None:
    """Draw Demšar's diagram, with a row for each method. A bar joins those that are not shown to differ."""
    ranks, rows = np.array(list(mean_ranks.values())), np.arange(len(mean_ranks))
    axes.hlines(rows, 1, ranks, color=GREY, linewidth=0.6)
    axes.plot(ranks, rows, "o", color=BLUE, clip_on=False, zorder=3)
    lasts = np.searchsorted(ranks, ranks + difference) - 1
    groups = [(first, last) for first, last in enumerate(lasts) if last > max([first, *lasts[:first]])]
    for place, (first, last) in enumerate(groups):
        ends, row = ranks[[first, last]], len(ranks) + 0.5 * place
        axes.plot(ends, [row, row], color="black", linewidth=3, clip_on=False)
        axes.vlines(ends, [first, last], row, color=GREY, linewidth=0.6, linestyle=":")
    axes.plot([1, 1 + difference], [-1, -1], "|-", color=RED, clip_on=False)
    axes.text(1, -1.3, f" critical difference {difference:.2f}", color=RED, fontsize=9, in_layout=False)
    for row, label in enumerate(mean_ranks):
        axes.text(1, row - 0.22, f" {literally(label)}", fontsize=9, in_layout=False)
    axes.set_yticks([])
    axes.set(xlabel="mean rank", xlim=(1, max(len(ranks), 1 + difference)))
    axes.set_ylim(len(ranks) + 0.5 * len(groups), -2)


def _curves(evaluations: Floats, curves: Mapping[str, Floats], axes: "Axes") -> None:
    lines = [
        axes.plot(evaluations, curve, ("-", "--", ":")[index // 10 % 3], color=colour_of(index))[0]
        for index, curve in enumerate(curves.values())
    ]
    axes.set_xlabel("evaluations")
    axes.figure.legend(
        lines,
        [literally(label) for label in curves],
        loc="outside lower center",
        ncols=_legend_columns(curves),
        frameon=False,
        fontsize=9,
        labelspacing=0.3,
        columnspacing=1,
        handlelength=1.5,
    )

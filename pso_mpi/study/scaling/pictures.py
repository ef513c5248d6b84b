"""The pictures of a scaling study. Each takes the study's rows, and the Axes to draw on."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.plots.canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from pso_mpi.result import PHASES
from pso_mpi.study.scaling.speedup import Row, Scalability, ScalingLaw, ideal_scalability
from pso_mpi.study.scaling.study import ScalingStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_WIDTH = 54  # characters
_MOST_PAIRS = 6  # of rank counts; with more, only neighbouring counts are drawn


def speedup(rows: Sequence[Row], law: ScalingLaw | None, axes: "Axes") -> None:
    ends = [1, max(rows[-1].ranks, 2)]
    axes.plot(ends, ends, "--", color=GREY, label="ideal")
    if law:
        ranks, label = np.linspace(ends[0], ends[1], 50), f"{law.name}, s = {law.serial_fraction:.2g}"
        axes.plot(ranks, list(map(law.speedup, ranks)), ":", color=GREEN, label=label)
    _points(axes, rows, np.ones(len(rows)))
    # A wide interval runs off the top, so that the points stay readable.
    axes.set(ylabel="speedup", ylim=(0, 1.15 * np.nanmax([ends[1], *(row.speedup for row in rows)])))


def scalability(study: ScalingStudy, pairs: Sequence[Scalability], axes: "Axes") -> None:
    if len(pairs) > _MOST_PAIRS:
        pairs = [pair for pair in pairs if (pair["from"], pair["to"]) in itertools.pairwise(study.ranks)]
    places = np.arange(len(pairs))
    value, low, high = np.array([(pair["value"], pair["low"], pair["high"]) for pair in pairs]).T
    ideal = [ideal_scalability(study, pair) for pair in pairs]
    axes.barh(places, ideal, 0.7, fill=False, linestyle="--", edgecolor=GREY, label="ideal")
    oversubscribed = np.array([pair["oversubscribed"] for pair in pairs])
    for chosen, label, colour in _series(oversubscribed, study.settings.delay > 0):
        axes.barh(places[chosen], value[chosen], 0.5, color=colour, label=label)
    shown = np.array([not pair["interval_flaw"] for pair in pairs])
    spread = (value - low)[shown], (high - value)[shown]
    axes.errorbar(value[shown], places[shown], xerr=spread, fmt="none", color="black", capsize=3)
    axes.set_yticks(places, [f"{pair['from']} to {pair['to']}" for pair in pairs])
    axes.invert_yaxis()
    axes.set(xlabel="scalability", ylabel="ranks", xlim=(0, 1.15 * np.nanmax([*ideal, *value])))
    legend_above(axes)


def efficiency(rows: Sequence[Row], axes: "Axes") -> None:
    axes.axhline(100, linestyle="--", color=GREY, label="ideal")
    _points(axes, rows, np.array([100 / row.ranks for row in rows]))
    axes.set(ylabel="efficiency, %", ylim=(0, 125 * np.nanmax([1, *(row.efficiency for row in rows)])))


def breakdown(rows: Sequence[Row], axes: "Axes") -> None:
    names = [f"{row.setup}*" if row.oversubscribed else str(row.setup) for row in rows]
    left = np.zeros(len(rows))
    parts = ("startup", "start-up", GREY), ("objective", "objective", BLUE), ("update", "update", GREEN)
    for part, label, colour in (*parts, ("wait", "waiting", ORANGE)):
        seconds = np.nan_to_num([row[part] for row in rows])
        axes.barh(names, seconds, left=left, color=colour, label=label)
        left += seconds
    axes.invert_yaxis()
    notes = ["emulated"] if rows[0].emulated else []
    if any(row.oversubscribed for row in rows):
        notes.append("* oversubscribed")
    axes.set_xlabel("seconds" + (f" ({'; '.join(notes)})" if notes else ""))
    axes.set_xlim(0, 1.03 * left.max() or 1)
    legend_above(axes)


def timeline(moments: Floats, axes: "Axes") -> None:
    """Draw a bar for each rank. `moments` has a row for each, as `Timing.timeline` does."""
    ranks, durations = np.arange(len(moments)), np.diff(moments)
    for phase, (name, colour) in enumerate(zip(PHASES, (GREY, PURPLE, BLUE, ORANGE, RED), strict=True)):
        label = f"{name} {_in_short(float(durations[:, phase].mean()))}"
        # The edge keeps a phase of microseconds visible.
        axes.barh(ranks, durations[:, phase], 0.7, moments[:, phase], color=colour, ec=colour, label=label)
    axes.set(xlabel="seconds", ylabel="rank", xlim=(0, 1.02 * moments.max()), ylim=(len(ranks) - 0.5, -0.5))
    axes.locator_params("y", integer=True, min_n_ticks=1)
    legend_above(axes)


def _in_short(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds >= 0.1 else f"{1000 * seconds:.2g} ms"


def _points(axes: "Axes", rows: Sequence[Row], scale: Floats) -> None:
    """Plot the speedups times `scale`. Oversubscribed ones are hollow, and no line leads to them."""
    ranks = np.array([row.ranks for row in rows])
    value, low, high = scale * np.array([(row.speedup, row.speedup_low, row.speedup_high) for row in rows]).T
    oversubscribed = np.array([row.oversubscribed for row in rows])
    has_interval = np.array([not row.interval_flaw for row in rows])
    for chosen, label, colour in _series(oversubscribed, rows[0].emulated):
        form, fill = ("o", "white") if oversubscribed[chosen].any() else ("o-", colour)
        axes.plot(ranks[chosen], value[chosen], form, label=label, color=colour, mfc=fill, zorder=3)
        shown = chosen & has_interval
        spread = (value - low)[shown], (high - value)[shown]
        axes.errorbar(ranks[shown], value[shown], spread, fmt="none", color=colour, capsize=3)
    if (flagged := np.array([row.above_the_cores for row in rows])).any():
        axes.plot(
            ranks[flagged], value[flagged], "x", color="black", ms=10, label="above the cores", zorder=4
        )
    axes.set_xlabel("ranks")
    axes.locator_params("x", integer=True)
    if len(ranks) < 3 or np.diff(ranks).min() * 25 > ranks[-1]:
        axes.set_xticks(ranks)
    legend_above(axes)


def _series(oversubscribed: np.ndarray, emulated: bool) -> list[tuple[np.ndarray, str, str]]:
    """List the mask, label and colour of the entries that had a core for each rank, and of the others."""
    both = [
        (~oversubscribed, "emulated" if emulated else "measured", BLUE),
        (oversubscribed, "emulated, oversubscribed" if emulated else "oversubscribed", RED),
    ]
    return [series for series in both if series[0].any()]


def legend_above(axes: "Axes") -> None:
    labels = axes.get_legend_handles_labels()[1]
    lines = math.ceil(sum(len(label) + 4 for label in labels) / _LEGEND_WIDTH) or 1
    axes.figure.legend(
        loc="outside upper center",
        ncols=math.ceil(len(labels) / lines) or 1,
        fontsize=9,
        frameon=False,
        columnspacing=0.9,
        handlelength=1.2,
        handletextpad=0.4,
    )

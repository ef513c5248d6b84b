"""The part of a scaling study's report that compares threads, ranks and both."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pso_mpi.common.text import counted
from pso_mpi.plots.canvas import GREY, colour_of
from pso_mpi.study.scaling.pictures import legend_above
from pso_mpi.study.scaling.speedup import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_speedups(rows: Sequence[Row], axes: "Axes") -> None:
    """Plot the speedup against ranks times threads, with a line for each number of threads."""
    most = max(row.setup.cores for row in rows)
    axes.plot([1, most], [1, most], "--", color=GREY, label="ideal")
    for index, threads in enumerate(sorted({row.threads for row in rows})):
        own, colour = [row for row in rows if row.threads == threads], colour_of(index)
        fair = [row for row in own if not row.oversubscribed]
        crowded = [row for row in own if row.oversubscribed]
        axes.plot(*_coordinates(fair), "o-", color=colour, label=counted(threads, "thread"))
        axes.plot(*_coordinates(crowded), "o", color=colour, mfc="white")
    note = " (hollow: oversubscribed)" if any(row.oversubscribed for row in rows) else ""
    axes.set(xlabel=f"ranks x threads{note}", ylabel="speedup", ylim=(0, None))
    axes.locator_params("x", integer=True)
    legend_above(axes)


def _coordinates(rows: Sequence[Row]) -> tuple[list[int], list[float]]:
    return [row.setup.cores for row in rows], [row.speedup for row in rows]

"""The pictures of a run with several objectives: its front, and how its hypervolume grew."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pso_mpi.plots.canvas import BLUE, RED, literally
from pso_mpi.plots.parallel_coordinates import Scale, draw_lines
from pso_mpi.result import Front

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KNEE: dict[str, Any] = {
    "s": 260,
    "marker": "*",
    "color": RED,
    "edgecolors": "white",
    "zorder": 3,
    "label": "knee",
}


def front(result: Front, axes: "Axes") -> None:
    if not len(result.history):
        axes.text(0.5, 0.5, "no feasible point had all its values", ha="center", transform=axes.transAxes)
    elif len(result.names) <= 3:
        axes = _scatter(result, axes)
    else:
        scales = [
            Scale.of(label, column) for label, column in zip(_labels(result), result.fun.T, strict=True)
        ]
        draw_lines(axes, scales, result.fun, marked=result.knee, label="knee")
    axes.set_title(literally(result.settings.objective))


def convergence(result: Front, axes: "Axes") -> None:
    axes.plot(result.history_at, result.history, marker=".", color=BLUE)
    axes.set(xlabel="iteration", ylabel="hypervolume")
    axes.set_title(literally(result.settings.objective))


def _scatter(result: Front, axes: "Axes") -> "Axes":
    labels = dict(zip(("xlabel", "ylabel", "zlabel"), _labels(result), strict=False))
    style: dict[str, Any] = {"s": 18, "color": BLUE}
    if len(labels) == 3:
        figure = axes.figure
        axes.remove()
        axes = figure.add_subplot(projection="3d", elev=22, azim=40, computed_zorder=False)
        axes.set_box_aspect(None, zoom=0.85)  # type: ignore[call-arg]
        axes.locator_params(nbins=4)
        style = {"s": 18, "c": result.fun[:, 2], "cmap": "viridis"}  # the colour shows the height
    axes.scatter(*result.fun.T, **style)
    axes.scatter(*result.fun[result.knee, :, None], **_KNEE)
    axes.set(**labels)
    axes.legend(frameon=False)
    return axes


def _labels(result: Front) -> list[str]:
    signs = np.broadcast_to(result.settings.goals.signs, len(result.names))
    return [
        f"{literally(name)} ({'min' if sign > 0 else 'max'})"
        for name, sign in zip(result.names, signs, strict=True)
    ]

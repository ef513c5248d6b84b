"""Parallel coordinates: an upright axis for each quantity, and a line through them for each point."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.plots.canvas import BLUE, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UPRIGHT_NAMES = 6


class Scale(NamedTuple):
    name: str
    low: float
    high: float
    low_text: str
    high_text: str

    @classmethod
    def of(cls, name: str, numbers: Floats) -> "Scale":
        low, high = float(numbers.min()), float(numbers.max())
        return cls(name, low, high, f"{low:.4g}", f"{high:.4g}")


def draw_lines(axes: "Axes", scales: Sequence[Scale], rows: Floats, marked: int, label: str) -> None:
    """The row `marked` stands out, under that label."""
    low, high = np.array([(scale.low, scale.high) for scale in scales]).T
    heights = np.where(high > low, (rows - low) / np.where(high > low, high - low, 1.0), 0.5)
    places = np.arange(len(scales))
    axes.plot(places, heights.T, color=BLUE, alpha=max(0.15, min(0.8, 20 / len(rows))), linewidth=1)
    axes.plot(places, heights[marked], color=RED, linewidth=2.5, marker="o", label=label)
    axes.vlines(places, 0, 1, color="#222222", linewidth=1)
    for place, scale in enumerate(scales):
        axes.text(place, -0.02, scale.low_text, ha="center", va="top", fontsize="small")
        axes.text(place, 1.02, scale.high_text, ha="center", va="bottom", fontsize="small")
    slanted = len(scales) > _MOST_UPRIGHT_NAMES
    axes.set_xticks(
        places, [scale.name for scale in scales], rotation=45 * slanted, ha="right" if slanted else "center"
    )
    axes.set(yticks=[], ylim=(-0.09, 1.09), xlim=(-0.3, len(scales) - 0.7))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.figure.legend(frameon=False, loc="outside upper right")

"""The pictures of one run: its convergence, its subdomains and its swarms as they move."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.records import Tree
from pso_mpi.common.validation import InputError
from pso_mpi.plots import logs, replay
from pso_mpi.plots.canvas import colour_of, drawn, literally
from pso_mpi.plots.variable_axes import coordinates_of
from pso_mpi.problem.box import CONTINUOUS, Box
from pso_mpi.problem.space import Space
from pso_mpi.problem.variables import Choice, Permutation
from pso_mpi.result import Result
from pso_mpi.strategies.decomposition import split

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_GRID, _MOST_FRAMES, _MOST_DOTS, _MOST_NAMED, _MOST_SAMPLED = 120, 60, 3000, 10, 20_000
SQUARE = 6.0, 5.2


def convergence(result: Result, axes: "Axes") -> None:
    parts = result.subdomains if len(result.subdomains) > 1 else []
    for index, part in enumerate(parts):
        label = f"subdomain {index}" if len(parts) <= _MOST_NAMED else None
        steps = np.append(part.improved_at, part.nit), np.append(part.improved_to, part.improved_to[-1:])
        if len(part.improved_to):
            axes.step(*steps, where="post", color=colour_of(index), linewidth=1.2, label=label)
    history = np.where(np.isfinite(result.history), result.history, np.nan)
    style: dict[str, Tree] = {
        "color": "black",
        "linestyle": ":" if parts else "-",
        "marker": "." if result.nit < 2 else "",
    }
    iterations = np.arange(1, result.nit + 1)
    if not result.nit and result.feasible:  # the history begins after the first batch
        iterations, history = np.array([0]), np.array([result.best_value])
    axes.step(iterations, history, where="post", label="best of all", **style)
    values = np.concatenate([part.improved_to for part in result.subdomains])
    positive = values[np.isfinite(values) & (values > 0)]
    if len(positive) and values.min() >= 0 and positive.max() > 100 * positive.min():
        axes.set_yscale("log")  # a curve that reaches 0 leaves the picture at the bottom
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, "no feasible point had a finite value", ha="center", transform=axes.transAxes)
    axes.set(xlabel="iteration", ylabel="best value")
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set_title(literally(result.settings.objective))
    if parts:
        axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def draw_boxes(axes: "Axes", lower: Floats, upper: Floats, linewidth: float) -> list["Artist"]:
    """Draw the outlines of rectangles, which have a row each."""
    from matplotlib.patches import Rectangle

    return [
        axes.add_patch(Rectangle(tuple(corner), *size, fill=False, edgecolor="#222222", linewidth=linewidth))
        for corner, size in zip(lower, upper - lower, strict=True)
    ]


@dataclass(frozen=True)
class Plane:
    """Two of a run's variables, with the others held at the best point."""

    result: Result
    space: Space
    axes: tuple[int, int]
    values_at: Callable[[Floats], Floats] | None  # the objective at many coordinates, if it is at hand
    log_path: Path | None  # the run's file, if it has a log

    @cached_property
    def log(self) -> logs.Log | None:
        return logs.sample(self.log_path, _MOST_SAMPLED)[0] if self.log_path else None

    @staticmethod
    def axes_of(space: Space, names: Sequence[str] | None) -> tuple[int, int]:
        if any(isinstance(variable, Permutation) for variable in space.variables.values()):
            raise InputError("a permutation has no plane to draw")
        free = np.flatnonzero(space.box.upper > space.box.lower).tolist()
        chosen = (
            free[:2] if names is None else [space.names.index(name) for name in names if name in space.names]
        )
        if len(set(chosen) & set(free)) != 2 or len(chosen) != 2:
            offered = ", ".join(space.names[axis] for axis in free[:20])
            raise InputError(f"this picture needs two variables that are not fixed, out of: {offered}")
        return chosen[0], chosen[1]

    def subdomains(self, axes: "Axes") -> None:
        self._background(axes)
        if not self.values_at and self.space.box.dim > 2:
            self._evaluated_points(axes)
        parts = enumerate(self.result.subdomains)
        found = [(index, part) for index, part in parts if math.isfinite(part.fun) and not part.violation]
        points = np.array([coordinates_of(part.x, self.space) for _, part in found]).reshape(
            -1, self.space.box.dim
        )
        style: dict[str, Tree] = {"edgecolors": "white", "zorder": 3, "clip_on": False}
        colours = colour_of([index for index, _ in found])
        x, y = points.T[list(self.axes)]
        axes.scatter(x, y, s=60, c=colours, label="best of a subdomain", **style)
        x, y = coordinates_of(self.result.x, self.space)[list(self.axes)]
        label = f"best of all: {self.result.fun:.4g}" if self.result.feasible else "nearest to feasible"
        axes.scatter(x, y, s=260, marker="*", c="black", label=label, **style)
        axes.legend(frameon=False, ncols=3, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.12))

    def animate(self, path: Path) -> "Figure":
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        figure = drawn(self._background, SQUARE)
        axes, canvas, frames = figure.axes[0], FigureCanvasAgg(figure), []
        for caption in self._frames(axes):
            axes.set_title(f"{literally(self.result.settings.objective)}, {caption}")
            canvas.draw()
            figure.set_layout_engine("none")
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
        greys, colours = np.linspace(0, 1, 64)[:, None].repeat(3, axis=1), colour_of(range(10))[:, :3]
        palette = Image.new("P", (1, 1))
        palette.putpalette((255 * np.vstack([greys, colours])).round().astype(np.uint8).tobytes())
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        durations = [150] * len(rest) + [1500]
        first.save(
            path, "GIF", save_all=True, append_images=rest, duration=durations if rest else 1500, loop=0
        )
        return figure

    def _frames(self, axes: "Axes") -> Iterator[str]:
        """Draw each frame of the animation in turn, and yield its caption."""
        dots = axes.scatter([], [], s=20, edgecolors="white", linewidths=0.4, zorder=3)
        # Most happens early, so later frames skip more and more iterations.
        iterations = np.unique(np.geomspace(1, self.result.nit + 1, _MOST_FRAMES).round().astype(int) - 1)
        if self.log_path:
            log = logs.at_iterations(self.log_path, iterations)
        else:
            log = replay.at_iterations(self.result, iterations)
        points = log["coordinates"][:, list(self.axes)]
        for iteration in iterations:
            rows = np.flatnonzero(log["iteration"] == iteration)
            rows = rows[:: math.ceil(len(rows) / _MOST_DOTS) or 1]
            dots.set_offsets(points[rows])
            dots.set_facecolor(colour_of(log["subdomain"][rows]).tolist())
            yield f"iteration {iteration}"

    def _cuts(self, axes: "Axes") -> None:
        corners = np.array([(each.box.lower, each.box.upper) for each in split(self.result.settings)])
        draw_boxes(axes, corners[:, 0, list(self.axes)], corners[:, 1, list(self.axes)], linewidth=1)

    def _background(self, axes: "Axes") -> None:
        self._contours(axes)
        self._infeasible(axes)
        self._cuts(axes)
        chosen = list(self.axes)
        for axis, ruler in zip(chosen, (axes.xaxis, axes.yaxis), strict=True):
            self._label(axis, ruler)
        box = self.space.box
        axes.set_xlim(box.lower[chosen[0]], box.upper[chosen[0]])
        axes.set_ylim(box.lower[chosen[1]], box.upper[chosen[1]])
        title = literally(self.result.settings.objective)
        if box.dim > 2 and self.values_at:
            title += ", through the best point"
        if self.result.settings.constraints and not (self.log and box.dim == 2):
            title += "\n(the constraints are not drawn)"
        axes.set_title(title)

    def _evaluated_points(self, axes: "Axes") -> None:
        """Draw the evaluated points in place of contours, which a log in more dimensions cannot give."""
        if not self.log:
            note = "for contours, name the objective;\nfor the evaluated points, draw a file with a log"
            axes.text(0.5, 0.97, note, ha="center", va="top", color="#555555", transform=axes.transAxes)
            return
        log = logs.rows_of(self.log, slice(None, None, math.ceil(len(self.log["value"]) / _MOST_DOTS) or 1))
        x, y = log["coordinates"].T[list(self.axes)]
        colours = colour_of(log["subdomain"])
        axes.scatter(x, y, s=6, c=colours, alpha=0.4, linewidths=0, rasterized=True, label="evaluated")

    def _infeasible(self, axes: "Axes") -> None:
        if self.log and self.space.box.dim == 2 and self.log["violation"].any():
            grid, violations = self._nearest_logged("violation")
            hatched = axes.contourf(*grid, violations != 0, [0.5, 1.5], colors="none", hatches=["//"])
            hatched.set_edgecolor("#b03030")
            # The log cannot tell whether a point without a value met the constraints.
            label = "infeasible" if np.isfinite(violations).all() else "infeasible or no value"
            axes.fill([], [], fill=False, hatch="//", edgecolor="#b03030", label=label)

    def _nearest_logged(self, column: str) -> tuple[tuple[Floats, ...], Floats]:
        """Return a grid over a box of two variables, and `column` of each node's nearest evaluation."""
        from scipy.interpolate import griddata

        assert self.log
        grid = np.meshgrid(*np.linspace(self.space.box.lower, self.space.box.upper, _GRID).T[list(self.axes)])
        samples = self.log["coordinates"][:, list(self.axes)]
        return grid, griddata(samples, self.log[column], tuple(grid), method="nearest", rescale=True)

    def _contours(self, axes: "Axes") -> None:
        from matplotlib.colors import BoundaryNorm, ListedColormap

        box: Box = self.space.box
        if self.values_at:
            grid = np.meshgrid(*(np.linspace(box.lower[axis], box.upper[axis], _GRID) for axis in self.axes))
            points = np.tile(coordinates_of(self.result.best_x, self.space), (_GRID**2, 1))
            points[:, list(self.axes)] = np.reshape(grid, (2, -1)).T
            values = self.values_at(points).reshape(_GRID, _GRID)
        elif self.log and box.dim == 2 and len(self.log["value"]):
            grid, values = self._nearest_logged("value")
        else:
            return
        # Levels at quantiles show a narrow valley and a high wall alike.
        finite = values[np.isfinite(values)]
        levels = np.unique(np.quantile(finite, np.linspace(0, 1, 13) ** 2)) if len(finite) else finite
        if len(levels) > 1:
            shades = [str(shade) for shade in np.linspace(0.99, 0.62, len(levels) - 1)]
            colours = ListedColormap(shades[::-1] if self.result.settings.maximize else shades)
            filled = axes.contourf(*grid, values, levels, cmap=colours, norm=BoundaryNorm(levels, colours.N))
            label = "objective" if self.values_at else "value at the nearest evaluated point"
            axes.figure.colorbar(filled, format="%.3g", label=label)

    def _label(self, axis: int, ruler: "Axis") -> None:
        name, box = self.space.names[axis], self.space.box
        variable = self.space.variables.get(name)
        ruler.set_label_text(literally(name))
        if variable is None or variable.is_its_coordinate:
            return
        ticks = np.linspace(box.lower[axis], box.upper[axis], 6)
        if variable.kind != CONTINUOUS:
            ticks = np.unique(np.floor(np.linspace(ticks[0], ticks[-1], 10))) + 0.5
        shown = Choice(variable.labels) if isinstance(variable, Choice) else variable
        values = [shown.decode([tick]) for tick in ticks]
        ruler.set_ticks(ticks, [f"{v:.2g}" if isinstance(v, float) else literally(str(v)) for v in values])

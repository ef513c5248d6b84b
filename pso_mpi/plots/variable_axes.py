"""A variable as an axis of a picture: where a point lies on it, and what its ticks say."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.common.validation import InputError, suggestion
from pso_mpi.plots.canvas import literally
from pso_mpi.problem.box import CONTINUOUS
from pso_mpi.problem.space import Space
from pso_mpi.problem.variables import Binary, Choice, Integer, Permutation, Real, Variable
from pso_mpi.result import Point

_CELLS, _MOST_CHOICES, _MOST_TICKS, _LONGEST_LABEL = 20, 12, 6, 18


@dataclass(frozen=True)
class VariableAxis:
    """A variable as an axis in the swarm's coordinates, so that a log variable has a log scale."""

    name: str
    variable: Variable
    start: int  # the variable's first coordinate
    low: float
    high: float
    place: int = 0  # a permutation has an axis for each place, which shows the number that stands there

    @property
    def is_discrete(self) -> bool:
        return self.variable.kind != CONTINUOUS

    @property
    def has_labels(self) -> bool:
        return isinstance(self.variable, Choice | Binary)

    @property
    def is_plain(self) -> bool:
        """Whether a position is the value itself, so that matplotlib can choose the ticks."""
        variable = self.variable
        counts_by_one = isinstance(variable, Integer) and variable.step == 1 and not variable.log
        return variable.is_its_coordinate or counts_by_one or isinstance(variable, Permutation)

    def positions(self, coordinates: Floats) -> Floats:
        own = coordinates[:, self.start : self.start + self.variable.width]
        if isinstance(self.variable, Permutation):
            return np.argsort(own, axis=1, kind="stable")[:, self.place].astype(float)
        return np.floor(own[:, 0]) if self.is_discrete else own[:, 0]

    def cells(self, coordinates: Floats) -> Integers:
        """Return each point's cell on this axis. Points that are hard to tell apart share a cell."""
        positions = self.positions(coordinates)
        if self.low == self.high or self.has_labels or isinstance(self.variable, Permutation):
            return (positions - self.low).astype(np.int64)
        # Rounded, so that the middle of the range, where test functions have their optimum, is in one cell.
        return np.rint((positions - self.low) / (self.high - self.low) * _CELLS).astype(np.int64)

    def ticks(self) -> tuple[list[float], list[str]]:
        if self.is_discrete:
            most = _MOST_CHOICES if self.has_labels else _MOST_TICKS
            ticks = np.arange(self.low, self.high + 1, math.ceil((self.high - self.low + 1) / most))
        else:
            first, last = math.ceil(self.low / math.log(10) - 1e-9), self.high / math.log(10) + 1e-9
            ticks = np.arange(first, last, max(math.ceil((last - first) / 4), 1)) * math.log(10)
            ticks = ticks if len(ticks) > 1 else np.linspace(self.low, self.high, 3)
        return ticks.tolist(), [self.text(tick) for tick in ticks.tolist()]

    def text(self, position: float) -> str:
        if isinstance(self.variable, Permutation):
            return str(int(position))
        if isinstance(self.variable, Choice):
            value = self.variable.labels[int(position)]
        else:
            value = self.variable.decode([position])
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        half = _LONGEST_LABEL // 2
        return literally(text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}")


def variable_axes(space: Space, names: Sequence[str] | None) -> list[VariableAxis]:
    """Build the axes of the named variables, or else of all that are not fixed."""
    axes: dict[str, list[VariableAxis]] = {}
    start = 0
    for name in space.names:
        low, high = float(space.box.lower[start]), float(space.box.upper[start])
        variable = space.variables.get(name) or Real(low, high)
        if isinstance(variable, Permutation):
            places = range(variable.width)
            axes[name] = [VariableAxis(f"{name}[{at}]", variable, start, 0, places[-1], at) for at in places]
        else:
            if variable.kind != CONTINUOUS:
                high = math.floor(high)
            axes[name] = [VariableAxis(name, variable, start, low, high)]
        start += variable.width
    if names:
        for name in names:
            if name not in axes:
                raise InputError(f"there is no variable {name!r} to draw.{suggestion(str(name), axes)}")
        return [axis for name in dict.fromkeys(names) for axis in axes[name]]
    # A permutation comes last, or its many places would crowd out the rest.
    every = [axis for group in sorted(axes.values(), key=len) for axis in group]
    return [axis for axis in every if axis.high > axis.low] or every


def coordinates_of(x: Point, space: Space) -> Floats:
    return np.array(space.encode(x) if space.variables else x)

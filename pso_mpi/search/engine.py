"""What a run needs of any method: it asks for points, and is told their values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.common.records import Tree
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.search.config import SwarmConfig
from pso_mpi.search.state import SwarmState

if TYPE_CHECKING:
    from pso_mpi.search.local.linearization import Linearization
    from pso_mpi.search.local.precision import Precision


@dataclass(eq=False)
class EngineCheckpoint:
    """All that it takes to make an engine again."""

    swarm: SwarmState
    parts: dict[str, Tree] = field(default_factory=dict)  # the fields of every other state, by its owner


class Estimate(NamedTuple):
    """The best point of a noisy objective."""

    mean: Evaluations  # one row. Its score is that by which it was chosen, and its value an unbiased mean
    standard_error: float


class Engine(ABC):
    """One swarm's search. It minimizes the scores of the points that it asks for, and NaN ranks worst."""

    def __init__(self, config: SwarmConfig, state: SwarmState) -> None:
        self.config = config
        self.state = state

    @property
    def can_roll_back(self) -> bool:
        """Whether the engine is in a step of a user's parts, which an exception would undo."""
        return False

    @property
    def estimate(self) -> Estimate | None:
        """The best point under noise, or None where a single evaluation says all about a point."""
        return None

    def linearizations(self) -> "list[Linearization]":
        """List the Jacobians that the method has estimated at the best points of a fit, the best first."""
        return []

    def precision(self) -> "Precision":
        """Return what the method knows of the precision of the objective's values."""
        from pso_mpi.search.local.precision import Precision

        return Precision(self.config.options.digits)

    def ask(self) -> Floats:
        """Return the points to evaluate next, one in each row. This is a view, which `tell` changes."""
        return self.state.x.T

    def tell(self, batch: Evaluations, rows: Sequence[int] | None = None, serial: int = 0) -> None:
        """Take the evaluations of the points that `ask` gave, and put new points in their place.

        Under an asynchronous strategy the batch has only these `rows` of them. `serial` then counts the
        results that the engine has been told, up to and including the first of these.
        """
        if rows is None:
            self._tell_all(batch)
            return
        for place, row in enumerate(rows):
            evaluation = batch if len(rows) == 1 else batch.take(slice(place, place + 1))
            self._tell_one(row, evaluation, serial + place)

    def start_from(self, earlier: Evaluations, start_points: int) -> None:
        """Take evaluations that earlier runs have made, before the first `ask`. All have a value.

        The best of them become up to half of the particles, but displace none of the user's `start_points`.
        The other half still explores, since the problem may have changed.
        """
        state, best_first = self.state, np.argsort(earlier.score, kind="stable")
        particles = self._place_particles(earlier.x[best_first], start_points)
        state.personal_value[particles] = earlier.score[best_first[: len(particles)]]
        state.update_best(earlier.x[best_first[0]], earlier.score[best_first[0]])

    def rows_in_order(self) -> Integers:
        """List the rows of `ask` for an asynchronous strategy, the particles without a value first."""
        return np.argsort(self.state.personal_value < np.inf, kind="stable")

    def add_spare_rows(self) -> range:
        """Add points for an asynchronous strategy to keep in reserve, if the method is free to make them."""
        return range(0)

    def surplus(self, start_points: int) -> int:
        """Return how many start points the first batch has beyond the number of particles."""
        return max(start_points - self.config.particles, 0)

    def limit_to(self, budget: float, last_iteration: float, patience: float) -> None:  # noqa: B027
        """Learn where the run's present limits will end it. Infinity is no limit."""

    def plan_until(self, deadline: float) -> None:  # noqa: B027 (most methods make no plans)
        """Learn when the run ends, by `perf_counter`. From then on the search may depend on timing."""

    def accept_migrant(self, migrant: Evaluations) -> None:
        """Take another swarm's best point, which replaces the worst personal best if it is better."""
        self._replace_the_worst(migrant.x[0], float(migrant.score[0]))

    def reassess(self, x: Floats, value: float) -> None:
        """Make this the best point, since whatever seemed better has turned out not to be."""
        state = self.state
        np.maximum(state.personal_value, np.nextafter(value, np.inf), out=state.personal_value)
        state.best_value = np.inf
        self._replace_the_worst(x, value)

    def checkpoint(self) -> EngineCheckpoint:
        """Return a checkpoint, which shares the swarm's arrays and so holds only until the next `tell`."""
        return EngineCheckpoint(self.state)

    @abstractmethod
    def _tell_all(self, batch: Evaluations) -> None:
        """Take the evaluations of all points. `batch.x` may be the view that `ask` gave."""

    def _tell_one(self, row: int, evaluation: Evaluations, serial: int) -> None:
        """Take the evaluation of one row of `ask`, and put a new point there."""
        raise NotImplementedError

    def _place_particles(self, points: Floats, start_points: int) -> Integers:
        """Put up to half of the particles at the first of these points, and return which those are."""
        state = self.state
        count = min(len(points), math.ceil(self.config.particles / 2), state.count - start_points)
        particles = np.arange(state.count - count, state.count)
        state.x[:, particles] = state.personal_x[:, particles] = points[:count].T
        return particles

    def _replace_the_worst(self, x: Floats, value: float) -> None:
        worst = int(np.argmax(self.state.personal_value))
        if value < self.state.personal_value[worst]:
            self.state.set_personal_best(worst, x, value)

    def _best_start_points(self) -> Integers:
        """Choose the start points that become the particles, if there are more of them than particles."""
        return np.sort(np.argsort(self.state.personal_value, kind="stable")[: self.config.particles])

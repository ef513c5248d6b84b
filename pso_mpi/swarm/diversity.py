"""Operators that keep a swarm from crowding together too early."""

import bisect

import numpy as np

from pso_mpi.arrays import Floats, Integers
from pso_mpi.swarm.staged import Stage
from pso_mpi.swarm.state import State

_ROWS = 64  # of distances at a time, so that memory stays linear in the particles


class Clearing(Stage):
    """Samaniego et al.: a particle too near a better one is redrawn."""

    def begin(self, state: State) -> Floats | None:
        completed = state.iteration - 1
        if not completed or completed % self.options.clearing_every:
            return None
        radius = 1 / (4, 8, 16, 50, 100)[bisect.bisect((0.15, 0.3, 0.6, 0.8), self.engine.progress(state))]
        order = np.argsort(state.memory["each_value"], kind="stable")
        cleared = order[crowded(self.fractions(state.x).T[order], radius, self.options.clearing_capacity)]
        if not len(cleared):
            return None
        if self.options.clearing_reset == "position":
            self.place(state, cleared, self.anywhere(state, len(cleared)))
            return None
        state.memory["cleared"] = cleared
        return self.anywhere(state, len(cleared))

    def absorb(self, state: State, points: Floats, values: Floats) -> None:
        cleared = state.memory["cleared"]
        state.personal_x[:, cleared], state.personal_value[cleared] = points, values


def crowded(points: Floats, radius: float, capacity: int) -> Integers:
    """Petrowski's procedure on points in rows, best first: those too many for a better one's niche."""
    from scipy.spatial.distance import cdist

    alive = np.ones(len(points), dtype=bool)
    for first in range(0, len(points), _ROWS):
        others = first + np.flatnonzero(alive[first:])
        winners = others[others < first + _ROWS]
        near = (cdist(points[winners], points[others]) < radius) & (winners[:, None] < others)
        for row in np.flatnonzero(near.any(axis=1)):
            if alive[winners[row]]:
                alive[others[near[row] & alive[others]][capacity - 1 :]] = False
    return np.flatnonzero(~alive)


class Repulsion(Stage):
    """Riget and Vesterstrøm: the pulls change sign while the swarm's diversity is low."""

    def start(self, state: State) -> None:
        state.memory["direction"] = 1

    def begin(self, state: State) -> None:
        assert self.options.repulsion
        low, high = self.options.repulsion
        points = self.fractions(state.x)
        # The mean distance from the centroid, over the box's diagonal.
        diversity = (
            np.linalg.norm(points - points.mean(axis=1, keepdims=True), axis=0).mean() / len(points) ** 0.5
        )
        if diversity < low or diversity > high:
            state.memory["direction"] = -1 if diversity < low else 1


class Predators(Stage):
    """Silva, Neves and Costa: predators chase the best, and a particle may flee the nearest one."""

    FEAR, PUSH, REACH = 0.01, 0.1, 0.1  # the chance for a coordinate; the rest in fractions of the range

    def start(self, state: State) -> None:
        state.memory["predators"] = self.fractions(self.anywhere(state, self.options.predators))

    def begin(self, state: State) -> None:
        from scipy.spatial import KDTree

        rng, predators, prey = self.rng(state), state.memory["predators"], self.fractions(state.x)
        predators += rng.random(predators.shape) * (self.fractions(state.best_x[:, None]) - predators)
        distance, nearest = KDTree(predators.T).query(prey.T)
        away = np.copysign(self.PUSH * np.exp(-distance / self.REACH), prey - predators[:, nearest])
        afraid = rng.random(prey.shape) < self.FEAR
        state.memory["each_push"] = afraid * rng.random(prey.shape) * away * self.width

"""Moves for bits and for tours."""

import numpy as np

from pso_mpi.arrays import Floats, Integers, Mask
from pso_mpi.problem.box import WHOLE, Box
from pso_mpi.swarm.motion import Motion
from pso_mpi.swarm.state import State


def bit_coordinates(box: Box) -> Mask:
    """Those of variables with two values; or all, in a plain box from 0 to 1."""
    if np.ndim(box.kinds) == 0:
        return np.full(box.dim, (box.lower == 0).all() and (box.upper == 1).all())
    return np.asarray((box.kinds == WHOLE) & (box.levels == 2))


class Bits(Motion):
    """Kennedy and Eberhart: a bit is 1 with probability sigmoid(v). Other variables move as usual."""

    _USUAL_LIMIT = 4.0

    def prepare(self, state: State, given: int) -> None:
        bits = bit_coordinates(self.engine.box)
        state.x[bits] = state.personal_x[bits] = np.where(
            self.fractions(state.x) >= 0.5, self.upper, self.lower
        )[bits]
        state.best_x[:] = state.x[:, 0]

    def step(self, state: State, x: Floats, velocity: Floats) -> tuple[Floats, Floats]:
        bits, limit = bit_coordinates(self.engine.box), self.options.vmax or self._USUAL_LIMIT
        odds = np.clip(np.nan_to_num(velocity[bits] / self.width[bits]), -limit, limit)
        x, velocity = super().step(state, x, velocity)
        ones = self.rng(state).random(odds.shape) < 1 / (1 + np.exp(-odds))
        x[bits], velocity[bits] = np.where(ones, self.upper[bits], self.lower[bits]), odds * self.width[bits]
        return x, velocity


class Tours(Motion):
    """Chen et al.: a position is the set of a closed tour's edges, and a velocity their chances."""

    def start(self, state: State) -> None:
        cities = len(state.x)
        state.memory["each_chances"] = np.zeros((cities, cities, state.count), dtype=np.float32)

    def move(self, state: State, who: slice) -> None:
        rng, rule = self.rng(state), self.engine.rule
        chances = state.memory["each_chances"][:, :, who]
        own = _edges(state.x[:, who])
        # v <- the largest of w v, c1 r1 (p - x) and c2 r2 (g - x), where minus is that of sets
        chances *= min(max(self.inertia(state), 0.0), 1.0)
        for pull, target in (
            (rule.cognitive, state.personal_x[:, who]),
            (rule.social, self.guides(state, self.leaders(state, who))),
        ):
            drawn = np.minimum(pull * rng.random((len(own), 1, own.shape[2])), 1)
            np.maximum(chances, (_edges(target) & ~own) * drawn, out=chances, casting="unsafe")
        # A new tour takes an edge that survives the cut if it can, else one of its own, else any.
        preference = 2 * (chances >= rng.uniform(1e-9, 1, own.shape[2])) + own
        tours = _built(preference, rng)
        moving = ~state.memory["each_placed"][who]
        np.copyto(state.x[:, who], (np.argsort(tours, axis=0) + 0.5) / len(tours), where=moving)
        state.memory["each_placed"][who] = False


def _edges(keys: Floats) -> Mask:
    """(city, city, particle): whether the tour joins the two, either way."""
    tours, particles = np.argsort(keys, axis=0, kind="stable"), np.arange(keys.shape[1])
    edges = np.zeros((len(keys), len(keys), keys.shape[1]), dtype=bool)
    edges[tours, np.roll(tours, 1, axis=0), particles] = edges[
        np.roll(tours, 1, axis=0), tours, particles
    ] = True
    return edges


def _built(preference: Integers, rng: np.random.Generator) -> Integers:
    cities, _, count = preference.shape
    tours, particles = np.empty((cities, count), dtype=np.int64), np.arange(count)
    unvisited, tours[0] = np.ones((count, cities), dtype=bool), rng.integers(cities, size=count)
    for place in range(1, cities):
        unvisited[particles, tours[place - 1]] = False
        appeal = preference[tours[place - 1], :, particles] + rng.random((count, cities))
        tours[place] = np.where(unvisited, appeal, -1).argmax(axis=1)
    return tours

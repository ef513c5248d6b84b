"""Operators borrowed from evolutionary algorithms."""

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.swarm.neighbourhoods import Neighbourhoods
from pso_mpi.swarm.staged import Stage
from pso_mpi.swarm.state import State


class Selection(Stage):
    """Angeline: the tournament's better half overwrites the worse. Personal bests stay."""

    def begin(self, state: State) -> None:
        values, count = state.memory["each_value"], state.count
        wins = sum(
            values < values[(np.arange(count) + self.rng(state).integers(1, max(count, 2), count)) % count]
            for _ in range(min(self.options.selection, count))
        )
        order = np.lexsort((values, -np.asarray(wins)))
        better, worse = order[: count // 2], order[count - count // 2 :]
        state.x[:, worse], state.velocity[:, worse] = state.x[:, better], state.velocity[:, better]


class Breeding(Stage):
    """Løvbjerg, Rasmussen and Krink: random pairs are replaced by their arithmetic crossovers."""

    def begin(self, state: State) -> None:
        rng = self.rng(state)
        chosen = rng.permutation(np.flatnonzero(rng.random(state.count) < self.options.breeding))
        pairs = len(chosen) // 2
        parents = chosen[: 2 * pairs]
        partners, share = np.roll(parents, pairs), np.tile(rng.random(pairs), 2)
        own, scale = state.velocity[:, parents], np.where(self.width > 0, self.width, 1)
        heading = own + state.velocity[:, partners]
        speed, length = (np.linalg.norm(each / scale, axis=0) for each in (own, heading))
        state.velocity[:, parents] = np.nan_to_num(heading * (speed / length))
        self.place(state, parents, share * state.x[:, parents] + (1 - share) * state.x[:, partners])
        state.personal_x[:, parents], state.personal_value[parents] = state.x[:, parents], np.inf


class CoordinateMutation(Stage):
    """Gaussian jolts, which shrink from a tenth of the range to a thousandth over the run."""

    def begin(self, state: State) -> None:
        rng, size = self.rng(state), 0.1 * 0.01 ** self.engine.progress(state)
        jolts = (rng.random(state.x.shape) < self.options.mutation_rate) * rng.normal(0, size, state.x.shape)
        hit = np.flatnonzero(jolts.any(axis=0))
        self.place(state, hit, state.x[:, hit] + jolts[:, hit] * self.width)


class BestMutation(Stage):
    """Mutants of the best point, a tenth as many as particles. Each has a Cauchy step in one coordinate."""

    def begin(self, state: State) -> Floats:
        rng, count = self.rng(state), max(state.count // 10, 1)
        steps = np.zeros((len(state.x), count))
        steps[rng.integers(len(steps), size=count), np.arange(count)] = rng.standard_cauchy(count)
        return self.inside(state.best_x[:, None] + steps * self.width * 10 ** rng.uniform(-3, -1, count))

    def absorb(self, state: State, points: Floats, values: Floats) -> None:
        if state.best_value < state.personal_value.min():
            state.adopt(int(np.argmin(state.personal_value)), state.best_x, state.best_value)


class Differential(Stage):
    """Each personal best tries p + F (b - p) + F (q - r): b one of the best fifth, q and r any two others.

    Differences of good points lie along whatever ridge those points are on, so this step follows the edge of
    a constraint, where pulls drawn coordinate by coordinate fall off it.
    """

    def begin(self, state: State) -> Floats:
        rng, bests, count = self.rng(state), state.personal_x, state.count
        elite = np.argsort(state.personal_value, kind="stable")[rng.integers(max(count // 5, 1), size=count)]
        one = rng.integers(count, size=count)
        other = (one + rng.integers(1, max(count, 2), count)) % count
        trial = bests + rng.uniform(0.5, 1, count) * (
            bests[:, elite] - bests + bests[:, one] - bests[:, other]
        )
        wall = self.inside(trial)
        return self.inside(np.where(trial == wall, trial, wall / 2 + bests / 2))

    def absorb(self, state: State, points: Floats, values: Floats) -> None:
        better = values <= state.personal_value
        state.personal_x[:, better], state.personal_value[better] = points[:, better], values[better]


class Resizing(Stage):
    """Clerc's cheap swarm. Its size stays between a quarter and twice the first."""

    def begin(self, state: State) -> None:
        rng, first, count = self.rng(state), self.engine.particles, state.count
        stalled_leaders, laggards = self.engine.part(Neighbourhoods).standings(state)
        fullness, draws = count / (2 * first), rng.random(count)
        dropped = np.flatnonzero(laggards & (draws < fullness))[: max(count - max(first // 4, 3), 0)]
        parents = np.flatnonzero(stalled_leaders & (draws < (1 - fullness) / 4))[: 2 * first - count]
        copies = 1 + np.bincount(parents, minlength=count) - np.bincount(dropped, minlength=count)
        kept = np.repeat(np.arange(count), copies)  # a child sits beside its parent
        state.keep(kept)
        children = np.flatnonzero(kept[1:] == kept[:-1]) + 1
        spread = state.personal_x.std(axis=1, keepdims=True) * rng.normal(size=(len(state.x), len(children)))
        self.place(state, children, state.personal_x[:, children] + spread)
        state.personal_value[children] = np.inf


class LifeCycle(Stage):
    """Krink and Løvbjerg: a stalled particle turns genetic, then climbs, and then flies again."""

    FLYING, GENETIC, CLIMBING = range(3)

    def start(self, state: State) -> None:
        state.memory["each_way"] = np.full(state.count, self.FLYING)
        state.memory["each_stride"] = np.full(state.count, 0.1)

    def begin(self, state: State) -> None:
        memory, rng, dim = state.memory, self.rng(state), len(state.x)
        way, stride, stall = memory["each_way"], memory["each_stride"], memory["each_stall"]
        # The one-fifth rule: a climber's stride holds steady when one step in five succeeds.
        stride *= np.where(way == self.CLIMBING, np.where(stall == 0, 1.5, 1.5**-0.25), 1)
        tired = stall >= self.options.life_cycle
        way[tired], stall[tired] = (way[tired] + 1) % 3, 0
        stride[tired] = self.fractions(state.personal_x).std(axis=1).mean()

        genetic = np.flatnonzero(way == self.GENETIC)
        one, other = rng.integers(state.count, size=(2, 2, len(genetic)))
        mother, father = np.where(state.personal_value[one] < state.personal_value[other], one, other)
        shape = dim, len(genetic)
        children = np.where(rng.random(shape) < 0.5, state.personal_x[:, mother], state.personal_x[:, father])
        jolts = (rng.random(shape) < 1 / dim) * rng.normal(0, 0.1, shape) * self.width
        self.place(state, genetic, children + jolts)

        climbers = np.flatnonzero(way == self.CLIMBING)
        steps = rng.normal(size=(dim, len(climbers))) * stride[climbers] * self.width
        self.place(state, climbers, state.personal_x[:, climbers] + steps)

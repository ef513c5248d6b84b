"""Other ways to pull a particle than toward its own best and its guide's."""

import math

import numpy as np

from pso_mpi.arrays import Floats, Integers
from pso_mpi.swarm.motion import Motion
from pso_mpi.swarm.neighbourhoods import ALL, Neighbourhoods
from pso_mpi.swarm.staged import ranks
from pso_mpi.swarm.state import State


class Informed(Motion):
    """Mendes, Kennedy and Neves: the mean over all neighbours k of (c1 + c2) r_k (p_k - x)."""

    def pull(self, state: State, who: slice) -> Floats:
        x, own, rng = state.x[:, who], np.arange(state.count)[who], self.rng(state)
        counts = np.full(len(own), 0 if self.options.selfless else 1)
        total = counts * rng.random(x.shape) * (state.personal_x[:, who] - x)
        for links in self.engine.part(Neighbourhoods).every_link(state, who):
            for rows in np.array_split(links, min(math.ceil(links.size * len(x) / 2**18), len(links))):
                others = rows != own
                gaps = state.personal_x[:, rows] - x[:, None]
                total += (others * rng.random(gaps.shape) * gaps).sum(axis=1)
                counts += others.sum(axis=0)
        pull: Floats = (self.engine.rule.cognitive + self.engine.rule.social) * total / np.maximum(counts, 1)
        return pull


class Spherical(Motion):
    """SPSO 2011: toward a random point in a ball around G = x + (c1 (p - x) + c2 (g - x)) / 3."""

    def pull(self, state: State, who: slice) -> Floats:
        x, leaders, rng = state.x[:, who], self.leaders(state, who), self.rng(state)
        c1, c2 = self.pulls(state, who, leaders)
        own, social = c1 * (state.personal_x[:, who] - x), c2 * (state.personal_x[:, leaders] - x)
        centre = np.where(leaders == np.arange(state.count)[who], own / 2, (own + social) / 3)
        radius = np.linalg.norm(centre / np.where(self.width > 0, self.width, 1), axis=0)
        direction = rng.normal(size=x.shape) * (self.width > 0)
        direction /= np.maximum(np.linalg.norm(direction, axis=0), 1e-300)
        pull: Floats = centre + self.width * direction * radius * rng.random(len(radius))
        return pull


class Comprehensive(Motion):
    """CLPSO: c1 r (p_f - x), where each coordinate learns from the personal best of its own exemplar f."""

    REFRESH_AFTER = 7

    def start(self, state: State) -> None:
        state.memory["each_exemplar"] = np.zeros(state.x.shape, dtype=np.int64)
        self._choose(state, np.arange(state.count))

    def pull(self, state: State, who: slice) -> Floats:
        stall = state.memory["each_stall"][who]
        stale = np.arange(state.count)[who][(stall > 0) & (stall % self.REFRESH_AFTER == 0)]
        if len(stale):
            self._choose(state, stale)
        exemplars = np.take_along_axis(
            state.personal_x, state.memory["each_exemplar"][:, who] % state.count, 1
        )
        pull: Floats = (
            self.engine.rule.cognitive
            * self.rng(state).random(exemplars.shape)
            * (exemplars - state.x[:, who])
        )
        return pull

    def _choose(self, state: State, particles: Integers) -> None:
        rng, count, shape = self.rng(state), state.count, (len(state.x), len(particles))
        chance = 0.05 + 0.45 * np.expm1(10 * particles / max(count - 1, 1)) / math.expm1(10)
        learns = rng.random(shape) < chance
        learns[rng.integers(shape[0], size=shape[1]), np.arange(shape[1])] |= ~learns.any(axis=0)
        one, other = (particles + rng.integers(1, max(count, 2), (2, *shape))) % count
        winners = np.where(state.personal_value[one] < state.personal_value[other], one, other)
        state.memory["each_exemplar"][:, particles] = np.where(learns, winners, particles)


class Orthogonal(Motion):
    """OLPSO: c1 r (e - x), where an orthogonal experiment takes each coordinate of e from p or from g."""

    REBUILD_AFTER = 5

    def start(self, state: State) -> None:
        state.memory["each_follows"] = self.rng(state).random(state.x.shape) < 0.5
        state.memory["each_stall"] += self.REBUILD_AFTER + 1

    def pull(self, state: State, who: slice) -> Floats:
        mentors = self._mentors(state)[who]
        exemplars = np.where(
            state.memory["each_follows"][:, who], state.personal_x[:, mentors], state.personal_x[:, who]
        )
        pull: Floats = (
            self.engine.rule.cognitive
            * self.rng(state).random(exemplars.shape)
            * (exemplars - state.x[:, who])
        )
        return pull

    def begin(self, state: State) -> Floats:
        """Experiments come first, for as many stalled particles as make a batch of a few swarms."""
        design, memory = self._design(len(state.x)), state.memory
        stalled = np.flatnonzero(memory["each_stall"] > self.REBUILD_AFTER)
        stalled = stalled[np.argsort(-memory["each_stall"][stalled], kind="stable")]
        memory["subjects"] = stalled[: math.ceil(4 * state.count / design.shape[1])]
        memory["experiment"] = 2 * bool(len(stalled))  # batches to go
        return self._blend(state, design[:, None]) if len(stalled) else super().begin(state)

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        memory, design = state.memory, self._design(len(state.x))
        if not memory["experiment"]:
            return super().absorb(state, points, values)
        memory["experiment"] -= 1
        subjects, follows = memory["subjects"], memory["each_follows"]
        if memory["experiment"]:
            trials = values.reshape(len(subjects), -1)
            follows[:, subjects], memory["best_trial"] = design[:, trials.argmin(axis=1)], trials.min(axis=1)
            # Factor analysis: each coordinate takes the source with which the trials ranked better.
            memory["predicted"] = np.where(design, 1, -1) @ ranks(trials).T < 0
            return self._blend(state, memory["predicted"][:, :, None])
        follows[:, subjects] = np.where(
            values < memory["best_trial"], memory["predicted"], follows[:, subjects]
        )
        memory["each_stall"][subjects] = 0
        return super().begin(state)

    def _blend(self, state: State, follows: np.ndarray) -> Floats:
        subjects = state.memory["subjects"]
        own, theirs = (state.personal_x[:, each, None] for each in (subjects, self._mentors(state)[subjects]))
        return np.where(follows, theirs, own).reshape(len(own), -1)

    def _mentors(self, state: State) -> Integers:
        """A particle that is its own guide learns from the next one."""
        own, leaders = np.arange(state.count), self.leaders(state, ALL)
        return np.where(leaders == own, (own + 1) % state.count, leaders)

    @staticmethod
    def _design(dim: int) -> np.ndarray:
        """A two-level orthogonal array (factor, trial): the parities of a Hadamard matrix."""
        shared = np.arange(1, dim + 1)[:, None] & np.arange(1 << dim.bit_length())
        return np.asarray(sum(shared >> bit & 1 for bit in range(dim.bit_length())) % 2 == 1)

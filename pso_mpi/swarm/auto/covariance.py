"""The covariance phase: a cloud of points whose centre, size and shape follow its best members.

This is Hansen and Ostermeier's CMA-ES with the active update, and with the constants of Hansen's tutorial
(2016). It works in fractions of each range, which are folded back into the box at the walls.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.problem.box import WHOLE
from pso_mpi.swarm.staged import Stage, StagedEngine
from pso_mpi.swarm.state import State

_ROUNDING = 0.05  # the share of a range, at each wall, over which the fold is a parabola
_WIDEST = 0.5  # a cloud any wider would only be folded onto itself


class Rates(NamedTuple):
    weights: Floats  # best first; those of the worse half are negative
    mass: float  # how many points the better half is worth
    size_memory: float
    size_damping: float
    shape_memory: float
    rank_one: float
    rank_many: float


@lru_cache(maxsize=32)
def rates_for(dim: int, count: int) -> Rates:
    raw = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    good, bad = raw[: count // 2], raw[count // 2 :]
    mass, bad_mass = (float(part.sum() ** 2 / (part**2).sum()) for part in (good, bad))
    one = 2 / ((dim + 1.3) ** 2 + mass)
    many = min(1 - one, 2 * (mass - 1.75 + 1 / mass) / ((dim + 2) ** 2 + mass))
    bad_total = min(1 + one / many, 1 + 2 * bad_mass / (mass + 2), (1 - one - many) / (dim * many))
    size_memory = (mass + 2) / (dim + mass + 3)
    return Rates(
        weights=np.concatenate([good / good.sum(), -bad_total * bad / bad.sum()]),
        mass=mass,
        size_memory=size_memory,
        size_damping=1 + 2 * max(0, math.sqrt((mass - 1) / (dim + 1)) - 1) + size_memory,
        shape_memory=(4 + mass / dim) / (dim + 4 + 2 * mass / dim),
        rank_one=one,
        rank_many=many,
    )


def folded(free: Floats) -> Floats:
    """Any number into [0, 1]: mirrored at the walls, smoothly, so that an optimum on a wall is no kink."""
    span = 1 + 2 * _ROUNDING
    mirrored = span - np.abs((free + _ROUNDING) % (2 * span) - span) - _ROUNDING
    low, high = np.maximum(_ROUNDING - mirrored, 0), np.maximum(mirrored - (1 - _ROUNDING), 0)
    return mirrored + (low * low - high * high) / (4 * _ROUNDING)


class Covariance(Stage):
    def __init__(self, engine: StagedEngine) -> None:
        super().__init__(engine)
        self.free = np.flatnonzero(self.width[:, 0] > 0)
        self.least_count = max(4 + int(3 * math.log(max(len(self.free), 1))), 6, self.options.min_batch)
        whole = np.broadcast_to(engine.box.kinds == WHOLE, engine.box.dim)[self.free]
        # A discrete variable keeps a spread that still reaches its next value now and then.
        self._least_spread = whole / engine.box.levels[self.free] / (2 + math.log(1 + whole.sum()))

    def launch(self, state: State, centre: Floats, size: float, count: int) -> Floats:
        dim = len(self.free)
        state.memory |= {
            "cloud_centre": self.fractions(centre[:, None])[self.free, 0],
            "cloud_size": size,
            "cloud_count": count,
            "cloud_shape": np.eye(dim),
            "cloud_axes": np.eye(dim),
            "cloud_lengths": np.ones(dim),
            "cloud_size_path": np.zeros(dim),
            "cloud_shape_path": np.zeros(dim),
            "cloud_age": 0,
            "cloud_bests": np.empty(0),  # of the latest generations
            "cloud_medians": np.empty(0),
        }
        return self._sample(state)

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        values = state.memory.get("relaxed_scores", values)[: len(values)]
        order = np.argsort(values, kind="stable")
        self._learn(state, order)
        return None if self._is_spent(state, values[order]) else self._sample(state)

    def _sample(self, state: State) -> Floats:
        memory = state.memory
        memory["cloud_draws"] = self.rng(state).standard_normal((len(self.free), memory["cloud_count"]))
        memory["cloud_steps"] = memory["cloud_axes"] @ (
            memory["cloud_lengths"][:, None] * memory["cloud_draws"]
        )
        fractions = np.zeros((len(self.width), memory["cloud_count"]))
        fractions[self.free] = folded(
            memory["cloud_centre"][:, None] + self._reach(state)[:, None] * memory["cloud_steps"]
        )
        return self.at(fractions)

    def _reach(self, state: State) -> Floats:
        return np.fmax(
            state.memory["cloud_size"], self._least_spread / np.sqrt(state.memory["cloud_shape"].diagonal())
        )

    def _learn(self, state: State, order: np.ndarray) -> None:
        memory, dim, half = state.memory, len(self.free), len(order) // 2
        rates = rates_for(dim, len(order))
        draws, steps = memory["cloud_draws"][:, order], memory["cloud_steps"][:, order]
        step = steps[:, :half] @ rates.weights[:half]
        memory["cloud_centre"] += self._reach(state) * step
        memory["cloud_age"] += 1

        # The size grows while successive steps point one way, and shrinks while they cancel.
        c = rates.size_memory
        whitened = memory["cloud_axes"] @ (draws[:, :half] @ rates.weights[:half])
        path = memory["cloud_size_path"] = (1 - c) * memory["cloud_size_path"] + math.sqrt(
            c * (2 - c) * rates.mass
        ) * whitened
        length = math.sqrt(path @ path) / (math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
        memory["cloud_size"] *= math.exp(min(c / rates.size_damping * (length - 1), 1))
        steady = length < (1.4 + 2 / (dim + 1)) * math.sqrt(1 - (1 - c) ** (2 * memory["cloud_age"]))

        # C <- (1 - c1 - cmu sum(w)) C + c1 p p' + cmu sum(w y y')
        c = rates.shape_memory
        path = memory["cloud_shape_path"] = (1 - c) * memory["cloud_shape_path"] + steady * math.sqrt(
            c * (2 - c) * rates.mass
        ) * step
        weights = rates.rank_many * rates.weights
        shape = memory["cloud_shape"]
        shape *= 1 - rates.rank_one * (1 - (not steady) * c * (2 - c)) - weights.sum()
        weights[half:] *= dim / (draws[:, half:] ** 2).sum(axis=0)
        shape += rates.rank_one * np.outer(path, path) + (steps * weights) @ steps.T
        if memory["cloud_age"] % math.ceil(0.5 / dim / (rates.rank_one + rates.rank_many)) == 0:
            variances, memory["cloud_axes"] = np.linalg.eigh(shape)
            memory["cloud_lengths"] = np.sqrt(np.maximum(variances, 1e-18 * abs(variances[-1])))
        memory["cloud_size"] = min(memory["cloud_size"], float(_WIDEST / np.sqrt(shape.diagonal().max())))

    def _is_spent(self, state: State, ranked: Floats) -> bool:
        memory, dim, count = state.memory, len(self.free), len(ranked)
        short, long = 5 + math.ceil(10 * dim / count), 60 + math.ceil(60 * dim / count)
        bests = memory["cloud_bests"] = np.append(memory["cloud_bests"][-long:], ranked[0])
        medians = memory["cloud_medians"] = np.append(memory["cloud_medians"][-long:], ranked[count // 2])
        lengths = memory["cloud_lengths"]
        if not (memory["cloud_size"] * lengths[-1] > 1e-14 and lengths[-1] < 1e8 * lengths[0]):
            return True
        if len(bests) < short:
            return False
        level = bests[-short:].min()
        spread = max(bests[-short:].max(), medians[-1]) - level
        # Settled: to the last digits, or so far above the best known that more digits would not help.
        if not spread > max(1e-14 * abs(level), 0.05 * (level - state.best_value)) or level == np.inf:
            return True
        third = long // 3
        return (
            len(bests) > long
            and memory["cloud_age"] % 5 == 0
            and all(np.median(series[-third:]) >= np.median(series[:third]) for series in (bests, medians))
        )

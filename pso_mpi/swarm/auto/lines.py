"""The cooperative phase: a small swarm on each axis through the best point, all flying at once."""

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.swarm.staged import Stage
from pso_mpi.swarm.state import State


class Lines(Stage):
    """Row j of each array is the swarm of free coordinate j, in fractions of its range."""

    PARTICLES, MOVES = 14, 6
    INERTIA, PULL = 0.3, 1.5  # tighter than usual, since each swarm has but a few moves

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.width[:, 0] > 0)

    def begin(self, state: State) -> Floats:
        rng, free = self.rng(state), self.free
        count = max(self.PARTICLES, -(-self.options.min_batch // len(free)))
        here = self.fractions(state.best_x[:, None])[free]
        # Half are spread over the range, and half lie at all scales of distance from the best point.
        wide = (np.arange(count // 2) + rng.random((len(free), count // 2))) / (count // 2)
        shape = len(free), count - count // 2
        near = here + rng.choice([-1, 1], shape) * 10 ** rng.uniform(-2.7, -0.5, shape)
        x = np.sort(np.clip(np.hstack([wide, near]), 0, 1), axis=1)
        state.memory |= {"lines_x": x, "lines_best": x.copy(), "lines_value": np.full(x.shape, np.inf)}
        state.memory |= {"lines_velocity": rng.normal(0, 0.01, x.shape), "lines_moves": 0}
        state.memory |= {"lines_context": state.best_x.copy(), "lines_level": state.best_value}
        return self._on_the_axes(state)

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        memory, rng = state.memory, self.rng(state)
        x, best, value = memory["lines_x"], memory["lines_best"], memory["lines_value"]
        memory["lines_moves"] += 1
        if memory["lines_moves"] > self.MOVES + 1:
            return None
        better = values.reshape(x.shape) < value
        best[better], value[better] = x[better], values.reshape(x.shape)[better]
        guides = np.take_along_axis(best, value.argmin(axis=1)[:, None], axis=1)
        if memory["lines_moves"] > self.MOVES:
            return self._joined(state, guides, value.min(axis=1))
        r1, r2 = self.PULL * rng.random((2, *x.shape))
        memory["lines_velocity"] = (
            self.INERTIA * memory["lines_velocity"] + r1 * (best - x) + r2 * (guides - x)
        )
        memory["lines_x"] = np.clip(x + memory["lines_velocity"], 0, 1)
        return self._on_the_axes(state)

    def _on_the_axes(self, state: State) -> Floats:
        x, free = state.memory["lines_x"], self.free
        points = np.repeat(state.memory["lines_context"][:, None], x.size, axis=1)
        points[np.repeat(free, x.shape[1]), np.arange(x.size)] = (
            self.lower[free] + x * self.width[free]
        ).ravel()
        return self.inside(points)

    def _joined(self, state: State, finds: Floats, values: Floats) -> Floats | None:
        """The best two finds together, the best three, and so on. If the variables separate, all add up."""
        order = np.argsort(values, kind="stable")[: np.count_nonzero(values < state.memory["lines_level"])]
        if len(order) < 2:
            return None
        axes, context = self.free[order], state.memory["lines_context"][:, None]
        points = np.repeat(context, len(order) - 1, axis=1)
        taken = np.arange(len(order))[:, None] <= np.arange(1, len(order))
        points[axes] = np.where(taken, self.lower[axes] + finds[order] * self.width[axes], context[axes])
        return self.inside(points)

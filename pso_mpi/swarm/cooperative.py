"""Van den Bergh and Engelbrecht: a sub-swarm for each group of coordinates, in the best point's context."""

import numpy as np

from pso_mpi.arrays import Floats, Integers
from pso_mpi.kernels import kernel
from pso_mpi.swarm.engine import NO_LINKS
from pso_mpi.swarm.staged import Stage
from pso_mpi.swarm.state import State

_USUAL_GROUPS = 6


class Cooperative(Stage):
    """The sub-swarms share arrays: each has the rows of its own coordinates."""

    def start(self, state: State) -> None:
        state.memory |= {
            "sub_x": state.x.copy(),
            "sub_velocity": state.velocity.copy(),
            "sub_best": state.x.copy(),
        }

    def begin(self, state: State) -> Floats:
        engine, memory = self.engine, state.memory
        if self.options.cooperative == "hybrid":  # the whole swarm hands its best to a particle of each
            heir = self.rng(state).integers(memory["sub_x"].shape[1])
            memory["sub_x"][:, heir] = state.personal_x[:, np.argmin(state.personal_value)]
        inertia, other_stream = engine.inertia_at(engine.progress(state)), engine.stream ^ 1
        arrays = (
            memory["sub_x"],
            memory["sub_velocity"],
            memory["sub_best"],
            state.best_x,
            NO_LINKS,
            engine.walls,
        )
        kernel.move(
            *arrays,
            engine.rule._replace(first_inertia=inertia, last_inertia=inertia),
            other_stream,
            state.step,
        )
        return self._trial(state, 0)

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        memory, groups = state.memory, self._groups()
        now, before = values.reshape(2, -1)
        better = np.ix_(groups[memory["group"]], now < before)
        memory["sub_best"][better] = memory["sub_x"][better]
        if memory["group"] + 1 < len(groups):
            return self._trial(state, memory["group"] + 1)
        if self.options.cooperative == "hybrid":  # and gets the context in return, in its worse half
            order = np.argsort(state.personal_value, kind="stable")
            heir = int(self.rng(state).choice(order[state.count // 2 :]))
            state.x[:, heir] = state.best_x
            state.adopt(heir, state.best_x, state.best_value)
        return None

    def _groups(self) -> list[Integers]:
        free = np.flatnonzero(self.width[:, 0] > 0) if self.width.any() else np.arange(1)
        return np.array_split(free, min(self.options.groups or _USUAL_GROUPS, len(free)))

    def _trial(self, state: State, group: int) -> Floats:
        """The context has changed, so personal bests are evaluated again beside the positions."""
        memory, rows = state.memory, self._groups()[group]
        memory["group"] = group
        points = np.repeat(state.best_x[:, None], 2 * memory["sub_x"].shape[1], axis=1)
        points[rows] = np.hstack([memory["sub_x"][rows], memory["sub_best"][rows]])
        return points

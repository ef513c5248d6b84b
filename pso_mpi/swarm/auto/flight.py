"""The swarm itself: a ring that pulls along its own principal axes, in turn with difference steps."""

import numpy as np

from pso_mpi.arrays import Floats, Integers
from pso_mpi.swarm.evolution import Differential
from pso_mpi.swarm.motion import Motion
from pso_mpi.swarm.staged import StagedEngine
from pso_mpi.swarm.state import State
from pso_mpi.swarm.topologies import fixed_links


class Flight(Motion):
    """It flies for a while at each turn, and is scattered anew once it has settled."""

    def __init__(self, engine: StagedEngine) -> None:
        super().__init__(engine)
        self._differential = Differential(engine)

    def start(self, state: State) -> None:
        state.memory |= {"flight_left": 0, "flight_differs": False, "flight_record": np.inf, "flight_idle": 0}

    def take_off(self, state: State, evaluations: float) -> Floats:
        state.memory["flight_left"] = max(round(evaluations / state.count), 1)
        return self._next(state)

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        memory = state.memory
        if memory["flight_differs"]:
            self._differential.absorb(state, points, values)
        else:
            super().absorb(state, points, values)
        record = float(state.personal_value.min())
        memory["flight_idle"] = 0 if record < memory["flight_record"] else memory["flight_idle"] + 1
        memory["flight_record"] = record
        memory["flight_left"] -= 1
        return self._next(state) if memory["flight_left"] else None

    def _next(self, state: State) -> Floats:
        memory = state.memory
        spread = np.ptp(state.personal_value)
        if memory["flight_idle"] > 60 + 4 * len(state.x) or spread < 1e-3 * (
            memory["flight_record"] - state.best_value
        ):
            self.place(state, slice(None), self.anywhere(state, state.count))
            state.personal_value[:], state.velocity[:] = np.inf, 0.0
            memory["flight_differs"], memory["flight_idle"] = True, 0
        memory["flight_differs"] = not memory["flight_differs"]
        return self._differential.begin(state) if memory["flight_differs"] else super().begin(state)

    def leaders(self, state: State, who: slice) -> Integers:
        links = fixed_links("ring", state.count, None)
        return links[state.personal_value[links].argmin(axis=0), np.arange(state.count)]

    def pull(self, state: State, who: slice) -> Floats:
        """Half of the particles draw r1 and r2 along the principal axes of the better personal bests."""
        rule, rng, scale = self.engine.rule, self.rng(state), np.where(self.width > 0, self.width, 1.0)
        better = np.argsort(state.personal_value, kind="stable")[: state.count // 2 + 1]
        cloud = self.fractions(state.personal_x[:, better])
        axes = np.linalg.svd(cloud - cloud.mean(axis=1, keepdims=True), full_matrices=False)[0]
        turned, total = rng.random(state.count) < 0.5, np.zeros(state.x.shape)
        for weight, goal in (
            (rule.cognitive, state.personal_x),
            (rule.social, state.personal_x[:, self.leaders(state, who)]),
        ):
            gap = (goal - state.x) / scale
            along = axes.T @ gap
            # What the axes do not span is pulled by the mean of r, a half.
            rotated = axes @ ((rng.random(along.shape) - 0.5) * along) + gap / 2
            total += weight * np.where(turned, rotated, rng.random(gap.shape) * gap)
        return total * self.width

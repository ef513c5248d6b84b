"""Quasi-Newton (BFGS) descent in batches: a gradient's points at once, then a line's points at once."""

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.problem.box import CONTINUOUS
from pso_mpi.problem.scores import INFEASIBLE
from pso_mpi.swarm.staged import Stage
from pso_mpi.swarm.state import State

_WIDE, _NARROW = 1e-7, 1e-10  # the probes' distance, as a share of the range


class Descent(Stage):
    """Runs from the best point until no step pays. Discrete variables stay as they are."""

    MOST_STEPS_PER_VARIABLE = 12

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero((self.engine.box.kinds == CONTINUOUS) & (self.width[:, 0] > 0))

    def can_start(self, state: State) -> bool:
        fresh = state.best_value < state.memory.get("polished_value", INFEASIBLE)
        return bool(fresh and len(self.free) and np.isfinite(state.best_value))

    def begin(self, state: State) -> Floats | None:
        return self.begin_at(state, state.best_x, state.best_value) if self.can_start(state) else None

    def begin_at(self, state: State, foot: Floats, value: float = np.inf) -> Floats:
        state.memory |= {"foot": foot.copy(), "foot_value": value, "descents": 0, "creeps": 0}
        state.memory |= {"curvature": np.empty((0, 0)), "probe": _WIDE, "stride": np.zeros(len(self.free))}
        return self._probes(state)

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        following = (
            self._line(state, points, values)
            if state.memory["probing"]
            else self._step(state, points, values)
        )
        if following is None and not state.memory["foot_value"] - state.best_value > 1e-6 * abs(
            state.best_value
        ):
            state.memory["polished_value"] = state.best_value
        return following

    def _probes(self, state: State) -> Floats:
        memory, free = state.memory, self.free
        memory["probing"] = True
        offsets = np.zeros((len(self.width), len(free)))
        offsets[free, np.arange(len(free))] = memory["probe"] * self.width[free, 0]
        return self.inside(memory["foot"][:, None] + np.hstack([offsets, -offsets]))

    def _line(self, state: State, points: Floats, values: Floats) -> Floats | None:
        memory, free = state.memory, self.free
        foot, width, own = memory["foot"], self.width[free, 0], np.arange(len(free))
        # Beside a wall or an infeasible probe, the difference is taken on one side.
        usable = (values < INFEASIBLE).reshape(2, -1)
        heights = np.where(usable, values.reshape(2, -1), memory["foot_value"])
        places = np.where(usable, [points[free, own], points[free, own + len(free)]], foot[free])
        slope = np.nan_to_num(
            (heights[0] - heights[1]) / ((places[0] - places[1]) / width), posinf=0, neginf=0
        )
        slope[np.where(slope > 0, foot[free] <= self.lower[free, 0], foot[free] >= self.upper[free, 0])] = 0
        if not slope.any():
            return None
        self._learn(state, slope)
        known = memory["curvature"].size > 0
        heading = -memory["curvature"] @ slope if known else -slope / np.abs(slope).max()
        spare = max(self.options.min_batch - 5, 0)
        lengths = np.geomspace(4, 1 / 64, 5 + spare) if known else np.geomspace(0.5, 1e-9, 14 + spare)
        if known:
            lengths[np.argmin(np.abs(lengths - 1))] = 1
        memory["probing"] = False
        line = np.repeat(foot[:, None], len(lengths), axis=1)
        line[free] += np.outer(heading * width, lengths)
        return self.inside(line)

    def _learn(self, state: State, slope: Floats) -> None:
        """BFGS's update of the inverse Hessian H, from the last stride s and the slope's change y."""
        memory = state.memory
        s, y = memory["stride"], slope - memory.get("slope", slope)
        memory["slope"] = slope
        if not s @ y > 0:
            return
        inverse = memory["curvature"] if memory["curvature"].size else np.eye(len(s)) * (s @ y) / (y @ y)
        hy, rho = inverse @ y, 1 / (s @ y)
        inverse = inverse + rho * ((1 + rho * (y @ hy)) * np.outer(s, s) - np.outer(s, hy) - np.outer(hy, s))
        memory["curvature"] = inverse if np.isfinite(inverse).all() else np.empty((0, 0))

    def _step(self, state: State, points: Floats, values: Floats) -> Floats | None:
        memory, free, best = state.memory, self.free, int(np.argmin(values))
        memory["descents"] += 1
        gain = memory["foot_value"] - values[best]
        # A descent that creeps far above the best known would only waste evaluations.
        creeping = gain < 1e-4 * (values[best] - state.best_value)
        memory["creeps"] = memory["creeps"] + 1 if creeping else 0
        if memory["creeps"] > 2:
            return None
        if gain > 0:
            memory["stride"] = (points[free, best] - memory["foot"][free]) / self.width[free, 0]
            memory["foot"], memory["foot_value"] = points[:, best].copy(), float(values[best])
        elif memory["probe"] > _NARROW:  # the slope may have been too coarse: look closer, once
            memory["probe"], memory["stride"] = _NARROW, np.zeros(len(free))
        else:
            return None
        return (
            self._probes(state)
            if memory["descents"] < 30 + self.MOST_STEPS_PER_VARIABLE * len(free)
            else None
        )


class Polish(Descent):
    """As an option of any method: once the swarm's best has stalled, and near the end of the run."""

    STALL, LAST_SHARE = 30, 0.15

    def start(self, state: State) -> None:
        state.memory |= {"record": state.best_value, "record_at": 0, "finishing": False}

    def begin(self, state: State) -> Floats | None:
        memory = state.memory
        if state.best_value < memory["record"]:
            memory["record"], memory["record_at"] = state.best_value, state.iteration
        was_finishing, memory["finishing"] = (
            memory["finishing"],
            self.engine.progress(state) >= 1 - self.LAST_SHARE,
        )
        last = state.iteration == self.engine.clock.horizon
        due = (
            memory["finishing"] > was_finishing or last or state.iteration - memory["record_at"] == self.STALL
        )
        return super().begin(state) if due else None

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        if state.best_value < state.personal_value.min():
            state.adopt(int(np.argmin(state.personal_value)), state.best_x, state.best_value)
        return super().absorb(state, points, values)

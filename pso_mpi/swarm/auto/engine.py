"""The conductor, which decides what runs next, and the engine around it."""

import math
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.swarm.auto.covariance import Covariance
from pso_mpi.swarm.auto.flight import Flight
from pso_mpi.swarm.auto.lines import Lines
from pso_mpi.swarm.polish import Descent
from pso_mpi.swarm.staged import Stage, StagedEngine
from pso_mpi.swarm.state import State
from pso_mpi.swarm.auto.tune import T

# What a turn can be, and the phase that it runs.
FLIGHT, LINES, POLISH, LARGE_CLOUD, SMALL_CLOUD, DESCENT = range(6)
_PHASES = "flight", "cooperative", "polish", "covariance", "covariance", "polish"
_SHARES = np.array(
    T.get("SH", [0.1, 0.04, 0.0, 0.7, 0.1, 0.06])
)  # of the budget, until a kind of turn proves itself
_OPENING = T.get("OP", [FLIGHT, POLISH, LARGE_CLOUD, LINES])


class Conductor(Stage):
    def __init__(self, engine: StagedEngine) -> None:
        super().__init__(engine)
        self._flight, self._lines = Flight(engine), Lines(engine)
        self._cloud, self._descent = Covariance(engine), Descent(engine)
        self._players = self._flight, self._lines, self._descent, self._cloud, self._cloud, self._descent
        self._dim = len(self._cloud.free)
        self._budget = (engine.clock.horizon + 1) * engine.particles
        phases = (self.options.phases or "").split("+") if self._dim else ["flight"]
        self._allowed = np.array([phase in phases for phase in _PHASES])
        self._allowed[[POLISH, DESCENT]] &= len(self._descent.free) > 0

    def start(self, state: State) -> None:
        self._flight.start(state)
        state.memory |= {"turns": 0, "turn": FLIGHT, "spent": np.zeros(6), "credit": np.ones(6), "again": 0}
        state.memory |= {"large_count": 0, "large_cost": 0, "finished": False}
        state.memory |= {"turn_began": state.evaluations, "turn_level": state.best_value, "due": 0}

    def begin(self, state: State) -> Floats:
        return state.memory.pop("waiting") if "waiting" in state.memory else self._next_turn(state)

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        memory = state.memory
        asked = memory["asked"]
        following = self._players[memory["turn"]].absorb(state, points[:, :asked], values[:asked])
        if following is None or self._must_finish(state):
            self._settle_accounts(state)
            following = self._next_turn(state)
        else:
            following = self._filled(state, following)
        # An iteration is just a count here: it ends with the first batch that completes a swarm's worth.
        if state.evaluations < (state.iteration + 1) * self.engine.particles:
            return following
        memory["waiting"] = following.copy()
        return None

    def _left(self, state: State) -> float:
        """The evaluations to go. A run that is extended past its budget has no end in sight."""
        return self._budget - state.evaluations if state.evaluations < self._budget else math.inf

    def _must_finish(self, state: State) -> bool:
        reserve = min(T.get("RES", 0.02) * self._budget + 20 * self._dim, 0.3 * self._budget)
        polishing = state.memory["turn"] == POLISH
        return (
            self._left(state) < reserve
            and not state.memory["finished"]
            and self._allowed[POLISH]
            and not polishing
        )

    def _settle_accounts(self, state: State) -> None:
        memory = state.memory
        turn, cost = memory["turn"], state.evaluations - memory["turn_began"]
        gained = memory["turn_level"] - state.best_value > 1e-9 * abs(state.best_value)
        memory["spent"][turn] += cost
        if turn == LARGE_CLOUD:
            memory["large_cost"] = cost
        if memory["turns"] > T.get("CT", 2):
            credit = memory["credit"]
            credit[turn] = (
                min(credit[turn] * T.get("UP", 2), T.get("CM", 8))
                if gained
                else max(credit[turn] * T.get("DN", 0.9), T.get("CL", 0.5))
            )
        memory["again"] = bool(gained)

    def _choose(self, state: State) -> int:
        memory = state.memory
        if self._must_finish(state):
            memory["finished"] = True
            return POLISH
        if memory["turn"] in (LINES, SMALL_CLOUD, LARGE_CLOUD) and memory["again"] and self._allowed[POLISH]:
            memory["again"] = False
            return POLISH
        memory["turns"] += 1
        if memory["turns"] <= len(_OPENING):
            return _OPENING[memory["turns"] - 1]
        owed = _SHARES * memory["credit"] * self._allowed / (memory["spent"] + 1)
        return int(np.argmax(owed))

    def _next_turn(self, state: State) -> Floats:
        memory, points = state.memory, None
        while points is None:
            turn = self._choose(state)
            points = self._open(state, turn) if self._allowed[turn] else None
        memory |= {"turn": turn, "turn_began": state.evaluations, "turn_level": state.best_value}
        return self._filled(state, points)

    def _open(self, state: State, turn: int) -> Floats | None:
        memory, rng, cloud = state.memory, self.rng(state), self._cloud
        if turn == FLIGHT:
            return self._flight.take_off(state, T.get("FL", 0.02) * self._budget)
        if turn == LINES:
            return self._lines.begin(state)
        if turn == POLISH:
            return self._descent.begin(state)
        somewhere = self.anywhere(state, 1)[:, 0]
        if turn == DESCENT:
            return self._descent.begin_at(state, somewhere)
        if turn == SMALL_CLOUD:
            centre = state.best_x if rng.random() < T.get("SB", 0.5) else somewhere
            return cloud.launch(
                state,
                centre,
                10 ** rng.uniform(T.get("S0", -2.3), T.get("S1", -1)),
                int(cloud.least_count * T.get("SC", 1)),
            )
        count = memory["large_count"]
        affordable = T.get("AF", 0.8) * self._left(state) / max(memory["large_cost"], 1)
        memory["large_count"] = max(
            int(count * min(T.get("G", 2.5), affordable)), int(cloud.least_count * T.get("L0", 1))
        )
        memory["large_count"] = min(memory["large_count"], 512 * cloud.least_count)
        centre = state.best_x if not count or rng.random() < T.get("LB", 0.5) else somewhere
        return cloud.launch(state, centre, T.get("LS", 0.2), memory["large_count"])

    def _filled(self, state: State, points: Floats) -> Floats:
        """Random points make a batch up to `min_batch`. They cost no time if the ranks would have idled."""
        state.memory["asked"] = points.shape[1]
        short = self.options.min_batch - points.shape[1]
        return np.hstack([points, self.anywhere(state, short)]) if short > 0 else points


class AutoEngine(StagedEngine):
    _THREADS_MATTER_FROM = 20  # variables

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.stages = [Conductor(self)]

    def tell(self, state: State, values: Floats) -> None:
        # BLAS rounds otherwise on more threads, and ranks have fewer than a serial run.
        with _blas().limit(limits=1) if self.box.dim >= self._THREADS_MATTER_FROM else nullcontext():
            super().tell(state, values)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")

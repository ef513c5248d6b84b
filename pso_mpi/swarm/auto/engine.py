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

# What a turn can be, and the phase to which it belongs.
FLIGHT, LINES, POLISH, LARGE_CLOUD, SMALL_CLOUD, DESCENT = range(6)
_PHASES = "flight", "cooperative", "polish", "covariance", "covariance", "polish"
_OPENING = FLIGHT, POLISH, LARGE_CLOUD, LINES
# Of the evaluations after the opening, each times its credit. A polish follows only other turns' gains.
_SHARES = np.array([0.1, 0.06, 0.0, 0.66, 0.1, 0.08])
_LEAST_CREDIT, _MOST_CREDIT = 0.5, 8.0
_FLIGHT_LENGTH = 0.02  # of the budget
_CLOUD_GROWTH, _CLOUD_SIZE, _SMALL_CLOUD_SIZES = 2.5, 0.12, (0.005, 0.1)  # sizes are shares of the range


class Conductor(Stage):
    def __init__(self, engine: StagedEngine) -> None:
        super().__init__(engine)
        self._flight, self._lines = Flight(engine), Lines(engine)
        self._cloud, self._descent = Covariance(engine), Descent(engine)
        self._players = self._flight, self._lines, self._descent, self._cloud, self._cloud, self._descent
        self._budget = (engine.clock.horizon + 1) * engine.particles
        dim = len(self._cloud.free)
        self._last_polish = min(0.02 * self._budget + 20 * dim, 0.3 * self._budget)
        phases = (self.options.phases or "").split("+") if dim else ["flight"]
        self._allowed = np.array([phase in phases for phase in _PHASES])
        self._allowed[[POLISH, DESCENT]] &= len(self._descent.free) > 0

    def start(self, state: State) -> None:
        self._flight.start(state)
        state.memory |= {"turns": 0, "turn": FLIGHT, "gained": False, "finishing": False}
        state.memory |= {"spent": np.zeros(len(_SHARES)), "credit": np.ones(len(_SHARES))}
        state.memory |= {"large_count": 0, "large_cost": 1}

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
        has_polished = state.memory["finishing"] or state.memory["turn"] == POLISH
        return self._left(state) < self._last_polish and self._allowed[POLISH] and not has_polished

    def _settle_accounts(self, state: State) -> None:
        memory, credit = state.memory, state.memory["credit"]
        turn, cost = memory["turn"], state.evaluations - memory["turn_began"]
        memory["gained"] = bool(memory["turn_level"] - state.best_value > 1e-9 * abs(state.best_value))
        memory["spent"][turn] += cost
        if turn == LARGE_CLOUD:
            memory["large_cost"] = cost
        if memory["turns"] > 2:  # the first turns cannot fail to gain
            credit[turn] = np.clip(
                credit[turn] * (2 if memory["gained"] else 0.9), _LEAST_CREDIT, _MOST_CREDIT
            )

    def _choose(self, state: State) -> int:
        memory = state.memory
        if self._must_finish(state):
            memory["finishing"] = True
            return POLISH
        if memory["gained"] and memory["turn"] in (LINES, SMALL_CLOUD, LARGE_CLOUD):
            memory["gained"] = False
            return POLISH
        memory["turns"] += 1
        if memory["turns"] <= len(_OPENING):
            return _OPENING[memory["turns"] - 1]
        return int(np.argmax(_SHARES * memory["credit"] * self._allowed / (memory["spent"] + 1)))

    def _next_turn(self, state: State) -> Floats:
        points = None
        while points is None:
            turn = self._choose(state)
            points = self._open(state, turn) if self._allowed[turn] else None
        state.memory |= {"turn": turn, "turn_began": state.evaluations, "turn_level": state.best_value}
        return self._filled(state, points)

    def _open(self, state: State, turn: int) -> Floats | None:
        if turn == FLIGHT:
            return self._flight.take_off(state, _FLIGHT_LENGTH * self._budget)
        if turn in (LINES, POLISH):
            return self._players[turn].begin(state)
        memory, rng, cloud = state.memory, self.rng(state), self._cloud
        somewhere = self.anywhere(state, 1)[:, 0]
        if turn == DESCENT:
            return self._descent.begin_at(state, somewhere)
        centre = state.best_x if not memory["large_count"] or rng.random() < 0.5 else somewhere
        if turn == SMALL_CLOUD:
            return cloud.launch(
                state, centre, math.exp(rng.uniform(*np.log(_SMALL_CLOUD_SIZES))), cloud.least_count
            )
        # Each large cloud has more points than the last, as far as it could still settle within the budget.
        growth = min(_CLOUD_GROWTH, 0.8 * self._left(state) / memory["large_cost"])
        memory["large_count"] = int(
            np.clip(memory["large_count"] * growth, cloud.least_count, 512 * cloud.least_count)
        )
        return cloud.launch(state, centre, _CLOUD_SIZE, memory["large_count"])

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

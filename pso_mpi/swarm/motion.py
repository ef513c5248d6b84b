"""The stage in which particles move and are evaluated, and the classic pull. Other pulls derive from it."""

import numpy as np

from pso_mpi.arrays import Floats, Integers
from pso_mpi.kernels import kernel
from pso_mpi.swarm.engine import NO_LINKS
from pso_mpi.swarm.neighbourhoods import ALL, Neighbourhoods
from pso_mpi.swarm.staged import Stage, ranks
from pso_mpi.swarm.state import State


class Motion(Stage):
    def pull(self, state: State, who: slice) -> Floats:
        """What is added to w v: here c1 r1 (p - x) + c2 r2 (g - x)."""
        x, leaders = state.x[:, who], self.leaders(state, who)
        c1, c2 = self.pulls(state, who, leaders)
        r1, r2 = self.rng(state).random((2, *x.shape))
        return c1 * r1 * (state.personal_x[:, who] - x) + c2 * r2 * (self.guides(state, leaders) - x)

    def pulls(self, state: State, who: slice, leaders: Integers) -> tuple[Floats, Floats]:
        c1, c2 = np.array([self.engine.rule.cognitive]), np.array([self.engine.rule.social])
        if self.options.is_adaptive:  # the further its best ranks behind its guide's, the more it follows
            order = ranks(state.personal_value)
            lag = np.maximum(order[who] - order[leaders], 0) / max(state.count - 1, 1)
            c1 = c1 * (1.5 - lag) if self.options.cognitive == "adaptive" else c1
            c2 = c2 * (0.5 + lag) if self.options.social == "adaptive" else c2
        return c1, c2

    def leaders(self, state: State, who: slice) -> Integers:
        return self.engine.part(Neighbourhoods).leaders(state, who)

    def guides(self, state: State, leaders: Integers) -> Floats:
        if self.options.topology == "star" and not self.options.selfless:
            return state.best_x[:, None]  # it outlives a personal best that an operator has reset
        return state.personal_x[:, leaders]

    def inertia(self, state: State) -> float:
        return self.engine.inertia_at(self.engine.progress(state))

    def move(self, state: State, who: slice) -> None:
        memory = state.memory
        velocity = self.inertia(state) * state.velocity[:, who] + memory.get("direction", 1) * self.pull(
            state, who
        )
        if "each_push" in memory:
            velocity += memory["each_push"][:, who]
        x, velocity = self.step(state, state.x[:, who].copy(), np.ascontiguousarray(velocity))
        moving = ~memory["each_placed"][who]
        np.copyto(state.x[:, who], x, where=moving)
        np.copyto(state.velocity[:, who], velocity, where=moving)
        memory["each_placed"][who] = False

    def step(self, state: State, x: Floats, velocity: Floats) -> tuple[Floats, Floats]:
        """x + v, with the speed limit and the walls: the kernel's move without any pull."""
        engine = self.engine
        coasting = engine.rule._replace(first_inertia=1.0, last_inertia=1.0, cognitive=0.0, social=0.0)
        kernel.move(
            x, velocity, x.copy(), state.best_x, NO_LINKS, engine.walls, coasting, engine.stream, state.step
        )
        return x, velocity

    def begin(self, state: State) -> Floats:
        if self.options.update == "immediate":
            return self._take_turn(state, 0)
        self.move(state, ALL)
        return state.x

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        if self.options.update != "immediate":
            self._remember(state, ALL, values)
            return None
        turn = state.memory["turn"]
        self._remember(state, slice(turn, turn + 1), values)
        return self._take_turn(state, turn + 1) if turn + 1 < state.count else None

    def fly_one(self, state: State, particle: int, value: float) -> None:
        who = slice(particle, particle + 1)
        if value < state.best_value:
            state.best_x[:], state.best_value = state.x[:, particle], value
        self._remember(state, who, np.fmin([value], np.inf))
        self.move(state, who)

    def _take_turn(self, state: State, particle: int) -> Floats:
        state.memory["turn"], who = particle, slice(particle, particle + 1)
        self.move(state, who)
        return state.x[:, who].copy()

    def _remember(self, state: State, who: slice, values: Floats) -> None:
        improved, stall = values < state.personal_value[who], state.memory["each_stall"]
        np.copyto(state.personal_x[:, who], state.x[:, who], where=improved)
        np.copyto(state.personal_value[who], values, where=improved)
        state.memory["each_value"][who] = values
        stall[who] = np.where(improved, 0, stall[who] + 1)

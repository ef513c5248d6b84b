"""The stage in which the particles move, are evaluated, and update their personal bests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.kernels import kernel
from pso_mpi.search.state import per_particle
from pso_mpi.search.swarm.particles import ALL, Particles
from pso_mpi.search.swarm.parts import Operator, Part, VelocityRule
from pso_mpi.search.swarm.stage import Stage


@dataclass(eq=False)
class Evaluated:
    """Where each particle was last evaluated, and with what value."""

    x: Floats = per_particle()
    value: Floats = per_particle()
    needs_a_value: Mask = per_particle()  # in the present iteration


@dataclass(eq=False)
class MoveState:
    particle: int = 0  # under immediate updates, the one that is being evaluated
    last: Evaluated | None = None  # kept only to spare evaluations


class PositionUpdate(Part[MoveState]):
    def __init__(
        self,
        rule: Stage[VelocityRule[Any]],
        operators: Sequence[Stage[Operator[Any]]] = (),
        spares: bool = False,
    ) -> None:
        """Set up the move. If it `spares`, a particle that has not moved is not evaluated again."""
        self._rule = rule
        self._spares = spares
        self._adjusting_a = [each for each in operators if each.defines("adjust_acceleration")]
        self._adjusting_v = [each for each in operators if each.defines("adjust_velocity")]

    def start(self, swarm: Particles) -> MoveState:
        if not self._spares:
            return MoveState()
        placed = swarm.staged.placed  # by an operator's `start`, and so not evaluated there
        return MoveState(last=Evaluated(np.where(placed, np.nan, swarm.x), swarm.value.copy(), placed.copy()))

    def update(self, swarm: Particles, state: MoveState) -> Floats:
        if swarm.options.update == "immediate":
            return self._move_next(swarm, state, 0)
        self.move(swarm, state, ALL)
        if not (last := state.last):
            return swarm.x
        have_moved = (swarm.x != last.x).any(axis=0)
        last.needs_a_value = have_moved if have_moved.any() else ~have_moved  # so that the budget still ends
        return swarm.x if last.needs_a_value.all() else swarm.x[:, last.needs_a_value]

    def tell(self, swarm: Particles, state: MoveState, points: Floats, values: Floats) -> Floats | None:
        if swarm.options.update != "immediate":
            if last := state.last:
                swarm.staged.spared += swarm.count - len(values)
                swarm.x[:, last.needs_a_value], last.value[last.needs_a_value] = points, values
                last.x[:], values = swarm.x, last.value
            update_personal_bests(swarm, ALL, values)
            return None
        following = state.particle + 1
        swarm.x[:, state.particle] = points[:, 0]  # which the caller of a `Swarm` may have altered
        update_personal_bests(swarm, slice(state.particle, following), values)
        return self._move_next(swarm, state, following) if following < swarm.count else None

    def move(self, swarm: Particles, state: MoveState, who: slice) -> None:
        """Update the velocities and positions of these particles. One that an operator has placed stays."""
        self.step(swarm, who, self._new_velocity(swarm, who))
        swarm.staged.placed[who] = False

    def step(self, swarm: Particles, who: slice, velocity: Floats) -> None:
        """Move the particles by x <- x + v, with the speed limit and the bounds."""
        kernel.step(swarm.state, swarm.config.parameters, swarm.move_of(who), velocity, swarm.staged.placed)

    def _new_velocity(self, swarm: Particles, who: slice) -> Floats:
        """Compute v <- w v + a from the velocity rule, with the operators' adjustments."""
        rule, v = self._rule, swarm.state.velocity[:, who]
        w = rule.part.inertia(swarm, rule.state, who)
        dim, count = shape = v.shape
        w = rule.checked("inertia", w, (count,), (), (1, count), (dim, 1), shape)
        a = rule.checked("acceleration", rule.part.acceleration(swarm, rule.state, who), shape)
        for operator in self._adjusting_a:
            a = operator.part.adjust_acceleration(swarm, operator.state, who, a)
            a = operator.checked("adjust_acceleration", a, v.shape)
        v = w * v + a
        for operator in self._adjusting_v:
            v = operator.part.adjust_velocity(swarm, operator.state, who, v)
            v = operator.checked("adjust_velocity", v, a.shape)
        return np.ascontiguousarray(v, dtype=float)

    def _move_next(self, swarm: Particles, state: MoveState, particle: int) -> Floats:
        state.particle, who = particle, slice(particle, particle + 1)
        self.move(swarm, state, who)
        return swarm.x[:, who].copy()


def update_personal_bests(swarm: Particles, who: slice, values: Floats) -> None:
    kernel.update_bests(swarm.state, values, who.start or 0, swarm.staged.stall)
    swarm.staged.value[who] = values

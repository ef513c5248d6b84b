"""What changes in a swarm during a run. A checkpoint saves it by walking the fields."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask
from pso_mpi.common.records import field_names

_PER_PARTICLE = "per_particle"


def per_particle() -> Any:
    """Mark a field of a state as an array whose last axis is the particles.

    When a method drops or clones particles, the array follows. Use it as `dataclasses.field()` is used.
    """
    return field(metadata={_PER_PARTICLE: True})


@dataclass(slots=True, eq=False)
class SwarmState:
    """The positions, velocities and bests of one swarm.

    Arrays of points have shape (coordinate, particle), so that loops over particles vectorize.
    """

    iteration: int  # that of the batch waiting for its values; the first batch is iteration 0
    best_x: Floats
    best_value: float
    x: Floats = per_particle()
    velocity: Floats = per_particle()
    personal_x: Floats = per_particle()
    personal_value: Floats = per_particle()

    @property
    def count(self) -> int:
        return self.x.shape[1]

    def set_personal_best(self, particle: int, x: Floats, value: float) -> None:
        self.personal_x[:, particle], self.personal_value[particle] = x, value
        self.update_best(x, value)

    def update_best(self, x: Floats, value: float) -> None:
        if value < self.best_value:
            self.best_x[:], self.best_value = x, float(value)


@dataclass(slots=True, eq=False)
class StagedState:
    """The state that a method made of parts keeps besides its `SwarmState`."""

    value: Floats = per_particle()  # at the present position
    stall: Integers = per_particle()  # evaluations since the personal best last improved
    placed: Mask = per_particle()  # put somewhere by an operator, to be evaluated before it moves again
    started: bool = False  # the parts have their states
    batches: int = 0
    evaluations: int = 0
    spared: int = 0  # evaluations of particles that had not moved
    waiting: str | None = None  # the stage that has asked for values
    trial: Floats | None = None  # its points, where they are not `x`


def select_particles(state: object, particles: Integers) -> None:
    """Keep these particles' entries in each `per_particle` field, also in nested dataclasses."""
    if not hasattr(state, "__dataclass_fields__"):
        return
    for name, each in state.__dataclass_fields__.items():
        value = getattr(state, name, None)
        if _PER_PARTICLE in each.metadata and value is not None:
            setattr(state, name, value.take(particles, axis=-1))
        elif hasattr(value, "__dataclass_fields__"):
            select_particles(value, particles)


def make_contiguous(state: object) -> None:
    """Lay arrays out by rows, as a file gives them back: the layout decides how NumPy's sums round."""
    for name in field_names(type(state)):
        value = getattr(state, name)
        if type(value) is np.ndarray:
            if not value.flags.c_contiguous:
                setattr(state, name, value.copy())
        elif hasattr(value, "__dataclass_fields__"):
            make_contiguous(value)

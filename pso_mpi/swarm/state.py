"""Everything about a swarm that changes during a run."""

from dataclasses import dataclass, field
from typing import Any

from pso_mpi.arrays import Floats, Integers


@dataclass(slots=True, eq=False)
class State:
    """Arrays of points have shape (coordinate, particle), so that loops over particles vectorize."""

    iteration: int  # that of the batch waiting for its values; the first batch is iteration 0
    x: Floats
    velocity: Floats
    personal_x: Floats
    personal_value: Floats
    best_x: Floats
    best_value: float
    # The rest is used by methods that have stages.
    step: int = 0  # batches so far
    evaluations: int = 0
    stage: int = 0  # the one that waits for values
    trial: Floats | None = None  # its points, where they are not `x`
    # The stages' numbers and arrays. Under a name that begins with "each_", the last axis is the particles.
    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return self.x.shape[1]

    def keep(self, particles: Integers) -> None:
        """Go on with these particles. One named twice is cloned."""
        self.x, self.velocity, self.personal_x, self.personal_value = (
            array.take(particles, axis=-1)
            for array in (self.x, self.velocity, self.personal_x, self.personal_value)
        )
        for name, array in self.memory.items():
            if name.startswith("each_"):
                self.memory[name] = array.take(particles, axis=-1)

    def adopt(self, particle: int, x: Floats, value: float) -> None:
        """Make `x` that particle's personal best."""
        self.personal_x[:, particle], self.personal_value[particle] = x, value
        if value < self.best_value:
            self.best_x[:], self.best_value = x, float(value)

"""Everything about a swarm that changes during a run."""

from dataclasses import dataclass

from pso_mpi.arrays import Floats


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

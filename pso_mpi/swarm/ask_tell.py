"""`Swarm`: the engine for users who own the loop."""

import os
from collections.abc import Mapping
from typing import Any

from pso_mpi.arrays import Floats
from pso_mpi.machine import require_memory
from pso_mpi.problem.box import box_from
from pso_mpi.problem.objective import as_values
from pso_mpi.swarm.engine import DEFAULT_ITERATIONS, DEFAULT_PARTICLES, Engine, bytes_needed
from pso_mpi.swarm.methods import choose_method
from pso_mpi.validation import switch, whole_number


def choose_seed(seed: int | None) -> int:
    return int.from_bytes(os.urandom(4)) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)


class Swarm:
    """A swarm that hands out points and takes their values back.

    With the same settings it visits the same points as `minimize` with one subdomain. `iterations` only
    says where an inertia schedule ends: the loop, and when to leave it, are the caller's.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        dim: int | None = None,
        method: str = "standard",
        options: Mapping[str, Any] | None = None,
        particles: int | None = None,
        seed: int | None = None,
        x0: Any = None,
        maximize: bool = False,
        iterations: int = DEFAULT_ITERATIONS,
    ) -> None:
        box = box_from(bounds, dim)
        particles = DEFAULT_PARTICLES if particles is None else whole_number("particles", particles, 1)
        require_memory(bytes_needed(particles, box.dim), f"a swarm of {particles:,} x {box.dim:,}")
        self.seed = choose_seed(seed)
        self.nfev = 0
        self._sign = -1.0 if switch("maximize", maximize) else 1.0
        _, chosen = choose_method(method, options)
        self._engine = Engine(box, chosen, particles, self.seed, 0, whole_number("iterations", iterations, 0))
        self._state = self._engine.start(box.start_points(x0))
        self._asked = 0

    def ask(self) -> Floats:
        """The points to evaluate, one in each row. Asking again before `tell` gives the same points."""
        points = self._engine.ask(self._state).copy()
        self._asked = len(points)
        return points

    def tell(self, values: Any) -> None:
        """Take the values of the points last asked for, in their order."""
        if not self._asked:
            raise RuntimeError("call ask() before each tell()")
        checked = as_values(values, self._asked, "Give a value for each row of ask().", "tell() got")
        self._engine.tell(self._state, self._sign * checked)
        self.nfev += self._asked
        self._asked = 0

    @property
    def x(self) -> Floats:
        """The best point so far."""
        return self._state.best_x.copy()

    @property
    def fun(self) -> float:
        """The best value so far."""
        return self._sign * self._state.best_value

    @property
    def nit(self) -> int:
        """The iterations made. The first batch is not one."""
        return max(self._state.iteration - 1, 0)

"""`Swarm`: the engine for users who own the loop."""

import os
from collections.abc import Mapping
from typing import Any

from pso_mpi.machine import require_memory
from pso_mpi.problem.space import space_from
from pso_mpi.problem.values import as_values
from pso_mpi.swarm.assembly import default_particles, engine_for, fitted
from pso_mpi.swarm.engine import DEFAULT_ITERATIONS, Clock, bytes_needed
from pso_mpi.swarm.methods import choose_method, warn_of_doubts
from pso_mpi.validation import switch, whole_number


def choose_seed(seed: int | None) -> int:
    return int.from_bytes(os.urandom(4)) if seed is None else whole_number("seed", seed, 0, 2**64 - 1)


class Swarm:
    """A swarm that hands out points and takes their values back.

    With the same settings it visits the same points as `minimize` with one subdomain. `iterations` only
    says where schedules end: the loop, and when to leave it, are the caller's.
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
        self._space = space_from(bounds, dim)
        box = self._space.box
        method, chosen = choose_method(method, options)
        chosen = fitted(chosen, box, "swarm")
        warn_of_doubts(method, chosen, "swarm", has_patience=False)
        particles = (
            default_particles(chosen) if particles is None else whole_number("particles", particles, 1)
        )
        require_memory(bytes_needed(particles, box.dim), f"a swarm of {particles:,} x {box.dim:,}")
        self.seed = choose_seed(seed)
        self.nfev = 0
        self._sign = -1.0 if switch("maximize", maximize) else 1.0
        clock = Clock(whole_number("iterations", iterations, 0))
        self._engine = engine_for(box, chosen, particles, self.seed, 0, clock)
        self._state = self._engine.start(self._space.start_points(x0))
        self._asked = 0

    def ask(self) -> Any:
        """The points to evaluate: an array's rows, or a list of dicts. Until `tell` they stay the same."""
        points = self._engine.ask(self._state)
        self._asked = len(points)
        return [self._space.point(x) for x in points] if self._space.variables else points.copy()

    def tell(self, values: Any) -> None:
        """Take the values of the points last asked for, in their order."""
        if not self._asked:
            raise RuntimeError("call ask() before each tell()")
        checked = as_values(values, self._asked, "Give a value for each row of ask().", "tell() got")
        self._engine.tell(self._state, self._sign * checked)
        self.nfev += self._asked
        self._asked = 0

    @property
    def x(self) -> Any:
        """The best point so far."""
        return self._space.point(self._state.best_x)

    @property
    def fun(self) -> float:
        """The best value so far."""
        return self._sign * self._state.best_value

    @property
    def nit(self) -> int:
        """The iterations made. The first batch is not one."""
        return max(self._state.iteration - 1, 0)

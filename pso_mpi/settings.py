"""What a run was asked to do, with every default filled in. Equal settings give equal answers."""

from dataclasses import dataclass
from typing import Any

from pso_mpi.arrays import Floats
from pso_mpi.problem.builtins import known_optimum
from pso_mpi.problem.space import Space, space_from_specs
from pso_mpi.records import Record
from pso_mpi.swarm.engine import DEFAULT_ITERATIONS

STRATEGIES = {
    "domain": "an independent swarm in each subdomain; one reduce finds the minimum",
    "islands": "swarms start in subdomains but may leave them, and their bests migrate",
    "swarm": "one swarm; its points go to whichever rank is free",
    "async": "as swarm, with no barrier: a particle moves as soon as its value is back",
}


@dataclass(frozen=True)
class Limits(Record):
    """The run stops at the first that is reached. None is no limit."""

    iterations: int | None = None
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None

    @property
    def last_iteration(self) -> int | None:
        unbounded = self.iterations is None and self.max_evals is None and self.max_time is None
        return DEFAULT_ITERATIONS if unbounded else self.iterations


@dataclass(frozen=True, eq=False)
class Settings(Record):
    objective: str
    source: dict[str, Any]  # how to load the objective again, as far as that can be said
    variables: list[dict[str, Any]]  # empty unless they are named
    lower: Floats  # in the swarm's coordinates, like `upper` and `x0`
    upper: Floats
    maximize: bool
    constraints: int  # how many
    skip_infeasible: bool
    vectorized: bool
    delay: float  # seconds of sleep for each evaluated point
    x0: Floats  # a row for each start point
    method: str
    options: dict[str, Any]
    strategy: str
    subdomains: int
    particles: int
    seed: int
    limits: Limits
    horizon: int  # the iteration at which schedules end
    budgeted: bool  # the horizon came from max_evals
    on_error: str | None  # None skips what `eval_timeout` contains, and raises the rest
    retries: int
    eval_timeout: float | None
    log_evaluations: bool
    checkpoint_every: float

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def space(self) -> Space:
        return space_from_specs(self.variables, self.lower, self.upper)

    @property
    def divided(self) -> bool:
        """Whether the strategy cuts the box into subdomains."""
        return self.strategy in ("domain", "islands")

    def known_optimum(self) -> tuple[float | None, Floats]:
        """A built-in's least value and the points that have it, where this run seeks them."""
        seeks_it = self.source["function"] == self.objective and not (self.maximize or self.constraints)
        return known_optimum(self.objective if seeks_it else "", self.lower, self.upper)

    def standing(self, found: Any) -> tuple[float, float]:
        """Sorts anything with `fun` and `violation`, best first."""
        return found.violation, 0.0 if found.violation else self.sign * found.fun

    @property
    def sign(self) -> float:
        """Turns the user's values into values to minimize, and back."""
        return -1.0 if self.maximize else 1.0

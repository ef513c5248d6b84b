"""What a run was asked to do, with every default filled in. Equal settings give equal answers."""

from dataclasses import dataclass
from typing import Any

from pso_mpi.arrays import Floats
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
    lower: Floats
    upper: Floats
    maximize: bool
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
    on_error: str
    retries: int
    eval_timeout: float | None
    log_evaluations: bool
    checkpoint_every: float

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def divided(self) -> bool:
        """Whether the strategy cuts the box into subdomains."""
        return self.strategy in ("domain", "islands")

    @property
    def sign(self) -> float:
        """Turns the user's values into values to minimize, and back."""
        return -1.0 if self.maximize else 1.0

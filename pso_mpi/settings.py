"""What a run was asked to do, with every default filled in. Equal settings give equal answers."""

from dataclasses import dataclass
from typing import Any

from pso_mpi.arrays import Floats
from pso_mpi.records import Record


@dataclass(frozen=True)
class Limits(Record):
    """The run stops at the first that is reached. None is no limit."""

    iterations: int | None = None
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None


@dataclass(frozen=True, eq=False)
class Settings(Record):
    objective: str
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

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def divided(self) -> bool:
        """Whether the strategy cuts the box into subdomains."""
        return self.strategy == "domain"

    @property
    def sign(self) -> float:
        """Turns the user's values into values to minimize, and back."""
        return -1.0 if self.maximize else 1.0

"""What the searches of `auto` have in common.

They work in the unit cube, and always minimize. So in the evaluations that they are told, `x` has the samples
as the search gave them, and `f` is negated for a maximum. A sample outside the cube was evaluated at the
nearest point inside.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.search.auto.plan import Plan
from pso_mpi.search.config import SwarmConfig
from pso_mpi.search.local.linearization import BestLinearizations
from pso_mpi.search.local.precision import Precision
from pso_mpi.search.models.cube import UnitCube
from pso_mpi.search.models.observations import Observations

_LATER_MODELLED = 0.05  # the share of the evaluations that get a model after the plan's first ones


def no_numbers() -> Floats:
    return np.empty(0)


def no_evaluations() -> Evaluations:
    return Evaluations.unknown(np.empty((0, 0)))


def appended(earlier: Evaluations, latest: Evaluations, keeping: int) -> Evaluations:
    """Append the points, values and scores of `latest` to the last `keeping` rows of `earlier`."""
    plain = Evaluations(latest.x, latest.f, latest.score)
    return concatenate([earlier.take(slice(-keeping, None)), plain] if len(earlier) else [plain])


class Context:
    """What a search may know besides its own results. The engine keeps it up to date."""

    def __init__(self, config: SwarmConfig, plan: Plan) -> None:
        self.config = config
        self.plan = plan
        self.cube = UnitCube(config.box, config.traits)
        self.dim = self.cube.dim
        self.precision = Precision(config.options.digits)
        self.linearizations = BestLinearizations()
        self.observations = Observations(self.cube)
        self.waiting: set[bytes] = set()  # the keys of the points that are being evaluated
        # Under noise a second evaluation is no waste, and a cheap objective seldom gets a real point twice.
        may_repeat = (
            bool(config.batch or config.traits.is_constrained) or len(self.cube.continuous) < self.dim
        )
        self.remembers = may_repeat and not config.traits.is_noisy
        self._can_be_modelled = self.cube.can_be_modelled
        self.rng = np.random.default_rng(0)
        self.evaluations = self.modelled = 0
        self.best_x = np.zeros(self.dim)
        self.best_value = math.inf

    @property
    def remaining(self) -> float:
        """The number of evaluations left, which is infinite in a run that is extended past its budget."""
        left = self.plan.budget - self.evaluations
        return left if left > 0 else math.inf

    @property
    def uses_models(self) -> bool:
        return (
            self._can_be_modelled and self.modelled < self.plan.modelled + _LATER_MODELLED * self.evaluations
        )

    def clip(self, points: Floats) -> Floats:
        return self.cube.clip(points)

    def count_before_waiting(self, samples: Floats) -> int:
        """Count the samples before the first that is being evaluated, and so will soon be known."""
        are_waiting = np.array([key in self.waiting for key in self.cube.keys(samples)], dtype=bool)
        return int(np.append(are_waiting & (self.observations.rows_of(samples) < 0), True).argmax())

    def made_new(self, samples: Floats) -> Floats:
        """Replace the samples that are known or waiting by new ones nearby. Then all count as waiting."""
        if self.remembers and len(samples):
            samples = self.observations.made_new(self.rng, samples, self.waiting)
            self.waiting.update(self.cube.keys(samples))
        return samples


@dataclass(eq=False, kw_only=True)
class Search(ABC):
    """One search in the portfolio of `auto`. Its results may come back in any order, and in any groups."""

    number: int = 0  # no other search of the run has it
    kind: str = ""  # whose share of the evaluations it spends
    best_at_start: float = math.inf  # of the whole run
    best: float = math.inf  # its own
    given_out: int = 0
    finished: bool = False

    @abstractmethod
    def ask(self, context: Context, most: int) -> Floats:
        """Return up to `most` points. There may be none while the search waits for results."""

    @abstractmethod
    def tell(self, context: Context, results: Evaluations, tags: Integers) -> None:
        """Take some results. A point's tag is its number among those that the search has given out."""


@dataclass(eq=False, kw_only=True)
class FillingSearch(Search):
    """A search that can use any number of points, and so fills what the others leave of a round."""

    width: int  # its share of each round


@dataclass(eq=False, kw_only=True)
class BatchSearch(Search):
    """A search that needs all results of a batch before it can make the next."""

    batch: Evaluations = field(default_factory=no_evaluations)  # a score is NaN until it is known
    first_tag: int = 0

    @abstractmethod
    def next_batch(self, context: Context) -> Floats | None:
        """Learn from the complete batch, and return the next points. None ends the search."""

    def begin_batch(self, points: Floats | None) -> None:
        if points is None or not len(points):
            self.finished = True
        else:
            self.batch, self.first_tag = Evaluations.unknown(points), self.given_out
            self.batch.score[:] = np.nan

    def ask(self, context: Context, most: int) -> Floats:
        first = self.given_out - self.first_tag
        return self.batch.x[first : first + most]

    def tell(self, context: Context, results: Evaluations, tags: Integers) -> None:
        self.batch.put(tags - self.first_tag, results)
        if not np.isnan(self.batch.score).any():
            self.begin_batch(self.next_batch(context))

"""Finds the best of some points of a noisy objective by successive halving, and then measures its value.

The mean by which a point has won is too good, since luck helped it to win. So the winner is evaluated anew,
and those values, which decide nothing, give an unbiased mean.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scores import INFEASIBLE, score_of, violation_of
from pso_mpi.problem.violation import ConstraintBounds

_STANDARD_ERRORS = 3.0


@dataclass(eq=False)
class Sample:
    """The running means of one point's evaluations (Welford, 1962). Failed ones do not count.

    The constraints are judged by their mean values, so a single unlucky draw makes no point infeasible.
    """

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0  # the sum of the squared deviations
    violation: float = 0.0
    misses: Floats | None = None
    outputs: dict[str, Floats] = field(default_factory=dict)
    g: dict[str, Floats] = field(default_factory=dict)
    excesses: Floats | None = None
    excess_squares: Floats | None = None  # the mean of the squares

    @property
    def score(self) -> float:
        return score_of(self.mean, self.violation) if self.count else math.inf

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.squares / (self.count - 1) / self.count) if self.count > 1 else math.nan

    @property
    def deviations(self) -> Floats | None:
        """The standard deviation of each excess, or None until that is known."""
        if self.excesses is None or self.excess_squares is None or self.count < 2:
            return None
        variances = self.excess_squares[0] - self.excesses[0] ** 2
        return np.sqrt(np.where(variances > 1e-12 * self.excesses[0] ** 2, variances, 0.0))

    @property
    def cautious_score(self) -> float:
        """The score if each constraint's mean were worse by some standard errors, as a fresh one may be."""
        if self.excesses is None or (deviations := self.deviations) is None or not deviations.any():
            return self.score
        excesses = self.excesses[0] + _STANDARD_ERRORS * deviations / math.sqrt(self.count)
        return score_of(self.mean, float(np.fmax(excesses, 0).sum()))

    def add(self, batch: Evaluations, row: int, sign: float, constraints: ConstraintBounds | None) -> None:
        """Add the evaluation in that row. `sign` makes its value one to minimize."""
        if not self.add_value(sign * float(batch.f[row, 0]), float(batch.score[row])):
            return
        if batch.misses is not None:
            self.misses = self._updated(self.misses, batch.misses[row : row + 1])
        for name, column in batch.outputs.items():
            self.outputs[name] = self._updated(self.outputs.get(name), column[row : row + 1])
        for name, column in batch.g.items():
            self.g[name] = self._updated(self.g.get(name), column[row : row + 1])
        if constraints and batch.excesses is not None:
            self.excess_squares = self._updated(self.excess_squares, batch.excesses[row : row + 1] ** 2)
            self.excesses = self._updated(self.excesses, batch.excesses[row : row + 1])
            of_the_means = constraints.measure(1, self.g, self.outputs)
            if math.isfinite(self.mean + of_the_means.total[0]):  # or else the objective was skipped
                self.violation, self.misses = float(of_the_means.total[0]), of_the_means.misses

    def add_value(self, value: float, score: float) -> bool:
        """Add an evaluation's value and violation, and return True, unless it has failed."""
        if not score < math.inf:
            return False
        count = self.count = self.count + 1
        deviation = value - self.mean
        self.mean = -math.inf if -math.inf in (value, self.mean) else self.mean + deviation / count
        self.squares += deviation * (value - self.mean)
        if self.violation or score > INFEASIBLE:
            self.violation += (violation_of(score) - self.violation) / count
        return True

    def _updated(self, mean: Floats | None, new: Floats) -> Floats:
        if mean is None or mean.shape != new.shape:
            return new.copy()
        return np.where(np.isfinite(mean), mean + (new - mean) / self.count, new)


@dataclass(eq=False)
class Candidate:
    x: Floats
    selection: Sample = field(default_factory=Sample)  # by which it is compared with others
    fresh: Sample = field(default_factory=Sample)  # taken after it has won


@dataclass(eq=False)
class Race:
    """A race among candidates by successive halving.

    Its evaluations are given out one by one, and may come back late and in any order.
    """

    candidates: list[Candidate]
    alive: list[int]
    size: int  # all its evaluations
    for_selection: int  # the first so many
    stage_ends_at: int = 0  # a number of results
    given: int = 0
    received: int = 0

    @classmethod
    def among(cls, candidates: list[Candidate], size: int) -> "Race":
        """Start a race of `size` evaluations among as many of the first candidates as it can afford."""
        for_selection = size - max(size // 3, 2)
        candidates = candidates[: max(for_selection // 8, 2)]
        race = cls(candidates, list(range(len(candidates))), size, for_selection)
        race._plan_stage()
        return race

    @property
    def winner(self) -> Candidate:
        return self.candidates[self.alive[0]]

    @property
    def is_over(self) -> bool:
        return self.received == self.size

    @property
    def wanted(self) -> int:
        """How many evaluations are worth giving out before any comes back."""
        return (self.stage_ends_at if self.given < self.for_selection else self.size) - self.given

    def take(self) -> tuple[int, bool]:
        """Return the candidate to evaluate next, and whether the result is for its fresh mean."""
        is_fresh = self.given >= self.for_selection
        if is_fresh and len(self.alive) > 1:
            self._keep(1)
        self.given += 1
        return self.alive[self.given % len(self.alive)], is_fresh

    def take_wanted(self) -> tuple[Integers, bool]:
        """Do as `take` does for all evaluations that are `wanted`, which are all fresh or all not."""
        count, first = self.wanted, self.given + 1
        _, are_fresh = self.take()
        self.given += count - 1
        return np.array(self.alive)[np.arange(first, first + count) % len(self.alive)], are_fresh

    def sample_of(self, index: int, is_fresh: bool) -> Sample:
        """Return the sample to which the result of what `take` gave belongs."""
        return self.candidates[index].fresh if is_fresh else self.candidates[index].selection

    def count_results(self, count: int) -> None:
        """Note that so many more results are in their samples, and drop the worse half at a stage's end."""
        self.received += count
        if self.received == self.stage_ends_at:
            self._keep(math.ceil(len(self.alive) / 2))
            self._plan_stage()

    def _keep(self, count: int) -> None:
        self.alive = sorted(self.alive, key=lambda index: self.candidates[index].selection.cautious_score)[
            :count
        ]

    def _plan_stage(self) -> None:
        stages = max(math.ceil(math.log2(len(self.alive))), 1)
        self.stage_ends_at = self.received + math.ceil((self.for_selection - self.received) / stages)

"""The history of one swarm's evaluations. The cache, the log and the list of failures all come from it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask
from pso_mpi.problem.box import Box
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scoring import fail_short_fits, without_large_residuals
from pso_mpi.result import Failure
from pso_mpi.runtime.cache import Cache, RepeatCounter
from pso_mpi.runtime.context import RankContext
from pso_mpi.runtime.snapshots import Assignment, HistoryCheckpoint

# A search has nothing new to offer once so many of its points in a row were known.
_LEAST_HITS_IN_A_ROW, _HITS_FOR_EACH_PARTICLE = 2000, 50


class History:
    """The history of one swarm's evaluations, each of which passes through `add` once."""

    def __init__(self, assignment: Assignment, context: RankContext, box: Box) -> None:
        """Start or restore the history of a swarm that moves in `box`."""
        settings, space, snapshot = context.settings, context.space, assignment.saved
        saved = snapshot.checkpoint.history if snapshot and snapshot.checkpoint else HistoryCheckpoint()
        self.nfev = saved.nfev
        self.aside = saved.aside  # further evaluations, which were no part of the search
        self.failures = list(snapshot.failed) if snapshot else []
        self.hits = saved.hits  # points that were looked up in place of an evaluation
        self.residual_count = saved.residual_count  # the most that any point has given
        self._least_residual_count = saved.least_residual_count
        self.only_score = saved.only_score
        self.may_be_constant = saved.only_score is None or not math.isnan(saved.only_score)
        # Under noise a second evaluation of a point is no waste.
        self.looks_up = settings.cache or (context.reused is not None and not settings.noisy)
        self.caches = settings.cache  # its own evaluations, and not only the reused ones
        self.keys = space.keys
        self._cache = (
            context.cache if context.cache is not None else Cache(space, _within(box, context.reused))
        )
        self.knows = self._cache.knows

        self._assignment = assignment
        self._goals = settings.goals
        self._space = space
        self._log = context.log
        self._hits_in_a_row, self._most_hits_in_a_row = saved.hits_in_a_row, math.inf
        self._points_left = self._points_in_space = math.inf  # the former are those in the box
        if self.looks_up:
            if not settings.wanted_minima:  # whose searches must go on when all points are known
                self._points_left, self._points_in_space = map(space.combinations, (box, space.box))
            self._load_earlier(context.reused, box)

        # A vectorized objective is too cheap to be worth the count.
        is_discrete = space.variables and np.isfinite(box.levels).all()
        counts_repeats = is_discrete and not (settings.cache or settings.noisy or settings.vectorized)
        self._repeats = RepeatCounter(space, saved.repeats) if counts_repeats else None

    @property
    def needs_each_point(self) -> bool:
        """Whether the history needs each evaluated point, and not only their number."""
        return self.watches_points or self.logs

    @property
    def watches_points(self) -> bool:
        """Whether the history must see each batch as it comes, to find points that it has had before."""
        return self.looks_up or self._repeats is not None

    @property
    def logs(self) -> bool:
        return self._log is not None and self._log.is_open

    @property
    def is_exhausted(self) -> bool:
        """Whether every point is known, or the search finds no new one."""
        if not self.looks_up:
            return False
        is_used_up = self._points_left <= 0 or len(self._cache) >= self._points_in_space
        return is_used_up or self._hits_in_a_row >= self._most_hits_in_a_row

    def add(self, batch: Evaluations, iteration: int, rank: int, is_aside: bool = False) -> None:
        """Take in evaluations that a rank has just made. It marks those with too few residuals as failed."""
        if batch.residual_count is not None:
            self._compare_residual_counts(batch)
        if batch.failure is not None:
            self.list_failures(batch, np.flatnonzero(batch.has_failed), iteration, rank)
        if self.may_be_constant:
            self._compare_scores(batch.score)
        if self._log and self._log.is_open:
            self._log.add(batch, (self._assignment.index, iteration, rank, self.nfev + self.aside))
        if self.caches:
            self._points_left -= self._cache.add(without_large_residuals(batch, self._goals))
        elif self._repeats:
            self._repeats.add(batch.x)
        if is_aside:
            self.aside += len(batch.score)
        else:
            self.nfev += len(batch.score)

    def log_iterations(self, batch: Evaluations, first: int, rank: int) -> None:
        """Log whole iterations that the kernel has made, from `first` on, before they are counted."""
        assert self._log
        origin = self._assignment.index, first, rank, self.nfev + self.aside
        self._log.add_iterations(batch, origin, self._assignment.particles)

    def add_count(self, evaluations: int) -> None:
        """Count evaluations that the kernel has made, of a function that is known not to be constant."""
        self.nfev += evaluations
        self.only_score, self.may_be_constant = math.nan, False

    def lookup(
        self, x: Floats, keys: Sequence[bytes], best: Evaluations | None
    ) -> tuple[Mask, Evaluations | None]:
        """Tell which of the points are known, and return the evaluations of those.

        Large arrays of residuals are kept only for the swarm's `best` point, from which a fit is polished.
        """
        is_known, known = self._cache.lookup(x, keys)
        if known is not None and known.residual_count is not None:
            fail_short_fits(known, self.residual_count)
            if known.residuals is None and best is not None and best.residuals is not None:
                is_best = np.array(self.keys(known.x)) == np.array(self.keys(best.x))
                known = replace(known, residuals=np.where(is_best[:, None], best.residuals, np.nan))
        return is_known, known

    def count_hits(self, hits: int, evaluations: int) -> None:
        """Count the points that the engine has just been told: those looked up, and those evaluated."""
        self.hits += hits
        if self._hits_in_a_row < self._most_hits_in_a_row:  # late values do not undo the verdict
            self._hits_in_a_row = 0 if evaluations else self._hits_in_a_row + hits

    def give_up_on_repeats(self) -> None:
        """Let a search that only repeats itself count as exhausted, where no other limit would end it."""
        particles = self._assignment.particles
        self._most_hits_in_a_row = max(_LEAST_HITS_IN_A_ROW, _HITS_FOR_EACH_PARTICLE * particles)

    def list_failures(self, batch: Evaluations, rows: Integers, iteration: int, rank: int) -> None:
        for row in rows:
            assert batch.failure is not None
            x = self._space.point(batch.x[row])
            self.failures.append(Failure(x, rank, batch.failure[row], self._assignment.index, iteration))

    def checkpoint(self) -> HistoryCheckpoint:
        """Save the counts. The evaluations themselves are in the log."""
        repeats = self._repeats.count if self._repeats else 0
        return HistoryCheckpoint(
            self.nfev,
            self.hits,
            self._hits_in_a_row,
            repeats,
            self.only_score,
            self.residual_count,
            self._least_residual_count,
            self.aside,
        )

    def _load_earlier(self, reused: Evaluations | None, box: Box) -> None:
        self._cache.load_reused()
        if reused is not None:
            if reused.residual_count is not None:
                self._compare_residual_counts(reused)
            self._points_left -= int(box.contains(reused.x).sum())
        if (logged := self._assignment.logged) is not None:
            self._points_left -= self._cache.add(without_large_residuals(logged, self._goals))

    def _compare_residual_counts(self, batch: Evaluations) -> None:
        assert batch.residual_count is not None
        # A lone NaN is the usual way to say that a point has no value.
        if len(counts := batch.residual_count[(batch.score < math.inf) & (batch.residual_count > 0)]):
            self.residual_count = max(self.residual_count, float(counts.max()))
            self._least_residual_count = min(self._least_residual_count, float(counts.min()))
        if self._least_residual_count < self.residual_count:
            fail_short_fits(batch, self.residual_count)

    def _compare_scores(self, scores: Floats) -> None:
        """Watch for a constant objective, which is most likely a mistake that the result should mention."""
        lowest, highest = scores.min(), scores.max()
        self.may_be_constant = bool(lowest == highest and self.only_score in (None, lowest))
        self.only_score = float(lowest) if self.may_be_constant else math.nan


def _within(box: Box, evaluations: Evaluations | None) -> Evaluations | None:
    return None if evaluations is None else evaluations.take(np.flatnonzero(box.contains(evaluations.x)))

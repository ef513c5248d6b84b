"""The phase `polish` where the objective gives residuals: Levenberg-Marquardt, from various points."""

from dataclasses import dataclass

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.search.auto.search import BatchSearch, Context
from pso_mpi.search.local.levenberg_marquardt import LevenbergMarquardt, LmState

_CANDIDATES = 24  # random points, of which the best is the start
_BY_DECADES, _FROM_THE_BEST = 0.85, 0.5  # shares of the starts
_DECADES = 2, 2, 4
_MOST_REDRAWN = 4  # variables


@dataclass(eq=False, kw_only=True)
class Fit(BatchSearch):
    lm: LmState | None = None  # until the start is chosen

    @classmethod
    def from_the_best(cls, context: Context) -> "Fit":
        fit = cls()
        fit.begin_batch(fit._start_at(context, context.best_x))
        return fit

    @classmethod
    def from_anywhere(cls, context: Context) -> "Fit":
        rng = context.rng
        points = rng.random((_CANDIDATES, context.dim))
        if rng.random() < _BY_DECADES:
            points = _by_decades(context, points)
        if rng.random() < _FROM_THE_BEST:
            # Most terms of a model may be right already, and a term's parameters tend to be listed together.
            places = (np.arange(context.dim) - rng.integers(context.dim)) % context.dim
            points = np.where(places < rng.integers(2, _MOST_REDRAWN + 1), points, context.best_x)
        fit = cls()
        fit.begin_batch(points)
        return fit

    def next_batch(self, context: Context) -> Floats | None:
        if self.lm is None:
            best = self.batch.take([self.batch.best_row])
            return self._start_at(context, best.x[0], None if best.residuals is None else best.residuals[0])
        method = _method(context)
        return method.tell(self.lm, self.batch.x, self.batch.score, self.batch.residuals, context.best_value)

    def _start_at(self, context: Context, x: Floats, residuals: Floats | None = None) -> Floats:
        self.lm = LmState(x.copy(), known_r=residuals)
        return _method(context).first_points(self.lm)


def _method(context: Context) -> LevenbergMarquardt:
    return LevenbergMarquardt(context.cube.box, context.cube.zero, context.precision, context.linearizations)


def _by_decades(context: Context, uniform: Floats) -> Floats:
    """Redraw log-uniformly each parameter whose range reaches 0, and so says little of its size."""
    zero, rng = context.cube.zero, context.rng
    ends = (uniform > zero).astype(float)
    drawn = zero + (ends - zero) * 10 ** (-rng.choice(_DECADES) * rng.random(uniform.shape))
    reaches_zero = (zero >= -1e-3) & (zero <= 1 + 1e-3)
    return context.clip(np.where(reaches_zero, drawn, uniform))

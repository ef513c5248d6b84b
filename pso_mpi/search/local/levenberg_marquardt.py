"""Levenberg-Marquardt in batches: all differences for the Jacobian, then steps for several dampings.

The step d for a damping lambda solves (J'J + lambda D^2) d = -J'r, where r are the residuals, J is their
Jacobian and D holds the lengths of its columns (Marquardt, 1963). With lambda near 0 that is the Gauss-
Newton step. Unless the longest step is the best, a third batch bends the steps along a curved valley, as
geodesic acceleration does (Transtrum and Sethna, 2012). Points are rows, and discrete variables stay as
they are.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pso_mpi.common.arrays import Floats, Mask, with_columns
from pso_mpi.problem.box import Box
from pso_mpi.search.local.differences import Differences
from pso_mpi.search.local.linearization import BestLinearizations
from pso_mpi.search.local.precision import Precision

_H = 1.5e-8  # the step of a difference, as a share of the variable's size
_STRETCH, _LONGEST_H = 10.0, 0.3  # for a variable whose step has changed no residual
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e8
_FACTORS = np.array([1 / 30, 1 / 3, 3, 100])  # on the last good damping
_SLOW = 0.03  # a gain of such a share of the height above the best known value


@dataclass(eq=False)
class TrialStep:
    x: Floats
    fun: float
    r: Floats
    damping: float


@dataclass(eq=False)
class LmState:
    x: Floats  # the iterate
    fun: float = math.inf
    r: Floats | None = None
    J: Floats | None = None  # None while its differences are evaluated
    damping: float = _FIRST_DAMPING
    is_free: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))
    trial: TrialStep | None = None  # the best step so far with this Jacobian
    awaits_corrections: bool = False
    slow_steps: int = 0  # in a row
    known_r: Floats | None = None  # at the first iterate, if that has been evaluated before
    stretch: Floats | None = None  # a factor on each variable's step


class LevenbergMarquardt:
    def __init__(self, box: Box, zero: Floats, precision: Precision, best: BestLinearizations) -> None:
        """Set up the method in `box`. `zero` has the coordinates at which the user's variables are 0.

        Each Jacobian is offered to `best`.
        """
        self._differences = Differences(box, zero)
        self._precision = precision
        self._best = best

    def first_points(self, state: LmState) -> Floats:
        return np.vstack([state.x, self._difference_points(state)])

    def tell(
        self, state: LmState, points: Floats, scores: Floats, residuals: Floats | None, best_known: float
    ) -> Floats | None:
        """Take the results at `points`, and return the next to evaluate, or None once no step gains."""
        if residuals is None:  # every evaluation failed
            return None
        if state.r is None:
            state.fun, state.r = float(scores[0]), residuals[0].copy()
            points, scores, residuals = points[1:], scores[1:], residuals[1:]
            if state.fun < math.inf and np.isnan(state.r).all() and state.known_r is not None:
                state.r = state.known_r
            state.known_r = None
        if state.J is None and state.fun < math.inf and np.isnan(state.r).all():
            return self._step_aside(state, points, scores, residuals)
        residuals = with_columns(residuals, len(points), len(state.r))
        if state.J is None:
            state.J = np.ascontiguousarray(self._differences.jacobian(state.x, state.r, points, residuals))
            self._best.offer(state.x, state.r, state.J, residuals, self._precision)
            self._stretch_steps(state, is_unseen=np.count_nonzero(state.J, axis=0) == 0)
            return self._trial_points(state)

        best = int(np.argmin(scores))
        if scores[best] < (state.trial.fun if state.trial else state.fun):
            damping = max(state.damping * _FACTORS[best], 1e-30)
            state.trial = TrialStep(points[best].copy(), float(scores[best]), residuals[best].copy(), damping)
        state.awaits_corrections = not state.awaits_corrections and (best > 0 or not state.trial)
        if state.awaits_corrections:
            return self._corrected_points(state, points, residuals)
        if state.trial:
            return self._take_step(state, state.trial, best_known)
        state.damping *= 1000 * _FACTORS[-1]
        return self._trial_points(state)

    def _step_aside(self, state: LmState, points: Floats, scores: Floats, residuals: Floats) -> Floats | None:
        """Go to a neighbour of an iterate that came from the history, where its residuals were not kept."""
        has_residuals = np.isfinite(residuals).all(axis=1)
        if not has_residuals.any():
            return None
        best = int(np.argmin(np.where(has_residuals, scores, math.inf)))
        state.x, state.fun, state.r = points[best].copy(), float(scores[best]), residuals[best].copy()
        return self._difference_points(state)

    def _take_step(self, state: LmState, trial: TrialStep, best_known: float) -> Floats | None:
        # Small gains far above the best known value would only waste evaluations.
        least_gain = max(self._precision.least_gain(trial.fun), _SLOW * (trial.fun - best_known))
        is_slow = state.fun - trial.fun < least_gain
        state.slow_steps = state.slow_steps + 1 if is_slow else 0
        state.x, state.fun, state.r, state.damping = trial.x, trial.fun, trial.r, trial.damping
        state.J = state.trial = None
        return None if state.slow_steps > 2 else self._difference_points(state)

    def _difference_points(self, state: LmState) -> Floats:
        h = max(_H, self._precision.step) * (1.0 if state.stretch is None else state.stretch)
        return self._differences.points(state.x, np.minimum(h, _LONGEST_H))

    def _stretch_steps(self, state: LmState, is_unseen: Mask) -> None:
        """Lengthen the steps of the variables whose effect was lost in the rounding of the residuals."""
        if self._precision.error and is_unseen.any():
            before = 1.0 if state.stretch is None else state.stretch
            state.stretch = np.minimum(np.where(is_unseen, _STRETCH, 1.0) * before, _LONGEST_H / _H)

    def _trial_points(self, state: LmState) -> Floats | None:
        assert state.J is not None
        assert state.r is not None
        lengths, gradient = np.linalg.norm(state.J, axis=0), state.J.T @ np.nan_to_num(state.r, nan=0.0)
        down, up = self._differences.room(state.x)
        state.is_free = (np.where(gradient > 0, down, up) > 0) & (lengths > 0)  # not pushed against a bound
        can_move = state.is_free.any() and np.isfinite(gradient + lengths).all()
        if not can_move or state.damping > _MOST_DAMPING:
            return None
        return self._differences.moved(state.x, _steps(state, np.tile(state.r, (len(_FACTORS), 1))))

    def _corrected_points(self, state: LmState, points: Floats, residuals: Floats) -> Floats:
        """Return each step again, corrected to cancel what its residuals have shown beyond r + J d."""
        assert state.J is not None
        assert state.r is not None
        d = self._differences.steps(state.x, points)
        return self._differences.moved(state.x, d + _steps(state, residuals - state.r - d @ state.J.T))


def _steps(state: LmState, residuals: Floats) -> Floats:
    """Solve for the step of each damping, against its own row of `residuals`."""
    assert state.J is not None
    free = state.is_free
    lengths = np.linalg.norm(state.J[:, free], axis=0)  # D
    u, s, vt = np.linalg.svd(state.J[:, free] / lengths, full_matrices=False)
    filters = s / (s**2 + state.damping * _FACTORS[:, None])
    steps = np.zeros((len(_FACTORS), len(free)))
    steps[:, free] = -(filters * (np.nan_to_num(residuals, nan=0.0) @ u)) @ vt / lengths
    return np.nan_to_num(steps)

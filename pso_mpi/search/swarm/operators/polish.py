"""The option `polish`: a local search from the best point, for any method."""

from dataclasses import dataclass, field

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.problem.box import Box
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scores import INFEASIBLE
from pso_mpi.search.local.bfgs import Bfgs, BfgsState
from pso_mpi.search.local.differences import Differences
from pso_mpi.search.local.levenberg_marquardt import LevenbergMarquardt, LmState
from pso_mpi.search.local.linearization import BestLinearizations
from pso_mpi.search.local.precision import Precision
from pso_mpi.search.swarm.particles import Particles
from pso_mpi.search.swarm.parts import Operator

_STALL = 30  # iterations
_LAST_SHARE = 0.15  # of the run


@dataclass(eq=False)
class PolishState:
    bfgs: BfgsState
    best_value: float
    improved_at: int = 0
    near_the_end: bool = False
    lm: LmState | None = None
    precision: Precision = field(default_factory=Precision)
    is_testing: bool = False  # the precision
    linearizations: BestLinearizations = field(default_factory=BestLinearizations)


class Polish(Operator[PolishState]):
    """Searches locally once the best has stalled, near the end of the run, and in its last iteration.

    It is Levenberg-Marquardt where the objective gives residuals, and otherwise BFGS. The first is
    followed by a test of the values' precision, and is made again if its steps were too short for that.
    """

    after_move = True

    def __init__(self, box: Box, batch: int) -> None:
        self._box, self._batch = box, batch

    def start(self, swarm: Particles) -> PolishState:
        return PolishState(BfgsState(), swarm.best_value, precision=Precision(swarm.config.options.digits))

    def update(self, swarm: Particles, state: PolishState) -> Floats | None:
        if swarm.best_value < state.best_value:
            state.best_value, state.improved_at = swarm.best_value, swarm.iteration
        has_stalled = swarm.iteration - state.improved_at == _STALL
        is_last = swarm.iteration == swarm.config.horizon.iterations
        was_near_the_end, state.near_the_end = state.near_the_end, swarm.progress >= 1 - _LAST_SHARE
        if has_stalled or is_last or (state.near_the_end and not was_near_the_end):
            return self._first_points(swarm, state)
        return None

    def tell(self, swarm: Particles, state: PolishState, points: Floats, values: Floats) -> Floats | None:
        swarm.share_best()
        if state.is_testing:
            return self._after_the_test(swarm, state, points, values)
        following = self._next_points(swarm, state, points, values)
        if following is not None or not state.precision.starts_a_test(swarm.iteration + 1):
            return following
        state.is_testing = True
        zero = np.zeros(self._box.dim) if swarm.config.traits.has_residuals else None
        return _as_columns(Differences(self._box, zero).test_line(swarm.rng, swarm.best_x))

    def _first_points(self, swarm: Particles, state: PolishState) -> Floats | None:
        points = self._bfgs(state).start_at_best(swarm, state.bfgs)
        if points is None or not swarm.config.traits.has_residuals:
            return points
        state.lm = LmState(swarm.best_x.copy())
        return _as_columns(self._lm(state).first_points(state.lm))

    def _next_points(
        self, swarm: Particles, state: PolishState, points: Floats, values: Floats
    ) -> Floats | None:
        if state.lm is None:
            return self._bfgs(state).tell(swarm, state.bfgs, points, values)
        following = self._lm(state).tell(state.lm, points.T, values, swarm.residuals, swarm.best_value)
        if following is None:
            state.lm, state.bfgs.converged_at = None, swarm.best_value
        return None if following is None else _as_columns(following)

    def _after_the_test(
        self, swarm: Particles, state: PolishState, points: Floats, values: Floats
    ) -> Floats | None:
        state.is_testing = False
        f = np.where(values < INFEASIBLE, values, np.nan)[:, None]
        if not state.precision.read_test(Evaluations(points.T, f, values, residuals=swarm.residuals)):
            return None
        state.bfgs.converged_at = INFEASIBLE
        return self._first_points(swarm, state)

    def _bfgs(self, state: PolishState) -> Bfgs:
        return Bfgs(self._box, state.precision, self._batch)

    def _lm(self, state: PolishState) -> LevenbergMarquardt:
        return LevenbergMarquardt(self._box, np.zeros(self._box.dim), state.precision, state.linearizations)


def _as_columns(points: Floats) -> Floats:
    return np.ascontiguousarray(points.T)

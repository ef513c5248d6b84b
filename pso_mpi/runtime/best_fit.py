"""The answer of a fit, and the fields of its result that say how sure it is."""

import math
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.analysis import uncertainty
from pso_mpi.common.arrays import Floats
from pso_mpi.runtime.answer import BestPoint
from pso_mpi.runtime.snapshots import UntoldBatch
from pso_mpi.search.local.differences import Differences
from pso_mpi.search.local.linearization import Linearization
from pso_mpi.settings import Settings

MOST_PARAMETERS = 1000  # beyond which the covariance is too large for a result
_NO_JACOBIAN = (
    'The fit has no standard errors, since it has no Jacobian at its answer. The method "auto" and the '
    "option polish estimate one as they converge. Any other needs {:,} evaluations to be left of max_evals."
)


class FitSoFar(NamedTuple):
    x: Floats
    residuals: Floats
    linearization: Linearization | None  # one that holds at `x`


class BestFit(BestPoint):
    """The answer of a run with `least_squares`."""

    def found(self, untold: UntoldBatch | None) -> FitSoFar | None:
        best, space = self.points(untold), self._settings.space
        if best.residuals is None or best.residual_count is None or not best.score[0] < math.inf:
            return None
        x, residuals = best.x[0], best.residuals[0, : int(best.residual_count[0])]
        if not np.isfinite(residuals).all():
            return None
        for each in self.linearization, *self._engine.linearizations():
            if each and uncertainty.holds_at(each, x, float(best.f[0, 0]), len(residuals), space):
                return FitSoFar(x, residuals, each)
        return FitSoFar(x, residuals, None)


def fields_of(fit: FitSoFar | None, settings: Settings, has_ended: bool) -> tuple[dict[str, Any], list[str]]:
    """Return a fit's fields of the result, and the remarks on them."""
    if fit is None:
        return {}, []
    space, fields = settings.space, {"residuals": fit.residuals.copy()}
    if not 0 < (count := len(Differences(space.box).free)) <= MOST_PARAMETERS:
        return fields, []
    if fit.linearization is None:
        return fields, [_NO_JACOBIAN.format(2 * count)] if has_ended else []
    covariance, notes, remarks = uncertainty.uncertainty_of(fit.linearization, fit.x, fit.residuals, space)
    errors = uncertainty.standard_errors(covariance, space)
    return fields | {"x_stderr": errors, "x_covariance": covariance, "x_notes": notes}, remarks

"""What a tolerance study shows. Its first point is the design, and the others are drawn around that."""

import math
from typing import NamedTuple

import numpy as np

from pso_mpi.analysis.limits import Limit, limits_at
from pso_mpi.common.arrays import Floats
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.settings import Settings

_Z = 1.959964  # of a 95% interval


class Influence(NamedTuple):
    """How a quantity follows the variables, by a linear fit to the samples."""

    swings: Floats  # its change as each variable goes from the design to the end of its tolerance
    explained: float  # the share of its variance that the fit has

    @property
    def shares(self) -> Floats:
        """Each variable's share of the quantity's variance."""
        squares = self.swings**2
        return self.explained * squares / (squares.sum() or 1.0)


class LimitUnderTolerances(NamedTuple):
    limit: Limit
    broken: float  # the share of the samples with a value
    breaks_at: float  # the factor on all tolerances at which the worst corner reaches it, by the linear fit
    influence: Influence


class ToleranceStudy(NamedTuple):
    names: list[str]  # of the variables that vary
    samples: int  # that have been evaluated
    failed: int
    met: int  # all limits
    limits: list[LimitUnderTolerances]  # the first to break comes first
    goal: Floats | None  # its values, if the run has one
    goal_influence: Influence | None

    @property
    def share(self) -> float:
        return self.met / self.samples if self.samples else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval of the share that meets all limits."""
        n = self.samples
        centre, spread = (
            self.met + _Z**2 / 2,
            _Z * math.sqrt(self.met * (n - self.met) / (n or 1) + _Z**2 / 4),
        )
        return max(centre - spread, 0.0) / (n + _Z**2), min((centre + spread) / (n + _Z**2), 1.0)

    @property
    def most_important(self) -> list[str]:
        """The variables that cause most of the variance of the first limit to break, or of the goal."""
        influence = self.limits[0].influence if self.limits else self.goal_influence
        shares = influence.shares if influence else np.zeros(0)
        order = np.argsort(-shares, kind="stable")
        return [self.names[index] for index in order[shares[order] >= 0.1]]


def study_of(points: Evaluations, is_done: np.ndarray, settings: Settings) -> ToleranceStudy:
    """Analyse the points of a tolerance study, of which some may not be done yet."""
    names, space = list(settings.tolerances), settings.space
    columns = [space.coordinate_of(name) for name in names]
    deviations = (points.x[1:, columns] - points.x[0, columns]) / list(settings.tolerances.values())
    is_sample = is_done[1:]
    has_value = is_sample & (points.score[1:] < math.inf)
    meets_all, limits = has_value.copy(), []
    for limit in limits_at(points, settings):
        margins = limit.margins[1:]
        meets_all &= margins >= 0
        influence = _influence(deviations[has_value], margins[has_value])
        reach = np.abs(influence.swings).sum()
        breaks_at = max(float(limit.margins[0]), 0.0) / reach if reach else math.inf
        broken = float((margins[has_value] < 0).mean()) if has_value.any() else math.nan
        limits.append(LimitUnderTolerances(limit, broken, float(breaks_at), influence))
    limits.sort(key=lambda each: (-each.broken, each.breaks_at))
    goal = None if settings.goal is None and points.outputs else np.where(is_done, points.f[:, 0], np.nan)
    influence_on_goal = None if goal is None else _influence(deviations[has_value], goal[1:][has_value])
    counts = (int(each.sum()) for each in (is_sample, is_sample & ~has_value, meets_all))
    return ToleranceStudy(names, *counts, limits, goal, influence_on_goal)  # type: ignore[call-arg, arg-type]


def _influence(deviations: Floats, values: Floats) -> Influence:
    deviations, values = deviations[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) <= deviations.shape[1] + 1 or not np.ptp(values):
        return Influence(np.zeros(deviations.shape[1]), 0.0)
    deviations, values = deviations - deviations.mean(axis=0), values - values.mean()
    swings = np.linalg.lstsq(deviations, values, rcond=None)[0]
    return Influence(swings, float(np.sum((deviations @ swings) ** 2) / (values @ values)))

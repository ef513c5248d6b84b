"""Turns what was measured into scores, by the goals and the limits that hold now."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask, with_columns
from pso_mpi.common.records import Tree
from pso_mpi.problem.constraints import Constraint
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.problem.goals import Goals
from pso_mpi.problem.readings import (
    AnythingReader,
    ObjectivesReader,
    OutputsReader,
    ResidualsReader,
    RoomCheck,
)
from pso_mpi.problem.scores import scores_of
from pso_mpi.problem.values import ValueReader
from pso_mpi.problem.violation import ConstraintBounds

ConstraintValues = dict[str, Floats]  # as `Evaluations.g`
MOST_KEPT_RESIDUALS = 256
_NO_SCORES = np.empty(0)


class Scoring:
    """The goals, their directions and the limits of a problem, for one objective or several.

    No single number orders the points of a front. So there the score tells only how near to feasible a point
    is, and it is 0 for a feasible point that has all its objectives.
    """

    def __init__(self, goals: Goals, constraints: Sequence[Constraint] = (), batch: int = 1) -> None:
        """Set up the scoring of batches that have about `batch` points."""
        self.goals = goals
        self.bounds = ConstraintBounds(constraints)
        self.reader: ValueReader | OutputsReader | ResidualsReader | ObjectivesReader = ValueReader()
        if goals.names:
            self.reader = OutputsReader(goals, self.bounds, RoomCheck(batch))
        elif goals.least_squares:
            self.reader = ResidualsReader(RoomCheck(batch))
        elif goals.takes_anything:
            self.reader = AnythingReader(goals, self.bounds, RoomCheck(batch))
        elif goals.are_several:
            self.reader = ObjectivesReader()
        self._is_plain = goals.is_plain and not constraints
        self._negates = bool(goals.signs[0] < 0)

    def fingerprint(self) -> dict[str, Tree]:
        """Describe what a resume and a comparison must find unchanged, by the keywords that set it."""
        goals = self.goals
        return {
            "goal": goals.names,
            "maximize": (goals.signs < 0).tolist(),
            "least_squares": goals.least_squares,
            "constraints": self.bounds.fingerprint(),
        }

    def read(self, x: Floats, returned: Any, g: ConstraintValues | None = None) -> Evaluations:
        """Score what a vectorized objective returned for the points `x`."""
        return self.of_numbers(x, self.reader.of_batch(returned, len(x)), g)

    def read_points(
        self, x: Floats, readings: Sequence[Any], g: ConstraintValues | None = None
    ) -> Evaluations:
        """Score the points `x` from what `reader.of_point` gave for each of them."""
        try:
            numbers = self.reader.of_points(readings)
        except (KeyError, ValueError):  # they differ in names or in sizes, and filling up would change scores
            return concatenate([self._read_one(x, readings, g or {}, row) for row in range(len(x))])
        return self.of_numbers(x, numbers, g)

    def of_numbers(self, x: Floats, numbers: Any, g: ConstraintValues | None = None) -> Evaluations:
        """Score an array with a value or a row for each point, or a dict of such arrays."""
        if self._is_plain:
            return Evaluations(x, numbers[:, None], -numbers if self._negates else numbers)
        return self._scored(self._measured(x, numbers, g))

    def with_skipped(
        self, x: Floats, g: ConstraintValues, wanted: Mask, part: Evaluations | None
    ) -> Evaluations:
        """Score points of which the objective got only the `wanted` ones. `part` has their evaluations."""
        batch = self._unknown(x)
        if part is not None:
            batch.put(np.flatnonzero(wanted), part)
        batch.g = g
        return self._scored(batch, wanted)

    def failed(self, x: Floats, reason: str, outputs: Mapping[str, Any]) -> Evaluations:
        """Record that the points `x` failed. A single point may have given some `outputs` all the same."""
        batch = self._unknown(x)
        batch.outputs = {name: np.array([each], dtype=float) for name, each in outputs.items()}
        batch.failure = np.full(len(x), reason, dtype=object)
        self.rank_failures_worst(batch)
        return batch

    def rescore(self, old: Evaluations) -> Evaluations:
        """Score earlier evaluations anew. Their `f` is used only where no output is named as a goal."""
        goals, batch = self.goals, replace(old, f=old.f.copy(), misses=None, excesses=None)
        if goals.names and all(name in old.outputs for name in goals.names):
            named = self._measured(old.x, old.outputs, old.g)
            batch.f, batch.residuals, batch.residual_count = named.f, named.residuals, named.residual_count
        self.rank_failures_worst(self._scored(batch))
        return batch

    def _unknown(self, x: Floats) -> Evaluations:
        return Evaluations.unknown(x, self.goals.least_count)

    def _measured(self, x: Floats, numbers: Any, g: ConstraintValues | None) -> Evaluations:
        """Build the record of what was measured at the points `x`, without scores yet."""
        goals, count, outputs = self.goals, len(x), {}
        if goals.names:
            outputs = numbers
            if goals.are_several:
                numbers = np.hstack([with_columns(outputs.get(name), count, 1) for name in goals.names])
            else:
                numbers = outputs[goals.names[0]].copy()
        elif isinstance(numbers, dict):  # of which none is a goal
            outputs, numbers = numbers, np.zeros(count)
        f = numbers[:, None] if numbers.ndim == 1 else numbers
        batch = Evaluations(x, f, _NO_SCORES, outputs, g or {})
        if goals.least_squares:
            batch.residuals, batch.residual_count = f, np.full(count, float(f.shape[1]))
            batch.f = _sums_of_squares(f)[:, None]
            if goals.skip_missing:
                _leave_out_the_missing(batch, f)
        return batch

    def _read_one(self, x: Floats, readings: Sequence[Any], g: ConstraintValues, row: int) -> Evaluations:
        own = {name: values[row, None] for name, values in g.items()}
        return self.of_numbers(x[row, None], self.reader.of_points([readings[row]]), own)

    def _scored(self, batch: Evaluations, evaluated: Mask | None = None) -> Evaluations:
        if self.goals.are_several:
            has_all_values = np.isfinite(batch.f).all(axis=1) & bool(batch.f.shape[1])
            batch.score = np.where(has_all_values, 0.0, np.nan)
        else:
            batch.score = -batch.f[:, 0] if self._negates else batch.f[:, 0]
        if self.bounds.names:
            violations = self.bounds.measure(len(batch.x), batch.g, batch.outputs, evaluated)
            batch.score = scores_of(batch.score, violations.total)
            batch.misses, batch.excesses = violations.misses, violations.excesses
        return batch

    def rank_failures_worst(self, batch: Evaluations) -> None:
        failed = batch.has_failed
        batch.score[failed] = np.inf
        batch.f[failed] = np.nan if self.goals.are_several else self.goals.signs * np.inf


def fail_short_fits(batch: Evaluations, residual_count: float) -> Integers:
    """Mark the points that gave fewer residuals than others as failed, and return their rows.

    A simulation that stops early has fewer squares to add up, and would otherwise win the fit.
    """
    if batch.residual_count is None:
        return np.arange(0)
    rows = np.flatnonzero((batch.residual_count < residual_count) & (batch.score < np.inf))
    if len(rows):
        failure = np.full(len(batch), "", dtype=object) if batch.failure is None else batch.failure
        failure[rows] = [
            f"the objective gave {count:.0f} residuals here, but {residual_count:.0f} at other points"
            for count in batch.residual_count[rows]
        ]
        batch.failure, batch.f[rows], batch.score[rows] = failure, np.inf, np.inf
    return rows


def without_large_residuals(batch: Evaluations, goals: Goals, keeps_outputs: bool = False) -> Evaluations:
    """Leave out residuals that are too many to keep for every point, and the output that holds them."""
    if batch.residuals is None or batch.residuals.shape[1] <= MOST_KEPT_RESIDUALS:
        return batch
    outputs = {name: each for name, each in batch.outputs.items() if keeps_outputs or name not in goals.names}
    return replace(batch, residuals=None, outputs=outputs)


def _leave_out_the_missing(batch: Evaluations, residuals: Floats) -> None:
    """Drop each point's NaN residuals. A point with more of them than others has too few left, and fails."""
    is_missing = np.isnan(residuals)
    counts = (~is_missing).sum(axis=1)
    present_first = np.argsort(is_missing, axis=1, kind="stable")[:, : max(counts.max(), 1)]
    batch.residuals, batch.residual_count = np.take_along_axis(residuals, present_first, axis=1), counts + 0.0
    sums = _sums_of_squares(np.where(is_missing, 0.0, residuals))
    batch.f = np.where(counts > 0, sums, np.nan)[:, None]


def _sums_of_squares(residuals: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return (residuals**2).sum(axis=1)

"""One swarm's answer so far: its best point, or for several objectives its front (runtime/fronts.py)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scores import INFEASIBLE
from pso_mpi.problem.space import Space
from pso_mpi.result import Point, Subdomain
from pso_mpi.runtime.improvements import Improvements
from pso_mpi.runtime.snapshots import SwarmCheckpoint, UntoldBatch
from pso_mpi.search.engine import Engine
from pso_mpi.settings import Settings


class Answer(ABC):
    """One swarm's answer so far: its best point, or its front.

    Its `level` is the number that the stopping rules watch, which falls whenever the answer improves. The
    methods that take an `untold` batch count what is known of it too.
    """

    def __init__(self, engine: Engine, settings: Settings, saved: SwarmCheckpoint | None) -> None:
        self.improvements = Improvements(saved)
        self.level = float(saved.improved_to[-1]) if saved and len(saved.improved_to) else math.inf
        self.best = saved.best if saved else None  # what was measured at the best point, if more than a value
        self.linearization = saved.linearization if saved else None  # of a fit, if that took a batch
        self._engine = engine
        self._settings = settings

    @abstractmethod
    def update(self, iteration: int, batch: Evaluations) -> None:
        """Update the answer with a batch that the engine has just been given."""

    @abstractmethod
    def points(self, untold: UntoldBatch | None) -> Evaluations:
        """Return the answer as other swarms get it."""

    @abstractmethod
    def summary(self, untold: UntoldBatch | None, space: Space, facts: dict[str, Any]) -> Subdomain:
        """Describe the answer for the result. `facts` has the fields that are not about the answer."""

    @staticmethod
    @abstractmethod
    def merged(answers: Sequence[Evaluations], settings: Settings) -> Evaluations:
        """Reduce the `points` of several swarms to those of the run."""

    @staticmethod
    @abstractmethod
    def for_the_user(points: Evaluations, space: Space) -> tuple[Point, Any]:
        """Convert the answer's points to the `x` and `fun` of a result."""

    def for_the_callback(self, untold: UntoldBatch | None) -> Evaluations:
        return self.points(untold)

    def found(self, untold: UntoldBatch | None) -> Any:
        """Return what the result needs besides the summary, if the run seeks minima or a fit."""
        return None

    def accept(self, migrant: Evaluations, iteration: int) -> None:
        self._engine.accept_migrant(migrant)

    def forget_shorter_fits(self, batch: Evaluations) -> None:  # noqa: B027 (only a fit has any)
        """Give up a best point that has fewer residuals than a batch which the engine is about to get."""

    def level_with(self, untold: UntoldBatch | None) -> float:
        if not untold:
            return self.level
        return float(np.fmin.reduce(untold.evaluations.score, initial=self.level))

    def changes(self, untold: UntoldBatch | None) -> tuple[Integers, Floats]:
        """List the iterations at which the level has changed, and the new levels."""
        iterations, levels = self.improvements.iterations, self.improvements.levels
        if (level := self.level_with(untold)) < self.level:
            return np.append(iterations, self._engine.state.iteration), np.append(levels, level)
        return iterations, levels

    def seconds_of_improvements(self, untold: UntoldBatch | None) -> Floats:
        """List the solve time of the summary's latest improvements, which are those since any resume."""
        return np.empty(0)

    def _set_level(self, iteration: int, level: float) -> None:
        self.level = level
        self.improvements.add(iteration, level)


class BestPoint(Answer):
    """The answer of a run with one objective. Its level is the best score."""

    def __init__(self, engine: Engine, settings: Settings, saved: SwarmCheckpoint | None) -> None:
        super().__init__(engine, settings, saved)
        self._sign = settings.sign
        self._has_values_only = settings.goals.is_plain and not settings.constraints

    def update(self, iteration: int, batch: Evaluations) -> None:
        state = self._engine.state
        if state.best_value != self.level:
            self._set_level(iteration, state.best_value)
            if not self._has_values_only:
                self.best = batch.take([batch.best_row])
                self.best.x[0] = state.best_x  # the engine may have moved the batch's own points
        elif not self._has_values_only and self.best is None:
            self.best = self._without_a_value(batch)

    def update_level(self, iteration: int) -> None:
        """Update only the level, after the engine has been told bare scores."""
        if self._engine.state.best_value != self.level:
            self._set_level(iteration, self._engine.state.best_value)

    def add_history(self, first: int, history: Floats) -> None:
        """Record the kernel's iterations from `first` on. `history` has the best value after each."""
        if history[-1] < self.level:
            self.improvements.add_history(first, history, self.level)
            self.level = float(history[-1])

    def accept(self, migrant: Evaluations, iteration: int) -> None:
        counts = self._residual_count(migrant), self._residual_count(self.best)
        if migrant.score[0] < math.inf and not counts[0] < counts[1]:
            self.forget_shorter_fits(migrant)
            super().accept(migrant, iteration)
            self.update(iteration, migrant)

    def forget_shorter_fits(self, batch: Evaluations) -> None:
        if self._residual_count(batch) > self._residual_count(self.best) and self.level < math.inf:
            row = batch.best_row
            self._engine.reassess(batch.x[row].copy(), float(batch.score[row]))
            self.improvements, self.level, self.best = Improvements(None), math.inf, None

    def level_with(self, untold: UntoldBatch | None) -> float:
        estimate = self._engine.estimate
        return float(estimate.mean.score[0]) if estimate else super().level_with(untold)

    def points(self, untold: UntoldBatch | None) -> Evaluations:
        state = self._engine.state
        if estimate := self._engine.estimate:
            return estimate.mean
        if untold:
            batch = untold.evaluations
            row = batch.best_row
            if batch.score[row] < self.level or self._residual_count(batch) > self._residual_count(self.best):
                return batch.take([row])
            if self.best is None and self.level == math.inf and untold.count:
                return self._without_a_value(batch)
        if self.best is not None:
            return self.best
        score = np.array([state.best_value])
        return Evaluations(state.best_x[None].copy(), self._sign * score[None], score)

    def summary(self, untold: UntoldBatch | None, space: Space, facts: dict[str, Any]) -> Subdomain:
        best, settings, estimate = self.points(untold), self._settings, self._engine.estimate
        improved_at, improved_to = self.changes(untold)
        is_feasible = self._is_feasible(improved_to)
        standard_error = estimate.standard_error if estimate else math.nan
        return Subdomain(
            **facts,
            x=space.point(best.x[0]),
            fun=float(best.f[0, 0]),
            violation=settings.violation_of(best.score[0]),
            improved_at=improved_at[is_feasible],
            improved_to=self._sign * improved_to[is_feasible],
            outputs=best.outputs_at(0),
            violated=best.violated_at(0, settings.constraint_names),
            fun_stderr=standard_error if settings.noisy else None,
        )

    def seconds_of_improvements(self, untold: UntoldBatch | None) -> Floats:
        is_feasible = self._is_feasible(self.changes(untold)[1])
        seconds = self.improvements.seconds(len(is_feasible))
        return seconds[is_feasible[len(is_feasible) - len(seconds) :]]

    @staticmethod
    def merged(answers: Sequence[Evaluations], settings: Settings) -> Evaluations:
        return min(answers, key=lambda best: best.score[0])

    @staticmethod
    def for_the_user(points: Evaluations, space: Space) -> tuple[Point, Any]:
        return space.point(points.x[0]), float(points.f[0, 0])

    def _is_feasible(self, scores: Floats) -> np.ndarray:
        return scores <= (INFEASIBLE if self._settings.constraints else math.inf)

    def _without_a_value(self, batch: Evaluations) -> Evaluations:
        """Let the first point stand for the best until one has a value, since it may show why none has."""
        first, x = batch.take([0]), self._engine.state.best_x[None].copy()
        return replace(first, x=x, f=np.array([[self._sign * math.inf]]), score=np.array([math.inf]))

    @staticmethod
    def _residual_count(batch: Evaluations | None) -> float:
        """Return the number of residuals at the batch's best point, or NaN if it has none or no value."""
        if batch is None or batch.residual_count is None or not batch.score[batch.best_row] < math.inf:
            return math.nan
        return float(batch.residual_count[batch.best_row])

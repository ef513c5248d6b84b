"""The engine of `auto`: it keeps a batch of points, each of which belongs to one search."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask
from pso_mpi.common.records import Tree, from_tree, to_tree
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.search.auto.opening import Opening
from pso_mpi.search.auto.plan import Plan, TimedPlanner
from pso_mpi.search.auto.scheduler import Scheduler
from pso_mpi.search.auto.search import Context, no_evaluations
from pso_mpi.search.config import SwarmConfig
from pso_mpi.search.engine import Engine, EngineCheckpoint
from pso_mpi.search.local.linearization import BestLinearizations, Linearization
from pso_mpi.search.local.precision import Precision
from pso_mpi.search.models.observations import Observations
from pso_mpi.search.models.threads import one_blas_thread
from pso_mpi.search.state import SwarmState

_NO_SEARCH = -1  # in place of a search's number
_MOST_REUSED = 600  # as many as a model is ever fitted to
_SAME_CELL = 1e-3  # of each range. Of reused points that are as close as this, the models get only the best


@dataclass(eq=False)
class Proposals:
    """Points that wait for their values."""

    points: Floats  # in the box
    samples: Floats  # in the unit cube
    searches: Integers
    tags: Integers

    def put(self, row: int, one: "Proposals") -> None:
        self.points[row], self.samples[row] = one.points[0], one.samples[0]
        self.searches[row], self.tags[row] = one.searches[0], one.tags[0]

    def take(self, rows: Integers) -> "Proposals":
        return Proposals(self.points[rows], self.samples[rows], self.searches[rows], self.tags[rows])

    def extend(self, more: "Proposals") -> None:
        self.points, self.samples = (
            np.vstack([self.points, more.points]),
            np.vstack([self.samples, more.samples]),
        )
        self.searches, self.tags = np.append(self.searches, more.searches), np.append(self.tags, more.tags)


@dataclass(eq=False)
class AutoCheckpoint:
    scheduler: Scheduler
    waiting: Proposals
    plan: Plan
    evaluations: int
    modelled: int
    iteration_ends_at: int  # an evaluation
    precision: Precision = field(default_factory=Precision)
    observations: Evaluations = field(default_factory=no_evaluations)
    linearizations: BestLinearizations = field(default_factory=BestLinearizations)


class AutoEngine(Engine):
    def __init__(
        self, config: SwarmConfig, state: SwarmState, start_points: int, saved: dict[str, Tree]
    ) -> None:
        """Start or restore the search. The first `start_points` of the swarm's positions are the user's."""
        super().__init__(config, state)
        self._planner: TimedPlanner | None = None
        plan = Plan.for_horizon(
            config.horizon, config.particles, config.batch, len(config.box.free), config.traits.has_residuals
        )
        context = self._context = Context(config, plan)
        self._cube = context.cube
        if "auto" in saved:
            own = from_tree(AutoCheckpoint, saved["auto"])
            context.plan, context.evaluations, context.modelled = own.plan, own.evaluations, own.modelled
            context.precision, context.observations = (
                own.precision,
                Observations(self._cube, own.observations),
            )
            context.linearizations = own.linearizations
            self._scheduler, self._waiting = own.scheduler, own.waiting
            self._iteration_ends_at = own.iteration_ends_at
            return

        first_points = self._cube.from_box(state.x.T)
        if "restart" in saved:  # of a run whose searches are not known, but only its best point
            context.evaluations = saved["restart"]["evaluations"]
            first_points, start_points = first_points[:0], 0
        self._iteration_ends_at = context.evaluations + max(config.particles, start_points)
        self._open(first_points, start_points)

    def start_from(self, earlier: Evaluations, start_points: int) -> None:
        best = earlier.best_row
        self.state.update_best(earlier.x[best], earlier.score[best])
        with self._one_thread():
            self._open(self._cube.from_box(self.state.x.T), start_points, self._around_the_best(earlier))

    def checkpoint(self) -> EngineCheckpoint:
        context = self._context
        own = AutoCheckpoint(
            self._scheduler,
            self._waiting,
            context.plan,
            context.evaluations,
            context.modelled,
            self._iteration_ends_at,
            context.precision,
            context.observations.all,
            context.linearizations,
        )
        return EngineCheckpoint(self.state, {"auto": to_tree(own)})

    def linearizations(self) -> list[Linearization]:
        found = self._context.linearizations.in_box(self.config.box, self.precision())
        return [replace(each, x=self._cube.to_box(each.x[None])[0]) for each in found]

    def precision(self) -> Precision:
        return self._context.precision

    def plan_until(self, deadline: float) -> None:
        context = self._context
        self._planner = TimedPlanner(deadline, context.evaluations, self.config.batch or 1, context.dim)

    def ask(self) -> Floats:
        return self._waiting.points

    def rows_in_order(self) -> Integers:
        return np.arange(len(self._waiting.points))

    def add_spare_rows(self) -> range:
        rows = range(len(self._waiting.points), 2 * self._context.plan.batch + 1)
        if rows:
            self.add_rows(len(rows), draw=1)
        return rows

    # For a caller who takes any number of points at any time

    @property
    def batch(self) -> int:
        return self._context.plan.batch

    def add_rows(self, count: int, draw: int) -> None:
        """Add points to those of `ask`. Two calls with no evaluation between them need another `draw`."""
        self._note_waiting()
        with self._one_thread(), self._step(draw):
            self._waiting.extend(self._propose(count))

    def tell_rows(self, batch: Evaluations, rows: Integers) -> None:
        """Take the evaluations of these rows of `ask`, which then go. `batch.x` may have been altered."""
        waiting, samples = self._waiting, self._cube.from_box(batch.x)
        are_altered = (batch.x != waiting.points[rows]).any(axis=1)
        waiting.points[rows], waiting.samples[rows[are_altered]] = batch.x, samples[are_altered]
        self._note_waiting()
        with self._one_thread(), self._learning(rows, batch):
            self.keep_rows(np.setdiff1d(np.arange(len(waiting.points)), rows))
        self._count_the_iteration()

    def are_awaited(self) -> Mask:
        """Mark the rows of `ask` whose results will go to a search."""
        return self._waiting.searches != _NO_SEARCH

    def give_up_on(self, rows: Integers) -> None:
        """Let the searches go on as if these rows had failed. The rows stay, and can still be told."""
        waiting = self._waiting
        failed = Evaluations.unknown(waiting.samples[rows])
        with self._one_thread(), self._step():
            self._scheduler.tell(self._context, failed, waiting.searches[rows], waiting.tags[rows])
        waiting.searches[rows] = _NO_SEARCH

    def keep_rows(self, rows: Integers) -> None:
        self._waiting = self._waiting.take(rows)

    def observe(self, batch: Evaluations) -> None:
        """Take the evaluations of points that no search has asked for."""
        first, count = len(self._waiting.points), len(batch)
        nobody = np.full(count, _NO_SEARCH)
        self._waiting.extend(Proposals(batch.x, self._cube.from_box(batch.x), nobody, nobody))
        self.tell_rows(batch, np.arange(first, first + count))

    def restart_from(self, known: Evaluations) -> None:
        """Start all searches anew from what is known, as with `reuse`. The rows of `ask` stay."""
        self._waiting.searches[:] = _NO_SEARCH
        self._scheduler = Scheduler.start(Opening.start(np.empty((0, self._cube.dim)), start_points=0))
        with self._one_thread(), self._step():
            self._scheduler.start_from(self._context, self._around_the_best(known))
            if not (self._scheduler.opening or self.config.traits.is_constrained):
                self._scheduler.polish(self._context)  # since its basin may be too narrow for CMA-ES

    # The steps

    def _tell_all(self, batch: Evaluations) -> None:
        self._context.waiting = set()
        with self._one_thread(), self._learning(np.arange(len(batch)), batch):
            self._waiting = self._propose(self._context.plan.batch)
        self._count_the_iteration()

    def _count_the_iteration(self) -> None:
        if self._context.evaluations >= self._iteration_ends_at:
            self.state.iteration += 1
            self._iteration_ends_at = self._context.evaluations + self.config.particles

    def _tell_one(self, row: int, evaluation: Evaluations, serial: int) -> None:
        self._note_waiting()
        with self._learning(np.array([row]), evaluation):
            self._waiting.put(row, self._propose(1))

    def _replace_the_worst(self, x: Floats, value: float) -> None:
        """Update only the best point, from which some searches start. `auto` has no personal bests."""
        self.state.update_best(x, value)

    def _open(self, first_points: Floats, start_points: int, earlier: Evaluations | None = None) -> None:
        self._scheduler = Scheduler.start(Opening.start(first_points, start_points))
        self._context.waiting = set()
        with self._step():
            if earlier is not None:
                self._observe(earlier)
                self._scheduler.start_from(self._context, earlier)
            self._waiting = self._propose(self._context.plan.batch)

    def _around_the_best(self, earlier: Evaluations) -> Evaluations:
        """Choose the points from which the models learn most: near the best, but not on top of each other."""
        best_first = np.argsort(earlier.score, kind="stable")
        samples = self._cube.from_box(earlier.x[best_first])
        cells = np.floor(samples / _SAME_CELL).astype(np.int16, order="C").view(f"V{2 * self._cube.dim}")
        rows = np.sort(np.unique(cells.ravel(), return_index=True)[1])
        distances = np.linalg.norm(samples[rows] - samples[0], axis=1)
        rows = rows[np.argsort(distances, kind="stable")[:_MOST_REUSED][::-1]]
        chosen = earlier.take(best_first[rows])
        f = self.config.traits.goals.minimized(chosen.f)
        return Evaluations(samples[rows], f, chosen.score, excesses=chosen.excesses)

    def _one_thread(self) -> AbstractContextManager[object]:
        return one_blas_thread(with_scipy=self.config.traits.is_constrained)

    def _note_waiting(self) -> None:
        if self._context.remembers:
            self._context.waiting = set(self._cube.keys(self._waiting.samples))

    def _observe(self, results: Evaluations) -> None:
        context = self._context
        if len(self._cube.continuous):
            context.precision.read_digits(results.f if results.residuals is None else results.residuals)
        if context.remembers:
            context.observations.add(results)

    @contextmanager
    def _learning(self, rows: Integers, batch: Evaluations) -> Iterator[None]:
        """Give the searches the results of these rows. The block then proposes new points."""
        context, waiting, scores = self._context, self._waiting, np.fmin(batch.score, math.inf)
        best = scores.argmin()
        self.state.update_best(waiting.points[rows[best]], scores[best])
        context.evaluations += len(rows)
        if self._planner:
            context.plan = self._planner.plan(context.evaluations)
        with self._step():
            f = self.config.traits.goals.minimized(batch.f)
            results = Evaluations(
                waiting.samples[rows], f, scores, residuals=batch.residuals, excesses=batch.excesses
            )
            self._observe(results)
            self._scheduler.tell(context, results, waiting.searches[rows], waiting.tags[rows])
            yield

    @contextmanager
    def _step(self, draw: int = 0) -> Iterator[None]:
        """Set the best point and the random generator for one step of the searches, and time that step.

        Two steps with no evaluation between them need different numbers for `draw`.
        """
        context = self._context
        context.best_x, context.best_value = self._cube.from_box(self.state.best_x), self.state.best_value
        key = self.config.stream << 64 | context.evaluations  # so that a checkpoint needs no generator
        context.rng = np.random.Generator(np.random.Philox(key=key, counter=draw << 192))
        with self._planner.own_time() if self._planner else nullcontext(), np.errstate(all="ignore"):
            yield

    def _propose(self, count: int) -> Proposals:
        opening = self._scheduler.opening
        samples, searches, tags = self._scheduler.ask(self._context, count)
        points = self._cube.to_box(samples)
        if opening:  # the way through the cube would round the user's own points
            is_given = tags < opening.start_points
            points[is_given] = self.state.x.T[tags[is_given]]
        return Proposals(points, samples, searches, tags)

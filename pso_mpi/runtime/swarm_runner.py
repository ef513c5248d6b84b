"""One swarm under way. `SwarmRunner.advance` is the sequential PSO: ask, evaluate, tell."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pso_mpi.common.arrays import Floats
from pso_mpi.evaluation.evaluator import Pool
from pso_mpi.problem.box import Box
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import step_function
from pso_mpi.runtime.answer import Answer, BestPoint
from pso_mpi.runtime.batch_queue import BatchQueue
from pso_mpi.runtime.context import RankContext
from pso_mpi.runtime.history import History
from pso_mpi.runtime.kernel_turns import KernelTurns, fast_route
from pso_mpi.runtime.side_batch import SideBatch
from pso_mpi.runtime.snapshots import UNLIMITED, Assignment, Snapshot, SwarmCheckpoint
from pso_mpi.runtime.swarm_config import swarm_config
from pso_mpi.search.engine_factory import build_engine
from pso_mpi.settings import Settings


class SwarmRunner:
    def __init__(self, assignment: Assignment, context: RankContext, box: Box, pool: Pool | None) -> None:
        """Start or restore a swarm, which begins in its subdomain and moves within `box`.

        Without a `pool`, this rank evaluates the points.
        """
        settings, limits = context.settings, context.settings.limits
        saved = assignment.saved.checkpoint if assignment.saved else None
        if saved and saved.history.aside and assignment.budget != UNLIMITED:
            assignment = replace(assignment, budget=assignment.budget - saved.history.aside)
        constraints = context.evaluator.objective.scoring.bounds
        config = swarm_config(assignment, box, settings, context.options, context.space, constraints)
        self.assignment = assignment
        self.index = assignment.index
        self.engine = build_engine(
            config, context.method, assignment.x0, assignment.box, saved.engine if saved else None
        )
        self.history = History(assignment, context, box)
        self.answer = answer_class(settings)(self.engine, settings, saved)
        self.exchanged_at = saved.exchanged_at if saved else 0
        self._context = context
        self._pool = pool
        self._aside_at_start = self.history.aside

        if context.reused is not None and not saved:
            self._start_from(context.reused)
        self._limit_engine(assignment.budget, limits.last_iteration)
        if settings.timed and limits.only_time:
            self.engine.plan_until(context.evaluator.deadline)
        if limits.last_iteration is None:
            self.history.give_up_on_repeats()

        self._batches = BatchQueue(assignment, context, self.engine, self.history, pool)
        parts = self.engine, context.evaluator, self._batches, self.history, self.answer
        self._fast_route = None if pool else fast_route(*parts, assignment.budget)

    def advance(self, last: int, target: float) -> None:
        """Complete the iterations up to `last`, unless the budget ends or the target is reached first."""
        engine, answer = self.engine, self.answer
        while (iteration := engine.state.iteration) <= last and not answer.level <= target:
            if self._fast_route and self._fast_route.make(last, target):  # the same steps on bare arrays
                continue
            points = engine.ask()
            batch = self._batches.evaluate(points, answer.best)
            if batch is None:
                return
            if batch.residual_count is not None:
                answer.forget_shorter_fits(batch)
            engine.tell(batch)  # which updates the bests, and moves the particles
            answer.update(iteration, batch)
            self._batches.end_batch(ends_iteration=engine.state.iteration > iteration)

    def settle(self) -> None:
        """Wait for any evaluations that are still under way after the search has stopped."""

    def can_afford(self, evaluations: int) -> bool:
        spent = self.nfev + self.history.aside - self._aside_at_start
        return spent + evaluations <= self.assignment.budget

    def evaluate_aside(self, points: Floats) -> Evaluations | None:
        """Evaluate points that are no part of the search. They count, and are logged, as any others."""
        if not len(points):
            return None
        batch = SideBatch(points, self.index, self.history, self.nit)
        with self._context.until_halted:
            (self._pool or self._context.evaluator).work(batch, batch.is_done)
        return batch.results.evaluations

    def found(self) -> Any:
        return self.answer.found(self._batches.untold)

    def has_work(self, last: int, target: float) -> bool:
        """Whether `advance` has anything to do."""
        return (
            self.engine.state.iteration <= last and not self.answer.level <= target and not self.is_finished
        )

    @property
    def iteration(self) -> int:
        """The number of the iteration in progress."""
        return self.engine.state.iteration

    @property
    def nfev(self) -> int:
        return self.history.nfev

    @property
    def nit(self) -> int:
        """The last iteration of which any value is known."""
        has_begun = self.nfev > self._batches.told_before
        return self.iteration if has_begun else max(self.iteration - 1, 0)

    @property
    def level(self) -> float:
        """The level of the answer, with what is known of the batch under way."""
        return self.answer.level_with(self._batches.untold)

    @property
    def budget_spent(self) -> bool:
        return self.nfev >= self.assignment.budget

    @property
    def is_exhausted(self) -> bool:
        """Whether the swarm finds no point that is not known already."""
        return self.history.is_exhausted

    @property
    def is_finished(self) -> bool:
        return self.budget_spent or self.is_exhausted

    @property
    def iterations_per_turn(self) -> int:
        """How many iterations are worth making before the rank turns to its next swarm."""
        return self._fast_route.iterations_per_turn if self._fast_route else 1

    @property
    def reach(self) -> int:
        """How many iterations the swarm can look ahead for the target."""
        return self._fast_route.reach if self._fast_route else 1

    @property
    def kernel_turns(self) -> KernelTurns | None:
        """The route on which the swarm needs no Python, and so can move beside others, if it has one."""
        route = self._fast_route
        return route if isinstance(route, KernelTurns) and not self.history.needs_each_point else None

    def best(self) -> Evaluations:
        """Return the best point so far, or the front."""
        return self.answer.points(self._batches.untold)

    def for_the_callback(self) -> Evaluations:
        return self.answer.for_the_callback(self._batches.untold)

    def levels(self, first: int, last: int) -> Floats:
        """List the level of the answer after each of these iterations."""
        return step_function(*self.answer.changes(self._batches.untold), first, last, math.inf)

    def accept_migrant(self, migrant: Evaluations, iteration: int) -> None:
        if (
            not self._batches.untold
        ):  # or its points were chosen without the migrant, and are partly evaluated
            self.answer.accept(migrant, iteration)

    def snapshot(self, rank: int, with_checkpoint: bool) -> Snapshot:
        """Take a snapshot, which shares the swarm's arrays and so holds only until the next move."""
        space, box, untold = self._context.space, self.assignment.box, self._batches.untold
        corners = {"lower": space.point(box.lower), "upper": space.point(box.upper)}
        nfev = self.nfev + self.history.aside
        counts = {"particles": self.assignment.particles, "nfev": nfev, "nit": self.nit, "rank": rank}
        return Snapshot(
            self.index,
            self._checkpoint() if with_checkpoint else None,
            self.answer.summary(untold, space, corners | counts),
            self.history.failures[:],
            self.history.checkpoint(),
            self.answer.seconds_of_improvements(untold),
            self.answer.found(untold),
        )

    def _start_from(self, reused: Evaluations) -> None:
        is_own = self.assignment.box.contains(reused.x) & (reused.score < math.inf)
        if is_own.any():
            own = reused if is_own.all() else reused.take(is_own.nonzero()[0])
            self.engine.start_from(own, len(self.assignment.x0))
            self.answer.update(0, own)

    def _limit_engine(self, budget: int, last_iteration: int | None) -> None:
        limits = budget, last_iteration, self._context.settings.limits.patience
        self.engine.limit_to(*(math.inf if each is None or each == UNLIMITED else each for each in limits))

    def _checkpoint(self) -> SwarmCheckpoint:
        return SwarmCheckpoint(
            engine=self.engine.checkpoint(),
            history=self.history.checkpoint(),
            improved_at=self.answer.improvements.iterations,
            improved_to=self.answer.improvements.levels,
            best=self.best() if self._context.settings.constraints else self.answer.best,
            batch=self._batches.checkpoint(),
            told_before=self._batches.told_before,
            exchanged_at=self.exchanged_at,
            linearization=self.answer.linearization,
        )


def answer_class(settings: Settings) -> type[Answer]:
    if settings.wanted_minima:
        from pso_mpi.runtime.minima import AllMinima

        return AllMinima
    if settings.is_a_fit:
        from pso_mpi.runtime.best_fit import BestFit

        return BestFit
    if not settings.front_size:
        return BestPoint
    from pso_mpi.runtime.fronts import BestFront  # only now, since it loads moocore

    return BestFront


def local_minimum(swarms: Sequence[SwarmRunner]) -> tuple[float, int]:
    """Find the best level of this rank's swarms, and that swarm's index. A rank with none loses every tie."""
    return min(((swarm.level, swarm.index) for swarm in swarms), default=(math.inf, 2**31 - 1))

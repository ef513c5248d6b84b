"""One swarm under way: the loop that asks, evaluates and tells, within its share of the evaluations."""

import math
from array import array
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.arrays import Floats, Integers, Mask
from pso_mpi.problem.scores import INFEASIBLE, violations_of
from pso_mpi.result import Failure, Subdomain, staircase
from pso_mpi.settings import Settings
from pso_mpi.storage.evaluations import log_rows
from pso_mpi.strategies.evaluator import Evaluator, Rows, Task
from pso_mpi.strategies.plan import Share
from pso_mpi.strategies.witness import Witness
from pso_mpi.swarm.assembly import engine_for
from pso_mpi.swarm.engine import Clock
from pso_mpi.swarm.options import Options
from pso_mpi.swarm.state import State

# Coordinates moved in one call of the kernel's own loop: a few milliseconds, between which the rank listens.
_SLICE = 2_000_000


class Best(NamedTuple):
    score: float
    x: Floats
    value: float  # the objective's, which is the score unless the point is infeasible


@dataclass(eq=False)
class Batch:
    """What is known of a batch that is not complete yet."""

    scores: Floats
    values: Floats
    known: Mask
    count: int = 0  # of those known

    @classmethod
    def unknown(cls, count: int) -> "Batch":
        return cls(np.full(count, math.inf), np.full(count, math.inf), np.zeros(count, dtype=bool))

    @property
    def leader(self) -> int:
        return int(np.argmin(np.fmin(self.scores, math.inf)))


@dataclass(eq=False)
class Position:
    """All that it takes to go on with a swarm."""

    state: State
    improved_at: Any  # the iterations at which the best score changed
    improved_to: Any
    value_at_best: float = math.inf
    batch: Batch | None = None
    told: int = 0  # evaluations that the state has taken in
    told_before: int = 0  # of them, those of earlier iterations
    migrated_at: int = 0


@dataclass(eq=False)
class Snapshot:
    index: int
    position: Position | None  # None before the swarm has started
    report: Subdomain
    failed: list[Failure]


class Flight:
    in_batches = True

    def __init__(self, share: Share, settings: Settings, witness: Witness, saved: Snapshot | None) -> None:
        self.share = share
        self._space = settings.space.labelled()
        box = self._space.box if settings.strategy == "islands" else share.box
        options = Options().overridden_by(settings.options)
        clock = Clock(settings.horizon, settings.budgeted)
        self.engine = engine_for(box, options, share.particles, settings.seed, share.index, clock)
        self.queue: deque[int] = deque()
        self.failed = list(saved.failed) if saved else []
        self._sign = settings.sign
        self._constrained = settings.constraints > 0
        self._witness = witness
        position = (saved and saved.position) or Position(self.engine.start(share.x0, share.box), [], [])
        growing = array("q", position.improved_at), array("d", position.improved_to)
        self.position = replace(position, improved_at=growing[0], improved_to=growing[1])
        self.state = position.state
        self._points = self.engine.ask(self.state)
        self._probation = witness.probation(self.nfev, len(self.failed))

    @property
    def nfev(self) -> int:
        batch = self.position.batch
        return self.position.told + (batch.count if batch else 0)

    @property
    def nit(self) -> int:
        """The last iteration of which any value is known."""
        return max(self.state.iteration - (self.nfev == self.position.told_before), 0)

    @property
    def spent(self) -> bool:
        return self.nfev >= self.share.budget

    def stride(self, evaluator: Evaluator) -> int:
        """The iterations worth making before the rank turns to its next swarm."""
        fused = evaluator.kernel_index is not None and self.engine.is_compiled
        return min(_SLICE // self.state.x.size + 1, 10_000) if fused else 1

    def best(self) -> Best:
        batch = self.position.batch
        if batch and batch.scores[row := batch.leader] < self.state.best_value:
            return Best(float(batch.scores[row]), self._points[row].copy(), float(batch.values[row]))
        return Best(self.state.best_value, self.state.best_x.copy(), self.position.value_at_best)

    def history(self, first: int, last: int) -> Floats:
        """The best score after each of these iterations."""
        return staircase(*self._improvements(), first, last, math.inf)

    def advance(self, evaluator: Evaluator, last: int, goal: float) -> None:
        """Complete the iterations up to `last`, or until the budget is spent or `goal` is reached."""
        position, state, engine = self.position, self.state, self.engine
        fused = evaluator.kernel_index is not None and engine.is_compiled
        while (iteration := state.iteration) <= last and not state.best_value <= goal:
            points = engine.ask(state)
            affordable = (self.share.budget - position.told) // len(points)
            if affordable > 0 and evaluator.takes_whole_batches and not position.batch:
                if fused and len(points) == engine.particles:
                    self._fly(evaluator, min(affordable, last + 1 - iteration), goal)
                    continue
                scores = evaluator.whole_batch(points, self.share.index, position.told)
            elif (pieced := self._piece_together(evaluator, points)) is not None:
                scores = pieced
            else:
                return
            before, batch = state.best_value, position.batch
            if batch and engine.options.relaxation:
                engine.tell_relaxed(state, scores, batch.values)
            else:
                engine.tell(state, scores)
            position.told += len(scores)
            position.batch = None
            if state.iteration > iteration:
                position.told_before = position.told
            if state.best_value < before:
                self._note_improvement(
                    iteration, float(batch.values[batch.leader]) if batch else state.best_value
                )

    def take(self, count: int) -> Task:
        rows = [self.queue.popleft() for _ in range(min(count, len(self.queue)))]
        if self._probation.places:
            self._probation.admit(rows)
        # Indexing with a list would be a sixth of rank 0's work for a single point.
        points = self._points[rows[0], None].copy() if len(rows) == 1 else self._points[rows]
        return Task(self.share.index, self.position.told, rows, points)

    def enter(self, rows: Rows, values: Any, failure: str, rank: int) -> None:
        batch = self.position.batch
        assert batch
        scores, values = self._split(values, failure)
        batch.scores[rows], batch.values[rows], batch.known[rows] = scores, values, True
        batch.count += 1 if isinstance(rows, int) else len(rows)
        self._bear_witness(rows, scores, values, failure, rank)

    def welcome(self, migrant: Best, iteration: int) -> None:
        before = self.state.best_value
        self.engine.welcome(self.state, migrant.x, migrant.score)
        if self.state.best_value < before:
            self._note_improvement(iteration, migrant.value)

    def snapshot(self, rank: int, with_position: bool = True) -> Snapshot:
        """This shares the swarm's arrays, so it holds only until the swarm next moves."""
        best, position = self.best(), self.position
        improved_at, improved_to = self._improvements()
        feasible = improved_to <= (INFEASIBLE if self._constrained else math.inf)
        report = Subdomain(
            lower=self._space.point(self.share.box.lower),
            upper=self._space.point(self.share.box.upper),
            particles=self.share.particles,
            x=self._space.point(best.x),
            fun=self._sign * best.value,
            violation=float(violations_of(best.score)) if self._constrained else 0.0,
            nfev=self.nfev,
            nit=self.nit,
            rank=rank,
            improved_at=improved_at[feasible],
            improved_to=self._sign * improved_to[feasible],
        )
        saved = replace(
            position, improved_at=np.array(position.improved_at), improved_to=np.array(position.improved_to)
        )
        return Snapshot(self.share.index, saved if with_position else None, report, self.failed[:])

    def _split(self, measured: Any, failure: str) -> tuple[Any, Any]:
        """The scores, and the objective's values."""
        if self._constrained and not failure:
            scores, values = np.transpose(measured)
            return scores, values
        return measured, measured

    def _bear_witness(self, rows: Rows, scores: Any, values: Any, failure: str, rank: int) -> None:
        index, iteration = self.share.index, self.state.iteration
        if failure:
            self.failed.append(
                Failure(self._space.point(self._points[rows]), rank, failure, index, iteration)
            )
        if self._probation.watched and self._probation.is_failed_by(rows, failure):
            self._witness.hopeless(index)
        if self._witness.logs:
            violations = violations_of(scores) if self._constrained else 0.0
            values = np.multiply(self._sign, values)
            self._witness.log(log_rows(index, iteration, rank, values, violations, self._points[rows]))

    def _piece_together(self, evaluator: Evaluator, points: Floats) -> Floats | None:
        """The batch's scores, or None if the budget ends before they are all known."""
        self._points = points
        batch = self.position.batch = self.position.batch or Batch.unknown(len(points))
        self.queue = deque(np.flatnonzero(~batch.known)[: max(self.share.budget - self.nfev, 0)].tolist())
        wanted = batch.count + len(self.queue)
        evaluator.work(self, lambda: batch.count >= wanted)
        return batch.scores if batch.count == len(points) else None

    def _fly(self, evaluator: Evaluator, steps: int, goal: float) -> None:
        assert evaluator.kernel_index is not None
        evaluator.check()
        position, first, before = self.position, self.state.iteration, self.state.best_value
        steps = min(steps, self.stride(evaluator))
        history, seconds = self.engine.fly(self.state, evaluator.kernel_index, self._sign, steps, goal)
        evaluator.seconds += seconds
        position.told_before = position.told = position.told + len(history) * self.engine.particles
        if history[-1] < before:
            improved = np.flatnonzero(history < np.concatenate([[before], history[:-1]]))
            position.improved_at.extend((first + improved).tolist())
            position.improved_to.extend(history[improved].tolist())
            position.value_at_best = self.state.best_value

    def _note_improvement(self, iteration: int, value: float) -> None:
        self.position.improved_at.append(iteration)
        self.position.improved_to.append(self.state.best_value)
        self.position.value_at_best = value

    def _improvements(self) -> tuple[Integers, Floats]:
        improved_at, improved_to = np.array(self.position.improved_at), np.array(self.position.improved_to)
        if (score := self.best().score) < self.state.best_value:
            return np.append(improved_at, self.state.iteration), np.append(improved_to, score)
        return improved_at, improved_to

"""One swarm under way: the loop that asks, evaluates and tells, within its share of the evaluations."""

import math
from array import array
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_mpi.arrays import Floats, Integers, Mask
from pso_mpi.problem.box import Box
from pso_mpi.result import Failure, Subdomain, staircase
from pso_mpi.settings import Settings
from pso_mpi.strategies.evaluator import Evaluator, Rows, Task
from pso_mpi.strategies.plan import Share
from pso_mpi.strategies.witness import Witness
from pso_mpi.swarm.engine import Engine
from pso_mpi.swarm.options import Options
from pso_mpi.swarm.state import State

# Coordinates moved in one call of the kernel's own loop: a few milliseconds, between which the rank listens.
_SLICE = 2_000_000


@dataclass(eq=False)
class Batch:
    """The values of an iteration that is not complete yet."""

    values: Floats
    known: Mask
    count: int = 0  # of those known


@dataclass(eq=False)
class Position:
    """All that it takes to go on with a swarm."""

    state: State
    batch: Batch | None = None
    told: int = 0  # evaluations that the state has taken in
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
        roams = settings.strategy == "islands"
        box = Box(settings.lower, settings.upper) if roams else share.box
        options = Options().overridden_by(settings.options)
        self.engine = Engine(box, options, share.particles, settings.seed, share.index, settings.horizon)
        self.queue: deque[int] = deque()
        self.failed = list(saved.failed) if saved else []
        self._sign = settings.sign
        self._witness = witness
        self._improved_at, self._improved_to = array("q"), array("d")
        self.position = (saved and saved.position) or Position(self.engine.start(share.x0, share.box))
        self.state = self.position.state
        self._points = self.engine.ask(self.state)
        if saved:
            values = self._sign * saved.report.improved_to
            taken_in = values >= self.state.best_value
            self._improved_at.extend(saved.report.improved_at[taken_in].tolist())
            self._improved_to.extend(values[taken_in].tolist())

    @property
    def nfev(self) -> int:
        batch = self.position.batch
        return self.position.told + (batch.count if batch else 0)

    @property
    def nit(self) -> int:
        """The last iteration of which any value is known."""
        return max(self.state.iteration - (self.nfev == self.position.told), 0)

    @property
    def spent(self) -> bool:
        return self.nfev >= self.share.budget

    def stride(self, evaluator: Evaluator) -> int:
        """The iterations worth making before the rank turns to its next swarm."""
        return 1 if evaluator.kernel_index is None else min(_SLICE // self.state.x.size + 1, 10_000)

    def best(self) -> tuple[float, Floats]:
        """The least value known, and its point."""
        if batch := self.position.batch:
            records = np.flatnonzero(batch.values < self.state.best_value)
            if len(records):
                row = records[np.argmin(batch.values[records])]
                return float(batch.values[row]), self._points[row].copy()
        return self.state.best_value, self.state.best_x.copy()

    def history(self, first: int, last: int) -> Floats:
        """The least value known after each of these iterations."""
        return staircase(*self._improvements(), first, last, math.inf)

    def advance(self, evaluator: Evaluator, last: int, goal: float) -> None:
        """Complete the iterations up to `last`, or until the budget is spent or `goal` is reached."""
        position, state, engine = self.position, self.state, self.engine
        while state.iteration <= last and not state.best_value <= goal:
            points = engine.ask(state)
            affordable = (self.share.budget - position.told) // len(points)
            if affordable > 0 and evaluator.takes_whole_batches and not position.batch:
                if evaluator.kernel_index is not None and len(points) == engine.particles:
                    self._fly(evaluator, min(affordable, last + 1 - state.iteration), goal)
                    continue
                values = evaluator.whole_batch(points, self.share.index, state.iteration)
            elif (pieced := self._piece_together(evaluator, points)) is not None:
                values = pieced
            else:
                return
            before = state.best_value
            engine.tell(state, values)
            position.told += len(values)
            position.batch = None
            if state.best_value < before:
                self._note_improvement(state.iteration - 1)

    def take(self, count: int) -> Task:
        rows = [self.queue.popleft() for _ in range(min(count, len(self.queue)))]
        return Task(self.share.index, self.state.iteration, rows, self._points.take(rows, axis=0))

    def enter(self, rows: Rows, values: Any, failure: str, rank: int) -> None:
        batch = self.position.batch
        assert batch
        batch.values[rows] = values
        batch.known[rows] = True
        batch.count += 1 if isinstance(rows, int) else len(rows)
        self._bear_witness(rows, values, failure, rank, self.state.iteration)

    def welcome(self, migrants: list[tuple[float, Floats]], iteration: int) -> None:
        before = self.state.best_value
        for value, x in migrants:
            self.engine.welcome(self.state, x, value)
        if self.state.best_value < before:
            self._note_improvement(iteration)

    def snapshot(self, rank: int, with_position: bool = True) -> Snapshot:
        """This shares the swarm's arrays, so it holds only until the swarm next moves."""
        value, x = self.best()
        improved_at, improved_to = self._improvements()
        report = Subdomain(
            lower=self.share.box.lower,
            upper=self.share.box.upper,
            particles=self.share.particles,
            x=x,
            fun=self._sign * value,
            nfev=self.nfev,
            nit=self.nit,
            rank=rank,
            improved_at=improved_at,
            improved_to=self._sign * improved_to,
        )
        return Snapshot(self.share.index, self.position if with_position else None, report, self.failed[:])

    def _bear_witness(self, rows: Rows, values: Any, failure: str, rank: int, iteration: int) -> None:
        if failure:
            self.failed.append(Failure(self._points[rows].copy(), rank, failure, self.share.index, iteration))
            self._witness.failure(self.share.index, len(self.failed), self.nfev)
        if self._witness.logs:
            self._witness.log(self.share.index, iteration, rank, self._points[rows], values)

    def _piece_together(self, evaluator: Evaluator, points: Floats) -> Floats | None:
        """The batch's values, or None if the budget ends before they are all known."""
        self._points = points
        batch = self.position.batch or Batch(
            np.full(len(points), math.inf), np.zeros(len(points), dtype=bool)
        )
        self.position.batch = batch
        self.queue = deque(np.flatnonzero(~batch.known)[: max(self.share.budget - self.nfev, 0)].tolist())
        wanted = batch.count + len(self.queue)
        evaluator.work(self, lambda: batch.count >= wanted)
        return batch.values if batch.count == len(points) else None

    def _fly(self, evaluator: Evaluator, steps: int, goal: float) -> None:
        assert evaluator.kernel_index is not None
        evaluator.check()
        first, before = self.state.iteration, self.state.best_value
        steps = min(steps, self.stride(evaluator))
        history, seconds = self.engine.fly(self.state, evaluator.kernel_index, self._sign, steps, goal)
        evaluator.seconds += seconds
        self.position.told += len(history) * self.engine.particles
        if history[-1] < before:
            improved = np.flatnonzero(history < np.concatenate([[before], history[:-1]]))
            self._improved_at.extend((first + improved).tolist())
            self._improved_to.extend(history[improved].tolist())

    def _note_improvement(self, iteration: int) -> None:
        self._improved_at.append(iteration)
        self._improved_to.append(self.state.best_value)

    def _improvements(self) -> tuple[Integers, Floats]:
        improved_at, improved_to = np.array(self._improved_at), np.array(self._improved_to)
        if (value := self.best()[0]) < self.state.best_value:
            return np.append(improved_at, self.state.iteration), np.append(improved_to, value)
        return improved_at, improved_to

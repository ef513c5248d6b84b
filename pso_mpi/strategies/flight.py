"""One swarm under way: the loop that asks, evaluates and tells, within its share of the evaluations."""

import math
from array import array

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.result import Subdomain, staircase
from pso_mpi.settings import Settings
from pso_mpi.strategies.evaluator import Batch, Evaluator
from pso_mpi.strategies.plan import Share
from pso_mpi.swarm.engine import Engine
from pso_mpi.swarm.options import Options

# Coordinates moved in one call of the kernel's own loop: a few milliseconds, between which the rank listens.
_SLICE = 2_000_000


class Flight:
    def __init__(self, share: Share, settings: Settings) -> None:
        self.share = share
        options = Options().overridden_by(settings.options)
        self.engine = Engine(
            share.box, options, share.particles, settings.seed, share.index, settings.horizon
        )
        self.state = self.engine.start(share.x0)
        self.batch: Batch | None = None
        self._sign = settings.sign
        self._told = 0  # evaluations in complete iterations
        self._improved_at, self._improved_to = array("q"), array("d")

    @property
    def nfev(self) -> int:
        return self._told + (0 if self.batch is None else int(self.batch.known.sum()))

    @property
    def nit(self) -> int:
        """The last iteration of which any value is known."""
        return max(self.state.iteration - (self.nfev == self._told), 0)

    @property
    def spent(self) -> bool:
        return self.nfev >= self.share.budget

    def stride(self, evaluator: Evaluator) -> int:
        """The iterations worth making before the rank turns to its next swarm."""
        return 1 if evaluator.kernel_index is None else min(_SLICE // self.state.x.size + 1, 10_000)

    def best(self) -> tuple[float, Floats]:
        """The least value known, and its point."""
        if self.batch is not None:
            records = np.flatnonzero(self.batch.values < self.state.best_value)
            if len(records):
                row = records[np.argmin(self.batch.values[records])]
                return float(self.batch.values[row]), self.engine.ask(self.state)[row].copy()
        return self.state.best_value, self.state.best_x.copy()

    def history(self, first: int, last: int) -> Floats:
        """The least value known after each of these iterations."""
        return staircase(*self._improvements(), first, last, math.inf)

    def advance(self, evaluator: Evaluator, last: int, goal: float) -> None:
        """Complete the iterations up to `last`, or until the budget is spent or `goal` is reached."""
        state, engine, index = self.state, self.engine, self.share.index
        while state.iteration <= last and not state.best_value <= goal:
            points = engine.ask(state)
            affordable = (self.share.budget - self._told) // len(points)
            if affordable > 0 and evaluator.takes_whole_batches and self.batch is None:
                if evaluator.kernel_index is not None and len(points) == engine.particles:
                    self._fly(evaluator, min(affordable, last + 1 - state.iteration), goal)
                    continue
                values = evaluator.whole_batch(points, (index, state.iteration, 0))
            elif (pieced := self._piece_together(evaluator, points)) is not None:
                values = pieced
            else:
                return
            before = state.best_value
            engine.tell(state, values)
            self._told += len(values)
            self.batch = None
            if state.best_value < before:
                self._improved_at.append(state.iteration - 1)
                self._improved_to.append(state.best_value)

    def report(self, rank: int) -> Subdomain:
        value, x = self.best()
        improved_at, improved_to = self._improvements()
        return Subdomain(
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

    def _piece_together(self, evaluator: Evaluator, points: Floats) -> Floats | None:
        """The batch's values, or None if the budget ends before they are all known."""
        batch = self.batch = self.batch or Batch.unknown(len(points))
        wanted = np.flatnonzero(~batch.known)[: max(self.share.budget - self.nfev, 0)].tolist()
        if wanted:
            evaluator.fill(batch, points, wanted, self.share.index, self.state.iteration)
        return batch.values if batch.known.all() else None

    def _fly(self, evaluator: Evaluator, steps: int, goal: float) -> None:
        assert evaluator.kernel_index is not None
        evaluator.check()
        first, before = self.state.iteration, self.state.best_value
        steps = min(steps, self.stride(evaluator))
        history, seconds = self.engine.fly(self.state, evaluator.kernel_index, self._sign, steps, goal)
        evaluator.seconds += seconds
        self._told += len(history) * self.engine.particles
        if history[-1] < before:
            improved = np.flatnonzero(history < np.concatenate([[before], history[:-1]]))
            self._improved_at.extend((first + improved).tolist())
            self._improved_to.extend(history[improved].tolist())

    def _improvements(self) -> tuple[np.ndarray, Floats]:
        improved_at, improved_to = np.array(self._improved_at), np.array(self._improved_to)
        if (value := self.best()[0]) < self.state.best_value:
            return np.append(improved_at, self.state.iteration), np.append(improved_to, value)
        return improved_at, improved_to

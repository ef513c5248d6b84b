"""What `auto` knows of the run ahead: how many evaluations it has, and how many at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

from pso_mpi.search.config import Horizon

# A model takes milliseconds in each round. One who chooses the batch has evaluations that cost more.
_MODELLED_ROUNDS = 2000
_MODELLED_FOR_EACH_VARIABLE, _MOST_MODELLED = 400, 8000  # evaluations, otherwise
_MOST_ROUNDS = 2000  # under a time limit. If there is time for more, the batch grows
_OWN_SECONDS = 2e-5  # for each evaluation, without models
_MODEL_SECONDS = 0.005  # for each round


def default_batch(budget: float, has_residuals: bool = False) -> int:
    """Return the widest batch that costs little in the quality of the answer, as bench/rounds.py shows.

    A fit may need hundreds of steps of Levenberg-Marquardt one after another, and so more rounds.
    """
    return max(round(math.sqrt(budget) / (8 if has_residuals else 2)), 1)


@dataclass
class Plan:
    batch: int
    budget: float  # of evaluations; infinite where no end is known
    modelled: float  # the evaluations up to which models are worth their cost

    @classmethod
    def for_horizon(
        cls, horizon: Horizon, particles: int, batch: int | None, dim: int, has_residuals: bool
    ) -> "Plan":
        """Make the plan for a horizon. An iteration is `particles` evaluations, or one batch if larger."""
        modelled = min(_MODELLED_FOR_EACH_VARIABLE * dim, _MOST_MODELLED)
        each = particles if horizon.from_budget else max(particles, batch or 1)
        budget = (horizon.iterations + 1) * each if horizon.is_known else math.inf
        if batch:
            return cls(batch, budget, max(_MODELLED_ROUNDS * batch, modelled))
        if not horizon.is_known:
            return cls(1, budget, modelled)
        widest = default_batch(budget, has_residuals)
        if not horizon.from_budget:  # so that each iteration has exactly its evaluations
            widest = max(size for size in range(1, min(widest, particles) + 1) if particles % size == 0)
        return cls(widest, budget, modelled)


class TimedPlanner:
    """Turns the time that is left into a plan, by the pace of the evaluations so far."""

    def __init__(self, deadline: float, evaluations: int, batch: int, dim: int) -> None:
        self._deadline, self._batch, self._dim = deadline, batch, dim
        self._began_at, self._evaluations_before = perf_counter(), evaluations
        self._own_seconds = 0.0

    @contextmanager
    def own_time(self) -> Iterator[None]:
        began_at = perf_counter()
        yield
        self._own_seconds += perf_counter() - began_at

    def plan(self, evaluations: int) -> Plan:
        now = perf_counter()
        seconds_each = (now - self._began_at - self._own_seconds) / (evaluations - self._evaluations_before)
        budget = evaluations + max(self._deadline - now, 0) / (seconds_each + _OWN_SECONDS)
        batch = self._batch
        if budget > _MOST_ROUNDS * batch:
            batch *= max(default_batch(budget) // batch, 1)
        is_costly = seconds_each * batch > _MODEL_SECONDS
        modelled = math.inf if is_costly else min(_MODELLED_FOR_EACH_VARIABLE * self._dim, budget / 50)
        return Plan(batch, budget, modelled)

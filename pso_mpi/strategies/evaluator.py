"""Evaluates points on this rank, keeps the time, and starts nothing after the deadline."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import TypeVar

import numpy as np

from pso_mpi.arrays import Floats, Mask
from pso_mpi.parallel.sidecar import Halt
from pso_mpi.parallel.team import Team
from pso_mpi.problem import noise
from pso_mpi.problem.objective import Objective

_Out = TypeVar("_Out")
Ticket = tuple[int, int, int]  # names an evaluation: the swarm, the iteration, the place in the batch


@dataclass(eq=False)
class Batch:
    """The values of an iteration that is not complete yet."""

    values: Floats
    known: Mask

    @classmethod
    def unknown(cls, count: int) -> "Batch":
        return cls(np.full(count, math.inf), np.zeros(count, dtype=bool))


class Evaluator:
    def __init__(self, objective: Objective, team: Team, seed: int, deadline: float) -> None:
        self.objective = objective
        self.seconds = 0.0
        self.takes_whole_batches = objective.vectorized
        self.kernel_index = objective.kernel_index
        self._rank = team.rank
        self._sidecar = team.sidecar
        self._seed = seed
        self._deadline = deadline

    def check(self) -> None:
        """Raise Halt if no further evaluation may start."""
        if self.seconds and perf_counter() > self._deadline:  # the first is always made, to have an answer
            self._sidecar.halt("max_time")
        self._sidecar.check()

    def whole_batch(self, points: Floats, ticket: Ticket) -> Floats:
        return self._call(self.objective.of_batch, points, ticket)

    def fill(self, batch: Batch, points: Floats, wanted: list[int], swarm: int, iteration: int) -> None:
        """Enter the values of the `wanted` rows in `batch`, each as soon as it is known."""
        if self.objective.vectorized:
            batch.values[wanted] = self.whole_batch(points[wanted], (swarm, iteration, wanted[0]))
            batch.known[wanted] = True
            return
        for row in wanted:
            batch.values[row] = self._call(self.objective.of_point, points[row], (swarm, iteration, row))
            batch.known[row] = True

    def _call(self, function: Callable[[Floats], _Out], points: Floats, ticket: Ticket) -> _Out:
        start = perf_counter()
        if start > self._deadline:
            self.check()
        current = noise.current
        outer, current.evaluation = current.evaluation, [self._seed, ticket, None]
        try:
            return self._sidecar.call(function, points)
        except Halt:
            raise
        except BaseException as error:
            error.add_note(f"The objective was evaluating {_describe(points)} on rank {self._rank}.")
            raise
        finally:
            current.evaluation = outer
            self.seconds += perf_counter() - start


def _describe(points: Floats) -> str:
    point = points if points.ndim == 1 else points[0]
    text = f"x = {point.tolist()}" if len(point) <= 100 else f"x = {point}"
    return text if points.ndim == 1 else f"a batch of {len(points)} points, the first being {text},"

"""How one swarm's best has changed over the run."""

import math
from array import array
from time import perf_counter

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.evaluation.outcome import Numbers
from pso_mpi.problem.details import Details
from pso_mpi.runtime.snapshots import SwarmCheckpoint


class Improvements:
    """Each change of the best score, and what else is known of the latest."""

    def __init__(self, saved: SwarmCheckpoint | None) -> None:
        self.value = saved.value_at_best if saved else math.inf  # the objective's, at the best point
        self.details = saved.details_at_best if saved else Details()
        self._iterations = array("q", saved.improved_at if saved else ())
        self._scores = array("d", saved.improved_to if saved else ())
        self._seconds = array("d")  # of those since any resume
        self._began_at = perf_counter()

    @property
    def iterations(self) -> Integers:
        return np.array(self._iterations)

    @property
    def scores(self) -> Floats:
        return np.array(self._scores)

    def seconds(self, count: int) -> Floats:
        """The solve time of each since any resume. Any of the `count` that are not added came just now."""
        unnoted = [perf_counter() - self._began_at] * (count - len(self._iterations))
        return np.append(self._seconds, unnoted)

    def add(self, iteration: int, score: float, value: float, details: Details | None) -> None:
        self._iterations.append(iteration)
        self._scores.append(score)
        self._seconds.append(perf_counter() - self._began_at)
        self.value, self.details = float(value), details or Details()

    def add_history(self, first: int, history: Floats, best_before: float) -> None:
        """From the best value after each iteration, beginning with `first`."""
        improved = np.flatnonzero(history < np.concatenate([[best_before], history[:-1]]))
        self._iterations.frombytes((first + improved).tobytes())
        self._scores.frombytes(history[improved].tobytes())
        self._seconds += array("d", [perf_counter() - self._began_at]) * len(improved)
        self.value = float(history[-1])


class ConstantCheck:
    """A constant objective is most likely a mistake, which the result should mention."""

    def __init__(self, only_score: float | None) -> None:
        self.only_score = only_score  # that all points have had: None before the first, NaN if they differ
        self.is_open = True

    def compare(self, scores: Numbers) -> None:
        lowest, highest = (scores, scores) if isinstance(scores, float) else (scores.min(), scores.max())
        self.is_open = bool(lowest == highest and self.only_score in (None, lowest))
        self.only_score = float(lowest) if self.is_open else math.nan

"""The iterations at which one swarm's answer has improved."""

from array import array
from time import perf_counter

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.runtime.snapshots import SwarmCheckpoint


class Improvements:
    def __init__(self, saved: SwarmCheckpoint | None) -> None:
        self._iterations = array("q", saved.improved_at if saved else ())
        self._levels = array("d", saved.improved_to if saved else ())
        self._seconds = array("d")  # of those since any resume
        self._began_at = perf_counter()

    @property
    def iterations(self) -> Integers:
        return np.array(self._iterations)

    @property
    def levels(self) -> Floats:
        return np.array(self._levels)

    def seconds(self, count: int) -> Floats:
        """List the solve time of each improvement since any resume.

        `count` is the number of all improvements. Those that have not been added yet get the present time.
        """
        unnoted = [perf_counter() - self._began_at] * (count - len(self._iterations))
        return np.append(self._seconds, unnoted)

    def add(self, iteration: int, level: float) -> None:
        self._iterations.append(iteration)
        self._levels.append(level)
        self._seconds.append(perf_counter() - self._began_at)

    def add_history(self, first: int, history: Floats, level_before: float) -> None:
        """Add the improvements in `history`, which has the level after each iteration from `first` on."""
        if len(history) == 1:  # as under a callback, in a fraction of the time
            return self.add(first, float(history[0]))
        improved = np.flatnonzero(history < np.concatenate([[level_before], history[:-1]]))
        self._iterations.frombytes((first + improved).tobytes())
        self._levels.frombytes(history[improved].tobytes())
        self._seconds += array("d", [perf_counter() - self._began_at]) * len(improved)

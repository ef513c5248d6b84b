"""Remembers what each point gave, so that none is evaluated twice."""

import math
from dataclasses import dataclass

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.evaluation.outcome import Outcome
from pso_mpi.problem.box import Box
from pso_mpi.problem.details import Details, stacked
from pso_mpi.problem.space import Space

Key = tuple[float, ...]

# A search has nothing new to offer once so many of its points in a row were known.
_LEAST_HITS_IN_A_ROW, _HITS_FOR_EACH_PARTICLE = 2000, 50
_MOST_WATCHED = 2**14  # points, in a run without a cache


@dataclass(eq=False)
class CacheCheckpoint:
    """A row for each point that the swarm has evaluated."""

    keys: Floats
    scores: Floats
    values: Floats
    details: Details
    hits: int
    hits_in_a_row: int


class SwarmCache:
    """It saves what its own swarm has evaluated, and knows what all swarms on this rank have."""

    def __init__(
        self, known: dict[Key, Outcome], space: Space, box: Box, saved: CacheCheckpoint | None
    ) -> None:
        """The swarm moves in `box`, and shares `known` with the others."""
        self.key = space.key
        self.hits, self.hits_in_a_row = (saved.hits, saved.hits_in_a_row) if saved else (0, 0)
        self._known = known
        self._own: dict[Key, Outcome] = {}
        self._in_box, self._in_space = space.combinations(box), space.combinations(space.box)
        self._most_hits_in_a_row = math.inf
        self._dim = box.dim
        if saved and len(saved.keys):
            all_saved = Outcome(
                list(range(len(saved.keys))), saved.scores, saved.values, "", 0, saved.details
            )
            self._own = dict(zip(map(tuple, saved.keys.tolist()), all_saved.one_by_one(), strict=True))
            known |= self._own

    @property
    def is_exhausted(self) -> bool:
        """Whether no point is left, or the search finds none."""
        is_used_up = len(self._own) >= self._in_box or len(self._known) >= self._in_space
        return is_used_up or self.hits_in_a_row >= self._most_hits_in_a_row

    def give_up_on_repeats(self, particles: int) -> None:
        """For a run that a search which only repeats itself would never end."""
        self._most_hits_in_a_row = max(_LEAST_HITS_IN_A_ROW, _HITS_FOR_EACH_PARTICLE * particles)

    def get(self, key: Key) -> Outcome | None:
        return self._known.get(key)

    def add(self, points: Floats, outcome: Outcome) -> None:
        for x, own in zip(np.atleast_2d(points), outcome.one_by_one(), strict=True):
            key = self.key(x)
            self._known[key] = self._own[key] = own

    def count(self, hits: int, evaluations: int) -> None:
        """Of the points whose values the method has just been told."""
        self.hits += hits
        if self.hits_in_a_row < self._most_hits_in_a_row:  # late values do not undo that
            self.hits_in_a_row = 0 if evaluations else self.hits_in_a_row + hits

    def checkpoint(self) -> CacheCheckpoint:
        outcomes = self._own.values()
        return CacheCheckpoint(
            keys=np.array(list(self._own), dtype=float).reshape(-1, self._dim),
            scores=np.array([each.scores for each in outcomes], dtype=float),
            values=np.array([each.values for each in outcomes], dtype=float),
            details=stacked([each.details for each in outcomes], [1] * len(outcomes)),
            hits=self.hits,
            hits_in_a_row=self.hits_in_a_row,
        )


class RepeatCounter:
    """Counts the evaluations that a cache would have spared, or most of them: its memory is bounded."""

    def __init__(self, space: Space, count: int) -> None:
        self.count = count
        self._key = space.key
        self._seen: set[int] = set()

    def add(self, points: Floats) -> None:
        for x in np.atleast_2d(points):
            key = hash(repr(self._key(x)))  # of the text, since -1 and -2 have the same hash
            self.count += key in self._seen
            if len(self._seen) == _MOST_WATCHED:
                self._seen.clear()
            self._seen.add(key)

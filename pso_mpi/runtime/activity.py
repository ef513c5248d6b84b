"""What a rank is doing, as its polls see it. That costs the evaluations themselves nothing."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from time import perf_counter
from typing import NamedTuple

from pso_mpi.result import kind_of_failure
from pso_mpi.runtime.swarm_runner import SwarmRunner

_MOST_KINDS, _OTHER_KINDS = 8, "other reasons"
_NO_ITERATION = 2**62


class Status(NamedTuple):
    """The state of some ranks."""

    nit: int  # the fewest
    nfev: int
    score: float
    failures: dict[str, int]  # by their kind
    under_way: int
    longest: tuple[float, int]  # the seconds for which one of those has run, and its rank
    longest_so_far: float  # of any evaluation
    longest_pause: float  # between two polls
    silent: dict[int, float]  # the seconds for which these ranks have not been heard from

    @classmethod
    def combined(cls, parts: Sequence["Status"]) -> "Status":
        nits, nfevs, scores, failures, under_way, longest, so_far, pauses, silent = zip(*parts, strict=True)
        return cls(
            min(nits),
            sum(nfevs),
            min(scores),
            _commonest(sum(map(Counter, failures), Counter())),
            sum(under_way),
            max(longest),
            max(so_far),
            max(pauses),
            {rank: seconds for each in silent for rank, seconds in each.items()},
        )


class Activity:
    def __init__(self, rank: int, under_way: Callable[[], Mapping[Hashable, int]]) -> None:
        """Watch a rank. `under_way` tells the calls of the objective apart, and counts their points."""
        self.swarms: Sequence[SwarmRunner] = ()
        self._rank = rank
        self._under_way = under_way
        self._first_seen: dict[Hashable, float] = {}
        self._points = 0
        self._polled_at = perf_counter()
        self._longest_so_far = self._longest_pause = 0.0
        self._failures = Counter[str]()
        self._counted = Counter[int]()  # each swarm's failures

    def observe(self) -> float:
        """Look at the evaluations under way, and return the seconds since the last look."""
        now, under_way = perf_counter(), self._under_way()
        pause, self._polled_at = now - self._polled_at, now
        if pause > self._longest_pause:
            self._longest_pause = pause
        if under_way or self._first_seen:
            self._longest_so_far = max(self._longest_so_far, self._longest(now))
            self._first_seen = {call: self._first_seen.get(call, now) for call in under_way}
            self._points = sum(under_way.values())
        return pause

    def status(self, silent: dict[int, float]) -> Status:
        for swarm in self.swarms:
            new = swarm.history.failures[self._counted[swarm.index] :]
            self._failures.update(kind_of_failure(each.reason) for each in new)
            self._counted[swarm.index] += len(new)
        return Status(
            min((swarm.nit for swarm in self.swarms), default=_NO_ITERATION),
            sum(swarm.nfev for swarm in self.swarms),
            min((swarm.level for swarm in self.swarms), default=float("inf")),
            _commonest(self._failures),
            self._points,
            (self._longest(perf_counter()), self._rank),
            self._longest_so_far,
            self._longest_pause,
            silent,
        )

    def _longest(self, now: float) -> float:
        return now - min(self._first_seen.values(), default=now)


def _commonest(failures: Counter[str]) -> dict[str, int]:
    kinds = dict(failures.most_common(_MOST_KINDS))
    if rest := failures.total() - sum(kinds.values()):
        kinds[_OTHER_KINDS] = kinds.get(_OTHER_KINDS, 0) + rest
    return kinds

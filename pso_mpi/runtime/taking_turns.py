"""Advances the swarms of one rank in turns, or side by side where it has threads for that."""

from collections.abc import Iterator, Sequence

from pso_mpi.evaluation.evaluator import Evaluator
from pso_mpi.runtime.kernel_calls import Calls, make_calls
from pso_mpi.runtime.swarm_runner import SwarmRunner

_SWARMS_FOR_EACH_THREAD = 8  # between two polls


class TakingTurns:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def groups(self, swarms: Sequence[SwarmRunner]) -> Iterator[Sequence[SwarmRunner]]:
        """Divide the swarms into those that make their turns at the same time."""
        size = 1 if self._evaluator.threads == 1 else _SWARMS_FOR_EACH_THREAD * self._evaluator.threads
        return (swarms[first : first + size] for first in range(0, len(swarms), size))

    def advance(self, swarms: Sequence[SwarmRunner], last: int, target: float) -> None:
        """Advance the swarms to `last` in turns, so that a time limit finds them about level."""
        while swarms := [swarm for swarm in swarms if swarm.has_work(last, target)]:
            if len(swarms) == 1:
                swarms[0].advance(last, target)
                continue
            level = min(swarm.iteration for swarm in swarms)  # so that a resume keeps the order of turns
            for group in self.groups(swarms):
                self._take_turns(group, min(level + group[0].iterations_per_turn - 1, last), target)

    def look_ahead(self, group: Sequence[SwarmRunner], last: int, target: float) -> int:
        """Find the first iteration, up to `last`, at which a swarm may reach the target. None moves."""
        calls, found = [], last
        for swarm in group:
            if swarm.answer.level <= target:
                return 0
            if not swarm.has_work(last, target):
                continue
            if swarm.kernel_turns and (call := swarm.kernel_turns.begin_ahead(last, target)):
                calls.append(call)
            else:
                found = min(found, swarm.iteration)
        if calls:
            self._evaluator.check()
            Calls(calls, self._evaluator).run_built_in()
        return min([found, *(call.engine.state.iteration - 1 for call in calls)])

    def _take_turns(self, group: Sequence[SwarmRunner], last: int, target: float) -> None:
        calls = []
        for swarm in group:
            if len(group) == 1 or not swarm.kernel_turns:
                swarm.advance(last, target)
            elif call := swarm.kernel_turns.begin(last, target):
                calls.append(call)
            else:  # this iteration needs the usual route
                swarm.advance(min(swarm.iteration, last), target)
        if calls:
            make_calls(calls, self._evaluator)

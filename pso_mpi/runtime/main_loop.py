"""The main loop of every strategy: swarms advance on their own, and synchronize only where a rule needs all.

Ranks synchronize at iteration numbers that depend on the values alone, never on timing or on the number of
ranks. That is why a run stops at the same iteration however it is spread.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import chain
from operator import itemgetter
from typing import Protocol

import numpy as np

from pso_mpi.evaluation.evaluator import Evaluator
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.progress_thread import HALT_REASONS, UntilHalted
from pso_mpi.problem.space import Space
from pso_mpi.result import Progress
from pso_mpi.runtime.snapshots import UNLIMITED
from pso_mpi.runtime.stopping import NO_TARGET, StoppingRules
from pso_mpi.runtime.swarm_runner import SwarmRunner, answer_class
from pso_mpi.runtime.taking_turns import TakingTurns
from pso_mpi.settings import Settings

Callback = Callable[[Progress], object]

# The ranks take the least index, so the first of these that any of them gives prevails.
_STATUSES = (*HALT_REASONS, "running", "exhausted", "max_evals")
_NEAREST, _FARTHEST = 32, 10_000  # iterations that swarms look ahead for the target


class Exchange(Protocol):
    """Something that a strategy has all swarms do together after certain iterations."""

    def next_from(self, iteration: int) -> int:
        """Return the first iteration from `iteration` on after which the swarms exchange."""

    def perform(self, completed: int) -> str | None:
        """Make the exchange after the iteration `completed`, and name any reason to stop (collective)."""


def _status(swarm: SwarmRunner) -> str:
    return "max_evals" if swarm.budget_spent else "exhausted" if swarm.is_exhausted else "running"


class MainLoop:
    def __init__(
        self,
        comm: Communicator,
        settings: Settings,
        swarms: Sequence[SwarmRunner],
        rules: StoppingRules,
        callback: Callback | None,
        space: Space,
        exchange: Exchange | None,
        evaluator: Evaluator,
    ) -> None:
        self._comm = comm
        self._settings = settings
        self._swarms = swarms
        self._rules = rules
        self._callback = callback if comm.rank == 0 else None
        self._space = space
        self._turns = TakingTurns(evaluator)
        self._until_halted = UntilHalted(comm.progress_thread)
        self._exchange = exchange
        self._answer_class = answer_class(settings)
        last = settings.limits.last_iteration
        self._last = UNLIMITED if last is None else last

    def run(self) -> str:
        """Advance the swarms until a rule says stop, and name that rule."""
        rules = self._rules
        first_callback = self._catch_up()
        # A lone swarm can watch for the target itself. Of several, any may reach it at any iteration.
        own_target = rules.target if self._settings.subdomains == 1 else NO_TARGET
        shared_target = self._settings.subdomains > 1 and self._settings.limits.target is not None
        reach = self._common_reach() if shared_target else UNLIMITED
        in_lockstep = reach == 1 or first_callback < math.inf

        stop = rules.reason()
        while not stop and rules.last_seen < self._last:
            completed = rules.last_seen
            if stop := self._exchange_after(completed):
                break
            goal = completed + 1 if in_lockstep else self._next_synchronization()
            if shared_target and not in_lockstep:
                goal = self._first_at_the_target(min(goal, completed + reach))
            with self._until_halted:
                self._turns.advance(self._swarms, goal, own_target)
            status, reached = self._synchronize(goal)
            if status in HALT_REASONS:
                return status
            stop = rules.reason()
            if reached > completed and reached >= first_callback and self._callback_asks_to_stop(reached):
                stop = stop or "callback"
            if status != "running":
                stop = stop or status
        return stop or "iterations"

    def _catch_up(self) -> float:
        """Start the stopping rules from what all swarms have completed, since resumed swarms may differ.

        Returns the first iteration for which to call the callback: infinity if there is none.
        """
        completed = [swarm.iteration - 1 for swarm in self._swarms]
        fewest, minus_most, no_callback = self._comm.allreduce_min(
            min(completed, default=UNLIMITED), -max(completed, default=-1), self._callback is None
        )
        self._show_history(int(fewest))
        most = -minus_most  # a maximum is the minimum of the negatives
        return math.inf if no_callback else max(fewest + 1, most, 1)

    def _exchange_after(self, completed: int) -> str | None:
        if self._exchange and self._exchange.next_from(completed) == completed:
            return self._exchange.perform(completed)
        return None

    def _next_synchronization(self) -> int:
        following = self._rules.last_seen + 1
        exchange = self._exchange.next_from(following) if self._exchange else math.inf
        return int(min(self._last, exchange, max(self._rules.earliest_stall, following)))

    def _common_reach(self) -> int:
        return int(self._comm.allreduce_min(min((each.reach for each in self._swarms), default=_FARTHEST))[0])

    def _first_at_the_target(self, last: int) -> int:
        """Return the first iteration at which any swarm may reach the target, or else one up to `last`.

        What the swarms make beyond it is lost, so they look ahead by half of what they have behind them.
        """
        following = self._rules.last_seen + 1
        last = min(last, following + max(following // 2, _NEAREST))
        with self._until_halted:
            for group in self._turns.groups(self._swarms):
                last = max(self._turns.look_ahead(group, last, self._rules.target), following)
        return int(self._comm.allreduce_min(last)[0])

    def _synchronize(self, goal: int) -> tuple[str, int]:
        """Agree on the ranks' status and on the iteration that the swarms have reached, and return both."""
        swarms = self._swarms
        code, farthest, best = _STATUSES.index("max_evals"), 0, math.inf
        for swarm in swarms:
            code, farthest = min(code, _STATUSES.index(_status(swarm))), max(farthest, swarm.nit)
            best = min(best, swarm.level)
        if halted := self._comm.progress_thread.halted:
            code = _STATUSES.index(halted)
        least_code, minus_farthest, best = self._comm.allreduce_min(code, -farthest, best)
        farthest = int(-minus_farthest)
        reached = min(farthest, goal)
        if farthest == reached == self._rules.last_seen + 1:  # the best so far is all that is new
            self._rules.observe_next(best)
        else:
            self._show_history(reached)
        return _STATUSES[int(least_code)], reached

    def _show_history(self, last: int) -> None:
        """Show the stopping rules the history of all swarms up to iteration `last`."""
        first = self._rules.last_seen + 1
        if first > last:
            return
        if self._rules.need_values:
            histories = (swarm.levels(first, last) for swarm in self._swarms)
            own = reduce(np.minimum, histories, np.full(last + 1 - first, math.inf))
            self._rules.observe(self._comm.allreduce_min_array(own))
        self._rules.last_seen = last

    def _callback_asks_to_stop(self, iteration: int) -> bool:
        """Call rank 0's callback with the best so far, and return whether it asks to stop (collective)."""
        own = [(each.index, each.for_the_callback(), each.nfev) for each in self._swarms]
        if self._comm.size > 1:
            own = sorted(chain.from_iterable(self._comm.gather(own)), key=itemgetter(0))
        stop = False
        if self._callback is not None:
            _, bests, counts = zip(*own, strict=True)
            best = self._answer_class.merged(bests, self._settings)
            x, fun = self._answer_class.for_the_user(best, self._space)
            violation = self._settings.violation_of(best.score[0] if len(best) else math.inf)
            progress = Progress(x, fun, violation, iteration, sum(counts))
            try:
                stop = bool(self._callback(progress))
            except StopIteration:
                stop = True
        return self._comm.allreduce_min(-stop)[0] < 0

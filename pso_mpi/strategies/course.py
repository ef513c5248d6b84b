"""The course of a run under any strategy: swarms fly on their own, and meet only where a rule needs all.

Meetings fall on iteration numbers that depend on the values alone, never on timing or on the ranks.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pso_mpi.parallel.sidecar import HALTS, Halt
from pso_mpi.parallel.team import Team
from pso_mpi.problem.scores import violations_of
from pso_mpi.result import Progress
from pso_mpi.settings import Settings
from pso_mpi.strategies.evaluator import Evaluator
from pso_mpi.strategies.flight import Flight
from pso_mpi.strategies.migration import Migration
from pso_mpi.strategies.plan import UNLIMITED
from pso_mpi.strategies.stopping import NO_GOAL, Referee

Callback = Callable[[Progress], Any]

# A meeting takes the least over the ranks, so the first of these that any rank gives prevails.
_STATUSES = (*HALTS, "flying", "max_evals")


class Course:
    def __init__(
        self,
        team: Team,
        settings: Settings,
        flights: list[Flight],
        evaluator: Evaluator,
        callback: Callback | None,
        migration: Migration | None = None,
    ) -> None:
        self._team = team
        self._settings = settings
        self._flights = flights
        self._evaluator = evaluator
        self._callback = callback
        self._migration = migration
        self._referee = Referee(settings)
        limits = settings.limits
        self._last = UNLIMITED if limits.last_iteration is None else limits.last_iteration
        self._watches_values = limits.target is not None or limits.patience is not None

    def run(self) -> str:
        """Fly until a rule says stop, and name that rule."""
        completed = [flight.state.iteration - 1 for flight in self._flights]
        behind, ahead, without_callback = self._team.meet(
            min(completed, default=UNLIMITED),
            -max(completed, default=-1),
            self._team.rank or not self._callback,
        )
        # Resumed swarms may stand at different iterations. The rules start from what all have completed.
        self._observe(int(behind))
        first_call = math.inf if without_callback else max(behind + 1, -ahead, 1)
        # A lone swarm can watch for the target itself. Of several, any may reach it at any iteration.
        alone = self._settings.subdomains == 1
        in_step = not without_callback or (self._settings.limits.target is not None and not alone)
        stop = self._referee.verdict()
        while not stop and self._referee.judged < self._last:
            before = self._referee.judged
            meeting = self._next_meeting(in_step)
            if self._migration:
                self._migration.exchange_if_due(before)
            try:
                self._advance(meeting, self._referee.goal if alone else NO_GOAL)
            except Halt:
                if not self._team.sidecar.halted:  # it is for a run or a comparison around this one
                    raise
            status, reached = self._meet(meeting)
            if status in HALTS:
                return status
            stop = self._referee.verdict()
            if reached > before and reached >= first_call and self._call_back(reached):
                stop = stop or "callback"
            stop = stop or (status if status == "max_evals" else None)
        return stop or "iterations"

    def _next_meeting(self, in_step: bool) -> int:
        following = self._referee.judged + 1
        if in_step:
            return following
        migration = self._migration.next_from(following) if self._migration else math.inf
        return int(min(self._last, migration, max(self._referee.earliest_stall, following)))

    def _advance(self, meeting: int, goal: float) -> None:
        # Swarms on one rank take turns, so that a time limit finds them about level.
        flying = self._flights
        while flying := [
            flight
            for flight in flying
            if flight.state.iteration <= meeting and not flight.spent and not flight.state.best_value <= goal
        ]:
            for flight in flying:
                turn = flight.state.iteration + flight.stride(self._evaluator) - 1
                flight.advance(self._evaluator, meeting if len(flying) == 1 else min(turn, meeting), goal)

    def _meet(self, meeting: int) -> tuple[str, int]:
        """Pool what the ranks know. Returns their status, and the iteration that the swarms have reached."""
        flights = self._flights
        status = self._team.sidecar.halted or ("max_evals" if all(f.spent for f in flights) else "flying")
        code, farthest, best = self._team.meet(
            _STATUSES.index(status),
            -max((flight.nit for flight in flights), default=0),
            min((flight.best().score for flight in flights), default=math.inf),
        )
        reached = min(int(-farthest), meeting)
        if self._referee.judged + 1 == reached == -farthest:
            self._referee.observe(np.array([best]))
        else:
            self._observe(reached)
        return _STATUSES[int(code)], reached

    def _observe(self, last: int) -> None:
        """Show the referee the history of all swarms up to iteration `last`."""
        first = self._referee.judged + 1
        if self._watches_values and first <= last:
            nothing = np.full(last + 1 - first, math.inf)
            own = reduce(np.minimum, (flight.history(first, last) for flight in self._flights), nothing)
            self._referee.observe(self._team.minimum(own))
        self._referee.judged = max(last, first - 1)

    def _call_back(self, iteration: int) -> bool:
        """Show rank 0's callback the best so far, and tell all ranks whether it asks to stop."""
        own = [(flight.best(), flight.share.index, flight.nfev) for flight in self._flights]
        everyone = [entry for entries in self._team.allgather(own) for entry in entries]
        stop = False
        if self._team.rank == 0 and self._callback:
            best, _, _ = min(everyone, key=lambda entry: (entry[0].score, entry[1]))
            progress = Progress(
                x=self._evaluator.objective.space.point(best.x),
                fun=self._settings.sign * best.value,
                violation=float(violations_of(best.score)) if self._settings.constraints else 0.0,
                nit=iteration,
                nfev=sum(nfev for _, _, nfev in everyone),
            )
            try:
                stop = bool(self._callback(progress))
            except StopIteration:
                stop = True
        return self._team.meet(-stop)[0] < 0

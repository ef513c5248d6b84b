"""The `domain` strategy: independent swarms, which meet only where a stopping rule must see them all."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from pso_mpi.parallel.sidecar import Halt
from pso_mpi.parallel.team import Team
from pso_mpi.result import Progress
from pso_mpi.settings import Settings
from pso_mpi.strategies.evaluator import Evaluator
from pso_mpi.strategies.flight import Flight
from pso_mpi.strategies.plan import UNLIMITED
from pso_mpi.strategies.stopping import NO_GOAL, Referee

Callback = Callable[[Progress], Any]

# A meeting takes the least over the ranks, so the first of these that any rank gives prevails.
_STATUSES = ("failure", "max_time", "flying", "max_evals")


class Domain:
    def __init__(
        self,
        team: Team,
        settings: Settings,
        flights: list[Flight],
        evaluator: Evaluator,
        callback: Callback | None,
    ) -> None:
        self._team = team
        self._settings = settings
        self._flights = flights
        self._evaluator = evaluator
        self._callback = callback
        self._referee = Referee(settings)
        limits = settings.limits
        self._last = UNLIMITED if limits.iterations is None else limits.iterations
        self._watches_values = limits.target is not None or limits.patience is not None

    def run(self) -> str:
        """Fly until a rule says stop, and name that rule."""
        has_callback = self._team.broadcast(self._callback is not None)
        # A lone swarm can watch for the target itself. Of several, any may reach it at any iteration.
        alone = self._settings.subdomains == 1
        in_step = has_callback or (self._settings.limits.target is not None and not alone)
        while True:
            next_one = self._referee.judged + 1
            meeting = int(
                min(self._last, next_one if in_step else max(self._referee.earliest_stall, next_one))
            )
            with suppress(Halt):
                self._advance(meeting, self._referee.goal if alone else NO_GOAL)
            status, reached = self._meet(meeting)
            if status not in ("flying", "max_evals"):
                return status
            stop = self._referee.verdict()
            if has_callback and reached >= max(next_one, 1) and self._call_back(reached):
                stop = stop or "callback"
            if stop or status == "max_evals":
                return stop or status
            if reached >= self._last:
                return "iterations"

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
        flights, referee = self._flights, self._referee
        status = self._team.sidecar.halted or ("max_evals" if all(f.spent for f in flights) else "flying")
        code, farthest, best = self._team.meet(
            _STATUSES.index(status),
            -max((flight.nit for flight in flights), default=0),
            min((flight.best()[0] for flight in flights), default=math.inf),
        )
        first, reached = referee.judged + 1, min(int(-farthest), meeting)
        if not self._watches_values:
            referee.judged = reached
        elif first == reached == -farthest:
            referee.observe(np.array([best]))
        else:
            nothing = np.full(reached + 1 - first, math.inf)
            own = reduce(np.minimum, (flight.history(first, reached) for flight in flights), nothing)
            referee.observe(self._team.minimum(own))
        return _STATUSES[int(code)], reached

    def _call_back(self, iteration: int) -> bool:
        """Show rank 0's callback the best so far, and tell all ranks whether it asks to stop."""
        own = [(*flight.best(), flight.share.index, flight.nfev) for flight in self._flights]
        everyone = [entry for entries in self._team.allgather(own) for entry in entries]
        stop = False
        if self._team.rank == 0 and self._callback:
            value, x, _, _ = min(everyone, key=lambda entry: (entry[0], entry[2]))
            nfev = sum(entry[3] for entry in everyone)
            try:
                stop = bool(self._callback(Progress(x, self._settings.sign * value, iteration, nfev)))
            except StopIteration:
                stop = True
        return self._team.meet(-stop)[0] < 0

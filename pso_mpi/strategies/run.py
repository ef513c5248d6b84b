"""A run from start to finish: deal out the subdomains, fly the swarms, reduce to the minimum."""

import math
from contextlib import ExitStack
from time import perf_counter

import numpy as np

from pso_mpi.machine import own_seat, require_memory
from pso_mpi.parallel.team import Team
from pso_mpi.problem.objective import Objective
from pso_mpi.result import Result, Timing
from pso_mpi.settings import Settings
from pso_mpi.strategies.domain import Callback, Domain
from pso_mpi.strategies.evaluator import Evaluator
from pso_mpi.strategies.flight import Flight
from pso_mpi.strategies.plan import divide
from pso_mpi.strategies.progress import Reporter
from pso_mpi.strategies.summary import summarize
from pso_mpi.swarm.engine import bytes_needed

STRATEGIES = {"domain": "an independent swarm in each subdomain; one reduce finds the minimum"}


class Run:
    """Every rank makes one, with the same settings, inside `team.together()`."""

    def __init__(self, team: Team, settings: Settings, objective: Objective, called_at: float) -> None:
        self._team = team
        self._settings = settings
        self._seats = team.allgather(own_seat())
        self._require_memory()
        shares = team.broadcast(divide(settings) if team.rank == 0 else [])
        team.meet()
        self._start = perf_counter()
        self._startup = self._start - called_at
        team.waited = 0.0
        self._flights = [Flight(share, settings) for share in shares[team.rank :: team.size]]
        deadline = self._start + (settings.limits.max_time or math.inf)
        self._evaluator = Evaluator(objective, team, settings.seed, deadline)

    def solve(self, callback: Callback | None, progress: bool) -> Result:
        team = self._team
        reporter = Reporter(team, self._settings, self._flights, self._start) if progress else None
        with ExitStack() as observers:
            if reporter:
                observers.enter_context(reporter.reporting())
            observers.enter_context(team.sidecar.running())
            stop = Domain(team, self._settings, self._flights, self._evaluator, callback).run()
        result = self._reduce(stop)
        if reporter:
            reporter.finish(result.nit, result.nfev, result.fun, complete=True)
        return result

    def _require_memory(self) -> None:
        settings, team = self._settings, self._team
        swarms = len(range(team.rank, settings.subdomains, team.size))
        each = bytes_needed(math.ceil(settings.particles / settings.subdomains), settings.dim)
        machines = [seat.machine for seat in self._seats]
        neighbours = machines[: settings.subdomains].count(machines[team.rank])
        require_memory(swarms * each, f"a swarm of {settings.particles:,} x {settings.dim:,}", neighbours)

    def _reduce(self, stop: str) -> Result:
        team, count = self._team, self._settings.subdomains
        bests = [(flight.best()[0], flight.share.index) for flight in self._flights]
        winner = team.minloc(*min(bests, default=(math.inf, count)))
        reports = team.allgather([flight.report(team.rank) for flight in self._flights])
        subdomains = [reports[index % team.size][index // team.size] for index in range(count)]
        clocks = team.allgather(
            (self._startup, perf_counter() - self._start, self._evaluator.seconds, team.waited)
        )
        startup, elapsed, objective, waited = np.array(clocks).T.copy()
        solve, update = float(elapsed.max()), np.maximum(elapsed - objective - waited, 0.0)
        timing = Timing(
            float(startup.max()), solve, objective, update, np.maximum(solve - objective - update, 0)
        )
        return summarize(self._settings, subdomains, winner, stop, timing, self._seats, team.library)

"""The `islands` strategy's exchange: at fixed iterations, each swarm's best visits other swarms."""

import math
from collections.abc import Callable

from pso_mpi.parallel.team import Team
from pso_mpi.settings import Settings
from pso_mpi.strategies.flight import Flight


class Migration:
    def __init__(
        self, team: Team, settings: Settings, flights: list[Flight], before: Callable[[], None]
    ) -> None:
        """`before` is called ahead of each exchange."""
        self._team = team
        self._flights = flights
        self._before = before
        self._every: int = settings.options["migration_every"]
        self._to_all = settings.options["migration"] == "all"

    def next_from(self, iteration: int) -> int:
        return self._every * max(math.ceil(iteration / self._every), 1)

    def exchange_if_due(self, completed: int) -> None:
        if completed != self.next_from(completed):
            return
        self._before()
        own = {flight.share.index: flight.best() for flight in self._flights}
        bests = {index: best for theirs in self._team.allgather(own) for index, best in theirs.items()}
        leader = min(bests, key=lambda index: (bests[index].score, index))
        for flight in self._flights:
            index = flight.share.index
            sender = leader if self._to_all else (index - 1) % len(bests)
            if flight.position.migrated_at < completed:  # a resumed swarm may have had this exchange
                flight.position.migrated_at = completed
                if sender != index and not flight.position.batch:
                    flight.welcome(bests[sender], completed)

"""How the ranks share a run: who evaluates what, and what is sent. Start reading at domain.py."""

from pso_mpi.settings import BASINS, TABLE
from pso_mpi.strategies import asynchronous, basins, domain, islands, swarm
from pso_mpi.strategies.strategy import Strategy

# Those that `minimize` and `pareto` take.
STRATEGIES: dict[str, Strategy] = {
    "domain": domain.STRATEGY,
    "islands": islands.STRATEGY,
    "swarm": swarm.STRATEGY,
    "async": asynchronous.STRATEGY,
}


def strategy_named(name: str) -> Strategy:
    return {**STRATEGIES, BASINS: basins.STRATEGY, TABLE: swarm.STRATEGY}[name]


def default_strategy(wants_one_swarm: bool) -> str:
    return "swarm" if wants_one_swarm else "domain"

"""What the swarms on one rank share."""

from typing import NamedTuple

from pso_mpi.evaluation.evaluator import Evaluator
from pso_mpi.parallel.progress_thread import UntilHalted
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.space import Space
from pso_mpi.runtime.cache import Cache
from pso_mpi.runtime.early_failures import EarlyFailureCheck
from pso_mpi.runtime.log_buffer import LogBuffer
from pso_mpi.search.methods.method import Method
from pso_mpi.search.methods.options import Options
from pso_mpi.settings import Settings


class RankContext(NamedTuple):
    settings: Settings
    options: Options
    method: Method
    space: Space  # with choices as their labels, fit for messages and files
    evaluator: Evaluator
    early_failures: EarlyFailureCheck
    log: LogBuffer | None
    cache: Cache | None  # None where each swarm has its own, and empty unless the run caches or reuses
    reused: Evaluations | None
    until_halted: UntilHalted

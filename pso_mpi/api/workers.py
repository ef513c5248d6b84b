"""Who evaluates a run's points: its ranks, or else what `workers=` names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pso_mpi.api.keywords import Request
from pso_mpi.api.request import Problem
from pso_mpi.common.text import counted
from pso_mpi.common.validation import InputError
from pso_mpi.evaluation.command.command import Command
from pso_mpi.evaluation.evaluator import Evaluator, PoolOfWorkers
from pso_mpi.evaluation.objective import Objective
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.problem.loader import absolute_reference
from pso_mpi.settings import Settings


def count_workers(request: Request, ranks: int) -> int:
    """Return how many evaluations the run can make at once."""
    per_eval = request.ranks_per_eval
    if request.workers is not None and request.workers != 1:
        if ranks > 1 or per_eval > 1:
            raise InputError(
                "workers is for a run without mpirun. Here the ranks evaluate the points: leave workers out, "
                'and set strategy="swarm" for the same answer.'
            )
        from pso_mpi.evaluation.pools.users_pools import size_of

        return max(size_of(request.workers), 1)
    if ranks % per_eval:
        raise InputError(
            f"ranks_per_eval is {per_eval}, which does not divide the {counted(ranks, 'rank')} of this "
            f"run. Start a multiple of it, as with mpirun -n {ranks + -ranks % per_eval}."
        )
    return ranks // per_eval


def worker_pool_for(
    request: Request, problem: Problem, settings: Settings, objective: Objective
) -> Callable[[Evaluator, Communicator], PoolOfWorkers] | None:
    """Return a function that builds the pool for `workers=`, or None if this process evaluates the points."""
    if request.workers is None or request.workers == 1:
        return None
    is_built_in = objective.takes_threads and not objective.compiled
    if is_built_in and isinstance(request.workers, int):  # a message costs more than its points: use threads
        return None
    if isinstance(problem.function, Command) and not isinstance(request.workers, int):
        problem.function.refuse_ranks_in_env()
    from pso_mpi.evaluation.pools.worker_pool import WorkerPool
    from pso_mpi.evaluation.pools.worker_process import Recipe

    def from_any_folder(function: Any) -> Any:
        return absolute_reference(function) if isinstance(function, str) else function

    constraints = [replace(each, function=from_any_folder(each.function)) for each in problem.constraints]
    errstate = {kind: how for kind, how in np.geterr().items() if how not in ("call", "log")}
    recipe = Recipe(
        from_any_folder(request.objective), request.args, problem.space, constraints, settings, errstate
    )
    return partial(WorkerPool, request.workers, recipe)

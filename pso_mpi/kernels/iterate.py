"""Whole iterations on an objective that the kernel can call."""

import math
from time import perf_counter

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.kernels.calls import evaluate
from pso_mpi.kernels.interface import (
    CURRENT,
    STOP,
    UNKNOWN,
    KernelObjective,
    MethodState,
    Parameters,
    Status,
    Swarm,
)
from pso_mpi.kernels.move import tell


def iterate(
    swarm: Swarm,
    parameters: Parameters,
    state: MethodState,
    objective: KernelObjective,
    target: float,
    values: Floats,
    history: Floats,
    status: Status | None = None,
    seconds: float = math.inf,
    threads: int = 1,
    logged_x: Floats | None = None,
    logged_values: Floats | None = None,
) -> float:
    """Evaluate and tell until `history` is full of best values, one reaches `target`, or STOP is set.

    Returns the seconds spent evaluating. It leaves those `values` that the swarm has not been told, and makes
    the others UNKNOWN. In C, `threads` share the particles, and give the same bits. Without threads,
    the two `logged` arrays get a row for each evaluation that the swarm is told.
    """
    evaluating, until = 0.0, perf_counter() + seconds
    for done in range(len(history)):
        start = perf_counter()
        evaluated = evaluate(objective, swarm.x, values, status, until - start)
        values[evaluated:].view(np.int64).fill(UNKNOWN)
        evaluating += perf_counter() - start
        if status is not None and status[STOP]:
            return evaluating
        if logged_x is not None and logged_values is not None:
            rows = slice(done * len(values), (done + 1) * len(values))
            logged_x[rows], logged_values[rows] = swarm.x.T, values
        tell(swarm, parameters, state, values)
        if status is not None:
            status[CURRENT] = 0
        history[done] = swarm.best_value
        if swarm.best_value <= target:
            break
    values.view(np.int64).fill(UNKNOWN)
    return evaluating

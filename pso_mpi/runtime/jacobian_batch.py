"""One more batch after the search, for the Jacobian of a fit that has none at hand."""

from collections.abc import Sequence
from itertools import chain
from operator import itemgetter

import numpy as np

from pso_mpi.analysis import jacobian
from pso_mpi.common.arrays import Floats, with_columns
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.runtime.best_fit import MOST_PARAMETERS, FitSoFar
from pso_mpi.runtime.swarm_runner import SwarmRunner, local_minimum
from pso_mpi.search.local.differences import Differences
from pso_mpi.search.local.linearization import Linearization
from pso_mpi.settings import Settings


def measure_the_jacobian(comm: Communicator, swarms: Sequence[SwarmRunner], settings: Settings) -> None:
    """Evaluate differences at the answer, unless they are known or the budget lacks room (collective).

    Swarm k takes the points k, k + K, ... of the K swarms, so that the counts do not depend on the ranks.
    """
    for swarm in swarms:
        swarm.settle()
    winner = comm.allreduce_minloc(*local_minimum(swarms))
    own = next((swarm for swarm in swarms if swarm.index == winner), None)
    plan = comm.broadcast(_plan(own, settings) if own else None, root=comm.owner_of(winner))
    if plan is None:
        return
    fit, points, step = plan
    shares = [points[swarm.index :: settings.subdomains] for swarm in swarms]
    if not comm.allreduce_min(all(map(SwarmRunner.can_afford, swarms, map(len, shares))))[0]:
        return
    parts = [(swarm.index, swarm.evaluate_aside(share)) for swarm, share in zip(swarms, shares, strict=True)]
    gathered = sorted(chain.from_iterable(comm.gather(parts)), key=itemgetter(0))
    found = comm.broadcast(
        _linearized(fit, points, step, [part for _, part in gathered]) if gathered else None
    )
    if own:
        own.answer.linearization = found


def _plan(winner: SwarmRunner, settings: Settings) -> tuple[FitSoFar, Floats, float] | None:
    fit = winner.found()
    if fit is None or not 0 < len(Differences(settings.space.box).free) <= MOST_PARAMETERS:
        return None
    known = fit.linearization
    if known and (known.roughness is not None or not known.step):  # of the second order, or with all digits
        return None
    step = jacobian.step_for(fit.residuals, winner.engine.precision())
    return fit, jacobian.points_around(fit.x, settings.space, step), step


def _linearized(
    fit: FitSoFar, points: Floats, step: float, parts: list[Evaluations | None]
) -> Linearization | None:
    around = np.full((len(points), len(fit.residuals)), np.nan)
    for index, part in enumerate(parts):
        if part is not None:
            around[index :: len(parts)] = with_columns(part.residuals, len(part), len(fit.residuals))
    return jacobian.linearized(fit.x, fit.residuals, points, around, step)

"""Makes a run on a built-in function again from its seed, so that its animation needs no log."""

from collections.abc import Iterator

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.common.validation import InputError
from pso_mpi.plots.logs import Log, joined
from pso_mpi.problem.builtins import BUILTINS
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import Result
from pso_mpi.runtime.snapshots import Assignment
from pso_mpi.runtime.swarm_config import swarm_config
from pso_mpi.search.engine_factory import build_engine
from pso_mpi.search.methods.method import METHODS, find_method
from pso_mpi.search.methods.options import Options
from pso_mpi.settings import Settings
from pso_mpi.strategies import strategy_named
from pso_mpi.strategies.decomposition import split


def can_be_replayed(settings: Settings) -> bool:
    """Whether the seed alone moved each swarm, and nothing of the user's own has to be run."""
    is_built_in = settings.source["function"] in BUILTINS and settings.method in METHODS
    has_other_inputs = settings.constraints or settings.noisy or settings.reuses or settings.cache
    strategy = strategy_named(settings.strategy)
    swarms_are_alone = strategy.synchronous and not (
        strategy.migrates or settings.wanted_minima or settings.is_a_table
    )
    return is_built_in and swarms_are_alone and not (has_other_inputs or settings.timed)


def at_iterations(result: Result, iterations: Integers) -> Log:
    """Return the points of these iterations, as the log would have had them."""
    wanted = set(iterations.tolist())
    return joined(
        [
            {
                "coordinates": points.copy(),
                "iteration": np.full(len(points), iteration),
                "subdomain": np.full(len(points), assignment.index),
            }
            for assignment in split(result.settings)
            for iteration, points in _batches(result, assignment)
            if iteration in wanted
        ]
    )


def _batches(result: Result, assignment: Assignment) -> Iterator[tuple[int, Floats]]:
    settings, box, summary = result.settings, assignment.box, result.subdomains[assignment.index]
    config = swarm_config(assignment, box, settings, Options(**settings.method_options), settings.space)
    engine = build_engine(config, find_method(settings.method), assignment.x0, box)
    function, left, best = BUILTINS[settings.objective], summary.nfev, np.inf
    while left > 0:
        points = engine.ask()
        values = function(points)
        scores = settings.sign * values
        best = min(best, np.fmin.reduce(scores[:left]))
        yield engine.state.iteration, points[:left]
        left -= len(points)
        engine.tell(Evaluations(points, values[:, None], scores))
    if best != settings.sign * summary.fun:
        raise InputError(
            "this run does not repeat here, so its animation needs a log: make it with --log-evaluations"
        )

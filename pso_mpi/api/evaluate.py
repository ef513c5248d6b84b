"""`evaluate`: any table of points, through the machinery of a run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from pso_mpi.api.entry import entry_point
from pso_mpi.api.keywords import SAVED_KEYWORDS, Request, check_seed
from pso_mpi.api.loading import load
from pso_mpi.api.optimize import communicator_for, solve_request
from pso_mpi.common.text import counted
from pso_mpi.common.validation import InputError, PathLike, warn, whole_number
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.signals import StopSignals
from pso_mpi.problem.space import space_from
from pso_mpi.result import Result
from pso_mpi.settings import TABLE
from pso_mpi.storage.destination import existing_file

DEFAULT_SAMPLES = 200
# The keywords that only a search has.
OF_A_SEARCH = (
    "x0", "method", "options", "strategy", "subdomains", "particles", "batch", "migration", "migration_every",
    "front_size", "within", "apart", "iterations", "target", "patience", "atol", "rtol", "noisy", "callback",
    "log_evaluations",
)  # fmt: skip


@entry_point
def evaluate(
    objective: Callable[..., Any] | str | None = None,
    bounds: Any = None,
    points: Any = None,
    *,
    around: Result | PathLike | None = None,
    tolerance: str | Mapping[str, str | float] | None = None,
    samples: int | None = None,
    **keywords: Any,
) -> dict[str, np.ndarray]:
    """Evaluate the given points on all ranks. Every rank calls it, and gets a table of the results.

    Args:
        objective: as for `minimize`. It may return a number, several, or named outputs, and needs no `goal`.
        bounds: as for `minimize`.
        points: an array's rows, a list of dicts, a table of named columns, or a file of points.
        around: in place of `points`, a run or its file. The points are then its best design, and `samples`
            (200 by default) that are drawn uniformly within the `tolerance` of that.
        tolerance: a share such as "2%", or a dict with a share or an amount for each variable that varies.
        keywords: those of `minimize` that do not steer a search, such as `output`, `reuse` and `on_error`.

    Returns:
        Named columns as in `Result.evaluations`, in the order of the points.

    Example:
        evaluate(lambda x: x[0] * x[1], [(0, 1), (0, 5)], [[0.5, 2], [1, 3]])["value"]
    """
    result, table = run_table(objective, bounds, points, around, tolerance, samples, keywords)
    if result.kept and result.stop != "iterations":  # on rank 0
        warn(f"not all of the {counted(len(result.settings.x0), 'point')} are evaluated. {result.message}")
    return table


def run_table(
    objective: Any,
    bounds: Any,
    points: Any,
    around: Any,
    tolerance: Any,
    samples: Any,
    keywords: dict[str, Any],
) -> tuple[Result, dict[str, np.ndarray]]:
    """Do as `evaluate` does, and return the run's result too."""
    called_at = perf_counter()
    with StopSignals() as signals, communicator_for(keywords.get("comm"), keywords.get("workers")) as comm:
        _refuse_conflicts(points, around, tolerance, samples, keywords)
        given = {
            name: each for name, each in (("objective", objective), ("bounds", bounds)) if each is not None
        }
        if around is None:
            request = Request(**given, x0=_rows_of(points), **keywords)
        else:
            request = _tolerance_study(comm, around, tolerance, samples, given | keywords)
        if isinstance(request.goal, list | dict):  # the objectives of a front are outputs like any other here
            request = replace(request, goal=None)
        request = replace(request, strategy=TABLE, particles=1, iterations=0, log_evaluations=True)
        result = solve_request(request, comm, signals, called_at)
        return result, comm.broadcast(result.evaluations) or {}


def _refuse_conflicts(
    points: Any, around: Any, tolerance: Any, samples: Any, keywords: Mapping[str, Any]
) -> None:
    for name in OF_A_SEARCH:
        if name in keywords:
            raise InputError(f"evaluate makes no search, so it takes no {name}")
    if (points is None) == (around is None):
        raise InputError("give either the points to evaluate, or a run as around")
    if around is None and (tolerance is not None or samples is not None):
        raise InputError("tolerance and samples go with around, which names the run whose design is studied")
    if around is not None and tolerance is None:
        raise InputError('around needs a tolerance, such as "2%"')


def _rows_of(points: Any) -> Any:
    """Turn a dict of columns into a dict for each point. `x0` takes all the other forms."""
    if not isinstance(points, Mapping) or not all(
        isinstance(each, list | np.ndarray) for each in points.values()
    ):
        return points
    if len({len(column) for column in points.values()}) > 1:
        raise InputError("the columns of points differ in length")
    columns = [each.tolist() if isinstance(each, np.ndarray) else each for each in points.values()]
    return [dict(zip(points, row, strict=True)) for row in zip(*columns, strict=True)]


def _tolerance_study(
    comm: Communicator, around: Any, tolerance: Any, samples: Any, given: dict[str, Any]
) -> Request:
    """Build the request from the problem of the run `around`, and from what is `given` besides."""
    from pso_mpi.api.around import design_around
    from pso_mpi.api.resuming import saved_request

    if comm.rank == 0:
        around = around if isinstance(around, Result) else load(existing_file(around))
    run: Result = comm.broadcast(around.with_kept(None) if comm.rank == 0 else None)
    of_the_run = {name: each for name, each in given.items() if name in SAVED_KEYWORDS}
    search = {"method": "standard", "max_evals": None, "max_time": None, "cache": False, "on_error": "skip"}
    request = saved_request(
        run.settings, search | of_the_run, "evaluating" if comm.rank == 0 else None, by="evaluate"
    )
    count = DEFAULT_SAMPLES if samples is None else whole_number("samples", samples, 1, 10**7)
    space, seed = space_from(request.bounds, request.dim), check_seed("seed", request.seed)
    design = design_around(run, space, tolerance, count, seed)
    defaults = {name: getattr(Request, name) for name in OF_A_SEARCH}
    request = replace(
        request, **defaults | {name: each for name, each in given.items() if name not in of_the_run}
    )
    return replace(request, bounds=design.bounds, x0=design.points, tolerances=design.tolerances)

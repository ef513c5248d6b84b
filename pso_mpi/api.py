"""`minimize` and `load`: they check their arguments, then wire the layers below."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter
from typing import Any

from pso_mpi.parallel.joining import joined
from pso_mpi.problem.loader import find_function
from pso_mpi.problem.objective import Objective
from pso_mpi.request import Request
from pso_mpi.result import Progress, Result
from pso_mpi.storage.destination import Destination, as_path, claimed
from pso_mpi.strategies.run import Run
from pso_mpi.validation import InputTypeError, switch

PathLike = str | os.PathLike[str]
NOT_SAVED = "The result could not be saved"


def minimize(
    objective: Callable[..., Any] | str,
    bounds: Any = None,
    *,
    dim: int | None = None,
    args: Any = (),
    maximize: bool = False,
    x0: Any = None,
    vectorized: bool = False,
    delay: float = 0.0,
    method: str = "standard",
    options: Mapping[str, Any] | None = None,
    strategy: str | None = None,
    subdomains: int | None = None,
    particles: int | None = None,
    iterations: int | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Find the least value of `objective` within `bounds`. Every rank calls it and gets the same Result.

    Args:
        objective: a function, the name of a built-in, or "model.py:cost".
        bounds: [(low, high), ...], one (low, high) with `dim`, or SciPy's Bounds. A built-in has its own.
        dim: the number of variables, where `bounds` does not say.
        args: further arguments for the objective.
        maximize: find the greatest value instead.
        x0: one or several points to start from. The result is never worse than the best of them.
        vectorized: the objective takes an (n, d) array and returns n values, not a point and a float.
        delay: sleep so many seconds for each evaluated point, to emulate a costly objective.
        method: a name in `METHODS`.
        options: overrides the method's options; `pso-mpi list` shows them.
        strategy: how the ranks share the work.
        subdomains: the parts into which the box is cut; by default one for each rank.
        particles: in total; by default 40 for each subdomain.
        iterations: stop after so many; 1,000 unless `max_evals` or `max_time` is given.
        max_evals: a hard cap on the evaluations of all ranks together.
        max_time: start no evaluation after so many seconds.
        target: stop once the best value is at least this good.
        patience: stop after so many iterations without improvement.
        seed: by default one is drawn, and recorded in the result.
        output: the HDF5 file to write.
        overwrite: allow `output` to exist already.
        callback: gets a `Progress` on rank 0 after each iteration, and returns True to stop the run.
        progress: show progress on standard error.
        comm: the mpi4py communicator whose ranks share the run; by default all ranks.

    Raises:
        ValueError, TypeError: for bad input, before the first evaluation. The objective's own exception
            is raised as itself on every rank, with the point and the rank in a note.
    """
    request, called_at = Request.among(locals()), perf_counter()
    with joined(comm) as team, team.together(), ExitStack() as claims:
        function = find_function(objective)
        if callback is not None and not callable(callback):
            raise InputTypeError(f"callback must be a function, not {callback!r}")
        own = request.settle(function, team.size, warn=team.rank == 0)
        destination = None
        if output is not None and team.rank == 0:
            destination = claims.enter_context(claimed(output, switch("overwrite", overwrite)))
        settings, progress = team.broadcast((own, switch("progress", progress)))
        arguments = args if isinstance(args, tuple) else (args,)
        adapted = Objective(function, arguments, settings.vectorized, settings.maximize, settings.delay)
        result = Run(team, settings, adapted, called_at).solve(callback, progress)
        if complaint := team.broadcast(destination and _save(destination, result)):
            result = replace(result, message=f"{result.message} {complaint}")
    return result


def load(path: PathLike) -> Result:
    """The Result in a file that `minimize` wrote."""
    from pso_mpi.storage.run_file import read_result

    return read_result(as_path("path", path))


def _save(destination: Destination, result: Result) -> str | None:
    """Write the file. A failure must not cost the answer, so it is reported and not raised."""
    from pso_mpi.storage.run_file import write_run

    try:
        destination.replace(lambda draft: write_run(draft, result))
    except OSError as error:
        complaint = f"{NOT_SAVED} to {destination.name}: {error.strerror or error}."
        print(f"pso-mpi: {complaint}", file=sys.stderr)
        return complaint
    return None

"""`minimize`, `pareto`, `minima` and `resume`: they check their arguments, then wire the layers below."""

import platform
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from numbers import Integral
from time import perf_counter
from typing import Any, cast

from pso_mpi.api.advice import (
    warn_about_a_small_budget,
    warn_about_sharing,
    warn_about_start_points,
    warn_about_threads,
)
from pso_mpi.api.conflicts import refuse_another_strategy, refuse_the_strategy_of_minima
from pso_mpi.api.entry import entry_point
from pso_mpi.api.keywords import Request
from pso_mpi.api.loading import load
from pso_mpi.api.request import build_problem, resolve_settings
from pso_mpi.api.run_files import kept_evaluations, open_files
from pso_mpi.api.workers import count_workers, worker_pool_for
from pso_mpi.common.machine import usable_cores
from pso_mpi.common.validation import PathLike, whole_number
from pso_mpi.evaluation.objective import Objective
from pso_mpi.parallel import exit_guard
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.signals import StopSignals
from pso_mpi.parallel.startup import open_communicator
from pso_mpi.result import Front, Minima, Progress, Result
from pso_mpi.runtime.clock import Clock
from pso_mpi.runtime.run import Job, execute
from pso_mpi.runtime.saving import RunFiles
from pso_mpi.search.methods.method import FOR_BASINS, MethodLike
from pso_mpi.settings import BASINS
from pso_mpi.storage.destination import existing_file
from pso_mpi.strategies import strategy_named

DEFAULT_FRONT_SIZE = 100


@entry_point
def minimize(
    objective: Callable[..., Any] | str,
    bounds: Any = None,
    *,
    dim: int | None = None,
    args: Any = (),
    maximize: bool = False,
    goal: str | None = None,
    least_squares: bool = False,
    skip_missing: bool = False,
    constraints: Any = (),
    skip_infeasible: bool = False,
    x0: Any = None,
    reuse: Any = None,
    vectorized: bool = False,
    noisy: bool = False,
    cache: bool = False,
    ranks_per_eval: int = 1,
    delay: float = 0.0,
    method: MethodLike = "standard",
    options: Mapping[str, Any] | None = None,
    strategy: str | None = None,
    subdomains: int | None = None,
    particles: int | None = None,
    batch: int | str | None = None,
    migration: str | None = None,
    migration_every: int | None = None,
    iterations: int | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    patience: int | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    checkpoint_every: float = 60,
    log_evaluations: bool | None = None,
    on_interrupt: str = "return",
    on_error: str | None = None,
    retries: int = 0,
    eval_timeout: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    workers: Any = None,
    threads: int = 1,
    comm: Any = None,
) -> Result:
    """Find the least value of `objective` within `bounds`. Every rank calls it and gets the same Result.

    Args:
        objective: a function, a `Command`, the name of a built-in, or "model.py:cost". It may be compiled:
            a function of ctypes, cffi or Numba, a `scipy.LowLevelCallable`, or "libmodel.so:cost".
        bounds: [(low, high), ...], one (low, high) with `dim`, SciPy's Bounds, or a dict of named
            variables. A built-in has its own.
        dim: the number of variables, where `bounds` does not say.
        args: further arguments for the objective.
        maximize: find the greatest value instead.
        goal: where the objective returns a dict of outputs, or is a `Command` that reads some: the name of
            the one to optimize. The others are kept, and constraints can name them.
        least_squares: the objective returns residuals, and the value is the sum of their squares.
        skip_missing: in such a fit, leave out residuals that are NaN or masked, as of missing measurements.
        constraints: functions that are <= 0 where a point is feasible, `Constraint`s, or SciPy's.
        skip_infeasible: do not call the objective at a point that breaks a constraint.
        x0: one or several points to start from, or a file of them. The result is never worse.
        reuse: evaluations that need not be made again: a run's file, a CSV file, a `Result`, a table of named
            columns, or a list of those. They are scored for this problem, and do not count in `nfev`. In the
            list, a dict such as {"width": 1.5} says which value a new variable had.
        vectorized: the objective takes an (n, d) array and returns n values, not a point and a float.
        noisy: values are random. `fun` is then a mean of fresh evaluations, and `fun_stderr` its error.
        cache: never evaluate the same point twice. `nfev` and `max_evals` count real evaluations.
        ranks_per_eval: so many ranks call the objective together, and share `evaluation_comm()`.
        delay: sleep so many seconds for each evaluated point, to emulate a costly objective.
        method: a name in `METHODS`, or your own variant: a `Method`, a single part, or "file.py:name".
        options: overrides the method's options; `pso-mpi list` shows them.
        strategy: how the ranks share the work: "domain", "islands", "swarm" or "async".
        subdomains: the parts into which the box is cut; by default one for each rank.
        particles: in total; by default 40 for each subdomain.
        batch: how many points are worth evaluating at once, or "ranks" for one on each rank. `auto` asks
            for so many in each round, and other methods get enough particles. It makes "swarm" the default
            strategy, and the answer for a given number is the same on any ranks.
        migration: for "islands", where each swarm's best goes: to the next swarm ("ring"), or to "all".
        migration_every: the iterations between two migrations; 50 by default.
        iterations: stop after so many; 1,000 unless `max_evals` or `max_time` is given.
        max_evals: a hard cap on the evaluations of all ranks together.
        max_time: start no evaluation after so many seconds.
        target: stop once the best value is at least this good.
        patience: stop after so many iterations without improvement.
        atol: for `patience`, a gain of up to this much is no improvement; 0 by default.
        rtol: the same as a share of the best value; 1e-8 by default.
        seed: by default one is drawn, and recorded in the result.
        output: the HDF5 file for the result, and until then for checkpoints.
        overwrite: allow `output` to exist already.
        resume: continue the run in `output` if there is one.
        checkpoint_every: the seconds between checkpoints.
        log_evaluations: keep every evaluation, in `result.evaluations` and in `output`. By default a
            run with a `Command`, or with `batch` and either `output` or `auto`, keeps the first 100 MB.
        on_interrupt: what follows once Ctrl-C, SIGTERM or SIGUSR1 has stopped the run and it is saved.
            "return" gives the result so far, and "raise" lets the signal take its usual course.
        on_error: "raise" ends the run at a failed evaluation; "skip" ranks that point worst and goes on.
            By default a hang or a crash under `eval_timeout` is skipped, and any other failure is raised.
        retries: how often a failed evaluation is tried again first.
        eval_timeout: the seconds after which an evaluation is killed, and has failed.
        callback: gets a `Progress` on rank 0 after each iteration, and returns a true value to stop the run.
        progress: show progress on standard error.
        workers: without mpirun, what evaluates the points: a number of processes (-1 for all cores), an
            `Executor`, or a function like `map`. It makes "swarm" the default strategy.
        threads: of the kernel on each rank, for a built-in or a thread-safe compiled objective; -1 for all
            of the rank's cores. They do not change the answer.
        comm: the mpi4py communicator whose ranks share the run; by default all ranks.

    Raises:
        ValueError, TypeError: for bad input, before the first evaluation. The objective's own exception
            is raised as itself on every rank, with the point and the rank in a note.
    """
    request, called_at = Request(**locals()), perf_counter()
    with StopSignals() as signals, communicator_for(comm, workers) as communicator:
        refuse_the_strategy_of_minima(strategy)
        return solve_request(request, communicator, signals, called_at)


@entry_point
def pareto(
    objective: Callable[..., Any] | str,
    bounds: Any = None,
    *,
    goal: Sequence[str] | Mapping[str, str] | None = None,
    front_size: int = DEFAULT_FRONT_SIZE,
    **keywords: Any,
) -> Front:
    """Find the trade-offs between several objectives. Every rank calls it and gets the same Front.

    Args:
        objective: a function, a `Command` or "model.py:costs". It returns two or more values, or a dict of
            outputs. With `vectorized` it returns an (n, m) array, or a tuple of an array for each objective.
        bounds: as for `minimize`.
        goal: where there are named outputs, the objectives among them: a list of names to minimize, or a
            dict such as {"mass": "min", "stiffness": "max"}.
        front_size: the most points that the front has.
        keywords: those of `minimize`, but for `target`, `least_squares` and `noisy`. `maximize` holds for
            all objectives, and the default `strategy` is "swarm". For a costly objective, set `method` to
            "auto" and `batch` to the number of evaluations that can run at once.

    Example:
        front = pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], max_evals=2000)
        front.x[front.knee], front.fun[front.knee]
    """
    called_at = perf_counter()
    with (
        StopSignals() as signals,
        communicator_for(keywords.get("comm"), keywords.get("workers")) as communicator,
    ):
        refuse_the_strategy_of_minima(keywords.get("strategy"))
        size = whole_number("front_size", front_size, 1)
        request = Request(objective, bounds, goal=goal, front_size=size, **keywords)
        return cast(Front, solve_request(request, communicator, signals, called_at))


@entry_point
def minima(
    objective: Callable[..., Any] | str,
    bounds: Any = None,
    *,
    within: float | None = None,
    apart: float | None = None,
    method: MethodLike = FOR_BASINS.name,
    **keywords: Any,
) -> Minima:
    """Find the distinct minima of `objective` within `bounds`. Every rank calls it and gets the same Minima.

    Args:
        objective: as for `minimize`.
        bounds: as for `minimize`.
        within: keep only the minima that are at most this much worse than the best, and spend little on the
            others. By default local minima are kept too.
        apart: keep only the minima that differ from each better one by at least this share of the range of
            some variable.
        method: the search in each basin. The default is a small evolution strategy, which is no particle
            swarm. Any method of `minimize` can search first, and that strategy then confirms its point.
        keywords: those of `minimize`, but for `strategy`, `target`, `noisy` and those of migration. Here
            `particles` is the number of evaluations in an iteration, after which the box is cut again, and
            `patience` counts the iterations without a new minimum.

    Example:
        found = minima(lambda x: (x[0] ** 2 - 1) ** 2, [(-2, 2)], max_evals=2000)
        found.x, found.fun
    """
    called_at = perf_counter()
    with (
        StopSignals() as signals,
        communicator_for(keywords.get("comm"), keywords.get("workers")) as communicator,
    ):
        refuse_another_strategy(keywords.pop("strategy", None))
        keywords |= {"within": within, "apart": apart, "method": method, "strategy": BASINS}
        return cast(
            Minima, solve_request(Request(objective, bounds, **keywords), communicator, signals, called_at)
        )


@entry_point
def resume(
    path: PathLike,
    objective: Callable[..., Any] | str | None = None,
    *,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    on_interrupt: str = "return",
    workers: Any = None,
    threads: int = 1,
    comm: Any = None,
    **changes: Any,
) -> Result:
    """Continue the run in the file at `path`, on any number of ranks, as if it had never stopped.

    Args:
        path: the `output` of an earlier run, which goes on as this one's.
        objective: needed if that run was given a Python function and not a name or a `Command`.
        changes: keywords of `minimize`: `args`, a `method` of your own, the limits, the handling of errors,
            `cache` and `log_evaluations`. Limits are totals, so a higher one extends a finished run, and None
            lifts one.
    """
    from pso_mpi.api.resuming import saved_request

    called_at = perf_counter()
    with StopSignals() as signals, communicator_for(comm, workers) as communicator:
        is_root = communicator.rank == 0
        saved = communicator.broadcast(load(existing_file(path)).settings if is_root else None)
        changes |= {} if objective is None else {"objective": objective}
        request = saved_request(saved, changes, "resuming" if is_root else None)
        request = replace(
            request, output=path, resume=True, callback=callback, progress=progress, on_interrupt=on_interrupt
        )
        request = replace(request, workers=workers, threads=threads)
        return solve_request(request, communicator, signals, called_at, keep_limits=False)


def minimize_serially(request: Request) -> Result:
    """Run a request on this rank only, without MPI and without warnings."""
    with StopSignals() as signals:
        return solve_request(request, Communicator(), signals, perf_counter(), warns=False)


def communicator_for(comm: Any, workers: Any) -> AbstractContextManager[Communicator]:
    """Open the run's communicator, which holds only this rank if `workers` is an executor and `comm` is None.

    Under mpi4py.futures the other ranks are the executor's workers, and never join a run.
    """
    return open_communicator(comm, alone=comm is None and not isinstance(workers, Integral | None))


def _place_of(comm: Communicator) -> tuple[int, int]:
    """Return this rank's number in the run, and among the ranks on its host (collective)."""
    seen, local_ranks = Counter[str](), []
    for host in comm.gather(platform.node()):
        local_ranks.append(seen[host])
        seen[host] += 1
    return comm.rank, comm.exchange(dict(enumerate(local_ranks)), senders=1)[0]


@exit_guard.on_exit()
def solve_request(
    request: Request,
    comm: Communicator,
    signals: StopSignals,
    called_at: float,
    warns: bool = True,
    keep_limits: bool = True,
) -> Result:
    """Check a request, and carry it out on the ranks of `comm` (collective)."""
    request = request.checked()
    problem = build_problem(request)
    workers = count_workers(request, comm.size)
    settings = resolve_settings(request, problem, workers, warns and comm.rank == 0)
    files = RunFiles()
    with ExitStack() as stack:
        if comm.rank == 0:
            settings, files = open_files(stack, settings, request, problem, keep_limits)
            if warns and not settings.is_a_table:
                warn_about_start_points(settings)
            if warns and files.saved is None and request.method != settings.method:  # or it was asked for
                warn_about_a_small_budget(settings)
            if warns and not request.workers and not settings.is_a_table:
                warn_about_sharing(settings, workers, is_resumed=files.saved is not None)
        # What rank 0 was given holds for all.
        wishes = request.progress, request.threads, files.writer is not None
        settings, (shows_progress, threads, has_output), earlier_seconds, reused = comm.broadcast(
            (settings, wishes, files.earlier_seconds, files.reused)
        )
        reads_values = comm.rank % settings.ranks_per_eval == 0
        place = _place_of(comm) if settings.source["command"] else (comm.rank, 0)
        objective = Objective(
            problem.function, request.args, problem.space, problem.constraints, settings, reads_values, place
        )
        stack.enter_context(objective.resources)
        worker_pool = worker_pool_for(request, problem, settings, objective)
        if threads != 1 and warns and comm.rank == 0:
            warn_about_threads(objective, has_workers=bool(worker_pool))
        if request.workers not in (None, 1) and not worker_pool and threads == 1:
            threads = min(workers, int(usable_cores())) or 1
        strategy = strategy_named(settings.strategy)
        job = Job(
            settings,
            objective,
            problem.method,
            request.callback,
            shows_progress,
            has_output,
            request.on_interrupt,
            worker_pool,
            reused,
            strategy.caches_apart(settings),
            threads if objective.takes_threads and not worker_pool else 1,
        )
        clock = Clock(comm, called_at, earlier_seconds)
        solve = strategy.solver_for(settings, has_workers=bool(worker_pool))
        result = execute(solve, job, comm, signals, files, clock)
        kept = kept_evaluations(files, result)
    result = result.with_points(problem.space.unlabelled) if problem.space.variables else result
    return result.with_kept(kept) if kept else result

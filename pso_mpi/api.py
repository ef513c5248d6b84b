"""`minimize`, `resume` and `load`: they check their arguments, then wire the layers below."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from pso_mpi.continuing import continued_settings, repeated_request
from pso_mpi.parallel.joining import joined
from pso_mpi.parallel.team import Team
from pso_mpi.problem.objective import Objective
from pso_mpi.request import Problem, Request
from pso_mpi.result import Progress, Result
from pso_mpi.settings import Settings
from pso_mpi.storage.destination import as_path, claimed, existing_file
from pso_mpi.storage.evaluations import EvaluationLog
from pso_mpi.strategies.checkpoints import Archive, snapshots_from
from pso_mpi.strategies.run import Papers, Run
from pso_mpi.validation import InputError, InputTypeError, switch

PathLike = str | os.PathLike[str]


def minimize(
    objective: Callable[..., Any] | str,
    bounds: Any = None,
    *,
    dim: int | None = None,
    args: Any = (),
    maximize: bool = False,
    constraints: Any = (),
    skip_infeasible: bool = False,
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
    resume: bool = False,
    checkpoint_every: float = 60,
    log_evaluations: bool = False,
    on_error: str | None = None,
    retries: int = 0,
    eval_timeout: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    comm: Any = None,
) -> Result:
    """Find the least value of `objective` within `bounds`. Every rank calls it and gets the same Result.

    Args:
        objective: a function, a `Command`, the name of a built-in, or "model.py:cost".
        bounds: [(low, high), ...], one (low, high) with `dim`, SciPy's Bounds, or a dict of named
            variables. A built-in has its own.
        dim: the number of variables, where `bounds` does not say.
        args: further arguments for the objective.
        maximize: find the greatest value instead.
        constraints: functions that are <= 0 where a point is feasible, `Constraint`s, or SciPy's.
        skip_infeasible: do not call the objective at a point that breaks a constraint.
        x0: one or several points to start from, or a file of them. The result is never worse.
        vectorized: the objective takes an (n, d) array and returns n values, not a point and a float.
        delay: sleep so many seconds for each evaluated point, to emulate a costly objective.
        method: a name in `METHODS`.
        options: overrides the method's options; `pso-mpi list` shows them.
        strategy: how the ranks share the work: "domain", "islands", "swarm" or "async".
        subdomains: the parts into which the box is cut; by default one for each rank.
        particles: in total; by default 40 for each subdomain.
        iterations: stop after so many; 1,000 unless `max_evals` or `max_time` is given.
        max_evals: a hard cap on the evaluations of all ranks together.
        max_time: start no evaluation after so many seconds.
        target: stop once the best value is at least this good.
        patience: stop after so many iterations without improvement.
        seed: by default one is drawn, and recorded in the result.
        output: the HDF5 file for the result, and until then for checkpoints.
        overwrite: allow `output` to exist already.
        resume: continue the run in `output` if there is one.
        checkpoint_every: the seconds between checkpoints.
        log_evaluations: keep every evaluated point and its value in `output`.
        on_error: "raise" ends the run at a failed evaluation; "skip" ranks that point worst and goes on.
            By default a hang or a crash under `eval_timeout` is skipped, and any other failure is raised.
        retries: how often a failed evaluation is tried again first.
        eval_timeout: the seconds after which an evaluation is killed, and has failed.
        callback: gets a `Progress` on rank 0 after each iteration, and returns a true value to stop the run.
        progress: show progress on standard error.
        comm: the mpi4py communicator whose ranks share the run; by default all ranks.

    Raises:
        ValueError, TypeError: for bad input, before the first evaluation. The objective's own exception
            is raised as itself on every rank, with the point and the rank in a note.
    """
    request, called_at = Request.among(locals()), perf_counter()
    with joined(comm) as team, team.together():
        session = _Session(
            output, switch("overwrite", overwrite), switch("resume", resume), callback, progress
        )
        return session.solve(team, request, called_at)


def resume(
    path: PathLike,
    objective: Callable[..., Any] | str | None = None,
    *,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    comm: Any = None,
    **changes: Any,
) -> Result:
    """Continue the run in the file at `path`, on any number of ranks, as if it had never stopped.

    Args:
        path: the `output` of an earlier run, which goes on as this one's.
        objective: needed if that run was given a Python function and not a name or a `Command`.
        changes: keywords of `minimize`: `args`, the limits, and the handling of errors. Limits are totals,
            so a higher one extends a finished run, and None lifts one.
    """
    called_at = perf_counter()
    with joined(comm) as team, team.together():
        saved = team.broadcast(load(existing_file(path)).settings if team.rank == 0 else None)
        assert saved
        request = repeated_request(saved, objective, changes, announce=team.rank == 0)
        return _Session(path, False, True, callback, progress, keep_limits=False).solve(
            team, request, called_at
        )


def minimize_alone(request: Request, callback: Callable[[Progress], Any] | None) -> Result:
    """A run on this rank only, which does not touch MPI."""
    session = _Session(None, False, False, callback, progress=False, warns=False)
    return session.solve(Team(), request, perf_counter())


def load(path: PathLike) -> Result:
    """The Result in a file that `minimize` wrote, or is writing."""
    from pso_mpi.storage.run_file import read_result

    result = read_result(as_path("path", path))
    return result.with_points(result.settings.space.unlabelled) if result.settings.variables else result


def load_evaluations(path: PathLike) -> dict[str, Any]:
    """The log of a run with `log_evaluations`: x, value, violation, iteration, subdomain and rank."""
    from pso_mpi.storage.run_file import read_evaluations

    return read_evaluations(as_path("path", path))


@dataclass(frozen=True)
class _Session:
    """The arguments that have no bearing on the answer."""

    output: PathLike | None
    overwrite: bool
    resume: bool
    callback: Callable[[Progress], Any] | None
    progress: bool
    warns: bool = True
    keep_limits: bool = True  # a limit left at None stays as the file has it

    def solve(self, team: Team, request: Request, called_at: float) -> Result:
        problem = request.pose()
        if self.callback is not None and not callable(self.callback):
            raise InputTypeError(f"callback must be a function, not {self.callback!r}")
        settings, papers = request.settle(problem, team.size, warn=self.warns and team.rank == 0), Papers()
        with ExitStack() as stack:
            if team.rank == 0:
                settings, papers = self._open_output(stack, settings, request, problem)
            settings, progress = team.broadcast((settings, switch("progress", self.progress)))
            objective = Objective(
                problem.function,
                request.arguments,
                problem.space,
                vectorized=settings.vectorized,
                sign=settings.sign,
                delay=settings.delay,
                timeout=settings.eval_timeout,
            )
            stack.enter_context(objective.resources)
            if problem.constraints:
                objective.constrain(problem.violation, settings.skip_infeasible)
            result = Run(team, settings, objective, papers, self.callback, progress).solve(called_at)
        return result.with_points(problem.space.unlabelled) if problem.space.variables else result

    def _open_output(
        self, stack: ExitStack, settings: Settings, request: Request, problem: Problem
    ) -> tuple[Settings, Papers]:
        papers = Papers()
        if self.output is None:
            if self.resume or settings.log_evaluations:
                raise InputError(f"{'resume' if self.resume else 'log_evaluations'} needs an output file")
            return settings, papers
        destination = stack.enter_context(claimed(self.output, self.overwrite or self.resume))
        saved = None
        if self.resume and destination.path.exists():
            from pso_mpi.storage.run_file import read_result

            saved = read_result(destination.name)
            settings = continued_settings(
                saved.settings, request, problem, destination.name, self.keep_limits
            )
        if settings.log_evaluations:  # a continued run may have this from its file
            papers.log = stack.enter_context(closing(EvaluationLog(destination.path.parent, problem.space)))
        if saved is not None:
            from pso_mpi.storage.hdf5 import reading
            from pso_mpi.storage.run_file import read_swarms

            with reading(destination.name):
                papers.saved = snapshots_from(saved, read_swarms(destination.path, papers.log))
            papers.earlier_seconds = saved.timing.earlier + saved.timing.solve
        papers.archive = Archive(destination, papers.log)
        stack.callback(papers.archive.wait)
        return settings, papers

"""What rank 0 opens before a run: the output, any run that it holds, the log, and what is to be reused."""

from contextlib import ExitStack, closing
from dataclasses import replace

from pso_mpi.api.keywords import Request
from pso_mpi.api.request import Problem
from pso_mpi.common.validation import InputError
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import KeptEvaluations, Result
from pso_mpi.runtime.saving import RunFiles, RunWriter, read_snapshots
from pso_mpi.settings import Settings
from pso_mpi.storage.destination import Destination, claimed
from pso_mpi.storage.log import EvaluationLog
from pso_mpi.storage.table import KeptInFile, KeptInMemory


def open_files(
    stack: ExitStack, settings: Settings, request: Request, problem: Problem, keep_limits: bool
) -> tuple[Settings, RunFiles]:
    """Open the output and the log, and read any saved run and the evaluations to reuse.

    The settings are returned too, since a resumed run takes some from its file. `stack` closes the files.
    """
    files, destination, saved = RunFiles(), _claim_output(stack, request), None
    if destination or settings.log_evaluations or request.reuse is not None:
        settings = with_checksums(settings, problem)
    if destination and request.resume and destination.path.exists():
        from pso_mpi.api import resuming
        from pso_mpi.storage.run_file import read_result

        saved = read_result(destination.name)
        settings = resuming.resumed_settings(
            saved.settings, settings, request, problem, destination.name, keep_limits
        )
    if settings.log_evaluations:
        folder = destination.path.parent if destination else None
        log = EvaluationLog(folder, settings.dim, settings.goals.least_count, settings.log_limit)
        files.log = stack.enter_context(closing(log))

    if destination and saved:
        _read_saved_run(files, destination, saved)
        resuming.refuse_changed_constraints(files.saved or [], problem, settings, destination.name)
        resuming.refuse_other_reuse(files.reused, request, problem, settings, destination.name)
    elif request.reuse is not None:
        from pso_mpi.api.reuse.rescoring import read_reuse

        files.reused = read_reuse(request.reuse, problem, settings)
    if files.reused is not None and settings.is_a_table:
        files.reused = _among(files.reused, settings)
    if files.reused is not None:
        settings = replace(settings, reuses=True)
    if destination:
        files.writer = RunWriter(destination, files.log, files.reused)
        stack.callback(files.writer.wait)
    return settings, files


def with_checksums(settings: Settings, problem: Problem) -> Settings:
    """Add checksums of the objective's code and files to the settings.

    Only rank 0 calls this, and only if another run may compare them.
    """
    from pso_mpi.api.changes import checksums_of

    checksums = checksums_of(problem.function, settings.source["function"])
    return replace(settings, source=settings.source | {"checksums": checksums})


def kept_evaluations(files: RunFiles, result: Result) -> KeptEvaluations | None:
    """Say where the result of a run that has just ended finds its evaluations."""
    log = files.log
    if log and files.writer and not log.is_in_memory:
        return None if result.save_error else KeptInFile(files.writer.path, result.settings)
    if not log and files.reused is None:
        return None
    blocks = list(log.blocks([part.nfev for part in result.subdomains])) if log else []
    return KeptInMemory(result.settings, blocks, files.reused)


def _among(reused: Evaluations, settings: Settings) -> Evaluations | None:
    """Keep the evaluations that are at the points of a table."""
    keys = settings.space.keys
    wanted = set(keys(settings.x0))
    return reused.take([row for row, key in enumerate(keys(reused.x)) if key in wanted]) or None


def _claim_output(stack: ExitStack, request: Request) -> Destination | None:
    if request.output is None:
        if request.resume:
            raise InputError("resume needs an output file")
        return None
    if request.reuse is not None:
        from pso_mpi.api.reuse.rescoring import refuse_to_write_a_source

        refuse_to_write_a_source(request.reuse, request.output)
    return stack.enter_context(claimed(request.output, request.overwrite or request.resume))


def _read_saved_run(files: RunFiles, destination: Destination, saved: Result) -> None:
    from pso_mpi.storage.run_file import read_log_rows, read_reused

    files.saved = read_snapshots(destination.name, saved)
    files.reused = read_reused(destination.name, saved.settings)
    files.earlier_seconds = saved.timing.earlier + saved.timing.solve
    for rows in read_log_rows(destination.name, saved.settings) if files.log else ():
        assert files.log
        files.log.restore(rows)

"""`Run`: what a strategy works with. It adds checkpoints, signals, progress and recovery from the side."""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from pso_mpi.common.machine import RankInfo, cores_of_each, own_rank_info
from pso_mpi.common.text import counted
from pso_mpi.common.validation import warn
from pso_mpi.evaluation.evaluator import DispatchingPool, Evaluator, Pool
from pso_mpi.evaluation.group import GroupEvaluator
from pso_mpi.evaluation.objective import Objective
from pso_mpi.parallel.communicator import Communicator, RankDied
from pso_mpi.parallel.remote_errors import is_shared
from pso_mpi.parallel.signals import StopSignals, watchdog
from pso_mpi.problem.box import Box
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import Front, Minima, Result
from pso_mpi.runtime.cache import Cache
from pso_mpi.runtime.checkpoints import Checkpointer
from pso_mpi.runtime.clock import Clock
from pso_mpi.runtime.context import RankContext
from pso_mpi.runtime.early_failures import EarlyFailureCheck
from pso_mpi.runtime.log_buffer import LogBuffer
from pso_mpi.runtime.main_loop import Callback, Exchange, MainLoop
from pso_mpi.runtime.memory import require_memory_for_run
from pso_mpi.runtime.progress import ProgressReporter
from pso_mpi.runtime.results import ResultBuilder, snapshot_before_start
from pso_mpi.runtime.saving import RunFiles, resume_command
from pso_mpi.runtime.snapshots import Assignment, RankReport
from pso_mpi.runtime.stopping import StoppingRules
from pso_mpi.runtime.sudden_exit import SuddenExit
from pso_mpi.runtime.swarm_runner import SwarmRunner
from pso_mpi.search.methods.method import Method
from pso_mpi.search.methods.options import Options
from pso_mpi.settings import Settings


class Solution(NamedTuple):
    """What a strategy returns. Only the one on rank 0 counts."""

    best_subdomain: int
    stop: str


class Job(NamedTuple):
    """What every rank brings to a run. The settings are the same on all; the functions are each one's own."""

    settings: Settings
    objective: Objective
    method: Method
    callback: Callback | None
    shows_progress: bool
    has_output: bool
    on_interrupt: str
    new_worker_pool: Callable[[Evaluator, Communicator], DispatchingPool] | None  # for `workers=`
    reused: Evaluations | None
    caches_apart: bool  # each swarm has a cache of its own, so that it does not matter which share a rank
    threads: int  # of the kernel, or -1 for as many as the rank has cores


def execute(
    solve: Callable[["Run"], Solution],
    job: Job,
    comm: Communicator,
    signals: StopSignals,
    files: RunFiles,
    clock: Clock,
) -> Result:
    """Carry out the job with a strategy's `solve` (collective)."""
    return comm.retry_after_deaths(lambda: Run(job, comm, signals, files, clock).complete(solve))


class Run:
    def __init__(
        self, job: Job, comm: Communicator, signals: StopSignals, files: RunFiles, clock: Clock
    ) -> None:
        """Set up one attempt at the job (collective)."""
        self.comm = comm
        self.settings = settings = job.settings
        self.options = Options(**settings.method_options)
        self._sudden_exit = SuddenExit(comm, lambda: self.evaluator.describe_call(), self._save_before_abort)
        self.evaluator: Evaluator = (
            GroupEvaluator(job.objective, comm, settings, self._sudden_exit.end_job)
            if settings.ranks_per_eval > 1
            else Evaluator(job.objective, comm, settings)
        )
        ranks = comm.gather(own_rank_info())
        if job.threads != 1:
            self.evaluator.use_threads(*_threads_and_cores(job.threads, comm, ranks))
        self.worker_pool = job.new_worker_pool(self.evaluator, comm) if job.new_worker_pool else None
        self.checkpointer = Checkpointer(comm, settings.checkpoint_every, self._report, self._save_checkpoint)
        self._job = job
        self._signals = signals
        self._files = files
        self._clock = clock
        space = job.objective.space.labelled()
        self._context = RankContext(
            settings,
            self.options,
            job.method,
            space,
            self.evaluator,
            EarlyFailureCheck(comm, settings.subdomains),
            LogBuffer(comm, settings, files.log) if settings.log_evaluations else None,
            None if job.caches_apart else Cache(space, job.reused),
            job.reused,
        )
        self._swarms: list[SwarmRunner] = []
        self.divides_batches = False  # the strategy shares each batch among as many ranks as there are
        self._services = ExitStack()
        self._progress = ProgressReporter(comm, settings) if job.shows_progress else None
        self._last_saved: Result | None = None
        self._results = ResultBuilder(settings, ranks, comm.library, clock.earlier_seconds, job.reused)

    # For strategies

    def with_checkpoints(self, assignments: list[Assignment]) -> list[Assignment]:
        """Give each assignment its swarm's checkpoint, if the run is resumed. Only rank 0 has any."""
        saved, self._files.saved = self._files.saved, None
        if saved:
            log = self._files.log if self.settings.cache else None
            logged = log.by_subdomain([snapshot.summary.nfev for snapshot in saved]) if log else {}
            assignments = [
                replace(each, saved=saved[each.index], logged=logged.get(each.index)) for each in assignments
            ]
        self.checkpointer.snapshots = [
            each.saved or snapshot_before_start(each, self.settings, self._context.space)
            for each in assignments
        ]
        self._keep_for_recovery()
        return assignments

    def start_swarms(
        self,
        assignments: Sequence[Assignment],
        *,
        within: Box | None = None,
        pool: Pool | None = None,
        runner: type[SwarmRunner] = SwarmRunner,
    ) -> list[SwarmRunner]:
        """Start the clock, this rank's swarms and the progress thread. Every rank calls this once.

        A swarm stays in its subdomain unless `within` is given, and this rank evaluates unless `pool` is.
        """
        began_at = self._clock.start()
        self.evaluator.deadline = began_at + (self.settings.limits.max_time or math.inf)
        self.evaluator.needs_first_value = not self._clock.earlier_seconds
        self._swarms = [runner(each, self._context, within or each.box, pool) for each in assignments]
        comm, services, swarms = self.comm, self._services, self._swarms
        comm.progress_thread.in_undoable_step = lambda: any(each.engine.can_roll_back for each in swarms)
        self._signals.catch(comm)  # before this there is nothing to save
        if self._progress:
            services.enter_context(self._progress.reporting(self._swarms, began_at))
        if comm.rank == 0 and (self._job.has_output or comm.fault_tolerant):
            services.enter_context(self.checkpointer.making_rounds())
        services.enter_context(watchdog(comm, self._abort_message))
        services.enter_context(comm.progress_thread.running(expects_messages=comm.size > 1))
        services.enter_context(self.evaluator.serving())
        return self._swarms

    def advance(
        self,
        swarms: Sequence[SwarmRunner],
        *,
        exchange: Exchange | None = None,
        comm: Communicator | None = None,
    ) -> str:
        """Run the swarms until a rule says stop, and name that rule. Collective, over `comm` if given."""
        rules, job = StoppingRules(self.settings), self._job
        parts = swarms, rules, job.callback, job.objective.space, exchange, self.evaluator
        return MainLoop(comm or self.comm, self.settings, *parts).run()

    # Around a strategy

    def complete(self, solve: Callable[["Run"], Solution]) -> Result:
        require_memory_for_run(self.comm, self.settings, self.options, self._results.ranks)
        context = self._context
        with ExitStack() as receiving:
            for receiver in (
                self.checkpointer,
                self._sudden_exit,
                self.evaluator,
                context.early_failures,
                context.log,
            ):
                if receiver:
                    receiving.enter_context(receiver.receiving())
            try:
                with self.comm.agree_on_errors(), self._services:
                    solution = solve(self)
                result = self._finish(solution)
                self._signals.agree(result.stop == "interrupted", self._job.on_interrupt)
            except RankDied:
                self._prepare_recovery()
                raise
            except BaseException as error:
                if self._job.has_output and (is_shared(error) or self.comm.size == 1):
                    self._save_after(error)
                raise
        if self._progress:
            self._progress.finish(result)
        return result

    def _finish(self, solution: Solution) -> Result:
        """Build and save the result on rank 0, and return it on every rank."""
        self._gather_reports()
        result = None
        if self.comm.rank == 0:
            result = self._result(solution.stop, solution.best_subdomain)
            if not isinstance(result, Front | Minima):
                folder = self._job.objective.folder_of_best(result.x)
                result = replace(result, folder=folder) if folder else result
            if error := self._save(result):
                result = replace(result, message=f"{result.message} {error}", save_error=error)
        return self.comm.broadcast(result)

    def _save_after(self, error: BaseException) -> None:
        """Save before the exception goes on, so that the user can fix the cause and resume."""
        self._gather_reports()
        note = ""
        if (writer := self._files.writer) and any(each.summary.nfev for each in self.checkpointer.snapshots):
            saved = f"The run so far is saved in {writer.name}, and can be resumed."
            note = self._save(self._result("error")) or saved
        if note := self.comm.broadcast(note):
            error.add_note(note)

    def _save_checkpoint(self) -> None:
        self._keep_for_recovery()
        if self._files.writer:
            halted = self.comm.progress_thread.halted
            self._last_saved = self._result(halted if halted in ("interrupted", "error") else "running")
            self._files.writer.write(self._last_saved, self.checkpointer.snapshots)

    def _save(self, result: Result) -> str | None:
        """Write the file, if there is one, and wait until it is in place. Returns any error."""
        if not (writer := self._files.writer):
            return None
        writer.write(result, self.checkpointer.snapshots)
        writer.wait()
        return writer.error

    def _result(self, stop: str, winner: int | None = None) -> Result:
        known = self.checkpointer
        draws_for_parts = known.draws_for_batches and self.divides_batches
        return self._results.build(known.snapshots, known.seconds, stop, winner, draws_for_parts)

    def _report(self, with_checkpoints: bool = True) -> RankReport:
        if self._context.log:
            self._context.log.flush()
        snapshots = [swarm.snapshot(self.comm.rank, with_checkpoints) for swarm in self._swarms]
        return RankReport(
            snapshots, self._clock.read(self.evaluator.seconds), self.evaluator.draws_for_batches
        )

    def _gather_reports(self) -> None:
        for rank, report in enumerate(self.comm.gather(self._report(self._job.has_output))):
            self.checkpointer.take(rank, report)

    def _keep_for_recovery(self) -> None:
        if self.comm.fault_tolerant:  # copies, which the swarms' next moves leave alone
            self._files.saved = copy.deepcopy(self.checkpointer.snapshots)

    def _prepare_recovery(self) -> None:
        """Roll the swarms back to their last snapshots after a death, unless rank 0 has them all."""
        files = self._files
        self._clock.objective_seconds += self.evaluator.seconds
        if self.comm.rank == 0:
            if len(self._swarms) == self.settings.subdomains:
                files.saved = self._report().snapshots
            if files.log and files.saved:
                files.log.roll_back([snapshot.summary.nfev for snapshot in files.saved])
            warn("a rank has died, and the others take over its work")

    def _abort_message(self) -> str:
        if self.comm.rank:
            return f"pso-mpi: interrupted, and rank 0 does not answer (says rank {self.comm.rank})"
        self.checkpointer.take(0, self._report())
        result = self._last_saved or self._result("interrupted")
        so_far = (
            ""
            if isinstance(result, Front | Minima)
            else f"The best so far is {result.fun!r} at {result.to_dict()['x']}."
        )
        return (
            "pso-mpi: interrupted. An evaluation could not be cancelled, so the job ends here. "
            f"{so_far}\n{self._how_to_go_on()}"
        )

    def _save_before_abort(self) -> str:
        if self._files.writer:
            self.checkpointer.make_last_round()
        return self._how_to_go_on()

    def _how_to_go_on(self) -> str:
        if not (writer := self._files.writer):
            return ""
        writer.wait()
        return writer.error or f"To go on: {resume_command(writer.name, self.comm.size)}"


def _threads_and_cores(threads: int, comm: Communicator, ranks: list[RankInfo]) -> tuple[int, int]:
    """Return this rank's threads, and the cores that it has for them (collective). Rank 0 has the `ranks`."""
    shares = cores_of_each(ranks)
    if shares and min(shares) < threads:
        warn(
            f"threads is {threads}, but {'a rank' if comm.size > 1 else 'this process'} has only "
            f"{counted(min(shares), 'core')} of its own. Under a launcher, start fewer ranks or give each "
            f"more cores, as with srun --cpus-per-task={threads} or Open MPI's --map-by slot:PE={threads}."
        )
    [cores] = comm.exchange(dict(enumerate(shares)), senders=1).values()
    return cores if threads == -1 else threads, cores

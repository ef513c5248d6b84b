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
from pso_mpi.evaluation.evaluator import Evaluator, Pool, PoolOfWorkers
from pso_mpi.evaluation.group import GroupEvaluator
from pso_mpi.evaluation.objective import Objective
from pso_mpi.parallel import launcher
from pso_mpi.parallel.communicator import Communicator, RankDied
from pso_mpi.parallel.progress_thread import HALT_REASONS, UntilHalted
from pso_mpi.parallel.remote_errors import is_shared
from pso_mpi.parallel.signals import INTERRUPTED, Process, StopSignals, watchdog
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
from pso_mpi.runtime.monitor import Monitor
from pso_mpi.runtime.results import ResultBuilder, snapshot_before_start
from pso_mpi.runtime.saving import RunFiles, resume_command
from pso_mpi.runtime.silence import SilenceWatch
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
    new_worker_pool: Callable[[Evaluator, Communicator], PoolOfWorkers] | None  # for `workers=`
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
            EarlyFailureCheck(comm, settings.subdomains, gives_up=not settings.is_a_table),
            LogBuffer(comm, settings, files.log) if settings.log_evaluations else None,
            None if job.caches_apart else Cache(space, job.reused),
            job.reused,
            UntilHalted(comm.progress_thread),
        )
        self._swarms: list[SwarmRunner] = []
        self.divides_batches = False  # the strategy shares each batch among as many ranks as there are
        self._services = ExitStack()
        self._until_the_end = ExitStack()
        self.silence = self._new_silence_watch(ranks)
        self._monitor = Monitor(
            comm,
            settings,
            (self.worker_pool or self.evaluator).under_way,
            job.shows_progress,
            files.writer.path if files.writer else None,
            self.silence,
        )
        self._solution: Solution | None = None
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
        self._clock.begin_the_scatter()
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
        if self._job.shows_progress or self._job.has_output or comm.size > 1:
            self._until_the_end.enter_context(
                self._monitor.watching(swarms, began_at, self.checkpointer.snapshots)
            )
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
        stop = MainLoop(comm or self.comm, self.settings, *parts).run()
        if self.settings.is_a_fit and stop not in HALT_REASONS:
            from pso_mpi.runtime.jacobian_batch import measure_the_jacobian

            measure_the_jacobian(comm or self.comm, swarms, self.settings)
        self._clock.end_the_search()
        return stop

    # Around a strategy

    def complete(self, solve: Callable[["Run"], Solution]) -> Result:
        require_memory_for_run(self.comm, self.settings, self.options, self._results.ranks)
        context = self._context
        with self._until_the_end as receiving:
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
                    solution = self._solution = solve(self)
                    self._clock.end_the_search()  # for a rank that has only evaluated
                    if self.silence:
                        self.silence.is_only_waiting = True
                result = self._finish(solution)
                self._signals.agree(result.stop == "interrupted", self._job.on_interrupt)
            except RankDied:
                self._prepare_recovery()
                raise
            except BaseException as error:
                if self._job.has_output and (is_shared(error) or self.comm.size == 1):
                    self._save_after(error)
                raise
        self._monitor.finish(result)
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

    def _new_silence_watch(self, ranks: list[RankInfo]) -> SilenceWatch | None:
        comm, objective = self.comm, self._job.objective
        if comm.rank or comm.size == 1 or comm.fault_tolerant or not comm.can_send_from_polls:
            return None
        may_hold_the_gil = not (objective.has_resources or objective.takes_threads)
        actions = self.checkpointer.request_a_round, self._end_without_a_rank
        return SilenceWatch(
            [rank.host for rank in ranks], self.settings.eval_timeout, may_hold_the_gil, *actions
        )

    def _end_without_a_rank(self, reason: str) -> None:
        """Save what rank 0 knows and abort the job, since no collective can end while a rank is silent."""
        self.checkpointer.take(0, self._report())
        is_complete = self._solution and len(self._swarms) == self.settings.subdomains
        result = self._result(self._solution.stop if self._solution and is_complete else "interrupted")
        if self.checkpointer.is_consistent and (error := self._save(result)):
            result = replace(result, save_error=error)
        self._monitor.remove_status()
        launcher.end_if_it_lingers()
        if is_complete and Process.print_result:
            status = Process.print_result(result)
            self.comm.abort(status, f"pso-mpi: {reason}, so the job is aborted now that the run is done.")
        self.comm.abort(INTERRUPTED, f"pso-mpi: {reason}, so the job ends here. {self._so_far(result)}")

    def _abort_message(self) -> str:
        if self.comm.rank:
            return f"pso-mpi: interrupted, and rank 0 does not answer (says rank {self.comm.rank})"
        self.checkpointer.take(0, self._report())
        result = self._last_saved or self._result("interrupted")
        reason = "An evaluation could not be cancelled, so the job ends here."
        return f"pso-mpi: interrupted. {reason} {self._so_far(result)}"

    def _so_far(self, result: Result) -> str:
        if isinstance(result, Front | Minima) or self.settings.is_a_table:
            return f"\n{self._how_to_go_on()}"
        return f"The best so far is {result.fun!r} at {result.to_dict()['x']}.\n{self._how_to_go_on()}"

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

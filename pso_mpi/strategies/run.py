"""A run from start to finish: deal out the swarms, fly them, reduce to the minimum, and save."""

import math
import sys
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from itertools import zip_longest
from time import perf_counter

from pso_mpi.machine import own_seat, require_memory
from pso_mpi.parallel import signals
from pso_mpi.parallel.errors import is_shared
from pso_mpi.parallel.team import Regroup, Team
from pso_mpi.problem.objective import Objective
from pso_mpi.result import Result
from pso_mpi.settings import Settings
from pso_mpi.storage.evaluations import EvaluationLog
from pso_mpi.strategies.async_flight import AsyncFlight
from pso_mpi.strategies.checkpoints import Archive, Keeper, Report, frozen
from pso_mpi.strategies.course import Callback, Course
from pso_mpi.strategies.evaluator import Evaluator
from pso_mpi.strategies.flight import Flight, Snapshot
from pso_mpi.strategies.migration import Migration
from pso_mpi.strategies.plan import divide
from pso_mpi.strategies.pool import Dispatcher, Worker
from pso_mpi.strategies.progress import Reporter
from pso_mpi.strategies.summary import Summary, resume_command, unstarted
from pso_mpi.strategies.witness import Witness
from pso_mpi.swarm.engine import bytes_needed


@dataclass
class Papers:
    """What rank 0 alone has: the file, and what an earlier run left in it."""

    archive: Archive | None = None
    log: EvaluationLog | None = None
    saved: list[Snapshot] | None = None
    earlier_seconds: float = 0.0


class Run:
    """Every rank makes one, with the same settings, inside `team.together()`."""

    def __init__(
        self,
        team: Team,
        settings: Settings,
        objective: Objective,
        papers: Papers,
        callback: Callback | None,
        progress: bool,
    ) -> None:
        self._team = team
        self._settings = settings
        self._objective = objective
        self._papers = papers
        self._callback = callback
        self._progress = progress
        self._flights: list[Flight] = []
        self._start = math.nan
        self._objective_seconds = 0.0  # of attempts that a dead rank cut short
        self._last_saved: Result | None = None

    def solve(self, called_at: float) -> Result:
        with signals.stop_signals_caught(self._team):
            return self._team.until_done(lambda: self._attempt(called_at))

    def _attempt(self, called_at: float) -> Result:
        team = self._team
        with ExitStack() as stack:
            self._prepare(stack, called_at)
            team.meet()
            try:
                with team.together():
                    result = self._reduce(self._fly())
            except Regroup:
                self._fall_back()
                raise
            except BaseException as error:
                if is_shared(error) or team.size == 1:
                    self._save_after(error)
                raise
            if complaint := self._save_finally(result):
                result = replace(result, message=f"{result.message} {complaint}")
        if self._reporter:
            self._reporter.finish(result)
        return result

    def _prepare(self, stack: ExitStack, called_at: float) -> None:
        """Rank 0 deals out the subdomains, and every rank sets up its part."""
        team, settings, papers = self._team, self._settings, self._papers
        seats = team.allgather(own_seat())
        _require_memory(settings, team.rank, [seat.machine for seat in seats])
        shares = divide(settings) if team.rank == 0 else []
        deck = list(zip_longest(shares, papers.saved or []))
        latest = list(papers.saved or unstarted(settings, shares))
        for_all = papers.earlier_seconds, bool(papers.archive)
        hand, earlier, self._keeps = team.scatter(
            [(deck[rank :: team.size], *for_all) for rank in range(team.size)]
        )
        if math.isnan(self._start):
            self._start, team.waited = perf_counter(), 0.0
        self._summary = Summary(settings, seats, team.library, self._start - called_at, earlier)
        self._witness = Witness(team, settings, papers.log)
        kind = AsyncFlight if settings.strategy == "async" else Flight
        self._flights = [kind(share, settings, self._witness, snapshot) for share, snapshot in hand]
        deadline = self._start + (settings.limits.max_time or math.inf) - earlier
        dispatches = not settings.divided and team.rank == 0 and team.size > 1
        self._evaluator = (Dispatcher if dispatches else Evaluator)(self._objective, team, settings, deadline)
        self._evaluator.owes_an_answer = not earlier
        self._worker = Worker(team, self._evaluator) if team.rank and not settings.divided else None
        self._reporter = (
            Reporter(team, settings, self._flights, self._start - earlier) if self._progress else None
        )
        papers.saved = frozen(latest) if team.survives and team.rank == 0 else None
        self._keeper = Keeper(team, self._report, self._store, latest, settings.checkpoint_every)
        stack.enter_context(self._witness.listening())
        stack.enter_context(self._keeper.answering())
        if self._worker:
            stack.enter_context(self._worker.listening())

    def _fly(self) -> str:
        team = self._team
        with ExitStack() as duties:
            if self._reporter:
                duties.enter_context(self._reporter.reporting())
            if team.rank == 0 and (self._keeps or team.survives):
                duties.enter_context(self._keeper.saving_now_and_then())
            duties.enter_context(signals.ended_if_stuck(team, self._last_words))
            with team.sidecar.running():
                stop = self._fly_divided() if self._settings.divided else self._fly_as_one()
            return stop if self._settings.divided else team.broadcast(stop)

    def _fly_divided(self) -> str:
        team, settings, flights = self._team, self._settings, self._flights
        migration = (
            Migration(team, settings, flights, self._keeper.settle)
            if settings.strategy == "islands"
            else None
        )
        return Course(team, settings, flights, self._evaluator, self._callback, migration).run()

    def _fly_as_one(self) -> str:
        evaluator = self._evaluator
        if self._worker:
            self._worker.serve()
            return ""
        with evaluator.dispatching() if isinstance(evaluator, Dispatcher) else nullcontext():
            return Course(self._team.alone(), self._settings, self._flights, evaluator, self._callback).run()

    def _report(self, with_positions: bool = True) -> Report:
        self._witness.flush()
        snapshots = [flight.snapshot(self._team.rank, with_positions) for flight in self._flights]
        objective = self._objective_seconds + self._evaluator.seconds
        return Report(snapshots, (perf_counter() - self._start, objective, self._team.waited))

    def _reduce(self, stop: str) -> Result:
        team = self._team
        bests = [(flight.best().score, flight.share.index) for flight in self._flights]
        winner = team.minloc(*min(bests, default=(math.inf, self._settings.subdomains)))
        reports = team.allgather((self._report(with_positions=False), self._summary.startup))
        self._summary = replace(self._summary, startup=max(startup for _, startup in reports))
        snapshots = sorted(
            (each for report, _ in reports for each in report.snapshots), key=lambda each: each.index
        )
        return self._summary.result(
            snapshots, {rank: each[0] for rank, each in enumerate(reports)}, stop, winner
        )

    def _store(self, snapshots: list[Snapshot], reports: dict[int, Report]) -> None:
        if self._team.survives:
            self._papers.saved = frozen(snapshots)
        if self._papers.archive:
            stop = {"interrupted": "interrupted", "failure": "error"}.get(
                self._team.sidecar.halted or "", "running"
            )
            self._last_saved = self._summary.result(snapshots, reports, stop)
            self._papers.archive.write(self._last_saved, snapshots)

    def _save_finally(self, result: Result) -> str | None:
        if not self._keeps:
            return None
        if archive := self._papers.archive:
            archive.write(result, self._keeper.collect()[0])
            archive.wait()
        return self._team.broadcast(archive.complaint if archive else None)

    def _save_after(self, error: BaseException) -> None:
        """Save before the exception goes on, so that the user can mend the cause and resume."""
        if not self._keeps:
            return
        note = None
        if archive := self._papers.archive:
            snapshots, reports = self._keeper.collect()
            result = self._summary.result(snapshots, reports, "error")
            if result.nfev:
                archive.write(result, snapshots)
                archive.wait()
                note = archive.complaint or f"The run so far is saved in {archive.name}, and can be resumed."
        if note := self._team.broadcast(note):
            error.add_note(note)

    def _fall_back(self) -> None:
        """A rank has died. A swarm on rank 0 is unharmed; divided ones go back to their last snapshots."""
        papers = self._papers
        self._objective_seconds += self._evaluator.seconds
        if self._team.rank == 0:
            if not self._settings.divided:
                papers.saved = self._report().snapshots
            if papers.log and papers.saved:
                papers.log.roll_back([snapshot.report.nfev for snapshot in papers.saved])
            print("pso-mpi: warning: a rank has died, and the others take over its work", file=sys.stderr)

    def _last_words(self) -> str:
        if self._team.rank:
            return f"pso-mpi: interrupted, and rank 0 does not answer (says rank {self._team.rank})"
        result = self._last_saved or self._summary.result(self._keeper.at_hand(), {}, "interrupted")
        if archive := self._papers.archive:
            archive.wait()
        advice = archive and (archive.complaint or f"To go on: {resume_command(archive.name, result.ranks)}")
        return (
            "pso-mpi: interrupted. An evaluation could not be broken off, so the job ends here. "
            f"The best so far is {result.fun!r} at {result.to_dict()['x']}.\n{advice or ''}"
        )


def _require_memory(settings: Settings, rank: int, machines: list[str]) -> None:
    swarms = len(range(rank, settings.subdomains, len(machines)))
    each = bytes_needed(math.ceil(settings.particles / settings.subdomains), settings.dim)
    neighbours = machines[: settings.subdomains].count(machines[rank])
    require_memory(swarms * each, f"a swarm of {settings.particles:,} x {settings.dim:,}", neighbours)

"""Puts the swarms' snapshots together into a Result, on rank 0."""

import math
import platform
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.machine import RankInfo, capacity
from pso_mpi.common.text import counted
from pso_mpi.common.version import __version__
from pso_mpi.kernels import KERNEL_NAME
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.goals import SHORT_ROWS
from pso_mpi.problem.space import Space
from pso_mpi.result import (
    PHASES,
    Failure,
    Front,
    Minima,
    Result,
    Subdomain,
    SubdomainFront,
    Timing,
    step_function,
)
from pso_mpi.runtime.snapshots import Assignment, Seconds, Snapshot
from pso_mpi.runtime.stopping import explain
from pso_mpi.search.arithmetic import MIXED
from pso_mpi.settings import Settings

_CUT_SHORT = "interrupted", "failures", "error", "running"
_FEW_REPEATS = 20
_DRAWS_FOR_PARTS = "a vectorized objective's evaluation_rng() depends on how the ranks divide each batch"
_OTHER_ARITHMETIC = "the run was resumed on another kind of processor, or with another NumPy or pso-mpi"
_OF_THE_BEST = "fun", "violation", "outputs", "violated", "fun_stderr"


class ResultBuilder(NamedTuple):
    settings: Settings
    ranks: list[RankInfo]
    mpi_library: str | None
    earlier_seconds: float
    reused: Evaluations | None

    def build(
        self,
        snapshots: list[Snapshot],
        seconds: Mapping[int, Seconds],
        stop: str,
        winner: int | None = None,
        draws_for_parts: bool = False,
    ) -> Result:
        """Build the result from the swarms' snapshots.

        `winner` is the subdomain that the reduce has chosen. A checkpoint has none, since it comes earlier.
        `draws_for_parts` is whether random numbers were drawn for batches that ranks or workers may divide.
        """
        settings = self.settings
        subdomains = [snapshot.summary for snapshot in snapshots]
        nit, nfev = max(each.nit for each in subdomains), sum(each.nfev for each in subdomains)
        failed = [failure for snapshot in snapshots for failure in snapshot.failed]
        if settings.front_size:
            answer, value = self._front(cast(list[SubdomainFront], subdomains))
        else:
            rivals = _with_all_residuals(snapshots)
            is_decided = winner is not None and len(rivals) == len(subdomains)
            best = subdomains[cast(int, winner)] if is_decided else min(rivals, key=settings.sort_key)
            answer, value = {name: best[name] for name in _OF_THE_BEST}, best.fun
            answer |= {"x": best.x.copy(), "history": self._history(rivals, nit)}
        remarks = self._about_the_answer(answer, value, nfev, failed) or self._about_the_values(
            snapshots, nfev, failed
        )
        remarks += _about_the_residuals(snapshots)
        if settings.is_a_fit:
            from pso_mpi.runtime import best_fit

            fit = next(each.found for each in snapshots if each.summary is best)
            fields, about_the_fit = best_fit.fields_of(fit, settings, has_ended=stop not in _CUT_SHORT)
            answer, remarks = answer | fields, remarks + about_the_fit
        if settings.is_a_table:  # whose points need not be feasible, or differ in value
            remarks = [f"{len(failed):,} failed. The first thus: {failed[0].reason}"] if failed else []
        kind: type[Result] = Front if settings.front_size else Result
        if settings.wanted_minima:
            from pso_mpi.runtime import minima

            rows, about_the_rows = minima.reduced(
                [each.found for each in snapshots if each.found], settings, nit
            )
            kind, answer, remarks = Minima, answer | rows, remarks + about_the_rows
        not_repeatable = _DRAWS_FOR_PARTS if draws_for_parts else None
        if settings.arithmetic == MIXED:
            not_repeatable = _OTHER_ARITHMETIC
        if not_repeatable:
            remarks.append(f"The seed may not give this answer again, since {not_repeatable}.")
        earlier = np.empty(0) if self.reused is None else self.reused.score
        reused = int((earlier < math.inf).sum())  # the others failed
        sentences = [explain(stop, settings, nit, nfev, known=nfev + len(earlier))]
        if reused:
            sentences.append(f"Reused {counted(reused, 'earlier evaluation')}.")
        has_an_answer = not answer["violation"] and math.isfinite(value)
        if settings.is_a_table:
            has_an_answer = len(failed) < nfev + reused
        cores, oversubscribed = capacity(self.ranks)
        return kind(
            **answer,
            nfev=nfev,
            nit=nit,
            success=has_an_answer and stop not in _CUT_SHORT,
            message=" ".join([*sentences, *remarks]),
            stop=stop,
            seed=settings.seed,
            ranks=len(self.ranks),
            subdomains=subdomains,
            failures=len(failed),
            failed=failed,
            feasible=not answer["violation"],
            timing=self._timing(seconds, snapshots),
            kernel=KERNEL_NAME,
            settings=settings,
            hosts=[rank.host for rank in self.ranks],
            cores=cores,
            oversubscribed=oversubscribed,
            versions=self._versions(),
            remarks=remarks,
            reused=reused,
            not_repeatable=not_repeatable,
        )

    def _front(self, parts: list[SubdomainFront]) -> tuple[dict[str, Any], float]:
        """Return a front's fields, and a value that is finite if any point has all its objectives."""
        from pso_mpi.runtime import fronts

        answer = fronts.merged(parts, self.settings)
        answer |= fronts.measures(parts, answer, self.settings.goals.signs)
        return answer, 0.0 if len(answer["history"]) else math.inf

    def _about_the_answer(
        self, answer: dict[str, Any], value: float, nfev: int, failed: list[Failure]
    ) -> list[str]:
        """List what the user must know about the answer, besides why the run stopped."""
        violation, violated, standard_error = (
            answer["violation"],
            answer["violated"],
            answer.get("fun_stderr"),
        )
        if 0 < violation < math.inf:
            broken = ", ".join(f"{name} by {miss:.6g}" for name, miss in violated.items())
            remark = f"No feasible point with a value was found; this one misses by {violation:.6g}."
            return [f"{remark} It breaks {broken}." if broken else remark]
        if self.settings.sign * value == -math.inf:
            return [f"The objective gave {value}, which no value can beat: it is unbounded, or overflowed."]
        if not violation and math.isfinite(value):
            if standard_error is not None and math.isnan(standard_error):
                return ["The run was too short to average the noise, so the value may be luck."]
            return []
        if failed:
            return [f"No evaluation gave a value. The first failed thus: {failed[0].reason}"]
        if without_value := [name for name, miss in violated.items() if math.isnan(miss)]:
            name = without_value[0].removeprefix("constraint ")
            return [f"No point had a value. At the first, the constraint {name} gave none."]
        what = "finite values for all objectives" if self.settings.front_size else "a finite value"
        where = " at a feasible point" if self.settings.constraints else ""
        may_have_gaps = self.settings.least_squares and not self.settings.skip_missing
        hint = " If some measurements are missing, set skip_missing." if may_have_gaps else ""
        return [f"The objective never gave {what}{where}.{hint}"] if nfev else []

    def _about_the_values(self, snapshots: list[Snapshot], nfev: int, failed: list[Failure]) -> list[str]:
        """List signs that the objective or the settings are not what the user wants, despite an answer."""
        if len(failed) > nfev / 2:
            return [
                f"Most evaluations failed, {len(failed):,} of {nfev:,}. The first thus: {failed[0].reason}"
            ]
        if self.settings.front_size:
            return self._about_the_front([cast(SubdomainFront, each.summary) for each in snapshots])
        scores = [each.counts.only_score for each in snapshots if each.summary.nfev]
        if nfev > 1 and not self.reused and all(score == scores[0] for score in scores):
            remark = (
                f"All {nfev:,} evaluations gave the same value, so this point is no better than any other."
            )
            command = self.settings.source["command"]
            if command is not None and not (command["pattern"] or self.settings.goal):
                remark += " It is the last number that the program prints: set a pattern."
            return [remark]
        if sum(each.counts.repeats for each in snapshots) > max(nfev / 4, _FEW_REPEATS):
            return ["Many evaluations repeated an earlier point, which cache=True (--cache) would spare."]
        return []

    def _about_the_front(self, parts: list[SubdomainFront]) -> list[str]:
        shapes = [part.fun.shape for part in parts if part.has_values]
        if len(widths := {objectives for _, objectives in shapes}) > 1:
            return [SHORT_ROWS.format(max(widths)).capitalize() + "."]
        if len(shapes) != 1 or shapes[0][0] != 1 or sum(part.nfev for part in parts) <= _FEW_REPEATS:
            return []
        if self.settings.constraints:
            return ["The front has only one point, perhaps because few of the points tried were feasible."]
        return ["One point is best in all objectives, so they do not seem to conflict."]

    def _history(self, subdomains: list[Subdomain], nit: int) -> Floats:
        sign, history = self.settings.sign, np.full(nit, math.inf)
        for each in subdomains:
            np.minimum(
                history,
                step_function(each.improved_at, sign * each.improved_to, 1, nit, math.inf),
                out=history,
            )
        history *= sign
        return history

    def _timing(self, seconds: Mapping[int, Seconds], snapshots: list[Snapshot]) -> Timing:
        table = np.zeros((len(self.ranks), 4 + len(PHASES) + 1))
        for rank, each in seconds.items():
            table[rank] = each.startup, each.solve, each.objective, each.wait, *each.moments
        startup, elapsed, objective, waited = table[:, :4].T.copy()
        solve = float(elapsed.max())
        update = np.maximum(elapsed - objective - waited, 0.0)
        wait = np.maximum(solve - objective - update, 0.0)
        improvements = self._improvements_in_time(snapshots)
        timeline = self._on_one_clock(table[:, 4:]) if len(seconds) == len(self.ranks) else table[:0, 4:]
        return Timing(
            float(startup.max()),
            solve,
            objective,
            update,
            wait,
            self.earlier_seconds,
            *improvements,
            timeline,
        )

    def _on_one_clock(self, moments: Floats) -> Floats:
        """Count from the first moment of all. Other machines' clocks are set by the barrier at the end."""
        for rank, info in enumerate(self.ranks):
            if info.machine != self.ranks[0].machine:
                moments[rank] += moments[0, -1] - moments[rank, -1]
        return moments - moments[:, 0].min()

    def _improvements_in_time(self, snapshots: list[Snapshot]) -> tuple[Floats, Floats]:
        """Return the times and values of those improvements of any swarm that improved the best of all."""
        moments = np.concatenate([each.improved_after for each in snapshots])
        values = np.concatenate(
            [
                each.summary.improved_to[len(each.summary.improved_to) - len(each.improved_after) :]
                for each in snapshots
            ]
        )
        order = np.argsort(moments, kind="stable")
        best = np.minimum.accumulate(self.settings.sign * values[order])
        changed = order[best < np.concatenate([[math.inf], best[:-1]])]
        return moments[changed], values[changed]

    def _versions(self) -> dict[str, str]:
        versions = {"pso_mpi": __version__, "python": platform.python_version(), "numpy": np.__version__}
        if self.mpi_library:
            versions |= {"mpi4py": sys.modules["mpi4py"].__version__, "mpi": self.mpi_library}
        return versions


def snapshot_before_start(assignment: Assignment, settings: Settings, space: Space) -> Snapshot:
    """Make a stand-in for a swarm of which nothing has been heard yet."""
    corners = {"lower": space.point(assignment.box.lower), "upper": space.point(assignment.box.upper)}
    facts: dict[str, Any] = corners | {"particles": assignment.particles, "nfev": 0, "nit": 0, "rank": 0}
    if settings.front_size:
        from pso_mpi.runtime.fronts import front_summary

        return Snapshot(
            assignment.index, None, front_summary(None, np.empty((0, 0)), settings, space, facts), []
        )
    summary = Subdomain(
        **facts,
        x=corners["lower"],
        fun=settings.sign * math.inf,
        violation=math.inf if settings.constraints else 0.0,
        improved_at=np.empty(0, dtype=np.int64),
        improved_to=np.empty(0),
    )
    return Snapshot(assignment.index, None, summary, [])


def _with_all_residuals(snapshots: list[Snapshot]) -> list[Subdomain]:
    """Leave out any subdomain in which every point gave fewer residuals than points elsewhere did."""
    most = max(each.counts.residual_count for each in snapshots)
    return [each.summary for each in snapshots if not 0 < each.counts.residual_count < most]


def _about_the_residuals(snapshots: list[Snapshot]) -> list[str]:
    most = max(each.counts.residual_count for each in snapshots)
    if not any(each.counts.least_residual_count < most for each in snapshots):
        return []
    return [f"Some points gave fewer than the {most:.0f} residuals of others, and so count as failed."]

"""The report of a study of the time to a target: how much sooner more ranks reach a given value."""

import json
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.records import Record
from pso_mpi.common.text import counted
from pso_mpi.plots.canvas import BLUE, GREY, colour_of
from pso_mpi.study.document import Document, Picture, Table
from pso_mpi.study.scaling import caveats
from pso_mpi.study.scaling.study import ScalingStudy, Setup, Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_REPEATS = 5


@dataclass(frozen=True)
class TargetRow(Record):
    """The figures of one rank count.

    A run that missed the target counts as infinitely long, so a median may be infinite.
    """

    ranks: int
    runs: int
    reached: int
    seconds: float  # the median
    fastest: float
    slowest: float
    evaluations: float  # the median
    oversubscribed: bool
    speedup: float = math.nan  # the median of the fewest ranks, over this one


def target_document(study: ScalingStudy) -> Document:
    settings = study.settings
    rows = _rows(study)
    warnings = caveats.about_the_machine(study) + _about_luck(rows) + caveats.about_missing_runs(study)
    work = (
        f"{counted(settings.dim, 'variable')}, method {settings.method}, strategy {settings.strategy}, "
        "a batch of one point for each rank"
    )
    label = " (emulated)" if settings.delay else ""
    return Document(
        title=f"Time to reach {settings.limits.target:g} on {settings.objective}{label}",
        facts=caveats.facts(study, work),
        warnings=warnings,
        findings=_findings(study, rows),
        tables=[_table(study, rows)],
        pictures=[
            Picture(
                "best-value",
                "The best value against time: the median of the seeds.",
                partial(_draw_curves, study),
                leads=True,
            ),
            Picture(
                "time",
                "The time to the target: each seed, and the median.",
                partial(_draw_times, study, rows),
                leads=True,
            ),
        ],
        records=[row.to_dict() for row in rows],
        data={
            "mode": "to-target",
            "clock": "solve",
            "target": settings.limits.target,
            "rows": rows,
            **caveats.common_data(study, warnings),
        },
    )


def _rows(study: ScalingStudy) -> list[TargetRow]:
    rows = [_row(setup.ranks, study.measured(setup)) for setup in study.setups]
    first = rows[0].seconds
    return [
        replace(row, speedup=first / row.seconds) if math.isfinite(first + row.seconds) else row
        for row in rows
    ]


def _row(ranks: int, trials: list[Trial]) -> TargetRow:
    seconds = [trial.solve if trial.reached else math.inf for trial in trials] or [math.nan]
    evaluations = [trial.nfev if trial.reached else math.inf for trial in trials] or [math.nan]
    return TargetRow(
        ranks=ranks,
        runs=len(trials),
        reached=sum(trial.reached for trial in trials),
        seconds=float(np.median(seconds)),
        fastest=min(seconds),
        slowest=max(seconds),
        evaluations=float(np.median(evaluations)),
        oversubscribed=any(trial.oversubscribed for trial in trials),
    )


def _findings(study: ScalingStudy, rows: list[TargetRow]) -> list[str]:
    first, last = rows[0], rows[-1]
    if any(row.runs for row in rows) and not any(row.reached for row in rows):
        return ["No run reached the target"]
    if last is first or math.isnan(last.speedup):
        return []
    note = caveats.note(last.oversubscribed, study.settings.delay > 0)
    return [
        f"Speedup from {first.ranks} to {last.ranks} ranks: {last.speedup:.2f} "
        f"(medians of {first.seconds:.3g} s and {last.seconds:.3g} s{note and f'; {note}'})"
    ]


def _about_luck(rows: list[TargetRow]) -> list[str]:
    warnings = []
    if missed := sum(row.runs - row.reached for row in rows):
        warnings.append(
            f"{counted(missed, 'run')} ended without reaching the target. Where half or more did, there is "
            "no median. Raise the limits, or choose an easier target."
        )
    if 0 < max(row.runs for row in rows) < _FEW_REPEATS:
        warnings.append(
            f"The time to a target varies much with the seed: use {_FEW_REPEATS} repeats or more."
        )
    return warnings


def _table(study: ScalingStudy, rows: list[TargetRow]) -> Table:
    def shown(number: float, form: str) -> str:
        return "-" if math.isnan(number) else "missed" if math.isinf(number) else format(number, form)

    return Table(
        "Time to the target, in solve time",
        ["run", "reached", "median, s", "fastest, s", "slowest, s", "speedup", "evaluations", "note"],
        [
            [
                str(Setup("parallel", row.ranks)),
                f"{row.reached} of {row.runs}",
                *(shown(seconds, ".3f") for seconds in (row.seconds, row.fastest, row.slowest)),
                shown(row.speedup, ".2f"),
                shown(row.evaluations, ",.0f"),
                caveats.note(row.oversubscribed, study.settings.delay > 0),
            ]
            for row in rows
        ],
        f"Speedup is the median on {counted(rows[0].ranks, 'rank')} over the row's median. Each rank count "
        "makes its own search, and a wider batch needs more evaluations but fewer rounds.",
    )


def _draw_curves(study: ScalingStudy, axes: "Axes") -> None:
    sign, target = study.settings.sign, study.settings.limits.target or 0.0
    lowest = target
    for index, setup in enumerate(study.setups):
        curves = [np.array(json.loads(trial.curve)).reshape(-1, 2) for trial in study.measured(setup)]
        if not curves:
            continue
        end = np.median([trial.solve for trial in study.measured(setup)])
        moments = np.unique(np.concatenate([curve[:, 0] for curve in curves] + [[end]]))
        median = np.median([_best_at(moments, curve, sign) for curve in curves], axis=0)
        # It is drawn until it meets the target.
        last = np.count_nonzero(sign * median > sign * target) + 1
        axes.step(
            moments[:last], median[:last], where="post", color=colour_of(index), label=_label(study, setup)
        )
        lowest = min(lowest, median[:last].min())
    axes.axhline(target, linestyle="--", color=GREY, label="target")
    axes.set(xlabel="seconds (emulated)" if study.settings.delay else "seconds", ylabel="best value")
    axes.set(xlim=(0, None), yscale="log" if lowest > 0 and sign > 0 else "linear")
    axes.legend(frameon=False)


def _best_at(moments: Floats, curve: Floats, sign: float) -> Floats:
    return np.concatenate([[sign * math.inf], curve[:, 1]])[np.searchsorted(curve[:, 0], moments, "right")]


def _label(study: ScalingStudy, setup: Setup) -> str:
    is_oversubscribed = any(trial.oversubscribed for trial in study.measured(setup))
    return f"{setup}, oversubscribed" if is_oversubscribed else str(setup)


def _draw_times(study: ScalingStudy, rows: list[TargetRow], axes: "Axes") -> None:
    reached = [trial for trial in study.trials if trial.reached]
    ranks = np.array([row.ranks for row in rows])
    axes.plot(
        [each.ranks for each in reached], [each.solve for each in reached], ".", color=GREY, label="a seed"
    )
    axes.plot(ranks, [row.seconds for row in rows], "o-", color=BLUE, label="median")
    axes.plot(ranks, rows[0].seconds * ranks[0] / ranks, "--", color=GREY, label="in proportion to the ranks")
    axes.set(
        xlabel="ranks", ylabel="seconds (emulated)" if study.settings.delay else "seconds", ylim=(0, None)
    )
    axes.set(xscale="log", xlim=(ranks[0] / 1.2, ranks[-1] * 1.2))
    if not reached:
        axes.text(0.5, 0.4, "no run reached the target", ha="center", transform=axes.transAxes)
    axes.set_xticks(ranks, [f"{row.ranks}*" if row.oversubscribed else str(row.ranks) for row in rows])
    axes.set_xticks([], minor=True)
    if any(row.oversubscribed for row in rows):
        axes.set_xlabel("ranks (* oversubscribed)")
    axes.legend(frameon=False)

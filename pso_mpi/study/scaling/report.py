"""The report of one objective's strong or weak scaling, with every caveat that its figures need."""

import json
import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from pso_mpi.common.records import to_tree
from pso_mpi.common.text import counted
from pso_mpi.strategies import strategy_named
from pso_mpi.study.document import Document, Picture
from pso_mpi.study.scaling import caveats, pictures, tables, threads
from pso_mpi.study.scaling.speedup import (
    FEWEST_REPEATS,
    TOO_FEW,
    TOO_NOISY,
    WIDEST_INTERVAL,
    Figures,
    Row,
    ScalingLaw,
    figures_of,
)
from pso_mpi.study.scaling.study import ScalingStudy, Setup

_TOO_SHORT, _LONG_ENOUGH = 0.2, 1.0  # seconds of solve time
_FIXED_COST = 0.003  # a generous guess at the seconds that a run of any size takes


def scaling_document(study: ScalingStudy) -> Document:
    figures = figures_of(study)
    baselines = [figures.sequential]
    if figures.undivided.kind == "undivided":
        baselines.append(figures.undivided)
    rows = baselines + figures.rows + figures.threaded
    warnings = _warnings(study, figures)
    label = " (emulated)" if study.settings.delay else ""
    every_table = [
        tables.speedup_table(study, rows),
        tables.scalability_table(study, figures),
        tables.answer_table(study, rows),
        tables.time_table(rows),
        tables.projection_table(figures),
    ]
    return Document(
        title=f"{'Weak' if study.weak else 'Strong'} scaling of {study.objective}{label}",
        facts=_facts(study, figures),
        warnings=warnings,
        tables=[table for table in every_table if table.rows],
        findings=_findings(study, figures),
        pictures=_pictures(study, figures, rows),
        records=[row.to_dict() for row in rows],
        data={
            "mode": "weak" if study.weak else "strong",
            "clock": "solve",
            **to_tree(figures),
            **caveats.common_data(study, warnings),
        },
    )


def _findings(study: ScalingStudy, figures: Figures) -> list[str]:
    """State the speedup on the most ranks, and the scalability of the last step to them."""

    def finding(what: str, value: float, interval: str, flaw: str, note: str) -> str:
        remarks = [f"{flaw} for an interval" if flaw else f"95% interval {interval}", note]
        return f"{what}: {value:.2f} ({'; '.join(filter(None, remarks))})"

    rows = [row for row in figures.rows if not math.isnan(row.speedup)]
    pairs = [pair for pair in figures.scalability if not math.isnan(pair["value"])]
    return [
        finding(
            f"{'Scaled speedup' if study.weak else 'Speedup'} on {row.setup}",
            row.speedup,
            tables.interval(row.speedup_low, row.speedup_high),
            row.interval_flaw,
            caveats.note_for(row),
        )
        for row in rows[-1:] + _fastest_with_threads(figures)
    ] + [
        finding(
            f"Scalability from {pair['from']} to {pair['to']} ranks",
            pair["value"],
            tables.interval(pair["low"], pair["high"]),
            pair["interval_flaw"],
            caveats.note(pair["oversubscribed"], study.settings.delay > 0),
        )
        for pair in pairs[-1:]
    ]


def _fastest_with_threads(figures: Figures) -> list[Row]:
    measured = [row for row in figures.threaded if not math.isnan(row.speedup)]
    return sorted(measured, key=lambda row: row.speedup)[-1:]


def _pictures(study: ScalingStudy, figures: Figures, rows: list[Row]) -> list[Picture]:
    def error_bars(flaws: Iterable[str]) -> str:
        return "" if all(flaws) else " Error bars are 95% intervals."

    of_rows = error_bars(row.interval_flaw for row in figures.rows)
    of_pairs = error_bars(pair["interval_flaw"] for pair in figures.scalability)
    law = ScalingLaw.through(
        [row for row in figures.rows if row.emulated or not row.oversubscribed], study.weak
    )
    of_the_law = f" The curve of {law.name}'s law is fitted at {law.from_ranks} ranks." if law else ""
    speedup = Picture(
        "speedup",
        f"{'Scaled speedup' if study.weak else 'Speedup'} over the sequential run, in solve time."
        f"{of_rows}{of_the_law}",
        partial(pictures.speedup, figures.rows, law),
        leads=True,
    )
    scalability = Picture(
        "scalability",
        f"Scalability: the solve time on fewer ranks over that on more.{of_pairs}",
        partial(pictures.scalability, study, figures.scalability),
        leads=True,
    )
    with_threads = Picture(
        "threads",
        "Speedup with ranks, with threads and with both.",
        partial(threads.draw_speedups, figures.rows + figures.threaded),
        leads=True,
    )
    return [
        speedup,
        *([with_threads] if figures.threaded else []),
        *([scalability] if figures.scalability else []),
        Picture(
            "efficiency",
            f"Efficiency: speedup over ranks.{of_rows}",
            partial(pictures.efficiency, figures.rows),
        ),
        Picture("time", "Where the whole command's time goes.", partial(pictures.breakdown, rows)),
        *_timeline(study),
    ]


def _timeline(study: ScalingStudy) -> list[Picture]:
    """Draw the run on the most ranks whose solve time is the median."""
    setup = Setup("parallel", study.ranks[-1])
    trials = sorted((each for each in study.measured(setup) if each.timeline), key=lambda each: each.solve)
    if not trials or not (moments := json.loads((trial := trials[len(trials) // 2]).timeline)):
        return []
    note = caveats.note(trial.oversubscribed, study.settings.delay > 0)
    caption = (
        f"A typical run on {setup}{f' ({note})' if note else ''}, from the first import, with the mean "
        "time of each phase. A rank's waits during the search are drawn together after it."
    )
    return [Picture("timeline", caption, partial(pictures.timeline, np.array(moments)))]


def _facts(study: ScalingStudy, figures: Figures) -> list[tuple[str, str]]:
    settings = study.settings
    work = (
        f"{counted(settings.particles, 'particle')} in {counted(settings.subdomains, 'subdomain')}"
        f"{' for each rank' if study.weak else ''}, {counted(settings.dim, 'variable')}, "
        f"method {settings.method}, strategy {settings.strategy}"
    )
    facts = caveats.facts(study, work)
    if figures.identical:
        facts.append(("answers", "identical on every rank count and without MPI"))
    return facts


def _warnings(study: ScalingStudy, figures: Figures) -> list[str]:
    settings = study.settings
    warnings = caveats.about_the_cores(figures.rows + figures.threaded) + caveats.about_the_machine(study)
    if figures.identical is False:
        warnings.append(
            "The answers differ between rank counts, so the runs may not have done the same work. Is the "
            "objective random? Then draw from pso_mpi.evaluation_rng()."
        )
    uneven = [str(ranks) for ranks in study.ranks if settings.subdomains % ranks]
    if uneven and strategy_named(settings.strategy).divides_the_box and not study.weak:
        warnings.append(
            f"{', '.join(uneven)} ranks cannot share {counted(settings.subdomains, 'subdomain')} evenly."
        )
    warnings += _too_short(study, figures) + _about_intervals(figures)
    return warnings + caveats.about_missing_runs(study)


def _about_intervals(figures: Figures) -> list[str]:
    flaws = {row.interval_flaw for row in (figures.undivided, *figures.rows) if row.runs}
    flaws |= {pair["interval_flaw"] for pair in figures.scalability if not math.isnan(pair["value"])}
    reasons = {
        TOO_FEW: f"Too few runs: a 95% interval needs at least {FEWEST_REPEATS} repeats. Raise --repeats.",
        TOO_NOISY: f"Too noisy: an interval whose ends are more than a factor of {WIDEST_INTERVAL} apart "
        "is not shown. Use more repeats, longer runs or a quieter machine.",
    }
    return [reason for flaw, reason in reasons.items() if flaw in flaws]


def _too_short(study: ScalingStudy, figures: Figures) -> list[str]:
    shortest = min((row.seconds for row in (figures.sequential, *figures.rows) if row.runs), default=math.inf)
    if shortest >= _TOO_SHORT or not figures.sequential.runs:
        return []
    # Only the work grows with the size. In a very short run the objective's time is all that shows of it.
    work = max(figures.sequential.seconds - _FIXED_COST, figures.sequential.objective, 1e-6)
    ideal = work / (1 if study.weak else max(study.ranks))
    factor, limits = _LONG_ENOUGH / min(ideal, shortest), study.settings.limits
    sizes: dict[str, float | None] = {"iterations": limits.last_iteration, "max-evals": limits.max_evals}
    if limits.target is not None or limits.patience or limits.iterations == 0:
        sizes = {"particles": study.settings.particles, "max-evals": limits.max_evals}
    if study.seconds is not None:
        sizes = {"seconds": figures.sequential.seconds}
    advice = " ".join(f"--{flag} {_round_up(size * factor)}" for flag, size in sizes.items() if size)
    return [
        f"Too short to measure well: a run takes only {1000 * shortest:.3g} ms, so noise and fixed "
        f"costs weigh heavily. By proportion, {advice} would make it {_LONG_ENOUGH:g} s or more."
    ]


def _round_up(number: float) -> int:
    unit = 10 ** max(int(math.log10(number)) - 1, 0)
    return int(math.ceil(number / unit) * unit)

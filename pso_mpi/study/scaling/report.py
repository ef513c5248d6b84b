"""Words and tables for a scaling study, with every caveat that its figures need."""

import math
from collections.abc import Iterable
from functools import partial

from pso_mpi.common.records import to_tree
from pso_mpi.common.text import counted
from pso_mpi.strategies import strategy_named
from pso_mpi.study.document import Document, Picture, Table
from pso_mpi.study.scaling import caveats, pictures, threads
from pso_mpi.study.scaling.speedup import (
    FEWEST_REPEATS,
    TOO_FEW,
    TOO_NOISY,
    WIDEST_INTERVAL,
    Figures,
    Row,
    figures_of,
    ideal_scalability,
)
from pso_mpi.study.scaling.study import ScalingStudy
from pso_mpi.study.scaling.to_target import target_document

_TOO_SHORT, _LONG_ENOUGH = 0.2, 1.0  # seconds of solve time
_FIXED_COST = 0.003  # a generous guess at the seconds that a run of any size takes


def study_document(study: ScalingStudy) -> Document:
    return target_document(study) if study.to_target else scaling_document(study)


def scaling_document(study: ScalingStudy) -> Document:
    figures = figures_of(study)
    baselines = [figures.sequential]
    if figures.undivided.kind == "undivided":
        baselines.append(figures.undivided)
    rows = baselines + figures.rows + figures.threaded
    warnings = _warnings(study, figures)
    label = " (emulated)" if study.settings.delay else ""
    tables = [
        _speedup_table(study, rows),
        _scalability_table(study, figures),
        _time_table(rows),
        _answer_table(rows),
    ]
    return Document(
        title=f"{'Weak' if study.weak else 'Strong'} scaling of {study.settings.objective}{label}",
        facts=_facts(study, figures),
        warnings=warnings,
        tables=[table for table in (*tables, _projection_table(figures)) if table.rows],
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

    def finding(what: str, value: float, interval: str, flaw: str, oversubscribed: bool) -> str:
        remarks = [f"{flaw} for an interval" if flaw else f"95% interval {interval}"]
        remarks.append(caveats.note(oversubscribed, study.settings.delay > 0))
        return f"{what}: {value:.2f} ({'; '.join(filter(None, remarks))})"

    rows = [row for row in figures.rows if not math.isnan(row.speedup)]
    pairs = [pair for pair in figures.scalability if not math.isnan(pair["value"])]
    return [
        finding(
            f"{'Scaled speedup' if study.weak else 'Speedup'} on {row.setup}",
            row.speedup,
            _interval(row.speedup_low, row.speedup_high),
            row.interval_flaw,
            row.oversubscribed,
        )
        for row in rows[-1:] + _fastest_with_threads(figures)
    ] + [
        finding(
            f"Scalability from {pair['from']} to {pair['to']} ranks",
            pair["value"],
            _interval(pair["low"], pair["high"]),
            pair["interval_flaw"],
            pair["oversubscribed"],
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
    speedup = Picture(
        "speedup",
        f"Speedup over the sequential run, in solve time.{of_rows}",
        partial(pictures.speedup, figures.rows),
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
    ]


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
    settings, warnings = study.settings, caveats.about_the_machine(study)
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


def _speedup_table(study: ScalingStudy, rows: list[Row]) -> Table:
    speedup = "ranks x t_seq / t_P, the scaled speedup" if study.weak else "t_seq / t_P"
    return Table(
        "Speedup, in solve time",
        ["run", "solve, s (sd)", "speedup", "95% interval", "efficiency", "Karp-Flatt", "imbalance", "note"],
        [
            [
                str(row.setup),
                _with_sd(row.seconds, row.seconds_sd),
                _shown(row.speedup, ".2f"),
                "-"
                if row.kind == "sequential"
                else row.interval_flaw or _interval(row.speedup_low, row.speedup_high),
                _shown(row.efficiency, ".0%"),
                _shown(row.karp_flatt, ".3f"),
                _shown(row.imbalance, ".1%"),
                caveats.note(row.oversubscribed, row.emulated),
            ]
            for row in rows
        ],
        f"Solve time runs from all ranks being ready to the answer. Speedup is {speedup}. The sequential "
        "run works through the same subdomains without MPI; an undivided one has its particles in one swarm.",
    )


def _scalability_table(study: ScalingStudy, figures: Figures) -> Table:
    return Table(
        "Scalability, in solve time",
        ["from O to P ranks", "t_O / t_P", "95% interval", "ideal", "note"],
        [
            [
                f"{pair['from']} to {pair['to']}",
                _shown(pair["value"], ".2f"),
                pair["interval_flaw"] or _interval(pair["low"], pair["high"]),
                f"{ideal_scalability(study, pair):.2f}",
                caveats.note(pair["oversubscribed"], study.settings.delay > 0),
            ]
            for pair in figures.scalability
        ],
    )


def _time_table(rows: list[Row]) -> Table:
    return Table(
        "Whole-command time",
        [
            "run",
            "command, s (sd)",
            "speedup",
            "start-up, s",
            "objective, s",
            "update, s",
            "waiting, s",
            "note",
        ],
        [
            [
                str(row.setup),
                _with_sd(row.command_seconds, row.command_seconds_sd),
                _shown(row.command_speedup, ".2f"),
                *(_shown(row[part], ".3f") for part in ("startup", "objective", "update", "wait")),
                caveats.note(row.oversubscribed, row.emulated),
            ]
            for row in rows
        ],
        "Start-up is all outside the solve time: launcher, imports, MPI and exit. The other three are means "
        "over the ranks, and waiting includes communication.",
    )


def _answer_table(rows: list[Row]) -> Table:
    return Table(
        "Answers, as means over the repeats",
        ["run", "best value", "error in value", "distance to optimum"],
        [
            [str(row.setup), _shown(row.fun, ".6g"), _shown(row.error, ".2g"), _shown(row.distance, ".2g")]
            for row in rows
        ],
    )


def _projection_table(figures: Figures) -> Table:
    rows = [
        [
            str(each["ranks"]),
            f"{each['projected_speedup']:.1f}",
            f"{each['serial_fraction']:.3f}",
            str(each["from_ranks"]),
        ]
        for each in figures.projection
    ]
    return Table(
        "Projection by Amdahl's law (not measured)",
        ["ranks", "projected speedup", "serial fraction", "measured at ranks"],
        rows,
        "It assumes that the serial fraction stays the same, and that the work still divides evenly.",
    )


def _shown(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _with_sd(mean: float, sd: float) -> str:
    digits = ".4f" if mean < 0.1 else ".3f"
    return _shown(mean, digits) + ("" if math.isnan(sd) else f" ({sd:{digits}})")


def _interval(low: float, high: float) -> str:
    return f"{low:.2f} to {high:.2f}"

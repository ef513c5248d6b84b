"""The tables of a scaling study's report."""

import json
import math

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.study.document import Formula, Table
from pso_mpi.study.scaling import caveats
from pso_mpi.study.scaling.speedup import Figures, Row, ideal_scalability
from pso_mpi.study.scaling.study import ScalingStudy

ANSWERS = "Answer and time"  # a table's title
_SHOWN_COORDINATES = 3


def speedup_table(study: ScalingStudy, rows: list[Row]) -> Table:
    baselines = "The sequential run does one rank's work without MPI."
    if not study.weak:
        baselines = "The sequential run works through the same subdomains without MPI."
    if any(row.kind == "undivided" for row in rows):
        baselines += " The undivided run has its particles in one swarm."
    return Table(
        "Speedup, in solve time",
        ["run", "solve, s (sd)", "speedup", "95% interval", "efficiency", "Karp-Flatt", "imbalance", "note"],
        [
            [
                str(row.setup),
                _with_sd(row.seconds, row.seconds_sd),
                shown(row.speedup, ".2f"),
                "-"
                if row.kind == "sequential"
                else row.interval_flaw or interval(row.speedup_low, row.speedup_high),
                shown(row.efficiency, ".0%"),
                shown(row.karp_flatt, ".3f"),
                shown(row.imbalance, ".1%"),
                caveats.note_for(row),
            ]
            for row in rows
        ],
        f"Solve time runs from all ranks being ready to the answer. {baselines}",
    )


def scalability_table(study: ScalingStudy, figures: Figures) -> Table:
    return Table(
        "Scalability, in solve time",
        ["from O to P ranks", "scalability", "95% interval", "ideal", "note"],
        [
            [
                f"{pair['from']} to {pair['to']}",
                shown(pair["value"], ".2f"),
                pair["interval_flaw"] or interval(pair["low"], pair["high"]),
                f"{ideal_scalability(study, pair):.2f}",
                caveats.note(pair["oversubscribed"], study.settings.delay > 0),
            ]
            for pair in figures.scalability
        ],
    )


def time_table(rows: list[Row]) -> Table:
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
                shown(row.command_speedup, ".2f"),
                *(shown(row[part], ".3f") for part in ("startup", "objective", "update", "wait")),
                caveats.note_for(row),
            ]
            for row in rows
        ],
        "Start-up is all outside the solve time: launcher, imports, MPI and exit. The other three are means "
        "over the ranks, and waiting includes communication.",
    )


def answer_table(study: ScalingStudy, rows: list[Row]) -> Table:
    _, minimizers = study.settings.known_optimum()
    optimum = float(np.linalg.norm(minimizers)) if len(minimizers) == 1 else math.nan
    lines = []
    for row in rows:
        points = np.array(
            [json.loads(trial.x) for trial in study.measured(row.setup) if trial.x], dtype=float
        )
        norm = float(np.linalg.norm(points.mean(axis=0))) if len(points) else math.nan
        error = shown(100 * (optimum - norm) / optimum if optimum else norm, ".2g")
        time = _with_sd(1000 * row.seconds, 1000 * row.seconds_sd, ".1f")
        answer = _point(points), error, shown(row.distance, ".2g"), shown(row.fun, ".4g")
        lines.append([str(row.setup), *answer, time])
    error = "error, %" if optimum > 0 else "absolute error"
    explanation = (
        "Figures are means over the repeats, which differ in their seeds. The error is that of the mean "
        "point, in which the repeats' errors partly cancel. The distance is each repeat's from the optimum."
    )
    if study.settings.method == "standard" and any(row.distance < 1e-8 for row in rows):
        explanation += (
            " The default method converges, so it leaves no error to speak of. The study of Chaparro "
            "Sicardo and Lerín Hernández uses a swarm that does not: for that, give --method undamped."
        )
    header = ["run", "point found (sd)", error, "distance", "best value", "solve, ms (sd)"]
    return Table(ANSWERS, header, lines, explanation)


def _point(points: Floats) -> str:
    """Write each coordinate's mean, and its standard deviation if there are several points."""
    if not len(points):
        return "-"
    cells = [
        f"{each.mean():.5g}" + (f" ({each.std(ddof=1):.2g})" if len(each) > 1 else "")
        for each in points.T[:_SHOWN_COORDINATES]
    ]
    return ", ".join(cells) + (", ..." if points.shape[1] > _SHOWN_COORDINATES else "")


def formula_table(studies: list[ScalingStudy]) -> Table:
    rows = []
    if not all(study.weak for study in studies):
        rows += [
            ["speedup on P ranks", Formula("S = t_seq / t_P", r"S = \frac{t_\mathrm{seq}}{t_P}")],
            ["Amdahl's law", Formula("S = 1 / (s + (1 - s) / P)", r"S = \frac{1}{s + (1 - s)/P}")],
        ]
    if any(study.weak for study in studies):
        rows += [
            ["scaled speedup", Formula("S = P t_seq / t_P", r"S = \frac{P\,t_\mathrm{seq}}{t_P}")],
            ["Gustafson's law", Formula("S = P - s (P - 1)", r"S = P - s\,(P - 1)")],
        ]
    percentage = r"100\,\frac{\Vert x^* \Vert - \Vert \bar{x} \Vert}{\Vert x^* \Vert}"
    rows += [
        ["scalability from O to P ranks", Formula("t_O / t_P", r"\frac{t_O}{t_P}")],
        ["efficiency", Formula("S / P", r"\frac{S}{P}")],
        ["Karp-Flatt fraction", Formula("(1/S - 1/P) / (1 - 1/P)", r"\frac{1/S - 1/P}{1 - 1/P}")],
        ["error, %", Formula("100 (|x*| - |mean x|) / |x*|", percentage)],
        ["absolute error, if the optimum is 0", Formula("|mean x|", r"\Vert \bar{x} \Vert")],
    ]
    explanation = "t is a mean solve time, s the serial fraction of the work, and x* the optimum."
    return Table("Formulas", ["figure", "definition"], rows, explanation)


def projection_table(figures: Figures) -> Table:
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


def shown(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _with_sd(mean: float, sd: float, digits: str = "") -> str:
    digits = digits or (".4f" if mean < 0.1 else ".3f")
    return shown(mean, digits) + ("" if math.isnan(sd) else f" ({sd:{digits}})")


def interval(low: float, high: float) -> str:
    return f"{low:.2f} to {high:.2f}"

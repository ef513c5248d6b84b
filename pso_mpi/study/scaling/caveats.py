"""What the report of any scaling study says besides its figures: how they were made, and what limits them."""

import shlex

from pso_mpi.common.text import counted
from pso_mpi.study.scaling.speedup import Row
from pso_mpi.study.scaling.study import ScalingStudy


def facts(study: ScalingStudy, work: str) -> list[tuple[str, str]]:
    return [
        ("command", shlex.join(["pso-mpi", "scale", *study.scale_flags(sized=not study.needs_sizing)])),
        ("work", work),
        *([("size", _how_it_was_sized(study))] if study.seconds is not None else []),
        ("repeats", f"{study.repeats}, with seeds from {study.settings.seed}"),
        ("machine", ", ".join(f"{name} {value}" for name, value in study.machine.items()) or "not known yet"),
    ]


def _how_it_was_sized(study: ScalingStudy) -> str:
    if study.needs_sizing:
        return f"not chosen yet; the sequential run is to take {study.seconds:g} s"
    last = study.pilots[-1]
    return (
        f"{counted(study.settings.limits.iterations or 0, 'iteration')}, chosen so that the sequential run "
        f"takes about {study.seconds:g} s. They are in proportion to a pilot run, in which "
        f"{counted(last.iterations, 'iteration')} took {last.solve:.3g} s. "
        "The command above repeats this work."
    )


def common_data(study: ScalingStudy, warnings: list[str]) -> dict[str, object]:
    return {
        "emulated": study.settings.delay > 0,
        "complete": not study.pending(),
        "failures": [
            {"kind": trial.kind, "ranks": trial.ranks, "repeat": trial.repeat, "reason": trial.failure}
            for trial in study.trials
            if trial.failure
        ],
        "warnings": warnings,
        "repeats": study.repeats,
        "seconds": study.seconds,
        "pilots": study.pilots,
        "settings": study.settings,
        "machine": study.machine,
    }


def about_the_machine(study: ScalingStudy) -> list[str]:
    warnings = []
    if delay := study.settings.delay:
        warnings.append(
            f"Emulated: each evaluation sleeps {delay:g} s, and sleeping needs no core. The figures "
            "show the cost of coordination, not a speedup of computation."
        )
    parallel = (trial for trial in study.trials if trial.kind == "parallel")
    if cores := {trial.setup: trial.cores for trial in parallel if trial.oversubscribed}:
        counts = [
            f"{each.ranks} x {each.threads}" if each.threads > 1 else str(each.ranks)
            for each in sorted(cores)
        ]
        what = "ranks x threads" if any(each.threads > 1 for each in cores) else "ranks"
        warnings.append(
            f"Oversubscribed: at {', '.join(counts)} {what} there were more {what.split()[-1]} "
            f"than the {cores[max(cores)]:g} usable cores. "
            "Those rows do not show what that many cores would do."
        )
    return warnings


def about_missing_runs(study: ScalingStudy) -> list[str]:
    warnings = [
        f"Changed: {change} since the study began, so its runs may have done different work. "
        "To start afresh, give --overwrite."
        for change in study.changes
    ]
    if missing := len(study.pending()):
        warnings.append(f"Incomplete: {counted(missing, 'run')} to go. The same scale command makes them.")
    if failed := [trial for trial in study.trials if trial.failure]:
        warnings.append(
            f"{counted(len(failed), 'run')} failed, the first ({failed[0].setup}) thus: {failed[0].failure}"
        )
    return warnings


def about_the_cores(rows: list[Row]) -> list[str]:
    flagged = [row for row in rows if row.above_the_cores]
    if not flagged:
        return []
    speedups = ", ".join(f"{row.speedup:.2f} on {row.setup}" for row in flagged)
    return [
        f"Above the cores: a speedup of {speedups} is more than the cores that were used can give. Other "
        "work on the machine has probably slowed the sequential runs, so measure again while it is idle. It "
        "is real only if the objective mostly waits, or if a rank's share fits a cache unlike the whole."
    ]


def note(oversubscribed: bool, emulated: bool, above_the_cores: bool = False) -> str:
    """Return the note that stands beside a figure which needs care."""
    labels = {"above the cores": above_the_cores, "oversubscribed": oversubscribed, "emulated": emulated}
    return ", ".join(label for label, holds in labels.items() if holds)


def note_for(row: Row) -> str:
    return note(row.oversubscribed, row.emulated, row.above_the_cores)

"""What the commands print: tables, JSON and the summary of a result."""

import ctypes
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pso_mpi.common.records import jsonable
from pso_mpi.common.text import counted, table
from pso_mpi.common.text import point as point
from pso_mpi.common.text import shown as shown
from pso_mpi.result import Front, Minima, Result
from pso_mpi.strategies import strategy_named


def print_json(tree: object) -> None:
    print(json.dumps(jsonable(tree), allow_nan=False))


def summary(result: Result) -> str:
    settings, timing = result.settings, result.timing
    split = ", ".join(
        f"{part} {timing[part].mean() / (timing.solve or 1):.0%}" for part in ("objective", "update", "wait")
    )
    sizes = f"{counted(settings.particles, 'particle')} in {counted(settings.subdomains, 'subdomain')}"
    if not strategy_named(settings.strategy).divides_the_box:
        sizes = counted(settings.particles, "particle")
    if isinstance(result, Minima):
        sizes = f"{counted(settings.subdomains, 'subdomain')} cut into {len(result.split.parent):,}"
    if settings.batch:
        sizes += f", batch {settings.batch}"
    if result.oversubscribed:
        split += f"; oversubscribed, on {result.cores:g} cores"
    emulation = f", emulated delay of {settings.delay:g} s a point" if settings.delay else ""
    has_an_answer = bool(result.nfev or result.reused)
    rows = (
        _about_the_answer(result)
        if has_an_answer
        else [("answer", "none, since no evaluation has ended yet")]
    )
    if settings.constraints and has_an_answer and not settings.is_a_table:
        rows.append(("feasible", "yes" if result.feasible else "NO"))
    about_the_search = [
        ("search", f"{settings.method}, {settings.strategy}, {sizes}, seed {result.seed}"),
        ("work", f"{counted(result.nit, 'iteration')}, {counted(result.nfev, 'evaluation')}"),
    ]
    rows += [
        ("stopped", result.message),
        ("problem", f"{settings.objective}, {counted(len(settings.space.names), 'variable')}{emulation}"),
        *([] if settings.is_a_table else about_the_search),
        ("time", f"{timing.solve:.3f} s on {counted(result.ranks, 'rank')} ({split})"),
        ("repeat", _how_to_repeat(result)),
        ("kernel", result.kernel),
    ]
    if result.folder:
        rows.append(("folder", result.folder))
    if result.failed:
        rows.append(("failures", f"{result.failures:,}; the first: {result.failed[0].reason}"))
    return table(rows)


def table_of_rows(result: Result, most_rows: int | None = None) -> str:
    """Format the points of a front, or the minima. The text is empty for a result that has no such rows."""
    if isinstance(result, Front) and not result.is_empty:
        return _front_table(result, most_rows)
    if isinstance(result, Minima) and result.feasible and len(result.fun):
        return _minima_table(result, most_rows)
    return ""


def _minima_table(found: Minima, most_rows: int | None) -> str:
    count = len(found.fun)
    rows = [["row", "value", "x", ""]]
    for row in range(min(most_rows or count, count)):
        note = "not converged" if not found.converged[row] else "flat" if found.flat[row] else ""
        rows.append([str(row), shown(float(found.fun[row]), 10), point(found.x[row], 6), note])
    more = count - (len(rows) - 1)
    return table(rows) + (f"\n... and {more:,} more; --json or `pso-mpi show` gives all" if more else "")


def _front_table(front: Front, most_rows: int | None) -> str:
    """Format a front as a table. If it has more than `most_rows` points, show an even sample and the knee."""
    count = len(front.fun)
    spread = np.linspace(0, count - 1, min(most_rows or count, count)).round().astype(int)
    rows = [["point", *front.names, "x"]]
    for row in sorted({*spread.tolist(), front.knee}):
        values = (shown(value, 6) for value in front.fun[row].tolist())
        rows.append([f"{row} (knee)" if row == front.knee else str(row), *values, point(front.x[row], 6)])
    return table(rows)


def _about_the_answer(result: Result) -> list[tuple[str, str]]:
    if result.settings.is_a_table:
        return _about_the_table(result)
    if isinstance(result, Front):
        return _about_the_front(result)
    if isinstance(result, Minima):
        best = [("best", repr(result.best_value) + _about_the_value(result)), ("at x", point(result.best_x))]
        return [("found", result.count_in_words), *best]
    return _about_the_best(result)


def _about_the_front(front: Front) -> list[tuple[str, str]]:
    if front.is_empty:
        return [
            ("front", "no feasible point with all its values"),
            *(("nearest x", point(x)) for x in front.x),
        ]
    knee = dict(zip(front.names, front.fun[front.knee].tolist(), strict=True))
    return [
        ("front", f"{counted(len(front.fun), 'point')}, hypervolume {front.hypervolume:.4f}"),
        ("knee", point(knee)),
        ("at x", point(front.x[front.knee])),
    ]


def _about_the_best(result: Result) -> list[tuple[str, str]]:
    rows = [
        ("maximum" if result.settings.maximize else "minimum", repr(result.fun) + _about_the_value(result)),
        *(_about_the_fit(result) if result.residuals is not None else [("at x", point(result.x))]),
    ]
    if result.outputs:
        rows.append(("outputs", point(result.outputs)))
    return rows


def _about_the_fit(fit: Result) -> list[tuple[str, str]]:
    from pso_mpi.analysis import words

    rows = [("at x", point(fit.x))]
    if fit.x_stderr is not None:
        parameters = words.parameters_of(fit)
        cells = [
            (each.name, each.value, f"± {each.error}" if each.error else each.note) for each in parameters
        ]
        rows = [("" if index else "at x", line) for index, line in enumerate(table(cells).splitlines())]
    rows.append(("residuals", words.about_the_residuals(fit)))
    return rows + ([("correlated", text)] if (text := words.about_correlations(fit)) else [])


def _about_the_table(result: Result) -> list[tuple[str, str]]:
    settings, known = result.settings, result.kept.rows() if result.kept else None
    if known is None:
        return []
    if settings.tolerances:
        from pso_mpi.analysis import tolerances, words

        return words.about_tolerances(tolerances.study_of(*known, settings))
    points, is_done = known
    text = f"{is_done.sum():,} of {len(points):,} evaluated"
    feasible = (settings.violations_of(points.score) == 0).sum()
    return [("points", text + (f", and {feasible:,} meet all limits" if settings.constraints else ""))]


def _how_to_repeat(result: Result) -> str:
    if not result.repeat_with:
        return f"not exactly, since {result.not_repeatable or 'this run depends on timing'}"
    return "on any ranks, with " + " ".join(f"--{name} {value}" for name, value in result.repeat_with.items())


def _about_the_value(result: Result) -> str:
    settings, facts = result.settings, []
    if settings.goal or settings.least_squares:
        squares = f"the sum of squares of {settings.goal}" if settings.goal else "the sum of squares"
        facts.append(squares if settings.least_squares else str(settings.goal))
    if result.fun_stderr is not None and math.isfinite(result.fun_stderr):
        facts.append(f"a mean, with a standard error of {result.fun_stderr:.2g}")
    return f" ({'; '.join(facts)})" if facts else ""


def stem_for(default: Path, given: str | None) -> Path:
    """Return the path with which the names of several files start. A given folder gets the default's name."""
    if not given:
        return default
    path = Path(given).expanduser()
    if given.endswith("/"):
        path.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        return path / default.name
    return path.with_suffix("") if path.suffix in (".html", ".md", ".csv", ".tex") else path


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what an objective prints, from Python or from C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)

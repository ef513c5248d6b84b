"""The report of a run: its answer, and then what a colleague would ask about it."""

import shlex
from pathlib import Path

from pso_mpi.api.loading import load
from pso_mpi.common.text import counted, duration
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import Front, Minima, Result
from pso_mpi.runtime.saving import read_snapshots
from pso_mpi.study.document import Document
from pso_mpi.study.run import answers, course, fit, tables_of_points
from pso_mpi.study.run.section import Section


def run_document(path: Path) -> Document:
    result = load(path)
    known = result.kept.rows() if result.kept and result.settings.log_evaluations else None
    sections = [*_about_the_answer(result, known, path), course.failures(result, known)]
    if not result.settings.is_a_table:
        sections.append(course.convergence(result, known))
    return Document(
        title=f"{_kind_of(result)} {result.settings.objective}",
        findings=[text for section in sections for text in section.findings],
        warnings=_warnings(result),
        tables=[table for section in sections for table in section.tables if table.rows],
        pictures=[picture for section in sections for picture in section.pictures],
        facts=_facts(result),
        facts_title="How it was run",
        records=sections[0].records,
        data=result.to_dict() | sections[0].data,
    )


def _about_the_answer(result: Result, known: course.Known, path: Path) -> list[Section]:
    if not (result.nfev or result.reused):
        return [Section(findings=["No evaluation has ended yet."])]
    if result.settings.is_a_table:
        return [tables_of_points.section(result, known)]
    if isinstance(result, Front):
        return [answers.front(result)]
    if isinstance(result, Minima):
        return [answers.minima(result)]
    limits = answers.limits(result, _measured_at_the_answer(result, path))
    return [answers.best_point(result) if result.residuals is None else fit.section(result), limits]


def _measured_at_the_answer(result: Result, path: Path) -> Evaluations | None:
    """Read what the constraint functions gave at the answer, which only the swarm's checkpoint has."""
    if not result.settings.constraints:
        return None
    snapshots = read_snapshots(path, result)
    checkpoint = min(snapshots, key=lambda each: result.settings.sort_key(each.summary)).checkpoint
    return checkpoint.best if checkpoint else None


def _kind_of(result: Result) -> str:
    settings = result.settings
    if settings.is_a_table:
        return "Tolerance study of" if settings.tolerances else "Evaluations of"
    if isinstance(result, Front):
        return "Trade-offs of"
    if isinstance(result, Minima):
        return "Maxima of" if settings.maximize else "Minima of"
    return "Fit of" if settings.least_squares else "Maximum of" if settings.maximize else "Minimum of"


def _warnings(result: Result) -> list[str]:
    is_finished = result.stop not in ("running", "interrupted", "error", "failures")
    return result.remarks if is_finished else [f"The run is not finished. {result.message}"]


def _facts(result: Result) -> list[tuple[str, str]]:
    settings, seconds = result.settings, result.timing.earlier + result.timing.solve
    work = f"{counted(result.nfev, 'evaluation')} in {duration(seconds)} on {counted(result.ranks, 'rank')}"
    facts = [("work", work), ("stopped", result.message.removesuffix(" ".join(result.remarks)).strip())]
    if not settings.is_a_table:
        facts.append(("search", f"method {settings.method}, strategy {settings.strategy}"))
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return [*facts, ("repeat", _how_to_repeat(result)), ("versions", f"{versions}, kernel {result.kernel}")]


def _how_to_repeat(result: Result) -> str:
    settings = result.settings
    limits = (
        {}
        if settings.is_a_table
        else {name: each for name, each in dict(settings.limits).items() if each is not None}
    )
    keywords = limits | (result.repeat_with or {"seed": result.seed})
    if typed := settings.source.get("typed"):
        flags = {f"--{name.replace('_', '-')}": value for name, value in keywords.items()}
        words = [word for word in shlex.split(typed) if word.partition("=")[0] not in flags]
        text = shlex.join([*words, *(f"{flag}={value}" for flag, value in flags.items())])
    else:
        text = "the same call, with " + ", ".join(f"{name}={value!r}" for name, value in keywords.items())
    if result.repeat_with:
        return text
    return f"{text} (not exactly, since {result.not_repeatable or 'this run depends on timing'})"

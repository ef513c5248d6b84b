"""The whole report of a scaling study, which may have several objectives, and both kinds of scaling."""

import math
import re
import shlex
from collections.abc import Iterable
from dataclasses import replace

from pso_mpi.study.document import Document, Table
from pso_mpi.study.scaling import caveats, tables
from pso_mpi.study.scaling.report import scaling_document
from pso_mpi.study.scaling.speedup import figures_of
from pso_mpi.study.scaling.study import UNDIVIDED, ScalingStudy
from pso_mpi.study.scaling.to_target import target_document


def study_document(study: ScalingStudy) -> Document:
    parts = [replace(part, more=[]) for part in study.parts]
    documents = list(map(target_document if study.to_target else scaling_document, parts))
    document = _joined(study, documents) if study.more else documents[0]
    formulas = [] if study.to_target else [tables.formula_table(parts)]
    return replace(document, tables=document.tables + formulas)


def _joined(study: ScalingStudy, documents: list[Document]) -> Document:
    """Put the parts' reports into one, which opens with each part's answers and a table of all speedups."""
    named = dict(zip(part_names(study), documents, strict=True))
    every_table = [
        replace(table, title=f"{table.title}: {name}")
        for name, each in named.items()
        for table in each.tables
    ]
    first = [table for table in every_table if table.title.startswith(tables.ANSWERS)]
    later = [table for table in every_table if table not in first]
    summary = [] if study.to_target else [_summary(study)]
    warnings = _said_once({name: each.warnings for name, each in named.items()})
    return Document(
        title=_title(study),
        facts=_facts(study, named),
        warnings=warnings,
        tables=_explained_once([*first, *summary, *later]),
        pictures=[
            replace(
                picture,
                name=re.sub(r"[^A-Za-z0-9]+", "-", f"{picture.name}-{number}-{name}").strip("-"),
                caption=f"{name}: {picture.caption}",
                leads=picture is each.pictures[0],
            )
            for number, (name, each) in enumerate(named.items(), 1)
            for picture in each.pictures
        ],
        records=[{"study": name} | record for name, each in named.items() for record in each.records],
        data={
            "studies": {name: each.data for name, each in named.items()},
            "complete": all(each.data["complete"] for each in documents),
            "warnings": warnings,
        },
        findings=[f"{name}: {text}" for name, each in named.items() for text in each.findings],
    )


def part_names(study: ScalingStudy) -> list[str]:
    """Name each part by its objective, which may be a problem file, and by its kind if there are both."""
    objectives = [
        part.flags[0] if part.flags[0].endswith(".toml") else part.objective for part in study.parts
    ]
    if len({part.weak for part in study.parts}) == 1:
        return objectives
    kinds = ("weak" if part.weak else "strong" for part in study.parts)
    return [f"{objective} ({kind})" for objective, kind in zip(objectives, kinds, strict=True)]


def _title(study: ScalingStudy) -> str:
    kinds = _listed("weak" if part.weak else "strong" for part in study.parts)
    what = "The time to a target" if study.to_target else f"{kinds.capitalize()} scaling"
    label = " (emulated)" if study.settings.delay else ""
    return f"{what} of {_listed(part.objective for part in study.parts)}{label}"


def _listed(words: Iterable[str]) -> str:
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} and {last}" if others else last


def _summary(study: ScalingStudy) -> Table:
    """Tabulate each part's speedups, and its scalability on the last step to the most ranks."""
    ranks, rows = [each for each in study.ranks if each > 1] or study.ranks, []
    has_undivided = any(UNDIVIDED in part.setups for part in study.parts)
    for name, part in zip(part_names(study), study.parts, strict=True):
        figures = figures_of(part)
        shown = [row for row in figures.rows if row.ranks in ranks]
        ratios = [row.speedup for row in shown] + [pair["value"] for pair in figures.scalability[-1:]]
        if has_undivided:
            ratios.append(shown[-1].speedup_over_undivided if UNDIVIDED in part.setups else math.nan)
        oversubscribed, above = (
            any(row[flag] for row in shown) for flag in ("oversubscribed", "above_the_cores")
        )
        note = caveats.note(oversubscribed, part.settings.delay > 0, above)
        rows.append([name, *(tables.shown(each, ".2f") for each in ratios), note])
    header = ["", *(f"speedup({each})" for each in ranks)]
    if len(study.ranks) > 1:
        header.append(f"scalability({study.ranks[-2]},{study.ranks[-1]})")
    if has_undivided:
        header.append(f"speedup({ranks[-1]}) over undivided")
    return Table("Speedup and scalability", [*header, "note"], rows)


def _facts(study: ScalingStudy, named: dict[str, Document]) -> list[tuple[str, str]]:
    facts = [("command", shlex.join(["pso-mpi", "scale", *study.scale_flags(sized=False)]))]
    of_each = {name: dict(each.facts) for name, each in named.items()}
    for heading in dict.fromkeys(heading for each in of_each.values() for heading in each):
        if heading != "command" or study.seconds is not None:  # each part then has its own size
            texts = {name: [each[heading]] if heading in each else [] for name, each in of_each.items()}
            facts += [(heading, text) for text in _said_once(texts)]
    return facts


def _said_once(texts: dict[str, list[str]]) -> list[str]:
    """List what all parts say as it is, and what only some of them say after their names."""
    said = []
    for text in dict.fromkeys(text for each in texts.values() for text in each):
        names = [name for name, each in texts.items() if text in each]
        said.append(text if len(names) == len(texts) else f"{_listed(names)}: {text}")
    return said


def _explained_once(every_table: list[Table]) -> list[Table]:
    explanations = [table.explanation for table in every_table]
    return [
        replace(table, explanation="") if table.explanation in explanations[:place] else table
        for place, table in enumerate(every_table)
    ]

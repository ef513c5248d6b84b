"""A report as Markdown."""

import html
import re
from collections.abc import Mapping

from pso_mpi.study.document import Bold, Document, Formula, Picture, Table


def as_markdown(document: Document, images: Mapping[str, str]) -> str:
    """Render the report as Markdown. `images` has the path of each picture's file, by its name."""

    def figure(picture: Picture) -> str:
        caption = _escaped(picture.caption)
        return f"![{caption}]({images[picture.name]})\n\n*{caption}*"

    parts = [
        f"# {_escaped(document.title)}",
        *(f"**{_escaped(text)}**" for text in document.findings),
        *map(figure, document.leading_pictures),
        *(f"> {_escaped(text)}" for text in document.warnings),
        *map(_table, document.tables),
        *(["## Plots"] if document.other_pictures else []),
        *map(figure, document.other_pictures),
        f"## {document.facts_title}",
        "\n".join(f"- {name}: {_escaped(text)}" for name, text in document.facts),
    ]
    return "\n\n".join(parts) + "\n"


def _table(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(_cell, cells))} |"

    rule = line(["---" if table.is_text(column) else "--:" for column in range(len(table.header))])
    grid = "\n".join([line(table.header), rule, *map(line, table.rows)])
    return f"## {_escaped(table.title)}\n\n{grid}\n\n{_escaped(table.explanation)}".rstrip()


def _cell(text: str) -> str:
    if isinstance(text, Formula):
        return f"${text.latex}$"
    return f"**{_escaped(text)}**" if isinstance(text, Bold) else _escaped(text)


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*\[\]|$~#]|(?<!\w)_|_(?!\w))", r"\\\1", html.escape(" ".join(text.split()), False))

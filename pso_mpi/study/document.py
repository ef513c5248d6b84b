"""A report's content, and its text for a terminal. study/forms has the forms that go into files."""

import textwrap
from dataclasses import dataclass, field, replace
from functools import partial

from pso_mpi.common.text import table as aligned
from pso_mpi.plots.canvas import Drawing

PICTURE_SIZE = (4.2, 2.9)  # inches; printed at three quarters of this, its text is still readable
LONG_CELL = 40  # characters, beyond which a cell is wrapped
_PAGE_WIDTH = 108  # characters of small type


class Bold(str):
    """A table's cell that stands out. A terminal marks it with a star."""


class Formula(str):
    """A table's cell in plain text, with the same in LaTeX for the forms that can typeset it."""

    latex: str

    def __new__(cls, plain: str, latex: str) -> "Formula":
        formula = super().__new__(cls, plain)
        formula.latex = latex
        return formula


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    explanation: str = ""

    def is_text(self, column: int) -> bool:
        return column == 0 or self.header[column] in ("note", "where", "definition")

    def split_to_fit_a_page(self) -> list["Table"]:
        """Split the table to fit a page, repeating the first column. A cell may break after a comma."""
        lines = [self.header, *self.rows]
        widths = [
            2 + min(max(len(piece) for cell in cells for piece in cell.split(", ")), LONG_CELL)
            for cells in zip(*lines, strict=True)
        ]
        groups = [[0]]
        for column in range(1, len(widths)):
            if len(groups[-1]) > 1 and sum(widths[each] for each in (*groups[-1], column)) > _PAGE_WIDTH:
                groups.append([0])
            groups[-1].append(column)
        parts = [[[line[column] for column in group] for line in lines] for group in groups]
        return [replace(self, header=header, rows=rows) for header, *rows in parts]


@dataclass(frozen=True)
class Picture:
    name: str  # of its files
    caption: str
    draw: Drawing
    leads: bool = False  # it comes before the tables
    size: tuple[float, float] = PICTURE_SIZE


@dataclass(frozen=True)
class Document:
    title: str
    facts: list[tuple[str, str]]
    warnings: list[str]
    tables: list[Table]
    pictures: list[Picture]
    records: list[dict[str, object]]  # for CSV
    data: dict[str, object]  # for JSON
    findings: list[str] = field(default_factory=list)  # the main results, with which the report opens
    facts_title: str = "How it was measured"
    runs: list[dict[str, object]] = field(default_factory=list)  # for a second CSV, with a row for each run

    @property
    def leading_pictures(self) -> list[Picture]:
        return [picture for picture in self.pictures if picture.leads]

    @property
    def other_pictures(self) -> list[Picture]:
        return [picture for picture in self.pictures if not picture.leads]


def as_text(document: Document) -> str:
    wrap = partial(textwrap.fill, width=110, subsequent_indent="  ", break_on_hyphens=False)
    facts = (wrap(f"  {name:8} {value}", subsequent_indent=" " * 11) for name, value in document.facts)
    parts = [
        "\n".join([document.title, *(wrap(f"  {text}") for text in document.findings)]),
        "\n".join(facts),
    ]
    for table in document.tables:
        explanation = wrap(table.explanation, initial_indent="  ")
        rows = [[f"{cell} *" if isinstance(cell, Bold) else cell for cell in row] for row in table.rows]
        parts.append(f"{table.title}\n{aligned([table.header, *rows], '  ')}\n{explanation}".rstrip())
    return "\n\n".join(
        parts + [f"! {text}" if "\n" in text else wrap(f"! {text}") for text in document.warnings]
    )

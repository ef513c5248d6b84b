"""A report as a LaTeX fragment for `\\input`. It shows the plots if the document loads graphicx."""

import re
from collections.abc import Mapping
from dataclasses import replace

from pso_mpi.study.document import LONG_CELL, Document, Picture, Table

_ESCAPES = {
    **{character: rf"\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}"},
}
_LONG_WORD = 24  # characters; a longer one, such as a path, may break after a separator
_ROWS_ON_A_PAGE = 40
# The table is in box 0. Only graphicx can shrink it; without that it reaches into both margins alike.
_FIT_TO_LINE = (
    r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi"
    "\n"
    r"\makebox[\linewidth]{\usebox0}"
)


def as_latex(document: Document, images: Mapping[str, str]) -> str:
    """Render the report as LaTeX. `images` has the path of each picture's file, by its name."""
    parts = [
        r"% For \input. The plots need \usepackage{graphicx} in the preamble.",
        rf"\subsection*{{\raggedright {_escaped(document.title)}}}",
        *(rf"{{\raggedright\textbf{{{_escaped(text)}}}\par}}" for text in document.findings),
        *(_figure(picture, images[picture.name]) for picture in document.leading_pictures),
        _list([rf"\emph{{{_escaped(text)}}}" for text in document.warnings]),
        rf"\paragraph{{{document.facts_title}}}",
        _list([f"{name}: {_escaped(text)}" for name, text in document.facts]),
        *(_table(part) for table in document.tables for part in _parts(table)),
        *(_figure(picture, images[picture.name]) for picture in document.other_pictures),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _list(items: list[str]) -> str:
    lines = [r"\begin{itemize}\raggedright", *(rf"\item {item}" for item in items), r"\end{itemize}"]
    return "\n".join(lines) if items else ""


def _figure(picture: Picture, path: str) -> str:
    return "\n".join(
        [
            r"\begin{figure}[!htbp]",
            r"\centering",
            rf"\ifdefined\includegraphics\includegraphics[width=0.68\linewidth]{{{path}}}",
            r"\else\fbox{Load the package graphicx to see this plot.}\fi",
            rf"\caption{{{_escaped(picture.caption)}}}",
            r"\end{figure}",
        ]
    )


def _parts(table: Table) -> list[Table]:
    first, *rest = [
        replace(part, rows=part.rows[start : start + _ROWS_ON_A_PAGE])
        for part in table.split_to_fit_a_page()
        for start in range(0, len(part.rows) or 1, _ROWS_ON_A_PAGE)
    ]
    return [first, *(replace(part, title=f"{part.title}, continued", explanation="") for part in rest)]


def _table(table: Table) -> str:
    sides = ["l" if table.is_text(column) else "r" for column in range(len(table.header))]

    def cell(text: str, side: str) -> str:
        if len(text) > LONG_CELL:
            return rf"\parbox[t]{{0.38\linewidth}}{{\raggedright {_escaped(text)}\strut}}"
        if ", " not in text:
            return _escaped(text)
        stacked = _escaped(text).replace(", ", r",\\ ")
        return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"

    def line(cells: list[str]) -> str:
        return " & ".join(map(cell, cells, sides)) + r" \\"

    return "\n".join(
        [
            r"\begin{table}[!htbp]",
            r"\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\sbox0{{\begin{{tabular}}{{{''.join(sides)}}}",
            r"\hline",
            line(table.header),
            r"\hline",
            *map(line, table.rows),
            r"\hline",
            r"\end{tabular}}",
            _FIT_TO_LINE,
            rf"\caption{{{_escaped(f'{table.title}. {table.explanation}')}}}",
            r"\end{table}",
        ]
    )


def _escaped(text: str) -> str:
    def word(letters: str) -> str:
        escaped = letters.translate(str.maketrans(_ESCAPES))
        return re.sub("([/,=:])", r"\1\\hspace{0pt}", escaped) if len(letters) > _LONG_WORD else escaped

    return " ".join(map(word, text.split())).replace("--", "-{}-")

"""A report as a LaTeX fragment for `\\input`. It shows the plots if the document loads graphicx."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace

from pso_mpi.study.document import LONG_CELL, Bold, Document, Formula, Picture, Table

_ESCAPES = {
    **{character: rf"\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}"},
}
_SYMBOLS = {
    "\u2264": "le",
    "\u2265": "ge",
    "\u2248": "approx",
    "\u221e": "infty",
    "\u00b5": "mu",
    "\u2206": "Delta",
}
# A plain article has no Greek letters in text, and only these capitals in formulas. The rest look Latin.
_GREEK_CAPITALS = "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"
_GREEK_LIKE_LATIN = {"Eta": "H", "Rho": "P", "Chi": "X"}
_NOT_IN_THE_DEFAULT_FONT = "\u00ab\u00bb\u00d0\u00de\u00f0\u00fe"  # of Latin-1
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
        if isinstance(text, Formula):
            return rf"$\displaystyle {text.latex}$\rule[-2.6ex]{{0pt}}{{6.4ex}}"
        if isinstance(text, Bold):
            return rf"\textbf{{{_escaped(text)}}}"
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
        escaped = "".join(map(_character, letters))
        return re.sub("([/,=:])", r"\1\\hspace{0pt}", escaped) if len(letters) > _LONG_WORD else escaped

    return " ".join(map(word, unicodedata.normalize("NFC", text).split())).replace("--", "-{}-")


def _character(character: str) -> str:
    """Spell a character so that pdflatex needs no package for it. One that it lacks is given by its code."""
    if character in _SYMBOLS:
        return rf"\ensuremath{{\{_SYMBOLS[character]}}}"
    if character.isprintable() and ord(character) < 0x100 and character not in _NOT_IN_THE_DEFAULT_FONT:
        return _ESCAPES.get(character, character)
    if re.match("[\u0391-\u03a1\u03a3-\u03a9\u03b1-\u03c9]", character):
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return _greek(name.title(), character.islower())
    # As of a letter with an accent, a subscript or an ellipsis.
    plain = [each for each in unicodedata.normalize("NFKD", character) if not unicodedata.combining(each)]
    if plain != [character]:
        return "".join(map(_character, plain))
    return f"(U+{ord(character):04X})"


def _greek(name: str, is_small: bool) -> str:
    if is_small and name != "Omicron":
        return rf"\ensuremath{{\{name.lower()}}}"
    if name in _GREEK_CAPITALS:
        return rf"\ensuremath{{\{name}}}"
    latin = _GREEK_LIKE_LATIN.get(name, name[0])
    return latin.lower() if is_small else latin

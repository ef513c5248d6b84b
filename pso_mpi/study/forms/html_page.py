"""A report as one HTML page, which needs no other file and prints whole."""

import html
import re
from collections.abc import Mapping

from pso_mpi.study.document import LONG_CELL, Bold, Document, Formula, Picture, Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 66rem; margin: 2rem auto; padding: 0 1rem }
h1, dd, .warning { overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin: 2rem 0 .4rem }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem }
dt, figcaption, .explanation { color: #555 }
dd { margin: 0 }
.finding { font-size: 1.15rem; font-weight: 600; margin: .3rem 0 }
.warning { background: #fff4dc; border-left: 4px solid #e69f00; padding: .5rem .8rem; white-space: pre-wrap }
.pictures { display: grid; gap: 1.5rem; margin: 1.5rem 0;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0 }
svg { width: 100%; height: auto }
.scroll { overflow-x: auto; margin-bottom: .8rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
th { border-color: #222 }
.text { text-align: left }
.long { white-space: normal; min-width: 16rem; overflow-wrap: anywhere }
@page { margin: 14mm }
@media print {
  html { font-size: 10pt }
  body { font-size: 1rem; max-width: none; margin: 0; padding: 0 }
  h2 { break-after: avoid }
  figure, .scroll, .warning, dl { break-inside: avoid }
  .explanation { break-before: avoid }
  .pictures { grid-template-columns: 1fr 1fr }
  /* Paper cannot scroll, so the type is smaller and cells may wrap. */
  .scroll { overflow: visible }
  table { font-size: 8.5pt }
  th, td { padding: .2rem .4rem; white-space: normal }
}
"""


def as_html(document: Document, images: Mapping[str, str]) -> str:
    """Render the report as an HTML page. `images` has each picture's <svg> element, by its name."""

    def figures(pictures: list[Picture]) -> str:
        tags = (
            f"<figure>{images[each.name]}{_tag('figcaption', each.caption)}</figure>" for each in pictures
        )
        return f"<div class=pictures>{''.join(tags)}</div>" if pictures else ""

    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        _tag("title", document.title),
        '<meta name="viewport" content="width=device-width">',
        f"<style>{_STYLE}</style>",
        _tag("h1", document.title),
        *(_tag("p", text, "finding") for text in document.findings),
        figures(document.leading_pictures),
        *(_tag("p", text, "warning") for text in document.warnings),
        *map(_table, document.tables),
        figures(document.other_pictures),
        _tag("h2", document.facts_title),
        "<dl>",
        *(_tag("dt", name) + _tag("dd", text) for name, text in document.facts),
        "</dl>",
        "</html>\n",
    ]
    return "\n".join(lines)


def _table(table: Table) -> str:
    def line(part: Table, name: str, cells: list[str]) -> str:
        kinds = ["text" if part.is_text(column) else "" for column in range(len(cells))]
        tags = (
            _tag(name, cell, f"{kind} long" if len(cell) > LONG_CELL else kind)
            for cell, kind in zip(cells, kinds, strict=True)
        )
        return f"<tr>{''.join(tags)}</tr>"

    lines = [_tag("h2", table.title)]
    for part in table.split_to_fit_a_page():
        lines += ["<div class=scroll><table>", f"<thead>{line(part, 'th', part.header)}</thead>"]
        lines += [*(line(part, "td", row) for row in part.rows), "</table></div>"]
    return "\n".join([*lines, _tag("p", table.explanation, "explanation")])


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if " " in kind else f" class={kind}" if kind else ""
    content = html.escape(text)
    if isinstance(text, Bold):
        content = f"<b>{content}</b>"
    if isinstance(text, Formula):
        content = re.sub(r"_(\w+)", r"<sub>\1</sub>", content)
    return f"<{name}{attribute}>{content}</{name}>"

"""Writes every file of a report."""

import hashlib
import io
import os
import re
from functools import partial
from pathlib import Path

from pso_mpi.common.text import write_csv
from pso_mpi.common.validation import InputError
from pso_mpi.plots.canvas import drawn
from pso_mpi.storage.destination import claimed
from pso_mpi.study.document import Document, Picture
from pso_mpi.study.forms.html_page import as_html
from pso_mpi.study.forms.latex import as_latex
from pso_mpi.study.forms.markdown import as_markdown

_DOTS_PER_INCH = 160
_LONGEST_NAME = 80
# Without a date, the same study gives the same plot files.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
}


def stem_beside(path: Path) -> Path:
    """Return the stem of the report's files for the run or study at `path`."""
    return path.with_name(f"{path.stem}-report")


def write_all(document: Document, stem: Path) -> list[Path]:
    """Write each form at `stem` with its suffix, and the plots into a folder beside them."""
    folder = stem.with_name(f"{_plain_name(stem.name)}-plots")
    images = {picture.name: _rendered(picture) for picture in document.pictures}
    links = {name: f"{folder.name}/{_plain_name(name)}" for name in images}
    svgs = {name: image["svg"][image["svg"].index(b"<svg") :].decode() for name, image in images.items()}
    texts = {
        ".md": as_markdown(document, {name: f"{link}.png" for name, link in links.items()}),
        ".csv": _as_csv(document.records),
        ".tex": as_latex(document, {name: f"{link}.pdf" for name, link in links.items()}),
        ".html": as_html(document, svgs),
    }
    if document.runs:
        texts["-runs.csv"] = _as_csv(document.runs)
    paths = [stem.with_name(stem.name + suffix) for suffix in texts]
    for path, text in zip(paths, texts.values(), strict=True):
        _write(path, text.encode(errors="replace"))
    if not images:
        return paths
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder} for the plots: {error.strerror}") from None
    for name, link in links.items():
        for kind in "pdf", "png":
            _write(stem.parent / f"{link}.{kind}", images[name][kind])
    return [*paths, folder]


def _plain_name(name: str) -> str:
    """Make a file name that LaTeX and Markdown take as it is. A digest keeps changed names apart."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:_LONGEST_NAME]
    return (
        name if plain == name else f"{plain}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:6]}".lstrip("-")
    )


def _rendered(picture: Picture) -> dict[str, bytes]:
    figure, images = drawn(picture.draw, picture.size), {}
    for kind, metadata in _METADATA.items():
        stream = io.BytesIO()
        figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
        figure.set_layout_engine(None)  # the layout takes most of the time, and once is enough
        images[kind] = stream.getvalue()
    return images


def _as_csv(records: list[dict[str, object]]) -> str:
    text = io.StringIO()
    write_csv(text, list(records[0]) if records else [], map(dict.values, records))
    return text.getvalue()


def _write(path: Path, content: bytes) -> None:
    with claimed(path, overwrite=True) as destination:
        destination.replace(partial(Path.write_bytes, data=content))

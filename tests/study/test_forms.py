"""The files of a report, and what LaTeX and a browser make of them."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from support import ROOT

from pso_mpi.common.validation import InputError
from pso_mpi.study.document import Document, Picture, Table
from pso_mpi.study.forms.files import write_all
from pso_mpi.study.scaling.overview import study_document
from pso_mpi.study.scaling.study import ScalingStudy

WIDE = Table(
    "As wide as a comparison's",
    ["", *(f"function{index}z" for index in range(10))],
    [[f"method_{index}", *["1.23e-05 (1.2e-05 to 3.4e-05)"] * 10] for index in range(3)],
)
LINE = Picture("model.py:cost", "A line", lambda axes: axes.plot([0, 1]))
SMALL = Document("Small", [], [], [], [LINE], [], {})
NOT_ASCII = "".join(map(chr, [*range(0xA1, 0x180), *range(0x391, 0x3CA), 0x2082, 0x2264, 0x4E2D])).replace(
    "", " "
)
AWKWARD_STEM = "a b;%j#1.5"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The folder of a scaling report, with a wide table and a long path added."""
    folder = tmp_path_factory.mktemp("report")
    document = study_document(ScalingStudy.read(ROOT / "tests/data/scaling-format-1.h5"))
    facts = [*document.facts, ("path", "/a_long/path" * 20), ("names", NOT_ASCII)]
    write_all(replace(document, tables=[*document.tables, WIDE], facts=facts), folder / "report")
    return folder


def output_of(*command, folder):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120, check=True).stdout


def test_the_latex_and_the_markdown_include_plot_files_by_plain_names():
    write_all(SMALL, Path(AWKWARD_STEM))
    (pdf,) = re.findall(r"\]\{([\w/-]+\.pdf)\}", Path(f"{AWKWARD_STEM}.tex").read_text())
    (png,) = re.findall(r"\]\(([\w/-]+\.png)\)", Path(f"{AWKWARD_STEM}.md").read_text())
    assert (Path(pdf).read_bytes()[:4], Path(png).read_bytes()[1:4]) == (b"%PDF", b"PNG")


def test_a_file_in_the_place_of_the_plots_folder_is_named():
    Path("report-plots").touch()
    with pytest.raises(InputError, match="cannot make the folder report-plots"):
        write_all(SMALL, Path("report"))


def test_a_wide_table_is_split_and_loses_no_column():
    parts = WIDE.split_to_fit_a_page()
    assert [len(part.header) for part in parts] == [4, 4, 4, 2]
    assert [name for part in parts for name in part.header[1:]] == WIDE.header[1:]
    assert all(part.rows[2][0] == "method_2" for part in parts)


@pytest.mark.parametrize(("preamble", "plots"), [(r"\usepackage{graphicx}", 4), ("", 0)])
def test_the_latex_fits_a_plain_article(report, preamble, plots):
    main = rf"\documentclass{{article}}{preamble}\begin{{document}}\input{{report}}\end{{document}}"
    (report / "main.tex").write_text(main)
    log = output_of("pdflatex", "-interaction=nonstopmode", "main.tex", folder=report)
    assert "Overfull" not in log
    assert r"\ensuremath{\sigma}" in (report / "report.tex").read_text()
    assert log.replace("\n", "").count("<./report-plots/") == plots


def test_the_printed_page_keeps_every_column(report):
    quiet = "--no-first-run", "--disable-background-networking", "--disable-component-update"
    browser = "chromium", "--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={report}/profile"
    output_of(*browser, *quiet, "--print-to-pdf=page.pdf", (report / "report.html").as_uri(), folder=report)
    text = output_of("pdftotext", "-layout", "page.pdf", "-", folder=report)
    assert [name for name in ("imbalance", "waiting, s", "note", *WIDE.header) if name not in text] == []

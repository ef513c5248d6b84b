"""The report of a run."""

import html
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, answer, strict_json, two_bowls

import pso_mpi
from pso_mpi.cli import main
from pso_mpi.plots.canvas import drawn
from pso_mpi.study.document import as_text
from pso_mpi.study.run.report import run_document

ODD = "<b>&$a_1$"


def text_of(path="run.h5"):
    """The report as text, once its pictures have shown that they can be drawn."""
    document = run_document(Path(path))
    for picture in document.pictures:
        drawn(picture.draw)
    return " ".join(as_text(document).split())


def brittle(x):
    if x[ODD] > 0.7:
        raise RuntimeError(f"<script>diverged at {x[ODD]}")
    return {"cost": (x[ODD] - 0.5) ** 2 + x["n"], "load": x[ODD]}


def test_the_page_opens_with_the_answer_and_keeps_text_as_text(cli):
    def reach(x):
        return [x["n"] - 5.0, -1.0]

    bounds, limits = {ODD: (0, 1), "n": pso_mpi.Integer(1, 4)}, ["load <= 0.4", reach]
    keywords = {"goal": "cost", "on_error": "skip", "iterations": 60, "seed": 1, "log_evaluations": True}
    pso_mpi.minimize(brittle, bounds, constraints=limits, output="run.h5", **keywords)
    assert cli("report run.h5")[0] == 0
    page, text = Path("run-report.html").read_text(), text_of()
    assert re.search(
        r"</h1>\n<p class=finding>The least cost found is 1.01, at " + re.escape(html.escape(ODD)), page
    )
    assert not re.search(r"<script|<b>|(src|href)=.http", page)
    assert "It meets all 3 limits." in text
    assert re.search(r"load <= 0.4 0.4 \S+ 0.0% active reach\[0\] <= 0 -4 4 reach\[1\]", text)
    assert re.search(r"diverged at # \d+ " + re.escape(ODD) + r" from 0.70\d* to (0.99|1)", text)
    assert "n 1 1 to 4 on its bound" in text
    assert {path.stem for path in Path("run-report-plots").iterdir()} == {"evaluations", "time", "failures"}


def test_the_command_in_the_report_repeats_the_run(cli, capfd):
    cli("run ackley --dim 3 --subdomains 2 --iterations 9 --output run.h5")
    cli("resume run.h5 --iterations 20")
    command = dict(run_document(Path("run.h5")).facts)["repeat"]
    assert main([*shlex.split(command)[1:], "--json"]) == 0
    assert answer(strict_json(capfd.readouterr().out)) == answer(pso_mpi.load("run.h5"))


def test_each_kind_of_run_adds_its_own_part():
    common = {"output": "run.h5", "overwrite": True, "seed": 1}
    pso_mpi.pareto(two_bowls, (-1, 2), dim=2, iterations=20, **common)
    assert re.search("The front has 100 points.* knee .*These are 5. of the 100", text_of())
    pso_mpi.minima("himmelblau", max_evals=4000, **common)
    assert "found 4 distinct minima" in text_of()
    t = np.arange(10)
    pso_mpi.minimize(
        lambda x: x[0] + x[1] * t - t % 2, (-9, 9), dim=2, least_squares=True, iterations=90, **common
    )
    assert re.search(r"x0 = 0.36\d* ± 0.32, .* Correlations x0 x1 -0.843", text_of())
    pso_mpi.evaluate(np.sum, (0, 1), [[0, 1], [1, 1]], dim=2, **common)
    assert "2 of 2 points are evaluated" in text_of()
    pso_mpi.minimize(np.sum, (0, 1), dim=2, constraints=lambda x: 1.0, iterations=1, **common)
    assert re.search("No point met all limits.* It breaks constraint 0 <= 0", text_of())


@pytest.mark.parametrize("pattern", ["run-format-*.h5", "minima-*.h5", "unfinished-*/*.h5"])
@pytest.mark.campaign
def test_a_file_of_any_release_has_a_report(pattern):
    for path in (ROOT / "tests/data").glob(pattern):
        assert pso_mpi.load(path).settings.objective in text_of(shutil.copy(path, "."))

"""A study's figures against sums done by hand, and the forms of its report."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, strict_json

import pso_mpi
from pso_mpi.study.document import as_text
from pso_mpi.study.scaling.overview import study_document
from pso_mpi.study.scaling.speedup import ScalingLaw, figures_of, ratio
from pso_mpi.study.scaling.study import ScalingStudy, Setup, Trial

SECONDS = {
    Setup("sequential"): (9, 11),
    Setup("undivided"): (8, 8),
    Setup("parallel", 2): (6, 6.5),
    Setup("parallel", 4): (4, 4),
}


def study_of(scale=1.0, weak=False, **settings):
    trials = [
        Trial.of(setup, repeat, solve=scale * seconds, command=scale * seconds + 1, nit=9, answer="same")
        for setup, pair in SECONDS.items()
        for repeat, seconds in enumerate(pair)
    ]
    base = pso_mpi.minimize("sphere", subdomains=4, iterations=10).settings
    return ScalingStudy(
        [settings.get("objective", "sphere")], replace(base, **settings), [2, 4], 2, weak, trials=trials
    )


def test_strong_figures():
    figures = figures_of(study_of())
    two, four = figures.rows
    assert (two.seconds, two.seconds_sd) == pytest.approx((6.25, 0.5 / 2**0.5))
    assert (four.speedup, four.efficiency, four.karp_flatt) == pytest.approx((2.5, 0.625, 0.2))
    assert (four.speedup_over_undivided, four.command_speedup, four.startup) == pytest.approx((2, 2.2, 1))
    assert [(pair["from"], pair["to"], pair["value"]) for pair in figures.scalability] == [(2, 4, 1.5625)]
    assert (figures.projection[0]["ranks"], figures.projection[0]["projected_speedup"]) == (
        8,
        pytest.approx(1 / 0.3),
    )


def test_weak_figures():
    four = figures_of(study_of(weak=True)).rows[1]
    assert (four.speedup, four.efficiency) == (10, 2.5)


def test_the_interval_covers_the_true_speedup_19_times_in_20():
    rng = np.random.default_rng(0)

    def trials(mean):
        return [Trial("parallel", 1, repeat, solve=rng.normal(mean, 0.1 * mean)) for repeat in range(5)]

    intervals = [ratio(trials(3), trials(1))[1:] for _ in range(2000)]
    assert np.mean([low < 3 < high for low, high in intervals]) == pytest.approx(0.95, abs=0.015)


def test_a_short_run_gets_a_size_that_would_do():
    short = study_of(scale=0.001)
    assert re.search("Too short.*--iterations 5800 ", study_document(short).warnings[0])
    assert re.search("Too short.*--seconds 6 ", study_document(replace(short, seconds=0.01)).warnings[0])
    assert "Too short" not in as_text(study_document(study_of()))


@pytest.mark.parametrize(
    ("seconds", "shown", "warned"),
    [
        ([5, 5], "too few runs", ["Too few runs"]),
        ([1, 5, 9], "too noisy", ["Too noisy"]),
        ([4.9, 5, 5.1], "1.90 to 2.10", []),
    ],
)
def test_an_interval_is_shown_only_if_the_repeats_support_it(seconds, shown, warned):
    trials = [
        Trial.of(setup, repeat, solve=each if setup == ("parallel", 4, 1) else 10)
        for setup in SECONDS
        for repeat, each in enumerate(seconds)
    ]
    document = study_document(replace(study_of(), trials=trials, repeats=len(seconds)))
    speedup, scalability = document.tables[:2]
    assert speedup.rows[-1][3] == scalability.rows[-1][2] == shown
    assert [shown in text for text in document.findings] == [True, True]
    assert [text.partition(":")[0] for text in document.warnings] == warned


def test_every_form_has_the_figures_and_keeps_the_users_text_as_text(cli):
    study_of(objective=r"<script>a_b|c&50%\input.py:f").write(Path("study.h5"))
    assert "not measured" in cli("report study.h5")[1]
    page, latex, markdown = (Path(f"study-report.{suffix}").read_text() for suffix in ("html", "tex", "md"))
    assert all("6.250 (0.354)" in text for text in (page, latex, markdown))
    assert "<script" not in page + markdown
    assert r"a\_b\textbar{}c\&50\%\textbackslash{}input" in latex
    assert page.count("<svg") == 4
    for text, plot in (page, "<svg"), (latex, "speedup.pdf"), (markdown, "speedup.png"):
        order = "Speedup on 4 ranks: 2.50", "Scalability from 2 to 4 ranks: 1.56", plot, "6.250"
        assert sorted(order, key=text.index) == list(order)
    assert not re.search(r'(src|href)="[^#]', page)
    with Path("study-report.csv").open() as lines:
        assert [float(row["speedup"]) for row in csv.DictReader(lines)] == [1, 1.25, 1.6, 2.5]


def test_the_wrong_kind_of_file_is_named(cli):
    assert "holds a pso-mpi scaling study" in cli(f"show {ROOT}/tests/data/scaling-format-1.h5")[2]


@pytest.mark.parametrize("version", [1, 3])
def test_a_stored_file_of_each_format_version_opens(cli, version):
    stored = ROOT / f"tests/data/scaling-format-{version}.h5"
    figures = strict_json(cli(f"report {stored} --json --output here")[1])
    assert ([row["runs"] for row in figures["rows"]], figures["identical"]) == ([2, 2], True)
    assert Path("here.html").exists()


def test_the_point_its_error_and_the_method_of_the_paper():
    def table_for(objective, points, distance=0.01):
        study = replace(study_of(), settings=pso_mpi.minimize(objective, iterations=1).settings)
        study.trials = [replace(each, x=str(points[each.repeat]), distance=distance) for each in study.trials]
        return study_document(study).tables[2]

    rosenbrock = table_for("rosenbrock", [[1.0005, 1.001], [1.0007, 1.0012]])
    assert rosenbrock.rows[0][1:3] == ["1.0006 (0.00014), 1.0011 (0.00014)", "-0.085"]
    paraboloid = table_for("paraboloid", [[-0.0003, 0.0004]] * 2, distance=0)
    assert (paraboloid.header[2], paraboloid.rows[0][2]) == ("absolute error", "0.0005")
    assert ["--method undamped" in each.explanation for each in (rosenbrock, paraboloid)] == [False, True]


@pytest.mark.parametrize(("cores", "delay", "is_flagged"), [(2, 0, True), (4, 0, False), (2, 0.01, False)])
def test_a_speedup_above_the_cores_is_flagged_where_it_stands(cores, delay, is_flagged):
    study = study_of(delay=delay)
    study.trials = [replace(trial, cores=cores) for trial in study.trials]
    document = study_document(study)
    places = document.findings[0], document.tables[0].rows[-1][-1], document.warnings[0].lower()
    assert ["above the cores" in text for text in places] == [is_flagged] * 3
    assert "above" not in document.tables[0].rows[-2][-1]


def test_amdahls_and_gustafsons_curves_go_through_the_measurement():
    for weak, speedup, serial, on_eight in (False, 2.5, 0.2, 1 / 0.3), (True, 3.4, 0.2, 6.6):
        four = replace(figures_of(study_of()).rows[1], speedup=speedup)
        law = ScalingLaw.through([four], weak)
        assert (law.serial_fraction, law.speedup(4), law.speedup(8)) == pytest.approx(
            (serial, speedup, on_eight)
        )


def test_a_report_explains_only_the_baselines_that_it_has():
    study = study_of(weak=True, subdomains=1)
    assert "undivided" not in as_text(study_document(study))

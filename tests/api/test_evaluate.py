"""`evaluate`: any table of points, and the tolerances of a design."""

import csv
import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, qmc
from support import HERE, Recorder, strict_json, succeeded

import pso_mpi
from pso_mpi import Choice, Integer, Real

BOUNDS = [(0, 1), (0, 5)]
POINTS = qmc.scale(qmc.Sobol(2, seed=1).random(64), *np.transpose(BOUNDS))
NAMED = {"width": Real(1, 3, step=0.5), "n": Integer(1, 4), "kind": Choice(["a", "b"])}


@pytest.mark.parametrize("keywords", [{}, {"vectorized": True}, {"workers": 2}, {"output": "table.h5"}])
def test_the_rows_are_in_the_order_of_the_points(keywords):
    table = pso_mpi.evaluate(lambda x: x[..., 0] * x[..., 1], BOUNDS, POINTS, **keywords)
    np.testing.assert_equal([table["x0"], table["x1"], table["value"]], [*POINTS.T, POINTS.prod(axis=1)])
    assert len(pd.DataFrame(table)) == 64


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_may_return_anything(vectorized):
    def columns(objective, **keywords):
        return pso_mpi.evaluate(objective, BOUNDS, POINTS, vectorized=vectorized, **keywords)

    named = columns(lambda x: {"a": x[..., 0], "b": x}, constraints="a <= 0.5")
    assert "value" not in named
    np.testing.assert_equal([named["a"], named["b[1]"]], POINTS.T)
    np.testing.assert_equal(named["violation"] > 0, POINTS[:, 0] > 0.5)
    np.testing.assert_equal(columns(lambda x: -x)["value[1]"], -POINTS[:, 1])
    np.testing.assert_equal(columns(lambda x: {"a": x[..., 0]}, goal="a")["value"], POINTS[:, 0])
    np.testing.assert_equal(columns("sphere")["value"], (POINTS**2).sum(axis=1))


def test_named_points_come_in_any_form():
    columns = {"width": [1.5, 3.0, 1.5], "n": [1, 4, 1], "kind": ["b", "a", "b"]}
    frame = pd.DataFrame(columns)
    frame.to_csv("points.csv", index=False)
    for points in columns, frame, frame.to_dict("records"), "points.csv":
        objective = Recorder(lambda x: x["width"] * x["n"])
        table = pso_mpi.evaluate(objective, NAMED, points)
        assert (table["value"].tolist(), table["kind"].tolist()) == ([1.5, 12, 1.5], columns["kind"])
        assert len(objective.points) == 3


def test_a_point_that_stands_twice_is_evaluated_twice_unless_there_is_a_cache():
    for cache, distinct in (False, 3), (True, 1):
        table = pso_mpi.evaluate(
            lambda x: pso_mpi.evaluation_rng().random(), BOUNDS, [[1, 1]] * 3, cache=cache
        )
        assert len(set(table["value"])) == distinct


def test_failures_keep_their_rows_however_many_come_first():
    table = pso_mpi.evaluate(lambda x: 1 / int(x[0]), [(0, 1)], [[0]] * 50 + [[1]], on_error="skip")
    np.testing.assert_equal(table["value"], [np.nan] * 50 + [1])
    assert (table["failure"][0].startswith("ZeroDivisionError"), table["failure"][-1]) == (True, "")


def test_a_table_resumes_and_pays_for_nothing_twice():
    objective = Recorder(lambda x: {"sum": x.sum() + 0 / (len(objective.points) - 20)})
    with pytest.raises(ZeroDivisionError):
        pso_mpi.evaluate(objective, BOUNDS, POINTS, output="table.h5")
    assert pso_mpi.load("table.h5").evaluations["failure"].tolist() == [""] * 19 + ["not evaluated"] * 45
    table = pso_mpi.evaluate(objective, BOUNDS, POINTS, output="table.h5", resume=True)
    np.testing.assert_equal(table["sum"], POINTS.sum(axis=1))
    np.testing.assert_equal(pso_mpi.resume("table.h5", objective).evaluations, table)
    assert len(objective.points) == 65
    with pytest.raises(ValueError, match="change of points"):
        pso_mpi.evaluate(objective, BOUNDS, POINTS[1:], output="table.h5", resume=True)


@pytest.mark.parametrize("goal", [None, "sum"])
def test_tables_and_searches_reuse_each_other(goal):
    objective = Recorder(lambda x: {"sum": x.sum()} if goal else x.sum())
    pso_mpi.evaluate(objective, BOUNDS, POINTS[::2], output="half.h5")
    table = pso_mpi.evaluate(objective, BOUNDS, POINTS, reuse="half.h5", output="whole.h5")
    np.testing.assert_equal(table[goal or "value"], POINTS.sum(axis=1))
    assert len(objective.points) == 64
    assert pso_mpi.minimize(objective, BOUNDS, goal=goal, reuse="whole.h5", max_evals=5).reused == 64


def test_a_budget_leaves_rows_unevaluated_with_a_warning():
    with pytest.warns(UserWarning, match="not all of the 64 points are evaluated"):
        assert np.isnan(pso_mpi.evaluate(np.sum, BOUNDS, POINTS, max_evals=10)["value"]).sum() == 54


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "give either the points"),
        ({"points": []}, "points"),
        ({"points": [[2, 1]]}, "points"),
        ({"points": POINTS, "method": "auto"}, "makes no search"),
        ({"points": POINTS, "tolerance": "2%"}, "go with around"),
        ({"points": {"a": [1], "b": [1, 2]}}, "differ in length"),
    ],
)
def test_bad_input_is_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        pso_mpi.evaluate(np.sum, BOUNDS, **keywords)


def test_the_command_takes_a_problem_file_on_ranks_and_leaves_its_search_alone():
    Path("sim.py").write_text("import sys\nprint('area =', float(sys.argv[1]) * float(sys.argv[2]))")
    keys = f"command = '{sys.executable} -S sim.py {{a}} {{b}}'\n"
    keys += "method = 'auto'\nmax_evals = 2\noutput = 'run.h5'"
    Path("p.toml").write_text(f"{keys}\n[outputs]\narea = '= (.*)'\n[variables]\na = [0, 9]\nb = [0, 9]")
    Path("points.csv").write_text("b;a\n1;2\n3;4\n0,5;6\n")
    printed = succeeded(HERE.cli(2, "evaluate", "p.toml", "--points=points.csv")).stdout
    assert [row["area"] for row in csv.DictReader(io.StringIO(printed))] == ["2.0", "12.0", "3.0"]
    assert not Path("run.h5").exists()


@pytest.fixture
def design():
    Path("m.py").write_text(
        "def f(x):\n    return {'mass': x['width'] + x['part'] / 100, "
        "'load': 9 * x['width'] + x['part'] / 10, 'n': x['n']}"
    )
    bounds = NAMED | {"part": Choice([10, 22, 47], ordered=True)}
    limits = ["n <= 9", "load >= 18.8"]
    result = pso_mpi.minimize(
        "m.py:f", bounds, goal="mass", constraints=limits, iterations=30, seed=1, output="run.h5"
    )
    assert (result.x["width"], result.x["part"]) == (2, 10)
    return result


def test_a_tolerance_study_leaves_the_grid_but_keeps_counts_and_kinds(design):
    table = pso_mpi.evaluate(around=design, tolerance="2%", samples=300)
    assert (table["width"][0], len(set(table["width"])), len(set(table["part"]))) == (2, 301, 301)
    assert 1.96 <= table["width"].min() < 1.962 < 2.038 < table["width"].max() <= 2.04
    assert (set(table["n"]), set(table["kind"])) == ({design.x["n"]}, {design.x["kind"]})
    table = pso_mpi.evaluate(around="run.h5", tolerance={"part": 3})
    assert (set(table["width"]), round(table["part"].max())) == ({2}, 13)
    counts = pso_mpi.evaluate(around=design, tolerance="n=1.5")["n"]
    assert (counts.dtype.kind, set(counts - design.x["n"])) == ("i", {-1, 0, 1})


@pytest.mark.usefixtures("design")
def test_a_tolerance_study_gives_the_yield_the_first_limit_and_the_variables(cli):
    status, printed, _ = cli(
        "evaluate --around run.h5 --tolerance 2% --samples 400 --output tol.h5 --csv tol.csv"
    )
    met = int((pd.read_csv("tol.csv")["load"][1:] >= 18.8).sum())
    low, high = binomtest(met, 400).proportion_ci(method="wilson")
    assert (status, met / 400) == (0, pytest.approx(0.5 + 0.2 / 0.72, abs=0.06))
    assert f"{met / 400:.1%} of 400 designs meet all limits (95% interval {low:.1%} to {high:.1%})" in printed
    assert "load >= 18.8: in" in printed
    assert "from about 0.53 times" in printed  # a margin of 0.2, and swings of 0.36 and 0.02
    assert "matter most   width\n" in printed
    assert strict_json(cli("report tol.h5 --json")[1])["yield"] == met / 400


@pytest.mark.usefixtures("design")
@pytest.mark.parametrize(
    ("tolerance", "words"),
    [("2", "must be a share"), ("widht=1%", "width"), ("kind=1%", "no number"), ("0%", "no variable")],
)
def test_a_tolerance_that_is_unclear_is_refused(cli, tolerance, words):
    status, _, errors = cli(f"evaluate --around run.h5 --tolerance {tolerance}")
    assert (status, words in errors) == (2, True)

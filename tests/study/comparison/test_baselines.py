"""Outside optimizers and the suites of `ioh` in a comparison, and what its report adds for a reviewer."""

import csv
import signal
from contextlib import suppress
from pathlib import Path

import ioh
import numpy as np
import pytest
from support import HERE, Recorder, eventually

import pso_mpi
from pso_mpi.study.comparison import significance, suites
from pso_mpi.study.comparison.record import ComparedRun, Comparison, Entry
from pso_mpi.study.comparison.report import comparison_document
from pso_mpi.study.document import Bold

RANDOM_SEARCH = """
import pathlib, numpy as np
def search(objective, bounds, max_evals, seed, size=1):
    pathlib.Path("begun").touch()
    rng = np.random.default_rng(seed)
    while True:
        objective(rng.uniform(*bounds.T, (size, len(bounds))))
"""


def one_function(objective, **keywords):
    return {"f": {"objective": objective, "bounds": [(-1, 1)] * 2, **keywords}}


@pytest.mark.parametrize("size", [None, 7])
def test_an_optimizer_gets_exactly_the_budget_inside_the_bounds_whatever_it_tries(size):
    def greedy(objective, bounds, max_evals, seed):
        rng = np.random.default_rng(seed)
        while True:
            with suppress(Exception):
                objective(rng.normal(0, 2, (size, 2) if size else 2))
            assert len(recorder.points) < max_evals

    recorder = Recorder()
    comparison = pso_mpi.compare([greedy], one_function(recorder), max_evals=150, seeds=1)
    [run], values = comparison.outcomes, list(map(recorder.function, recorder.points))
    assert (run.method, run.nfev, len(values), np.abs(recorder.points).max()) == ("greedy", 150, 150, 1)
    assert run.curve.tolist() == [min(values[: int(mark)]) for mark in comparison.marks]


def test_it_always_minimizes_and_only_a_feasible_point_counts():
    def three_points(objective, bounds, max_evals, seed):
        seen.extend(objective([x, 0]) for x in (0.2, 0.9, 0.4))

    seen, problem = [], one_function(lambda x: x[0], maximize=True, constraints=lambda x: x[0] - 0.5)
    comparison = pso_mpi.compare([three_points], problem, max_evals=100, seeds=1)
    assert (comparison.outcomes[0].fun, np.argsort(seen).tolist()) == (0.4, [2, 0, 1])
    assert "ended with evaluations left" in comparison_document(comparison).warnings[0]


@pytest.mark.parametrize(
    ("optimizer", "keywords", "message"),
    [
        (lambda f, bounds: None, {}, r"called as <lambda>\(objective, bounds, max_evals, seed\)"),
        (lambda f, *rest: None, {}, "without calling the objective"),
        (lambda f, *rest: f(np.zeros((2, 5))), {}, r"2 numbers.*\(2, 5\)"),
        (lambda f, *rest: f([0, 0]), {"noisy": True}, "luckiest"),
        (lambda f, *rest: f([0, 0]), {"x0": [0, 0]}, "no start points"),
    ],
)
def test_a_misuse_is_named(optimizer, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pso_mpi.compare([optimizer], one_function(sum, **keywords), seeds=1)


def test_the_command_runs_one_on_ranks_and_a_signal_stops_it():
    Path("mine.py").write_text(RANDOM_SEARCH)
    flags = "compare", "--methods", "mine.py:search:size=9", "--functions", "bbob-f8", "--seeds=2"
    alone, on_ranks = (HERE.json(ranks, *flags, "--max-evals=200", "--overwrite") for ranks in (None, 2))
    assert alone["errors"] == on_ranks["errors"]
    Path("begun").unlink()
    with HERE.started(None, "-m", "pso_mpi", *flags, "--max-evals=1e9", "--overwrite") as job:
        eventually(Path("begun").exists, "the optimizer's start")
        job.send_signal(signal.SIGINT)
        assert job.wait(60) == 75


@pytest.mark.parametrize("is_ours", [False, True])
def test_a_signal_that_is_swallowed_still_ends_the_run(is_ours):
    def objective(x):
        if len(recorder.points) == 5:
            with suppress(BaseException):
                signal.raise_signal(signal.SIGTERM)
        return x[0]

    def endless(objective, *rest):
        while True:
            objective([0, 0])

    recorder = Recorder(objective)
    comparison = pso_mpi.compare(["standard" if is_ours else endless], one_function(recorder), seeds=1)
    assert (len(comparison.pending()), len(recorder.points) < 100) == (1, True)


def test_the_suites_are_those_of_ioh_less_their_optima():
    x = np.linspace(-4, 4, 20).reshape(2, 10)
    for name, seed, theirs in [
        ("bbob-f15", 3, ioh.get_problem(15, 3, 10)),
        ("CEC2022-F12", 3, ioh.get_problem("CEC2022CompositionFunction4", 1, 10, ioh.ProblemClass.CEC2022)),
    ]:
        expected = np.subtract(theirs(x.tolist()), theirs.optimum.y)
        assert suites.function_of_a_suite(name, 10, seed)(x).tolist() == expected.tolist()
    comparison = pso_mpi.compare(["standard"], ["bbob", "cec2022"], max_evals=40, seeds=1)
    assert [(each.optimum, each.dim) for each in comparison.functions] == [(0, 10)] * 36
    with pytest.raises(ValueError, match="cec2022-f6 has dim 10 or 20, not 2"):
        pso_mpi.compare(["standard"], ["cec2022"], dim=2)


def test_a_label_cannot_go_on_with_another_function_of_the_suite():
    keywords = {"max_evals": 40, "seeds": 1, "output": "c.h5", "report": False}
    pso_mpi.compare({"mine": "local"}, {"f": "bbob-f1"}, **keywords)
    with pytest.raises(ValueError, match="change of the suite's function"):
        pso_mpi.compare({"mine": "local"}, {"f": "bbob-f8"}, **keywords)


def test_python_writes_the_report_with_each_run_and_prints_errors():
    shifted = one_function(lambda x: 1000 + x @ x, optimum=1000)
    comparison = pso_mpi.compare(["standard", "cognitive"], shifted, max_evals=400, seeds=3, output="c.h5")
    runs = list(csv.DictReader(Path("c-report-runs.csv").read_text().splitlines()))
    assert [float(row["error"]) for row in runs] == [each.fun - 1000 for each in comparison.outcomes]
    assert "2 variables in each function" in Path("c-report.md").read_text()
    assert [
        each in Path(f"c-report.{kind}").read_text() for kind, each in [("tex", "textbf{"), ("html", "<b>")]
    ] == [True] * 2
    assert max(float(line.split()[-1]) for line in str(comparison).splitlines()[2:]) < 1


def test_the_figures_for_a_reviewer_against_sums_by_hand():
    errors = {
        ("a", "f"): 1e-9,
        ("b", "f"): 1.5,
        ("a", "g"): 200,
        ("b", "g"): 0.5,
        ("a", "h"): 3,
        ("b", "h"): 3,
    }
    functions = [Entry(name, '[["", [0], [1], []], ""]', optimum=0.0) for name in "fgh"]
    comparison = Comparison([Entry("a", ""), Entry("b", "")], functions, 5, 1, 100, control="a")
    for (method, function), error in errors.items():
        values = [(seed, error * (1 + seed / 1000)) for seed in range(1, 6)]
        comparison.outcomes += [
            ComparedRun(method, function, seed, fun, 100, 0, np.full(48, fun)) for seed, fun in values
        ]
    document = comparison_document(comparison)
    assert document.data["wins_ties_losses"] == {"b": [1, 1, 1]}
    assert document.data["share_of_targets"] == pytest.approx(
        {"a": (51 + 0 + 8) / 153, "b": (10 + 12 + 8) / 153}
    )
    are_bold = [[isinstance(cell, Bold) for cell in row[1:]] for row in document.tables[1].rows]
    assert are_bold == [[True, False], [False, True], [True, True]]
    # Demšar's example has four methods on 14 data sets.
    assert significance.critical_difference(np.zeros((14, 4))) == pytest.approx(1.25, abs=0.005)


def test_a_problem_file_says_how_to_treat_failures_unless_a_flag_does(cli):
    Path("model.py").write_text("def f(x): return 1 / int(x[0] > 0)")
    Path("p.toml").write_text('objective = "model.py:f"\nbounds = [[-1, 1]]\non_error = "skip"')
    command = "compare --methods standard --functions p.toml --max-evals 40 --seeds 1 --overwrite"
    assert [cli(f"{command} {flag}")[0] for flag in ("", "--on-error raise")] == [0, 1]

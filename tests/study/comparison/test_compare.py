import signal
from pathlib import Path

import numpy as np
import pytest
from support import HERE, ROOT, eventually, strict_json

import pso_mpi
from pso_mpi.study.comparison import significance
from pso_mpi.study.comparison.record import Comparison

# Method 0 always wins, and 1 beats 2 in all blocks but one.
BLOCKS = np.array([[0.0, 1, 2]] * 9 + [[0, 2, 1]]) * np.arange(1, 11)[:, None]


def test_the_statistics_against_sums_done_by_hand():
    assert significance.mean_ranks(BLOCKS).tolist() == [1, 2.1, 2.9]
    # 12 N / (k (k + 1)) x (sum of squared mean ranks - k (k + 1)^2 / 4); with two degrees, p = exp(-chi2 / 2)
    assert significance.friedman(BLOCKS) == pytest.approx({"statistic": 18.2, "p": np.exp(-9.1)})
    holm = significance.holm(BLOCKS, 0)
    assert [row["z"] for row in holm.values()] == pytest.approx([1.9 / 0.2**0.5, 1.1 / 0.2**0.5])
    assert [row["adjusted_p"] for row in holm.values()] == pytest.approx([2 * 2.152e-5, 0.01391], rel=1e-3)
    assert significance.wilcoxon(BLOCKS[:, 0], BLOCKS[:, 1]) == {
        "r_plus": 55,
        "r_minus": 0,
        "p": 2 / 1024,
        "differs": True,
    }
    assert significance.wilcoxon(np.array([np.inf, 0, 1]), np.array([np.inf, np.inf, 0]))["r_plus"] == 3.5


def test_each_outcome_is_that_of_the_same_run_made_alone():
    comparison = pso_mpi.compare(
        {"a": {}, "b": {"method": "olpso"}}, ["levy", sum], dim=3, bounds=(-2, 2), seeds=2, max_evals=777
    )
    assert len(comparison.outcomes) == 8
    for outcome in comparison.outcomes:
        objective, method = (
            {"sum": sum}.get(outcome.function, "levy"),
            {"a": "standard", "b": "olpso"}[outcome.method],
        )
        alone = pso_mpi.minimize(objective, (-2, 2), dim=3, method=method, seed=outcome.seed, max_evals=777)
        assert (outcome.fun, outcome.nfev, outcome.curve[-1]) == (alone.fun, 777, alone.fun)


FLAGS = "--methods", "standard,undamped", "local:inertia=0.9,0.4:vmax=0.2", "--dim=2", "--max-evals=1200"


@pytest.mark.campaign
def test_ranks_give_the_same_figures_and_the_report_has_them(cli):
    Path("model.py").write_text("def cost(x): return x @ x - 5")
    flags = (
        *FLAGS,
        "--functions",
        "sphere",
        "model.py:cost",
        "cec2005-f9",
        "--bounds=-4:4",
        "--seeds=5",
        "--control=undamped",
    )
    figures = HERE.json(3, "compare", *flags)
    assert figures == HERE.json(None, "compare", *flags, "--output=alone.h5")
    assert list(figures["mean_ranks"])[-1] == figures["control"] == "undamped"
    assert figures["errors"][3]["median"] == pytest.approx(-5, abs=1e-3)
    out = cli("report comparison.h5")[1]
    assert all(word in out for word in ("Best mean rank", "Friedman", "Holm", "Wilcoxon", "too few"))
    assert Path("comparison-report.html").read_text().count("<svg") == 2 + 3


@pytest.mark.campaign
def test_an_interrupted_comparison_goes_on_and_another_is_refused(cli):
    slowly = "if os.path.exists('slow'): open('begun', 'w').close(); time.sleep(999)"
    Path("model.py").write_text(f"import os, time\ndef cost(x):\n    {slowly}\n    return x @ x")
    flags = "compare", *FLAGS, "--functions=model.py:cost", "--bounds=-1:1"
    HERE.json(None, *flags, "--seeds=1")
    Path("slow").touch()
    with HERE.started(2, "-m", "pso_mpi", *flags, "--seeds=2") as job:
        eventually(Path("begun").exists, "the start")
        job.send_signal(signal.SIGTERM)
        assert job.wait(30) == 75
    first = Comparison.read(Path("comparison.h5")).outcomes
    Path("slow").unlink()
    assert HERE.json(2, *flags, "--seeds=2")["seeds"] == 2
    kept = Comparison.read(Path("comparison.h5")).outcomes[:3]
    assert [outcome.seconds for outcome in kept] == [outcome.seconds for outcome in first]
    assert "Choose another output" in cli(" ".join(flags) + " --particles 9")[2]


def test_a_pair_that_cannot_run_is_refused_before_any_does(cli):
    status, _, err = cli("compare --methods standard binary --functions sphere")
    assert (status, list(Path().iterdir())) == (2, [])
    assert "binary on sphere" in err


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_file_of_each_format_version_opens(cli, version):
    printed = cli(f"report {ROOT}/tests/data/comparison-format-{version}.h5 --json --output here")[1]
    assert strict_json(printed)["seeds"] == 3


def test_a_changed_model_and_runs_without_a_value_get_warnings(cli):
    line = "compare --methods standard --functions model.py:cost --bounds 0:1 --dim 1 --max-evals 40 --seeds"
    Path("model.py").write_text("cost = sum")
    assert "warning" not in "".join(cli(f"{line} 1")[1:]).lower()
    Path("model.py").write_text("def cost(x): return float('nan')")
    _, out, err = cli(f"{line} 2")
    assert "has changed since" in err
    assert "1 run found no feasible point" in out


def test_a_cec_optimum_holds_only_for_the_problem_as_defined():
    def optimum(**keywords):
        return (
            pso_mpi.compare(["standard"], ["cec2005-f9"], max_evals=1, seeds=1, **keywords)
            .functions[0]
            .optimum
        )

    assert (optimum(), optimum(maximize=True), optimum(bounds=(0, 1))) == (-330, None, None)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"goal": "far"}, "goal"),
        ({"constraints": ["far <= 101", lambda x: x[0] - 1]}, "constraints"),
        ({"constraints": ["far <= 105", lambda x: x[0] - 2]}, "values of the constraints"),
        ({"x0": [0, 0]}, "x0"),
        ({"least_squares": True}, "least_squares"),
    ],
)
def test_a_comparison_whose_problem_has_changed_is_refused(change, named):
    def run(**keywords):
        given = {"goal": "near", "constraints": ["far <= 105", lambda x: x[0] - 1], "seeds": 1} | keywords
        both = {"both": {"objective": lambda x: {"near": x @ x, "far": x @ x + 100}}}
        return pso_mpi.compare(
            ["standard"], both, bounds=(-5, 5), dim=2, max_evals=50, output="c.h5", **given
        )

    run()
    with pytest.raises(ValueError, match=f"a change of {named}"):
        run(**change)
    assert len(run(seeds=2).outcomes) == 2

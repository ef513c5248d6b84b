"""A fit says how sure it is, and that costs the search nothing."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import HERE, Recorder, answer

import pso_mpi
from pso_mpi import Choice, Integer, Real

T = np.linspace(0, 4, 30)
DATA = 2.5 * np.exp(-1.3 * T) + 0.4 + np.random.default_rng(0).normal(0, 0.03, len(T))
BOUNDS = [(0, 10), (0, 10), (-5, 5)]
AUTO = {"least_squares": True, "method": "auto", "max_evals": 300, "seed": 1}
SWARM = {"least_squares": True, "particles": 20, "iterations": 150, "seed": 1}


def decay(b):
    return b[..., 0, None] * np.exp(-b[..., 1, None] * T) + b[..., 2, None] - DATA


def exact_covariance(b, used=slice(None)):
    fall = np.exp(-b[1] * T)
    jacobian, r = np.column_stack([fall, -b[0] * T * fall, np.ones(len(T))])[used], decay(b)[used]
    return r @ r / (len(r) - 3) * np.linalg.inv(jacobian.T @ jacobian)


@pytest.mark.parametrize(
    "keywords",
    [
        AUTO,
        AUTO | {"strategy": "async", "batch": 4},
        AUTO | {"constraints": lambda b: b[0] - 9},
        SWARM,
        SWARM | {"vectorized": True, "cache": True},
        SWARM | {"strategy": "async", "patience": 60},
        SWARM | {"subdomains": 4, "particles": 80, "log_evaluations": True},
        SWARM | {"iterations": None, "max_evals": 2000, "options": {"polish": True}},
    ],
)
def test_the_covariance_is_that_of_the_exact_jacobian(keywords):
    objective = Recorder(decay)
    fit = pso_mpi.minimize(objective, BOUNDS, **keywords)
    np.testing.assert_allclose(fit.x_covariance, exact_covariance(fit.x), rtol=2e-3)
    np.testing.assert_equal(
        (fit.x_stderr, fit.residuals), (np.sqrt(fit.x_covariance.diagonal()), decay(fit.x))
    )
    assert fit.nfev == len(np.vstack(objective.points)) <= (keywords.get("max_evals") or math.inf)
    assert (fit.remarks, fit.x_notes) == ([], {})
    assert not fit.evaluations or len(fit.evaluations["value"]) == fit.nfev


def test_the_batch_changes_no_answer_and_is_not_paid_for_twice():
    plain = pso_mpi.minimize(lambda b: np.sum(decay(b) ** 2), BOUNDS, **SWARM | {"least_squares": False})
    fit = pso_mpi.minimize(decay, BOUNDS, output="run.h5", **SWARM)
    assert answer(fit) == answer(plain) | {"nfev": plain.nfev + 6}
    again = pso_mpi.resume("run.h5", decay)
    np.testing.assert_equal((again.nfev, pso_mpi.load("run.h5").x_stderr), (fit.nfev, fit.x_stderr))
    longer = pso_mpi.resume("run.h5", decay, iterations=None, max_evals=fit.nfev + 45)
    assert longer.nfev == fit.nfev + 45


def test_a_budget_without_room_gives_no_errors_and_says_why():
    fit = pso_mpi.minimize(decay, BOUNDS, least_squares=True, max_evals=400, seed=1)
    assert (fit.nfev, fit.x_stderr, len(fit.residuals)) == (400, None, 30)
    assert "needs 6 evaluations to be left of max_evals" in fit.message


def test_a_fit_that_has_not_converged_says_so():
    assert "has not converged" in pso_mpi.minimize(decay, BOUNDS, **SWARM | {"iterations": 10}).message


@pytest.mark.parametrize("keywords", [AUTO, SWARM])
@pytest.mark.parametrize("rounds_the_model", [False, True])
def test_six_digits_are_enough(keywords, rounds_the_model):
    def printed(b):
        added = DATA if rounds_the_model else 0
        return np.array([float(f"{each:.6g}") for each in decay(b) + added]) - added

    fit = pso_mpi.minimize(printed, BOUNDS, **keywords | {"max_evals": None, "iterations": 100})
    np.testing.assert_allclose(fit.x_stderr**2, exact_covariance(fit.x).diagonal(), rtol=0.1)


def test_named_variables_have_their_errors_in_their_own_units():
    def misfit(x):
        return {
            "misfit": decay(np.array([x["size"], x["rate"], x["floor"]])) + abs(x["n"] - 2) + len(x["kind"])
        }

    bounds = {
        "n": Integer(1, 3),
        "size": (0, 10),
        "kind": Choice(["", "a"]),
        "rate": Real(0.01, 10, log=True),
    }
    fit = pso_mpi.minimize(misfit, bounds | {"floor": (0.4, 0.4)}, goal="misfit", output="run.h5", **SWARM)
    b = np.array([fit.x["size"], fit.x["rate"], 0.4])
    jacobian = np.column_stack([np.exp(-b[1] * T), -b[0] * T * np.exp(-b[1] * T)])
    size, rate = np.sqrt(fit.fun / 28 * np.linalg.inv(jacobian.T @ jacobian).diagonal())
    expected = {"n": math.nan, "size": size, "kind": math.nan, "rate": rate, "floor": math.nan}
    assert pso_mpi.load("run.h5").x_stderr == pytest.approx(expected, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("flags", ["--method auto --max-evals 400", "--iterations 300"])
def test_the_summary_names_what_is_undetermined_or_on_a_bound(cli, flags):
    model = "x['a'] * x['b'] * T + x['c'] + x['d'] * T**2 + 0 * x['e'] - (2 * T - 1 + np.sin(9 * T) / 9)"
    Path("m.py").write_text(f"import numpy as np\nT = np.linspace(1, 3, 20)\ndef f(x): return {model}")
    variables = "a = [0.5, 4]\nb = [0.5, 4]\nc = [0, 1]\nd = [-1, 1]\ne = [0, 1]"
    Path("p.toml").write_text(
        f"objective = 'm.py:f'\nleast_squares = true\nseed = 1\n[variables]\n{variables}"
    )
    status, printed, errors = cli(f"run p.toml {flags} --output run.h5")
    fit, undetermined = pso_mpi.load("run.h5"), "not determined by the data"
    assert (status, fit.x_notes) == (0, dict.fromkeys("abe", undetermined) | {"c": "on its bound"})
    assert (fit.x_stderr["a"], 0 < fit.x_stderr["d"] < 0.1) == (math.inf, True)
    assert f" {fit.x['a']:.3g} " in printed
    assert f"{fit.x['a']:.5g}" not in printed
    assert "root mean square error" in printed
    assert "The data do not determine a, b, e." in errors


def test_strong_correlations_are_in_the_summary(cli):
    Path("m.py").write_text(
        "import numpy as np\nT = np.arange(100, 110)\ndef f(x): return x[0] + x[1] * T - T % 2"
    )
    printed = cli("run m.py:f --bounds -99:99 --dim 2 --least-squares --method auto --max-evals 100")[1]
    assert "correlated  x0 and x1 (-1.000)" in printed


@pytest.mark.parametrize("keywords", [AUTO, SWARM | {"vectorized": True}])
def test_missing_measurements_can_be_left_out(keywords):
    is_there = np.arange(len(T)) % 7 > 0

    def with_gaps(b):
        # Where the rate is high the model fails for late times, which must not pass for missing data.
        return np.where(is_there & ((b[..., 1, None] < 5) | (T < 0.4)), decay(b), np.nan)

    fit = pso_mpi.minimize(with_gaps, BOUNDS, skip_missing=True, **keywords)
    np.testing.assert_allclose(fit.x_covariance, exact_covariance(fit.x, is_there), rtol=2e-3)
    np.testing.assert_equal(fit.residuals, decay(fit.x)[is_there])
    assert "set skip_missing" in pso_mpi.minimize(with_gaps, BOUNDS, **keywords).message


def test_too_few_residuals_give_no_errors():
    fit = pso_mpi.minimize(lambda x: x - 0.3, [(0, 1)] * 2, **AUTO)
    assert (np.isnan(fit.x_stderr).all(), "no more residuals than parameters" in fit.message) == (True, True)


@pytest.mark.parametrize(
    "flags", [["--subdomains=3"], ["--strategy=swarm"], ["--strategy=async", "--patience=9"]]
)
@pytest.mark.campaign
def test_ranks_share_the_batch(flags):
    Path("m.py").write_text("import numpy as np\nT = np.arange(9)\ndef f(x): return x[0] + x[1] * T - T % 2")
    job = (
        "run",
        "m.py:f",
        "--bounds=-9:9",
        "--dim=2",
        "--least-squares",
        "--iterations=60",
        "--seed=1",
        *flags,
    )
    alone, on_ranks = (HERE.json(ranks, *job) for ranks in (None, 2))
    assert on_ranks["x_stderr"] == pytest.approx(alone["x_stderr"], rel=0.05)
    assert "--strategy=async" in flags or (answer(alone), alone["x_stderr"]) == (
        answer(on_ranks),
        on_ranks["x_stderr"],
    )

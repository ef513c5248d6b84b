"""`least_squares`. bench/nist.py has its scores."""

import numpy as np
import pytest
from support import answer

import pso_mpi
from pso_mpi import Integer

T, TRUE = np.linspace(0, 4, 30), np.array([2.0, 0.7, 5.0, 3.0])
BOUNDS = [(0, 30), (0, 1.5), (0, 50), (1.5, 30)]


def model(x):
    a, k, b, m = (x[..., [index]] for index in range(4))
    return a * np.exp(-k * T) + b * np.exp(-m * T)


def residuals(x):
    return model(x) - model(TRUE)


def fit(objective=residuals, bounds=BOUNDS, **keywords):
    return pso_mpi.minimize(objective, bounds, **{"least_squares": True, "seed": 1} | keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "auto", "max_evals": 500},
        {"method": "auto", "max_evals": 400, "strategy": "async"},
        {"options": {"polish": True}, "max_evals": 1500},
    ],
)
def test_the_residuals_give_a_precision_that_their_sum_does_not(keywords):
    result = fit(**keywords)
    assert result.x == pytest.approx(TRUE, rel=1e-9)
    assert result.fun == np.sum(residuals(result.x) ** 2)
    assert fit(lambda x: np.sum(residuals(x) ** 2), least_squares=False, **keywords).fun > 1e-15


def test_any_method_minimizes_the_sum_of_squares():
    of_the_sum = fit(lambda x: np.sum(residuals(x) ** 2), least_squares=False, iterations=9, subdomains=2)
    expected = answer(of_the_sum) | {"nfev": of_the_sum.nfev + 2 * 4}  # the Jacobian for the standard errors
    assert answer(fit(iterations=9, subdomains=2)) == expected
    assert answer(fit(iterations=9, subdomains=2, vectorized=True)) == expected


def test_the_jacobian_is_one_batch():
    batches = []
    fit(lambda x: batches.append(x) or residuals(x), vectorized=True, options={"polish": True}, iterations=3)
    differences = [x[1:] - x[0] for x in batches if len(x) == 5]
    assert np.count_nonzero(differences[0]) == np.count_nonzero(differences[0].diagonal()) == 4


def test_an_optimum_on_a_bound_beside_failures_with_a_whole_number():
    def objective(x):
        return [x["a"] - 3, x["b"] - 0.5 * x["a"], x["n"] - 4] if x["b"] < 2 else [np.nan] * 3

    result = fit(objective, {"a": (0, 2), "b": (0, 9), "n": Integer(0, 9)}, method="auto", max_evals=600)
    assert result.x == {"a": 2, "b": pytest.approx(1, abs=1e-7), "n": 4}


@pytest.mark.parametrize("keywords", [{"method": "auto"}, {"options": {"polish": True}, "particles": 8}])
@pytest.mark.campaign
def test_a_fit_resumes_exactly(keywords):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) % 37 == 0 and len(calls) < 400:
            raise RuntimeError("the node is gone")
        return {"errors": residuals(x)}

    keywords = keywords | {"goal": "errors", "max_evals": 400}
    for _ in range(10):
        with pytest.raises(RuntimeError, match="the node is gone"):
            fit(objective, output="run.h5", resume=True, **keywords)
    assert answer(pso_mpi.resume("run.h5", objective)) == answer(fit(objective, **keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"maximize": True}, "cannot go with maximize"),
        ({"objective": lambda x: []}, "no numbers for the residuals"),
        ({"objective": lambda x: np.zeros(7), "vectorized": True}, r"expected \(40,\) or \(40, m\)"),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        fit(**keywords)

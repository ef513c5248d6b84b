"""Whole numbers on a log scale, and in steps."""

from pathlib import Path

import numpy as np
import pytest
from support import Recorder, strict_json

import pso_mpi
from pso_mpi import Integer, Real

VARIABLES = {"units": Integer(1, 1024, log=True), "size": Integer(-10, 102, step=5), "rate": Real(0, 1)}


def cost(x):
    return np.log(x["units"] / 37) ** 2 + (x["size"] / 45 - 1) ** 2 + (x["rate"] - 0.5) ** 2


def test_each_decade_gets_its_share_and_each_step_its_value():
    points = pso_mpi.Swarm(VARIABLES, particles=8000, seed=1).ask()
    units, sizes = ([x[name] for x in points] for name in ("units", "size"))
    assert {type(each) for each in units + sizes} == {int}
    assert (min(units), max(units) > 1000, set(sizes)) == (1, True, set(range(-10, 101, 5)))
    assert np.histogram(units, [9.5, 95, 950])[0] / 8000 == pytest.approx([0.3, 0.3], abs=0.02)


@pytest.mark.parametrize("keywords", [{"method": "auto", "batch": 8}, {"vectorized": True, "subdomains": 3}])
def test_the_optimum_is_found_saved_reused_and_drawn(keywords):
    budget = {"max_evals": 400 if "batch" in keywords else 4000, "seed": 1}
    result = pso_mpi.minimize(cost, VARIABLES, output="run.h5", log_evaluations=True, **budget, **keywords)
    assert (result.x["units"], result.x["size"]) == (37, 45)
    assert pso_mpi.resume("run.h5", cost, max_evals=budget["max_evals"] + 40).x["units"] == 37
    again = pso_mpi.minimize(cost, VARIABLES, reuse=result.evaluations, max_evals=1, seed=1)
    assert again.fun == pytest.approx(result.fun)
    ticks = [
        [label.get_text() for label in axes.get_xticklabels()]
        for axes in pso_mpi.plot("run.h5", "slices").axes
    ]
    assert (ticks[0], ticks[1][:2]) == (["1", "10", "100", "1000"], ["-10", "10"])


def test_a_cache_pays_once_for_each_number_and_knows_when_all_are_tried():
    objective = Recorder(lambda x: abs(x["n"] - 3))
    result = pso_mpi.minimize(objective, {"n": Integer(1, 9, log=True)}, cache=True, subdomains=4, seed=1)
    assert (sorted(x["n"] for x in objective.points), result.stop) == (list(range(1, 10)), "exhausted")


def test_a_fit_holds_them_for_the_errors_of_the_others():
    def residuals(x):
        return np.array([np.log(x["units"] / 37), x["size"] - 45, x["rate"] - 0.4, x["rate"] - 0.6])

    fit = pso_mpi.minimize(residuals, VARIABLES, least_squares=True, method="auto", max_evals=1500, seed=1)
    assert (fit.x["units"], fit.x_notes, np.isnan(fit.x_stderr["units"])) == (37, {}, True)
    assert fit.x_stderr["rate"] == pytest.approx((0.02 / 3 / 2) ** 0.5, rel=1e-3)


def test_a_problem_file_gives_a_program_whole_numbers(cli):
    Path("problem.toml").write_text(
        'command = "expr {n} + {k}"\nx0 = { n = 300, k = 15 }\nmax_evals = 1\n[variables]\n'
        'n = { type = "integer", low = 1, high = 1000, log = true }\n'
        'k = { type = "integer", low = 0, high = 20, step = 5 }\n'
    )
    assert strict_json(cli("run problem.toml --json")[1])["fun"] == 315


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (Integer(0, 9, log=True), "above 0"),
        (Integer(1, 9, log=True, step=2), "both log and step"),
        (Integer(1, 9, step=0), "step of n"),
        (Integer(1, 9, step=1.5), "step of n"),
        (Integer(1, 9, step=9), "longer than its range"),
    ],
)
def test_one_that_makes_no_sense_is_refused(variable, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pso_mpi.minimize(len, {"n": variable})

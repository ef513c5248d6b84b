import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Recorder, answer, shifted_sphere

import pso_mpi


def run(objective="rastrigin", **keywords):
    return pso_mpi.minimize(objective, (-5, 5), **{"dim": 3, "seed": 3} | keywords)


def test_with_no_limit_a_run_makes_a_thousand_iterations():
    result = run()
    assert (result.stop, result.nit, result.nfev, len(result.history)) == ("iterations", 1000, 40_040, 1000)
    assert (np.diff(result.history) <= 0).all()
    assert result.history[-1] == result.fun == result["fun"]


def test_no_iterations_means_the_first_batch_alone():
    result = run(iterations=0, subdomains=2)
    assert (result.nit, result.nfev, result.history.size) == (0, 80, 0)


@given(st.integers(1, 200), st.integers(1, 5), st.integers(5, 23), st.sampled_from([None, 50]))
def test_max_evals_is_met_exactly_and_every_value_counts(max_evals, subdomains, particles, patience):
    objective, keywords = Recorder(), {"subdomains": subdomains, "particles": particles, "patience": patience}
    result = run(objective, max_evals=max_evals, **keywords)
    assert (result.stop, result.nfev, len(objective.points)) == ("max_evals", max_evals, max_evals)
    assert result.fun == min(map(shifted_sphere, objective.points)) == shifted_sphere(result.x)
    assert len(result.history) == result.nit == (max_evals - 1) // particles
    assert run(max_evals=max_evals, **keywords).nfev == max_evals


def test_a_budget_lifts_the_default_iteration_limit():
    assert run(max_evals=1e5).nfev == 100_000


def test_a_tiny_budget_goes_to_the_start_points_first():
    assert run(x0=[4, 4, 4], subdomains=8, max_evals=1).x.tolist() == [4, 4, 4]


@pytest.mark.parametrize("subdomains", [1, 3])
@pytest.mark.parametrize("objective", ["sphere", shifted_sphere])
def test_a_target_stops_the_run_at_the_first_iteration_that_meets_it(objective, subdomains):
    result = run(objective, target=1e-4, subdomains=subdomains)
    assert result.stop == "target"
    assert result.history[-1] <= 1e-4 < result.history[-2]
    assert result.nfev == 40 * subdomains * (result.nit + 1)


def test_a_target_is_a_floor_when_maximizing():
    result = run("sphere", maximize=True, target=74.9)
    assert result.history[-2] < 74.9 <= result.history[-1]


@pytest.mark.parametrize("subdomains", [1, 3])
@pytest.mark.parametrize(("atol", "rtol"), [(0, 0), (1e-3, 0), (0, 0.5)])
def test_patience_ends_the_run_after_so_many_iterations_without_a_real_gain(atol, rtol, subdomains):
    first = run(iterations=0, subdomains=subdomains).fun
    mark, idle, expected = first, 0, 0
    for value in run(subdomains=subdomains).history:
        expected += 1
        mark, idle = (value, 0) if mark - value > atol + rtol * abs(value) else (mark, idle + 1)
        if idle == 15:
            break
    result = run(patience=15, options={"atol": atol, "rtol": rtol}, subdomains=subdomains)
    assert (result.stop, result.nit) == ("patience", expected)


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_flat_objective_stalls_at_once(value):
    assert run(lambda x: value, patience=7).nit == 7


def test_no_evaluation_starts_after_max_time():
    objective = Recorder(lambda x: time.sleep(0.05) or 1.0)
    result = run(objective, max_time=0.2, particles=1000)
    assert (result.stop, result.fun) == ("max_time", 1)
    assert result.nfev == len(objective.points) <= 4


def test_max_time_ends_the_kernels_own_loop_with_the_swarms_level():
    result = run(max_time=0.3, subdomains=3)
    assert result.stop == "max_time"
    assert np.ptp([part.nit for part in result.subdomains]) <= 10_000


def test_the_callback_sees_every_iteration_and_changes_nothing():
    seen = []
    result = run(callback=seen.append, iterations=30, subdomains=2, maximize=True)
    assert [(each.nit, each.nfev) for each in seen] == [(nit, 80 * (nit + 1)) for nit in range(1, 31)]
    assert [each.fun for each in seen] == result.history.tolist()
    assert seen[-1].x.tolist() == result.x.tolist()
    assert answer(result) == answer(run(iterations=30, subdomains=2, maximize=True))


@pytest.mark.parametrize("stop", [lambda: True, lambda: next(iter(()))])
def test_the_callback_can_stop_the_run(stop):
    result = run(callback=lambda progress: progress.nit == 4 and stop())
    assert (result.stop, result.nit) == ("callback", 4)


@pytest.mark.parametrize("keywords", [{}, {"strategy": "islands"}, {"method": "spso2011", "patience": 70}])
@pytest.mark.parametrize("limits", [{"target": 50}, {"target": 1e-9}, {"target": -1, "max_evals": 5003}])
def test_swarms_that_look_ahead_for_the_target_stop_where_those_in_lockstep_do(keywords, limits):
    keywords |= {"dim": 4, "particles": 43, "subdomains": 4, "seed": 1}
    ahead, in_lockstep = (
        pso_mpi.minimize("sphere", callback=callback, **keywords, **limits)
        for callback in (None, lambda progress: False)
    )
    assert answer(ahead) == answer(in_lockstep)
    assert [each.fun for each in ahead.subdomains] == [each.fun for each in in_lockstep.subdomains]

"""A cheap function of one point is called for a whole batch in one loop, and loses nothing by it."""

import math
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import Recorder, answer, eventually

import pso_mpi

KEYWORDS = {"dim": 3, "particles": 10, "iterations": 9, "seed": 1}


def noisy(x):
    rng = pso_mpi.evaluation_rng
    return x.sum() + rng().normal() + rng().normal()


@pytest.mark.parametrize("objective", [noisy, lambda x: int(100 * x[0]), lambda x: x[:1]])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"maximize": True},
        {"method": "clpso", "subdomains": 2},
        {"strategy": "async"},
        {"constraints": lambda x: 0.5 - x[0], "method": "auto"},
        {"constraints": [pso_mpi.Constraint(lambda x: x, [0, 0.2, 0.4], 0.6), lambda x: x[x > 0.5] - 0.55]},
    ],
)
def test_the_answer_is_that_of_a_run_that_records_each_point(objective, keywords):
    plain, recording = (
        pso_mpi.minimize(objective, (0, 1), delay=delay, **KEYWORDS, **keywords) for delay in (0, 1e-9)
    )
    assert answer(plain) == answer(recording)


@pytest.mark.parametrize("strategy", ["swarm", "async"])
def test_skipped_and_retried_points_are_those_of_such_a_run(strategy):
    def often_fails(x):
        return float(x.sum()) / (pso_mpi.evaluation_rng().random() < 0.6)

    keywords = KEYWORDS | {"on_error": "skip", "retries": 1, "strategy": strategy}
    plain, recording = (pso_mpi.minimize(often_fails, (0, 1), delay=delay, **keywords) for delay in (0, 1e-9))
    assert answer(plain) == answer(recording)
    assert plain.failures == recording.failures > 5


def test_what_the_function_keeps_stays_as_it_was():
    kept = []
    objective = Recorder(lambda x: kept.append(x) or x.sum())
    pso_mpi.minimize(objective, (0, 1), **KEYWORDS)
    np.testing.assert_equal(kept, objective.points)


def test_an_error_names_its_point_and_the_values_before_it_are_saved():
    objective = Recorder(lambda x: 1 / (len(objective.points) - 55) * 0 + x.sum())
    with pytest.raises(ZeroDivisionError) as caught:
        pso_mpi.minimize(objective, (0, 1), output="run.h5", **KEYWORDS)
    assert str(objective.points[-1].tolist()) in caught.value.__notes__[0]
    assert pso_mpi.load("run.h5").nfev == 54
    assert answer(pso_mpi.resume("run.h5", objective)) == answer(pso_mpi.minimize(np.sum, (0, 1), **KEYWORDS))
    assert len(objective.points) == 101


def test_a_checkpoint_has_the_values_before_an_evaluation_that_turns_out_slow():
    def slow_once(x):
        if len(objective.points) == 55:
            eventually(lambda: Path("run.h5").exists() and pso_mpi.load("run.h5").nfev == 54, "a checkpoint")
        return x.sum()

    objective = Recorder(slow_once)
    result = pso_mpi.minimize(objective, (0, 1), output="run.h5", checkpoint_every=0.05, **KEYWORDS)
    assert answer(result) == answer(pso_mpi.minimize(np.sum, (0, 1), **KEYWORDS))


def test_a_value_that_comes_of_being_cancelled_does_not_count():
    def interrupted_once(x):
        if len(objective.points) == 55:
            try:
                os.kill(os.getpid(), signal.SIGUSR1)
                time.sleep(30)
            except BaseException:
                return -1.0
        return x.sum()

    objective = Recorder(interrupted_once)
    result = pso_mpi.minimize(objective, (0, 1), **KEYWORDS)
    assert (result.stop, result.nfev, result.fun >= 0) == ("interrupted", 54, True)


@pytest.mark.parametrize("keywords", [{}, {"maximize": True, "subdomains": 2, "max_evals": 95}])
def test_the_log_is_that_of_a_run_that_records_each_point(keywords):
    def now_and_then_slow(x):
        time.sleep(0.03 * (x["a"] < 0.03))  # so that a poll finds the kernel in the middle of a batch
        return x["a"] + x["b"]

    bounds, keywords = (
        {"a": (0, 1), "b": (0, 1)},
        KEYWORDS | keywords | {"dim": None, "log_evaluations": True},
    )
    plain, recording = (
        pso_mpi.minimize(now_and_then_slow, bounds, delay=each, **keywords) for each in (0, 1e-9)
    )
    np.testing.assert_equal(plain.evaluations, recording.evaluations)


def test_a_callable_in_c_can_be_interrupted_too():
    timer = threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGUSR1])
    timer.start()
    assert pso_mpi.minimize(math.fsum, (0, 1), dim=3, iterations=10**12).stop == "interrupted"

"""`Swarm`: asking for any number of points, and telling results in any order."""

import pickle
import shutil

import numpy as np
import pytest
from support import ROOT, shifted_sphere

import pso_mpi
from pso_mpi import Choice, Integer, Real, Swarm

BOX = [(-5, 5)] * 4
BEAM = {
    "width": Real(0.5, 5),
    "height": Real(1, 10),
    "ribs": Integer(0, 20, step=4),
    "kind": Choice(["a", "b"]),
}
LIMITS = ["sag <= 0.02", "aspect <= 4"]


def beam(x):
    mass = x["width"] * x["height"] + abs(x["ribs"] - 8) + (x["kind"] == "a")
    return {"mass": mass, "sag": 1 / (x["width"] * x["height"] ** 3), "aspect": x["height"] / x["width"]}


def beam_swarm(**keywords):
    return Swarm(BEAM, **{"method": "auto", "goal": "mass", "constraints": LIMITS, "seed": 1} | keywords)


def work(swarm, objective, count, at_once=5, alter=lambda x: x, lost=0.0):
    """Keep some evaluations under way, and tell them one by one in a random order."""
    rng, under_way = np.random.default_rng(0), list(swarm.ask(at_once))
    for _ in range(count):
        x = alter(under_way.pop(rng.integers(len(under_way))))
        if rng.random() >= lost:
            swarm.tell(objective(x), points=x)
        under_way += list(swarm.ask(1))
    return swarm


@pytest.mark.parametrize("method", ["auto", "clearing"])
@pytest.mark.parametrize("names_the_points", [False, True])
def test_whole_batches_with_outputs_and_limits_give_the_answer_of_minimize(method, names_the_points):
    keywords = {"method": method, "batch": 8, "iterations": 3, "particles": 8}
    result = pso_mpi.minimize(beam, BEAM, goal="mass", constraints=LIMITS, seed=1, **keywords)
    swarm = beam_swarm(**keywords)
    while swarm.nfev < result.nfev:
        points = swarm.ask()
        swarm.tell([beam(x) for x in points], points=points if names_the_points else None)
    assert (swarm.x, swarm.fun, swarm.outputs, swarm.feasible) == (
        result.x,
        result.fun,
        result.outputs,
        result.feasible,
    )


@pytest.mark.parametrize("lost", [0, 0.1])
def test_auto_converges_in_any_order_and_when_results_never_come(lost):
    assert work(Swarm(BOX, method="auto", seed=1), shifted_sphere, 150, lost=lost).fun < 1e-6
    swarm = work(beam_swarm(), beam, 250, lost=lost)
    assert (swarm.feasible, swarm.fun) == (True, pytest.approx(12.5**0.5, rel=0.02))


def test_any_number_of_points_are_all_new():
    swarm = Swarm({"a": Integer(0, 30), "b": Integer(0, 30)}, method="auto", seed=1)
    seen = []
    for count in 1, 40, 2, 100, 7:
        points = swarm.ask(count) + swarm.ask(3)
        assert (len(points), swarm.pending) == (count + 3, points)
        swarm.tell([x["a"] + x["b"] for x in points[::-1]], points=points[::-1])
        seen += [tuple(x.values()) for x in points]
    assert (len(set(seen)), swarm.nfev, swarm.pending) == (165, 165, [])


def test_an_altered_point_settles_the_one_that_was_asked_for_and_is_what_counts():
    swarm = work(Swarm(BOX, method="auto", seed=1), shifted_sphere, 150, alter=lambda x: x.round(1))
    assert (swarm.x.tolist(), swarm.fun, len(swarm.pending)) == ([0.3] * 4, 0, 5)


def test_a_second_measurement_settles_no_other_point():
    swarm = Swarm(BOX, method="auto", x0=[[0] * 4, [0.1] * 4], seed=1)
    first, near = swarm.ask(2)
    for value in 0.1, 0.11:
        swarm.tell(value, points=first)
    assert (swarm.pending.tolist(), swarm.nfev) == ([near.tolist()], 2)


def test_a_good_point_that_was_never_asked_for_draws_the_search():
    def needle(x):
        return min(shifted_sphere(x), 100 * np.sum((x - 4) ** 2) - 5)

    swarm = work(Swarm(BOX, method="auto", seed=1), needle, 60)
    assert swarm.fun >= 0
    swarm.tell(needle(np.full(4, 3.95)), points=[3.95] * 4)
    assert (swarm.fun, work(swarm, needle, 150).fun) == pytest.approx((-4, -5), abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "standard"])
def test_results_from_before_the_first_ask_are_a_start(method):
    earlier = 0.3 + np.random.default_rng(0).normal(0, 0.1, (20, 4))
    swarm = Swarm(BOX, method=method, seed=1)
    swarm.tell([shifted_sphere(x) for x in earlier], points=earlier)
    assert swarm.fun == min(map(shifted_sphere, earlier))
    assert min(map(shifted_sphere, swarm.ask(40))) < 0.1


def test_a_swarm_takes_its_iteration_in_pieces_and_says_what_it_cannot_do():
    whole, pieces = (Swarm(BOX, particles=6, seed=1) for _ in range(2))
    whole.tell([shifted_sphere(x) for x in whole.ask()])
    first = pieces.ask(4)
    with pytest.warns(UserWarning, match=r"ask\(4\) gives only 2 points.*auto"):
        rest = pieces.ask(4)
    with pytest.raises(ValueError, match=r"no points left.*all 6 points"):
        pieces.ask(1)
    for x in *rest, *first[::-1]:
        pieces.tell(shifted_sphere(x), points=x)
    assert pieces.ask().tolist() == whole.ask().tolist()


@pytest.mark.parametrize("update", ["synchronous", "immediate"])
def test_a_variant_sees_the_points_that_were_really_evaluated(update):
    class Checked(pso_mpi.Operator):
        def update(self, swarm, state):
            if swarm.iteration > 1:
                checked.append(list(map(shifted_sphere, swarm.x.T)) == swarm.value.tolist())

    checked, swarm = [], Swarm(BOX, method=Checked(), options={"update": update}, particles=5, seed=1)
    while swarm.nit < 40:
        points = swarm.ask().round(1)
        swarm.tell([shifted_sphere(x) for x in points], points=points)
    assert set(checked) == {True}


def test_failures_columns_residuals_and_constraint_functions():
    swarm = beam_swarm()
    points = swarm.ask(3)
    swarm.tell([None, beam(points[1]), None])
    assert (swarm.x, swarm.nfev) == (points[1], 3)
    swarm.ask(2)
    swarm.tell({"mass": [9, 8], "sag": [0.01, 0.03], "aspect": [1, 1]})
    swarm.save("swarm.h5")
    table = Swarm.load("swarm.h5").evaluations
    assert (table["mass"][-2:].tolist(), list(map(bool, table["failure"]))) == ([9, 8], [1, 0, 1, 0, 0])
    assert pso_mpi.minimize(beam, BEAM, goal="mass", reuse=table, max_evals=1).reused == 3

    fit = Swarm(BOX, method="auto", least_squares=True, constraints=lambda x: x[0], seed=1)
    assert work(fit, lambda x: x - 0.3, 120).x == pytest.approx([0, 0.3, 0.3, 0.3], abs=1e-2)


@pytest.mark.parametrize(
    ("values", "change", "message"),
    [
        ([{"mass": 1}], {}, "'sag'"),
        ([], {}, "0 values for 1 point"),
        ([{"mass": 1, "sag": 0, "aspect": 0}], {"width": 7}, "in points, width is 7"),
        ([{"mass": 1, "sag": 0, "aspect": 0}], {"ribs": 3}, "multiple of its step"),
    ],
)
def test_a_refused_tell_changes_nothing(values, change, message):
    swarm = beam_swarm()
    [x] = swarm.ask(1)
    with pytest.raises(ValueError, match=message):
        swarm.tell(values, points=[x | change])
    assert (swarm.nfev, swarm.pending) == (0, [x])


@pytest.mark.parametrize("method", ["auto", "standard", "clpso", "cooperative-hybrid"])
def test_a_swarm_that_is_saved_and_loaded_at_every_step_asks_for_the_same_points(method):
    def reloaded(swarm):
        swarm.save("swarm.h5")
        return Swarm.load("swarm.h5")

    histories = []
    for between in lambda swarm: swarm, reloaded, lambda swarm: pickle.loads(pickle.dumps(swarm)):
        swarm, asked = between(beam_swarm(method=method, particles=4)), []
        swarm.tell(beam(given := {"width": 2, "height": 6, "ribs": 8, "kind": "b"}), points=given)
        for _ in range(8):
            swarm = between(swarm)
            asked += swarm.ask(2)
            swarm.tell(beam(asked[-1]), points=asked[-1])
            swarm = between(swarm)
            swarm.tell([beam(x) for x in swarm.pending], points=swarm.pending)
        histories.append((asked, swarm.x, swarm.nfev))
    assert histories[0] == histories[1] == histories[2]


def test_what_a_file_cannot_hold_is_passed_again_and_checked(cli):
    Swarm(BOX, constraints=pso_mpi.Constraint(sum, upper=1), seed=5).save("swarm.h5")
    with pytest.raises(ValueError, match=r"pass them to Swarm\.load"):
        Swarm.load("swarm.h5")
    with pytest.raises(ValueError, match="change of constraints"):
        Swarm.load("swarm.h5", constraints=pso_mpi.Constraint(sum, upper=2))
    assert Swarm.load("swarm.h5", constraints=pso_mpi.Constraint(sum, upper=1)).seed == 5
    assert "`Swarm.load` reads it" in cli("show swarm.h5")[2]


def test_a_stored_file_of_format_1_goes_on():
    swarm = Swarm.load(shutil.copy(ROOT / "tests/data/swarm-format-1.h5", "swarm.h5"))
    assert (swarm.nfev, len(swarm.pending)) == (30, 5)
    swarm.tell([beam(x) for x in swarm.pending], points=swarm.pending)
    assert work(swarm, beam, 200).fun == pytest.approx(12.5**0.5, rel=0.02)


def test_the_caller_may_set_the_count():
    swarm = Swarm(BOX, particles=3)
    swarm.nfev = 100
    swarm.tell(swarm.ask().sum(axis=1))
    assert swarm.nfev == 103

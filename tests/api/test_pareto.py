"""`pareto`: the front is right, and all that works in `minimize` works here."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import HERE, Recorder, front_of, succeeded, two_bowls

import pso_mpi
from pso_mpi.search.front.selection import knee, thinned

KEYWORDS = {"bounds": (-2, 2), "dim": 3, "particles": 20, "front_size": 15, "max_evals": 610, "seed": 1}
MIXED = {
    "r": (0, 1),
    "k": pso_mpi.Integer(0, 5),
    "c": pso_mpi.Choice([abs, np.square]),
    "t": pso_mpi.Permutation(3),
}


def pareto(objective=two_bowls, **keywords):
    return pso_mpi.pareto(objective, **KEYWORDS | keywords)


def named(x):
    near, far = two_bowls(x)
    return {"sum": float(x.sum()), "closeness": -far, "near": near}


def mixed(x):
    return x["c"](x["r"]) + x["k"] + x["t"][0], (1 - x["r"]) ** 2 + 5 - x["k"] + x["t"][0]


def dominated(values):
    return ((values[:, None] <= values).all(axis=2) & (values[:, None] < values).any(axis=2)).any(axis=0)


@pytest.mark.parametrize("strategy", ["swarm", "async", "domain", "islands"])
def test_the_front_is_found_and_holds_what_the_objective_gave(strategy):
    subdomains = 3 if strategy in ("domain", "islands") else 1
    front = pareto(strategy=strategy, subdomains=subdomains, particles=30, max_evals=1500)
    assert (front.x.shape, front.nfev, front.success) == ((15, 3), 1500, True)
    assert front.fun.tolist() == sorted(list(two_bowls(x)) for x in front.x)
    assert not dominated(front.fun).any()
    assert np.sqrt(front.fun).sum(axis=1) == pytest.approx(3**0.5, rel=0.06)  # on the line between the bowls
    assert (front.fun.min(axis=0) < 0.1).all()
    assert front.x[front.knee] == pytest.approx([0.5] * 3, abs=0.25)
    assert front.history[0] < front.hypervolume <= front.history[-1] < 1
    assert (len(front.history_at), front.history_at[-1]) == (len(front.history), front.nit)


def test_the_hypervolume_is_the_share_of_the_box_that_the_front_dominates():
    front = pareto()
    widths = np.diff(front.fun[:, 0], append=front.reference[0])
    area = widths @ (front.reference[1] - front.fun[:, 1])
    assert front.hypervolume == pytest.approx(area / np.prod(front.reference - front.fun.min(axis=0)))


def test_every_value_counts_also_in_a_batch_that_the_budget_cuts_short():
    objective = Recorder(two_bowls)
    front = pareto(objective, max_evals=33, front_size=100)
    values = np.array([two_bowls(x) for x in objective.points])
    assert front.fun.tolist() == sorted(values[~dominated(values)].tolist())


@pytest.mark.parametrize(
    ("objective", "keywords"),
    [
        (lambda x: np.array(two_bowls(x)), {}),
        (lambda x: list(two_bowls(x)), {"delay": 1e-9}),
        (lambda x: np.array([two_bowls(each) for each in x]), {"vectorized": True}),
        (lambda x: tuple(np.transpose([two_bowls(each) for each in x])), {"vectorized": True}),
        (lambda x: np.multiply(two_bowls(x), [2.0**-300, 2.0**400]), {}),
        (named, {"goal": {"near": "min", "closeness": "max"}}),
        (two_bowls, {"eval_timeout": 30, "retries": 1}),
    ],
)
def test_neither_the_form_nor_the_scale_of_the_values_changes_the_points(objective, keywords):
    assert pareto(objective, **keywords).x.tolist() == pareto().x.tolist()


def test_maximize_holds_for_all_objectives():
    front = pareto(lambda x: np.negative(two_bowls(x)), maximize=True)
    assert (-front.fun[::-1]).tolist() == pareto().fun.tolist()


def test_named_outputs_come_with_each_point_and_may_be_constrained():
    front = pareto(
        lambda x: named(x) if x[0] < 1.5 else np.nan,
        goal={"closeness": "max", "near": "min"},
        constraints="sum >= 1.5",
    )
    assert front.names == ["closeness", "near"]
    assert front.outputs["sum"].tolist() == [x.sum() for x in front.x]
    assert 1.5 <= front.outputs["sum"].min() < 1.7
    assert front.fun.T.tolist() == [front.outputs[name].tolist() for name in front.names]


@pytest.mark.parametrize("skip_infeasible", [False, True])
def test_without_a_feasible_point_the_nearest_is_given_and_said_to_be_so(skip_infeasible):
    front = pareto(constraints=lambda x: 3 - x[0], skip_infeasible=skip_infeasible, output="run.h5")
    assert (len(front.x), front.feasible, front.success, front.violation) == (1, False, False, 1)
    assert "No feasible point" in front.message
    assert "no feasible point" in succeeded(HERE.cli(None, "show", "run.h5")).stdout


@pytest.mark.parametrize(
    "gap", [lambda: 1 / 0, lambda: np.nan, lambda: (0.0, np.nan), lambda: (-np.inf, 0.0)]
)
def test_a_point_without_all_its_values_is_never_on_the_front(gap):
    front = pareto(lambda x: gap() if x[0] > 0.5 else two_bowls(x), on_error="skip")
    assert (front.success, len(front.x), front.x[:, 0].max() <= 0.5) == (True, 15, True)
    assert not pareto(lambda x: gap(), on_error="skip").success


@pytest.mark.parametrize("objectives", [3, 4, 7])
def test_more_objectives(objectives):
    corners = np.eye(objectives)
    front = pareto(lambda x: ((x - corners) ** 2).sum(axis=1), dim=objectives, max_evals=2000)
    assert np.median(np.abs(front.x.sum(axis=1) - 1)) < 0.4  # the front lies between the corners
    assert (front.fun.shape, dominated(front.fun).any()) == ((15, objectives), False)
    assert pso_mpi.plot(front, output="front.png").axes


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"strategy": "islands", "subdomains": 2, "options": {"migration_every": 3}},
        {"strategy": "domain", "subdomains": 2, "constraints": lambda x: 0.8 - x[0]},
        {"objective": mixed, "bounds": MIXED, "dim": None, "cache": True},
        {"objective": named, "goal": ["near", "closeness"], "maximize": True, "log_evaluations": True},
        {"x0": np.linspace(0, 1, 90).reshape(30, 3)},
    ],
)
def test_a_resumed_run_gives_the_same_front_and_its_file_holds_it(keywords):
    whole = pareto(**keywords, output="whole.h5")
    for first in 7, 333:
        pareto(**keywords | {"max_evals": first}, output="run.h5", overwrite=True)
        again = {name: keywords[name] for name in ("bounds", "constraints") if name in keywords}
        resumed = pso_mpi.resume("run.h5", keywords.get("objective", two_bowls), max_evals=610, **again)
        assert front_of(resumed) == front_of(whole)
    loaded = pso_mpi.load("run.h5")
    assert front_of(pickle.loads(pickle.dumps(loaded))) | {"x": None} == front_of(whole) | {"x": None}
    for saved, point in zip(front_of(loaded)["x"], front_of(whole)["x"], strict=True):
        # A file cannot hold the choices that are functions.
        assert saved | {"c": None} == point | {"c": None} if "bounds" in keywords else saved == point


@pytest.mark.parametrize("keywords", [{}, {"x0": [[1, 1, 1]] * 20}, {"strategy": "domain", "subdomains": 2}])
def test_a_point_with_fewer_values_than_others_has_none_and_the_user_is_told(keywords, recwarn):
    front = pareto(lambda x: (*two_bowls(x), x[1]) if x[0] < 0 else two_bowls(x), **keywords)
    assert (front.fun.shape, front.x[:, 0].max() < 0) == ((15, 3), True)
    assert "3 values at some points" in front.message + "".join(str(each.message) for each in recwarn)


def test_a_small_front_has_the_best_point_in_each_objective():
    assert pareto(front_size=3).fun.min(axis=0).tolist() == pareto(front_size=100).fun.min(axis=0).tolist()


def test_a_resume_that_sets_patience_counts_from_there():
    def flat(x):
        return 0.0, 1.0

    assert pareto(max_evals=180, output="run.h5").nit == 8
    assert pso_mpi.resume("run.h5", two_bowls, patience=3, max_evals=10**5).nit > 11
    pareto(flat, max_evals=180, output="stalled.h5")
    # Iteration 9 gives the front that the next three fail to beat.
    assert pso_mpi.resume("stalled.h5", flat, patience=3, max_evals=10**5).nit == 12


def test_objectives_that_do_not_conflict_are_remarked_on():
    assert "do not seem to conflict" in pareto(lambda x: (x @ x, 2 * x @ x)).message


def test_migrants_bring_other_islands_leaders():
    apart, together = (
        pareto(strategy="islands", subdomains=4, options={"migration_every": every}) for every in (1000, 2)
    )
    shared = [
        {*map(tuple, run.subdomains[0].fun)} & {*map(tuple, run.subdomains[1].fun)}
        for run in (apart, together)
    ]
    assert (len(shared[0]), len(shared[1]) > 5) == (0, True)


def test_patience_and_a_callback_stop_it():
    front = pareto(patience=4, max_evals=10**5)
    assert (front.stop, 10 < front.nit < 200) == ("patience", True)
    seen = []
    front = pareto(callback=lambda progress: seen.append(progress) or progress.nit == 3)
    assert (front.stop, sorted(seen[-1].fun.tolist())) == ("callback", front.fun.tolist())


def test_thinning_keeps_the_ends_and_an_even_spread_and_the_knee_is_at_the_bend():
    t = np.sort(np.random.default_rng(0).random(400))
    kept = t[thinned(np.column_stack([t, 1 - t]), 21)]
    assert (kept[0] < 0.02, kept[-1] > 0.98, np.diff(kept).max() < 0.1) == (True, True, True)
    assert knee(np.array([[0, 900], [1, 300], [4, 200], [6, 100], [10, 0]])) == 1
    assert knee(np.array([[0, 1], [0.3, 0.95], [0.7, 0.7], [1, 0]])) == 2


@pytest.mark.parametrize(
    ("objective", "keywords", "message"),
    [
        (two_bowls, {"target": 1}, "no target, since .* patience"),
        (two_bowls, {"noisy": True}, "no noisy, since"),
        (two_bowls, {"least_squares": True}, "no least_squares, since"),
        (two_bowls, {"method": "clpso"}, "no method 'clpso'. Its methods are"),
        (two_bowls, {"options": {"inertia": 0.5}}, "no option inertia"),
        (two_bowls, {"max_eval": 5}, "max_evals"),
        (two_bowls, {"front_size": 0}, "front_size"),
        (two_bowls, {"goal": ["a", "b"]}, "must return a dict"),
        (named, {}, "goal must name those to optimize, out of sum"),
        (named, {"goal": "near"}, "two objectives at least"),
        (named, {"goal": ["near", "near"]}, "twice"),
        (named, {"goal": ["near", "summ"]}, "'sum'"),
        (named, {"goal": {"near": "min", "sum": "big"}}, "goal for sum"),
        (named, {"goal": {"near": "min", "sum": "max"}, "maximize": True}, "leave maximize out"),
        ("sphere", {}, "one value"),
        (lambda x: 1.0, {}, "two values at least"),
        (lambda x: ("a", "b"), {}, "expected numbers"),
        (lambda x: [0.0] * 32, {}, "31 objectives at most"),
        (lambda x: [each[:2] for each in x], {"vectorized": True}, "one for each objective"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(objective, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pareto(objective, **keywords)


def test_minimize_points_to_pareto():
    with pytest.raises(ValueError, match="use pareto"):
        pso_mpi.minimize(two_bowls, (0, 1), dim=2)
    with pytest.raises(TypeError, match="use pareto"):
        pso_mpi.minimize(named, (0, 1), dim=2, goal=["near", "sum"])
    pareto(output="run.h5")
    with pytest.raises(ValueError, match="holds a front"):
        pso_mpi.minimize(two_bowls, (-2, 2), dim=3, output="run.h5", resume=True)


@pytest.mark.campaign
def test_the_command_runs_a_program_on_ranks_and_shows_exports_and_draws_its_front():
    Path("sim.sh").write_text('echo "mass = $1"; awk "BEGIN { print \\"range =\\", sqrt($1) - $2 }"\n')
    Path("problem.toml").write_text(
        'command = "sh sim.sh {a} {b}"\ngoal = { mass = "min", range = "max" }\nseed = 1\nparticles = 10\n'
        "[variables]\na = [0, 1]\nb = { low = 0, high = 3, type = 'integer' }\n"
        "[outputs]\nmass = 'mass = (\\S+)'\nrange = 'range = (\\S+)'\n"
    )
    assert "(knee)" in succeeded(HERE.cli(None, "run", "problem.toml", "--max-evals=20")).stdout
    assert "range" in succeeded(HERE.cli(None, "check", "problem.toml")).stdout
    flags = "--front-size=5", "--max-evals=40", "--output=run.h5", "--log-evaluations"
    assert "(knee)" in succeeded(HERE.cli(2, "pareto", "problem.toml", *flags)).stdout
    resumed = HERE.json(None, "resume", "run.h5", "--max-evals=80")
    assert [x["b"] for x in resumed["x"]] == [0] * 5
    assert len(succeeded(HERE.cli(None, "show", "run.h5")).stdout.partition("point  ")[2].splitlines()) == 6

    succeeded(HERE.cli(None, "show", "run.h5", "--csv"))
    front, log = (
        list(csv.DictReader(Path(f"run-{name}.csv").read_text().splitlines()))
        for name in ("front", "evaluations")
    )
    assert [[float(row["mass"]), float(row["range"])] for row in front] == resumed["fun"]
    assert (len(log), float(log[9]["mass"])) == (80, float(log[9]["a"]))
    assert succeeded(HERE.cli(None, "plot", "run.h5")).stdout.split() == [
        "run-front.png",
        "run-convergence.png",
    ]

"""`cache`: no point is paid for twice."""

from pathlib import Path

import pytest
from support import HERE, Recorder, answer

import pso_mpi
from pso_mpi import Choice, Integer, Permutation, Real

SPACES = {
    "whole": {"n": Integer(0, 30), "r": Real(0, 1, step=0.05), "c": Choice([1, 2, 5], ordered=True)},
    "mixed": {"r": Real(0, 1), "n": Integer(0, 3), "c": Choice([1, 2])},
    "order": {"n": Integer(0, 3), "p": Permutation(5)},
}
SEARCHES = {
    "domain": {"subdomains": 3, "particles": 18},
    "islands": {"subdomains": 3, "particles": 18, "strategy": "islands", "options": {"migration_every": 3}},
    "swarm": {"strategy": "swarm", "particles": 12},
    "auto": {"method": "auto", "batch": 6},
    "async": {"strategy": "async", "particles": 12},
    "async auto": {"strategy": "async", "method": "auto", "batch": 4},
}
REPEATABLE = "domain", "islands", "swarm", "auto"


def cost(x):
    return (x["n"] - 7) ** 2 + (x.get("r", 0) - 0.3) ** 2 + x.get("c", 0) + x.get("p", [0]).index(0)


def distinct(points):
    return len({tuple(x.values()) for x in points})


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("search", SEARCHES)
def test_no_point_is_evaluated_twice(search, space):
    objective = Recorder(cost)
    result = pso_mpi.minimize(objective, SPACES[space], cache=True, max_evals=150, seed=1, **SEARCHES[search])
    assert result.nfev == len(objective.points) == distinct(objective.points)
    assert result.stop == ("max_evals" if result.nfev == 150 else "exhausted")
    assert result.fun == cost(result.x) == min(map(cost, objective.points))


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("search", REPEATABLE)
def test_the_search_is_the_one_without_a_cache(search, space):
    keywords = {"iterations": 8, "seed": 1, **SEARCHES[search]}
    cached, plain = (pso_mpi.minimize(cost, SPACES[space], cache=each, **keywords) for each in (True, False))
    assert answer(cached) | {"nfev": 0} == answer(plain) | {"nfev": 0}
    assert cached.nfev <= plain.nfev


@pytest.mark.parametrize("space", ["whole", "mixed"])
@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.campaign
def test_a_resumed_run_remembers(search, space):
    paid = []

    def objective(x):
        if len(paid) in (7, 31, 50) and paid[-1] is not None:
            paid.append(None)
            raise RuntimeError("the node is gone")
        paid.append(x)
        return {"cost": cost(x), "twice": 2 * x["n"]}

    keywords = {"cache": True, "goal": "cost", "max_evals": 90, "seed": 1, **SEARCHES[search]}
    for _ in range(3):
        with pytest.raises(RuntimeError, match="the node is gone"):
            pso_mpi.minimize(objective, SPACES[space], output="run.h5", resume=True, **keywords)
    result = pso_mpi.resume("run.h5", objective)
    assert distinct(filter(None, paid)) == len(paid) - 3 == result.nfev
    assert result.outputs["twice"] == 2 * result.x["n"]
    if search in REPEATABLE:
        assert answer(result) == answer(pso_mpi.minimize(objective, SPACES[space], **keywords))


@pytest.mark.parametrize("search", SEARCHES)
def test_a_small_space_is_used_up(search):
    space = {"n": Integer(5, 8), "c": Choice([1, 2])}
    result = pso_mpi.minimize(cost, space, cache=True, max_evals=10**6, seed=1, **SEARCHES[search])
    assert (result.nfev, result.stop, result.success, result.fun) == (8, "exhausted", True, 1.09)
    assert result.message == "Evaluated all of the 8 points that there are."


@pytest.mark.parametrize("strategy", ["swarm", "async"])
def test_a_swarm_that_has_converged_ends_the_run(strategy):
    result = pso_mpi.minimize(cost, {"n": Integer(0, 10**4)}, cache=True, max_time=300, strategy=strategy)
    assert (result.stop, result.x) == ("exhausted", {"n": 7})


def test_a_failure_is_remembered_too():
    objective = Recorder(lambda x: 1 / x["n"])
    result = pso_mpi.minimize(objective, {"n": Integer(0, 2)}, cache=True, on_error="skip", seed=1)
    assert (len(objective.points), result.failures) == (3, 1)


@pytest.mark.parametrize(
    "flags", [["--strategy=islands", "--subdomains=3"], ["--subdomains=3"], ["--batch=9"]]
)
def test_the_answer_is_the_same_on_any_ranks(flags):
    Path("model.py").write_text("def cost(x): return (x['n'] - 7) ** 2 + x['m']")
    variables = "".join(f"{name} = {{ type = 'integer', low = 0, high = 30 }}\n" for name in "nm")
    Path("p.toml").write_text(
        f"objective = 'model.py:cost'\ncache = true\nseed = 1\n[variables]\n{variables}"
    )
    alone, on_ranks = (HERE.json(ranks, "run", "p.toml", "--max-evals=300", *flags) for ranks in (None, 2))
    assert answer(alone) == answer(on_ranks)


def test_many_repeats_get_a_hint():
    assert "cache=True" in pso_mpi.minimize(cost, SPACES["whole"], iterations=50, seed=1).message
    assert "cache" not in pso_mpi.minimize(cost, SPACES["whole"], iterations=1, seed=1).message


def test_swarms_among_real_variables_stay_on_their_own_ranks():
    job = (
        "run",
        "sphere",
        "--bounds=0:2",
        "--dim=1",
        "--cache",
        "--subdomains=2",
        "--iterations=300",
        "--seed=1",
    )
    alone, on_ranks = (HERE.json(ranks, *job) for ranks in (None, 2))
    assert [part["rank"] for part in on_ranks["subdomains"]] == [0, 1]
    assert answer(alone) == answer(on_ranks)


def test_particles_that_are_clamped_to_a_cut_pay_for_it_once():
    objective = Recorder(lambda x: abs(x[0]))
    keywords = {"subdomains": 2, "iterations": 20, "options": {"boundary": "clamp"}, "seed": 1}
    pso_mpi.minimize(objective, [(-1, 1)], cache=True, **keywords)
    assert [x[0] for x in objective.points].count(0) == 1

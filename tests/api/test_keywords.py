"""`minimize`, the flags and the problem files all follow the one table of keywords."""

import json
import re
from dataclasses import fields
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from support import HERE, shifted_sphere, two_bowls

import pso_mpi
from pso_mpi.api.keywords import KEYWORDS, OF_A_FRONT, OF_MINIMA, OnResume, Request, keywords_with
from pso_mpi.cli import _parse
from pso_mpi.cli.flags import FLAGS, as_flags, keywords, with_objective

# For each keyword that can be written down, a value that is not its default.
VALUES = {
    **{"objective": "levy", "bounds": (-1.0, 2.0), "dim": 3, "args": (5,), "maximize": True},
    **{"constraints": ["model:g"], "skip_infeasible": True, "x0": [[0.5, 0.5]], "vectorized": True},
    **{"delay": 1e-6, "method": "local", "options": {"vmax": 0.5}, "strategy": "islands", "subdomains": 2},
    **{"particles": 6, "iterations": 3, "max_evals": 500, "max_time": 99.0, "target": -1.0, "patience": 9},
    **{"seed": 5, "output": "run.h5", "overwrite": True, "resume": True, "checkpoint_every": 5.0},
    **{"log_evaluations": True, "on_error": "skip", "retries": 2, "eval_timeout": 50.0, "progress": False},
    **{"on_interrupt": "raise", "batch": 8, "goal": "cost", "least_squares": True, "noisy": True},
    **{
        "cache": True,
        "ranks_per_eval": 2,
        "front_size": 7,
        "workers": 2,
        "threads": 2,
        "skip_missing": True,
        "reuse": ["old.h5"],
    },
    **{"migration": "all", "migration_every": 7, "atol": 0.5, "rtol": 0.25, "within": 2.0, "apart": 0.1},
}
OF_MINIMIZE = [name for name in KEYWORDS if name not in OF_A_FRONT + OF_MINIMA]


def test_the_signature_and_the_docstring_of_minimize_follow_the_table():
    parameters = dict(signature(pso_mpi.minimize).parameters)
    assert list(parameters) == OF_MINIMIZE == re.findall(r"^ +(\w+): ", pso_mpi.minimize.__doc__, re.M)
    for field in fields(Request)[1:]:
        assert field.name not in parameters or parameters[field.name].default == field.default, field.name


def test_no_value_above_is_the_default():
    assert [name for name, value in VALUES.items() if value == getattr(Request, name)] == ["progress"]


@pytest.mark.parametrize("name", FLAGS)
def test_each_is_a_flag_and_a_key_of_a_problem_file(name):
    value = VALUES[name]
    command = "run" if name in OF_MINIMIZE else "minima" if name in OF_MINIMA else "pareto"
    _, arguments = _parse([command, *as_flags({name: value})], prints=False)
    assert keywords(arguments)[name] == value

    keys = {"objective": '"sphere"', name: json.dumps(value).replace('": ', '" = ')}
    Path("problem.toml").write_text("".join(f"{key} = {text}\n" for key, text in keys.items()))
    found = with_objective({"objective": "problem.toml"}, several_objectives=True)[name]
    found = [each.function for each in found] if name == "constraints" else found
    assert json.dumps(found) == json.dumps(value)


@pytest.fixture
def saved():
    Path("model.py").write_text("def f(x, *args): return x[..., 0]\ndef g(x): return -1")
    pso_mpi.minimize("model.py:f", (0, 1), dim=2, iterations=1, seed=1, output="run.h5")


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize(
    "name", sorted({*keywords_with(OnResume.FIXED, OnResume.INHERITED)} & {*OF_MINIMIZE})
)
def test_a_resume_refuses_to_change_these(name):
    change = {"constraints": "model.py:g"}.get(name, VALUES[name])
    more = {"bounds": (0, 1), "dim": 2} if name in ("bounds", "dim") else {}
    if name == "skip_missing":
        keywords = {"iterations": 1, "output": "run.h5", "overwrite": True}
        pso_mpi.minimize("model.py:f", (0, 1), dim=2, least_squares=True, **keywords)
    with pytest.raises(ValueError, match=f"change of {'bounds' if name == 'dim' else name}.*--reuse run.h5"):
        pso_mpi.resume("run.h5", **more | {name: change})


MAY_CHANGE = {*keywords_with(OnResume.LIMIT, OnResume.STAYS_ON, OnResume.FREE)}


@pytest.mark.usefixtures("saved")
@pytest.mark.filterwarnings("ignore:.*without patience")
@pytest.mark.parametrize("name", sorted(MAY_CHANGE - {"objective", "args", "ranks_per_eval"}))
def test_a_resume_may_change_these(name):
    def value_in(settings):
        return (dict(settings) | dict(settings.limits))[name]

    assert value_in(pso_mpi.load("run.h5").settings) != VALUES[name]
    assert value_in(pso_mpi.resume("run.h5", **{name: VALUES[name]}).settings) == VALUES[name]
    assert value_in(pso_mpi.load("run.h5").settings) == VALUES[name]


@pytest.mark.usefixtures("saved")
def test_a_resume_may_change_the_ranks_of_an_evaluation():
    resumed = HERE.json(2, "resume", "run.h5", "--ranks-per-eval=2", "--iterations=2")
    assert (resumed["settings"]["ranks_per_eval"], resumed["nit"]) == (2, 2)


@pytest.mark.parametrize("solve", [pso_mpi.minimize, pso_mpi.pareto])
@pytest.mark.parametrize(
    "setting", [{"migration": "all"}, {"migration_every": 2}, {"rtol": 1e6}, {"atol": 9}]
)
@pytest.mark.campaign
def test_a_setting_of_the_run_has_an_effect_under_either_spelling(solve, setting):
    def outcome(**keywords):
        objective = two_bowls if solve is pso_mpi.pareto else shifted_sphere
        sizes = {"strategy": "islands", "subdomains": 3, "particles": 18, "iterations": 60, "patience": 25}
        result = solve(objective, (-5, 5), dim=4, seed=1, **sizes, **keywords)
        assert "options" in keywords or outcome(options=result.settings.options)[0] == result.nit
        return result.nit, np.ravel(result.fun).tolist()

    assert outcome(**setting) == outcome(options=setting) != outcome()


def test_two_spellings_of_a_setting_must_agree():
    with pytest.raises(ValueError, match=r"rtol is 0\.1, but 0\.2 among the options"):
        pso_mpi.minimize("sphere", patience=3, rtol=0.1, options={"rtol": 0.2})

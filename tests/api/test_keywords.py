"""`minimize`, the flags and the problem files all follow the one table of keywords."""

import json
import re
from dataclasses import fields
from inspect import signature
from pathlib import Path

import pytest

import pso_mpi
from pso_mpi.api.keywords import KEYWORDS, OnResume, Request, keywords_with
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
    **{"cache": True, "ranks_per_eval": 1, "front_size": 7, "workers": 2},
}
OF_MINIMIZE = [name for name in KEYWORDS if name != "front_size"]


def test_the_signature_and_the_docstring_of_minimize_follow_the_table():
    parameters = dict(signature(pso_mpi.minimize).parameters)
    assert list(parameters) == OF_MINIMIZE == re.findall(r"^ +(\w+): ", pso_mpi.minimize.__doc__, re.M)
    for field in fields(Request)[1:]:
        assert field.name not in parameters or parameters[field.name].default == field.default, field.name


@pytest.mark.parametrize("name", FLAGS)
def test_each_is_a_flag_and_a_key_of_a_problem_file(name):
    value = VALUES[name]
    _, arguments = _parse(
        ["run" if name in OF_MINIMIZE else "pareto", *as_flags({name: value})], prints=False
    )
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
    with pytest.raises(ValueError, match=f"change of {'bounds' if name == 'dim' else name}"):
        pso_mpi.resume("run.h5", **more | {name: change})


@pytest.mark.usefixtures("saved")
@pytest.mark.parametrize(
    "name", sorted({*keywords_with(OnResume.LIMIT, OnResume.FREE)} - {"objective", "args"})
)
def test_a_resume_may_change_these(name):
    settings = pso_mpi.resume("run.h5", **{name: VALUES[name]}).settings
    assert (dict(settings) | dict(settings.limits))[name] == VALUES[name]

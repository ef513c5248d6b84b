"""What a resumed run takes from its file, and what it may change."""

import json
import sys
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from pso_mpi.problem.builtins import BUILTINS
from pso_mpi.problem.command import Command
from pso_mpi.problem.constraints import Constraint
from pso_mpi.problem.variables import Choice, Unsaved
from pso_mpi.request import Problem, Request
from pso_mpi.settings import Limits, Settings
from pso_mpi.start_points import Coordinates
from pso_mpi.validation import InputError, InputTypeError, suggestion

# Change any of these and the saved swarms would belong to another search.
_FIXED = {
    "lower": "bounds",
    "upper": "bounds",
    "variables": "bounds",
    **{name: name for name in ("maximize", "method", "options", "strategy", "subdomains", "particles")},
    **{name: name for name in ("constraints", "x0", "seed", "log_evaluations")},
}


def repeated_request(saved: Settings, objective: Any, changes: Mapping[str, Any], announce: bool) -> Request:
    """The request that made the saved run, with the user's changes."""
    names = [field.name for field in fields(Request)]
    for name in changes.keys() - names:
        raise InputTypeError(f"resume() has no keyword {name!r}.{suggestion(name, names)}")
    given = {name: saved[name] for name in names if name in saved} | dict(saved.limits)
    given |= {"x0": saved.x0.view(Coordinates), "vectorized": saved.source["vectorized"]}
    given["bounds"] = saved.space.variables or np.stack([saved.lower, saved.upper], axis=1)
    for name, variable in saved.space.variables.items() if "bounds" not in changes else ():
        if isinstance(variable, Choice) and any(isinstance(choice, Unsaved) for choice in variable.choices):
            raise InputError(f"the choices of {name} could not be saved: pass bounds to resume")
    if "constraints" not in changes:
        if saved.source["constraints"] is None:
            raise InputError("the constraints were Python functions: pass them to resume")
        given["constraints"] = [Constraint(**spec) for spec in json.loads(saved.source["constraints"])]
        for constraint in given["constraints"] if announce else ():
            print(f"pso-mpi: resuming with the constraint {constraint.function}", file=sys.stderr)
    given["objective"] = _saved_objective(saved, announce) if objective is None else objective
    if saved.source["args"] is not None:
        given["args"] = tuple(json.loads(saved.source["args"]))
    elif "args" not in changes:
        raise InputError("the objective's args could not be saved: pass args to resume")
    if isinstance(changes.get("options"), Mapping):
        changes = {**changes, "options": saved.options | dict(changes["options"])}
    return Request(**given | dict(changes))


def continued_settings(
    saved: Settings, request: Request, problem: Problem, path: Path, keep_limits: bool
) -> Settings:
    """The settings with which to go on. What the request leaves open is as it was."""
    open_ended = ["subdomains", "particles", "seed", *(Limits().keys() if keep_limits else ())]
    inherited = {
        name: (saved if name in saved else saved.limits)[name]
        for name in open_ended
        if getattr(request, name) is None
    }
    if saved.log_evaluations:
        inherited["log_evaluations"] = True
    if request.x0 is None:
        inherited["x0"] = saved.x0.view(Coordinates)
    settings = replace(request, **inherited).settle(problem, ranks=1, warn=False)
    saved = replace(saved, options=settings.options | saved.options)  # an older file may know fewer
    differing = [word for name, word in _FIXED.items() if not np.array_equal(settings[name], saved[name])]
    if settings.objective != saved.objective and {settings.objective, saved.objective} <= BUILTINS.keys():
        differing.append("objective")
    if differing:
        raise InputError(
            f"cannot resume {path} with a change of {differing[0]}: its swarms belong to another search. "
            "Only the limits and the handling of errors can change; for anything else start a new run."
        )
    if _in_words(settings) != _in_words(saved):  # allowed, since that is how a bug is mended
        print(
            f"pso-mpi: warning: the values in {path} came from {_in_words(saved)}, and the run goes on with "
            f"{_in_words(settings)}. Unless both give the same values, start a new run.",
            file=sys.stderr,
        )
    return replace(settings, horizon=saved.horizon, budgeted=saved.budgeted)


def _in_words(settings: Settings) -> str:
    """The objective without the place from which it was loaded, and its args."""
    name = settings.objective if settings.source["command"] else settings.objective.rpartition(":")[2]
    return f"`{name}`" + (
        "" if settings.source["args"] in (None, "[]") else f" with args {settings.source['args']}"
    )


def _saved_objective(saved: Settings, announce: bool) -> Any:
    """Loading the objective runs code that the file merely names, so the user is told first."""
    source, objective = saved.source, saved.objective
    if not source["command"] and not source["function"]:
        raise InputError(
            f"the objective, {objective}, was a Python function. Pass it to pso_mpi.resume(), or name it "
            "on the command line, as in `pso-mpi resume FILE model.py:cost`."
        )
    # The folder may have moved: then the name as the user typed it starts from here.
    if source["function"] and Path(source["function"].rpartition(":")[0]).is_file():
        objective = source["function"]
    if announce:
        what = (
            f"the command `{source['command']['command']}`"
            if source["command"]
            else f"the objective {objective}"
        )
        print(f"pso-mpi: resuming with {what}", file=sys.stderr, flush=True)
    if source["command"]:
        return Command(**source["command"])
    return objective

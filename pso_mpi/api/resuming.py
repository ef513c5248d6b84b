"""What a resumed run takes from its file, and what it may change."""

import json
import math
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pso_mpi.api.changes import (
    changes_of_the_objective,
    describe_objective,
    judges_otherwise,
    outside_a_run,
)
from pso_mpi.api.keywords import KEYWORDS, SAVED_KEYWORDS, OnResume, Request, keywords_with
from pso_mpi.api.request import Problem, resolve_settings
from pso_mpi.api.start_points import Coordinates
from pso_mpi.common.validation import InputError, InputTypeError, suggestion, warn
from pso_mpi.evaluation.command.command import Command
from pso_mpi.problem.builtins import BUILTINS
from pso_mpi.problem.constraints import Constraint
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.problem.scoring import Scoring
from pso_mpi.problem.variables import Choice, Unsaved
from pso_mpi.runtime.snapshots import Snapshot
from pso_mpi.search.arithmetic import MIXED
from pso_mpi.search.methods.options import run_settings_in
from pso_mpi.settings import Settings

_START_ANEW = "To build on its evaluations, start a new run with another output and with reuse (--reuse {})."


def saved_request(
    saved: Settings, changes: Mapping[str, Any], announce: str | None, by: str = "resume"
) -> Request:
    """Rebuild the request that made the saved run, and apply the user's changes.

    Loading the user's code runs what the file merely names, so each such name is printed first, after the
    word `announce`, if there is one. `by` is the function to which the user can pass what is not saved.
    """
    if "reuse" in changes:
        raise InputError("a resume cannot add evaluations. Start a new run, and reuse this one's file too.")
    if name := min(changes.keys() - SAVED_KEYWORDS, default=None):
        raise InputTypeError(f"resume() has no keyword {name!r}.{suggestion(name, SAVED_KEYWORDS)}")

    def loading(what: str) -> None:
        if announce:
            print(f"pso-mpi: {announce} with {what}", file=sys.stderr, flush=True)

    given: dict[str, Any] = _saved_values(saved) | {"vectorized": saved.source["vectorized"]}
    if "bounds" not in changes:
        given["bounds"] = _saved_bounds(saved, by)
    if "constraints" not in changes:
        given["constraints"] = _saved_constraints(saved, by)
        for constraint in given["constraints"]:
            if not constraint.output:
                loading(f"the constraint {constraint.function}")
    if "method" not in changes and "method" in saved.source:
        given["method"] = _saved_method(saved, by)
        loading(f"the method {given['method']}")
    if "objective" not in changes and (command := saved.source["command"]):
        loading(f"the command `{command['command']}`")
        given["objective"] = Command(**command)
    elif "objective" not in changes:
        given["objective"] = _saved_function(saved)
        loading(f"the objective {given['objective']}")
    if "args" not in changes:
        given["args"] = _saved_args(saved)
    given |= changes
    if isinstance(changes.get("options"), Mapping):
        given["options"] = saved.method_options | dict(changes["options"])
        given |= {name: changes.get(name) for name in run_settings_in(changes["options"])}
    return Request(**given)


def resumed_settings(
    saved: Settings, new: Settings, request: Request, problem: Problem, path: Path, keep_limits: bool
) -> Settings:
    """Work out the settings of a resumed run. `new` holds those that a fresh run would have.

    With `keep_limits`, a limit that the request leaves out stays.
    """
    content, function = _kind_of_run(saved)
    if function != _kind_of_run(new)[1]:
        raise InputError(
            f"{path} holds {content}. Continue it with resume or {function}. {_START_ANEW.format(path)}"
        )
    inheritable = keywords_with(OnResume.INHERITED)
    if keep_limits:
        inheritable += keywords_with(OnResume.LIMIT)
    left_out = [name for name in inheritable if getattr(request, name) is getattr(Request, name)]
    keeps_batch = request.batch in (None, "ranks", saved.batch)  # the ranks are those of the first run
    saved_values: dict[str, Any] = _saved_values(saved) | {"batch": None if saved.timed else saved.batch}
    if keeps_batch:
        left_out.append("batch")
    request = replace(request, **{name: saved_values[name] for name in left_out})
    settings = resolve_settings(request, problem, workers=1, warns=False)
    if keeps_batch:
        settings = replace(settings, batch=saved.batch)
    saved = replace(saved, options=settings.options | saved.options)  # an older file may know fewer
    if changed := _forbidden_changes(saved, settings):
        raise _refusal(path, "points" if saved.is_a_table and changed[0] == "x0" else changed[0])
    settings = replace(settings, source=new.source.copy(), tolerances=saved.tolerances)
    if "typed" in saved.source:
        settings.source.setdefault("typed", saved.source["typed"])
    if changes := changes_of_the_objective(saved, settings):  # allowed, since that is how a bug is fixed
        before, now = describe_objective(saved), describe_objective(settings)
        what = f"{' and '.join(changes)} since the values in {path} were made"
        if before != now:
            what = f"the values in {path} came from {before}, and the run goes on with {now}"
        warn(f"{what}. Unless the objective still gives the same values, start a new run.")
    log_requested, cache = settings.log_requested or saved.log_requested, settings.cache or saved.cache
    return replace(
        settings,
        folder_prefix=saved.folder_prefix or settings.folder_prefix,
        horizon=saved.horizon,
        budgeted=saved.budgeted,
        timed=saved.timed,
        arithmetic=_arithmetic_after(saved, settings),
        cache=cache,
        log_requested=log_requested,
        log_evaluations=saved.log_evaluations or log_requested or cache,
    )


def _kind_of_run(settings: Settings) -> tuple[str, str]:
    """Say what the file of a run holds, and which function makes such a run."""
    if settings.front_size:
        return "a front", "pareto"
    if settings.is_a_table:
        return "a table of points", "evaluate"
    if settings.wanted_minima:
        return "a search for all minima", "minima"
    return "a run with one objective", "minimize"


def _arithmetic_after(saved: Settings, settings: Settings) -> str:
    """Compare the saved run's arithmetic with this machine's. In older files, `auto` took other steps."""
    is_unknown = not saved.arithmetic and not settings.options.get("phases")
    return settings.arithmetic if is_unknown or saved.arithmetic == settings.arithmetic else MIXED


def refuse_changed_constraints(
    saved: list[Snapshot], problem: Problem, settings: Settings, path: Path
) -> None:
    """Call the constraint functions at the saved answer, and refuse them if they judge it otherwise now."""
    answer = _saved_answer(saved, settings)
    if answer is None or settings.noisy or settings.ranks_per_eval > 1:
        return
    with outside_a_run(settings):
        has_changed = judges_otherwise(problem.constraints, problem.space, settings, answer)
    if has_changed:
        raise _refusal(path, "constraints")


def refuse_other_reuse(
    saved: Evaluations | None, request: Request, problem: Problem, settings: Settings, path: Path
) -> None:
    """Refuse a `reuse` that the saved run did not have, and warn if its sources have gained evaluations.

    A run goes on with the evaluations that it has reused, even if their source has changed or is gone.
    """
    if request.reuse is None:
        return
    from pso_mpi.api.reuse.rescoring import read_reuse

    try:
        with warnings.catch_warnings(action="ignore"):  # the first run has given them
            given = read_reuse(request.reuse, problem, settings)
    except InputError:
        if saved is None:
            raise
        return
    keys = problem.space.keys
    if given is not None and saved is None:
        raise _refusal(path, "reuse")
    if given is not None and saved is not None and not set(keys(given.x)) <= set(keys(saved.x)):
        warn(f"reuse has evaluations that it lacked when the run in {path} began. A resume cannot add them.")


def _refusal(path: Path, what: str) -> InputError:
    reason = f"cannot resume {path} with a change of {what}: the saved search used another setting."
    return InputError(f"{reason} {_START_ANEW.format(path)}")


def _saved_answer(saved: list[Snapshot], settings: Settings) -> Evaluations | None:
    """Collect the points that a saved run with constraints would report: its best, or its fronts."""
    parts = [each.checkpoint.best for each in saved if each.checkpoint and each.checkpoint.best]
    if not parts or not settings.constraints:
        return None
    points = concatenate(parts)
    points = points if settings.front_size else points.take([points.best_row])
    return points.take(np.flatnonzero(points.score < math.inf)) or None


def _forbidden_changes(saved: Settings, settings: Settings) -> list[str]:
    changed = [
        name
        for name in keywords_with(OnResume.FIXED, OnResume.INHERITED)
        for field in KEYWORDS[name].stored_as or (name,)
        if not np.array_equal(getattr(settings, field), getattr(saved, field))
    ]
    before, now = _fingerprint(saved), _fingerprint(settings)
    changed += [name for name in before if before[name] != now[name]]
    if settings.source.get("parts") != saved.source.get("parts"):
        changed.append(f"method, which was {saved.source.get('parts', saved.method)}")
    if settings.objective != saved.objective and {settings.objective, saved.objective} <= BUILTINS.keys():
        changed.append("objective")
    return changed


def _fingerprint(settings: Settings) -> dict[str, Any]:
    """Read `Scoring.fingerprint`. An older file has the limits only if its constraints have names."""
    if settings.fingerprint:
        return dict(json.loads(settings.fingerprint))
    has_limits = settings.source["constraints"] is not None
    fingerprint = Scoring(settings.goals, _saved_constraints(settings) if has_limits else ()).fingerprint()
    return {name: each for name, each in fingerprint.items() if has_limits or name != "constraints"}


def _saved_values(saved: Settings) -> dict[str, Any]:
    values = {name: saved[name] for name in SAVED_KEYWORDS if name in saved}
    values |= {"x0": saved.x0.view(Coordinates), "options": saved.method_options}
    return values | dict(saved.limits) | {"log_evaluations": saved.log_requested}


def _saved_bounds(saved: Settings, by: str) -> object:
    variables = saved.space.variables
    for name, variable in variables.items():
        if isinstance(variable, Choice) and any(isinstance(choice, Unsaved) for choice in variable.choices):
            raise InputError(f"the choices of {name} could not be saved: pass bounds to {by}")
    return variables or list(zip(saved.lower, saved.upper, strict=True))


def _saved_constraints(saved: Settings, by: str = "resume") -> list[Constraint]:
    if saved.source["constraints"] is None:
        raise InputError(
            f"the constraints were Python functions, which a file cannot hold: pass them to {by}"
        )
    return [Constraint(**spec) for spec in json.loads(saved.source["constraints"])]


def _saved_method(saved: Settings, by: str) -> str:
    if not (reference := saved.source.get("method")):
        in_a_shell = ", or name it on the command line, as in `pso-mpi resume FILE --method file.py:name`"
        raise InputError(
            f"the method, {saved.method}, was a Python object. Pass it to pso_mpi.{by}() as method"
            f"{in_a_shell if by == 'resume' else ''}."
        )
    return reference


def _saved_function(saved: Settings) -> str:
    if not (reference := saved.source["function"]):
        raise InputError(
            f"the objective, {saved.objective}, was a Python function. Pass it to pso_mpi.resume(), or "
            "name it on the command line, as in `pso-mpi resume FILE model.py:cost`."
        )
    # The folder may have moved: then the name as the user typed it starts from here.
    return reference if Path(reference.rpartition(":")[0]).is_file() else saved.objective


def _saved_args(saved: Settings) -> tuple[Any, ...]:
    if saved.source["args"] is None:
        raise InputError("the objective's args could not be saved: pass args to resume")
    return tuple(json.loads(saved.source["args"]))

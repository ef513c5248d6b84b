"""Turns a checked Request into the problem, which each rank loads for itself, and the settings of the run."""

import json
import math
import os
import re
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.api.conflicts import goals_of, refuse_conflicts
from pso_mpi.api.keywords import KEYWORDS, Request
from pso_mpi.api.start_points import start_points
from pso_mpi.common.arrays import Floats
from pso_mpi.common.records import field_names, to_tree
from pso_mpi.common.validation import InputError, InputTypeError, warn
from pso_mpi.evaluation.command.command import Command
from pso_mpi.parallel.signals import Process
from pso_mpi.problem.box import Box, bounds_warning
from pso_mpi.problem.builtins import Builtin
from pso_mpi.problem.compiled import Compiled
from pso_mpi.problem.constraints import Constraint, constraints_from, keeps_feasible, listed, names_of
from pso_mpi.problem.goals import directions_of
from pso_mpi.problem.loader import absolute_reference, find_function
from pso_mpi.problem.scoring import Scoring
from pso_mpi.problem.space import Space, space_from
from pso_mpi.search.arithmetic import arithmetic_of
from pso_mpi.search.config import DEFAULT_ITERATIONS
from pso_mpi.search.methods.compatibility import (
    default_evaluations_of_minima,
    default_particles,
    needs_the_whole_box,
    resolve_options,
)
from pso_mpi.search.methods.method import Method, find_basin_method, find_front_method, find_method
from pso_mpi.search.methods.option_warnings import warn_about_options, warn_about_run_settings
from pso_mpi.search.methods.options import RUN_SETTINGS, Options
from pso_mpi.settings import TABLE, Limits, Settings, Source
from pso_mpi.strategies import default_strategy, strategy_named


class Problem(NamedTuple):
    """The user's objective, variables, constraints and method, as objects that are never saved or sent."""

    function: Callable[..., Any]
    space: Space
    constraints: list[Constraint]
    method: Method
    warnings: list[str]


def build_problem(request: Request) -> Problem:
    """Load the user's code, and read the bounds."""
    function = find_function(request.objective)
    if isinstance(function, Builtin):
        bounds = function.bounds if request.bounds is None else request.bounds
        space = space_from(bounds, request.dim, function.default_dim)
        if space.variables:
            raise InputError(f"the built-in {function.name} takes plain bounds, not named variables")
        function.check_dim(space.box.dim)
    else:
        space = space_from(request.bounds, request.dim)
    constraints = constraints_from(request.constraints, space)
    refuse_conflicts(request, function, space, constraints)
    for constraint in constraints:
        if not constraint.output:
            find_function(constraint.function)  # now, so that a wrong name is refused before anything starts
    warnings = function.check(space.labelled().extremes()) if isinstance(function, Command) else []
    return Problem(function, space, constraints, _method_of(request), warnings)


def _method_of(request: Request) -> Method:
    if request.front_size:
        return find_front_method(request.method)
    return find_basin_method(request.method) if request.seeks_minima else find_method(request.method)


def resolve_settings(request: Request, problem: Problem, workers: int, warns: bool) -> Settings:
    """Build the settings with all defaults filled in, for a run of `workers` evaluations at a time."""
    method, box = problem.method, problem.space.box
    options = method.options.overridden_by(request.options)
    wants_one_swarm = needs_the_whole_box(options) or bool(
        request.batch or request.front_size or (request.workers and request.subdomains in (None, 1))
    )
    strategy_name = request.strategy or default_strategy(wants_one_swarm)
    strategy = strategy_named(strategy_name)
    options = resolve_options(method, options, box, problem.constraints, strategy.synchronous)
    limits = Limits(**_fields_of(Limits, request))
    batch = _given_batch(request, options, workers)
    keeps_a_log = _keeps_a_log(request, problem, options, batch)
    side_by_side = batch if batch and request.batch else 1 if request.workers else workers
    if request.seeks_minima and batch:  # one subdomain has searches enough to fill it
        side_by_side = 1
    subdomains = _subdomains(request, strategy_name, options, box, side_by_side)
    own_batch = batch and math.ceil(batch / subdomains)
    if request.seeks_minima:
        own_budget = limits.max_evals and math.ceil(limits.max_evals / subdomains)
        each = default_evaluations_of_minima(box.dim, own_batch, own_budget)
    else:
        each = default_particles(
            options, own_batch, bool(request.front_size), _budget_alone(limits, subdomains)
        )
    particles = request.particles or subdomains * each
    is_timed = limits.only_time and batch is None
    # Where the answer depends on timing in any case, the batch may as well follow the ranks.
    is_unrepeatable = is_timed or (options.phases and not strategy.synchronous and workers > 1)
    if batch is None and is_unrepeatable and not strategy.divides_the_box:
        batch, particles = workers, request.particles or max(particles, workers)
    run_settings: dict[str, Any] = method.run_settings | {
        name: value for name in RUN_SETTINGS if (value := getattr(request, name)) is not None
    }
    if warns:
        for message in filter(None, [bounds_warning(request.bounds, box), *problem.warnings]):
            warn(message)
        warn_about_options(method, options)
        warn_about_run_settings(method, run_settings, strategy.migrates, request.patience is not None)

    keeps_folders = isinstance(problem.function, Command) and problem.function.program.keep != "failed"
    resolved: dict[str, Any] = {
        "objective": _objective_name(request, problem),
        "constraints": len(problem.constraints),
        "constraint_names": names_of(problem.constraints),
        "skip_infeasible": request.skip_infeasible or any(map(keeps_feasible, listed(request.constraints))),
        "vectorized": request.vectorized or _takes_batches(problem.function),
        "x0": _start_points(request, problem.space),
        "tolerances": dict(request.tolerances or {}),
        "goal": directions_of(request.goal, request.maximize) if request.front_size else request.goal,
        "method": method.name,
        "options": to_tree(options) | run_settings,
        "strategy": strategy_name,
        "subdomains": subdomains,
        "particles": particles,
        "batch": batch,
        "seed": seed_or_random(request.seed),
        "log_evaluations": keeps_a_log,
    }
    return Settings(
        **_fields_of(Settings, request) | resolved | run_settings,
        source=_source(request, problem),
        variables=problem.space.specs(),
        lower=box.lower,
        upper=box.upper,
        limits=limits,
        horizon=_horizon(limits, particles),
        budgeted=limits.max_evals is not None,
        timed=is_timed,
        synchronous=strategy.synchronous,
        folder_prefix=_new_folder_prefix() if keeps_folders else "",
        arithmetic=arithmetic_of(options, bool(method.parts or request.front_size), request.seeks_minima),
        log_requested=bool(request.log_evaluations),
        fingerprint=json.dumps(Scoring(goals_of(request), problem.constraints).fingerprint()),
    )


def _start_points(request: Request, space: Space) -> Floats:
    if request.strategy != TABLE:
        return start_points(request.x0, space)
    try:
        points = start_points(request.x0, space)
    except (InputError, InputTypeError) as error:  # whose messages call them by the other name
        raise type(error)(re.sub(r"^(in )?x0\b", r"\1points", str(error))) from None
    if not len(points):
        raise InputError("there are no points to evaluate")
    return points


def seed_or_random(seed: int | None) -> int:
    return int.from_bytes(os.urandom(4)) if seed is None else seed


def _keeps_a_log(request: Request, problem: Problem, options: Options, batch: int | None) -> bool:
    """Whether the run logs its evaluations, as it does by default where they are probably costly."""
    if request.cache or request.log_evaluations is not None:  # a resume makes the cache again from the log
        return request.cache or bool(request.log_evaluations)
    return isinstance(problem.function, Command) or bool(batch and (request.output or options.phases))


def _new_folder_prefix() -> str:
    """Make a prefix for the names of kept folders that is unique to this run."""
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}"


def _fields_of(kind: type, request: Request) -> dict[str, Any]:
    """Return the request's values for the keywords that are also fields of the dataclass `kind`."""
    return {name: getattr(request, name) for name in field_names(kind) if name in KEYWORDS}


def _takes_batches(function: object) -> bool:
    return isinstance(function, Builtin) or (isinstance(function, Compiled) and bool(function.takes_batches))


def _given_batch(request: Request, options: Options, workers: int) -> int | None:
    """Return the batch size that the user gave, as `batch` or by its older name, `min_batch`."""
    older = options.min_batch if options.min_batch > 1 else None
    batch = workers if isinstance(request.batch, str) else request.batch
    if batch and older and batch != older:
        raise InputError(f"min_batch is the older name of batch, but they are {older} and {batch}: give one")
    return batch or (older if options.phases else None)


def _subdomains(request: Request, strategy: str, options: Options, box: Box, workers: int) -> int:
    if not strategy_named(strategy).divides_the_box:
        if request.subdomains not in (None, 1):
            raise InputError(f"the {strategy} strategy has one swarm in the whole box: leave subdomains out")
        return 1
    if options.position == "bits" and np.ndim(box.kinds) == 0:
        raise InputError(
            f"the {strategy} strategy would cut the range (0, 1) of a bit into parts. Declare them as "
            "Binary variables, or use the strategy swarm."
        )
    subdomains = request.subdomains or int(min(workers, box.most_parts, request.particles or workers))
    if subdomains > box.most_parts:
        raise InputError(
            f"the variables have only {box.most_parts:.0f} combinations for {subdomains} subdomains"
        )
    if request.particles and request.particles < subdomains:
        raise InputError(
            f"{subdomains} subdomains need a particle each, but particles is {request.particles}"
        )
    return subdomains


def _budget_alone(limits: Limits, subdomains: int) -> int | None:
    """Return each swarm's budget of evaluations, unless the run also has a limit that counts iterations."""
    counts_iterations = limits.iterations is not None or limits.patience is not None
    return None if counts_iterations or not limits.max_evals else limits.max_evals // subdomains


def _horizon(limits: Limits, particles: int) -> int:
    by_budget = limits.max_evals and math.ceil(limits.max_evals / particles) - 1
    ends = [end for end in (limits.last_iteration, by_budget) if end is not None]
    return min(ends, default=DEFAULT_ITERATIONS)


def _objective_name(request: Request, problem: Problem) -> str:
    """Return the name by which results and files refer to the objective."""
    function = problem.function
    if isinstance(function, Builtin | Command):
        return function.name
    if isinstance(request.objective, str):
        return request.objective
    return str(getattr(function, "__qualname__", type(function).__qualname__))


def _source(request: Request, problem: Problem) -> Source:
    function, specs = problem.function, [constraint.spec() for constraint in problem.constraints]
    source = Source(
        function=function.name if isinstance(function, Builtin) else _reference(request.objective),
        command=function.arguments if isinstance(function, Command) else None,
        args=_as_json(request.args),
        constraints=None if None in specs else json.dumps(specs),
        vectorized=request.vectorized,
    )
    if Process.typed:
        source["typed"] = Process.typed
    if not problem.method.is_built_in:
        source["method"], source["parts"] = _reference(request.method), repr(problem.method)
    return source


def _reference(given: object) -> str | None:
    return absolute_reference(given) if isinstance(given, str) else None


def _as_json(args: tuple[Any, ...]) -> str | None:
    """Return the objective's args as JSON, or None if JSON would not give them back unchanged."""
    try:
        text = json.dumps(args)
        return text if json.loads(text) == list(args) else None
    except (TypeError, ValueError):
        return None

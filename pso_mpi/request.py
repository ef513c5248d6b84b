"""Checks the arguments of `minimize`, and turns them into Settings."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from pso_mpi.problem.box import Box
from pso_mpi.problem.builtins import Builtin
from pso_mpi.problem.command import Command
from pso_mpi.problem.constraints import Constraint, Violation, constraints_from, keeps_feasible, listed
from pso_mpi.problem.loader import find_function, name_of, source_of
from pso_mpi.problem.space import Space, space_from
from pso_mpi.settings import STRATEGIES, Limits, Settings
from pso_mpi.start_points import start_points
from pso_mpi.swarm.ask_tell import choose_seed
from pso_mpi.swarm.assembly import default_particles, fitted, needs_the_whole_box
from pso_mpi.swarm.engine import DEFAULT_ITERATIONS
from pso_mpi.swarm.methods import choose_method, warn_of_doubts
from pso_mpi.swarm.options import Options
from pso_mpi.validation import InputError, finite_number, known_name, positive_number, switch, whole_number


@dataclass(frozen=True)
class Problem:
    """The user's own objects, which each rank has for itself and no file or message holds."""

    function: Callable[..., Any]
    space: Space
    constraints: list[Constraint]
    violation: Violation


@dataclass(frozen=True)
class Request:
    """The arguments that decide the answer, as the user gave them."""

    objective: Any
    bounds: Any = None
    dim: int | None = None
    args: Any = ()
    maximize: bool = False
    constraints: Any = ()
    skip_infeasible: bool = False
    x0: Any = None
    vectorized: bool = False
    delay: float = 0.0
    method: str = "standard"
    options: Mapping[str, Any] | None = None
    strategy: str | None = None
    subdomains: int | None = None
    particles: int | None = None
    iterations: int | None = None
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None
    seed: int | None = None
    on_error: str | None = None
    retries: int = 0
    eval_timeout: float | None = None
    log_evaluations: bool = False
    checkpoint_every: float = 60.0

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.args if isinstance(self.args, tuple) else (self.args,)

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> "Request":
        return cls(**{field.name: keywords[field.name] for field in fields(cls) if field.name in keywords})

    def pose(self) -> "Problem":
        """Load the user's functions, and read the bounds."""
        function = find_function(self.objective)
        if isinstance(function, Builtin):
            space = space_from(
                function.bounds if self.bounds is None else self.bounds, self.dim, function.default_dim
            )
            if space.variables:
                raise InputError(f"the built-in {function.name} takes plain bounds, not named variables")
            function.check_dim(space.box.dim)
        else:
            space = space_from(self.bounds, self.dim)
        if isinstance(function, Command):
            function.check(space.point(space.box.lower))
            if self.vectorized:
                raise InputError("a command evaluates one point at a time, so it cannot be vectorized")
        if isinstance(function, Builtin | Command) and self.arguments:
            raise InputError("args are for a Python function; a built-in or a command takes none")
        constraints = constraints_from(self.constraints, space)
        return Problem(
            function, space, constraints, Violation(constraints, space, switch("vectorized", self.vectorized))
        )

    def settle(self, problem: "Problem", ranks: int, warn: bool) -> Settings:
        function, space, box = problem.function, problem.space, problem.space.box
        method, options = choose_method(self.method, self.options)
        default = "swarm" if needs_the_whole_box(options) else "domain"
        strategy = default if self.strategy is None else known_name("strategy", self.strategy, STRATEGIES)
        options = fitted(options, box, strategy, problem.constraints)
        subdomains, particles = self._swarm_sizes(strategy, int(min(ranks, box.most_parts)), options, box)
        limits = checked_limits(
            Limits(self.iterations, self.max_evals, self.max_time, self.target, self.patience)
        )
        if warn:
            warn_of_doubts(method, options, strategy, limits.patience is not None)
        must_skip = any(map(keeps_feasible, listed(self.constraints)))
        specs = [constraint.spec() for constraint in problem.constraints]
        source = source_of(self.objective, function, self.arguments)
        source |= {
            "constraints": None if None in specs else json.dumps(specs),
            "vectorized": bool(self.vectorized),
        }
        return Settings(
            objective=name_of(self.objective, function),
            source=source,
            variables=space.specs(),
            constraints=len(problem.constraints),
            skip_infeasible=switch("skip_infeasible", self.skip_infeasible) or must_skip,
            lower=box.lower,
            upper=box.upper,
            maximize=switch("maximize", self.maximize),
            vectorized=switch("vectorized", self.vectorized) or isinstance(function, Builtin),
            delay=finite_number("delay", self.delay, least=0),
            x0=start_points(self.x0, space),
            method=method,
            options=asdict(options),
            strategy=strategy,
            subdomains=subdomains,
            particles=particles,
            seed=choose_seed(self.seed),
            limits=limits,
            horizon=_horizon(limits, particles),
            budgeted=limits.max_evals is not None,
            on_error=None
            if self.on_error is None
            else known_name("on_error", self.on_error, ("raise", "skip")),
            retries=whole_number("retries", self.retries, 0),
            eval_timeout=None
            if self.eval_timeout is None
            else positive_number("eval_timeout", self.eval_timeout),
            log_evaluations=switch("log_evaluations", self.log_evaluations),
            checkpoint_every=finite_number("checkpoint_every", self.checkpoint_every, least=0),
        )

    def _swarm_sizes(self, strategy: str, ranks: int, options: Options, box: Box) -> tuple[int, int]:
        particles = None if self.particles is None else whole_number("particles", self.particles, 1)
        if strategy in ("swarm", "async"):
            if self.subdomains not in (None, 1):
                raise InputError(
                    f"the {strategy} strategy has one swarm in the whole box: leave subdomains out"
                )
            subdomains = 1
        elif self.subdomains is None:
            subdomains = min(ranks, particles or ranks)
        else:
            subdomains = whole_number("subdomains", self.subdomains, 1)
        if subdomains > box.most_parts:
            raise InputError(
                f"the variables have only {box.most_parts:.0f} combinations for {subdomains} subdomains"
            )
        if particles and particles < subdomains:
            raise InputError(f"{subdomains} subdomains need a particle each, but particles is {particles}")
        return subdomains, particles or default_particles(options) * subdomains


def checked_limits(given: Limits) -> Limits:
    def checked(name: str, check: Callable[..., Any], *bounds: int) -> Any:
        return None if given[name] is None else check(name, given[name], *bounds)

    return Limits(
        iterations=checked("iterations", whole_number, 0),
        max_evals=checked("max_evals", whole_number, 1),
        max_time=checked("max_time", positive_number),
        target=checked("target", finite_number),
        patience=checked("patience", whole_number, 1),
    )


def _horizon(limits: Limits, particles: int) -> int:
    ends = [limits.last_iteration, limits.max_evals and math.ceil(limits.max_evals / particles) - 1]
    return min((end for end in ends if end is not None), default=DEFAULT_ITERATIONS)

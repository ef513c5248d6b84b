"""What a run was asked to do, with every default filled in. Equal settings give equal answers."""

import math
from dataclasses import field
from functools import cached_property
from typing import NotRequired, Protocol, TypedDict

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.frozen import frozen
from pso_mpi.common.records import Record, Tree
from pso_mpi.problem.builtins import known_optimum
from pso_mpi.problem.goals import Goals
from pso_mpi.problem.scores import violation_of, violations_of
from pso_mpi.problem.space import Space, space_from_specs
from pso_mpi.search.config import DEFAULT_ITERATIONS, WantedMinima
from pso_mpi.search.methods.options import RUN_SETTINGS

DEFAULT_LOG_MEGABYTES = 100
BASINS = "basins"  # the strategy of `minima`, and of no other run
TABLE = "table"  # likewise of `evaluate`


class Source(TypedDict):
    """How to load the user's code again. None marks what cannot be put in words."""

    function: str | None  # a built-in's name, or file.py:name
    command: dict[str, Tree] | None  # the arguments of a Command
    args: str | None  # as JSON
    constraints: str | None  # as JSON
    vectorized: bool  # as the user gave it
    method: NotRequired[str | None]  # a user's own, as file.py:name
    parts: NotRequired[str]  # that method's parts and their parameters
    checksums: NotRequired[str]  # as JSON, of each file and pattern that makes the objective
    typed: NotRequired[str]  # the command that began the run, if it was one


class Found(Protocol):
    @property
    def fun(self) -> float: ...

    @property
    def violation(self) -> float: ...


@frozen(eq=True)
class Limits(Record):
    """The limits of a run, which stops at the first that it reaches. None means no limit."""

    iterations: int | None = None
    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None

    @property
    def only_time(self) -> bool:
        """Whether nothing but `max_time` says how long the run may be."""
        return self.iterations is None and self.max_evals is None and self.max_time is not None

    @property
    def last_iteration(self) -> int | None:
        unbounded = self.iterations is None and self.max_evals is None and self.max_time is None
        return DEFAULT_ITERATIONS if unbounded else self.iterations


@frozen()
class Settings(Record):
    """The settings of a run, which its file keeps and from which a resume starts."""

    objective: str
    source: Source
    variables: list[dict[str, Tree]]  # empty unless they are named
    lower: Floats  # in the swarm's coordinates, like `upper` and `x0`
    upper: Floats
    maximize: bool
    constraints: int  # how many
    skip_infeasible: bool
    vectorized: bool
    delay: float  # seconds of sleep for each evaluated point
    x0: Floats  # a row for each start point
    method: str
    options: dict[str, Tree]  # with the RUN_SETTINGS, so that passing them as `options` repeats the run
    strategy: str
    subdomains: int
    particles: int
    seed: int
    limits: Limits
    horizon: int  # the iteration at which schedules end
    budgeted: bool  # the horizon came from max_evals
    on_error: str | None  # None skips what `eval_timeout` contains, and raises the rest
    retries: int
    eval_timeout: float | None
    log_evaluations: bool
    checkpoint_every: float
    batch: int | None = None  # None leaves it to the method, which goes by the budget
    timed: bool = False  # only time limits the run and no batch was given, so a method may plan by the clock
    goal: str | dict[str, str] | None = None  # for a front, "min" or "max" by each objective's name
    least_squares: bool = False
    constraint_names: list[str] = field(default_factory=list)
    cache: bool = False
    noisy: bool = False
    ranks_per_eval: int = 1
    folder_prefix: str = ""  # of the names of the folders that a command keeps
    synchronous: bool = True  # the strategy tells a swarm a batch's values at once, so timing changes nothing
    front_size: int | None = None  # None unless there are several objectives
    atol: float = 0.0
    rtol: float = 1e-8
    migration: str = "ring"
    migration_every: int = 50
    log_requested: bool = False  # the user has asked for the log, which then keeps all outputs in full
    fingerprint: str = ""  # `Scoring.fingerprint` as JSON; empty in files before format 3
    arithmetic: str = ""  # as search/arithmetic.py gives it; empty too in those files
    within: float | None = None
    apart: float | None = None
    skip_missing: bool = False
    reuses: bool = False  # evaluations of earlier runs
    tolerances: dict[str, float] = field(default_factory=dict)  # of a tolerance study, in the user's units

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def is_a_table(self) -> bool:
        """Whether the run only evaluates the points in `x0`."""
        return self.strategy == TABLE

    def number_of_evaluation(self, key: tuple[int, ...]) -> int:
        """Number an evaluation, the same on any ranks, from its swarm, its batch's serial and its row."""
        swarm, serial, row = key[:3]
        if not self.synchronous and serial:  # each has a serial number of its own, from 1
            return serial - 1
        number = serial + row
        if self.cache or self.reuses:  # a batch then has more rows than evaluations: Cantor's pairing
            number = number * (number + 1) // 2 + row
        return number * self.subdomains + swarm

    @property
    def method_options(self) -> dict[str, Tree]:
        return {name: value for name, value in self.options.items() if name not in RUN_SETTINGS}

    @cached_property
    def goals(self) -> Goals:
        kinds = bool(self.front_size), self.skip_missing, self.is_a_table
        return Goals(self.goal, self.maximize, self.least_squares, *kinds)

    @property
    def is_a_fit(self) -> bool:
        """Whether the run seeks the one best fit, and so says how sure that is."""
        return self.least_squares and not (self.noisy or self.strategy in (BASINS, TABLE))

    @property
    def wanted_minima(self) -> WantedMinima | None:
        """Which minima the run reports, or None if it seeks only the best point or a front."""
        if self.strategy != BASINS:
            return None
        return WantedMinima(math.inf if self.within is None else self.within, self.apart or 0.0)

    @property
    def log_limit(self) -> float:
        """The size in bytes at which the log ends, which is infinite if the user or a cache needs it all."""
        return math.inf if self.log_requested or self.cache else DEFAULT_LOG_MEGABYTES * 10**6

    @property
    def batch_per_swarm(self) -> int | None:
        return None if self.batch is None else math.ceil(self.batch / self.subdomains)

    @property
    def space(self) -> Space:
        return space_from_specs(self.variables, self.lower, self.upper)

    def known_optimum(self) -> tuple[float | None, Floats]:
        """Return a built-in's least value and the points that have it, if those are what this run seeks."""
        seeks_it = self.source["function"] == self.objective and not (self.maximize or self.constraints)
        return known_optimum(self.objective if seeks_it else "", self.lower, self.upper)

    def sort_key(self, found: Found) -> tuple[float, float]:
        """Return the key that sorts results and subdomains best first."""
        return found.violation, 0.0 if found.violation else self.sign * found.fun

    def violation_of(self, score: float) -> float:
        return violation_of(score) if self.constraints else 0.0

    def violations_of(self, scores: Floats) -> Floats:
        return violations_of(scores) if self.constraints else np.zeros(len(scores))

    @property
    def sign(self) -> float:
        """The factor that turns the user's values into values to minimize, and back. A front uses `goals`."""
        return -1.0 if self.maximize and not self.front_size else 1.0

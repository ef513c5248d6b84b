"""What a run gives back."""

import re
from collections.abc import Callable
from dataclasses import field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask
from pso_mpi.common.frozen import frozen
from pso_mpi.common.notebook import html_table
from pso_mpi.common.records import Record
from pso_mpi.common.text import counted, point
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.settings import Settings

Point = Any  # an array, or a dict where the variables are named
Output = float | Floats

PHASES = "start-up", "scatter", "search", "waiting", "reduce"
_SHOWN_MINIMA = 10  # in a notebook


class KeptEvaluations(Protocol):
    """A run's evaluations, in memory or in its file."""

    def rows(self) -> tuple[Evaluations, Mask] | None:
        """Return the log, or all points of a table in their order, and a mask of those that are evaluated."""

    def table(self) -> dict[str, np.ndarray] | None:
        """Return the log as named columns, if the run has one."""

    def table_of_reused(self) -> dict[str, np.ndarray] | None:
        """Return the evaluations that the run took from earlier runs, if any, in the same form."""


@frozen()
class Progress(Record):
    """What a callback gets after each iteration: the best point so far, the front, or the minima."""

    x: Point
    fun: Any  # a float, or for a front or minima a row for each point
    violation: float
    nit: int
    nfev: int


@frozen()
class Subdomain(Record):
    """One part of the box, and what its swarm found there."""

    lower: Point
    upper: Point
    particles: int
    x: Point
    fun: float
    violation: float
    nfev: int
    nit: int
    rank: int
    improved_at: Integers  # the iterations at which the best feasible value changed; the first batch is 0
    improved_to: Floats
    outputs: dict[str, Output] = field(default_factory=dict)
    violated: dict[str, float] = field(default_factory=dict)
    fun_stderr: float | None = None

    @property
    def history(self) -> Floats:
        """This swarm's best value after each iteration. NaN until it has one."""
        return step_function(self.improved_at, self.improved_to, 1, self.nit, np.nan)


@frozen()
class Failure(Record):
    """An evaluation that was skipped, after any retries."""

    x: Point
    rank: int
    reason: str
    subdomain: int
    iteration: int


@frozen()
class Timing(Record):
    """A run's times, in seconds.

    `objective`, `update` and `wait` have an entry for each rank, and add up to `solve`.
    """

    startup: float  # from the call until all ranks are ready
    solve: float  # from then until the answer is known
    objective: Floats
    update: Floats
    wait: Floats  # communicating, or waiting for other ranks
    earlier: float  # the solve time of the runs that this one resumed
    # The moments of the solve time at which the best feasible value changed, and to what.
    improved_at: Floats = field(default_factory=lambda: np.empty(0))
    improved_to: Floats = field(default_factory=lambda: np.empty(0))
    # When each rank began each of the PHASES, and ended. Its waits during the search are put after that.
    timeline: Floats = field(default_factory=lambda: np.empty((0, len(PHASES) + 1)))


@frozen()
class Result(Record):
    """The best point of a run, and how it was found. docs/python.md explains the fields."""

    x: Point
    fun: float
    nfev: int
    nit: int
    success: bool
    message: str
    stop: str
    seed: int
    ranks: int
    history: Floats  # the best value after each iteration
    subdomains: list[Subdomain]
    failures: int
    failed: list[Failure]
    feasible: bool
    violation: float  # the sum of what `x` misses each constraint by
    timing: Timing
    kernel: str
    settings: Settings
    hosts: list[str]  # of each rank
    cores: float  # that the ranks could use between them
    oversubscribed: bool  # a machine had more ranks than cores
    versions: dict[str, str]
    outputs: dict[str, Output] = field(default_factory=dict)  # the objective's named ones, at `x`
    violated: dict[str, float] = field(default_factory=dict)  # by how much `x` misses each broken constraint
    fun_stderr: float | None = None  # of a noisy objective's mean
    folder: str | None = None  # in which a `Command` evaluated `x`, if that is kept
    remarks: list[str] = field(default_factory=list)  # the warnings and hints that end `message`
    reused: int = 0  # earlier evaluations that counted. `nfev` has only the new ones
    not_repeatable: str | None = None  # why no seed gives this answer on any ranks, apart from timing
    save_error: str | None = None  # why the output file could not be written at the end
    # Of a fit. `x_stderr` has the form of `x`, and `x_notes` says why a parameter has no standard error.
    residuals: Floats | None = None
    x_stderr: Point = None
    x_covariance: Floats | None = None
    x_notes: dict[str, str] = field(default_factory=dict)

    @cached_property
    def evaluations(self) -> dict[str, np.ndarray] | None:
        """The log of evaluations as flat, named columns. It is None without a log, or off rank 0."""
        return self.kept.table() if self.kept else None

    @property
    def kept(self) -> KeptEvaluations | None:
        """Where the evaluations are. This is no field, since it goes neither into JSON nor to other ranks."""
        return vars(self).get("_kept")

    def with_kept(self, kept: KeptEvaluations | None) -> Self:
        result = replace(self)
        vars(result)["_kept"] = kept
        return result

    @property
    def best_value(self) -> float:
        """The best value as one number. That is `fun`, unless the result has a row for each minimum."""
        return self.fun

    @property
    def best_x(self) -> Point:
        """The point that has the `best_value`."""
        return self.x

    @property
    def repeat_with(self) -> dict[str, int | str]:
        """The keywords that give this answer again on any ranks, for the same problem, method and limits.

        It is empty for a run that depends on timing, or that is `not_repeatable`.
        """
        settings = self.settings
        if not settings.synchronous or settings.timed or self.stop == "max_time" or self.not_repeatable:
            return {}
        names = ("seed",) if settings.is_a_table else ("seed", "strategy", "subdomains", "particles", "batch")
        return {name: settings[name] for name in names if settings[name] is not None}

    def with_points(self, convert: Callable[[Point], Point]) -> Self:
        def of_the_answer(x: Point) -> Point:
            return list(map(convert, x)) if isinstance(x, list) else convert(x)

        parts = [
            replace(part, lower=convert(part.lower), upper=convert(part.upper), x=of_the_answer(part.x))
            for part in self.subdomains
        ]
        failed = [replace(failure, x=convert(failure.x)) for failure in self.failed]
        return replace(self, x=of_the_answer(self.x), subdomains=parts, failed=failed)

    def __repr__(self) -> str:
        shown = ("x", "fun", "nfev", "nit", "success", "stop", "seed", "ranks")
        return f"Result({', '.join(f'{name}={self[name]!r}' for name in shown)})"

    def _repr_html_(self) -> str:
        repeat = ", ".join(f"{name}={value!r}" for name, value in self.repeat_with.items())
        rows = self._answer_in_short()
        if self.settings.constraints:
            rows.append(("feasible", "yes" if self.feasible else "NO"))
        rows.append(("message", self.message))
        rows.append(("work", f"{counted(self.nfev, 'evaluation')} in {self.timing.solve:.3g} s"))
        if self.failures:
            rows.append(("failures", f"{self.failures:,}"))
        rows.append(("repeat with", repeat or "nothing, since this run depends on timing"))
        return html_table(rows)

    def _answer_in_short(self) -> list[tuple[str, str]]:
        error = f" ± {self.fun_stderr:.2g}" if self.fun_stderr else ""
        outputs = [("outputs", point(self.outputs, 6))] if self.outputs else []
        errors = [] if self.x_stderr is None else [("x_stderr", point(self.x_stderr, 2))]
        return [("fun", f"{self.fun:.10g}{error}"), ("x", point(self.x, 6)), *errors, *outputs]


@frozen(kw_only=True)
class SubdomainFront(Subdomain):
    """One part of the box, and the front that its swarm found there."""

    fun: Floats  # type: ignore[assignment]
    outputs: dict[str, Floats]  # type: ignore[assignment]
    has_values: bool  # its points are feasible, and have all their values
    earlier: Floats  # fronts on the way. A row has an iteration, and a point's objectives, all minimized


@frozen(kw_only=True)
class Front(Result):
    """The points that no other point beats in every objective. docs/pareto.md explains the fields.

    `x`, `fun` and each of the `outputs` have a row for each point, in the order of the first objective.
    """

    fun: Floats  # type: ignore[assignment]
    outputs: dict[str, Floats]  # type: ignore[assignment]
    subdomains: list[SubdomainFront]  # type: ignore[assignment]
    knee: int  # the row of a good compromise
    hypervolume: float  # the share that the front dominates of the box from its best values to `reference`
    reference: Floats
    history_at: Integers  # the iterations after which `history` has the hypervolume

    @property
    def is_empty(self) -> bool:
        """Whether no point was feasible with all its values. `x` then has the nearest, if any."""
        return not len(self.history)

    @property
    def names(self) -> list[str]:
        """The names of the objectives."""
        return self.settings.goals.headings(self.fun.shape[1])

    def __repr__(self) -> str:
        shown = (
            f"{name}={self[name]!r}" for name in ("knee", "nfev", "nit", "success", "stop", "seed", "ranks")
        )
        return f"Front({len(self.fun)} points of {', '.join(self.names)}; {', '.join(shown)})"

    def _answer_in_short(self) -> list[tuple[str, str]]:
        if self.is_empty:
            return [("front", "no feasible point with all its values")]
        columns = zip(self.names, self.fun.T, strict=True)
        return [
            ("front", f"{counted(len(self.fun), 'point')}, with the knee in row {self.knee}"),
            *(
                (name, f"{min(each):.6g} to {max(each):.6g}; {each[self.knee]:.6g} at the knee")
                for name, each in columns
            ),
            ("x at the knee", point(self.x[self.knee], 6)),
        ]


@frozen()
class Split(Record):
    """The subdomains into which `minima` has cut the box, with a row for each, in the order of the cuts."""

    lower: Floats  # in the coordinates of `settings.lower`
    upper: Floats
    parent: Integers  # the row from which it was cut, or -1 for one of the first split
    cut_at: Integers  # the iteration after which that happened

    def after(self, iteration: int) -> "Split":
        """Return the subdomains as they were after an earlier iteration."""
        count, lower, upper = int((self.cut_at <= iteration).sum()), self.lower.copy(), self.upper.copy()
        for row in range(len(lower) - 1, count - 1, -1):
            parent = self.parent[row]
            lower[parent], upper[parent] = (
                np.minimum(lower[parent], lower[row]),
                np.maximum(upper[parent], upper[row]),
            )
        return Split(lower[:count], upper[:count], self.parent[:count], self.cut_at[:count])


@frozen(kw_only=True)
class Minima(Result):
    """The distinct minima of a run. docs/minima.md explains the fields.

    `x`, `fun` and each of the `outputs` have a row for each minimum, the best first.
    """

    fun: Floats  # type: ignore[assignment]
    outputs: dict[str, Floats]  # type: ignore[assignment]
    converged: Mask  # False where the run ended before the row's search did
    flat: Mask  # points beside it have the same value
    found_at: Integers  # the iteration in which each was found
    split: Split

    @property
    def best_value(self) -> float:
        return float(self.fun[0]) if len(self.fun) else self.settings.sign * np.inf

    @property
    def best_x(self) -> Point:
        return self.x[0] if len(self.fun) else self.subdomains[0].x

    @property
    def count_in_words(self) -> str:
        if not (self.feasible and len(self.fun)):
            return "no feasible point with a value"
        kind = "maxim" if self.settings.maximize else "minim"
        count = f"1 {kind}um" if len(self.fun) == 1 else f"{len(self.fun):,} distinct {kind}a"
        return count if self.converged.all() else f"{count}, {(~self.converged).sum():,} not converged"

    def __repr__(self) -> str:
        shown = (f"{name}={self[name]!r}" for name in ("nfev", "nit", "success", "stop", "seed", "ranks"))
        return f"Minima({self.count_in_words}, the best {self.best_value!r}; {', '.join(shown)})"

    def _answer_in_short(self) -> list[tuple[str, str]]:
        rows = zip(self.fun[:_SHOWN_MINIMA].tolist(), self.x, strict=False)
        return [("found", self.count_in_words), *((f"{fun:.10g}", point(x, 6)) for fun, x in rows)]


def kind_of_failure(reason: str) -> str:
    """Reduce a failure's reason to what it shares with others of its kind: its start, without numbers."""
    return re.sub(r"-?\d+(?=[.e][-+]?\d)(\.\d+)?(e[-+]?\d+)?", "#", reason.partition("\n")[0][:200])[:100]


def step_function(steps_at: Integers, levels: Floats, first: int, last: int, before: float) -> Floats:
    """Return the level in force at each iteration from `first` to `last`."""
    edges = np.minimum(
        np.maximum(np.concatenate([[first], steps_at, [last + 1]]), first), max(last + 1, first)
    )
    return np.concatenate([[before], levels]).repeat(edges[1:] - edges[:-1])

"""Every keyword of `minimize`, `pareto` and `minima`, declared once, as a field of `Request`.

From its declaration follow its check, its flag, its key in a problem file, and what a resumed run does with
it. A field of `Settings` or `Limits` with the same name gets its checked value.
"""

from collections.abc import Callable, Mapping
from dataclasses import field, fields
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from pso_mpi.common.frozen import frozen
from pso_mpi.common.validation import (
    Check,
    InputError,
    InputTypeError,
    PathLike,
    at_least,
    finite_number,
    not_negative,
    one_of,
    optional,
    positive_number,
    switch,
    whole_number,
)
from pso_mpi.kernels.interface import MOST_THREADS
from pso_mpi.problem.goals import checked_goal
from pso_mpi.result import Progress
from pso_mpi.search.methods.options import RUN_SETTINGS, run_settings_in
from pso_mpi.settings import BASINS, DEFAULT_LOG_MEGABYTES, TABLE
from pso_mpi.strategies import STRATEGIES


class OnResume(Enum):
    FIXED = auto()  # a change is refused, since the saved swarms would belong to another search
    INHERITED = auto()  # likewise, and a call that leaves it out gets the file's value
    LIMIT = auto()  # it may change, and is a total over all runs
    STAYS_ON = auto()  # it may be turned on, and is then on for good
    FREE = auto()  # it may change
    NOT_SAVED = auto()  # it belongs to one call


class Syntax(Enum):
    """How a value is written, as a flag or in a problem file."""

    SWITCH = auto()
    COUNT = auto()
    NUMBER = auto()
    NAME = auto()
    COUNT_OR_NAME = auto()
    REFERENCE = auto()  # a name, or file.py:name
    PATH = auto()
    RANGES = auto()
    # A flag of these kinds may be repeated.
    POINTS = auto()
    VALUES = auto()
    ASSIGNMENTS = auto()
    CONSTRAINTS = auto()
    GOALS = auto()
    SOURCES = auto()


class Section(Enum):
    """The headings in `--help`."""

    PROBLEM = "the problem"
    SEARCH = "the search"
    LIMITS = "limits (the run stops at the first one reached; `none` removes one that a file sets)"
    FAILURES = "failed evaluations"
    OUTPUT = "output"


class Flag(NamedTuple):
    section: Section
    syntax: Syntax
    help: str
    metavar: str = "N"
    name: str | None = None  # where it is not the keyword's, with dashes


class Keyword(NamedTuple):
    on_resume: OnResume
    check: Check | None  # None where only the whole problem can tell
    flag: Flag | None  # None for what only Python can give. It is then no key of a problem file either
    stored_as: tuple[str, ...]  # the fields of Settings that hold it, if not the one of its own name


def _keyword(
    default: object,
    on_resume: OnResume,
    check: Check | None = None,
    flag: Flag | None = None,
    stored_as: tuple[str, ...] = (),
) -> Any:
    return field(default=default, metadata={"keyword": Keyword(on_resume, check, flag, stored_as)})


def _function(what: str, value: object) -> object:
    if not callable(value):
        raise InputTypeError(f"{what} must be a function, not {value!r}")
    return value


def _tuple(what: str, value: object) -> tuple[object, ...]:
    return value if isinstance(value, tuple) else (value,)


def _batch(what: str, value: object) -> int | str:
    if isinstance(value, str) and value.strip().lower() != "ranks":
        raise InputError(f'{what} must be a number of points or "ranks", not {value!r}')
    return "ranks" if isinstance(value, str) else whole_number(what, value, 1)


def _strategy(what: str, value: object) -> object:
    return value if isinstance(value, str) and value in (BASINS, TABLE) else one_of(*STRATEGIES)(what, value)


def _share(what: str, value: object) -> float:
    if (share := not_negative(what, value)) > 1:
        raise InputError(f"{what} is a share of a variable's range, from 0 to 1, not {value!r}")
    return share


def _workers(what: str, value: Any) -> object:
    if callable(value) or hasattr(value, "submit") or hasattr(value, "map") or value == -1:
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < 1:
        raise InputError(
            f"{what} must be a number of processes, -1 for all cores, an Executor or a function like map, "
            f"not {value!r}"
        )
    return int(value)


def _threads(what: str, value: object) -> int:
    if not (threads := whole_number(what, value, -1, MOST_THREADS)):
        raise InputError(f"{what} must be at least 1, or -1 for all cores, not {value!r}")
    return threads


check_seed = partial(whole_number, least=0, most=2**64 - 1)

_problem, _search, _limit, _failures, _output = (partial(Flag, section) for section in Section)


@frozen()
class Request:
    """The arguments of one call. The docstring of `minimize` explains them."""

    objective: Any = _keyword(
        default=None,
        on_resume=OnResume.FREE,
        flag=_problem(
            Syntax.REFERENCE,
            "what to minimize: a built-in function (see `pso-mpi list`), a Python function as "
            "model.py:cost, a compiled one as libmodel.so:cost, or a problem file as problem.toml",
            name="objective",
        ),
    )
    bounds: Any = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        flag=_problem(
            Syntax.RANGES,
            "the range of each variable, as in 0:1,-2:2, or one range for all --dim variables",
            metavar="LOW:HIGH",
        ),
        stored_as=("lower", "upper", "variables"),
    )
    dim: int | None = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        flag=_problem(Syntax.COUNT, "the number of variables"),
        stored_as=("lower",),
    )
    args: Any = _keyword(
        default=(),
        on_resume=OnResume.FREE,
        check=_tuple,
        flag=_problem(
            Syntax.VALUES,
            "an extra argument to pass to the objective; repeat the flag for several",
            metavar="VALUE",
        ),
    )
    maximize: bool = _keyword(
        default=False,
        on_resume=OnResume.FIXED,
        check=switch,
        flag=_problem(Syntax.SWITCH, "find the maximum instead of the minimum"),
    )
    goal: Any = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(checked_goal),
        flag=_problem(
            Syntax.GOALS,
            "which of the objective's named outputs to optimize; `pareto` takes several, as in "
            "mass,range=max",
            metavar="NAME",
        ),
    )
    least_squares: bool = _keyword(
        default=False,
        on_resume=OnResume.FIXED,
        check=switch,
        flag=_problem(Syntax.SWITCH, "the objective returns residuals; minimize the sum of their squares"),
    )
    skip_missing: bool = _keyword(
        default=False,
        on_resume=OnResume.FIXED,
        check=switch,
        flag=_problem(
            Syntax.SWITCH, "leave out residuals that are NaN, as those of missing measurements are"
        ),
    )
    constraints: Any = _keyword(
        default=(),
        on_resume=OnResume.FIXED,
        flag=_problem(
            Syntax.CONSTRAINTS,
            "a function g that must satisfy g(x) <= 0, or a limit on a named output, as in "
            "'ripple<=0.5'; repeat the flag for several",
            metavar="model.py:g",
        ),
    )
    skip_infeasible: bool = _keyword(
        default=False,
        on_resume=OnResume.FREE,
        check=switch,
        flag=_problem(Syntax.SWITCH, "do not evaluate the objective at points that violate a constraint"),
    )
    x0: Any = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        flag=_problem(Syntax.POINTS, "a point to start from, or a file of such points", metavar="X,Y,..."),
    )
    reuse: Any = _keyword(  # the run's file keeps the rows, and a resume takes them from there
        default=None,
        on_resume=OnResume.NOT_SAVED,
        flag=_problem(
            Syntax.SOURCES,
            "evaluations that need not be made again: an earlier run's file, or a CSV file; repeat the "
            "flag for several. NAME=VALUE says which value a new variable had in them",
            metavar="FILE",
        ),
    )
    vectorized: bool = _keyword(
        default=False,
        on_resume=OnResume.FREE,
        check=switch,
        flag=_problem(Syntax.SWITCH, "the objective takes an (n, d) array and returns n values"),
    )
    noisy: bool = _keyword(
        default=False,
        on_resume=OnResume.FIXED,
        check=switch,
        flag=_problem(
            Syntax.SWITCH,
            "the objective's values are noisy; report the mean of several evaluations at the best "
            "point, with its standard error",
        ),
    )
    cache: bool = _keyword(
        default=False,
        on_resume=OnResume.STAYS_ON,
        check=switch,
        flag=_problem(Syntax.SWITCH, "never evaluate the same point twice"),
    )
    ranks_per_eval: int = _keyword(
        default=1,
        on_resume=OnResume.FREE,
        check=at_least(1),
        flag=_problem(
            Syntax.COUNT, "for an objective that uses MPI itself: the number of ranks that call it together"
        ),
    )
    delay: float = _keyword(
        default=0.0,
        on_resume=OnResume.FREE,
        check=not_negative,
        flag=_problem(
            Syntax.NUMBER,
            "sleep this long in each evaluation, to emulate a costly objective",
            metavar="SECONDS",
        ),
    )
    method: Any = _keyword(
        default="standard",
        on_resume=OnResume.FIXED,
        flag=_search(
            Syntax.REFERENCE,
            "how to search: a method from `pso-mpi list methods`, or your own as file.py:name; auto "
            "usually finds the best answer for a given budget; default: standard",
            metavar="NAME",
        ),
    )
    options: Mapping[str, Any] | None = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        flag=_search(
            Syntax.ASSIGNMENTS,
            "set an option of the method (see `pso-mpi list options`); repeat the flag for several",
            metavar="KEY=VALUE",
            name="--set",
        ),
        stored_as=("method_options",),
    )
    strategy: str | None = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(_strategy),
        flag=_search(
            Syntax.NAME,
            "how the ranks share the work: domain, islands, swarm or async; default: domain, but "
            "swarm with --batch, --workers, pareto, or the methods auto, binary and set",
            metavar="NAME",
        ),
    )
    subdomains: int | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(at_least(1)),
        flag=_search(
            Syntax.COUNT,
            "the number of parts into which the search box is cut, each with its own swarm; set it to "
            "get the same answer on any number of ranks; default: one for each rank",
        ),
    )
    particles: int | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(at_least(1)),
        flag=_search(
            Syntax.COUNT, "the number of particles in all swarms together; default: 40 for each subdomain"
        ),
    )
    batch: int | str | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(_batch),
        flag=_search(
            Syntax.COUNT_OR_NAME,
            "how many points are worth evaluating at the same time; `ranks` means one for each rank",
            metavar="N|ranks",
        ),
    )
    migration: str | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(RUN_SETTINGS["migration"]),
        flag=_search(
            Syntax.NAME,
            "for islands: send each swarm's best to the next swarm (ring, the default), or the best of "
            "all to every swarm (all)",
            metavar="ring|all",
        ),
    )
    migration_every: int | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(RUN_SETTINGS["migration_every"]),
        flag=_search(
            Syntax.COUNT, "for islands: the iterations between migrations; default: 50, or 10 for pareto"
        ),
    )
    front_size: int | None = _keyword(  # None for `minimize`, which lacks this keyword
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(at_least(1)),
        flag=_search(Syntax.COUNT, "the largest number of points to keep on the front; default: 100"),
    )
    within: float | None = _keyword(  # like `apart`, only for `minima`
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(not_negative),
        flag=_search(
            Syntax.NUMBER,
            "keep only minima that are at most this much worse than the best; default: local ones too",
            metavar="VALUE",
        ),
    )
    apart: float | None = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(_share),
        flag=_search(
            Syntax.NUMBER,
            "keep only minima that differ from each better one by this share of some variable's range",
            metavar="SHARE",
        ),
    )
    iterations: int | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(at_least(0)),
        flag=_limit(
            Syntax.COUNT, "stop after N iterations; default: 1000, unless --max-evals or --max-time is set"
        ),
    )
    max_evals: int | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(at_least(1)),
        flag=_limit(Syntax.COUNT, "make at most N evaluations, counted over all ranks"),
    )
    max_time: float | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(positive_number),
        flag=_limit(Syntax.NUMBER, "start no new evaluation after this much time", metavar="SECONDS"),
    )
    target: float | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(finite_number),
        flag=_limit(Syntax.NUMBER, "stop as soon as a value this good is found", metavar="VALUE"),
    )
    patience: int | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(at_least(1)),
        flag=_limit(Syntax.COUNT, "stop after N iterations without improvement"),
    )
    atol: float | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(RUN_SETTINGS["atol"]),
        flag=_limit(
            Syntax.NUMBER,
            "for --patience: a gain of up to this much is no improvement; default: 0",
            metavar="GAIN",
        ),
    )
    rtol: float | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(RUN_SETTINGS["rtol"]),
        flag=_limit(
            Syntax.NUMBER,
            "like --atol, but as a share of the best value; default: 1e-8, or for pareto 0.001 of the "
            "hypervolume",
            metavar="SHARE",
        ),
    )
    seed: int | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(check_seed),
        flag=_search(
            Syntax.COUNT, "the seed of the random numbers; default: a random seed, which the result records"
        ),
    )
    output: PathLike | None = _keyword(
        default=None,
        on_resume=OnResume.NOT_SAVED,
        flag=_output(
            Syntax.PATH,
            "save the result in this HDF5 file, which is also the checkpoint during the run",
            metavar="FILE",
        ),
    )
    overwrite: bool = _keyword(
        default=False,
        on_resume=OnResume.NOT_SAVED,
        check=switch,
        flag=_output(Syntax.SWITCH, "replace the output file if it exists"),
    )
    resume: bool = _keyword(
        default=False,
        on_resume=OnResume.NOT_SAVED,
        check=switch,
        flag=_output(Syntax.SWITCH, "if the output file exists, continue the run that it holds"),
    )
    checkpoint_every: float = _keyword(
        default=60,
        on_resume=OnResume.FREE,
        check=not_negative,
        flag=_output(Syntax.NUMBER, "the time between checkpoints; default: 60", metavar="SECONDS"),
    )
    log_evaluations: bool | None = _keyword(
        default=None,
        on_resume=OnResume.STAYS_ON,
        check=optional(switch),
        flag=_output(
            Syntax.SWITCH,
            "save every evaluation in the output file; by default a run with --command or --batch saves "
            f"the first {DEFAULT_LOG_MEGABYTES} MB of them",
        ),
    )
    on_interrupt: str = _keyword(
        default="return",
        on_resume=OnResume.NOT_SAVED,
        check=one_of("return", "raise"),
        flag=_output(
            Syntax.NAME,
            "what to do after Ctrl-C or a stop signal, once the run is saved: report the best point "
            "so far (return, the default), or let the signal end the process (raise)",
            metavar="return|raise",
        ),
    )
    on_error: str | None = _keyword(
        default=None,
        on_resume=OnResume.FREE,
        check=optional(one_of("raise", "skip")),
        flag=_failures(
            Syntax.NAME,
            "when an evaluation fails, end the run (raise), or count the point as the worst and "
            "continue (skip); by default only evaluations that time out are skipped",
            metavar="raise|skip",
        ),
    )
    retries: int = _keyword(
        default=0,
        on_resume=OnResume.FREE,
        check=at_least(0),
        flag=_failures(Syntax.COUNT, "retry an evaluation up to N times before it counts as failed"),
    )
    eval_timeout: float | None = _keyword(
        default=None,
        on_resume=OnResume.FREE,
        check=optional(positive_number),
        flag=_failures(
            Syntax.NUMBER,
            "kill any evaluation that takes longer than this, and continue the run",
            metavar="SECONDS",
        ),
    )
    callback: Callable[[Progress], object] | None = _keyword(
        default=None, on_resume=OnResume.NOT_SAVED, check=optional(_function)
    )
    progress: bool = _keyword(
        default=False,
        on_resume=OnResume.NOT_SAVED,
        check=switch,
        flag=_output(Syntax.SWITCH, "show progress on standard error; on by default"),
    )
    workers: Any = _keyword(
        default=None,
        on_resume=OnResume.NOT_SAVED,
        check=optional(_workers),
        flag=_search(Syntax.COUNT, "evaluate in N processes without mpirun; -1 uses all cores"),
    )
    threads: int = _keyword(
        default=1,
        on_resume=OnResume.NOT_SAVED,
        check=_threads,
        flag=_search(
            Syntax.COUNT,
            "the threads of each rank, for a built-in or a thread-safe compiled function; -1 uses all of "
            "the rank's cores",
        ),
    )
    comm: Any = _keyword(default=None, on_resume=OnResume.NOT_SAVED)
    tolerances: Mapping[str, float] | None = None  # no keyword: a tolerance study works them out

    @property
    def seeks_minima(self) -> bool:
        return self.strategy == BASINS

    def checked(self) -> "Request":
        """Check each value that has a check of its own, and move the run's settings out of the options."""
        values = dict(vars(self))
        for name, check, default in _CHECKS:
            if values[name] is not default:
                values[name] = check(name, values[name])
        for name, value in run_settings_in(self.options).items():
            if values[name] not in (None, value):
                raise InputError(f"{name} is {values[name]}, but {value} among the options: give only one")
            values[name] = value
        return Request(**values)


KEYWORDS: dict[str, Keyword] = {
    each.name: each.metadata["keyword"] for each in fields(Request) if each.metadata
}
_CHECKS = [(name, each.check, getattr(Request, name)) for name, each in KEYWORDS.items() if each.check]


def keywords_with(*rules: OnResume) -> list[str]:
    return [name for name, keyword in KEYWORDS.items() if keyword.on_resume in rules]


SAVED_KEYWORDS = keywords_with(*set(OnResume) - {OnResume.NOT_SAVED})
OF_A_FRONT, OF_MINIMA = ["front_size"], ["within", "apart"]  # the keywords that `minimize` lacks

"""Every keyword of `minimize` and `pareto`, declared once, as a field of `Request`.

From its declaration follow its check, its flag, its key in a problem file, and what a resumed run does with
it. A field of `Settings` or `Limits` with the same name gets its checked value.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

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
from pso_mpi.problem.goals import checked_goal
from pso_mpi.result import Progress
from pso_mpi.strategies import STRATEGIES


class OnResume(Enum):
    FIXED = auto()  # a change is refused, since the saved swarms would belong to another search
    INHERITED = auto()  # likewise, and a call that leaves it out gets the file's value
    LIMIT = auto()  # it may change, and is a total over all runs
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


class Section(Enum):
    """The headings in `--help`."""

    PROBLEM = "the problem"
    SEARCH = "the search"
    LIMITS = "stopping, at the first limit reached (`none` lifts a limit that a file has)"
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


def _workers(what: str, value: Any) -> object:
    if callable(value) or hasattr(value, "submit") or value == -1:
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < 1:
        raise InputError(
            f"{what} must be a number of processes, -1 for all cores, an Executor or a function like map, "
            f"not {value!r}"
        )
    return int(value)


check_seed = partial(whole_number, least=0, most=2**64 - 1)

_problem, _search, _limit, _failures, _output = (partial(Flag, section) for section in Section)


@dataclass(frozen=True, eq=False, repr=False)
class Request:
    """The arguments of one call. The docstring of `minimize` explains them."""

    objective: Any = _keyword(
        default=None,
        on_resume=OnResume.FREE,
        flag=_problem(
            Syntax.REFERENCE,
            "a built-in (see `pso-mpi list`), model.py:cost, libmodel.so:cost, or problem.toml",
            name="objective",
        ),
    )
    bounds: Any = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        flag=_problem(Syntax.RANGES, "one range with --dim, or one each: 0:1,-2:2", metavar="LOW:HIGH"),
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
        flag=_problem(Syntax.VALUES, "a further argument; repeat it for several", metavar="VALUE"),
    )
    maximize: bool = _keyword(
        default=False,
        on_resume=OnResume.FIXED,
        check=switch,
        flag=_problem(Syntax.SWITCH, "find the greatest value"),
    )
    goal: Any = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(checked_goal),
        flag=_problem(
            Syntax.GOALS,
            "the named output to optimize; for pareto several, as in mass,range=max",
            metavar="NAME",
        ),
    )
    least_squares: bool = _keyword(
        default=False,
        on_resume=OnResume.FIXED,
        check=switch,
        flag=_problem(Syntax.SWITCH, "the objective gives residuals; minimize the sum of their squares"),
    )
    constraints: Any = _keyword(
        default=(),
        on_resume=OnResume.FIXED,
        flag=_problem(
            Syntax.CONSTRAINTS,
            "met where g(x) <= 0, or 'ripple<=0.5' for an output; repeat it for several",
            metavar="model.py:g",
        ),
    )
    skip_infeasible: bool = _keyword(
        default=False,
        on_resume=OnResume.FREE,
        check=switch,
        flag=_problem(Syntax.SWITCH, "do not evaluate the objective where one is broken"),
    )
    x0: Any = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        flag=_problem(Syntax.POINTS, "a start point, or a file of them", metavar="X,Y,..."),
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
        flag=_problem(Syntax.SWITCH, "values are random: report a mean, with its standard error"),
    )
    cache: bool = _keyword(
        default=False,
        on_resume=OnResume.FIXED,
        check=switch,
        flag=_problem(Syntax.SWITCH, "never evaluate the same point twice"),
    )
    ranks_per_eval: int = _keyword(
        default=1,
        on_resume=OnResume.FREE,
        check=at_least(1),
        flag=_problem(Syntax.COUNT, "so many ranks call the objective together, for one that uses MPI"),
    )
    delay: float = _keyword(
        default=0.0,
        on_resume=OnResume.FREE,
        check=not_negative,
        flag=_problem(
            Syntax.NUMBER, "sleep for each point, to emulate a costly objective", metavar="SECONDS"
        ),
    )
    method: Any = _keyword(
        default="standard",
        on_resume=OnResume.FIXED,
        flag=_search(
            Syntax.REFERENCE, "one from `pso-mpi list`, or file.py:name; default: standard", metavar="NAME"
        ),
    )
    options: Mapping[str, Any] | None = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        flag=_search(Syntax.ASSIGNMENTS, "set an option", metavar="KEY=VALUE", name="--set"),
    )
    strategy: str | None = _keyword(
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(one_of(*STRATEGIES)),
        flag=_search(
            Syntax.NAME,
            "how the ranks share the work; default: domain, or swarm for auto or a batch",
            metavar="NAME",
        ),
    )
    subdomains: int | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(at_least(1)),
        flag=_search(Syntax.COUNT, "default: one for each rank"),
    )
    particles: int | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(at_least(1)),
        flag=_search(Syntax.COUNT, "in total; default: 40 for each subdomain"),
    )
    batch: int | str | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(_batch),
        flag=_search(Syntax.COUNT_OR_NAME, "how many points are worth evaluating at once", metavar="N|ranks"),
    )
    front_size: int | None = _keyword(  # None for `minimize`, which lacks this keyword
        default=None,
        on_resume=OnResume.FIXED,
        check=optional(at_least(1)),
        flag=_search(Syntax.COUNT, "the most points that the front has; default: 100"),
    )
    iterations: int | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(at_least(0)),
        flag=_limit(Syntax.COUNT, "default: 1000, unless --max-evals or --max-time is set"),
    )
    max_evals: int | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(at_least(1)),
        flag=_limit(Syntax.COUNT, "a hard cap on the evaluations of all ranks together"),
    )
    max_time: float | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(positive_number),
        flag=_limit(Syntax.NUMBER, "start no evaluation after this", metavar="SECONDS"),
    )
    target: float | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(finite_number),
        flag=_limit(Syntax.NUMBER, "stop at a value this good", metavar="VALUE"),
    )
    patience: int | None = _keyword(
        default=None,
        on_resume=OnResume.LIMIT,
        check=optional(at_least(1)),
        flag=_limit(Syntax.COUNT, "stop after N iterations without improvement"),
    )
    seed: int | None = _keyword(
        default=None,
        on_resume=OnResume.INHERITED,
        check=optional(check_seed),
        flag=_search(Syntax.COUNT, "default: drawn, and recorded in the result"),
    )
    output: PathLike | None = _keyword(
        default=None,
        on_resume=OnResume.NOT_SAVED,
        flag=_output(Syntax.PATH, "the HDF5 result, and the checkpoint until then", metavar="FILE"),
    )
    overwrite: bool = _keyword(
        default=False,
        on_resume=OnResume.NOT_SAVED,
        check=switch,
        flag=_output(Syntax.SWITCH, "replace FILE if it exists"),
    )
    resume: bool = _keyword(
        default=False,
        on_resume=OnResume.NOT_SAVED,
        check=switch,
        flag=_output(Syntax.SWITCH, "continue FILE if it exists"),
    )
    checkpoint_every: float = _keyword(
        default=60,
        on_resume=OnResume.FREE,
        check=not_negative,
        flag=_output(Syntax.NUMBER, "default: 60", metavar="SECONDS"),
    )
    log_evaluations: bool = _keyword(
        default=False,
        on_resume=OnResume.INHERITED,
        check=switch,
        flag=_output(Syntax.SWITCH, "keep every point and value in FILE"),
    )
    on_interrupt: str = _keyword(
        default="return",
        on_resume=OnResume.NOT_SAVED,
        check=one_of("return", "raise"),
        flag=_output(
            Syntax.NAME,
            "after saving, report the best (default), or end by the signal",
            metavar="return|raise",
        ),
    )
    on_error: str | None = _keyword(
        default=None,
        on_resume=OnResume.FREE,
        check=optional(one_of("raise", "skip")),
        flag=_failures(
            Syntax.NAME, "end the run (default, timeouts aside), or rank it worst", metavar="raise|skip"
        ),
    )
    retries: int = _keyword(
        default=0,
        on_resume=OnResume.FREE,
        check=at_least(0),
        flag=_failures(Syntax.COUNT, "try a failed evaluation N more times first"),
    )
    eval_timeout: float | None = _keyword(
        default=None,
        on_resume=OnResume.FREE,
        check=optional(positive_number),
        flag=_failures(Syntax.NUMBER, "kill a longer evaluation, and go on", metavar="SECONDS"),
    )
    callback: Callable[[Progress], object] | None = _keyword(
        default=None, on_resume=OnResume.NOT_SAVED, check=optional(_function)
    )
    progress: bool = _keyword(
        default=False,
        on_resume=OnResume.NOT_SAVED,
        check=switch,
        flag=_output(Syntax.SWITCH, "show progress on standard error; the default"),
    )
    workers: Any = _keyword(
        default=None,
        on_resume=OnResume.NOT_SAVED,
        check=optional(_workers),
        flag=_search(Syntax.COUNT, "without mpirun: evaluate in so many processes, or -1 for all cores"),
    )
    comm: Any = _keyword(default=None, on_resume=OnResume.NOT_SAVED)

    def checked(self) -> "Request":
        """With each value that has a check of its own in its checked form."""
        checks = {name: keyword.check for name, keyword in KEYWORDS.items() if keyword.check}
        values: dict[str, Any] = {name: check(name, getattr(self, name)) for name, check in checks.items()}
        return replace(self, **values)


KEYWORDS: dict[str, Keyword] = {each.name: each.metadata["keyword"] for each in fields(Request)}


def keywords_with(*rules: OnResume) -> list[str]:
    return [name for name, keyword in KEYWORDS.items() if keyword.on_resume in rules]


SAVED_KEYWORDS = keywords_with(*set(OnResume) - {OnResume.NOT_SAVED})

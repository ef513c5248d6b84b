"""The figures of a scaling study. docs/scaling.md defines each."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np

from pso_mpi.common.records import Record
from pso_mpi.strategies import strategy_named
from pso_mpi.study.scaling.study import SEQUENTIAL, UNDIVIDED, ScalingStudy, Setup, Trial

FEWEST_REPEATS = 3  # for an interval; the spread of two says next to nothing
WIDEST_INTERVAL = 4  # its upper end over its lower
_SUPERLINEAR = 1.1  # the efficiency from which noise alone is an unlikely cause
TOO_FEW, TOO_NOISY = "too few runs", "too noisy"


@dataclass(frozen=True)
class Row(Record):
    """The figures of one setup. `seconds` is solve time, and NaN marks what is unmeasured or meaningless."""

    kind: str
    ranks: int
    runs: int
    seconds: float
    seconds_sd: float
    speedup: float
    speedup_low: float
    speedup_high: float
    efficiency: float
    karp_flatt: float
    speedup_over_undivided: float
    imbalance: float
    command_seconds: float
    command_seconds_sd: float
    command_speedup: float
    startup: float
    objective: float
    update: float
    wait: float
    fun: float
    error: float
    distance: float
    cores: float
    oversubscribed: bool
    emulated: bool
    interval_flaw: str  # why the speedup's interval is not shown, if it is not
    threads: int = 1
    above_the_cores: bool = False  # the speedup is more than the cores that were used can give

    @property
    def setup(self) -> Setup:
        return Setup(self.kind, self.ranks, self.threads)


Scalability = TypedDict(
    "Scalability",
    {
        "from": int,
        "to": int,
        "value": float,
        "low": float,
        "high": float,
        "oversubscribed": bool,
        "interval_flaw": str,
    },
)


class Projection(TypedDict):
    ranks: int
    projected_speedup: float
    serial_fraction: float
    from_ranks: int


@dataclass(frozen=True)
class Figures:
    sequential: Row
    undivided: Row
    rows: list[Row]
    scalability: list[Scalability]
    projection: list[Projection]
    identical: bool | None  # None where the runs are not meant to agree
    threaded: list[Row]  # those with more than one thread on each rank


def figures_of(study: ScalingStudy) -> Figures:
    undivided = UNDIVIDED if UNDIVIDED in study.setups else SEQUENTIAL
    rows = [_row(study, Setup("parallel", ranks), undivided) for ranks in study.ranks]
    scalability = [_scalability(study, fewer, more) for fewer, more in itertools.combinations(rows, 2)]
    baselines = _row(study, SEQUENTIAL, undivided), _row(study, undivided, undivided)
    threaded = [_row(study, setup, undivided) for setup in study.setups if setup.threads > 1]
    projection = [] if study.weak else _amdahl(rows)
    return Figures(*baselines, rows, scalability, projection, _identical(study), threaded)


def ratio(above: list[Trial], below: list[Trial], clock: str = "solve") -> tuple[float, float, float]:
    """Compute the ratio of mean times and its 95% interval, over the repeats that both lists have."""
    partners = {trial.repeat: getattr(trial, clock) for trial in below}
    pairs = [(getattr(trial, clock), partners[trial.repeat]) for trial in above if trial.repeat in partners]
    if not pairs:
        return math.nan, math.nan, math.nan
    a, b = np.array(pairs).T
    value = float(a.mean() / b.mean())
    if len(pairs) == 1:
        return value, math.nan, math.nan
    from scipy.special import stdtrit

    # The delta method on log(mean a / mean b). Pairs share a seed and a moment, so they are kept together.
    error = np.std(a / a.mean() - b / b.mean(), ddof=1) / math.sqrt(len(pairs))
    factor = math.exp(stdtrit(len(pairs) - 1, 0.975) * error)
    return value, value / factor, value * factor


def interval_flaw(above: list[Trial], below: list[Trial]) -> str:
    """Return why the repeats cannot support the interval of this ratio, or "" if they can."""
    if len({trial.repeat for trial in above} & {trial.repeat for trial in below}) < FEWEST_REPEATS:
        return TOO_FEW
    _, low, high = ratio(above, below)
    return TOO_NOISY if high > WIDEST_INTERVAL * low else ""


def _row(study: ScalingStudy, setup: Setup, undivided: Setup) -> Row:
    trials, settings, cores = study.measured(setup), study.settings, setup.cores

    def mean(name: str) -> float:
        return float(np.mean([getattr(trial, name) for trial in trials])) if trials else math.nan

    def sd(name: str) -> float:
        return float(np.std([getattr(trial, name) for trial in trials], ddof=1)) if trials[1:] else math.nan

    def speedup_over(baseline: Setup, clock: str = "solve") -> list[float]:
        work = cores if study.weak else 1
        return [work * value for value in ratio(study.measured(baseline), trials, clock)]

    speedup, low, high = speedup_over(SEQUENTIAL)
    optimum, _ = settings.known_optimum()
    usable_cores = min((trial.cores for trial in trials), default=math.nan)
    most = _SUPERLINEAR * cores if cores == 1 else min(_SUPERLINEAR * cores, usable_cores)
    computes_in_parallel = setup.kind == "parallel" and not settings.delay
    return Row(
        kind=setup.kind,
        ranks=setup.ranks,
        threads=setup.threads,
        runs=len(trials),
        seconds=mean("solve"),
        seconds_sd=sd("solve"),
        speedup=speedup,
        speedup_low=low,
        speedup_high=high,
        efficiency=speedup / cores,
        karp_flatt=(1 / speedup - 1 / cores) / (1 - 1 / cores) if cores > 1 else math.nan,
        speedup_over_undivided=speedup_over(undivided)[0],
        imbalance=mean("imbalance"),
        command_seconds=mean("command"),
        command_seconds_sd=sd("command"),
        command_speedup=speedup_over(SEQUENTIAL, "command")[0],
        startup=mean("command") - mean("solve"),
        objective=mean("objective"),
        update=mean("update"),
        wait=mean("wait"),
        fun=mean("fun"),
        error=math.nan if optimum is None else abs(mean("fun") - optimum),
        distance=mean("distance"),
        cores=usable_cores,
        oversubscribed=any(trial.oversubscribed for trial in trials),
        emulated=settings.delay > 0,
        interval_flaw=interval_flaw(study.measured(SEQUENTIAL), trials),
        above_the_cores=computes_in_parallel and speedup > most,
    )


def _scalability(study: ScalingStudy, fewer: Row, more: Row) -> Scalability:
    value, low, high = ratio(study.measured(fewer.setup), study.measured(more.setup))
    return {
        "from": fewer.ranks,
        "to": more.ranks,
        "value": value,
        "low": low,
        "high": high,
        "oversubscribed": fewer.oversubscribed or more.oversubscribed,
        "interval_flaw": interval_flaw(study.measured(fewer.setup), study.measured(more.setup)),
    }


def ideal_scalability(study: ScalingStudy, pair: Scalability) -> float:
    return 1 if study.weak else pair["to"] / pair["from"]


class ScalingLaw(NamedTuple):
    """Amdahl's law for strong scaling, or Gustafson's for weak, through one measured row."""

    weak: bool
    serial_fraction: float
    from_ranks: int

    @classmethod
    def through(cls, rows: list[Row], weak: bool) -> "ScalingLaw | None":
        """Fit the law to the last of these rows that has several ranks and a credible speedup."""
        for row in reversed(rows):
            if row.ranks > 1 and not (math.isnan(row.speedup) or row.above_the_cores):
                serial = (row.ranks - row.speedup) / (row.ranks - 1) if weak else row.karp_flatt
                return cls(weak, min(max(serial, 0.0), 1.0), row.ranks)
        return None

    @property
    def name(self) -> str:
        return "Gustafson" if self.weak else "Amdahl"

    def speedup(self, ranks: float) -> float:
        serial = self.serial_fraction
        return ranks - serial * (ranks - 1) if self.weak else 1 / (serial + (1 - serial) / ranks)


def _amdahl(rows: list[Row]) -> list[Projection]:
    """Project the speedup beyond the most ranks by Amdahl's law, from rows that had a core for each rank."""
    law = ScalingLaw.through([row for row in rows if not row.oversubscribed], weak=False)
    if law is None:
        return []
    return [
        {
            "ranks": ranks,
            "projected_speedup": law.speedup(ranks),
            "serial_fraction": law.serial_fraction,
            "from_ranks": law.from_ranks,
        }
        for ranks in (2 * rows[-1].ranks, 4 * rows[-1].ranks)
    ]


def _identical(study: ScalingStudy) -> bool | None:
    trials = [trial for trial in study.trials if trial.setup != UNDIVIDED and not trial.failure]
    repeats = {trial.repeat for trial in trials}
    repeatable = strategy_named(study.settings.strategy).synchronous
    if study.weak or not repeatable or len(trials) == len(repeats):
        return None
    return len({(trial.repeat, trial.answer) for trial in trials}) == len(repeats)

"""A scaling study: which runs it is made of, what each measured, and its file."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from pso_mpi.common.records import Tree, from_columns, from_tree, to_columns, to_tree
from pso_mpi.common.text import counted
from pso_mpi.problem.builtins import ALIASES
from pso_mpi.settings import Settings
from pso_mpi.storage.hdf5 import Format, reading
from pso_mpi.storage.run_file import migrated_settings
from pso_mpi.strategies import strategy_named

SCALING = Format("pso-mpi scaling study", 3)


class Setup(NamedTuple):
    """One way of running the study's problem, which is one row of its report."""

    kind: str  # "parallel"; or without MPI, "sequential" (the same subdomains) or "undivided" (one swarm)
    ranks: int = 1
    threads: int = 1  # of each rank

    @property
    def cores(self) -> int:
        """The number of cores that it can keep busy."""
        return self.ranks * self.threads

    def __str__(self) -> str:
        if self.kind != "parallel":
            return self.kind
        return counted(self.ranks, "rank") + (f" x {self.threads} threads" if self.threads > 1 else "")


SEQUENTIAL, UNDIVIDED = Setup("sequential"), Setup("undivided")


@dataclass(frozen=True)
class Trial:
    """The measurements of one launch, in seconds. The parts of the solve time are means over the ranks."""

    kind: str
    ranks: int
    repeat: int
    failure: str = ""
    command: float = math.nan
    solve: float = math.nan
    objective: float = math.nan
    update: float = math.nan
    wait: float = math.nan
    imbalance: float = math.nan  # the busiest rank's working time over the mean, less one
    cores: float = math.nan
    oversubscribed: bool = False
    fun: float = math.nan
    distance: float = math.nan  # from x to the nearest known minimizer
    nit: int = 0
    nfev: int = 0
    answer: str = ""  # a digest of x, fun, nfev and history
    reached: bool = False  # the target
    curve: str = ""  # in a study of the time to a target: pairs of a time and the best value, as JSON
    threads: int = 1
    x: str = ""  # the point that was found, as JSON, if its variables are numbers
    timeline: str = ""  # `Timing.timeline` as JSON

    @classmethod
    def of(cls, setup: Setup, repeat: int, **measured: Any) -> "Trial":
        return cls(setup.kind, setup.ranks, repeat, threads=setup.threads, **measured)

    @property
    def setup(self) -> Setup:
        return Setup(self.kind, self.ranks, self.threads)


@dataclass(frozen=True)
class Pilot:
    """A sequential run that was timed to size the study."""

    iterations: int
    solve: float


@dataclass(eq=False)
class ScalingStudy:
    flags: list[str]  # of `pso-mpi run`, as the user gave them, without the seed
    settings: Settings  # of the first sequential run; in a weak study, one rank's part of the work
    ranks: list[int]
    repeats: int
    weak: bool
    machine: dict[str, str] = field(default_factory=dict)
    trials: list[Trial] = field(default_factory=list)
    to_target: bool = False  # it times the way to the settings' target, with a batch for each rank count
    seconds: float | None = None  # how long the sequential run is to take, if that chooses the iterations
    pilots: list[Pilot] = field(default_factory=list)
    threads: list[int] = field(default_factory=lambda: [1])  # each is tried on every rank count
    changes: list[str] = field(default_factory=list)  # of the objective, between some runs and others
    more: list["ScalingStudy"] = field(default_factory=list)  # of other objectives, or weak beside strong

    @property
    def parts(self) -> list["ScalingStudy"]:
        """The studies that share this one's file and report, beginning with itself."""
        return [self, *self.more]

    @property
    def objective(self) -> str:
        """The objective's name. A built-in has the one that the user gave, of the two that it may have."""
        given = self.flags[0].lower() if self.flags else ""
        return given if given in ALIASES else self.settings.objective

    @property
    def needs_sizing(self) -> bool:
        return self.seconds is not None and not self.pilots

    def set_iterations(self, iterations: int) -> None:
        limits = replace(self.settings.limits, iterations=iterations)
        self.settings = replace(self.settings, limits=limits, horizon=iterations)

    def scale_flags(self, sized: bool) -> list[str]:
        """Return the flags of `pso-mpi scale` for this study. If `sized`, --iterations replaces --seconds."""
        limits = self.settings.limits
        others = dict.fromkeys(part.flags[0] for part in self.more if part.flags[0] != self.flags[0])
        flags = [*self.flags[:1], *others, *self.flags[1:]]
        if self.seconds is not None:
            flags.append(f"--iterations={limits.iterations}" if sized else f"--seconds={self.seconds}")
        flags += [f"--seed={self.settings.seed}", f"--repeats={self.repeats}"]
        flags.append(f"--ranks={','.join(map(str, self.ranks))}")
        if len(self.threads) > 1:
            flags.append(f"--threads={','.join(map(str, self.threads))}")
        if any(part.weak for part in self.parts):
            flags += ["--weak"] if self.weak else ["--strong", "--weak"]
        if self.to_target:
            flags.append(f"--to-target={limits.target}")
        return flags

    @property
    def setups(self) -> list[Setup]:
        baselines = [SEQUENTIAL, UNDIVIDED] if self.settings.subdomains > 1 else [SEQUENTIAL]
        parallel = [Setup("parallel", ranks, threads) for threads in self.threads for ranks in self.ranks]
        return parallel if self.to_target else baselines + parallel

    def measured(self, setup: Setup) -> list[Trial]:
        return [trial for trial in self.trials if trial.setup == setup and not trial.failure]

    def pending(self) -> list[tuple[Setup, int]]:
        """List the setup and repeat of each run still to make. Setups take turns, so drift hits all alike."""
        done = {(trial.setup, trial.repeat) for trial in self.trials if not trial.failure}
        setups, order = self.setups, []
        for repeat in range(self.repeats):
            first = repeat % len(setups)  # and none always follows the same other
            order += [(setup, repeat) for setup in setups[first:] + setups[:first]]
        return [entry for entry in order if entry not in done]

    def record(self, trial: Trial) -> None:
        """Add a trial, in place of a failed attempt at it."""
        key = trial.setup, trial.repeat
        self.trials = [old for old in self.trials if (old.setup, old.repeat) != key] + [trial]

    def run_flags(self, setup: Setup, repeat: int) -> list[str]:
        """Return the flags of one run: the user's, and then overrides that fix the run's work."""
        settings, factor = self.settings, setup.cores if self.weak else 1
        divided = setup != UNDIVIDED and strategy_named(settings.strategy).divides_the_box
        seed = f"--seed={(settings.seed + repeat) % 2**64}"
        if self.to_target:
            return [*self.flags, seed, "--batch=ranks"]
        flags = [
            seed,
            f"--particles={settings.particles * factor}",
            f"--subdomains={settings.subdomains * factor if divided else 1}",
        ]
        if setup.threads > 1:
            flags.append(f"--threads={setup.threads}")
        if settings.limits.max_evals:
            flags.append(f"--max-evals={settings.limits.max_evals * factor}")
        if self.seconds is not None:
            flags.append(f"--iterations={settings.limits.iterations}")
        return self.flags + flags

    def write(self, path: Path) -> None:
        SCALING.write(path, self._as_tree())

    @classmethod
    def read(cls, path: Path) -> "ScalingStudy":
        tree = SCALING.read(path)
        with reading(path):
            return cls._from_tree(tree, tree["format_version"])

    def _as_tree(self) -> dict[str, Tree]:
        counts = {"ranks": tuple(self.ranks), "threads": tuple(self.threads)}
        tables = {"trials": to_columns(self.trials), "more": [part._as_tree() for part in self.more]}
        return to_tree(replace(self, trials=[], more=[])) | counts | tables

    @classmethod
    def _from_tree(cls, tree: dict[str, Tree], version: int) -> "ScalingStudy":
        own = {
            "settings": migrated_settings(tree["settings"], version),
            "trials": from_columns(tree["trials"]),
        }
        study = from_tree(cls, tree | own | {"more": []})
        study.more = [cls._from_tree(each, version) for each in tree.get("more", ())]
        return study


def balanced_subdomains(ranks: list[int], particles: int | None) -> int:
    """Return the fewest subdomains that every rank count can share evenly, or else most nearly so."""
    most = min(16 * max(ranks), particles or 16 * max(ranks))
    candidates = range(min(max(ranks), most), most + 1)
    return min(candidates, key=lambda parts: max(math.ceil(parts / count) * count / parts for count in ranks))

"""A comparison of methods on functions over seeds: what it is made of, what each run found, and its file."""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.notebook import html_table
from pso_mpi.common.records import from_columns, from_tree, to_columns, to_tree
from pso_mpi.common.text import counted, table
from pso_mpi.storage.hdf5 import Format, reading

COMPARISON = Format("pso-mpi comparison", 2)
_MARKS = 48


@dataclass(frozen=True)
class Entry:
    """A method or a function in a comparison."""

    label: str
    definition: str  # its keywords as text, to tell whether a file holds the same comparison
    optimum: float | None = None
    sign: float = 1.0
    digest: str = ""  # of the file that holds a user's function
    problem: str = ""  # a function's goal, limits and the like, as text; empty in format 1

    @property
    def dim(self) -> int:
        """A function's number of variables, which is that of the lower bounds in its definition."""
        (_, lower, _, variables, *_), _ = json.loads(self.definition)
        return len(variables or lower)

    def errors(self, values: list[float]) -> list[float]:
        """Return how far a function's values are from its optimum, or the values if that is not known."""
        return values if self.optimum is None else [self.sign * (each - self.optimum) for each in values]


@dataclass(frozen=True, eq=False)
class ComparedRun:
    method: str
    function: str
    seed: int
    fun: float  # the worst possible if no point was feasible
    nfev: int
    seconds: float
    curve: Floats  # `fun` after each of the comparison's `marks` evaluations


@dataclass(eq=False, repr=False)
class Comparison:
    methods: list[Entry]
    functions: list[Entry]
    seeds: int
    first_seed: int
    max_evals: int
    control: str | None = None  # by default the method with the best mean rank
    versions: dict[str, str] = field(default_factory=dict)
    outcomes: list[ComparedRun] = field(default_factory=list)

    @property
    def marks(self) -> Floats:
        return np.geomspace(min(100, self.max_evals), self.max_evals, _MARKS).round()

    def pending(self) -> list[tuple[str, str, int]]:
        """List the runs still to make, seed by seed, so that an unfinished comparison is still a fair one."""
        done = {(outcome.method, outcome.function, outcome.seed) for outcome in self.outcomes}
        runs = (
            (method.label, function.label, seed)
            for seed in range(self.first_seed, self.first_seed + self.seeds)
            for function in self.functions
            for method in self.methods
        )
        return [run for run in runs if run not in done]

    def __repr__(self) -> str:
        return f"{self._caption()}\n{table(self._medians())}"

    def _repr_html_(self) -> str:
        return f"<p>{self._caption()}</p>{html_table(self._medians(), has_header=True)}"

    def _caption(self) -> str:
        seeds = counted(self.seeds, "seed")
        to_go = f", with {counted(len(self.pending()), 'run')} to go" if self.pending() else ""
        known = {function.optimum is not None for function in self.functions}
        what = "error" if all(known) else "error, or else best value," if any(known) else "best value"
        return f"The median {what} of {seeds}, at {self.max_evals:,} evaluations{to_go}"

    def _medians(self) -> list[list[str]]:
        values = defaultdict(list)
        for outcome in self.outcomes:
            values[outcome.method, outcome.function].append(outcome.fun)
        rows = [["", *(function.label for function in self.functions)]]
        for method in self.methods:
            cells = (function.errors(values[method.label, function.label]) for function in self.functions)
            rows.append([method.label, *(f"{np.median(each):.4g}" if each else "-" for each in cells)])
        return rows

    def write(self, path: Path) -> None:
        COMPARISON.write(path, to_tree(self) | {"outcomes": to_columns(self.outcomes)})

    @classmethod
    def read(cls, path: Path) -> "Comparison":
        tree = COMPARISON.read(path)
        with reading(path):
            return from_tree(cls, tree | {"outcomes": from_columns(tree["outcomes"])})

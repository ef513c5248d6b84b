"""Runs an optimizer from outside this package, under the same counted budget as any method."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_mpi.api.keywords import Request
from pso_mpi.api.request import build_problem, resolve_settings
from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, InputTypeError
from pso_mpi.evaluation.evaluator import Evaluator
from pso_mpi.evaluation.objective import Objective
from pso_mpi.evaluation.outcome import Outcome, Task
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.problem.loader import find_object
from pso_mpi.problem.scores import INFEASIBLE

_SIGNATURE = "objective", "bounds", "max_evals", "seed"


class BudgetSpent(BaseException):
    """Ends an optimizer at its last evaluation. It is no Exception, so that nothing catches it."""


@dataclass(frozen=True)
class Baseline:
    """A function that gets an objective, its bounds, a budget and a seed, and minimizes that objective."""

    function: Callable[..., object]
    options: Mapping[str, Any]  # its further keywords

    @classmethod
    def find(cls, keywords: Mapping[str, Any]) -> "Baseline | None":
        """Return the baseline that a method's keywords describe, or None if they describe one of ours."""
        given = keywords.get("method")
        if isinstance(given, str) and ":" in given:
            given = find_object(given, "method")
        if not callable(given) or isinstance(given, type):
            return None
        baseline = cls(given, keywords.get("options") or {})
        for name in keywords.keys() - {"method", "options"}:
            raise InputError(f"{baseline.name} is no method of pso-mpi, so it takes options, but no {name}")
        try:
            inspect.signature(given).bind(*_SIGNATURE, **baseline.options)
        except TypeError as error:
            call = ", ".join([*_SIGNATURE, *(f"{name}=..." for name in baseline.options)])
            raise InputTypeError(f"an optimizer is called as {baseline.name}({call}): {error}") from None
        return baseline

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def run(self, request: Request, check: Callable[[], None]) -> Floats:
        """Run the optimizer, and return the best feasible value after each evaluation that it has made."""
        problem = build_problem(request)
        settings, box = resolve_settings(request, problem, workers=1, warns=False), problem.space.box
        objective = Objective(problem.function, request.args, problem.space, problem.constraints, settings)
        assert request.max_evals
        alone = Communicator()
        counted = CountedObjective(Evaluator(objective, alone, settings), request.max_evals, check)
        bounds = np.column_stack([box.lower, box.upper])
        with objective.resources, alone.progress_thread.without_polling():
            try:
                self.function(counted, bounds, request.max_evals, settings.seed, **self.options)
            except BudgetSpent:
                pass
            except Exception:
                if not counted.is_spent:  # or else compiled code has turned BudgetSpent into this
                    raise
        if not counted.scores:
            raise InputError(f"{self.name} has returned without calling the objective")
        scores = np.array(counted.scores)
        is_of_no_use = scores > INFEASIBLE if settings.constraints else False
        return settings.sign * np.minimum.accumulate(np.where(is_of_no_use, math.inf, scores))


class CountedObjective:
    """The function that a baseline minimizes. It takes a point, or an array with a point in each row."""

    def __init__(self, evaluator: Evaluator, budget: int, check: Callable[[], None]) -> None:
        self.scores: list[float] = []
        self._evaluator = evaluator
        self._box = evaluator.objective.space.box
        self._budget = budget
        self._check = check

    @property
    def is_spent(self) -> bool:
        return len(self.scores) >= self._budget

    def __call__(self, x: Any) -> float | Floats:
        self._check()
        given, first = np.asarray(x, dtype=float), len(self.scores)
        if given.ndim not in (1, 2) or given.shape[-1] != self._box.dim:
            raise InputError(
                f"the objective takes {self._box.dim} numbers, or rows of so many, not shape {given.shape}"
            )
        points = np.atleast_2d(given)[: self._budget - first]
        points = np.fmin(np.fmax(points, self._box.lower), self._box.upper)
        if len(points):
            self._evaluator.perform(Task(0, first, range(len(points)), points), self._record)
        if self.is_spent:
            raise BudgetSpent
        return self.scores[-1] if given.ndim == 1 else np.array(self.scores[first:])

    def __deepcopy__(self, memo: object) -> "CountedObjective":
        return self  # an optimizer that copies its objective must still be counted

    def _record(self, outcome: Outcome) -> None:
        self.scores += np.fmin(outcome.evaluations.score, math.inf).tolist()

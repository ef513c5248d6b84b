"""The stopping rules that depend on values. They see only the history, so every rank decides alike."""

import math

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.settings import Settings
from pso_mpi.text import counted

NO_GOAL = math.nan  # no value is at or below it, not even minus infinity


class Referee:
    def __init__(self, settings: Settings) -> None:
        target = settings.limits.target
        self.goal = NO_GOAL if target is None else settings.sign * target
        self.judged = -1  # the last iteration seen
        self._patience = settings.limits.patience
        self._atol, self._rtol = settings.options["atol"], settings.options["rtol"]
        self._best = self._mark = math.inf
        self._marked_at = 0  # the last iteration that counted as an improvement

    @property
    def earliest_stall(self) -> float:
        return math.inf if self._patience is None else self._marked_at + self._patience

    def observe(self, history: Floats) -> None:
        """Take the best value of all swarms after each iteration since the last one seen."""
        changes = [0, *(np.flatnonzero(history[1:] < history[:-1]) + 1)] if len(history) > 1 else [0]
        for offset in changes[: len(history)]:
            self._best = value = float(history[offset])
            if value < self._mark and not self._mark - value <= self._atol + self._rtol * abs(value):
                self._mark, self._marked_at = value, self.judged + 1 + int(offset)
        self.judged += len(history)

    def verdict(self) -> str | None:
        if self._best <= self.goal:
            return "target"
        return "patience" if self.judged >= self.earliest_stall else None


def explain(stop: str, settings: Settings, nit: int, nfev: int) -> str:
    """The sentence that goes with a reason for stopping."""
    limits = settings.limits
    match stop:
        case "iterations":
            return f"Completed {counted(nit, 'iteration')}."
        case "max_evals":
            return f"Used the budget of {counted(nfev, 'evaluation')}."
        case "max_time":
            return f"Reached the time limit of {limits.max_time:g} s."
        case "target":
            return f"Reached the target of {limits.target:g}."
        case "patience":
            return f"No improvement in {counted(limits.patience or 0, 'iteration')}."
    return {
        "callback": "The callback asked to stop.",
        "interrupted": "Interrupted.",
        "failures": "Gave up, since all of the first evaluations failed.",
        "error": "Stopped by an error.",
        "running": "Still running, or killed, when this was saved.",
    }[stop]

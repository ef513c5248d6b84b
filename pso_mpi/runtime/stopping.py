"""The stopping rules that depend on values. They see only the history, so every rank decides alike."""

import math

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.text import counted
from pso_mpi.settings import Settings

NO_TARGET = math.nan  # no value is at or below it, not even minus infinity
_RTOL_OF_A_FRONT = 1e-8  # for the violation, until a point is feasible


class StoppingRules:
    def __init__(self, settings: Settings) -> None:
        target, patience = settings.limits.target, settings.limits.patience
        if settings.wanted_minima:  # it waits for new minima, of which its strategy knows
            patience = None
        self.target = NO_TARGET if target is None else settings.sign * target
        self.need_values = target is not None or patience is not None
        self.last_seen = -1  # an iteration
        self._patience = patience
        # A front has applied the user's tolerances to its hypervolume already.
        self._atol, self._rtol = (
            (0.0, _RTOL_OF_A_FRONT) if settings.front_size else (settings.atol, settings.rtol)
        )
        self._best = math.inf
        # The last gain that was large enough to count as an improvement.
        self._improved_to, self._improved_at = math.inf, 0

    @property
    def earliest_stall(self) -> float:
        """The first iteration at which the patience could run out."""
        return math.inf if self._patience is None else self._improved_at + self._patience

    def observe(self, history: Floats) -> None:
        """Take the best value of all swarms after each iteration since the last one seen."""
        first = self.last_seen + 1
        for offset in 0, *(np.flatnonzero(history[1:] != history[:-1]) + 1).tolist():
            self.last_seen = first + offset - 1
            self.observe_next(float(history[offset]))
        self.last_seen = first + len(history) - 1

    def observe_next(self, value: float) -> None:
        """Take the best value of all swarms after the next iteration."""
        self._best, self.last_seen = value, self.last_seen + 1
        tolerance = self._atol + self._rtol * abs(value)
        if value < self._improved_to and not self._improved_to - value <= tolerance:
            self._improved_to, self._improved_at = value, self.last_seen

    def reason(self) -> str | None:
        """Return the name of the stopping rule that is met, or None."""
        if self._best <= self.target:
            return "target"
        return "patience" if self.last_seen >= self.earliest_stall else None


def explain(stop: str, settings: Settings, nit: int, nfev: int, known: int) -> str:
    """Put a reason for stopping into a sentence. `known` counts the evaluated points, reused ones too."""
    limits = settings.limits
    match stop:
        case "iterations" if settings.is_a_table:
            return f"Evaluated {counted(nfev, 'point')}."
        case "iterations":
            return f"Completed {counted(nit, 'iteration')}."
        case "max_evals":
            return f"Used the budget of {counted(nfev, 'evaluation')}."
        case "max_time":
            return f"Reached the time limit of {limits.max_time:g} s."
        case "exhausted" if known >= (space := settings.space).combinations(space.box):
            return (
                f"Evaluated all of the {counted(int(space.combinations(space.box)), 'point')} that there are."
            )
        case "exhausted":
            return "Stopped, since the search proposes only points that it has already evaluated."
        case "target":
            return f"Reached the target of {limits.target:g}."
        case "patience":
            news = "new minimum" if settings.wanted_minima else "improvement"
            return f"No {news} in {counted(limits.patience or 0, 'iteration')}."
    return {
        "callback": "The callback asked to stop.",
        "interrupted": "Interrupted.",
        "failures": "Gave up, since all of the first evaluations failed.",
        "error": "Stopped by an error.",
        "running": "This is a checkpoint: the run is still going, or was killed before it finished.",
    }[stop]

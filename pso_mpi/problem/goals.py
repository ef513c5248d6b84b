"""What is to be optimized: one objective or several, and the direction of each."""

from collections.abc import Collection, Mapping

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, InputTypeError, is_storable_name, known_name, suggestion

MOST_OBJECTIVES = 31  # for which moocore computes hypervolumes
TOO_MANY = (
    f"a front can have {MOST_OBJECTIVES} objectives at most. For residuals, use minimize with least_squares."
)
SHORT_ROWS = (
    "the objective returned {} values at some points and fewer at others, which count as having no value"
)
_DIRECTIONS = {"min": "min", "minimize": "min", "max": "max", "maximize": "max"}


class Goals:
    """The objectives of a run. They are named outputs, or else all that the user's function returns."""

    def __init__(
        self,
        goal: str | Mapping[str, str] | None = None,
        maximize: bool = False,
        least_squares: bool = False,
        are_several: bool = False,
        skip_missing: bool = False,
        may_be_none: bool = False,
    ) -> None:
        self.names = [goal] if isinstance(goal, str) else list(goal or ())
        self.least_squares = least_squares  # the one objective is the sum of the squares of what is returned
        self.are_several = are_several
        self.skip_missing = skip_missing  # residuals
        self.takes_anything = may_be_none and not (
            goal or least_squares
        )  # since the points are only evaluated
        directions = goal.values() if isinstance(goal, Mapping) else ["max" if maximize else "min"]
        self.signs = np.array([-1.0 if each == "max" else 1.0 for each in directions])
        self._any_is_maximized = "max" in directions

    @property
    def is_plain(self) -> bool:
        """Whether the user's function returns just the one value."""
        return not (self.names or self.least_squares or self.are_several or self.takes_anything)

    @property
    def least_count(self) -> int:
        """The number of objectives, or 0 where only an evaluation can tell."""
        return len(self.names) if self.are_several else 1

    def minimized(self, f: Floats) -> Floats:
        """Negate the objectives that are maximized. Doing that twice gives the user's signs back."""
        return f * self.signs if self._any_is_maximized else f

    def headings(self, count: int) -> list[str]:
        """Name each of `count` objectives of a front."""
        return self.names or [f"f{column}" for column in range(count)]


def checked_goal(what: str, given: object) -> str | list[str] | dict[str, str]:
    """Check the keyword `goal`, which is one output's name, several names, or a direction for each."""
    if isinstance(given, Mapping):
        return {output_name(what, name): _direction(name, each) for name, each in given.items()}
    if isinstance(given, set | frozenset):
        raise InputTypeError(
            f"{what} must be a list or a dict, whose order is the same on every rank, not a set"
        )
    if not isinstance(given, list | tuple):
        return output_name(what, given)
    names = [output_name(f"each {what}", name) for name in given]
    if len(set(names)) < len(names):
        raise InputError(f"{what} names an output twice: {', '.join(names)}")
    return names


def directions_of(goal: str | list[str] | dict[str, str] | None, maximize: bool) -> dict[str, str] | None:
    """Return "min" or "max" for each named objective of a front."""
    if goal is None:
        return None
    if isinstance(goal, str) or len(goal) < 2:
        raise InputError(
            f"a front needs two objectives at least, but goal is {goal!r}. Give a list of names, or use "
            "minimize."
        )
    if len(goal) > MOST_OBJECTIVES:
        raise InputError(f"goal has {len(goal)} names, but {TOO_MANY}")
    if not isinstance(goal, dict):
        return dict.fromkeys(goal, "max" if maximize else "min")
    if maximize and "min" in goal.values():
        raise InputError('goal says "min" or "max" for each objective, so leave maximize out (--no-maximize)')
    return goal


def output_name(what: str, name: object) -> str:
    if not isinstance(name, str):
        raise InputTypeError(f"{what} must be the name of one output, not {name!r}")
    if not is_storable_name(name):
        raise InputError(f"{name!r} cannot be an output's name: use printable text")
    return name


def no_such_output(name: str, wanted_by: str, names: Collection[str]) -> str:
    known = f"the outputs are {', '.join(names)}" if names else "there are no outputs"
    return f"{wanted_by} names the output {name!r}, but {known}.{suggestion(name, names)}"


def _direction(name: str, given: object) -> str:
    if not isinstance(given, str):
        raise InputTypeError(f'the goal for {name} must be "min" or "max", not {given!r}')
    return _DIRECTIONS[known_name(f"goal for {name}", given, _DIRECTIONS)]

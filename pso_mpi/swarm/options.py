"""The options that shape a method, and the check of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from pso_mpi.kernels.reference import BOUNDARIES
from pso_mpi.validation import (
    InputError,
    InputTypeError,
    finite_number,
    known_name,
    positive_number,
    whole_number,
)


def _option(default: Any, check: Callable[[str, Any], Any], description: str) -> Any:
    return field(default=default, metadata={"check": check, "description": description})


def _one_of(*names: str) -> Callable[[str, Any], str]:
    return lambda what, value: known_name(what, value, names)


def _optional(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda what, value: None if value is None else check(what, value)


def _not_negative(what: str, value: Any) -> float:
    return finite_number(what, value, least=0)


def _count(what: str, value: Any) -> int:
    return whole_number(what, value, 1)


def _inertia(what: str, value: Any) -> float | tuple[float, float]:
    if not isinstance(value, tuple | list | np.ndarray):
        return finite_number(what, value)
    if len(value) != 2:
        raise InputError(f"{what} must be a number or a (start, end) pair, not {value!r}")
    return finite_number(what, value[0]), finite_number(what, value[1])


@dataclass(frozen=True)
class Options:
    inertia: float | tuple[float, float] = _option(
        0.7298, _inertia, "w: a number, or a start and an end between which it falls linearly"
    )
    cognitive: float = _option(1.49618, _not_negative, "c1: the pull toward a particle's own best")
    social: float = _option(1.49618, _not_negative, "c2: the pull toward the swarm's best")
    vmax: float | None = _option(
        None, _optional(positive_number), "the speed limit, as a fraction of each variable's range"
    )
    init_velocity: str = _option("random", _one_of("random", "zero"), "random or zero")
    boundary: str = _option("reflect", _one_of(*BOUNDARIES), "reflect, clamp, wrap or random")
    rebound: float | None = _option(
        None, _optional(finite_number), "multiplies the velocity at a wall; by default it suits the boundary"
    )
    migration: str = _option(
        "ring", _one_of("ring", "all"), "for islands: to the next swarm (ring), or to all"
    )
    migration_every: int = _option(50, _count, "for islands: the iterations between migrations")
    atol: float = _option(0.0, _not_negative, "for patience: a gain up to this is no improvement")
    rtol: float = _option(1e-8, _not_negative, "for patience: the same, as a fraction of the best value")

    @property
    def inertia_range(self) -> tuple[float, float]:
        return self.inertia if isinstance(self.inertia, tuple) else (self.inertia, self.inertia)

    @property
    def diverges(self) -> bool:
        """Whether no inertia of the run meets (c1 + c2)/2 - 1 < w <= 1, and no speed limit holds."""
        least, most = sorted(self.inertia_range)
        return self.vmax is None and not (
            least <= 1 and (self.cognitive + self.social) / 2 - 1 < min(most, 1)
        )

    def overridden_by(self, given: Mapping[str, Any] | None) -> "Options":
        if given is None:
            return self
        if not isinstance(given, Mapping):
            raise InputTypeError(f"options must be a dict, not {given!r}")
        checks = {option.name: option.metadata["check"] for option in fields(self)}
        named = {known_name("option", key, checks): value for key, value in given.items()}
        return replace(self, **{name: checks[name](name, value) for name, value in named.items()})

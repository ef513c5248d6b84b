"""The options that shape a method, and the check of each. docs/options.md explains them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from pso_mpi.common.frozen import frozen
from pso_mpi.common.validation import (
    Check,
    InputError,
    InputTypeError,
    at_least,
    finite_number,
    known_name,
    not_negative,
    one_of,
    optional,
    positive_number,
    switch,
    whole_number,
)
from pso_mpi.kernels.interface import BOUNDARIES

FIXED_TOPOLOGIES = "star", "ring", "wheel", "von-neumann", "pyramid", "clusters"
RANDOM_TOPOLOGIES = "random", "tournament"
TOPOLOGIES = *FIXED_TOPOLOGIES, *RANDOM_TOPOLOGIES, "nearest", "growing", "thinning"
OPERATORS = (
    *(
        "variable_size",
        "selection",
        "breeding",
        "life_cycle",
        "mutation",
        "clearing",
        "repulsion",
        "predators",
    ),
    *("differential", "cooperative", "polish"),  # these act after the move
)
PHASES = "flight", "cooperative", "covariance", "polish"
_VELOCITIES = "classic", "informed", "comprehensive", "orthogonal", "spherical"
_DEFAULT_C, _DEFAULT_PHI = 1.49618, 4.1
_MOST_STABLE_INERTIA = (7 - math.sqrt(24)) / 5  # where 24 (1 - w²) / (7 - 5 w) is greatest


# These are keywords of a run, and not of its method. They may still be given among the options.
RUN_SETTINGS: dict[str, Check] = {
    "migration": one_of("ring", "all"),
    "migration_every": at_least(1),
    "atol": not_negative,
    "rtol": not_negative,
}


def _option(default: object, check: Check, description: str) -> Any:
    return field(default=default, metadata={"check": check, "description": description})


def _off_or(*names: str) -> Check:
    """Build a check that accepts a false value for off, or one of `names`. True stands for the first name."""
    return lambda what, value: (
        None if not value else names[0] if value is True else known_name(what, value, names)
    )


def _adaptive_or(check: Check) -> Check:
    return lambda what, value: (
        known_name(what, value, ["adaptive"]) if isinstance(value, str) else check(what, value)
    )


def _share(what: str, value: Any) -> float:
    if not_negative(what, value) > 1:
        raise InputError(f"{what} must be from 0 to 1, not {value}")
    return float(value)


def _pair(what: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(f"{what} must be a pair of numbers, not {value!r}")
    return finite_number(what, value[0]), finite_number(what, value[1])


def _inertia(what: str, value: Any) -> float | tuple[float, float]:
    if isinstance(value, tuple | list | np.ndarray) and len(value) != 2:
        raise InputError(f"{what} must be a number or a (start, end) pair, not {value!r}")
    return _pair(what, value) if isinstance(value, tuple | list | np.ndarray) else finite_number(what, value)


def _constriction(what: str, value: Any) -> bool | float:
    return value if isinstance(value, bool) else positive_number(what, value)


def _phases(what: str, value: Any) -> str:
    """Check the option `phases`, and return it as one string, such as "flight+polish"."""
    names = value.replace("+", ",").split(",") if isinstance(value, str) else value
    if not isinstance(names, Iterable):
        raise InputTypeError(f"{what} must be names such as 'flight+polish', not {value!r}")
    chosen = {known_name("phase", name, (*PHASES, "all")) for name in names}
    chosen = set(PHASES) if "all" in chosen else chosen
    if not chosen & {"flight", "covariance"}:
        raise InputError(
            f"{what} must include flight or covariance, since only those can keep searching until the "
            "run ends"
        )
    return "+".join(name for name in PHASES if name in chosen)


def _constriction_factor(phi: float) -> float:
    """Compute Clerc and Kennedy's constriction factor chi."""
    if not phi > 4:
        raise InputError(f"constriction needs cognitive + social above 4, not {phi:g}")
    return 2 / (phi - 2 + math.sqrt(phi * phi - 4 * phi))


@frozen(eq=True)
class Options:
    """The options of a method. Each field has its default, its check, and its line in `pso-mpi list`."""

    inertia: float | tuple[float, float] = _option(
        0.7298, _inertia, "the inertia weight w; a pair START:END changes it during the run"
    )
    cognitive: float | str = _option(
        _DEFAULT_C, _adaptive_or(not_negative), "c1, the pull toward the personal best: a number, or adaptive"
    )
    social: float | str = _option(
        _DEFAULT_C,
        _adaptive_or(not_negative),
        "c2, the pull toward the best neighbour: a number, or adaptive",
    )
    constriction: bool = _option(
        False, _constriction, "multiply the update by Clerc's factor K: true, or the value of c1 + c2"
    )
    vmax: float | None = _option(
        None, optional(positive_number), "the speed limit, as a fraction of each variable's range"
    )
    dt: float = _option(1.0, positive_number, "the time step")
    velocity: str = _option("classic", one_of(*_VELOCITIES), f"the velocity rule: {', '.join(_VELOCITIES)}")
    position: str = _option(
        "sum", one_of("sum", "bits", "tour"), "the position update: sum (x + v dt), bits or tour"
    )
    update: str = _option(
        "synchronous",
        one_of("synchronous", "immediate"),
        "move all particles at once (synchronous), or one at a time (immediate)",
    )
    init: str = _option(
        "random",
        one_of("random", "regular", "mixed", "sobol"),
        "the initial positions: random, regular, mixed or sobol",
    )
    init_velocity: str = _option("random", one_of("random", "zero"), "the initial velocities: random or zero")
    boundary: str = _option(
        "reflect", one_of(*BOUNDARIES), f"what happens at a bound: {', '.join(BOUNDARIES)}"
    )
    rebound: float | None = _option(
        None, optional(finite_number), "the factor on the velocity of a coordinate that crosses a bound"
    )

    topology: str = _option("star", one_of(*TOPOLOGIES), f"the neighbourhoods: {', '.join(TOPOLOGIES)}")
    neighbours: int | str | None = _option(
        None, optional(_adaptive_or(at_least(1))), "the size of a neighbourhood: a number, or adaptive"
    )
    selfless: bool = _option(False, switch, "leave each particle out of its own neighbourhood")

    variable_size: bool = _option(False, switch, "remove and add particles during the run")
    selection: int = _option(
        0, at_least(0), "replace the worse half of the swarm, after a tournament with this many opponents"
    )
    breeding: float = _option(0.0, _share, "the fraction of the particles that breed in each iteration")
    mutation: str | None = _option(
        None,
        _off_or("coordinates", "best"),
        "mutate random coordinates (coordinates), or copies of the best point (best)",
    )
    mutation_rate: float = _option(0.02, _share, "for mutation: the probability that a coordinate is mutated")
    clearing: bool = _option(False, switch, "restart particles that are too close to a better one")
    clearing_every: int = _option(50, at_least(1), "for clearing: the number of iterations between clearings")
    clearing_reset: str = _option(
        "position",
        one_of("position", "best"),
        "for clearing: reset the position (position), or the personal best (best)",
    )
    clearing_capacity: int = _option(
        1, at_least(1), "for clearing: how many particles may stay close together"
    )
    repulsion: tuple[float, float] | None = _option(
        None, optional(_pair), "LOW:HIGH; particles repel once diversity is below LOW, until it is above HIGH"
    )
    predators: int = _option(
        0,
        partial(whole_number, least=0, most=10**5),
        "the number of predators, which chase the best point and scatter the particles",
    )
    life_cycle: int = _option(
        0, at_least(0), "a particle changes how it searches after this many iterations without improvement"
    )
    cooperative: str | None = _option(
        None,
        _off_or("only", "hybrid"),
        "use a sub-swarm for each group of coordinates (only), or a full swarm too (hybrid)",
    )
    groups: int | None = _option(
        None,
        optional(at_least(1)),
        "for cooperative: the number of groups of coordinates; by default up to 6",
    )
    differential: bool | None = _option(
        None, optional(switch), "add differential evolution steps; on by default if there are constraints"
    )
    relaxation: bool | None = _option(
        None,
        optional(switch),
        "tolerate small violations early in the run; on by default with equality constraints",
    )
    polish: bool = _option(False, switch, "finish with quasi-Newton steps from the best point")

    phases: str | None = _option(
        None, optional(_phases), f"for auto: the searches to run, from {', '.join(PHASES)}"
    )
    digits: int | None = _option(
        None, optional(at_least(1)), "for auto and polish: the significant digits of the objective's values"
    )
    min_batch: int = _option(1, at_least(1), "for auto and polish: the older name of batch")

    @property
    def is_adaptive(self) -> bool:
        return "adaptive" in (self.cognitive, self.social)

    @property
    def operators(self) -> list[str]:
        """The names of the operators that are switched on, in the order in which they act."""
        return [name for name in OPERATORS if getattr(self, name)]

    @property
    def coefficients(self) -> tuple[float, float, float, float]:
        """The first and last w, c1 and c2, with constriction and the time step worked in.

        The swarm keeps v dt, the step itself, so the time step only scales c1 and c2.
        """
        first, last = self.inertia if isinstance(self.inertia, tuple) else (self.inertia, self.inertia)
        default = _DEFAULT_PHI / 2 if self.constriction else _DEFAULT_C
        c1, c2 = (default if isinstance(c, str) else c for c in (self.cognitive, self.social))
        chi = _constriction_factor(c1 + c2) if self.constriction else 1.0
        return chi * first, chi * last, chi * c1 * self.dt, chi * c2 * self.dt

    @property
    def diverges(self) -> bool:
        """Whether a particle that no speed limit holds is unstable at every inertia of the run."""
        first, last, c1, c2 = self.coefficients
        least, most = min(first, last), max(first, last)
        if self.vmax is not None or self.position != "sum":
            return False
        if self.velocity != "classic":  # other rules draw otherwise, so only the mean's condition is known
            return not (least <= 1 and c1 + c2 < 2 * (1 + min(most, 1)))
        # The variance of the position converges (Poli, 2009).
        w = min(max(_MOST_STABLE_INERTIA, least), most)
        return not (abs(w) < 1 and c1 + c2 < 24 * (1 - w**2) / (7 - 5 * w))

    def overridden_by(self, given: Mapping[str, Any] | None) -> "Options":
        checked = {name: value for name, value in _checked(given).items() if name not in RUN_SETTINGS}
        if phi := checked.get("constriction"):  # it brings its own coefficients, unless the user gives others
            terms = [name for name in ("cognitive", "social") if checked.get(name, getattr(self, name))]
            shares = {name: (_DEFAULT_PHI if phi is True else phi) / len(terms) for name in terms}
            checked = {"inertia": 1.0} | shares | checked | {"constriction": True}
        if checked.get("polish") is False and self.phases and "phases" not in checked:
            checked["phases"] = self.phases.removesuffix("+polish")
        return replace(self, **checked) if checked else self


_CHECKS = {option.name: option.metadata["check"] for option in fields(Options)} | RUN_SETTINGS


def run_settings_in(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Pick out the keywords of the run that are given among the options."""
    return {name: value for name, value in _checked(options).items() if name in RUN_SETTINGS}


def _checked(given: Mapping[str, Any] | None) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputTypeError(f"options must be a dict, not {given!r}")
    named = {known_name("option", key, _CHECKS): value for key, value in given.items()}
    return {name: _CHECKS[name](name, value) for name, value in named.items()}

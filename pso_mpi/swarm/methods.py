"""The table of methods. Each is a set of default options and a citation."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from pso_mpi.swarm.options import Options
from pso_mpi.validation import SettingsWarning, known_name


@dataclass(frozen=True)
class Method:
    description: str
    citation: str
    defaults: Options


TABLE = {
    "standard": Method(
        "inertia 0.7298, both pulls 1.49618, every particle follows the swarm's best",
        "Eberhart and Shi, 2000",
        Options(),
    ),
    "undamped": Method(
        "inertia and both pulls 1, starting at rest, clamped at the walls; it never settles",
        "Chaparro Sicardo and Lerín Hernández",
        Options(inertia=1.0, cognitive=1.0, social=1.0, init_velocity="zero", boundary="clamp", rebound=1.0),
    ),
}

METHODS: Mapping[str, str] = MappingProxyType({name: method.description for name, method in TABLE.items()})


def choose_method(name: str, given: Mapping[str, Any] | None, warn: bool = True) -> tuple[str, Options]:
    """The method's proper name, and its options with the user's on top."""
    name = known_name("method", name, TABLE)
    defaults = TABLE[name].defaults
    options = defaults.overridden_by(given)
    if warn and options.diverges and not defaults.diverges:
        warnings.warn(
            f"inertia={options.inertia}, cognitive={options.cognitive} and social={options.social} break "
            "(cognitive + social)/2 - 1 < inertia <= 1, so the swarm may diverge. Change them, or set vmax.",
            SettingsWarning,
            stacklevel=_frames_to_the_user(),
        )
    return name, options


def _frames_to_the_user() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("pso_mpi."):
        frame, depth = frame.f_back, depth + 1
    return depth

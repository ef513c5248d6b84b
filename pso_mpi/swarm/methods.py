"""Choosing a method by its name."""

import inspect
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from pso_mpi.swarm.doubts import doubts
from pso_mpi.swarm.options import Options
from pso_mpi.swarm.table import TABLE
from pso_mpi.validation import SettingsWarning, known_name

METHODS: Mapping[str, str] = MappingProxyType({name: method.description for name, method in TABLE.items()})


def choose_method(name: str, given: Mapping[str, Any] | None) -> tuple[str, Options]:
    """The method's proper name, and its options with the user's on top."""
    name = known_name("method", name, TABLE)
    return name, TABLE[name].defaults.overridden_by(given)


def warn_of_doubts(method: str, options: Options, strategy: str, has_patience: bool) -> None:
    for doubt in doubts(options, TABLE[method].defaults, strategy, has_patience):
        warnings.warn(doubt, SettingsWarning, stacklevel=_frames_to_the_user())


def _frames_to_the_user() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("pso_mpi."):
        frame, depth = frame.f_back, depth + 1
    return depth

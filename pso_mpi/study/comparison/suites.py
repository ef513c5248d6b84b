"""The benchmark suites that a comparison knows by name: BBOB and CEC 2022 from `ioh`, and CEC 2005."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, known_name, whole_number
from pso_mpi.study.comparison import cec2005

SUITES = {
    "bbob": [f"bbob-f{number}" for number in range(1, 25)],
    "cec2022": [f"cec2022-f{number}" for number in range(1, 13)],
    "cec2005": list(cec2005.NAMES),
}
DEFAULT_DIM = 10

_CEC2022_HYBRIDS = 6, 7, 8  # which are not defined in two dimensions
_CEC2022_FIRST_ID = 1001


class IohFunction:
    """A function from `ioh` less its optimum, which takes an (n, dim) array."""

    optimum = 0.0

    def __init__(self, suite: str, number: int, dim: int, instance: int) -> None:
        try:
            import ioh
        except ImportError:
            raise InputError(f"the functions of {suite} come from the package ioh: pip install ioh") from None
        self.name = f"{suite}-f{number}"
        if suite == "bbob":
            dim = whole_number("dim of a BBOB function", dim, 2)
            self._problem = ioh.get_problem(number, instance % 2**31, dim, ioh.ProblemClass.BBOB)
            self.bounds = -5.0, 5.0
            return
        dims = (10, 20) if number in _CEC2022_HYBRIDS else (2, 10, 20)
        if dim not in dims:
            raise InputError(f"cec2022-f{number} has dim {' or '.join(map(str, dims))}, not {dim}")
        self._problem = ioh.get_problem(_CEC2022_FIRST_ID + number - 1, 1, dim, ioh.ProblemClass.CEC2022)
        self.bounds = -100.0, 100.0

    def __call__(self, x: Floats) -> Floats:
        return np.array(self._problem(x.tolist())) - self._problem.optimum.y


def expanded(functions: Iterable[Any]) -> list[Any]:
    """Replace the name of a suite by those of its functions."""
    return [
        each
        for given in functions
        for each in (SUITES.get(given.lower(), [given]) if isinstance(given, str) else [given])
    ]


def is_of_a_suite(name: object) -> bool:
    return isinstance(name, str) and name.lower().startswith(("cec", "bbob")) and ":" not in name


def function_of_a_suite(name: str, dim: int, seed: int) -> IohFunction | cec2005.Cec2005:
    """Build a function by its name. BBOB has an instance for each seed, with another shift and rotation."""
    name = known_name("function", name, [each for names in SUITES.values() for each in names])
    suite, _, number = name.partition("-f")
    if suite == "cec2005":
        return cec2005.Cec2005(int(number), dim)
    return IohFunction(suite, int(number), dim, seed)

"""The hot loops: the C extension where it was built, and otherwise its NumPy definition."""

import os
import sys
from types import ModuleType
from typing import TYPE_CHECKING

from pso_mpi.common.validation import InputError

_VARIABLE = "PSO_MPI_KERNEL"


def _choose() -> tuple[ModuleType, str]:
    try:
        from pso_mpi.kernels import _compiled
    except ImportError:
        choices = ["numpy"]
    else:
        choices = ["numpy", *(f"c-{name}" for name in _compiled.instruction_sets())]
    name = os.environ.get(_VARIABLE, "").lower() or choices[-1]
    if name not in choices:
        raise InputError(f"{_VARIABLE} is {name!r}, but the kernels usable here are {', '.join(choices)}")
    if name == "numpy":
        from pso_mpi.kernels import reference

        return reference, name
    _compiled.select(name.removeprefix("c-"))
    return _compiled, name


if TYPE_CHECKING:  # both have the signatures of the reference
    from pso_mpi.kernels import reference as kernel

    KERNEL_NAME: str
else:
    kernel, KERNEL_NAME = _choose()

# Whether no other thread of Python's can run while the kernel moves a swarm between two calls of Python.
HOLDS_THE_GIL = KERNEL_NAME != "numpy" and "t" not in sys.abiflags

__all__ = ["HOLDS_THE_GIL", "KERNEL_NAME", "kernel"]

"""The hot loops: the C extension where it was built, and otherwise its NumPy definition."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pso_mpi.validation import InputError

_VARIABLE = "PSO_MPI_KERNEL"


def _choose() -> tuple[Any, str]:
    try:
        compiled: Any = import_module("pso_mpi.kernels._compiled")
        choices = ["numpy", *(f"c-{name}" for name in compiled.instruction_sets())]
    except ImportError:
        choices = ["numpy"]
    name = os.environ.get(_VARIABLE, "").lower() or choices[-1]
    if name not in choices:
        raise InputError(f"{_VARIABLE} is {name!r}, but the kernels usable here are {', '.join(choices)}")
    if name == "numpy":
        return import_module("pso_mpi.kernels.reference"), name
    compiled.select(name.removeprefix("c-"))
    return compiled, name


if TYPE_CHECKING:
    from pso_mpi.kernels import reference as kernel

    KERNEL_NAME: str
else:
    kernel, KERNEL_NAME = _choose()

__all__ = ["KERNEL_NAME", "kernel"]

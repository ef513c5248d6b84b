"""Where particles start, as fractions of each range, in arrays of shape (coordinate, particle)."""

import math
import warnings

import numpy as np

from pso_mpi.arrays import Floats


def arrange(fractions: Floats, pattern: str, stream: int) -> None:
    """Replace random `fractions` by the pattern of that name."""
    dim, count = fractions.shape
    if pattern == "sobol":
        from scipy.stats import qmc

        with warnings.catch_warnings(action="ignore"):  # it would prefer a power of two
            fractions[:] = qmc.Sobol(dim, seed=stream).random(count).T
    elif pattern != "random":
        regular = count if pattern == "regular" else (count + 1) // 2
        fractions[:, :regular] = _regular(dim, regular)


def _regular(dim: int, count: int) -> Floats:
    """The centres of a grid's cells. Where the count fits no grid, a lattice: evenly spaced in each range."""
    side = round(count ** (1 / dim))
    if side**dim == count:
        return (np.arange(count) // side ** np.arange(dim)[:, None] % side + 0.5) / side
    golden = (math.sqrt(5) - 1) / 2
    strides = [int(count * (axis * golden % 1)) for axis in range(dim)]
    coprime = [
        next(step for step in range(stride, stride + count + 1) if math.gcd(step, count) == 1)
        for stride in strides
    ]
    shifts = np.array(strides)[:, None] ** 2  # or coordinates with one stride would be equal
    return ((np.outer(coprime, np.arange(count)) + shifts) % count + 0.5) / count

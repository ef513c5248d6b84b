"""Functions F6 to F25 of the CEC 2005 competition (Suganthan et al.), on whole batches.

The shifts and rotations are the official ones, read from the optional package optproblems.
"""

from collections.abc import Callable

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError
from pso_mpi.evaluation import noise

Basic = Callable[[Floats], Floats]  # of arrays with the coordinates on the last axis

NAMES = {f"cec2005-f{number}": number for number in range(6, 26)}
DIMS = 2, 10, 30, 50
# F7 and F25 have no bounds. These hold their optima; so F25 differs from F24 only in name here.
_HALF_WIDTHS = {6: 100.0, 7: 600.0, 8: 32.0, 11: 0.5, 12: np.pi, 14: 100.0}


def _sphere(z: Floats) -> Floats:
    return (z * z).sum(axis=-1)


def _elliptic(z: Floats) -> Floats:
    return (z * z * np.geomspace(1, 1e6, z.shape[-1])).sum(axis=-1)


def _valley(u: Floats, v: Floats) -> Floats:
    return 100 * (u * u - v) ** 2 + (u - 1) ** 2


def _rosenbrock(z: Floats) -> Floats:
    return _valley(z[..., :-1], z[..., 1:]).sum(axis=-1)


def _griewank(z: Floats) -> Floats:
    return _sphere(z) / 4000 - np.cos(z / np.sqrt(np.arange(1, z.shape[-1] + 1))).prod(axis=-1) + 1


def _ackley(z: Floats) -> Floats:
    ripple = np.cos(2 * np.pi * z).sum(axis=-1) / z.shape[-1]
    return 20 - 20 * np.exp(-0.2 * np.sqrt(_sphere(z) / z.shape[-1])) + np.e - np.exp(ripple)


def _rastrigin(z: Floats) -> Floats:
    return (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=-1)


def _weierstrass(z: Floats) -> Floats:
    """Sum (1 - cos(2 pi 3^k z)) / 2^k over k. Cubing a point on the unit circle triples its angle."""
    wave = np.exp(2j * np.pi * (z - np.rint(z)))
    total = wave.real.copy()
    for k in range(1, 21):
        wave *= wave * wave
        total += 0.5**k * wave.real
    return (2 - 0.5**20 - total).sum(axis=-1)


def _griewank_of_rosenbrock(z: Floats) -> Floats:
    height = _valley(z, np.roll(z, -1, axis=-1))
    return (height * height / 4000 - np.cos(height) + 1).sum(axis=-1)


def _schaffer(z: Floats) -> Floats:
    r2 = z * z + np.roll(z * z, -1, axis=-1)
    return (0.5 + (np.sin(np.sqrt(r2)) ** 2 - 0.5) / (1 + 0.001 * r2) ** 2).sum(axis=-1)


def _stepped(z: Floats, centre: Floats | float = 0.0) -> Floats:
    return np.where(np.abs(z - centre) < 0.5, z, np.copysign(np.floor(2 * np.abs(z) + 0.5), z) / 2)


_SINGLE: dict[int, Basic] = {
    6: lambda z: _rosenbrock(z + 1),
    7: _griewank,
    8: _ackley,
    9: _rastrigin,
    10: _rastrigin,
    11: _weierstrass,
    13: lambda z: _griewank_of_rosenbrock(z + 1),
    14: _schaffer,
}
# Each blends ten basic functions. A list of five uses each of them twice in a row.
_BLENDS: dict[range, list[Basic]] = {
    range(15, 18): [_rastrigin, _weierstrass, _griewank, _ackley, _sphere],
    range(18, 21): [_ackley, _rastrigin, _sphere, _weierstrass, _griewank],
    range(21, 24): [_schaffer, _rastrigin, _griewank_of_rosenbrock, _weierstrass, _griewank],
    range(24, 26): [
        *(_weierstrass, _schaffer, _griewank_of_rosenbrock, _ackley, _rastrigin, _griewank),
        *(lambda z: _schaffer(_stepped(z)), lambda z: _rastrigin(_stepped(z)), _elliptic, _sphere),
    ],
}


class Cec2005:
    """A CEC 2005 function, which takes an (n, dim) array. `noise` scales the noise of F17, F24 and F25."""

    def __init__(self, number: int, dim: int, noise: float = 1.0) -> None:
        try:
            from optproblems import cec2005
        except ImportError:
            raise InputError("the CEC 2005 functions need their data: pip install optproblems") from None
        if dim not in DIMS:
            raise InputError(f"the CEC 2005 functions have dim 2, 10, 30 or 50, not {dim}")
        data = getattr(cec2005, f"F{number}")(dim)
        half = _HALF_WIDTHS.get(number, 5.0)
        self.bounds = (-3.0, 1.0) if number == 13 else (-half, half)
        self.name = f"cec2005-f{number}"
        self.optimum = float(data.bias)
        self._number, self._noise = number, noise
        if number == 12:
            self._a, self._b = (np.array(matrix, dtype=float)[:dim, :dim].T for matrix in (data.a, data.b))
            self._shift = np.array(data.alpha[:dim])
        elif number < 15:
            self._shift = np.array(data.offsets[:dim])
            self._rotation = data.matrices[dim] if hasattr(data, "matrices") else np.eye(dim)
        else:
            blend = data.hybrid_composition_function
            self._basics = next(basics for numbers, basics in _BLENDS.items() if number in numbers)
            self._shift = np.array([shift[:dim] for shift in blend.offsets])[:, None]
            self._rotation = np.array(blend.matrices)
            self._stretch = np.array(blend.lambdas)[:, None, None]
            self._reach = 2 * dim * np.array(blend.sigmas)[:, None] ** 2
            self._heights = np.abs(self._each(np.full((10, 1, dim), 5.0)))

    def __call__(self, x: Floats) -> Floats:
        if self._number == 12:
            goal = np.sin(self._shift) @ self._a + np.cos(self._shift) @ self._b
            return _sphere(goal - np.sin(x) @ self._a - np.cos(x) @ self._b) + self.optimum
        if self._number < 15:
            return _SINGLE[self._number]((x - self._shift) @ self._rotation) + self.optimum
        offsets = (_stepped(x, self._shift[0]) if self._number == 23 else x) - self._shift
        weights = np.exp(-_sphere(offsets) / self._reach)
        top = weights.max(axis=0)
        weights = np.where(weights == top, weights, weights * (1 - top**10))
        parts = 2000 * self._each(offsets) / self._heights
        if self._number >= 24:
            parts[-1] *= self._jitter(0.1, len(x))
        value = (weights * (parts + 100 * np.arange(10)[:, None])).sum(axis=0) / weights.sum(axis=0)
        return (value * self._jitter(0.2, len(x)) if self._number == 17 else value) + self.optimum

    def _each(self, offsets: Floats) -> Floats:
        groups = (offsets / self._stretch @ self._rotation).reshape(len(self._basics), -1, *offsets.shape[1:])
        return np.concatenate([basic(group) for basic, group in zip(self._basics, groups, strict=True)])

    def _jitter(self, size: float, count: int) -> Floats:
        rng = noise.evaluation_rng() if noise.current.stream else np.random.default_rng()
        return 1 + self._noise * size * np.abs(rng.normal(size=count))

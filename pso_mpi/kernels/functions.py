"""The cheap built-in functions in NumPy, on arrays of shape (coordinate, particle)."""

from math import e, pi

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.kernels.elementary import one_less_decay, sin_pi, total


def sphere(x: Floats) -> Floats:
    return total(x**2)


def rosenbrock(x: Floats) -> Floats:
    return total(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)


def rastrigin(x: Floats) -> Floats:
    # 10 - 10 cos(2 pi x) = 20 sin(pi x)^2, which does not cancel near the optimum
    return total(x**2 + 20.0 * sin_pi(x) ** 2)


def ackley(x: Floats) -> Floats:
    radius = np.sqrt(total(x**2) / len(x))
    ripple = 2.0 * total(sin_pi(x) ** 2) / len(x)
    return 20.0 * one_less_decay(0.2 * radius) + e * one_less_decay(ripple)


def griewank(x: Floats) -> Floats:
    scale = 1.0 / (2.0 * pi * np.sqrt(np.arange(1.0, len(x) + 1)))
    cosines = 1.0 - 2.0 * sin_pi(x * scale[:, None]) ** 2
    return total(x**2) / 4000.0 + (1.0 - np.multiply.accumulate(cosines)[-1:].ravel())


def schwefel(x: Floats) -> Floats:
    return total(418.9828872724338 - x * sin_pi(np.sqrt(np.abs(x)) * (1.0 / pi)))


def levy(x: Floats) -> Floats:
    u = 0.25 * (x - 1.0)  # the usual w, less one
    middle = total(u[:-1] ** 2 * (1.0 + 10.0 * sin_pi(u[:-1] + 1.0 / pi) ** 2))
    values: Floats = middle + sin_pi(u[0]) ** 2 + u[-1] ** 2 * (1.0 + sin_pi(2.0 * u[-1]) ** 2)
    return values


def himmelblau(x: Floats) -> Floats:
    values: Floats = (x[0] ** 2 + x[-1] - 11.0) ** 2 + (x[0] + x[-1] ** 2 - 7.0) ** 2
    return values

"""The built-in test functions, with their default bounds and known optima."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.frozen import frozen
from pso_mpi.common.validation import InputError, known_name
from pso_mpi.kernels import functions, kernel
from pso_mpi.kernels.elementary import total
from pso_mpi.kernels.interface import FUNCTIONS, KernelObjective

# The lowest known energies by number of atoms (Wales and Doye, J. Phys. Chem. A 101, 1997).
_CLUSTER_ENERGIES = {
    2: -1.0, 3: -3.0, 4: -6.0, 5: -9.103852, 6: -12.712062, 7: -16.505384, 8: -19.821489, 9: -24.113360,
    10: -28.422532, 11: -32.765970, 12: -37.967600, 13: -44.326801, 14: -47.845157, 15: -52.322627,
    16: -56.815742, 17: -61.317995, 18: -66.530949, 19: -72.659782, 20: -77.177043, 38: -173.928427,
    55: -279.248470,
}  # fmt: skip

_HIMMELBLAU_MINIMA = (
    (3.0, 2.0),
    (-2.805118086952745, 3.131312518250573),
    (-3.779310253377747, -3.283185991286170),
    (3.584428340330492, -1.848126526964404),
)


@frozen(eq=True)
class Builtin:
    """A built-in test function. It returns a float for one point, and n values for an (n, d) batch."""

    formula: Callable[[Floats], Floats]
    description: str
    bounds: tuple[float, float]
    minima: tuple[tuple[float, ...], ...]  # a lone coordinate stands for all of them
    default_dim: int = 2
    dims: range = range(1, 2**63)
    dims_in_words: str = "any dim"

    @property
    def name(self) -> str:
        return self.formula.__name__.replace("_", "-")

    @cached_property
    def in_kernel(self) -> KernelObjective | None:
        return KernelObjective(1.0, FUNCTIONS.index(self.name)) if self.name in FUNCTIONS else None

    def __call__(self, x: Any) -> Any:
        columns = np.ascontiguousarray(np.atleast_2d(x).T, dtype=float)
        self.check_dim(len(columns))
        values = self.at_columns(columns)
        return values if np.ndim(x) == 2 else float(values[0])

    def at_columns(self, x: Floats) -> Floats:
        """Evaluate the points in a contiguous array of shape (coordinate, point)."""
        if self.in_kernel is None:
            return self.formula(x)
        values = np.empty(x.shape[1])
        kernel.evaluate(self.in_kernel, x, values)
        return values

    def check_dim(self, dim: int) -> None:
        if dim not in self.dims:
            raise InputError(f"{self.name} needs {self.dims_in_words}, not {dim}")

    def optimum(self, dim: int) -> float | None:
        """Return the least value within the default bounds, or None if it is unknown."""
        return _CLUSTER_ENERGIES.get(dim // 3) if self.formula is lennard_jones else 0.0

    def minimizers(self, dim: int) -> Floats:
        """Return the points at which the optimum lies, one in each row, or none for a cluster of atoms."""
        return np.array([np.broadcast_to(point, dim) for point in self.minima]).reshape(-1, dim)


@np.errstate(all="ignore")
def lennard_jones(x: Floats) -> Floats:
    """Compute the sum over pairs of atoms of 4 (r^-12 - r^-6)."""
    atoms = x.reshape(-1, 3, x.shape[1])
    energy = np.zeros(x.shape[1])
    for index in range(1, len(atoms)):
        gaps = (atoms[:index] - atoms[index]) ** 2
        r2 = gaps[:, 0] + gaps[:, 1] + gaps[:, 2]
        attraction = 1.0 / (r2 * r2 * r2)
        energy += total(4.0 * attraction * (attraction - 1.0))
    return energy


BUILTINS = {
    function.name: function
    for function in (
        Builtin(functions.sphere, "a bowl, also called paraboloid", (-5.12, 5.12), ((0.0,),)),
        Builtin(
            functions.rosenbrock,
            "a narrow curved valley",
            (-5.0, 10.0),
            ((1.0,),),
            dims=range(2, 2**63),
            dims_in_words="dim 2 or more",
        ),
        Builtin(functions.rastrigin, "a bowl with a grid of local minima", (-5.12, 5.12), ((0.0,),)),
        Builtin(functions.ackley, "a funnel in a rippled plain", (-32.768, 32.768), ((0.0,),)),
        Builtin(functions.griewank, "a wide bowl with fine ripples", (-600.0, 600.0), ((0.0,),)),
        Builtin(functions.schwefel, "deep minima far apart", (-500.0, 500.0), ((420.9687463599821,),)),
        Builtin(functions.levy, "ridges of growing height", (-10.0, 10.0), ((1.0,),)),
        Builtin(
            functions.himmelblau,
            "four equal minima",
            (-5.0, 5.0),
            _HIMMELBLAU_MINIMA,
            dims=range(2, 3),
            dims_in_words="dim 2",
        ),
        Builtin(
            lennard_jones,
            "the energy of dim/3 atoms; costly",
            (-2.0, 2.0),
            (),
            default_dim=15,
            dims=range(6, 2**63, 3),
            dims_in_words="dim 6, 9, 12, ...",
        ),
    )
}
ALIASES = {"paraboloid": "sphere"}


def builtin(name: str) -> Builtin:
    name = known_name("function", name, [*BUILTINS, *ALIASES])
    return BUILTINS[ALIASES.get(name, name)]


def known_optimum(name: str, lower: Floats, upper: Floats) -> tuple[float | None, Floats]:
    """Return the named objective's least value in the box and the points that have it, as far as known."""
    unknown = None, np.empty((0, len(lower)))
    function = BUILTINS.get(name)
    if function is None:
        return unknown
    low, high = function.bounds
    if function.formula is functions.schwefel and (lower.min() < low or upper.max() > high):
        return unknown  # it falls further out there
    points = function.minimizers(len(lower))
    inside = points[((lower <= points) & (points <= upper)).all(axis=1)]
    roomy = lower.max() <= low and upper.min() >= high
    return (function.optimum(len(lower)), inside) if len(inside) or roomy else unknown

"""How sure a fit is: the covariance s^2 (J'J)^-1 of its parameters, where s^2 = sum of squares / (m - p).

That is exact for a linear model with independent errors of one size, and otherwise an approximation.
"""

from typing import Any, NamedTuple

import numpy as np

from pso_mpi.analysis.jacobian import sizes_at
from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.problem.space import Space
from pso_mpi.search.local.differences import Differences
from pso_mpi.search.local.linearization import Linearization

UNDETERMINED, ON_A_BOUND = "not determined by the data", "on its bound"
STRONG_CORRELATION = 0.95

_SINGULAR = 3e-7  # a singular value of J with columns of length 1, which the differences cannot tell from 0
_INVOLVED = 0.01  # a parameter's part in such a direction
_NEAR = 1e-3  # of a variable's size
_AT_THE_BOUND = 1e-6  # of its range
_ROUGH = 0.2


class Uncertainty(NamedTuple):
    covariance: Floats  # in the user's units; NaN for a variable that was held, infinite for a free one
    notes: dict[str, str]  # UNDETERMINED or ON_A_BOUND, by the variable's name
    remarks: list[str]


def holds_at(found: Linearization, x: Floats, value: float, count: int, space: Space) -> bool:
    """Whether a linearization is near enough to stand for the answer `x`, which has `count` residuals."""
    free = Differences(space.box).free
    others = np.stack([x, found.x])
    others[:, free] = x[free]
    if len(set(space.keys(others))) > 1 or found.triangle.shape[1] != len(free) + 1:
        return False
    d = (x - found.x)[free]
    change = found.triangle[:, :-1] @ d
    is_within_an_error = change @ change <= 0.1 * value / max(count - len(free), 1)
    return bool(is_within_an_error or (np.abs(d) <= _NEAR * sizes_at(x, space)).all())


@np.errstate(all="ignore")
def uncertainty_of(found: Linearization, x: Floats, residuals: Floats, space: Space) -> Uncertainty:
    box, free = space.box, Differences(space.box).free
    names = [space.name_at(coordinate) for coordinate in free.tolist()]
    widths, jacobian = (box.upper - box.lower)[free], found.triangle[:, :-1]
    r = found.triangle[:, -1] + jacobian @ (x - found.x)[free]
    is_on_a_bound = np.minimum(x - box.lower, box.upper - x)[free] <= _AT_THE_BOUND * np.minimum(
        widths, sizes_at(x, space)
    )
    is_whole = space.is_rounded[free]
    is_on_a_bound, is_held = is_on_a_bound & ~is_whole, is_on_a_bound | is_whole
    inverse, is_singular, rank, gain = _inverted(jacobian[:, ~is_held], r)

    freedom, remarks = len(residuals) - rank, []
    variance = residuals @ residuals / freedom if freedom > 0 else np.nan
    covariance = np.full((len(free), len(free)), np.nan)
    covariance[np.ix_(~is_held, ~is_held)] = variance * inverse
    is_free = np.zeros(len(free), dtype=bool)
    is_free[~is_held] = is_singular
    covariance[is_free] = covariance[:, is_free] = np.nan
    covariance[is_free, is_free] = np.inf
    is_undetermined = np.sqrt(covariance.diagonal()) > widths / 2  # the data rule out none of the range

    def listed(which: Mask) -> str:
        return ", ".join(name for name, is_one in zip(names, which, strict=True) if is_one)

    if is_undetermined.any():
        remarks.append(f"The data do not determine {listed(is_undetermined)}.")
    if is_on_a_bound.any():
        remarks.append(
            f"The fit ends on a bound of {listed(is_on_a_bound)}, and the others' errors assume that value."
        )
    if freedom <= 0:
        remarks.append("The fit has no more residuals than parameters, so it has no standard errors.")
    elif gain > variance and _moves(jacobian[:, ~is_held], r, sizes_at(x, space)[~is_held]):
        remarks.append(
            "The fit has not converged, or a constraint holds it, so its standard errors are rough."
        )
    if (
        found.roughness is not None
        and (is_rough := (found.roughness > _ROUGH) & ~(is_undetermined | is_whole)).any()
    ):
        remarks.append(
            f"The residuals are not smooth in {listed(is_rough)}, so the standard errors are rough."
        )
    notes = {
        name: ON_A_BOUND if held else UNDETERMINED
        for name, held, undetermined in zip(names, is_on_a_bound, is_undetermined, strict=True)
        if held or undetermined
    }
    return Uncertainty(_in_the_users_units(covariance, x, space, names), notes, remarks)


def standard_errors(covariance: Floats, space: Space) -> Any:
    """Return the square roots of the diagonal, in the form of a point."""
    errors = np.sqrt(covariance.diagonal())
    return dict(zip(space.names, errors.tolist(), strict=True)) if space.variables else errors


@np.errstate(all="ignore")
def correlations(covariance: Floats) -> Floats:
    errors = np.sqrt(covariance.diagonal())
    return covariance / errors / errors[:, None]


def strong_correlations(covariance: Floats, names: list[str]) -> list[tuple[str, str, float]]:
    """List the pairs of variables that are strongly correlated, the strongest first."""
    matrix = correlations(covariance)
    rows, columns = np.nonzero(np.triu(np.abs(matrix) >= STRONG_CORRELATION, 1))
    pairs = [
        (names[row], names[column], float(matrix[row, column]))
        for row, column in zip(rows, columns, strict=True)
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def _inverted(jacobian: Floats, r: Floats) -> tuple[Floats, Mask, int, float]:
    """Return the pseudo-inverse of J'J, the parameters that J leaves free, its rank, and a step's gain."""
    if not jacobian.size:
        return np.empty((0, 0)), np.empty(0, dtype=bool), 0, 0.0
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    u, s, vt = np.linalg.svd(jacobian / lengths)
    rank = int((s > _SINGULAR).sum())
    scaled = vt[:rank] / s[:rank, None] / lengths
    is_singular = np.linalg.norm(vt[rank:], axis=0) > _INVOLVED
    return scaled.T @ scaled, is_singular, rank, float(np.sum((r @ u[:, :rank]) ** 2))


def _moves(jacobian: Floats, r: Floats, sizes: Floats) -> bool:
    """Whether a Gauss-Newton step would change any parameter by more than rounding does."""
    return bool(np.abs(np.linalg.lstsq(jacobian * sizes, r, rcond=_SINGULAR)[0]).max() > 1e-6)


def _in_the_users_units(covariance: Floats, x: Floats, space: Space, names: list[str]) -> Floats:
    free = Differences(space.box).free
    slopes = np.where(space.is_logarithmic, np.exp(x), 1.0)[free]
    place_of = {name: place for place, name in enumerate(space.names)}
    places, whole = [place_of[name] for name in names], np.full((len(place_of), len(place_of)), np.nan)
    whole[np.ix_(places, places)] = covariance * slopes * slopes[:, None]
    return whole

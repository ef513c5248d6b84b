"""The points of a tolerance study: a run's best design, and random ones within its tolerances."""

import math
from collections.abc import Mapping
from numbers import Real as Number
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.common.validation import InputError, InputTypeError, suggestion
from pso_mpi.problem.space import Space
from pso_mpi.problem.variables import Choice, Integer, Real, Variable
from pso_mpi.result import Front, Result

_FORMS = 'a share such as "2%", or for each variable a share or an amount, as in R1=5%,width=0.1'


class Design(NamedTuple):
    bounds: Any  # in which the variables that vary are plain reals or integers, off any grid
    points: list[Any]
    tolerances: dict[str, float]  # in each variable's units


def design_around(run: Result, space: Space, tolerance: object, samples: int, seed: int) -> Design:
    """Draw each variable uniformly within its tolerance of the run's best point, or of a front's knee."""
    has_a_point = not run.is_empty if isinstance(run, Front) else math.isfinite(run.best_value)
    if not has_a_point or not (run.nfev or run.reused):
        raise InputError("that run has found no point with a value, so there is no design to study")
    best = run.x[run.knee] if isinstance(run, Front) else run.best_x
    centre = space.unlabelled(best) if space.variables else dict(zip(space.names, best.tolist(), strict=True))
    tolerances = _tolerances(tolerance, centre, space)
    ranges = {name: (centre[name] - each, centre[name] + each) for name, each in tolerances.items()}
    counts = [name for name in ranges if isinstance(space.variables.get(name), Integer)]
    margins = [0.5 * (name in counts) for name in ranges]  # so that the ends are drawn as often as the rest
    lows, highs = np.transpose(list(ranges.values()))
    drawn = (
        np.random.default_rng(seed).uniform(lows - margins, highs + margins, (samples, len(ranges))).tolist()
    )
    points = [centre, *(centre | dict(zip(ranges, row, strict=True)) for row in drawn)]
    if space.variables:
        varied: dict[str, Variable] = {name: Real(*ends) for name, ends in ranges.items()}
        varied |= {name: Integer(int(ranges[name][0]), int(ranges[name][1])) for name in counts}
        points = [point | {name: round(point[name]) for name in counts} for point in points]
        return Design(space.variables | varied, points, tolerances)
    bounds = [ranges.get(name, (value, value)) for name, value in centre.items()]
    return Design(bounds, [list(point.values()) for point in points], tolerances)


def _tolerances(given: object, centre: dict[str, Any], space: Space) -> dict[str, float]:
    """Work out each variable's tolerance in its own units. One without a name holds for all the rest."""
    terms = _terms(given)
    for name in terms.keys() - {"", *centre}:
        raise InputError(f"tolerance names {name!r}, which is no variable.{suggestion(str(name), centre)}")
    tolerances = {}
    for name, value in centre.items():
        if name in terms and not _is_a_number(value):
            raise InputError(f"{name} is {value!r}, which is no number and so can have no tolerance")
        if name in terms or ("" in terms and _is_a_quantity(space.variables.get(name), value)):
            amount, is_a_share = _amount(terms.get(name, terms.get("")), needs_a_share=name not in terms)
            tolerance = amount * abs(value) if is_a_share else amount
            if isinstance(space.variables.get(name), Integer):
                tolerance = math.floor(round(tolerance, 9))
            if tolerance:
                tolerances[name] = float(tolerance)
    if not tolerances:
        raise InputError(
            f"that tolerance lets no variable vary from {centre}. Give amounts, as in {next(iter(centre))}=1"
        )
    return tolerances


def _terms(given: object) -> dict[str, object]:
    if isinstance(given, Mapping):
        return dict(given)
    if not isinstance(given, str):
        raise InputTypeError(f"tolerance must be {_FORMS}, not {given!r}")
    return {name.strip(): amount for name, _, amount in (term.rpartition("=") for term in given.split(","))}


def _amount(given: object, needs_a_share: bool) -> tuple[float, bool]:
    """Read a tolerance, and tell whether it is a share of the value."""
    text = str(given).strip().lstrip("±")
    try:
        amount = float(text.removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not 0 <= amount < math.inf or (needs_a_share and not text.endswith("%")):
        raise InputError(f"cannot read the tolerance {given!r}: it must be {_FORMS}")
    return (amount / 100, True) if text.endswith("%") else (amount, False)


def _is_a_quantity(variable: Variable | None, value: object) -> bool:
    """Whether a variable stands for something that is made to a tolerance, unlike a count or a kind."""
    return (
        not isinstance(variable, Variable)
        or isinstance(variable, Real)
        or (isinstance(variable, Choice) and variable.ordered and _is_a_number(value))
    )


def _is_a_number(value: object) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool)

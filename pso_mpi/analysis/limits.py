"""A problem's limits one by one, and the margins by which points meet them."""

import json
import math
from typing import NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.settings import Settings


class Limit(NamedTuple):
    """One side of one constraint on one number, at some points."""

    name: str
    bound: float
    is_a_ceiling: bool
    values: Floats

    @property
    def margins(self) -> Floats:
        """How far each point is inside the limit: negative where it breaks it, and NaN without a value."""
        return self.bound - self.values if self.is_a_ceiling else self.values - self.bound

    def __str__(self) -> str:
        return f"{self.name} {'<=' if self.is_a_ceiling else '>='} {self.bound:.6g}"


def limits_at(points: Evaluations, settings: Settings) -> list[Limit]:
    """List the limits with their values at the points. An older file, which lacks the bounds, gives none."""
    bounds = json.loads(settings.fingerprint)["constraints"] if settings.fingerprint else []
    limits = []
    for name, (output, lower, upper) in zip(settings.constraint_names, bounds, strict=False):
        values = points.outputs.get(output) if output else points.g.get(name)
        columns = (np.full(len(points), np.nan) if values is None else values).reshape(len(points), -1).T
        for index, column in enumerate(columns):
            own_name = (output or name) + (f"[{index}]" if len(columns) > 1 else "")
            for ends, is_a_ceiling in (lower, False), (upper, True):
                if math.isfinite(bound := ends[index % len(ends)]):
                    limits.append(Limit(own_name, bound, is_a_ceiling, column))
    return limits

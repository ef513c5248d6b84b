"""Reads the points and the values that `Swarm.tell` is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pso_mpi.api.request import Problem
from pso_mpi.api.start_points import start_points
from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, InputTypeError
from pso_mpi.evaluation.constraint_functions import call_all, constraint_functions
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scoring import Scoring
from pso_mpi.problem.space import Space
from pso_mpi.problem.values import ReturnValueError, as_values

_ONE_FOR_EACH = "Give a value for each point."


def coordinates_of(points: Any, space: Space) -> tuple[Floats, bool]:
    """Encode one point or several, and tell whether it was one that stood in no list."""
    try:
        x = start_points(points, space)
    except (InputError, InputTypeError) as error:
        raise type(error)(str(error).replace("x0", "points", 1)) from None
    is_lone = isinstance(points, Mapping) or (not space.variables and np.ndim(points) < 2 and len(x) == 1)
    return np.array(x), is_lone


def evaluations_of(x: Floats, values: Any, scoring: Scoring, problem: Problem) -> Evaluations:
    """Score the values at the points `x`. None in a list of them stands for an evaluation that has failed."""
    if isinstance(values, list | tuple) and (scoring.goals.names or any(each is None for each in values)):
        return _point_by_point(x, values, scoring, problem)
    if scoring.goals.is_plain:
        values = as_values(values, len(x), _ONE_FOR_EACH, "tell() got")
    return scoring.read(x, values, _constraint_values(x, problem))


def _point_by_point(x: Floats, values: Any, scoring: Scoring, problem: Problem) -> Evaluations:
    if len(values) != len(x):
        raise ReturnValueError(f"tell() got {len(values)} values for {len(x)} points. {_ONE_FOR_EACH}")
    batch, rows = (
        scoring.failed(x, "no value was told", {}),
        [row for row, each in enumerate(values) if each is not None],
    )
    if rows:
        readings = [scoring.reader.of_point(values[row]) for row in rows]
        batch.put(rows, scoring.read_points(x[rows], readings, _constraint_values(x[rows], problem)))
        assert batch.failure is not None
        batch.failure[rows] = ""
    return batch


def _constraint_values(x: Floats, problem: Problem) -> dict[str, Floats]:
    return call_all(constraint_functions(problem.constraints, problem.space, vectorized=False), x)

"""The box together with what its coordinates mean to the user: an array, or a dict of named values."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.common.validation import InputError, InputTypeError, is_storable_name, suggestion
from pso_mpi.problem.box import WHOLE, Box, box_from
from pso_mpi.problem.variables import Choice, Integer, Permutation, Real, Variable, from_spec


class Space:
    def __init__(self, variables: Mapping[str, Variable], box: Box | None = None) -> None:
        """Build the space from named variables, or from a box if there are none."""
        self.variables = dict(variables)
        spans = [variable.span(name) for name, variable in variables.items()]
        widths = [variable.width for variable in variables.values()]
        self._parts = [
            (name, variable, slice(end - variable.width, end))
            for (name, variable), end in zip(variables.items(), accumulate(widths), strict=True)
        ]
        if box is None:
            lower, upper = np.repeat(np.array(spans, dtype=float), widths, axis=0).T.copy()
            box = Box(lower, upper, np.repeat([variable.kind for variable in variables.values()], widths))
        self.box = box
        # The variables that are not their one coordinate as it is.
        self._to_decode = [part for part in self._parts if not part[1].is_its_coordinate]
        self.is_its_coordinates = not self._to_decode
        self._is_whole = box.kinds == WHOLE
        self._not_whole_to_decode = [part[1:] for part in self._to_decode if part[1].kind != WHOLE]
        self._has_one_coordinate_each = box.dim == len(self._parts)

    @property
    def names(self) -> list[str]:
        return list(self.variables) or [f"x{axis}" for axis in range(self.box.dim)]

    @property
    def is_logarithmic(self) -> Mask:
        """A mask of the coordinates that are the logarithms of their variables."""
        mask = np.zeros(self.box.dim, dtype=bool)
        for _, variable, place in self._parts:
            mask[place] = isinstance(variable, Real | Integer) and variable.log
        return mask

    @property
    def is_rounded(self) -> Mask:
        """A mask of the continuous coordinates whose variables are whole numbers, on a log scale."""
        mask = np.zeros(self.box.dim, dtype=bool)
        for _, variable, place in self._parts:
            mask[place] = isinstance(variable, Integer) and variable.log
        return mask

    def name_at(self, coordinate: int) -> str:
        """Return the name of the variable that has this coordinate."""
        return next((name for name, _, place in self._parts if coordinate < place.stop), f"x{coordinate}")

    def coordinate_of(self, name: str) -> int:
        """Return the first coordinate of a variable."""
        return (
            next(place.start for each, _, place in self._parts if each == name)
            if self._parts
            else int(name[1:])
        )

    def specs(self) -> list[dict[str, Any]]:
        return [{"name": name} | variable.spec() for name, variable in self.variables.items()]

    def point(self, x: Floats) -> Any:
        """Convert coordinates to what the objective gets: a new array, or a dict of named values."""
        if not self._parts:
            return x.copy()
        coordinates = x.tolist()
        if self._has_one_coordinate_each:  # this is several times as fast where most are plain reals
            return self._decoded(dict(zip(self.variables, coordinates)))  # noqa: B905 (strict is slower)
        return {name: variable.decode(coordinates[place]) for name, variable, place in self._parts}

    def for_the_kernel(self) -> tuple[dict[str, None] | None, Callable[[Any], Any] | None]:
        """Tell how the kernel makes what `point` does, as the last two fields of `PythonCalls`."""
        if not self._parts:
            return None, None
        if not self._has_one_coordinate_each:
            return None, self.point
        return dict.fromkeys(self.variables), self._decoded if self._to_decode else None

    def _decoded(self, point: dict[str, Any]) -> dict[str, Any]:
        for name, variable, _ in self._to_decode:
            point[name] = variable.decode([point[name]])
        return point

    def points(self, x: Floats) -> Any:
        """Convert rows of coordinates to a list of dicts, unless the variables have no names."""
        return [self.point(each) for each in x] if self._parts else x

    def batch(self, points: Floats) -> Any:
        if self._parts:
            return {name: variable.column(points[:, place]) for name, variable, place in self._parts}
        # NumPy works through many short rows slowly, so such a batch is laid out by columns. Otherwise rows
        # are better: from eight terms on, only they give a point the same sum alone as in a batch.
        count, dim = points.shape
        return points.copy("F" if dim < 8 or count >= 256 else "C")

    def keys(self, points: Floats) -> list[bytes]:
        """Give each point a key. Two points have the same one if the objective gets the same for both."""
        numbers = np.add(points, 0.0, order="C")  # -0.0 becomes 0.0
        if self._to_decode:
            np.floor(numbers, out=numbers, where=self._is_whole)
            for variable, place in self._not_whole_to_decode:
                numbers[:, place] = variable.column(points[:, place]).reshape(len(points), variable.width)
        return (
            [numbers.tobytes()]
            if len(numbers) == 1
            else numbers.view(f"V{8 * self.box.dim}").ravel().tolist()
        )

    def combinations(self, box: Box) -> float:
        """Return how many different points the part `box` of the space has."""
        lengths = [each.width for each in self.variables.values() if isinstance(each, Permutation)]
        orders = [factor for length in lengths for factor in range(2, length + 1)]
        levels = box.levels
        for _, variable, place in self._parts:
            if isinstance(variable, Integer) and variable.log:
                levels[place] = (
                    variable.decode(box.upper[place].tolist())
                    - variable.decode(box.lower[place].tolist())
                    + 1
                )
        return float(math.prod(levels.tolist() + orders))

    def extremes(self) -> Any:
        """List some extreme values of each variable: its outermost, and one near the lowest.

        The result is laid out like a point, with a list in place of each value.
        """
        lower, upper = self.box.lower, self.box.upper
        near = np.minimum(lower + np.where(self.box.kinds == WHOLE, 1, (upper - lower) / 23), upper)
        points = [self.point(each) for each in (lower, near, upper)]
        if not self._parts:
            return np.transpose(points).tolist()
        return {
            name: list(variable.choices) if isinstance(variable, Choice) else [x[name] for x in points]
            for name, variable in self.variables.items()
        }

    @property
    def categorical(self) -> tuple[int, ...]:
        """The coordinates of the variables whose values are in no order."""
        return tuple(place.start for _, variable, place in self._parts if variable.is_categorical)

    @property
    def permutations(self) -> tuple[range, ...]:
        """The coordinates of each permutation."""
        places = (place for _, variable, place in self._parts if isinstance(variable, Permutation))
        return tuple(range(place.start, place.stop) for place in places)

    def labelled(self) -> "Space":
        """Return this space with every choice replaced by its label, which a file or a message can hold."""
        if not self.variables:
            return self
        variables = {
            name: Choice(variable.labels, variable.ordered) if isinstance(variable, Choice) else variable
            for name, variable in self.variables.items()
        }
        return Space(variables, self.box)

    def unlabelled(self, x: Any) -> Any:
        """Replace the labels in one point by the choices that they stand for."""
        if not self._parts:
            return x
        return {
            name: variable.choices[variable.index(name, x[name])] if isinstance(variable, Choice) else x[name]
            for name, variable in self.variables.items()
        }

    def start_points(self, x0: Any) -> Floats:
        """Encode `x0`, which is None, one point or several, as coordinates with a row for each."""
        if not self._parts or x0 is None:
            return self.box.start_points(x0)
        if not isinstance(x0, Mapping | Sequence | np.ndarray) or isinstance(x0, str):
            raise InputTypeError(f"x0 must be a dict of the variables, or a list of such, not {x0!r}")
        several = not isinstance(x0, Mapping) and all(
            isinstance(each, Mapping | list | np.ndarray) for each in x0
        )
        try:
            return np.array([self.encode(point) for point in (x0 if several else [x0])]).reshape(
                -1, self.box.dim
            )
        except (InputError, InputTypeError) as error:
            raise type(error)(f"in x0, {error}") from None

    def encode(self, point: Any) -> list[float]:
        if not isinstance(point, Mapping):
            if len(point) != len(self.variables):
                raise InputError(
                    f"a point has {len(point)} values, but the variables are {', '.join(self.names)}"
                )
            point = dict(zip(self.variables, point, strict=True))
        for name in point.keys() - self.variables.keys():
            raise InputError(f"there is no variable {name!r}.{suggestion(str(name), self.variables)}")
        for name in self.variables.keys() - point.keys():
            raise InputError(f"{name} has no value")
        return [
            each for name, variable in self.variables.items() for each in variable.encode(name, point[name])
        ]


def space_from(bounds: Any, dim: int | None, default_dim: int | None = None) -> Space:
    """Build the space that the user's `bounds` and `dim` describe."""
    if not isinstance(bounds, Mapping):
        if isinstance(bounds, list | tuple) and any(isinstance(each, Variable) for each in bounds):
            raise InputTypeError(
                'Real, Integer and the like need names: give a dict, as in {"k": Integer(1, 9)}'
            )
        return Space({}, box_from(bounds, dim, default_dim))
    if not bounds or dim not in (None, len(bounds)):
        raise InputError(f"bounds has {len(bounds)} variables" + (f", but dim is {dim}" if bounds else ""))
    return Space({name: _variable(name, given) for name, given in bounds.items()})


def space_from_specs(specs: list[dict[str, Any]], lower: Floats, upper: Floats) -> Space:
    return Space({spec["name"]: from_spec(spec) for spec in specs}, None if specs else Box(lower, upper))


def _variable(name: Any, given: Any) -> Variable:
    if not isinstance(name, str) or not is_storable_name(name) or "/" in name:
        raise InputError(f"{name!r} cannot be a variable's name: use printable text without a /")
    if isinstance(given, Variable):
        return given
    if isinstance(given, tuple | list) and len(given) == 2 and not isinstance(given[0], str):
        return Real(*given)
    raise InputTypeError(
        f"{name} must be a (low, high) pair, Real, Integer, Choice, Binary or Permutation, not {given!r}"
    )

"""Named variables. The swarm moves in real coordinates, and each variable says what its own mean."""

import ast
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real as Number
from typing import TYPE_CHECKING, Any

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import (
    InputError,
    InputTypeError,
    as_float,
    positive_number,
    suggestion,
    switch,
    whole_number,
)
from pso_mpi.problem.box import CONTINUOUS, ORDER, WHOLE, below, check_range

if TYPE_CHECKING:
    from decimal import Decimal

_EXACT = 2**40  # whole numbers up to here have room for fractions between them


class Variable:
    @property
    def kind(self) -> int:
        return WHOLE

    @property
    def is_categorical(self) -> bool:
        """Whether neighbouring values are no more alike than any others."""
        return False

    @property
    def is_its_coordinate(self) -> bool:
        return False

    @property
    def width(self) -> int:
        """The number of coordinates that the variable has."""
        return 1

    def span(self, name: str) -> tuple[float, float]:
        """Return the range of each coordinate, and refuse a variable that makes no sense."""
        raise NotImplementedError

    def decode(self, coordinates: list[float]) -> Any:
        raise NotImplementedError

    def encode(self, name: str, value: Any) -> list[float]:
        raise NotImplementedError

    def column(self, coordinates: Floats) -> np.ndarray:
        """Decode the variable's values at many points."""
        return np.array([self.decode(row) for row in coordinates.tolist()])

    def spec(self) -> dict[str, Any]:
        """Return the plain data from which `from_spec` rebuilds the variable."""
        numbers = {key: _storable(value) for key, value in vars(self).items() if value is not None}
        return {"type": type(self).__name__.lower(), **numbers}


@dataclass(frozen=True)
class Real(Variable):
    """A number from `low` to `high`.

    With `log`, every decade gets the same attention. With `step` it is low, low + step, ... up to `high`.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None

    @property
    def kind(self) -> int:
        return CONTINUOUS if self.step is None else WHOLE

    @property
    def is_its_coordinate(self) -> bool:
        return self.step is None and not self.log

    def span(self, name: str) -> tuple[float, float]:
        if not all(isinstance(end, Number) and not isinstance(end, bool) for end in (self.low, self.high)):
            raise InputTypeError(f"the bounds of {name} must be numbers, not {self.low!r} and {self.high!r}")
        low, high = (as_float(f"a bound of {name}", end) for end in (self.low, self.high))
        check_range(name, low, high)
        if self.step is not None:
            return 0, below(self._steps(name) + 1)
        if not switch(f"log of {name}", self.log):
            return low, high
        if low <= 0:
            raise InputError(f"{name} is on a log scale, so its bounds must be above 0, not {self.low}")
        return math.log(low), math.log(high)

    def decode(self, coordinates: list[float]) -> float:
        if self.step is not None:  # in decimal, so that three steps of 0.1 are 0.3
            step = _decimal(self.step)
            exact = _decimal(self.low) + math.floor(coordinates[0]) * step
            # And so that three steps of 1 / 3 are 1.
            nearest = exact.to_integral_value()
            value = nearest if abs(exact - nearest) < step / 10**12 else exact
            return min(max(float(value), float(self.low)), float(self.high)) + 0.0
        if not self.log:
            return coordinates[0]
        # At 14 digits a start value such as 0.001 survives the way through its logarithm.
        return float(min(max(float(f"{math.exp(coordinates[0]):.14g}"), self.low), self.high))

    def column(self, coordinates: Floats) -> np.ndarray:
        if self.step:  # each value is worked out only once, since that is slow
            steps, places = np.unique(np.floor(coordinates[:, 0]), return_inverse=True)
            return super().column(steps[:, None])[places]
        if not self.log:
            return coordinates[:, 0].copy()
        values = map(
            float, map("{:.14g}".format, map(math.exp, coordinates[:, 0].tolist()))
        )  # as in `decode`
        return np.minimum(np.maximum(np.fromiter(values, float), float(self.low)), float(self.high))

    def encode(self, name: str, value: Any) -> list[float]:
        if not isinstance(value, Number) or not float(self.low) <= as_float(name, value) <= float(self.high):
            raise InputError(f"{name} is {value!r}, not a number from {self.low} to {self.high}")
        if self.step is None:
            return [math.log(value) if self.log else float(value)]
        steps = (float(value) - float(self.low)) / float(self.step)
        if abs(steps - round(steps)) > 1e-6 + 1e-15 * steps:
            raise InputError(f"{name} is {value!r}, not {self.low} plus a multiple of its step, {self.step}")
        return [min(round(steps), self._steps(name)) + 0.5]

    def _steps(self, name: str) -> int:
        """Check `step`, and count the steps from `low` to the last value."""
        if switch(f"log of {name}", self.log):
            raise InputError(f"{name} has both log and step: list its values in an ordered Choice instead")
        step, width = positive_number(f"the step of {name}", self.step), float(self.high) - float(self.low)
        if 0 < width < step * (1 - 1e-9):
            raise InputError(f"the step of {name}, {self.step}, is longer than its range")
        if width / step > _EXACT:
            raise InputError(f"the step of {name}, {self.step}, is too fine for its range: leave it out")
        return math.floor(width / step * (1 + 1e-14) + 1e-9)


@dataclass(frozen=True)
class Integer(Variable):
    """A whole number from `low` to `high`, both included.

    With `log`, every decade gets the same attention. With `step` it is low, low + step, ... up to `high`.
    """

    low: int
    high: int
    log: bool = False
    step: int = 1

    @property
    def kind(self) -> int:
        return CONTINUOUS if self.log else WHOLE

    def span(self, name: str) -> tuple[float, float]:
        low, high = (
            whole_number(f"a bound of {name}", end, -_EXACT, _EXACT) for end in (self.low, self.high)
        )
        check_range(name, low, high)
        step = whole_number(f"the step of {name}", self.step, 1)
        if 0 < high - low < step:
            raise InputError(f"the step of {name}, {step}, is longer than its range")
        if not switch(f"log of {name}", self.log):
            return low, below(low + (high - low) // step + 1)  # k owns [k, k + 1), as wide as any other
        if step > 1:
            raise InputError(f"{name} has both log and step: list its values in an ordered Choice instead")
        if low < 1:
            raise InputError(f"{name} is on a log scale, so its bounds must be above 0, not {self.low}")
        margin = 0.5 if low < high else 0  # k owns the logarithms of all that is rounded to it
        return math.log(low - margin), math.log(high + margin)

    def decode(self, coordinates: list[float]) -> int:
        low = int(self.low)
        if self.log:
            return min(max(round(math.exp(coordinates[0])), low), int(self.high))
        return low + (math.floor(coordinates[0]) - low) * int(self.step)

    def column(self, coordinates: Floats) -> np.ndarray:
        if self.log:
            return super().column(coordinates).astype(np.int64)
        return int(self.low) + (np.floor(coordinates[:, 0]).astype(np.int64) - int(self.low)) * int(self.step)

    def encode(self, name: str, value: Any) -> list[float]:
        number = whole_number(name, value, int(self.low), int(self.high))
        steps, rest = divmod(number - int(self.low), int(self.step))
        if rest:
            raise InputError(f"{name} is {value!r}, not {self.low} plus a multiple of its step, {self.step}")
        return [math.log(number) if self.log else int(self.low) + steps + 0.5]

    def spec(self) -> dict[str, Any]:
        """Leave out the defaults, as in the files from before there were `log` and `step`."""
        defaults = {"log": False, "step": 1}
        return {key: value for key, value in super().spec().items() if (key, value) not in defaults.items()}


@dataclass(frozen=True)
class Binary(Variable):
    """A variable that is False or True."""

    @property
    def is_categorical(self) -> bool:
        return True

    def span(self, name: str) -> tuple[float, float]:
        return 0, below(2)

    def decode(self, coordinates: list[float]) -> bool:
        return coordinates[0] >= 1

    def column(self, coordinates: Floats) -> np.ndarray:
        return coordinates[:, 0] >= 1

    def encode(self, name: str, value: Any) -> list[float]:
        return [switch(name, value) + 0.5]


@dataclass(frozen=True)
class Unsaved:
    """Stands for a choice that a file could only name, such as a function."""

    label: str


@dataclass(frozen=True, init=False)
class Choice(Variable):
    """One of `choices`, which may be any objects. List similar ones next to each other.

    `ordered` says that they rise or fall in some way, as the values of a series of resistors do.
    """

    choices: tuple[Any, ...]
    ordered: bool = False

    def __init__(self, choices: Iterable[Any], ordered: bool = False) -> None:
        if isinstance(choices, str | set | frozenset | Mapping) or not isinstance(choices, Iterable):
            raise InputTypeError(
                f"Choice takes a list, whose order is the same on every rank, not {choices!r}"
            )
        plain = (each.item() if isinstance(each, np.generic) else each for each in choices)
        object.__setattr__(self, "choices", tuple(plain))
        object.__setattr__(self, "ordered", switch("ordered of a Choice", ordered))

    @property
    def is_categorical(self) -> bool:
        return not self.ordered

    @property
    def labels(self) -> list[Any]:
        """The choices as files and other ranks know them: numbers and strings as such, others as text."""
        texts = [_label(choice) for choice in self.choices]
        return [
            f"{text} #{index}" if text is not choice and texts.count(text) > 1 else text
            for index, (text, choice) in enumerate(zip(texts, self.choices, strict=True))
        ]

    def span(self, name: str) -> tuple[float, float]:
        if not self.choices:
            raise InputError(f"{name} has no choices")
        if len({repr(label) for label in self.labels}) < len(self.choices):
            raise InputError(f"{name} has the same choice twice: {self.labels}")
        return 0, below(len(self.choices))

    def decode(self, coordinates: list[float]) -> Any:
        return self.choices[math.floor(coordinates[0])]

    def column(self, coordinates: Floats) -> np.ndarray:
        alike = len(kinds := set(map(type, self.choices))) == 1 and kinds <= {bool, int, float, str}
        choices = np.array(self.choices) if alike else np.fromiter(self.choices, object)
        return np.asarray(choices[coordinates[:, 0].astype(int)])

    def encode(self, name: str, value: Any) -> list[float]:
        return [self.index(name, value) + 0.5]

    def index(self, name: str, value: Any) -> int:
        labels = self.labels
        for same in _identical, _equal:
            for index, pair in enumerate(zip(self.choices, labels, strict=True)):
                if any(same(known, value) for known in pair):
                    return index
        near = suggestion(str(value), [str(label) for label in labels])
        raise InputError(f"{name} is {value!r}, not one of {labels}.{near}")

    def spec(self) -> dict[str, Any]:
        pairs = zip(self.choices, self.labels, strict=True)
        texts = [repr(choice) if _is_literal(choice) else f"<{label}>" for choice, label in pairs]
        return {"type": "choice", "choices": texts} | ({"ordered": True} if self.ordered else {})


@dataclass(frozen=True)
class Permutation(Variable):
    """The numbers 0 to `length` - 1 in some order, as a tuple."""

    length: int

    @property
    def kind(self) -> int:
        return ORDER

    @property
    def width(self) -> int:
        return int(self.length)

    def span(self, name: str) -> tuple[float, float]:
        whole_number(f"the length of {name}", self.length, 2)
        return 0, 1

    def decode(self, coordinates: list[float]) -> tuple[int, ...]:
        # Each number has a coordinate, and they are sorted by it.
        return tuple(sorted(range(len(coordinates)), key=coordinates.__getitem__))

    def encode(self, name: str, value: Any) -> list[float]:
        if not isinstance(value, Iterable) or sorted(value) != list(range(self.width)):
            raise InputError(f"{name} is {value!r}, not an order of 0 to {self.width - 1}")
        return list((np.argsort(list(value)) + 0.5) / self.width)


TYPES: dict[str, type[Variable]] = {
    kind.__name__.lower(): kind for kind in (Real, Integer, Choice, Binary, Permutation)
}


def from_spec(spec: Mapping[str, Any]) -> Variable:
    if spec["type"] == "choice":
        texts = spec["choices"]
        choices = [Unsaved(text[1:-1]) if text[0] == "<" else ast.literal_eval(text) for text in texts]
        return Choice(choices, spec.get("ordered", False))
    return TYPES[spec["type"]](**{key: value for key, value in spec.items() if key not in ("name", "type")})


def _decimal(number: float) -> "Decimal":
    import decimal

    return decimal.Decimal(repr(float(number)))


def _storable(number: Any) -> bool | int | float:
    """Convert a number to one that a file can hold. A fraction or a huge integer becomes a float."""
    number = number.item() if isinstance(number, np.generic) else number
    return number if isinstance(number, int) and abs(number) < 2**63 else float(number)


def _identical(one: Any, other: Any) -> bool:
    """Whether two choices are the same, telling 1 from 1.0 and True."""
    return one is other or repr(one) == repr(other)


def _equal(one: Any, other: Any) -> bool:
    return np.array_equal(one, other)


def _is_literal(value: Any) -> bool:
    with suppress(ValueError, SyntaxError, TypeError):
        copy = ast.literal_eval(repr(value))
        return type(copy) is type(value) and bool(copy == value)
    return False


def _label(choice: Any) -> Any:
    if isinstance(choice, Unsaved):
        return choice.label
    if isinstance(choice, str) and re.search("[\0\ud800-\udfff]", choice):  # HDF5 cannot hold these
        return repr(choice)
    if _is_literal(choice):
        return choice if choice is None or isinstance(choice, bool | int | float | str) else repr(choice)
    return str(choice) if isinstance(choice, float) else getattr(choice, "__name__", type(choice).__name__)

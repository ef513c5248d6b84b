"""Frozen dataclasses that share their methods.

`dataclass(frozen=True)` compiles five methods for each class, which made up a third of a rank's start.
"""

from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from typing import Any, NoReturn, TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def frozen(*, eq: bool = False, kw_only: bool = False) -> Callable[[_Class], _Class]:
    """Make a class decorator that does as `dataclass(frozen=True)` does. A class keeps its own `__repr__`."""

    def decorate(kind: Any) -> Any:
        kind.__doc__ = kind.__doc__ or kind.__name__  # or else `dataclass` would take long to write one
        dataclass(kind, init=False, repr=False, eq=False, kw_only=kw_only)
        kind.__init__, kind.__setattr__, kind.__delattr__ = _initializer(kind), _refuse, _refuse
        if kind.__repr__ is object.__repr__:
            kind.__repr__ = _repr
        if eq:
            kind.__eq__, kind.__hash__ = _equals, _hash
        return kind

    return decorate


def _initializer(kind: Any) -> Callable[..., None]:
    names = [each.name for each in fields(kind)]
    defaults = {each.name: each.default for each in fields(kind)}
    undefaulted = [each for each in fields(kind) if each.default is MISSING]

    def initialize(self: object, /, *values: object, **given: object) -> None:
        state = vars(self)
        state.update(defaults)
        state.update(zip(names, values, strict=False))
        state.update(given)
        if len(state) > len(names) or len(values) > len(names):
            raise TypeError(f"{kind.__name__} has only the fields {', '.join(names)}")
        for each in undefaulted:
            if state[each.name] is MISSING:
                if not callable(make_default := each.default_factory):
                    raise TypeError(f"{kind.__name__} needs a value for {each.name}")
                state[each.name] = make_default()

    return initialize


def _refuse(self: object, name: str, *value: object) -> NoReturn:
    raise FrozenInstanceError(f"cannot change the field {name!r}")


def _values(self: Any) -> tuple[object, ...]:
    return tuple(getattr(self, each.name) for each in fields(self))


def _repr(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"


def _equals(self: object, other: object) -> bool:
    return _values(self) == _values(other) if type(other) is type(self) else NotImplemented


def _hash(self: object) -> int:
    return hash(_values(self))

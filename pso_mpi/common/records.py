"""Dataclasses as plain trees of dicts, lists, arrays and numbers, for JSON, messages and files."""

import math
import types
import typing
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np

# A tree comes from a file or holds a user's own state, so its shape is known only at run time.
Tree: TypeAlias = Any

_T = TypeVar("_T")
_LEAVES = frozenset({type(None), bool, int, float, str, np.ndarray})


class Record:
    """A dataclass whose fields can be read as `record["name"]` too, like SciPy's results."""

    def keys(self) -> list[str]:
        return list(field_names(type(self)))

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: str) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Tree:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle a record, with defaults for any fields that an earlier release did not save."""
        missing = [each for each in fields(typing.cast(Any, self)) if each.name not in state]
        vars(self).update(state | {each.name: _default(each) for each in missing})

    def to_dict(self) -> dict[str, Tree]:
        """Return the fields for strict JSON: arrays become lists, and NaN and infinities None."""
        return {name: jsonable(self[name]) for name in self}


_FIELD_NAMES: dict[type, tuple[str, ...]] = {}


def field_names(kind: type) -> tuple[str, ...]:
    if kind not in _FIELD_NAMES:
        _FIELD_NAMES[kind] = tuple(field.name for field in fields(kind))
    return _FIELD_NAMES[kind]


def to_tree(item: object) -> Tree:
    """Convert nested dataclasses to dicts and lists. Arrays are shared, not copied."""
    if type(item) in _LEAVES:
        return item
    if is_dataclass(item):
        return {name: to_tree(getattr(item, name)) for name in field_names(type(item))}
    if isinstance(item, dict):
        return {key: to_tree(value) for key, value in item.items()}
    if isinstance(item, list):
        return [to_tree(value) for value in item]
    return item


def from_tree(kind: type[_T], tree: Tree) -> _T:
    """Rebuild a dataclass of type `kind` from the result of `to_tree`, guided by its annotations."""
    return typing.cast(_T, _build(kind, tree))


def to_columns(records: Sequence[object]) -> dict[str, Tree]:
    """Convert dataclasses of numbers and strings to a table, with an array or a list for each field."""
    columns: dict[str, Tree] = {}
    for name in field_names(type(records[0])) if records else ():
        cells = [getattr(record, name) for record in records]
        columns[name] = cells if isinstance(cells[0], str) else np.array(cells)
    return columns


def from_columns(columns: dict[str, Tree]) -> list[dict[str, Tree]]:
    """Split a table from `to_columns` into a tree for each record."""

    def cells(column: Tree) -> list[Tree]:
        holds_numbers = isinstance(column, np.ndarray) and column.ndim == 1
        return column.tolist() if holds_numbers else list(column)

    rows = zip(*map(cells, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def jsonable(item: object) -> Tree:
    if is_dataclass(item):
        item = to_tree(item)
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, dict):
        return {key: jsonable(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [jsonable(value) for value in item]
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    return item if item is None or isinstance(item, int | str) else str(item)


def _build(kind: object, tree: Tree) -> object:
    if not isinstance(tree, dict | list):
        return tree
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return _build(_member_for(arguments, tree), tree)
    if origin is list and isinstance(tree, list):
        return [_build(arguments[0], value) for value in tree]
    if origin is dict and isinstance(tree, dict):
        return {key: _build(arguments[1], value) for key, value in tree.items()}
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(tree, dict):
        built: object = object.__new__(kind)  # as pickle does, since __post_init__ has run once already
        for field, hint in _hinted_fields(kind):
            value = _build(hint, tree[field.name]) if field.name in tree else _default(field)
            object.__setattr__(built, field.name, value)
        return built
    return tree


def _member_for(union: tuple[object, ...], tree: Tree) -> object:
    """Pick the dataclass whose fields fit the tree best, or else the union's first member.

    The fit need not be exact, since a class may have gained or lost fields after the tree was saved.
    """
    classes = [kind for kind in union if isinstance(kind, type) and is_dataclass(kind)]
    if not isinstance(tree, dict) or not classes:
        return union[0]

    def misfit(kind: type) -> tuple[int, int]:
        names = set(field_names(kind))
        return len(tree.keys() - names), len(names - tree.keys())

    best = min(classes, key=misfit)
    takes_plain_dicts = any((typing.get_origin(kind) or kind) is dict for kind in union)
    return union[0] if takes_plain_dicts and misfit(best) != (0, 0) else best


def _default(field: Field[Tree]) -> object:
    if field.default_factory is not MISSING:
        return field.default_factory()
    if field.default is MISSING:
        raise KeyError(field.name)
    return field.default


@cache
def _hinted_fields(kind: type) -> list[tuple[Field[Tree], object]]:
    hints = typing.get_type_hints(kind)
    return [(field, hints[field.name]) for field in fields(kind)]

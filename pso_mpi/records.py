"""Dataclasses as plain trees of dicts, lists, arrays and numbers, for JSON and for files."""

import math
import types
import typing
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

_T = TypeVar("_T")


class Record:
    """A dataclass whose fields can be read as `record["name"]` too, like SciPy's results."""

    def keys(self) -> list[str]:
        return [field.name for field in fields(self)]  # type: ignore[arg-type]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: str) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON can hold them: arrays become lists, and NaN and infinities None."""
        return {name: jsonable(self[name]) for name in self}


def to_tree(item: Any) -> Any:
    """Walk the fields of dataclasses. Arrays are shared, not copied."""
    if is_dataclass(item):
        return {field.name: to_tree(getattr(item, field.name)) for field in fields(item)}
    if isinstance(item, dict):
        return {key: to_tree(value) for key, value in item.items()}
    if isinstance(item, list):
        return [to_tree(value) for value in item]
    return item


def from_tree(kind: type[_T], tree: Any) -> _T:
    """The reverse of `to_tree`, guided by the annotations of the dataclass `kind`."""
    return typing.cast(_T, _build(kind, tree))


def to_columns(records: Sequence[Any]) -> dict[str, Any]:
    """Dataclasses of numbers and words as a table: an array or a list of words for each field."""
    columns = (
        {field.name: [getattr(each, field.name) for each in records] for field in fields(records[0])}
        if records
        else {}
    )
    return {name: cells if isinstance(cells[0], str) else np.array(cells) for name, cells in columns.items()}


def from_columns(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """The reverse of `to_columns`, as far as a tree for each record."""
    cells = (
        column if isinstance(column, list) else list(column) if column.ndim > 1 else column.tolist()
        for column in columns.values()
    )
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def jsonable(item: Any) -> Any:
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


def _build(kind: Any, tree: Any) -> Any:
    if tree is None:
        return None
    if isinstance(kind, types.UnionType):
        return _build(typing.get_args(kind)[0], tree)
    if typing.get_origin(kind) is list:
        return [_build(typing.get_args(kind)[0], value) for value in tree]
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{name: _build(hint, tree[name]) for name, hint in _hints(kind).items() if name in tree})
    return tree


@cache
def _hints(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)

"""A problem in a TOML file. Its keys are the keywords of `minimize`, and its paths start from its folder."""

import os
from argparse import ArgumentTypeError
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

from pso_mpi.api.keywords import KEYWORDS, OnResume, Syntax, keywords_with
from pso_mpi.cli.parser import point_or_file, ranges
from pso_mpi.cli.toml_text import read_toml
from pso_mpi.common.validation import InputError, InputTypeError, known_name, switch
from pso_mpi.problem.constraints import Constraint, from_text
from pso_mpi.problem.goals import output_name
from pso_mpi.problem.loader import is_a_file_of_code
from pso_mpi.problem.variables import TYPES, Variable
from pso_mpi.storage.destination import as_path

_CONSTRAINT_KEYS = "function", "output", "lower", "upper", "equals", "tolerance", "vectorized"
_VARIABLE_KEYS = "type", "low", "high", "log", "step", "choices", "ordered", "length"


def read_problem(path: Path, keywords: Collection[str]) -> dict[str, Any]:
    """Read the settings in a problem file, whose keys must be among `keywords`."""
    document = read_toml(path)
    try:
        return _settings(document, path.parent, keywords)
    except (InputError, InputTypeError) as error:
        raise type(error)(f"{path}: {error}") from None


def _settings(document: dict[str, Any], folder: Path, keywords: Collection[str]) -> dict[str, Any]:
    given = _known(document, "key", [*keywords, "variables", "limits"])
    for section in "variables", "options", "limits", "env":
        if not isinstance(given.get(section, {}), dict):
            raise InputTypeError(f"{section} must be a table, which begins with the line [{section}]")
    for key in given.get("options", {}).keys() & set(keywords):
        raise InputError(f"{key} is under [options], but belongs above the first [table]")
    outputs = given["outputs"] if isinstance(given.get("outputs"), dict) else {}
    for key, value in outputs.items():
        if key in keywords and (key in ("goal", "command", "template") or not isinstance(value, str | dict)):
            raise InputError(f"{key} is under [outputs], but belongs above the first [table]")
    limits = _known(given.pop("limits", {}), "key in [limits]", keywords_with(OnResume.LIMIT))
    for key in limits.keys() & given.keys():
        raise InputError(f"{key} is given twice: at the top, and under [limits]")
    given |= limits
    for key in given.keys() & KEYWORDS.keys():
        given[key] = _value(key, given[key], folder)
    if "variables" in given:
        if "bounds" in given:
            raise InputError("give either bounds or [variables], not both")
        given["bounds"] = {
            name: _variable(name, each, keywords) for name, each in given.pop("variables").items()
        }
    if "command" in given:
        given["base"] = str(folder / as_path("base", given.get("base", ".")))
    return given


def _value(key: str, given: Any, folder: Path) -> Any:
    """Convert what the file has under `key` to the value of that keyword."""
    flag = KEYWORDS[key].flag
    match flag and flag.syntax:
        case Syntax.RANGES if isinstance(given, str):
            try:
                return ranges(given)
            except ArgumentTypeError as error:
                raise InputError(f"{key}: {error}") from None
        case Syntax.VALUES if isinstance(given, list):
            return tuple(given)
        case Syntax.REFERENCE:
            return _reference(key, given, folder)
        case Syntax.CONSTRAINTS:
            return [_constraint(each, folder) for each in (given if isinstance(given, list) else [given])]
        case Syntax.PATH if isinstance(given, str):
            return str(folder / as_path(key, given))
        case Syntax.POINTS:
            return _start_points(given, folder)
        case Syntax.SOURCES:
            return [
                _file_or_values(key, each, folder) for each in (given if isinstance(given, list) else [given])
            ]
    return given


def _start_points(given: Any, folder: Path) -> Any:
    """Convert the file's `x0`. Text is parsed as for --x0, and a path starts from `folder`."""
    if isinstance(given, list) and all(isinstance(each, str) for each in given):
        return [_start_points(each, folder) for each in given]
    if not isinstance(given, str) or isinstance(given := point_or_file(given), list):
        return given
    return _file_or_values("x0", given, folder)


def _file_or_values(key: str, given: Any, folder: Path) -> Any:
    """Resolve a path against `folder`. A table, and text such as `width=1.5`, stay as they are."""
    if isinstance(given, dict):
        return given
    path = folder / as_path(key, given)
    return given if "=" in given and not _is_file(path) else str(path)


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path's raises for a name that is too long)


def _known(table: Mapping[str, Any], what: str, names: Collection[str]) -> dict[str, Any]:
    known = {known_name(what, key, names): value for key, value in table.items()}
    if len(known) < len(table):
        raise InputError(f"a {what} is given twice, in two spellings, among {', '.join(table)}")
    return known


def _variable(name: str, given: Any, keywords: Collection[str]) -> Variable:
    if isinstance(given, list):
        is_range = len(given) == 2 and all(isinstance(end, int | float) for end in given)
        given = {"low": given[0], "high": given[1]} if is_range else {"choices": given}
    if not isinstance(given, dict):
        if name in keywords:
            raise InputError(f"{name} is under [variables], but belongs above the first [table]")
        raise InputTypeError(
            f"variables.{name} must be [low, high] or a table such as {{ low = 0, high = 1 }}"
        )
    given = _known(given, f"key in variables.{name}", _VARIABLE_KEYS)
    implied = "choice" if "choices" in given else "permutation" if "length" in given else "real"
    kind = TYPES[known_name(f"type of variables.{name}", given.pop("type", implied), TYPES)]
    needs = {field.name: field.default is MISSING for field in fields(kind)}  # type: ignore[arg-type]
    for key in given.keys() - needs.keys():
        raise InputError(f"variables.{name} is of type {kind.__name__.lower()}, which has no {key}")
    for key in (key for key, needed in needs.items() if needed and key not in given):
        raise InputError(f"variables.{name} lacks the key {key}")
    variable = kind(**given)
    variable.span(f"variables.{name}")
    return variable


def _constraint(given: Any, folder: Path) -> Constraint:
    if not isinstance(given, dict):
        constraint = from_text(given) if isinstance(given, str) else Constraint(given)
        return replace(constraint, function=_reference("a function", constraint.function, folder))
    table = _known(given, "key of a constraint", _CONSTRAINT_KEYS)
    if "output" in table:
        if "function" in table:
            raise InputError("a constraint has either function or output")
        table["function"] = output_name("output of a constraint", table.pop("output"))
    if "function" not in table:
        raise InputError(
            'a constraint lacks the key function, as in function = "model.py:stress", or the key output'
        )
    for key in table.keys() & {"lower", "upper", "equals"}:
        bounds = table[key] if isinstance(table[key], list) else [table[key]]
        if not all(isinstance(bound, int | float) for bound in bounds):
            raise InputTypeError(f"{key} of a constraint must be a number or a list of numbers")
    switch("vectorized of a constraint", table.get("vectorized", False))
    if "equals" in table:
        if table.keys() & {"lower", "upper"}:
            raise InputError("a constraint has either equals, or lower and upper")
        table["lower"] = table["upper"] = table.pop("equals")
    elif "lower" in table:
        table.setdefault("upper", float("inf"))
    return Constraint(_reference("a function", table.pop("function"), folder), **table)


def _reference(what: str, name: object, folder: Path) -> str:
    if not isinstance(name, str):
        raise InputTypeError(f'{what} is named in quotes, as in "model.py:cost", not {name!r}')
    file, _, function = name.rpartition(":")
    if file and not is_a_file_of_code(file) and _is_file(folder / f"{file}.py"):
        file += ".py"
    return f"{folder / as_path(what, file)}:{function}" if is_a_file_of_code(file) else name

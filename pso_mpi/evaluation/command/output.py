"""Reads a program's results from the folder in which it ran."""

import json
import math
import os
import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pso_mpi.common.validation import InputError, InputTypeError, is_storable_name, known_name, switch, warn
from pso_mpi.evaluation.command.folder import STDOUT, inside_the_folder
from pso_mpi.evaluation.command.printed_numbers import (
    UnclearNumberError,
    all_numbers,
    captured_number,
    count_of_numbers,
    last_number,
)
from pso_mpi.evaluation.errors import EvaluationError, FatalEvaluationError, MissingOutputError
from pso_mpi.problem import text_files
from pso_mpi.problem.goals import Goals, no_such_output, output_name
from pso_mpi.problem.values import as_floats

Printed = float | list[float]

_TAIL = 2**16  # bytes at the end of the output in which the last number is sought
_REST_OF_A_NUMBER = re.compile(r"\.\d|\.?[DEde][-+]?\d|\.?#|,\d{3}\.\d")


class Units:
    """Makes sure that a suffix which may be a factor or a unit, as in 312K, never changes."""

    def __init__(self) -> None:
        self._first: dict[object, tuple[str, str]] = {}  # the suffix and the text, by where they were read

    def require_the_same(self, place: object, suffix: str, text: str) -> None:
        if place not in self._first:
            self._first[place] = suffix, text
            if suffix:
                warn(
                    f"the program prints numbers such as {text!r}, and {suffix} is taken for a unit, not "
                    "for a factor. To say that this is right, leave it out of the pattern's group."
                )
        first_suffix, first_text = self._first[place]
        if suffix != first_suffix:
            raise FatalEvaluationError(
                f"the program has printed both {first_text!r} and {text!r}, which cannot be compared. Have "
                "it print this output in one unit."
            )


@dataclass(frozen=True)
class OutputLocation:
    """The place of one output in what a program writes, and how to read it."""

    file: str | None  # None for standard output
    pattern: re.Pattern[str] | None = None
    json: str | None = None  # a key, with dots between those of nested objects
    all: bool = False  # every match, and not only the last

    @property
    def place(self) -> str:
        return self.file or "the program's output"

    def read(self, folder: Path, units: Units) -> Printed:
        if self.json is not None:
            found = self.json_numbers(folder)
            if self.json not in found:
                raise EvaluationError(f"{self.place} has no number under {self.json!r}, only {list(found)}")
            return found[self.json]
        if self.pattern:
            return self._matched(self._text(folder), self.pattern, units)
        if self.all:
            if numbers := all_numbers(self._text(folder)):
                return numbers
            raise EvaluationError(f"{self.place} is not a plain list of numbers: give a pattern for them")
        text = self._text(folder, _TAIL)
        if (value := last_number(text)) is None:
            raise EvaluationError(f"there is no number in {self.place}, {text[-80:]!r}")
        return value

    def json_numbers(self, folder: Path) -> dict[str, Printed]:
        """Read the numbers of the last JSON object that begins a line, so that a log may come before it."""
        text = self._text(folder).strip()
        with suppress(RecursionError):
            if (last := _last_json_object(text)) is not None:
                return dict(_numbers_in(last))
        raise EvaluationError(
            f"{self.place} does not end with a JSON object, but with {text[-80:]!r}. "
            "For other text, give outputs a pattern for each name."
        )

    def _text(self, folder: Path, tail: int | None = None) -> str:
        if not (path := folder / (self.file or STDOUT)).is_file():
            raise EvaluationError(f"the program did not write {self.place}")
        return text_of(path, tail)

    def _matched(self, text: str, pattern: re.Pattern[str], units: Units) -> Printed:
        matches = deque(pattern.finditer(text), maxlen=None if self.all else 1)
        if not matches:
            raise EvaluationError(f"nothing in {self.place} matches {pattern.pattern!r}")
        numbers = []
        for match in matches:
            value, suffix, text = self._captured(match)
            if math.isfinite(value) and (value or suffix):  # these have no need of a unit
                units.require_the_same(self, suffix, text.strip()[-80:])
            numbers.append(value)
        return numbers if self.all else numbers[0]

    def _captured(self, match: re.Match[str]) -> tuple[float, str, str]:
        """Read a match, and return its number, any doubtful suffix, and its text."""
        group = min(match.re.groups, 1)
        text = match[group] or ""
        try:
            ends_in_a_number = match.end(group) == match.end() and re.search(r"\d\.?$", text)
            if ends_in_a_number and _REST_OF_A_NUMBER.match(match.string, match.end()):
                raise UnclearNumberError(
                    r"the pattern ends in the middle of the number: capture it with (\S+)"
                )
            value, suffix = captured_number(text)
            if count_of_numbers(text if group else _open_end(match)) > 1:
                raise UnclearNumberError(r"it has several numbers: capture just one, as with (\S+)")
        except UnclearNumberError as error:
            raise EvaluationError(f"cannot read {text[-80:]!r} in {self.place}, since {error}") from None
        if value is None:
            raise EvaluationError(f"there is no number in {self.place}, {text[-80:]!r}")
        return value, suffix, text


def _open_end(match: re.Match[str]) -> str:
    """Return what the .* or .+ at the end of a pattern without a group has matched, if it has one."""
    grouped = re.sub(r"(?<!\\)(\.[*+])(\$?)$", r"(\1)\2", match.re.pattern)
    again = re.compile(grouped, match.re.flags).match(match.string, match.start())
    return (again[1] or "") if again and again.re.groups else ""


@dataclass(frozen=True)
class OutputReader:
    """Reads a program's results: the `named` outputs, or all numbers of a JSON object, or else one value."""

    source: OutputLocation
    named: dict[str, OutputLocation]
    is_json: bool = False
    wanted: Collection[str] = ()  # the names that the JSON must have

    @classmethod
    def of(cls, outputs: object, output_file: object, pattern: object) -> "OutputReader":
        """Build a reader from the keywords of a `Command`."""
        file = inside_the_folder("output_file", output_file)
        source = OutputLocation(file, _compiled("the pattern", pattern) if pattern else None)
        outputs = os.fspath(outputs) if isinstance(outputs, os.PathLike) else outputs
        if not outputs:
            return cls(source, {})
        if pattern:
            raise InputError("give either pattern, for one value, or outputs, for several")
        if isinstance(outputs, str) and outputs.lower() == "json":
            return cls(source, {}, is_json=True)
        if isinstance(outputs, str) and outputs.lower().endswith(".json"):
            return cls(OutputLocation(inside_the_folder("outputs", outputs)), {}, is_json=True)
        if not isinstance(outputs, Mapping):
            raise InputTypeError(
                'outputs must have a pattern for each name, as in {"gain": "gain = (.*)"}, or be "json" or '
                f"the name of a .json file, not {outputs!r}"
            )
        named = {
            output_name("a key of outputs", name): _source(name, each, file) for name, each in outputs.items()
        }
        return cls(source, named)

    @property
    def files(self) -> set[str]:
        return {each.file for each in (self.source, *self.named.values()) if each.file}

    def for_goals(self, goals: Goals, constrained: Collection[str]) -> "OutputReader":
        """Adapt the reader to a run with these goals, and with constraints on those outputs."""
        names, has_residuals = goals.names, goals.least_squares
        if not names and not (goals.takes_anything and (self.named or self.is_json or constrained)):
            if self.named or self.is_json:
                example = f', as in goal = "{next(iter(self.named))}"' if self.named else ""
                wanted = "the objectives" if goals.are_several else f"one to optimize{example}"
                raise InputError(f"the command has named outputs, so goal must name {wanted}")
            if goals.are_several and not self.source.pattern:
                raise InputError(
                    "a command's objectives must be told from its other numbers: give outputs and goal, or a "
                    "pattern that matches each objective in turn"
                )
            return replace(self, source=replace(self.source, all=has_residuals or goals.are_several))
        if self.source.pattern:
            raise InputError("goal names one of a command's outputs: give outputs in place of pattern")
        if not self.named:
            return replace(self, is_json=True, wanted=[*names, *constrained])
        for name, wanted_by in (
            dict.fromkeys(constrained, "a constraint") | dict.fromkeys(names, "goal")
        ).items():
            if name not in self.named:
                raise InputError(no_such_output(name, wanted_by, self.named))
        if not has_residuals:
            return self
        return replace(self, named=self.named | {names[0]: replace(self.named[names[0]], all=True)})

    def read(self, folder: Path, units: Units) -> Printed | dict[str, Printed]:
        if self.is_json:
            found = self.source.json_numbers(folder)
            for name in (name for name in self.wanted if name not in found):
                message = f"{self.source.place} has no number under {name!r}, only {list(found)}"
                raise MissingOutputError.beside(found, message)
            return found
        if not self.named:
            return self.source.read(folder, units)
        outputs, reasons = {}, []
        for name, source in self.named.items():
            try:
                outputs[name] = source.read(folder, units)
            except FatalEvaluationError:
                raise
            except EvaluationError as error:
                reasons.append(f"for the output {name}, {error}")
        if reasons:
            raise MissingOutputError.beside(outputs, reasons[0])
        return outputs


def _source(name: str, given: object, default_file: str | None) -> OutputLocation:
    if isinstance(given, str):
        given = {"pattern": given}
    if not isinstance(given, Mapping):
        raise InputTypeError(
            f"outputs.{name} must be one pattern, or a table with file, pattern or json, not {given!r}"
        )
    keys = "file", "pattern", "json", "all"
    table = {known_name(f"key in outputs.{name}", key, keys): each for key, each in given.items()}
    if "pattern" in table and "json" in table:
        raise InputError(f"outputs.{name} has both pattern and json: give one")
    if not isinstance(table.get("json", ""), str):
        raise InputTypeError(f"json of outputs.{name} must be one key, not {table['json']!r}")
    file = inside_the_folder(f"file of outputs.{name}", table.get("file")) or default_file
    pattern = _compiled(f"the pattern of outputs.{name}", table["pattern"]) if "pattern" in table else None
    is_json_file = not pattern and (file or "").lower().endswith(".json")
    key = table.get("json", name if is_json_file else None)
    return OutputLocation(file, pattern, key, switch(f"all of outputs.{name}", table.get("all", False)))


def _compiled(what: str, pattern: Any) -> re.Pattern[str]:
    try:
        if not isinstance(pattern, str):
            raise TypeError("it must be text")
        return re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{what} {pattern!r} is not a regular expression: {error}") from None


def _last_json_object(text: str) -> dict[str, Any] | None:
    """Return the last JSON object that begins a line, or None if there is none or it is broken.

    An earlier object is no substitute for a broken one, since it would be an earlier result.
    """
    last, end, is_in_a_broken_one = None, 0, False
    for match in re.finditer(r"^([ \t]*)\{", text, re.MULTILINE):
        if match.start() >= end and not (is_in_a_broken_one and match[1]):
            try:
                (last, end), is_in_a_broken_one = json.JSONDecoder().raw_decode(text, match.end() - 1), False
            except ValueError:
                last, is_in_a_broken_one = None, True
    return last


def _numbers_in(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Printed]]:
    for key, member in tree.items():
        if isinstance(member, dict):
            yield from _numbers_in(member, f"{prefix}{key}.")
        elif is_storable_name(prefix + key):
            members = member if isinstance(member, list) else [member]
            numbers = as_floats([math.nan if each is None else each for each in members])
            if numbers is not None and numbers.size:
                yield prefix + key, numbers.ravel().tolist() if isinstance(member, list) else numbers.item()


def text_of(path: Path, tail: int | None) -> str:
    """Read a file's whole text, or about `tail` bytes at its end."""
    with suppress(OSError), path.open("rb") as stream:
        encoding = text_files.likely_encoding(stream.read(4))
        start = max(path.stat().st_size - tail, 0) // 4 * 4 if tail else 0  # between UTF-32's characters
        stream.seek(start)
        text = stream.read().decode(encoding, errors="replace").replace("\r\n", "\n")
        # The end of a number that was cut would read as another number.
        return re.sub(r"\A[\w.+\-\ufffd]*", "", text) if start else text.removeprefix("\ufeff")
    return ""

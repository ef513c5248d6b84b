"""Finds the present problem's variables, objectives and constraints among the columns of an earlier table."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pso_mpi.api.reuse.sources import EarlierTable
from pso_mpi.common.arrays import Floats, Mask
from pso_mpi.common.validation import InputError, InputTypeError, is_storable_name, suggestion
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scoring import Scoring
from pso_mpi.problem.space import Space
from pso_mpi.problem.tables.cells import numbers_in, value_from_text
from pso_mpi.problem.values import as_floats
from pso_mpi.problem.variables import Choice, Integer, Real, Variable
from pso_mpi.storage.table import FACTS, ORIGINS, constraint_heading, fact_heading

_NAMES_OF_A_VALUE = "value", "fun", "objective", "cost", "loss", "f", "y"
_ELEMENT = re.compile(r"(.+)\[(\d+)\]")
_NO_REASON = "", "nan", "none", "false", "0", "0.0", "no", "-"


class ColumnReader:
    """Reads points and evaluations from the columns of an earlier table.

    Each column is used for one thing at most. The columns left at the end are the objective's outputs.
    """

    def __init__(self, table: EarlierTable, space: Space, scoring: Scoring) -> None:
        self._table = table
        self._space = space
        self._scoring = scoring
        self._left = {name: cells for name, cells in table.columns.items() if name not in ("", "Unnamed: 0")}
        self._earlier_variables = self._variables_of_the_source()
        self._facts = {}
        for name in FACTS[1:]:
            heading = fact_heading(name, self._earlier_variables or space.names)
            is_wanted = heading in (*scoring.goals.names, *scoring.bounds.outputs.values())
            if heading in self._left and (self._earlier_variables or not is_wanted):
                self._facts[name] = self._left.pop(heading)

    def points(self, given: Mapping[str, Any]) -> tuple[Floats, Mask]:
        """Return the coordinates, which are NaN where a value is missing, and which rows are in the space."""
        space, count, parts = self._space, len(self._table), []
        is_inside = np.ones(count, dtype=bool)
        for axis, (name, heading) in enumerate(self._headings_of_variables().items()):
            variable = space.variables.get(name) or Real(space.box.lower[axis], space.box.upper[axis])
            if heading is None and name not in given:
                raise self._new_variable(name)
            if heading is None:
                coordinates, is_own = (
                    np.repeat(each, count, axis=0) for each in _encoded(name, variable, [given[name]], False)
                )
                if np.isnan(coordinates).any():
                    raise InputError(f"in reuse, {given[name]!r} cannot be a value of {name}")
            else:
                coordinates, is_own = _encoded(name, variable, self._left.pop(heading), self._is_text)
            parts.append(coordinates)
            is_inside &= is_own
        for name in self._variables_that_are_gone(given):
            is_inside &= self._rows_with_the_present_value(name, given)
        return np.clip(np.hstack(parts), space.box.lower, space.box.upper), is_inside

    def evaluations(self, x: Floats) -> Evaluations:
        """Make the record of what was measured at these points, which `points` gave. It has no scores yet."""
        goals, bounds, columns = self._scoring.goals, self._scoring.bounds, self._numeric_columns()
        batch = Evaluations.unknown(x, goals.least_count)
        for index, name in enumerate(bounds.names):
            if (
                index not in bounds.outputs
                and (values := columns.pop(constraint_heading(name), None)) is not None
            ):
                batch.g[name] = values[:, None] if values.ndim == 1 else values
        columns = {name: each for name, each in columns.items() if not name.startswith("constraint ")}

        if goals.names:
            batch.outputs = self._outputs(columns)
            if goals.names[0] not in batch.outputs:  # a fit, whose residuals were too many to keep
                batch.f = self._value(columns)[:, None]
        elif goals.takes_anything and self._earlier_variables and (outputs := self._outputs(columns)):
            batch.outputs, batch.f = outputs, np.zeros((len(x), 1))
        else:
            batch.f = self._objectives(columns) if goals.are_several else self._value(columns)[:, None]
        if goals.least_squares and "residual_count" in self._facts:
            batch.residual_count = self._numbers(self._facts["residual_count"])
        if "failure" in self._facts:
            reasons = [str(cell).removeprefix("'") for cell in self._facts["failure"]]
            batch.failure = np.array(
                ["" if each.lower() in _NO_REASON else each for each in reasons], dtype=object
            )
        return batch

    def were_evaluated(self) -> Mask:
        """Tell at which rows the objective was certainly called, so that a gap is what it gave there.

        Our own log tells that. A finite violation may also mean that `skip_infeasible` spared the call.
        """
        if "violation" not in self._facts or not self._earlier_variables:
            return np.zeros(len(self._table), dtype=bool)
        return np.isin(self._numbers(self._facts["violation"]), [0, math.inf])

    @property
    def _is_text(self) -> bool:
        return self._table.lines is not None

    def _variables_of_the_source(self) -> list[str]:
        """List the variables of the run that made the table, or none if that cannot be told."""
        if self._table.settings:
            return self._table.settings.space.names
        # In a table of ours they stand before the value, the violation and the origin.
        headings = [heading for heading in self._left if heading != "index"]
        plain, facts = [each.removeprefix("evaluation ") for each in headings], ["violation", *ORIGINS]
        end = next((at for at in range(1, len(plain)) if plain[at : at + len(facts)] == facts), 0)
        return headings[: end - 1 if end > 1 and plain[end - 1] == "value" else end]

    def _headings_of_variables(self) -> dict[str, str | None]:
        names, goals = self._space.names, self._scoring.goals
        found = {name: self._heading_for(name) for name in names}
        if self._space.variables or found["x0"]:
            return found
        from_one = {name: self._heading_for(f"x{axis + 1}") for axis, name in enumerate(names)}
        if all(from_one.values()):
            return from_one
        if any(found.values()):
            return found
        # Variables without names take any columns that can be nothing else, in their order.
        wanted = [*goals.names, *self._scoring.bounds.outputs.values()] or _NAMES_OF_A_VALUE
        taken = next(([heading] for heading in map(self._heading_for, wanted) if heading), [])
        others = self._earlier_variables or [
            heading for heading in self._left if heading not in (wanted if goals.names else taken)
        ]
        surplus = len(others) - len(names)
        is_clear = surplus == 0 or (not taken and (surplus >= 2 if goals.are_several else surplus == 1))
        return dict(zip(names, others, strict=False)) if is_clear else found

    def _heading_for(self, name: str, headings: Mapping[str, Any] | None = None) -> str | None:
        """Find the heading that spells this name, in any letter case if only one does."""
        headings = self._left if headings is None else headings
        if name in headings:
            return name
        others = {*self._space.names, *self._scoring.goals.names, *self._earlier_variables}
        alike = [each for each in headings if each.casefold() == name.casefold() and each not in others]
        return alike[0] if len(alike) == 1 else None

    def _new_variable(self, name: str) -> InputError:
        source, others = self._table.name, [each for each in self._left if each not in self._space.names]
        return InputError(
            f"{source} has no column for the variable {name}.{suggestion(name, others, closeness=0.7)} "
            f"If {name} is new, say which value it had then, as in reuse=[..., {{{name!r}: 1.5}}] or "
            f"--reuse {name}=1.5."
        )

    def _variables_that_are_gone(self, given: Mapping[str, Any]) -> list[str]:
        earlier = self._earlier_variables
        if not earlier and not self._space.variables:
            earlier = [heading for heading in self._left if re.fullmatch(r"x\d+", heading)]
        return [heading for heading in self._left if heading in earlier or heading in given]

    def _rows_with_the_present_value(self, name: str, given: Mapping[str, Any]) -> Mask:
        """Mark the rows to reuse: those in which a former variable had the value that is now fixed."""
        cells = self._left.pop(name)
        if name not in given:
            if len(set(map(str, cells))) > 1:
                raise InputError(
                    f"in {self._table.name}, {name} was a variable, but it is none now. To reuse the rows "
                    f"that have its present value, give that, as in reuse=[..., {{{name!r}: 1.5}}] or "
                    f"--reuse {name}=1.5."
                )
            return np.ones(len(cells), dtype=bool)
        if (number := as_floats(given[name])) is not None and number.size == 1:
            return np.isclose(self._numbers(cells), number.item(), rtol=1e-12, atol=0)
        return np.array([str(cell) == str(given[name]) for cell in cells], dtype=bool)

    def _numeric_columns(self) -> dict[str, Floats]:
        """Read the columns that are left. Those named like `a[0]` and `a[1]` become one with rows."""
        columns: dict[str, Floats] = {}
        elements: dict[str, dict[int, Floats]] = {}
        for heading, cells in self._left.items():
            numbers = self._numbers(cells)
            if element := _ELEMENT.fullmatch(heading):
                elements.setdefault(element[1], {})[int(element[2])] = numbers
            else:
                columns[heading] = numbers
        for name, parts in elements.items():
            if sorted(parts) == list(range(len(parts))) and name not in columns:
                columns[name] = np.column_stack([parts[index] for index in range(len(parts))])
            else:
                columns |= {f"{name}[{index}]": numbers for index, numbers in parts.items()}
        return columns

    def _outputs(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        goals, outputs = self._scoring.goals, dict(columns)
        if (self._earlier_variables and "output value" in outputs) or "value" not in goals.names:
            outputs.pop(fact_heading("value", self._earlier_variables), None)
        outputs = {
            name.removeprefix("output "): each for name, each in outputs.items() if is_storable_name(name)
        }
        wanted = dict.fromkeys(self._scoring.bounds.outputs.values(), "a constraint") | dict.fromkeys(
            goals.names, "goal"
        )
        for name, wanted_by in wanted.items():
            if heading := self._heading_for(name, outputs):
                outputs[name] = outputs.pop(heading)
            elif not (
                goals.least_squares and wanted_by == "goal" and self._heading_of_value(columns, by_name=True)
            ):
                raise InputError(
                    f"{wanted_by} names the output {name!r}, but {self._table.name} has no such column."
                    f"{suggestion(name, outputs)} Its other columns are: {', '.join(outputs) or 'none'}"
                )
        for name in goals.names:
            if name in outputs and outputs[name][:1].size > 1 and not goals.least_squares:
                raise InputError(f"the goal {name} has several values for each point in {self._table.name}")
        return {name: each for name, each in outputs.items() if name in wanted or not np.isnan(each).all()}

    def _value(self, columns: dict[str, Floats]) -> Floats:
        heading = self._heading_of_value(columns)
        if heading is None or columns[heading][:1].size > 1:
            raise InputError(
                f'{self._table.name} has no column for the objective\'s one value: name that "value". '
                f"Its other columns are: {', '.join(columns) or 'none'}"
            )
        return columns[heading].ravel()

    def _heading_of_value(self, columns: dict[str, Floats], by_name: bool = False) -> str | None:
        goals, earlier = self._scoring.goals, self._table.settings
        if earlier and (earlier.goals.names, earlier.least_squares) != (goals.names, goals.least_squares):
            was = (
                f"the output {earlier.goal}"
                if isinstance(earlier.goal, str)
                else "what the objective returned"
            )
            if by_name:
                return None
            was = f"the sums of squares of {was}" if earlier.least_squares else was
            raise InputError(
                f"the values in {self._table.name} are {was}, so they do not suit this run's goal and "
                "least_squares"
            )
        names = fact_heading("value", self._earlier_variables), *(() if by_name else _NAMES_OF_A_VALUE)
        found = [heading for name in dict.fromkeys(names) if (heading := self._heading_for(name, columns))]
        if found and (len(found) == 1 or found[0] == names[0]):
            return found[0]
        numeric = [name for name, each in columns.items() if not np.isnan(each).all()]
        return numeric[0] if len(numeric) == 1 and not by_name else None

    def _objectives(self, columns: dict[str, Floats]) -> Floats:
        """Find the objectives of a front that have no names: `f0`, `f1` and so on, or else all columns."""
        numeric = {name: each for name, each in columns.items() if not np.isnan(each).all()}
        numbered = {
            name: each for name, each in numeric.items() if re.fullmatch(r"f\d+", name, re.IGNORECASE)
        }
        if not numbered and self._earlier_variables and columns.get("value", np.empty(0)).ndim != 2:
            numeric = {}
        chosen = sorted(numbered, key=lambda name: int(name[1:])) or list(numeric)
        f = np.column_stack([np.empty((len(self._table), 0)), *(numeric[name] for name in chosen)])
        if f.shape[1] < 2:
            raise InputError(
                f"{self._table.name} has no columns f0, f1, ... for the objectives. If they have names, give "
                f"those as goal. Its other columns are: {', '.join(columns) or 'none'}"
            )
        return f

    def _numbers(self, cells: Any) -> Floats:
        return _numbers(cells, self._is_text)


def _numbers(cells: Any, is_text: bool) -> Floats:
    """Read a column. A cell that is no number becomes NaN."""
    if is_text:
        return numbers_in(cells)
    if (numbers := as_floats(cells)) is not None:
        return numbers.reshape(len(numbers), -1) if numbers.ndim > 2 else numbers
    return numbers_in([str(cell) for cell in cells])


def _encoded(name: str, variable: Variable, cells: Any, is_text: bool) -> tuple[Floats, Mask]:
    """Return one variable's coordinates, and whether each value is one that the variable can take."""
    if isinstance(variable, Real) and variable.step is None:
        values = _numbers(cells, is_text).reshape(len(cells), 1)
        is_outside = (values[:, 0] < float(variable.low)) | (values[:, 0] > float(variable.high))
        return np.log(np.maximum(values, float(variable.low))) if variable.log else values, ~is_outside

    if isinstance(variable, Real | Integer):
        cells, is_text = _numbers(cells, is_text), False
    cells = cells.tolist() if isinstance(cells, np.ndarray) else list(cells)
    keys = cells if is_text else list(map(repr, cells))  # a choice need not be hashable
    distinct = dict(zip(keys, cells, strict=True))
    coordinates = np.array([_coordinates(name, variable, cell, is_text) for cell in distinct.values()])
    places = {key: place for place, key in enumerate(distinct)}
    coordinates = coordinates.reshape(-1, variable.width)[[places[key] for key in keys]]
    return coordinates, ~np.isinf(coordinates[:, 0])


def _coordinates(name: str, variable: Variable, cell: Any, is_text: bool) -> list[float]:
    """Encode one value. NaN stands for one that is missing, and infinity for one that is out of range."""
    try:
        is_a_choice = isinstance(variable, Choice) and not is_text and cell in variable.labels
        value = value_from_text(name, cell, variable) if isinstance(cell, str) and not is_a_choice else cell
        return variable.encode(name, value)
    except (InputError, InputTypeError):
        is_missing = (
            cell is None
            or (isinstance(cell, str) and not cell)
            or (isinstance(cell, float) and math.isnan(cell))
        )
        return [math.nan if is_missing else math.inf] * variable.width

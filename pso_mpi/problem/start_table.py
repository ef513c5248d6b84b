"""Start points from a CSV file, in whichever dialect it was saved."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, InputTypeError, suggestion, warn
from pso_mpi.problem.space import Space
from pso_mpi.problem.text_files import read_text
from pso_mpi.problem.variables import Binary, Choice, Permutation, Variable

_MOST_MEGABYTES, _MOST_LINES = 50, 1_000_000
_REMARK = re.compile(r'\s*#(?![A-Z/0]+[!?]|N/A)|"?sep=.')  # but #DIV/0! is a spreadsheet's broken cell
_SIGN = r"[-+\N{MINUS SIGN}]?"
_TWO_READINGS = re.compile(_SIGN + r"[1-9]\d{0,2}([.,])\d{3}")  # 1,234 may be a thousand and more
_GROUPED = re.compile(  # 1,250.5 or 1.250.000 or 1 250,5
    _SIGN + r"[1-9]\d{0,2}([.,' \N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}])"
    r"\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?"
)
_OTHER_MARK = {".": ",", ",": "."}
# A unit has no digits but those of m2, s^-1, 1/s and [1].
_DIGITS_OF_A_UNIT = re.compile(r"(?<=[^\W\d])(?:\^|\*\*)?-?\d(?![\d.,])|^[(\[]?1/(?=\D)|^\[1\]$")
_MISSING = {"", "?", "NA", "N/A", "n/a", "null", "NULL", "None"}  # a value, or a unit
_NOT_AN_ORDER = re.compile(r"[^\W\d]|\.|(?<!\d)-\d|\d{10}")  # a letter, a fraction or a sign
_TRUTHS = {
    "true": True,
    "yes": True,
    "1": True,
    "1.0": True,
    "false": False,
    "no": False,
    "0": False,
    "0.0": False,
}


def read_start_table(path: Path, space: Space) -> Floats:
    """The coordinates of the points in the file, one in each row."""
    text = read_text(path, "start table", _MOST_MEGABYTES)
    rows, delimiter = _rows(path, text, space)
    if not rows:
        raise InputError(f"{path} has no points")
    first_line, first = rows[0]
    columns = _columns(f"{path}, line {first_line}", first, space)
    if columns is not None:
        has_units = len(rows) > 1 and _are_units(rows[1][1], columns, space)
        rows = rows[1 + has_units :]
    else:
        columns = _columns_in_remark(text.split("\n", first_line - 1)[:-1], len(first), space)
    if not rows:
        raise InputError(f"{path} has a header, but no points")
    width = len(first) if columns else len(space.names)
    for line, cells in rows:
        if len(cells) != width:
            commas = len(cells) > width and all(cell.lstrip("+-").isdigit() for cell in cells)
            hint = ". If those are decimal commas, put semicolons between the values" * commas
            raise InputError(f"{path}, line {line}: expected {width} values, but found {len(cells)}{hint}")
    rows = [(line, [cells[column] for column in columns or range(width)]) for line, cells in rows]
    _settle_separators(path, rows, delimiter, space)
    points = []
    for line, cells in rows:
        try:
            points.append(_point(cells, space))
        except (InputError, InputTypeError) as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return np.array(points)


def value_from_text(name: str, text: str, variable: Variable | None) -> object:
    if isinstance(variable, Choice):
        spelled = _spellings(variable)
        texts = text, text.removeprefix("'")  # as `show --csv` guards a cell
        for known in texts:
            if known in spelled:
                return spelled[known]
        alike = [word for word in spelled if word.casefold() in map(str.casefold, texts)]
        if len(alike) > 1:
            raise InputError(
                f"{name} is {text!r}, which may mean {' or '.join(map(repr, alike))}: match the letter case"
            )
        if alike:
            return spelled[alike[0]]
        return text if (number := _number(text)) is None else number
    if isinstance(variable, Binary):
        return _TRUTHS.get(text.lower(), text)
    if isinstance(variable, Permutation):
        if _NOT_AN_ORDER.search(text):
            raise InputError(f"{name} is {text!r}, not an order of 0 to {variable.width - 1}")
        return [int(word) for word in re.findall(r"\d+", text)]
    if (number := _number(text)) is None:
        cause = (
            "mixes commas and points, so its value is unclear"
            if {",", "."} <= set(text)
            else "is not a number"
        )
        raise InputError(f"{name} is {text!r}, which {cause}" if text else f"{name} is empty")
    return number


def _spellings(choice: Choice) -> dict[str, object]:
    labels = choice.labels
    spelled = {"" if label is None else str(label): label for label in labels}
    return spelled | {str(label): label for label in labels}


def _point(cells: list[str], space: Space) -> list[object] | list[float]:
    pairs = zip(space.names, cells, strict=True)
    values = [value_from_text(name, cell, space.variables.get(name)) for name, cell in pairs]
    if space.variables:
        return space.encode(values)
    for name, value, low, high in zip(space.names, values, space.box.lower, space.box.upper, strict=True):
        if not low <= value <= high:
            raise InputError(f"{name} is {value}, not a number from {low} to {high}")
    return values


def _number(text: str) -> float | None:
    if separator := _thousands_separator(text):
        text = text.replace(separator, "")
    plain = text.replace("\N{MINUS SIGN}", "-").replace(",", ".").lower().replace("d", "e")
    try:
        return None if "_" in plain else float(plain)
    except ValueError:
        return None


def _thousands_separator(text: str) -> str | None:
    """If it has one that can be nothing else."""
    grouped = _GROUPED.fullmatch(text)
    return grouped[1] if grouped and not _TWO_READINGS.fullmatch(text) else None


def _settle_separators(path: Path, rows: list[tuple[int, list[str]]], delimiter: str, space: Space) -> None:
    """Rewrite 1,234 and 1.234 as 1234 where the other numbers show that this is meant. Refuse the unclear."""
    decimal_marks: set[str] = set()
    separators, doubtful = set(), []
    for column, name in enumerate(space.names):
        variable = space.variables.get(name)
        if isinstance(variable, Permutation):
            continue
        labels = _spellings(variable) if isinstance(variable, Choice) else {}
        for line, cells in rows:
            if (cell := cells[column]) in labels or _number(cell) is None:
                continue
            if found := _TWO_READINGS.fullmatch(cell):
                doubtful.append((line, column, found[1], cells))
                continue
            separator = _thousands_separator(cell)
            decimal_marks.update(mark for mark in ".," if mark in cell and mark != separator)
            if separator in _OTHER_MARK:
                separators.add(separator)
                decimal_marks.add(_OTHER_MARK[separator])
    if delimiter == ",":  # beside decimal points, a comma within quotes separates thousands
        separators.add(",")
    has_one_mark = not decimal_marks and len({mark for _, _, mark, _ in doubtful}) == 1
    for line, column, mark, cells in sorted(doubtful):
        cell, whole = cells[column], cells[column].replace(mark, "")
        if decimal_marks == {_OTHER_MARK[mark]} and mark in separators:
            cells[column] = whole
            continue
        if decimal_marks == {mark}:
            continue
        unclear = (
            f"{path}, line {line}: {cell!r} is unclear, since {mark!r} may be its decimal mark or "
            f"separate thousands. Write {whole} or {cell}0"
        )
        # Files with semicolons come with either mark.
        if not has_one_mark or (delimiter != ";" and mark != "."):
            raise InputError(unclear)
        if delimiter == ";" and _is_in_range(whole, column, space):
            warn(f"{unclear}. It is read as a decimal mark.")


def _is_in_range(text: str, column: int, space: Space) -> bool:
    number = _number(text)
    if not space.variables:
        return bool(space.box.lower[column] <= number <= space.box.upper[column])
    name = space.names[column]
    try:
        return bool(space.variables[name].encode(name, number))
    except (InputError, InputTypeError):
        return False


def _are_units(cells: list[str], columns: list[int], space: Space) -> bool:
    """Whether the row under the header gives units. One that may be a mistyped point does not."""
    choices, has_a_unit = _choices(space) - {"", "-"}, False
    for name, column in zip(space.names, columns, strict=True):
        cell = cells[column] if column < len(cells) else ""
        rest = _DIGITS_OF_A_UNIT.sub("", cell)
        if re.search(r"\d", rest) or _is_value(rest) or cell.casefold() in choices:
            return False
        is_a_number = not isinstance(space.variables.get(name), Choice | Binary | Permutation)
        has_a_unit |= cell not in _MISSING and (is_a_number or cell.startswith(("(", "[")))
    return has_a_unit


def _choices(space: Space) -> set[str]:
    """In lower case."""
    choices = (each for each in space.variables.values() if isinstance(each, Choice))
    return {str(label).casefold() for choice in choices for label in choice.labels}


def _names_all(line: str, names: set[str]) -> bool:
    return names <= {cell.strip(' "') for cell in re.split(r"[;\t,|]", line)}


def _lines(path: Path, text: str, space: Space) -> list[tuple[int, str]]:
    """The number and text of each line that holds something."""
    names = set(space.names)
    if text.count("\n", 0, -1) >= _MOST_LINES:
        raise InputError(f"{path} has more than {_MOST_LINES:,} lines, the limit for a start table")
    words = names | _choices(space)
    not_remarks = tuple(word.casefold() for word in words if word != "#" and _REMARK.match(word))
    lines = [
        (number, line.rstrip(" "))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(" \t,;")
        and (not _REMARK.match(line) or line.lstrip().casefold().startswith(not_remarks))
    ]
    # Above a header that names every variable there may be a title.
    return lines[next((at for at, (_, line) in enumerate(lines) if _names_all(line, names)), 0) :]


def _rows(path: Path, text: str, space: Space) -> tuple[list[tuple[int, list[str]]], str]:
    """The number and cells of each of those lines, and the delimiter."""
    lines = _lines(path, text, space)
    unquoted = (re.sub(r'"[^"]*"', "", line) for _, line in lines)
    delimiter = next((mark for line in unquoted for mark in ";\t,|" if mark in line), " ")
    rows = []
    for number, line in lines:
        try:
            rows.append((number, _cells(line.lstrip(" "), delimiter)))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    # A spreadsheet saves the empty columns on either side of its table too.
    right = min((_empty_cells(cells[::-1]) for _, cells in rows), default=0)
    left = min((_empty_cells(cells) for _, cells in rows), default=0)
    dim = len(space.names)
    for _, cells in rows:
        del cells[len(cells) - right :]
        del cells[: min(left, max(len(cells) - dim, 0))]
    return rows, delimiter


def _cells(line: str, delimiter: str) -> list[str]:
    def split(text: str) -> list[str]:
        # Unless it is strict, the reader takes "1"2 for 12.
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))

    try:
        cells = split(line)
    except csv.Error:  # spaces may follow a closing quote
        cells = split(re.sub(rf'"\s+?(?={re.escape(delimiter)}|$)', '"', line))
    return [cell.strip() for cell in cells]


def _empty_cells(cells: list[str]) -> int:
    """How many there are at the start, leaving one cell at least."""
    return next((at for at, cell in enumerate(cells) if cell), len(cells) - 1)


def _is_value(cell: str) -> bool:
    """Whether it is meant as one, even if it is mistyped or a spreadsheet's error."""
    begins_so = re.match(r"[-+\N{MINUS SIGN}(\[]?[.,]?\d|#([A-Z/0]+[!?]|N/A)", cell)
    return bool(begins_so) or cell.lower() in _TRUTHS or _number(cell) is not None


def _columns_in_remark(above: list[str], width: int, space: Space) -> list[int] | None:
    """The column of each variable, if a remark names them, as the header of `numpy.savetxt` does."""
    for line in reversed(above):
        for separators in r"[;\t,|]", r"\s+":
            header = [cell.strip(' "') for cell in re.split(separators, line.lstrip("# ").rstrip())]
            places = {name: at for at, name in enumerate(header)}
            if len(header) == len(places) == width and places.keys() >= set(space.names):
                return [places[name] for name in space.names]
    return None


def _columns(place: str, first: list[str], space: Space) -> list[int] | None:
    """The column of each variable if `first` is a header, and None if it is a point."""
    names = space.names
    if (
        not space.variables
        and "x0" not in map(str.casefold, first)
        and f"x{len(names)}" in map(str.casefold, first)
    ):
        names = [f"x{number + 1}" for number in range(len(names))]  # counted from one
    for spell in str, lambda text: text.removeprefix("'").casefold():
        header, wanted = [spell(cell) for cell in first], [spell(name) for name in names]
        if set(wanted) <= set(header) and len(set(wanted)) == len(wanted):
            counts, places = Counter(header), {name: at for at, name in enumerate(header)}
            for name in wanted:
                if counts[name] > 1:
                    raise InputError(f"{place}: there are two columns named {name}")
            return [places[name] for name in wanted]
    if (
        not space.variables and not first[0] and len(first) == len(names) + 1
    ):  # under it, a table's row labels
        return list(range(1, len(first)))
    if _choices(space).intersection(map(str.casefold, first)) or any(map(_is_value, first)):
        return None
    if space.variables or set(names) & set(first):
        missing = next(name for name in names if name not in first)
        raise InputError(f"{place}: the header has no column {missing!r}.{suggestion(missing, first)}")
    if len(first) != len(names):
        raise InputError(
            f"{place}: the header has {len(first)} columns for {len(names)} variables. "
            "To pick some, name them x0, x1, ..."
        )
    return list(range(len(names)))

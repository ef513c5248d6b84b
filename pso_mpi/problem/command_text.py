"""The text that passes between us and a program: placeholders going in, a number coming out."""

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from pso_mpi.validation import InputError, suggestion

# Braces around anything else, such as JSON or an awk program, are left as they are.
_PLACEHOLDER = re.compile(r"\{([^\W\d][\w.-]*)(?::([-+ #\d.]*[defgEFG]))?\}")
_NUMBER = re.compile(
    r"""(?<![\w.])(?:
        (?P<fortran>[-+]?\d?\.\d+)(?P<power>[-+]\d{3})(?![\d.])  # no letter before a three-digit exponent
      | (?P<mantissa>[-+]?(?:\d+\.?\d*|\.\d+))(?:[DEQ](?P<exponent>[-+]?\d+))?
      | (?P<word>[-+]?(?:nan|inf|infinity))(?!\w))""",
    re.VERBOSE | re.IGNORECASE,
)


def placeholder_values(x: Any) -> dict[str, list[Any]]:
    """What each placeholder stands for: {x}, {x0}, {x1}, ..., and the names of named variables."""
    values = list(x.values() if isinstance(x, Mapping) else x)
    named = {name: [value] for name, value in x.items()} if isinstance(x, Mapping) else {}
    return {"x": values} | {f"x{index}": [value] for index, value in enumerate(values)} | named


def filled(text: str, values: Mapping[str, list[Any]], separator: str) -> str:
    def replacement(match: re.Match[str]) -> str:
        if match[1] not in values:
            return match[0]
        return separator.join(_spelled(value, match[2]) for value in values[match[1]])

    return _PLACEHOLDER.sub(replacement, text)


def filled_word(word: str, values: Mapping[str, list[Any]]) -> list[str]:
    """{x} alone becomes an argument for each variable; inside a longer word, a list with commas."""
    if (match := _PLACEHOLDER.fullmatch(word)) and match[1] in values:
        return [_spelled(value, match[2]) for value in values[match[1]]]
    return [filled(word, values, ",")]


def check_placeholders(text: str, known: Mapping[str, Any], dim: int) -> None:
    found = [match[1] for match in _PLACEHOLDER.finditer(text)]
    for name in found:
        if name not in known and re.fullmatch(r"x\d+", name):
            raise InputError(f"the command has {{{name}}}, but the variables are {{x0}} to {{x{dim - 1}}}")
    for name in found:
        if name not in known and (near := suggestion(name, known.keys() - found, closeness=0.75)):
            raise InputError(f"the command has {{{name}}}, which is no variable.{near}")
    if not known.keys() & found:
        raise InputError("the program would never see the point: put {x} in the command or in its template")


def last_number(text: str) -> float | None:
    """The last number in `text`. Digits that end a word, as in `x2`, are not one."""
    matches = list(_NUMBER.finditer(text))
    if not matches:
        return None
    match = matches[-1]
    mantissa, exponent = match["fortran"] or match["mantissa"], match["power"] or match["exponent"] or 0
    return float(match["word"] or f"{mantissa}e{exponent}")


def _spelled(value: Any, form: str | None) -> str:
    if isinstance(value, Integral):
        return format(int(value), form or "d")
    if isinstance(value, Real):
        return format(float(value), form) if form else repr(float(value))  # repr loses no bit
    return str(value)

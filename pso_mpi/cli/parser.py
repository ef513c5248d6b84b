"""An argument parser that raises instead of exiting, and takes values as people type them."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from pso_mpi.common.validation import InputError, suggestion

_NEGATIVE = re.compile(r"-(\d|\.\d|inf|nan)", re.IGNORECASE)


class ShowText(Exception):
    """The user asked for help or the version."""


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None) -> None:
        super().__init__(
            prog,
            description=description,
            allow_abbrev=False,
            # Adding a flag makes a formatter too, which would import shutil to ask for the terminal's width.
            formatter_class=partial(argparse.RawDescriptionHelpFormatter, width=80),
        )

    def parse(self, words: list[str]) -> argparse.Namespace:
        tidy: list[str] = []
        for word in words:
            flag, equals, value = word.partition("=")
            if _NEGATIVE.match(word) and tidy and tidy[-1].startswith("--") and "=" not in tidy[-1]:
                tidy[-1] += f"={word}"  # argparse would take -5:5 for a flag
            elif re.fullmatch(r"--[\w-]+", flag):
                tidy.append(self._known_flag(flag) + equals + value)
            else:
                tidy.append(word)
        return self.parse_args(tidy)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")

    def print_help(self, file: object = None) -> NoReturn:
        self.formatter_class = argparse.RawDescriptionHelpFormatter
        positionals = [f"[{each.dest}]" for each in self._actions if not each.option_strings]
        self.usage = " ".join([self.prog, *positionals, "[flags]"])  # they are listed below anyway
        raise ShowText(self.format_help().rstrip())

    def _known_flag(self, flag: str) -> str:
        flags = [name for action in self._actions for name in action.option_strings]
        if (plain := flag.lower().replace("_", "-")) not in flags:
            self.error(f"unknown flag {flag}.{suggestion(flag, flags)}")
        return plain


def count(text: str) -> int:
    """Parse a whole number, which may be written as 1e6."""
    if text.isascii() and text.isdecimal() and len(text) <= 30:
        return int(text)
    from decimal import Decimal, InvalidOperation

    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < 30 and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def counts(text: str) -> list[int]:
    return [count(part) for part in text.split(",")]


def number(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def or_none(convert: Callable[[str], object]) -> Callable[[str], object]:
    return lambda text: None if text.lower() == "none" else convert(text)


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.strip("[]() ").split(",")]


def point_or_file(text: str) -> list[float] | str:
    try:
        return numbers(text)
    except argparse.ArgumentTypeError:
        return text


def ranges(text: str) -> tuple[float, float] | list[tuple[float, float]]:
    """Parse `-5:5` as one pair, and `0:1,-2:2` as a list of pairs."""
    parts = [part.split(":") for part in text.split(",")]
    if any(len(part) != 2 for part in parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW:HIGH, or such ranges with commas between")
    pairs = [(number(low), number(high)) for low, high in parts]
    return pairs[0] if len(pairs) == 1 else pairs


def literal(text: str) -> object:
    """Parse `text` as a number, a truth value, None or a list of numbers, or else return it unchanged."""
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    for convert in int, number, lambda pair: numbers(pair.replace(":", ",")):
        try:
            return convert(text)
        except (ValueError, argparse.ArgumentTypeError):
            continue
    return text


def assignment(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key.strip(), literal(value.strip())


def goals(words: list[str]) -> str | list[str] | dict[str, str]:
    """Parse the values of --goal: one output's name, or several as in mass,range=max."""
    terms = [term.partition("=") for word in words for term in word.split(",")]
    if any(equals for _, equals, _ in terms):
        directions = {
            name.strip(): direction.strip() if equals else "min" for name, equals, direction in terms
        }
        if len(directions) == len(terms):
            return directions
    return [name.strip() for name, _, _ in terms] if len(terms) > 1 else words[0]

"""List the built-in functions, methods, options and strategies."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from typing import Any

from pso_mpi.cli.printing import print_json
from pso_mpi.problem.builtins import BUILTINS
from pso_mpi.settings import STRATEGIES
from pso_mpi.swarm.methods import TABLE
from pso_mpi.swarm.options import Options
from pso_mpi.text import table


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(arguments: Namespace) -> int:
    catalogue = _catalogue()
    if arguments.json:
        print_json(catalogue)
        return 0
    sections = []
    for title, entries in catalogue.items():
        rows = [[name, *map(_cell, entry.values())] for name, entry in entries.items()]
        sections.append(table([[title.upper(), *next(iter(entries.values()))], *rows]))
    print(*sections, sep="\n\n")
    return 0


def _catalogue() -> dict[str, dict[str, dict[str, Any]]]:
    return {
        "functions": {
            name: {
                "bounds": function.bounds,
                "dim": function.default_dim,
                "optimum": function.optimum(function.default_dim),
                "description": function.description,
            }
            for name, function in BUILTINS.items()
        },
        "methods": {
            name: {"description": method.description, "source": method.citation}
            for name, method in TABLE.items()
        },
        "options": {
            option.name: {"default": option.default, "description": option.metadata["description"]}
            for option in fields(Options)
        },
        "strategies": {name: {"description": text} for name, text in STRATEGIES.items()},
    }


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return ":".join(map(_cell, value))
    return f"{value:.7g}" if isinstance(value, float) else "none" if value is None else str(value)

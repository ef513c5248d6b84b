"""The `pso-mpi` command: a module for each subcommand, with `add_arguments` and `execute`."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import pso_mpi
from pso_mpi.cli.parser import Parser, ShowText
from pso_mpi.parallel import errors
from pso_mpi.parallel.joining import joined
from pso_mpi.validation import InputError, InputTypeError, SettingsWarning, known_name

COMMANDS = {
    "run": "minimize a built-in function or your own",
    "resume": "continue a saved run, or extend a finished one",
    "show": "print the result in a file",
    "plot": "draw a run: convergence, subdomains, an animation",
    "init": "write a problem file to start from",
    "scale": "measure speedup and scalability over several rank counts",
    "compare": "compare methods on functions over many seeds",
    "report": "print a study's tables, and write them as Markdown, CSV, LaTeX and HTML",
    "list": "list the built-in functions, methods, options and strategies",
    "doctor": "check the MPI library, launcher, kernel and threads",
}
_ON_EVERY_RANK = ("run", "resume", "compare", "doctor")


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 the run failed, 2 bad input, 75 stopped and resumable."""
    warnings.formatwarning = _format_warning
    try:
        with joined() as team:
            with team.together():
                parsed = _parse(list(sys.argv[1:] if argv is None else argv), speak=team.rank == 0)
            if parsed is None:
                return 0
        name, arguments = parsed
        status = _command(name).execute(arguments) if name in _ON_EVERY_RANK or team.rank == 0 else 0
        sys.stdout.flush()
        return int(status)
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, BrokenPipeError) and not hasattr(error, "__notes__"):  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        elif errors.prints_here(error):
            print(errors.describe(error), file=sys.stderr, flush=True)
        return 2 if isinstance(error, InputError | InputTypeError) else 1


def _parse(words: list[str], speak: bool) -> tuple[str, Namespace] | None:
    """The command and its arguments, or None if help was all that was wanted."""
    try:
        if not words:
            raise InputError(f"name a command.\n\n{_overview()}")
        if words[0] in ("-h", "--help", "help"):
            raise ShowText(_overview())
        if words[0] == "--version":
            raise ShowText(f"pso-mpi {pso_mpi.__version__}")
        name = known_name("command", words[0], COMMANDS)
        parser = Parser(f"pso-mpi {name}", _command(name).__doc__)
        _command(name).add_arguments(parser)
        return name, parser.parse(words[1:])
    except ShowText as text:
        if speak:
            print(text)
        return None


def _command(name: str) -> Any:
    return import_module(f"pso_mpi.cli.{name}_command")


def _overview() -> str:
    return "\n".join(
        [
            "usage: [mpirun -n N] pso-mpi COMMAND [--help] ...\n",
            f"{pso_mpi.__doc__}\n",
            *(f"  {name:8} {summary}" for name, summary in COMMANDS.items()),
            "\nexample: mpirun -n 10 pso-mpi run rosenbrock --particles 6500 --output run.h5",
        ]
    )


def _format_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
) -> str:
    if category is SettingsWarning:
        return f"pso-mpi: warning: {message}\n"
    return f"{filename}:{lineno}: {category.__name__}: {message}\n"

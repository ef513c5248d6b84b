"""The `pso-mpi` command: a module for each subcommand, with `add_arguments` and `execute`."""

import gc
import os
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol

from pso_mpi.cli.parser import Parser, ShowText
from pso_mpi.common.machine import collector_paused
from pso_mpi.common.validation import InputError, InputTypeError, SettingsWarning, known_name
from pso_mpi.common.version import __version__
from pso_mpi.parallel import remote_errors
from pso_mpi.parallel.startup import open_communicator

COMMANDS = {
    "run": "minimize a built-in function or your own",
    "pareto": "find the trade-offs between several objectives",
    "minima": "find all the distinct minima, and not only the best one",
    "evaluate": "evaluate a table of points, or study the tolerances of a design",
    "resume": "continue a saved run, or extend a finished one",
    "show": "print the result that a file holds, and how a running job is doing",
    "plot": "plot a saved run: its convergence, its subdomains or an animation",
    "check": "test your objective: evaluate one point, and show its input and output",
    "init": "write a problem file to start from",
    "scale": "measure speedup and scalability on several numbers of ranks",
    "compare": "compare methods on functions over many seeds",
    "report": "write the report of a run or a study as HTML, Markdown, LaTeX and CSV",
    "list": "list the built-in functions, methods, options and strategies",
    "doctor": "check the installation: the MPI library, launcher, kernel and threads",
}
_ON_EVERY_RANK = ("run", "pareto", "minima", "evaluate", "resume", "check", "compare", "doctor")


class _Command(Protocol):
    def add_arguments(self, parser: ArgumentParser) -> None: ...

    def execute(self, arguments: Namespace) -> int: ...


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns the exit status: 0 done, 1 failed, 2 bad input, 75 stopped and resumable."""
    with warnings.catch_warnings():  # which puts the usual way of showing them back
        warnings.showwarning = _show_warning
        return _execute(argv)


def _execute(argv: Sequence[str] | None) -> int:
    try:
        with _loading_modules(), open_communicator() as comm:
            parsed = _parse(list(sys.argv[1:] if argv is None else argv), prints=comm.rank == 0)
        if parsed is None:
            return 0
        name, arguments = parsed
        status = _command(name).execute(arguments) if name in _ON_EVERY_RANK or comm.rank == 0 else 0
        sys.stdout.flush()
        return status
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, BrokenPipeError) and not hasattr(error, "__notes__"):  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        elif remote_errors.prints_here(error):
            print(remote_errors.describe(error), file=sys.stderr, flush=True)
        return 2 if isinstance(error, InputError | InputTypeError) else 1


@contextmanager
def _loading_modules() -> Iterator[None]:
    """Pause the garbage collector during imports, and then freeze the objects that they made.

    Searching modules for garbage, now and at the exit, takes a sixth of a short run.
    """
    with collector_paused():
        try:
            yield
        finally:
            gc.freeze()


def _parse(words: list[str], prints: bool) -> tuple[str, Namespace] | None:
    """Return the subcommand and its arguments, or None if the user asked only for help or the version."""
    try:
        if not words:
            raise InputError(f"name a command.\n\n{_overview()}")
        if words[0] in ("-h", "--help", "help"):
            raise ShowText(_overview())
        if words[0] == "--version":
            raise ShowText(f"pso-mpi {__version__}")
        name = known_name("command", words[0], COMMANDS)
        parser = Parser(f"pso-mpi {name}", _command(name).__doc__)
        _command(name).add_arguments(parser)
        return name, parser.parse(words[1:])
    except ShowText as text:
        if prints:
            print(text)
        return None


def _command(name: str) -> _Command:
    """Import the module of one subcommand. The others stay unloaded, since some bring in SciPy or h5py."""
    match name:
        case "run":
            from pso_mpi.cli import run_command

            return run_command
        case "pareto":
            from pso_mpi.cli import pareto_command

            return pareto_command
        case "minima":
            from pso_mpi.cli import minima_command

            return minima_command
        case "evaluate":
            from pso_mpi.cli import evaluate_command

            return evaluate_command
        case "resume":
            from pso_mpi.cli import resume_command

            return resume_command
        case "check":
            from pso_mpi.cli import check_command

            return check_command
        case "show":
            from pso_mpi.cli import show_command

            return show_command
        case "plot":
            from pso_mpi.cli import plot_command

            return plot_command
        case "init":
            from pso_mpi.cli import init_command

            return init_command
        case "scale":
            from pso_mpi.cli import scale_command

            return scale_command
        case "compare":
            from pso_mpi.cli import compare_command

            return compare_command
        case "report":
            from pso_mpi.cli import report_command

            return report_command
        case "list":
            from pso_mpi.cli import list_command

            return list_command
        case _:
            from pso_mpi.cli import doctor_command

            return doctor_command


def _overview() -> str:
    return "\n".join(
        [
            "usage: [mpirun -n N] pso-mpi COMMAND [--help] ...\n",
            "Particle swarm optimization on one core, a workstation or a cluster.\n",
            *(f"  {name:8} {summary}" for name, summary in COMMANDS.items()),
            "\nexample: mpirun -n 10 pso-mpi run rosenbrock --particles 6500 --output run.h5",
            "\nFor the flags of a command, run `pso-mpi COMMAND --help`.",
        ]
    )


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: object = None,
    line: str | None = None,
) -> None:
    source = (
        "pso-mpi: warning" if category is SettingsWarning else f"{filename}:{lineno}: {category.__name__}"
    )
    with suppress(OSError):  # a full log is no reason to lose the run
        sys.stderr.write(f"{source}: {message}\n")

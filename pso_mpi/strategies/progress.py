"""Shows on rank 0's standard error how far the run has come: a bar on a terminal, lines in a log."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter

from pso_mpi.parallel.team import Team
from pso_mpi.problem.scores import violations_of
from pso_mpi.result import Result
from pso_mpi.settings import Settings
from pso_mpi.strategies.flight import Flight

_REFRESH = 0.2
_FIRST_LINE_AFTER, _LONGEST_SILENCE = 2.0, 300.0
_LAUNCHERS = ("mpirun", "mpiexec", "hydra", "prte", "orte")


class Meter:
    """Draws a fraction and a few words."""

    def __init__(self) -> None:
        self._columns = _terminal_columns()
        self._start = perf_counter()
        self._next_line = _FIRST_LINE_AFTER

    def show(self, fraction: float, words: str, last: bool = False) -> None:
        elapsed, fraction = perf_counter() - self._start, min(fraction, 1.0)
        if self._columns:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            bar = tqdm.format_meter(fraction, 1, elapsed, self._columns - 1, postfix=words, bar_format=layout)
            self._write(f"\r{bar}\n" if last else f"\r{bar}")
        elif last or elapsed >= self._next_line:
            self._next_line = elapsed + min(max(elapsed / 2, _FIRST_LINE_AFTER), _LONGEST_SILENCE)
            self._write(f"pso-mpi: {fraction:4.0%} after {elapsed:.1f} s, {words}\n")

    @staticmethod
    def _write(text: str) -> None:
        with suppress(OSError):  # a closed pipe or a full log is no reason to lose the run
            sys.stderr.write(text)
            sys.stderr.flush()


class Reporter:
    """Every rank tells rank 0 now and then where its swarms stand. Nobody waits for that."""

    def __init__(self, team: Team, settings: Settings, flights: list[Flight], start: float) -> None:
        self._team = team
        self._settings = settings
        self._flights = flights
        self._start = start
        self._next = perf_counter() + _REFRESH
        self._standings: dict[int, tuple[int, int, float]] = {}
        self._meter = Meter() if team.rank == 0 else None

    @contextmanager
    def reporting(self) -> Iterator[None]:
        with (
            self._team.listening("progress", self._standings.__setitem__),
            self._team.sidecar.duty(self._report),
        ):
            yield

    def finish(self, result: Result) -> None:
        if self._meter:
            cut_short = result.stop in ("interrupted", "failures")
            fraction = self._fraction(result.nit, result.nfev) if cut_short else 1.0
            self._meter.show(
                fraction, _words(result.nit, result.nfev, result.fun, result.violation), last=True
            )

    def _report(self) -> None:
        if perf_counter() < self._next:
            return
        self._next = perf_counter() + _REFRESH
        if self._flights:
            standing = (
                min(flight.nit for flight in self._flights),
                sum(flight.nfev for flight in self._flights),
                min(flight.best().score for flight in self._flights),
            )
            self._team.send(0, "progress", standing)
        if self._meter and self._standings:
            nits, nfevs, bests = zip(*self._standings.values(), strict=True)
            violation = float(violations_of(min(bests))) if self._settings.constraints else 0.0
            words = _words(min(nits), sum(nfevs), self._settings.sign * min(bests), violation)
            self._meter.show(self._fraction(min(nits), sum(nfevs)), words)

    def _fraction(self, nit: int, nfev: int) -> float:
        limits = self._settings.limits
        batches = math.inf if limits.last_iteration is None else limits.last_iteration + 1
        return max(
            min(nfev / self._settings.particles, nit + 1) / batches,
            nfev / (limits.max_evals or math.inf),
            (perf_counter() - self._start) / (limits.max_time or math.inf),
        )


def _words(nit: int, nfev: int, best: float, violation: float) -> str:
    standing = f"infeasible by {violation:.3g}" if violation else f"best {best:.6g}"
    return f"iteration {nit:,}, {nfev:,} evaluations, {standing}"


def _terminal_columns() -> int:
    """The width of the terminal at which standard error ends up, or 0 if it goes elsewhere."""
    with suppress(OSError, ValueError, AttributeError):
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        # A launcher gives its ranks pipes, and copies them to its own standard error.
        process, launcher = Path(f"/proc/{os.getppid()}"), None
        while (process / "comm").read_text().startswith(_LAUNCHERS):
            launcher = process
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        if launcher and str((launcher / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty")):
            terminal = os.open(launcher / "fd/2", os.O_WRONLY | os.O_NOCTTY)
            try:
                return os.get_terminal_size(terminal).columns or 80
            finally:
                os.close(terminal)
    return 0

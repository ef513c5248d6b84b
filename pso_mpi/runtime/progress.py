"""Shows on rank 0 how far the run has come: on standard error, and in the status file beside the output."""

import math
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from pso_mpi.common.machine import own_rank_info
from pso_mpi.common.progress_bar import ProgressBar
from pso_mpi.common.text import duration
from pso_mpi.result import Result
from pso_mpi.runtime.activity import Status
from pso_mpi.settings import Settings

_LONG_EVALUATION = 10.0  # seconds, from which a line mentions one that is under way


class Pace:
    """Works out what share of the run is done, and how long the rest will take."""

    def __init__(self, settings: Settings, began_at: float, nit: int, nfev: int) -> None:
        """Begin with the work of any run that is resumed. `max_time` counts from `began_at`."""
        self._settings = settings
        self._began_at = began_at
        self._resumed_at, self._work_before = perf_counter(), self._work(nit, nfev)

    def fraction(self, nit: int, nfev: int) -> float:
        by_time = (perf_counter() - self._began_at) / (self._settings.limits.max_time or math.inf)
        return max(self._work(nit, nfev), by_time)

    def seconds_left(self, nit: int, nfev: int) -> float | None:
        """Return the time until the first limit on work or time, or None until that can be told."""
        now, work = perf_counter(), self._work(nit, nfev)
        left = self._began_at + (self._settings.limits.max_time or math.inf) - now
        if work > self._work_before:
            left = min(left, (now - self._resumed_at) * (1 - work) / (work - self._work_before))
        return max(left, 0.0) if left < math.inf else None

    def _work(self, nit: int, nfev: int) -> float:
        settings, limits = self._settings, self._settings.limits
        if settings.is_a_table:
            return nfev / min(len(settings.x0), limits.max_evals or math.inf)
        batches = math.inf if limits.last_iteration is None else limits.last_iteration + 1
        return max(min(nfev / settings.particles, nit + 1) / batches, nfev / (limits.max_evals or math.inf))


class ProgressLines:
    def __init__(self, settings: Settings, pace: Pace) -> None:
        self._settings = settings
        self._pace = pace
        self._bar = ProgressBar()

    def listen(self, status: Status) -> None:
        nit, nfev, (longest, _) = status.nit, status.nfev, status.longest
        text = self._text(nit, nfev, sum(status.failures.values()), _best_of(status, self._settings))
        if longest > _LONG_EVALUATION:
            text += f", {status.under_way:,} under way for up to {duration(longest)}"
        self._bar.show(self._pace.fraction(nit, nfev), text, seconds_left=self._pace.seconds_left(nit, nfev))

    def finish(self, result: Result) -> None:
        is_cut_short = result.stop in ("interrupted", "failures")
        fraction = self._pace.fraction(result.nit, result.nfev) if is_cut_short else 1.0
        best = _best(result.best_value, result.violation, self._settings)
        self._bar.show(fraction, self._text(result.nit, result.nfev, result.failures, best), last=True)

    def _text(self, nit: int, nfev: int, failures: int, best: str) -> str:
        iteration = "" if self._settings.is_a_table else f"iteration {nit:,}"
        parts = iteration, f"{nfev:,} evaluations", f"{failures:,} failed" if failures else "", best
        return ", ".join(filter(None, parts))


class StatusWriter:
    def __init__(self, output: Path, settings: Settings, pace: Pace, silent: Callable[[], list[str]]) -> None:
        from pso_mpi.storage import status_file

        self._file = status_file
        self._output = output
        self._settings = settings
        self._pace = pace
        self._silent = silent
        self._next_at = -math.inf

    def listen(self, status: Status) -> None:
        if perf_counter() < self._next_at:
            return
        self._next_at, where = perf_counter() + self._file.INTERVAL, own_rank_info()
        known = self._file.RunStatus(
            where.host,
            where.machine,
            status.nfev,
            _best_of(status, self._settings),
            status.failures,
            status.under_way,
            *status.longest,
            self._pace.seconds_left(status.nit, status.nfev),
            self._silent(),
            status.longest_pause,
        )
        self._file.write_status(self._output, known)

    def close(self) -> None:
        self._file.remove_status(self._output)


def _best_of(status: Status, settings: Settings) -> str:
    return _best(settings.sign * status.score, settings.violation_of(status.score), settings)


def _best(value: float, violation: float, settings: Settings) -> str:
    if settings.is_a_table or violation == math.inf:
        return ""
    if violation:
        return f"infeasible by {violation:.3g}"
    return "" if settings.front_size or settings.sign * value == math.inf else f"best {value:.6g}"

"""Puts the swarms' snapshots together into a Result."""

import math
import os
import platform
import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

import pso_mpi
from pso_mpi.kernels import KERNEL_NAME
from pso_mpi.machine import Seat, capacity
from pso_mpi.result import Result, Subdomain, Timing, staircase
from pso_mpi.settings import Settings
from pso_mpi.strategies.checkpoints import Report
from pso_mpi.strategies.flight import Snapshot
from pso_mpi.strategies.plan import Share
from pso_mpi.strategies.stopping import explain


@dataclass(frozen=True)
class Summary:
    settings: Settings
    seats: list[Seat]
    mpi_library: str | None
    startup: float
    earlier_seconds: float

    def result(
        self, snapshots: list[Snapshot], reports: dict[int, Report], stop: str, winner: int | None = None
    ) -> Result:
        settings, sign = self.settings, self.settings.sign
        parts = [snapshot.report for snapshot in snapshots]
        best = min(parts, key=settings.standing) if winner is None else parts[winner]
        nit, nfev = max(part.nit for part in parts), sum(part.nfev for part in parts)
        histories = (staircase(part.improved_at, sign * part.improved_to, 1, nit, math.inf) for part in parts)
        history = reduce(lambda least, other: np.minimum(least, other, out=least), histories)
        history *= sign
        failed = [failure for snapshot in snapshots for failure in snapshot.failed]
        found = not best.violation and math.isfinite(best.fun)
        message = explain(stop, settings, nit, nfev)
        if 0 < best.violation < math.inf:
            message += f" No feasible point with a value was found; this one misses by {best.violation:.6g}."
        elif sign * best.fun == -math.inf:
            message += (
                f" The objective gave {best.fun}, which no value can beat: it is unbounded, or overflowed."
            )
        elif not found and failed:
            message += f" No evaluation gave a value. The first failed thus: {failed[0].reason}"
        elif not found and nfev:
            where = " at a feasible point" if settings.constraints else ""
            message += f" The objective never gave a finite value{where}."
        cores, oversubscribed = capacity(self.seats)
        return Result(
            x=best.x.copy(),
            fun=best.fun,
            nfev=nfev,
            nit=nit,
            success=found and stop not in ("interrupted", "failures", "error", "running"),
            message=message,
            stop=stop,
            seed=settings.seed,
            ranks=len(self.seats),
            history=history,
            subdomains=parts,
            failures=len(failed),
            failed=failed,
            feasible=not best.violation,
            violation=best.violation,
            timing=self._timing(reports),
            kernel=KERNEL_NAME,
            settings=settings,
            hosts=[seat.host for seat in self.seats],
            cores=cores,
            oversubscribed=oversubscribed,
            versions=self._versions(),
        )

    def _timing(self, reports: dict[int, Report]) -> Timing:
        clocks = np.zeros((3, len(self.seats)))
        for rank, report in reports.items():
            clocks[:, rank] = report.clocks
        elapsed, objective, waited = clocks
        solve, update = float(elapsed.max()), np.maximum(elapsed - objective - waited, 0.0)
        wait = np.maximum(solve - objective - update, 0.0)
        return Timing(self.startup, solve, objective, update, wait, self.earlier_seconds)

    def _versions(self) -> dict[str, str]:
        versions = {
            "pso_mpi": pso_mpi.__version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
        }
        if self.mpi_library:
            versions |= {"mpi4py": sys.modules["mpi4py"].__version__, "mpi": self.mpi_library}
        return versions


def unstarted(settings: Settings, shares: list[Share]) -> Iterator[Snapshot]:
    """Stand-ins for swarms of which nothing has been heard yet."""
    space = settings.space.labelled()
    fun, violation = settings.sign * math.inf, math.inf if settings.constraints else 0.0
    never = np.empty(0, dtype=np.int64), np.empty(0)
    for share in shares:
        lower, upper = space.point(share.box.lower), space.point(share.box.upper)
        report = Subdomain(lower, upper, share.particles, lower, fun, violation, 0, 0, 0, *never)
        yield Snapshot(share.index, None, report, [])


def resume_command(path: str | os.PathLike[str], ranks: int) -> str:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return shlex.join([*launcher, "pso-mpi", "resume", os.fspath(path)])

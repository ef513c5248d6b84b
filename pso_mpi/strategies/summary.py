"""Puts the swarms' reports together into a Result."""

import math
import platform
import sys
from functools import reduce

import numpy as np

import pso_mpi
from pso_mpi.kernels import KERNEL_NAME
from pso_mpi.machine import Seat, capacity
from pso_mpi.result import Result, Subdomain, Timing, staircase
from pso_mpi.settings import Settings
from pso_mpi.strategies.stopping import explain


def summarize(
    settings: Settings,
    subdomains: list[Subdomain],
    winner: int,
    stop: str,
    timing: Timing,
    seats: list[Seat],
    mpi_library: str | None,
) -> Result:
    sign, best = settings.sign, subdomains[winner]
    nit = max(subdomain.nit for subdomain in subdomains)
    histories = (staircase(s.improved_at, sign * s.improved_to, 1, nit, math.inf) for s in subdomains)
    history = reduce(lambda least, other: np.minimum(least, other, out=least), histories)
    history *= sign
    success = sign * best.fun < math.inf
    cores, oversubscribed = capacity(seats)
    return Result(
        x=best.x.copy(),
        fun=best.fun,
        nfev=sum(subdomain.nfev for subdomain in subdomains),
        nit=nit,
        success=success,
        message=explain(stop, settings) + ("" if success else " The objective never gave a finite value."),
        stop=stop,
        seed=settings.seed,
        ranks=len(seats),
        history=history,
        subdomains=subdomains,
        failures=0,
        feasible=True,
        timing=timing,
        kernel=KERNEL_NAME,
        settings=settings,
        hosts=[seat.host for seat in seats],
        cores=cores,
        oversubscribed=oversubscribed,
        versions=_versions(mpi_library),
    )


def _versions(mpi_library: str | None) -> dict[str, str]:
    versions = {"pso_mpi": pso_mpi.__version__, "python": platform.python_version(), "numpy": np.__version__}
    if mpi_library:
        versions |= {"mpi4py": sys.modules["mpi4py"].__version__, "mpi": mpi_library}
    return versions

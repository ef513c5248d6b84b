"""What the commands print: tables, JSON and the summary of a result."""

import ctypes
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pso_mpi.arrays import Floats
from pso_mpi.records import jsonable
from pso_mpi.result import Result
from pso_mpi.text import counted, table

_MOST_COORDINATES = 30


def print_json(tree: Any) -> None:
    print(json.dumps(jsonable(tree), allow_nan=False))


def summary(result: Result) -> str:
    settings, timing = result.settings, result.timing
    split = ", ".join(
        f"{part} {timing[part].mean() / (timing.solve or 1):.0%}" for part in ("objective", "update", "wait")
    )
    sizes = f"{counted(settings.particles, 'particle')} in {counted(settings.subdomains, 'subdomain')}"
    if not settings.divided:
        sizes = counted(settings.particles, "particle")
    if result.oversubscribed:
        split += f"; oversubscribed, on {result.cores:g} cores"
    emulation = f", emulated delay of {settings.delay:g} s a point" if settings.delay else ""
    return table(
        [
            ("maximum" if settings.maximize else "minimum", repr(result.fun)),
            ("at x", point(result.x)),
            ("stopped", result.message),
            ("problem", f"{settings.objective}, {counted(settings.dim, 'variable')}{emulation}"),
            ("search", f"{settings.method}, {settings.strategy}, {sizes}, seed {result.seed}"),
            ("work", f"{counted(result.nit, 'iteration')}, {counted(result.nfev, 'evaluation')}"),
            ("time", f"{timing.solve:.3f} s on {counted(result.ranks, 'rank')} ({split})"),
            ("kernel", result.kernel),
            *[
                ("failures", f"{result.failures:,}; the first: {failure.reason}")
                for failure in result.failed[:1]
            ],
        ]
    )


def point(x: Floats, digits: int = 10) -> str:
    shown = ", ".join(f"{value:.{digits}g}" for value in x[:_MOST_COORDINATES])
    return f"[{shown}]" if len(x) <= _MOST_COORDINATES else f"[{shown}, ...] (--json gives all {len(x):,})"


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what an objective prints, from Python or from C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)

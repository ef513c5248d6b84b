"""What this process may use of its machine: cores and memory."""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pso_mpi.validation import InputError


def usable_cores() -> float:
    """The cores in the affinity mask, or the control group's quota where that is less."""
    cores: float = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, quota[0] / quota[1])
    return cores


def require_memory(size: int, what: str, sharers: int = 1) -> None:
    """Refuse at once where `sharers` processes on this host cannot each have `size` bytes."""
    if size * sharers < 2**26:
        return
    on_host = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for group in _control_groups("memory"):
        on_host = min([on_host, *_numbers(group / "memory.max"), *_numbers(group / "memory.limit_in_bytes")])
    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    for needed, limit in (size * sharers, on_host), (size, own_limit if own_limit > 0 else math.inf):
        if needed > limit:
            raise InputError(
                f"{what} would need {_readable(needed)} of memory here, and the limit is {_readable(limit)}"
            )


def _readable(size: float) -> str:
    for unit in "kB", "MB", "GB", "TB", "PB":
        size /= 1000
        if size < 1000 or unit == "PB":
            break
    return f"{size:,.1f} {unit}"


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, whose limits hold too."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (Path("/sys/fs/cgroup", controllers, each) for each in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):  # no such controller, or "max"
        return []

"""What this process may use of its machine: cores and memory."""

import gc
import math
import os
import platform
import resource
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pso_mpi.common.validation import InputError


class RankInfo(NamedTuple):
    """Where a rank runs, and the cores that it may use there."""

    host: str
    machine: str  # containers on one machine have their own host names, but share its cores
    cores: frozenset[int]
    quota: float  # of cores, for all processes of the job on this machine


def own_rank_info() -> RankInfo:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    allocated = os.environ.get("SLURM_CPUS_ON_NODE", "")
    quota = min(_core_quota(), int(allocated) if allocated.isdigit() else math.inf)
    return RankInfo(platform.node(), _boot_id() or platform.node(), frozenset(cores), quota)


def processor_name() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


def usable_cores() -> float:
    """Return the usable cores: the least of the affinity mask, the cgroup's quota and Slurm's allocation."""
    return capacity([own_rank_info()])[0]


def capacity(ranks: Sequence[RankInfo]) -> tuple[float, bool]:
    """Return how many cores these ranks have between them, and whether any machine is oversubscribed."""
    machines = defaultdict(list)
    for rank in ranks:
        machines[rank.machine].append(rank)
    total, oversubscribed = 0.0, False
    for sharers in machines.values():
        allowed = frozenset().union(*(rank.cores for rank in sharers))
        cores = min(len(allowed), sharers[0].quota)
        total += cores
        oversubscribed |= len(sharers) > cores
    return total, oversubscribed


def cores_of_each(ranks: Sequence[RankInfo]) -> list[int]:
    """Return how many cores each rank has, or at least one, if ranks that may use a core share it equally."""
    on_machine = Counter(rank.machine for rank in ranks)
    on_core = Counter((rank.machine, core) for rank in ranks for core in rank.cores)

    def share(rank: RankInfo) -> float:
        by_cores = math.fsum(1 / on_core[rank.machine, core] for core in rank.cores)
        return min(by_cores, rank.quota / on_machine[rank.machine])

    return [max(int(round(share(rank), 6)), 1) for rank in ranks]


def require_memory(size: int, what: str, sharers: int = 1) -> None:
    """Refuse at once where `sharers` processes on this host cannot each have `size` bytes."""
    if size * sharers < 2**26:
        return
    on_host = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for group in _control_groups("memory"):
        on_host = min([on_host, *_numbers(group / "memory.max"), *_numbers(group / "memory.limit_in_bytes")])
    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    pages_in_use = sum(_numbers(Path("/proc/self/statm"))[:1])  # which that limit counts too
    in_use = os.sysconf("SC_PAGE_SIZE") * pages_in_use
    for needed, limit in (size * sharers, on_host), (size + in_use, own_limit if own_limit > 0 else math.inf):
        if needed > limit:
            raise InputError(
                f"{what} would need {_readable(needed)} of memory here, and the limit is {_readable(limit)}"
            )


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, so that it does not keep scanning the many lasting objects of a block."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _core_quota() -> float:
    quotas = [math.inf]
    for group in _control_groups("cpu"):
        older = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or older:
            case [allowed, period] if allowed > 0:
                quotas.append(allowed / period)
    return min(quotas)


@cache
def _boot_id() -> str | None:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text()
    return None


def _readable(size: float) -> str:
    for unit in "kB", "MB", "GB", "TB", "PB":
        size /= 1000
        if size < 1000 or unit == "PB":
            break
    return f"{size:,.1f} {unit}"


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and those above it, whose limits hold too."""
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

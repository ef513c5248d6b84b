"""Child processes that evaluate points, and the means to be sure that none outlives the job."""

import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pso_mpi.evaluation.errors import STOP_SIGNAL_DELAY
from pso_mpi.parallel.handlers import STOP_SIGNALS, TIME_LIMIT_SIGNALS

_MPI_PREFIXES = (
    "OMPI_", "PMI_", "PMIX_", "PRTE_", "ORTE_", "HYDRA_", "HYDI_", "MPI_LOCAL", "MPIR_CVAR_CH3_INTERFACE",
    "I_MPI_HYDRA_", "MV2_COMM_", "MPIRUN_", "MPISPAWN_", "PALS_", "ALPS_APP_", "PSO_MPI_RANK",
)  # fmt: skip
_SLURM_PREFIXES = "SLURM_", "SLURMD_", "SRUN_"
# From these a program's own mpirun would learn of the job's nodes, and start its ranks on the first.
_NODE_LISTS = (
    "PBS_NODEFILE", "PBS_ENVIRONMENT", "LSB_HOSTS", "LSB_MCPU_HOSTS", "LSB_DJOB_HOSTFILE",
    "LSB_DJOB_RANKFILE", "LSB_AFFINITY_HOSTFILE", "PE_HOSTFILE", "COBALT_NODEFILE", "LOADL_HOSTFILE",
)  # fmt: skip
# The user's own permissions and facts about the job, which make no child think that it is a rank.
_KEPT = {
    "OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe",
    "PRTE_MCA_rmaps_default_mapping_policy", "SLURM_CONF", "SLURM_JOB_ID", "SLURM_SUBMIT_DIR",
    "SLURM_CPUS_PER_TASK", "SLURM_JOB_NAME", "SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID",
    "SLURM_ARRAY_TASK_COUNT", "SLURM_ARRAY_TASK_MIN", "SLURM_ARRAY_TASK_MAX", "SLURM_ARRAY_TASK_STEP",
}  # fmt: skip

# Remembers the last process group it was told of, and ends it when its input closes: when the rank dies.
# That may be between starting a program and telling of it, so it also ends all that have its mark in their
# environment.
_REAPER = """
trap '' HUP INT TERM USR1 USR2 ALRM
while read -r line; do group=$line; done
for signal in TERM KILL; do
    marked=$(printf '%s\\n' /proc/[0-9]*/environ | xargs grep -lsF "$1=" | cut -d/ -f3)
    for each in $group $marked; do
        kill -s $signal -- "-$each"
        kill -s $signal "$each"
    done
    [ -n "$group" ] && pkill -$signal -s "$group"
    sleep 0.2
done
"""
_TERM_GRACE = 0.2


class ProcessReaper:
    """Ends the watched process group even if this process is killed outright."""

    def __init__(self) -> None:
        name = f"PSO_MPI_CHILD_{os.urandom(8).hex()}"
        self.mark = {name: "1"}  # for the environment of what it is to end
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _REAPER, "reaper", name],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    def watch(self, group: int | None) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):
            self._process.stdin.write(f"{group or ''}\n".encode())

    def close_pipe(self) -> None:
        """Close this process's end of the pipe. A forked child must, or the reaper would wait for it."""
        assert self._process.stdin
        self._process.stdin.close()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.close_pipe()


def environment_without_mpi() -> dict[str, str]:
    """Return the environment without what would make a child's MPI take itself for this rank."""
    return _environment_without(_MPI_PREFIXES)


def environment_without_launcher() -> dict[str, str]:
    """Return the environment without the scheduler's nodes and tasks, so that a program can launch ranks."""
    return _environment_without(_MPI_PREFIXES + _SLURM_PREFIXES + _NODE_LISTS)


def _environment_without(prefixes: tuple[str, ...]) -> dict[str, str]:
    return {
        name: value for name, value in os.environ.items() if name in _KEPT or not name.startswith(prefixes)
    }


def flush_output() -> None:
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()


def signal_groups(groups: Iterable[int], number: int) -> None:
    for group in groups:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)


def groups_under(leader: int) -> set[int]:
    """Return the leader's process group, and those of its session and its descendants.

    A descendant may have a group of its own, as under `timeout`.
    """
    table = {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            parent, group, session = map(int, (path / "stat").read_bytes().rpartition(b")")[2].split()[1:4])
            table[int(path.name)] = parent, group, session
    descendants = {leader} | {pid for pid, (_, _, session) in table.items() if session == leader}
    while children := {pid for pid, (parent, _, _) in table.items() if parent in descendants} - descendants:
        descendants |= children
    return {leader} | {table[pid][1] for pid in descendants & table.keys()} - {os.getpgrp()}


@contextmanager
def killed_with_its_group(process: subprocess.Popen[bytes], reaper: ProcessReaper) -> Iterator[None]:
    try:
        reaper.watch(process.pid)
        yield
    finally:
        groups = {process.pid}
        if process.poll() is None:
            groups = groups_under(process.pid)
            signal_groups(groups, signal.SIGTERM)  # an mpirun uses the moment to end its own ranks
            has_ended(process, _TERM_GRACE)
        signal_groups(groups, signal.SIGKILL)
        process.wait()
        reaper.watch(None)


def has_ended(process: subprocess.Popen[bytes], timeout: float | None) -> bool:
    """Wait for the process. `Popen.wait` with a timeout polls, and would be up to 50 ms late."""
    try:
        descriptor = os.pidfd_open(process.pid)
    except (AttributeError, OSError):
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout)
    else:
        try:
            watcher = select.poll()
            watcher.register(descriptor, select.POLLIN)
            watcher.poll(None if timeout is None else min(1000 * timeout, 2**31 - 1))
        finally:
            os.close(descriptor)
    return process.poll() is not None


def describe_exit(status: int) -> str:
    """Describe a failed child's exit status in words."""
    if (-status if status < 0 else status - 128) in (*STOP_SIGNALS, *TIME_LIMIT_SIGNALS):
        time.sleep(STOP_SIGNAL_DELAY)  # if the whole job is being stopped, this is no failure
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"

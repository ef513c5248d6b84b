"""Tells from the environment whether a launcher started this process, without starting MPI.

A launcher's variables are inherited, so they alone do not make a rank. Each launch has an identity: the
values that tell it from any other. A process is no rank of a launch that belongs to a rank above it, or to
the Slurm shell in which it was started.
"""

import os
import re
import signal
import stat
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# A rank leaves these for its descendants.
_OWNER, _IDENTITY = "PSO_MPI_RANK_PID", "PSO_MPI_RANK_LAUNCH"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


class _Launcher(NamedTuple):
    name: str
    rank_variable: str
    tasks_variable: str | None
    launch_variables: tuple[str, ...]  # these differ from one launch to the next


_PMI = _Launcher(
    "a PMI launcher (MPICH's mpirun, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE", ("PMI_FD", "PMI_JOBID")
)
_SRUN = _Launcher(
    "srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", ("SLURM_STEP_ID", "SLURM_STEP_LAUNCHER_PORT")
)
_PMIX = _Launcher("a PMIx launcher", "PMIX_RANK", None, ("PMIX_NAMESPACE",))
# Innermost first: mpirun inside a Slurm job has Slurm's variables too, with other numbers in them.
_LAUNCHERS = (
    _Launcher("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", ("PMIX_NAMESPACE",)),
    _PMI,
    _Launcher("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE", ("PMI_PORT",)),
    _Launcher("a PMI launcher (mpiexec -pmi-port)", "PMI_ID", None, ("PMI_PORT",)),
    _SRUN,
    _PMIX,
    _Launcher("Cray's mpiexec", "PALS_RANKID", None, ("PALS_APID",)),
    _Launcher("Cray's aprun", "ALPS_APP_PE", None, ("ALPS_APP_ID",)),
)


class Launch(NamedTuple):
    launcher: str
    rank: int
    tasks: int | None  # None where the launcher does not say


def detect() -> Launch | None:
    """Return how this process was launched, or None for a plain `python`."""
    launches = {launcher: launch for launcher in _LAUNCHERS if (launch := _read(launcher))}
    if not launches:
        return None
    recorded = set(os.environ.get(_IDENTITY, "").split("\t"))
    if os.environ.get(_OWNER) == str(os.getpid()):
        return next((launch for launch in launches.values() if launch.launcher in recorded), None)
    inherited = recorded | _identity_of_slurm_shell()
    for launcher, launch in launches.items():
        if _identity(launcher) - inherited:
            os.environ[_OWNER] = str(os.getpid())
            os.environ[_IDENTITY] = "\t".join([launcher.name, *sorted(_identity(*_LAUNCHERS))])
            return launch
    return None


def _read(launcher: _Launcher) -> Launch | None:
    rank = os.environ.get(launcher.rank_variable, "")
    if not rank.isdecimal():
        return None
    if launcher.tasks_variable is None:
        return Launch(launcher.name, int(rank), None)
    tasks = os.environ.get(launcher.tasks_variable, "")
    if not tasks.isdecimal() or (launcher, tasks) == (_SRUN, "1"):
        return None
    return Launch(launcher.name, int(rank), int(tasks))


def _identity(*launchers: _Launcher) -> set[str]:
    """Return the values that tell the launches this process sees from any others by the same launchers."""
    identity = _assignments(os.environ, *launchers)
    # Two launches by MPICH's mpirun can agree in every variable, but not in the socket behind PMI_FD.
    if _PMI in launchers:
        with suppress(KeyError, ValueError, OSError):
            if os.get_inheritable(int(os.environ["PMI_FD"])):  # or else the number has been reused
                identity |= _pmi_socket("self")
    return identity


def _assignments(environment: Mapping[str, str], *launchers: _Launcher) -> set[str]:
    return {
        f"{name}={environment[name]}"
        for launcher in launchers
        for name in (launcher.rank_variable, launcher.tasks_variable, *launcher.launch_variables)
        if name and name in environment
    }


def _pmi_socket(process: str) -> set[str]:
    with suppress(KeyError, ValueError, OSError):
        descriptor = int(os.environ["PMI_FD"])
        status = (
            os.fstat(descriptor) if process == "self" else Path(f"/proc/{process}/fd/{descriptor}").stat()
        )
        if stat.S_ISSOCK(status.st_mode):
            return {f"socket={status.st_ino}"}
    return set()


def _identity_of_slurm_shell() -> set[str]:
    """Return the identity of the launch that a Slurm shell passes on to commands which only one task runs.

    That is the shell of `srun -n 4 --pty bash`, or a batch script that was submitted from such a shell.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_STEP_NUM_TASKS" not in os.environ or not (_is_batch_script(task) or _is_interactive(task)):
        return set()
    if entries := _process_file(task, "environ"):
        environment = dict(entry.partition("=")[::2] for entry in entries.split("\0"))
        return _assignments(environment, *_LAUNCHERS) | _pmi_socket(task)
    # The shell is out of sight, as from a container, so go by what only Slurm's plugins set.
    plugins = {
        _PMI: "PMI_JOBID" in os.environ,
        _PMIX: os.environ.get("PMIX_NAMESPACE", "").startswith("slurm."),
    }
    return _assignments(os.environ, _SRUN, *(plugin for plugin, is_slurms in plugins.items() if is_slurms))


def _is_batch_script(task: str) -> bool:
    return "/slurm_script\0" in _process_file(task, "cmdline")


def _is_interactive(task: str) -> bool:
    """Whether someone typed this command into task 0 of `srun --pty`, so that no other task runs it."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID") != "0":
        return False
    process = str(os.getpid())
    while process != task:
        process = _process_status(process).get("PPid", "0")
        if not (status := _process_status(process)):
            return True  # detached from the task, as under tmux
        if int(status.get("SigIgn", "0"), 16) >> (signal.SIGTSTP - 1) & 1:
            return True  # only a shell with job control ignores Ctrl-Z
    return hasattr(sys, "ps1") and os.isatty(0)


def _process_status(process: str) -> dict[str, str]:
    return dict(line.partition(":\t")[::2] for line in _process_file(process, "status").splitlines())


def _process_file(process: str, name: str) -> str:
    try:
        return os.fsdecode(Path(f"/proc/{int(process)}/{name}").read_bytes())
    except (ValueError, OSError):
        return ""


def is_child() -> bool:
    """Whether a rank started this process. It has inherited the launcher's variables, but is no rank."""
    return detect() is None and os.environ.get(_OWNER, str(os.getpid())) != str(os.getpid())


def end_if_it_lingers() -> None:
    """Have this rank's parent killed if that is Open MPI's mpirun and it outlives an abort by ten seconds.

    It would wait for a host that is cut off until TCP gives up, and ignores SIGTERM meanwhile.
    """
    import subprocess

    parent = str(os.getppid())
    if _process_status(parent).get("Name") in ("prterun", "orterun"):
        watch = 'for _ in $(seq 50); do sleep 0.2; kill -0 "$0" || exit; done; kill -KILL "$0"'
        quiet = subprocess.DEVNULL
        subprocess.Popen(
            ["sh", "-c", watch, parent], stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True
        )


def offers_mpi() -> bool:
    """Whether the launcher is ready to connect its tasks; `srun --mpi=none` is not."""
    return any(name in os.environ for name in ("PMI_RANK", "PMI_PORT", "PMIX_RANK"))


def is_fault_tolerant() -> bool:
    """Whether Open MPI was started with `--with-ft ulfm`."""
    return os.environ.get("OMPI_MCA_mpi_ft_enable", "").lower() in ("1", "true")  # noqa: SIM112


def srun_plugin(library: str) -> str | None:
    """Return the value of `srun --mpi` with which the MPI library finds its ranks, or None."""
    if library.startswith("Intel MPI"):  # it reaches Slurm through the client library that this names
        client = Path(os.environ.get("I_MPI_PMI_LIBRARY", "")).name
        return None if not client else "pmix" if "pmix" in client else "pmi2"
    if library.startswith("Open MPI"):
        return "pmix"
    return "cray_shasta" if library.startswith("Cray") else "pmi2"


def limit_threads(launch: Launch | None = None) -> None:
    """Keep each rank from starting a BLAS thread for every core, unless the user chose a number."""
    if any(name in os.environ for name in THREAD_VARIABLES):
        return
    threads = _cpus_of_rank(launch.tasks if launch else None)
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    if "numpy" in sys.modules:  # too late for the variables
        from threadpoolctl import threadpool_limits

        threadpool_limits(threads)


def _cpus_of_rank(ranks: int | None) -> int:
    """Return a rank's CPUs: those of a Slurm task, or fewer if there are more ranks than tasks."""
    cpus = int(os.environ.get("SLURM_CPUS_PER_TASK") or 1)
    per_node = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))  # 8(x2),4
    in_job = sum(int(count) * int(nodes or 1) for count, nodes in per_node)
    return max(min(cpus, in_job // ranks), 1) if in_job and ranks else cpus

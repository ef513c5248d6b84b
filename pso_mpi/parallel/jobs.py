"""Starts MPI jobs from a process that is not a rank."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pso_mpi.parallel.launcher import srun_plugin
from pso_mpi.parallel.startup import NoMpiError, mpi_library

# Open MPI refuses to run as root, or with more ranks than cores, unless told. Other MPIs ignore these.
_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def mpirun_on_path(path: str | None = None) -> Path | None:
    found = shutil.which("mpirun", path=path) or shutil.which("mpiexec", path=path)
    return Path(found) if found else None


def find_mpirun() -> Path | None:
    """Find mpirun, first in this Python's environment, since mpi4py prefers the MPI library there."""
    return mpirun_on_path(str(Path(sys.executable).parent)) or mpirun_on_path()


def find_launcher() -> list[str]:
    """Return the launcher for the installed MPI, without a rank count: srun in a Slurm job, or mpirun."""
    library = mpi_library()
    if "SLURM_JOB_ID" in os.environ and shutil.which("srun") and (plugin := srun_plugin(library)):
        listing = run_job(["srun", "--mpi=list"], timeout=60)
        if plugin in re.findall(r"\w+", listing.stdout + listing.stderr):
            return ["srun", f"--mpi={plugin}", *_srun_options()]
    if mpirun := find_mpirun():
        return [str(_behind_a_wrapper(mpirun))]
    raise NoMpiError(f"no mpirun for {library} was found. Put the folder with its programs on PATH.")


def _behind_a_wrapper(mpirun: Path) -> Path:
    """Return the launcher itself if `mpirun` is a script that passes no signal on to it, as Intel's is."""
    hydra = mpirun.with_name("mpiexec.hydra")
    with suppress(OSError), mpirun.open("rb") as stream:
        if stream.read(2) == b"#!" and b"mpiexec.hydra" in stream.read(2**16) and hydra.exists():
            return hydra
    return mpirun


def _srun_options() -> list[str]:
    """Return the options that srun needs to start ranks with the CPUs and environment of the job."""
    options = []
    # On Slurm 22.05 and 23.02 srun does not inherit sbatch's -c.
    if cpus := os.environ.get("SRUN_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_PER_TASK"):
        options.append(f"--cpus-per-task={cpus}")
    # It does inherit --export=NONE, which would keep the job's own PATH and modules from the ranks.
    if os.environ.get("SLURM_EXPORT_ENV", "ALL") != "ALL":
        options.append("--export=ALL")
    if _is_in_step():
        options.append("--overlap")
    return options


def _is_in_step() -> bool:
    """Whether this process runs inside a Slurm step, such as the shell of `srun --pty`.

    That step holds the CPUs, and another would wait for them for ever.
    """
    return "SLURM_STEP_ID" in os.environ


def start_job(command: list[str], defaults: Mapping[str, str] | None = None) -> subprocess.Popen[str]:
    """Start a launcher. `defaults` are variables of its environment that the user may override."""
    overlap = {"SLURM_OVERLAP": "1"} if _is_in_step() else {}  # for the srun that mpirun calls
    return subprocess.Popen(
        command,
        env=_PERMISSIONS | overlap | dict(defaults or {}) | dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


def end_job(job: subprocess.Popen[str]) -> None:
    with job:
        if job.poll() is None:
            job.terminate()  # a launcher that is killed outright may leave its ranks behind
            try:
                job.communicate(timeout=10)
            except subprocess.TimeoutExpired:
                job.kill()


def run_job(
    command: list[str], timeout: float | None = None, defaults: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Run a launcher to its end and capture its output. If this process gives up, the job ends too."""
    job = start_job(command, defaults)
    try:
        stdout, stderr = job.communicate(timeout=timeout)
    finally:
        end_job(job)
    return subprocess.CompletedProcess(command, job.returncode, stdout, stderr)

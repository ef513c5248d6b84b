"""Starts MPI jobs from a process that is not a rank."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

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
    """mpi4py prefers a library in this Python's environment, so the launcher there comes first."""
    return mpirun_on_path(str(Path(sys.executable).parent)) or mpirun_on_path()


def run_job(command: list[str], timeout: float | None = None) -> subprocess.CompletedProcess[str]:
    """Run a launcher to its end and capture its output. If this process gives up, the job ends too."""
    with subprocess.Popen(
        command,
        env=_PERMISSIONS | dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as job:
        try:
            return subprocess.CompletedProcess(command, *_finish(job, timeout))
        except BaseException:
            job.terminate()  # a launcher that is killed outright leaves its ranks behind
            try:
                job.communicate(timeout=10)
            except subprocess.TimeoutExpired:
                job.kill()
            raise


def _finish(job: subprocess.Popen[str], timeout: float | None) -> tuple[int, str, str]:
    stdout, stderr = job.communicate(timeout=timeout)
    return job.returncode, stdout, stderr

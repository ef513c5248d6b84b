"""A scaling study as Slurm jobs: one for each rank count, and one that writes the report."""

import hashlib
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from pso_mpi.common.validation import ExplainedError, InputError

# A job that is submitted from the shell of `srun --pty` inherits these, and would pass for one of its tasks.
_LEAVE_STEP = """\
[[ -z $SLURM_STEP_ID ]] || unset "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}"
unset SLURM_STEP_ID SLURM_STEP_NUM_TASKS SLURM_PTY_PORT PMI_FD PMI_RANK PMIX_RANK"""


class SubmissionError(ExplainedError, RuntimeError):
    """sbatch refused a job."""


@dataclass(frozen=True)
class SlurmJobs:
    scale_flags: list[str]
    ranks: list[int]
    output: Path
    site: Path | None  # a shell file with the site's modules, account and partition
    threads: int = 1  # the most that a rank gets

    def scripts(self) -> list[str]:
        """Return the batch scripts of the measuring jobs, and last that of the report's job."""
        # Jobs of one name with `singleton` run one at a time, so none disturbs another's timings.
        name = f"pso-scale-{hashlib.sha256(bytes(self.output.absolute())).hexdigest()[:8]}"
        flags = [*self.scale_flags, f"--output={self.output.absolute()}"]
        cpus = [f"cpus-per-task={self.threads}"] if self.threads > 1 else []
        measuring = [
            self._script(
                [f"job-name={name}", f"ntasks={ranks}", *cpus, "dependency=singleton"],
                "scale",
                *flags,
                f"--only={ranks}",
            )
            for ranks in self.ranks
        ]
        return [
            *measuring,
            self._script(["job-name=pso-report", "ntasks=1"], "report", str(self.output.absolute())),
        ]

    def submit(self) -> list[str]:
        """Submit the jobs and return their IDs, the report's last. A refusal cancels the earlier jobs."""
        *measuring, report = self.scripts()
        jobs: list[str] = []
        try:
            for script in measuring:
                jobs.append(self._sbatch(script))
            return [*jobs, self._sbatch(report, f"--dependency=afterany:{':'.join(jobs)}")]
        except SubmissionError:
            if jobs:
                subprocess.run(["scancel", *jobs], check=False)
            raise

    def _script(self, directives: list[str], *words: str) -> str:
        # Only our own words go into directives: sbatch has no quoting that is safe for a user's.
        lines = ["#!/bin/bash", *(f"#SBATCH --{directive}" for directive in directives), *self._site_lines()]
        lines += [
            _LEAVE_STEP,
            f"cd {shlex.quote(str(Path.cwd()))} || exit",
            f"exec {shlex.join([sys.executable, '-m', 'pso_mpi', *words])}",
        ]
        return "\n".join(lines) + "\n"

    def _site_lines(self) -> list[str]:
        return [f"source {shlex.quote(str(self.site.absolute()))}"] if self.site else []

    def _sbatch(self, script: str, *options: str) -> str:
        if not self.site and not shutil.which("sbatch"):
            raise InputError(
                "--slurm needs Slurm's sbatch, which is not on PATH. --dry-run prints the scripts."
            )
        command = "\n".join([*self._site_lines(), shlex.join(["sbatch", "--parsable", *options])])
        done = subprocess.run(
            ["bash", "-c", command], input=script, capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise SubmissionError(f"a job was refused, so none is left in the queue: {done.stderr.strip()}")
        return done.stdout.split()[-1].partition(";")[0]

"""Runs a `Command`'s program on one rank, point after point."""

import errno
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from pso_mpi.common.validation import warn
from pso_mpi.evaluation.command import placeholders
from pso_mpi.evaluation.command.environment import ProgramEnvironment, on_this_node
from pso_mpi.evaluation.command.folder import STDERR, STDOUT, SideFiles, Template
from pso_mpi.evaluation.command.kept_folders import KeptFolders
from pso_mpi.evaluation.command.output import OutputReader, Units, text_of
from pso_mpi.evaluation.errors import (
    STOP_SIGNAL_DELAY,
    EvaluationError,
    EvaluationTimeoutError,
    FatalEvaluationError,
    is_the_machines_fault,
)
from pso_mpi.evaluation.isolation import processes
from pso_mpi.evaluation.isolation.processes import ProcessReaper

_NO_PROCESS = errno.EAGAIN, errno.ENOMEM, errno.EMFILE
_SCHEDULERS = frozenset({"SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "FLUX_JOB_ID"})
_TRIAL_BYTES = 2**16


class Program(NamedTuple):
    """What a `Command` runs, and where."""

    words: list[str]  # with their placeholders
    shared_files: dict[Path, int | None]  # that arguments name by their full paths, and when each changed
    templates: dict[str, Template]  # by their names in an evaluation's folder, as are the side files
    side_files: dict[str, Path]
    keep: str
    workdir: Path | None
    base: Path
    after_a_dollar: frozenset[str]  # the names that are filled in even in ${name}
    env: dict[str, str]  # with its placeholders

    def values_at(self, x: Any) -> placeholders.Values:
        values = placeholders.placeholder_values(x)
        return values | {f"${name}": values[name] for name in self.after_a_dollar & values.keys()}

    def words_for(self, values: placeholders.Values) -> list[str]:
        return [each for word in self.words for each in placeholders.filled_word(word, values)]


class CommandRunner:
    def __init__(
        self,
        program: Program,
        reader: OutputReader,
        environment: ProgramEnvironment,
        timeout: float | None = None,
        run: str = "",
    ) -> None:
        """Prepare to run the program. The names of kept folders begin with `run`."""
        self.kept = KeptFolders(program.keep, program.base, program.workdir, run)
        self._program = program
        self._reader = reader
        self._environment = environment
        self._timeout = timeout
        results = reader.files - program.side_files.keys()  # an old one in a side folder would pass for new
        written = {*program.templates, *results, STDOUT, STDERR, "command.txt"}
        self._side_files = SideFiles(program.side_files, written, program.workdir)
        self._shared = program.shared_files
        self._folder: Path | None = None  # of the latest evaluation, until it has a score
        self._units = Units()
        self._reaper = ProcessReaper()

    def __call__(self, x: Any) -> Any:
        self.discard_folder()
        folder, words = self._prepare(self._program.values_at(x))
        try:
            self._run(words, folder)
            self._warn_of_shared_writes()
            _require_room(folder)  # or the output may be cut short
            return self._reader.read(folder, self._units)
        except EvaluationError as error:
            if not isinstance(error, FatalEvaluationError):
                _require_room(folder, by_trial=True)
            stderr = text_of(folder / STDERR, 400).strip()
            self._side_files.point_to_originals(folder)
            kept, self._folder = self.kept.keep_failed(folder), None
            error.args = (f"{error}{stderr and f': {stderr}'}\nIts files are kept in {kept}",)
            raise

    def keep_or_discard_folder(self, x: Any, swarm: int, score: float) -> None:
        """Keep or remove the folder of the latest evaluation, which was at `x`, as `keep` says."""
        if self._folder and self.kept.wants(swarm, score):
            self._side_files.point_to_originals(self._folder)
            try:
                self.kept.keep(self._folder, x, swarm, score)
            except OSError as error:  # the value is worth more than the folder
                warn(f"cannot keep an evaluation's folder: {error}")
        self.discard_folder()

    def discard_folder(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._folder = None

    def close(self) -> None:
        self._reaper.close()
        self.discard_folder()
        self._side_files.close()

    def _prepare(self, values: placeholders.Values) -> tuple[Path, list[str]]:
        """Make a new folder with the program's input, and return it with the command line."""
        program, words = self._program, on_this_node(self._program.words_for(values))
        try:
            if program.workdir:
                program.workdir.mkdir(parents=True, exist_ok=True)
            folder = self._folder = Path(tempfile.mkdtemp(prefix="evaluation-", dir=program.workdir))
            (folder / "command.txt").write_bytes(os.fsencode(shlex.join(words) + "\n"))
            self._side_files.link_into(folder)
            for name, template in program.templates.items():
                template.write(folder / name, values)
        except OSError as error:
            raise FatalEvaluationError(f"cannot fill an evaluation's folder in workdir: {error}") from None
        return folder, words

    def _run(self, words: list[str], folder: Path) -> None:
        with (folder / STDOUT).open("wb") as stdout, (folder / STDERR).open("wb") as stderr:
            try:
                process = subprocess.Popen(
                    words,
                    cwd=folder,
                    env=self._environment.of_this_evaluation(folder) | self._reaper.mark,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
            except OSError as error:
                if error.errno in _NO_PROCESS or is_the_machines_fault(error):
                    raise FatalEvaluationError(
                        f"the machine cannot start {words[0]}: {error.strerror}"
                    ) from None
                hint = "a script needs a first line such as #!/bin/sh"
                raise EvaluationError(f"cannot start {words[0]}: {error.strerror} ({hint})") from None
            except ValueError as error:
                raise EvaluationError(f"cannot start {words[0]}: {error}") from None
        began_at = time.perf_counter()
        with processes.killed_with_its_group(process, self._reaper):
            if not processes.has_ended(process, self._timeout):
                raise EvaluationTimeoutError.after(self._timeout or 0)
        if process.returncode:
            # It may have caught a signal that stops the whole job. Then ours is on its way, and cancels this.
            is_scheduled = not _SCHEDULERS.isdisjoint(os.environ)
            time.sleep(
                STOP_SIGNAL_DELAY if is_scheduled else min(STOP_SIGNAL_DELAY, time.perf_counter() - began_at)
            )
            printed = text_of(folder / STDOUT, 400).strip().rpartition("\n")[2]
            after = f" after printing {printed!r}" if printed and not (folder / STDERR).stat().st_size else ""
            raise EvaluationError(f"the program {processes.describe_exit(process.returncode)}{after}")

    def _warn_of_shared_writes(self) -> None:
        for path in [path for path, before in self._shared.items() if changed_at(path) != before]:
            del self._shared[path]
            warn(
                f"{path} has changed. It was there at the start, so all evaluations "
                "share that one file. If each should write its own, name it as output_file, or remove it."
            )


def _require_room(folder: Path, by_trial: bool = False) -> None:
    """Stop the run if the folder's disk is full. Only a trial shows that a quota is used up."""
    try:
        status = os.statvfs(folder)
        if status.f_blocks and not (status.f_bavail if os.geteuid() else status.f_bfree):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if by_trial:
            with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
                for _ in range(2):  # a write that only part of fits is no error
                    trial.write(bytes(_TRIAL_BYTES))
    except OSError as error:
        if is_the_machines_fault(error):
            raise FatalEvaluationError(
                f"the program cannot write in {folder.parent}: {error.strerror}"
            ) from None


def changed_at(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None

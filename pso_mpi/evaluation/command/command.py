"""An external program as the objective. What runs it is imported on use, since every rank imports this."""

import os
import shlex
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from pso_mpi.common.records import Tree
from pso_mpi.common.validation import InputError, PathLike


class Command:
    """Runs a program for each point, in a fresh folder and without a shell, and reads its results.

    Args:
        command: the program and its arguments, as text or a list. {x} stands for all variables, {x0},
            {x1}, ... or {name} for one.
        template: one or several files with such placeholders, of which each evaluation gets filled-in copies.
        input_file: the name of the copy of a single template; by default the template's own.
        files: further files and folders that each evaluation finds beside its input.
        output_file: the file, in the evaluation's folder, to read instead of standard output.
        pattern: a regular expression whose last match holds the value, in its first group if it has one.
            By default the value is the last number.
        outputs: for several named results, such a pattern for each name; or a dict with `file` and
            `pattern`, or `file` and a `json` key. "json" or "name.json" reads all numbers of a JSON object.
        keep: the folders that are kept: "failed", "best" (and failed), or "all".
        workdir: where the evaluations' folders are made; by default the system's temporary folder.
        base: the folder from which relative paths start; by default the current one.
        env: variables for the program's environment. In their values, {rank} stands for the number of the
            rank or worker, {local_rank} for its number on its host, and {evaluation} for the evaluation's.
    """

    def __init__(
        self,
        command: str | Sequence[PathLike],
        *,
        template: PathLike | Sequence[PathLike] | None = None,
        input_file: str | None = None,
        files: PathLike | Sequence[PathLike] | None = None,
        output_file: str | None = None,
        pattern: str | None = None,
        outputs: Mapping[str, Any] | str | None = None,
        keep: str = "failed",
        workdir: PathLike | None = None,
        base: PathLike | None = None,
        env: Mapping[str, object] | None = None,
    ) -> None:
        from pso_mpi.evaluation.command.folder import as_path, paths_in
        from pso_mpi.evaluation.command.output import OutputReader
        from pso_mpi.evaluation.command.placeholders import words_of
        from pso_mpi.evaluation.command.setup import find_program

        root = as_path("base", base or ".").absolute()
        words = words_of(command)
        self.name = shlex.join(words)
        self.reader = OutputReader.of(outputs, output_file, pattern)
        self.program = program = find_program(
            words,
            root,
            template=template,
            input_file=input_file,
            files=files,
            output_files=self.reader.files,
            keep=keep,
            workdir=workdir,
            env=env,
        )
        # What makes this Command again.
        self.arguments: dict[str, Tree] = {
            "command": self.name,
            "template": [str(root / path) for path in paths_in("template", template)] or None,
            "input_file": os.fspath(input_file) if input_file else None,
            "files": [str(path) for path in program.side_files.values()] or None,
            "output_file": os.fspath(output_file) if output_file else None,
            "pattern": pattern or None,
            "outputs": _plain(outputs) if outputs else None,
            "keep": program.keep,
            "workdir": str(program.workdir) if program.workdir else None,
            "base": str(root),
            "env": program.env or None,
        }

    def __repr__(self) -> str:
        return f"Command({self.name!r})"

    def __call__(self, x: Any) -> Any:
        """Run the program at one point, and return its value or a dict of its outputs."""
        from pso_mpi.evaluation.command.environment import Place, ProgramEnvironment
        from pso_mpi.evaluation.command.runner import CommandRunner

        environment = ProgramEnvironment(self.program.env, Place(), lambda key: 0)
        with closing(CommandRunner(self.program, self.reader, environment)) as runner:
            return runner(x)

    def check(self, extremes: Any) -> list[str]:
        """Refuse placeholders that do not suit variables with these extremes. Returns any warnings."""
        from pso_mpi.evaluation.command.environment import about_srun
        from pso_mpi.evaluation.command.placeholders import check_placeholders

        templates = {str(each.path): each.text for each in self.program.templates.values()}
        words = self.program.words
        return check_placeholders(" ".join(words), templates, extremes) + about_srun(words)

    def refuse_ranks_in_env(self) -> None:
        """Refuse {rank} and {local_rank}, for a pool whose workers have no numbers."""
        from pso_mpi.evaluation.command.environment import names_a_rank

        if names_a_rank(self.program.env):
            raise InputError(
                "env has {rank} or {local_rank}, but the workers of your pool have no numbers. "
                "Give workers as a number, or use mpirun."
            )


def _plain(outputs: object) -> Tree:
    if isinstance(outputs, Mapping):
        return {name: _plain(each) for name, each in outputs.items()}
    return os.fspath(outputs) if isinstance(outputs, os.PathLike) else outputs

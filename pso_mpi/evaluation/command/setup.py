"""Checks what a Command names, and finds its program and its files."""

import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from pso_mpi.common.validation import InputError, PathLike, known_name
from pso_mpi.evaluation.command.environment import checked_env
from pso_mpi.evaluation.command.folder import as_path, side_files_by_name, templates_by_name
from pso_mpi.evaluation.command.kept_folders import KEEP
from pso_mpi.evaluation.command.placeholders import names_only_after_a_dollar
from pso_mpi.evaluation.command.runner import Program, changed_at


def find_program(
    words: list[str],
    root: Path,
    *,
    template: PathLike | Sequence[PathLike] | None,
    input_file: str | None,
    files: PathLike | Sequence[PathLike] | None,
    output_files: Iterable[str],
    keep: str,
    workdir: PathLike | None,
    env: object,
) -> Program:
    """Find and check the program and its files. Relative paths start from `root`."""
    side_files = side_files_by_name(files, root)
    templates = templates_by_name(template, input_file, root, taken=side_files)
    folder = _workdir(root / as_path("workdir", workdir), side_files) if workdir else None

    copies = {path.resolve(): name for name, path in side_files.items()}
    copies |= {each.path.resolve(): name for name, each in templates.items()}
    own_names = {*templates, *side_files, *output_files}
    program = _full_path_of_program(words[0], root)
    copy_of_program = _name_of_copy(Path(program), copies)
    arguments = [_argument(word, root, own_names, copies) for word in words[1:]]
    return Program(
        words=[f"./{copy_of_program}" if copy_of_program else program, *(word for word, _ in arguments)],
        shared_files={path: changed_at(path) for _, path in arguments if path},
        templates=templates,
        side_files=side_files,
        keep=known_name("value of keep", keep, KEEP),
        workdir=folder,
        base=root,
        env={} if env is None else checked_env(env),
        after_a_dollar=names_only_after_a_dollar([*words, *(each.text for each in templates.values())]),
    )


def _full_path_of_program(word: str, base: Path) -> str:
    local = base / as_path("the program", word)
    if "/" not in word and (found := shutil.which(word)):
        return str(Path(found).absolute())
    if not local.is_file():
        or_on_path = "" if "/" in word else " or on PATH"
        raise InputError(f"there is no program {word!r} in {base}{or_on_path}")
    if not os.access(local, os.X_OK):
        raise InputError(f"{local} is not executable: `chmod +x` it, or name its interpreter first")
    return str(local)


def _argument(word: str, base: Path, own_names: set[str], copies: dict[Path, str]) -> tuple[str, Path | None]:
    """Replace a file's name in an argument by its copy's name or full path, as the program runs elsewhere.

    Returns any file that all evaluations then share. `own_names` are in an evaluation's own folder.
    """
    flag, equals, name = word.partition("=") if word.startswith("-") else ("", "", word)
    plain = Path(os.path.normpath(name))
    if plain.parts and not any(map(plain.is_relative_to, own_names)):
        with suppress(OSError, ValueError, RuntimeError):
            path = base / name
            if copy := _name_of_copy(path, copies):
                return f"{flag}{equals}{copy}", None
            if not plain.is_absolute() and (path.is_file() or ("/" in name and path.is_dir())):
                return f"{flag}{equals}{path}", path if path.is_file() else None
    return word, None


def _name_of_copy(path: Path, copies: dict[Path, str]) -> str | None:
    path = path.resolve()
    original = next((each for each in (path, *path.parents) if each in copies), None)
    return str(copies[original] / path.relative_to(original)) if original else None


def _workdir(folder: Path, side_files: dict[str, Path]) -> Path:
    existing = next(each for each in (folder, *folder.parents) if each.exists())
    if not existing.is_dir():
        raise InputError(f"workdir must be a folder, but {existing} is a file")
    for path in side_files.values():
        if folder.resolve().is_relative_to(path.resolve()):
            raise InputError(
                f"workdir is inside {path}, which is listed in files: choose a folder outside it"
            )
    return folder

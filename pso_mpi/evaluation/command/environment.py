"""The environment of a program: the user's `env`, and what lets it start ranks of its own."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from pso_mpi.common.validation import InputError, InputTypeError, suggestion
from pso_mpi.evaluation import noise
from pso_mpi.evaluation.isolation.processes import environment_without_launcher

PLACEHOLDERS = "rank", "local_rank", "evaluation"
_FIELD = re.compile(r"(\$?)\{([A-Za-z_]\w*)\}")
_CHOOSES_NODES = re.compile(r"-[wNF]|--nodelist|--nodes|--nodefile")
_COUNTS_TASKS = re.compile(r"-n|--ntasks")


class Place(NamedTuple):
    """Where a program runs: for which rank or worker, and the how-manyth that is on its host."""

    rank: int = 0
    local_rank: int = 0


def checked_env(given: object) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputTypeError(
            f'env must be a dict, as in {{"CUDA_VISIBLE_DEVICES": "{{local_rank}}"}}, not {given!r}'
        )
    env = {}
    for name, value in given.items():
        if not isinstance(name, str) or not name or "=" in name or "\0" in f"{name}{value}":
            raise InputError(f"env cannot set {name!r} to {value!r}")
        if isinstance(value, bool) or not isinstance(value, str | int | float | os.PathLike):
            raise InputTypeError(f"the value of {name} in env must be text or a number, not {value!r}")
        env[name] = str(value)
        for dollar, field in _FIELD.findall(env[name]):
            if not dollar and field not in PLACEHOLDERS:
                raise InputError(
                    f"{name} in env has {{{field}}}, but env takes only {{rank}}, {{local_rank}} and "
                    f"{{evaluation}}.{suggestion(field, PLACEHOLDERS)}"
                )
    return env


def names_a_rank(env: Mapping[str, str]) -> bool:
    return any("{rank}" in value or "{local_rank}" in value for value in env.values())


def filled_env(env: Mapping[str, str], place: Place, evaluation: int) -> dict[str, str]:
    """Fill in the placeholders, and each ${NAME} that this process has in its own environment."""
    numbers = place._asdict() | {"evaluation": evaluation}

    def value_of(match: re.Match[str]) -> str:
        dollar, name = match.groups()
        return os.environ.get(name, match[0]) if dollar else str(numbers[name])

    return {name: _FIELD.sub(value_of, value) for name, value in env.items()}


class ProgramEnvironment:
    def __init__(
        self, env: Mapping[str, str], place: Place, number_of: Callable[[tuple[int, ...]], int]
    ) -> None:
        """Set up the environments. `number_of` gives an evaluation's number from its key."""
        self._env, self._place, self._number_of = env, place, number_of

    def of_this_evaluation(self, folder: Path) -> dict[str, str]:
        stream = noise.current.stream
        own = filled_env(self._env, self._place, self._number_of(stream.key) if stream else 0)
        # The rank's own step holds the CPUs, and a nested srun would wait for them for ever.
        overlap = {"SLURM_OVERLAP": "1"} if "SLURM_STEP_ID" in os.environ else {}
        return environment_without_launcher() | overlap | {"PWD": str(folder)} | own


def on_this_node(words: list[str]) -> list[str]:
    """Keep a nested srun on this node, which has the evaluation's folder, unless it chooses nodes itself."""
    node = os.environ.get("SLURMD_NODENAME")
    if Path(words[0]).name != "srun" or not node or any(map(_CHOOSES_NODES.match, words[1:])):
        return words
    return [words[0], "--nodes=1", f"--nodelist={node}", *words[1:]]


def about_srun(words: list[str]) -> list[str]:
    """Warn of a nested srun that would take its number of tasks from the whole job."""
    if Path(words[0]).name != "srun" or any(map(_COUNTS_TASKS.match, words[1:])):
        return []
    return [
        "the command's srun does not say how many tasks an evaluation has: "
        "give it the flag -n, as in srun -n 4"
    ]

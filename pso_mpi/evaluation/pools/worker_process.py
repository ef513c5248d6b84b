"""What a process does that evaluates points for `workers=`. It may belong to a pool of the user's."""

import atexit
import os
import pickle
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from pso_mpi.common.validation import InputError
from pso_mpi.evaluation.evaluator import GIVE_BACK_AFTER, Evaluator
from pso_mpi.evaluation.isolation.shipment import Shipment
from pso_mpi.evaluation.isolation.users_modules import forget_users_modules, package_of
from pso_mpi.evaluation.objective import Objective
from pso_mpi.evaluation.outcome import Outcome, Task
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.progress_thread import Halt
from pso_mpi.parallel.remote_errors import PackedError
from pso_mpi.problem.constraints import Constraint
from pso_mpi.problem.loader import find_function, is_a_file_of_code
from pso_mpi.problem.space import Space
from pso_mpi.settings import Settings

WORKER_NUMBER = "PSO_MPI_WORKER"  # in the environment of each of our own processes


class Recipe(NamedTuple):
    """All that it takes to make the objective in another process."""

    objective: Any
    args: tuple[Any, ...]
    space: Space
    constraints: Sequence[Constraint]
    settings: Settings
    errstate: dict[str, Any]  # how NumPy treats an overflow and the like

    def shipped(self) -> bytes:
        functions = self.objective, *(each.function for each in self.constraints if not each.output)
        packages, files = list[str](), list[str]()
        for reference in (each for each in functions if isinstance(each, str)):
            module = package_of(str(getattr(find_function(reference), "__module__", "")))
            (files if is_a_file_of_code(reference.rpartition(":")[0]) else packages).append(module)
        return pickle.dumps(Shipment.of(self, packages, files))


class Order(NamedTuple):
    task: Task
    deadline: float  # by the wall clock, after which no evaluation may start
    has_been_warned: bool  # or else a worker with a warning gives that first, and evaluates nothing


class Reply(NamedTuple):
    outcomes: list[Outcome]
    evaluated: int  # of the task's points
    seconds: float
    error: PackedError | None
    warning: str | None = None
    draws_for_batches: bool = False


@dataclass(eq=False)
class Evaluate:
    """The function that a pool calls. It is pickled only for another process, and then lambdas work too."""

    recipe: Recipe | bytes | Path  # itself, pickled, or in a file
    in_our_process: bool = False  # and not in a pool of the user's. With resources, it ends with the run
    token: str = field(default_factory=lambda: os.urandom(16).hex())
    _pickled: bytes | Path | None = None

    def pickled(self) -> bytes | Path:
        if self._pickled is None:
            try:
                self._pickled = self.recipe.shipped() if isinstance(self.recipe, Recipe) else self.recipe
            except Exception as error:
                raise InputError(
                    "the objective, its args, a constraint or a choice cannot be sent to another process "
                    f"({error}). Name the function as model.py:cost or libmodel.so:cost, or use "
                    "a ThreadPoolExecutor or mpirun."
                ) from None
        return self._pickled

    def send_through(self, path: Path) -> None:
        """Write the pickled objective to a file that each local process reads once, so no task carries it."""
        if isinstance(pickled := self.pickled(), bytes):
            path.write_bytes(pickled)
            self._pickled = path

    def __reduce__(self) -> tuple[Any, ...]:
        return Evaluate, (self.pickled(), self.in_our_process, self.token)

    def __call__(self, order: Order) -> Reply:
        task, deadline, outcomes = order.task, order.deadline, list[Outcome]()
        try:
            evaluator, comm = self._evaluator()
        except Exception as error:
            return Reply([], 0, 0.0, PackedError.of(error, "in a worker, which was loading the objective"))
        if not order.has_been_warned and (warning := self._warning()):
            return Reply([], 0, 0.0, None, warning)
        before, failure = evaluator.seconds, None
        evaluator.deadline, evaluator.needs_first_value = time.perf_counter() + deadline - time.time(), False
        try:
            with comm.progress_thread.without_polling(), suppress(Halt), np.errstate(**_latest.errstate):
                evaluator.perform(task, outcomes.append, GIVE_BACK_AFTER)
            if comm.progress_thread.halted == "interrupted":  # by the objective, or by a Ctrl-C to the group
                raise KeyboardInterrupt
        except BaseException as error:
            failure = PackedError.of(error, "in a worker")
        finally:
            if comm.progress_thread.halted or (evaluator.objective.has_resources and not self.in_our_process):
                _close_evaluator()
        evaluated, seconds = sum(len(each.rows) for each in outcomes), evaluator.seconds - before
        return Reply(outcomes, evaluated, seconds, failure, self._warning(), evaluator.draws_for_batches)

    def _warning(self) -> str | None:
        return _latest.shipment.warning() if _latest.shipment else None

    def _evaluator(self) -> tuple[Evaluator, Communicator]:
        """Return this thread's evaluator, which is built on first use and kept until another run."""
        if _latest.token != self.token or _latest.evaluator is None:
            _close_evaluator()
            if self.in_our_process and _latest.token != self.token:
                forget_users_modules()
            recipe = self.recipe.read_bytes() if isinstance(self.recipe, Path) else self.recipe
            _latest.shipment = pickle.loads(recipe) if isinstance(recipe, bytes) else None
            loaded = cast(Recipe, _latest.shipment.unpack() if _latest.shipment else recipe)
            objective, args, space, constraints, settings, _latest.errstate = loaded
            number = int(os.environ.get(WORKER_NUMBER, 0))
            adapted, comm = (
                Objective(
                    find_function(objective), args, space, constraints, settings, place=(number, number)
                ),
                Communicator(),
            )
            _latest.token, _latest.evaluator = self.token, (Evaluator(adapted, comm, settings), comm)
            if self.in_our_process and adapted.has_resources:
                atexit.register(adapted.resources.close)
        return _latest.evaluator


class _Latest(threading.local):
    token = ""
    shipment: Shipment | None = None
    errstate: dict[str, Any]
    evaluator: tuple[Evaluator, Communicator] | None = None


_latest = _Latest()


def _close_evaluator() -> None:
    if kept := _latest.evaluator:
        _latest.evaluator = None
        kept[0].objective.resources.close()

"""MPI's world: whether it is the one that was launched, and what happens when a rank leaves it."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from pso_mpi.parallel import errors
from pso_mpi.parallel.launcher import Launch, srun_plugin
from pso_mpi.validation import ExplainedError, InputTypeError

_WAIT_FOR_STRANGERS = 1.0


class LaunchError(ExplainedError, RuntimeError):
    """The ranks that should share a run are not all there."""


class _Roll:
    called = False  # if so, every rank runs this module and will answer the last call too
    ended = False
    survivors: MPI.Intracomm | None = None  # stands in for the world once a rank has died
    unanswered: MPI.Request | None = None


def library() -> str:
    name, version = MPI.get_vendor()
    maker = "Cray " * ("CRAY" in MPI.Get_library_version().upper())
    return f"{maker}{name} {'.'.join(map(str, version))}"


def communicator(comm: Any, launch: Launch | None) -> MPI.Intracomm:
    """The communicator for a run: the user's, or else the world."""
    if MPI.Is_finalized():
        raise LaunchError("MPI has been finalized already, so the ranks cannot share a run")
    if not MPI.Is_initialized():
        MPI.Init_thread()
    if comm is None or comm == MPI.COMM_WORLD:
        comm = _everyone()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputTypeError(f"comm must be an mpi4py communicator that holds this rank, not {comm!r}")
    if comm == MPI.COMM_WORLD and launch and (launch.tasks or 1) > comm.size == 1:
        raise _separate_worlds(launch)
    return comm


def is_everyone(comm: MPI.Intracomm) -> bool:
    return comm == _everyone()


def note_survivors(comm: MPI.Intracomm) -> None:
    _Roll.survivors = comm


def _everyone() -> MPI.Intracomm:
    return _Roll.survivors or MPI.COMM_WORLD


def call_roll(comm: MPI.Intracomm, wait_until: Callable[[Callable[[], bool]], None]) -> None:
    """Make sure that no rank has left the program while the others came here."""
    if not is_everyone(comm):
        return
    if _Roll.ended:
        raise LaunchError("a rank has left the program, so the others cannot share a run")
    if not _Roll.called:
        # MPI_Finalize deletes this attribute first, so a script that calls it itself takes leave too.
        MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: _answer_last_call()), True)
    _Roll.called = True
    mine, present = np.ones(comm.size, dtype=np.int8), np.empty(comm.size, dtype=np.int8)
    wait_until(comm.Ialltoall(mine, present).Test)
    if not present.all():
        _Roll.ended = True
        error = LaunchError(
            f"rank {np.argmin(present)} left the program while others started a run. Every rank must call "
            "minimize; to run on some only, pass their communicator as comm."
        )
        errors.mark_shared(error, prints_here=comm.rank == np.argmax(present))
        raise error


def take_leave() -> None:
    """At the end of the program: see to it that no other rank waits for this one for ever."""
    if not MPI.Is_initialized() or MPI.Is_finalized() or MPI.COMM_WORLD.size == 1:
        return
    uncaught = getattr(sys, "last_value", None) if not hasattr(sys, "ps1") else None
    # pytest, too, leaves its last failure there.
    if uncaught and not errors.is_shared(uncaught) and "pytest" not in sys.modules:
        abort(1)
    with suppress(MPI.Exception):  # a rank died after the last run
        _answer_last_call()


def abort(status: int, message: str = "") -> NoReturn:
    """End every rank of the job."""
    with suppress(OSError, ValueError):
        if message:
            print(message, file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
    time.sleep(0.1)  # the launcher drops output that it has not forwarded yet
    _everyone().Abort(status)
    os._exit(status)


def _answer_last_call() -> None:
    if _Roll.ended:
        return
    _Roll.ended = True
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    mine, present = np.zeros((2, _everyone().size), dtype=np.int8)
    request = _everyone().Ialltoall(mine, present)
    # Ranks that never came to a run may never answer, and `python -m mpi4py` may be waiting to abort.
    patient = _Roll.called and "mpi4py.run" not in sys.modules
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if not patient and waited > _WAIT_FOR_STRANGERS:
            _Roll.unanswered = request  # MPI_Finalize may still complete it, and needs its buffers
            break
        time.sleep(min(waited / 8, 0.02))


def _separate_worlds(launch: Launch) -> LaunchError:
    error = LaunchError(
        f"{launch.launcher} started {launch.tasks} tasks, but MPI sees one: the launcher does not belong to "
        f"the library that mpi4py loaded, {library()}. Use that library's own mpirun (one installed by pip "
        f"is beside {sys.executable}), or under Slurm `srun --mpi={srun_plugin(library())}`."
    )
    errors.mark_shared(error, prints_here=launch.rank == 0)
    if launch.rank:
        time.sleep(2)  # a launcher ends all tasks when one fails, and task 0 has yet to speak
    return error

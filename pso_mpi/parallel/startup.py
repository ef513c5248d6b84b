"""Decides whether a run needs MPI, and starts it only then."""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import perf_counter
from typing import TYPE_CHECKING

from pso_mpi.common.validation import ExplainedError
from pso_mpi.parallel import launcher

if TYPE_CHECKING:
    from mpi4py import MPI

    from pso_mpi.parallel.communicator import Communicator

IMPORTED_AT = perf_counter()  # before NumPy and MPI are


class NoMpiError(ExplainedError, RuntimeError):
    """Several ranks were asked for, and there is no MPI library."""


def is_master(comm: object = None) -> bool:
    """Whether this is the rank that should print: rank 0, or the only process."""
    return not _needs_mpi(comm) or _mpi_communicator(comm).rank == 0


@contextmanager
def open_communicator(comm: object = None, alone: bool = False) -> Iterator["Communicator"]:
    """Open the communicator for one run, on which the ranks agree on errors.

    Every rank of the mpi4py communicator `comm`, by default every rank that was launched, must enter.
    With `alone` this process makes the run by itself, whatever the other ranks are doing.
    """
    from pso_mpi.parallel.remote_errors import is_shared

    communicator = _new_communicator(comm, alone)
    try:
        with communicator.agree_on_errors():
            yield communicator
    except BaseException as error:
        if is_shared(error):  # otherwise the other ranks are elsewhere, and closing would wait for them
            communicator.close()
        raise
    communicator.close()


def comm_of_this_rank() -> "MPI.Intracomm":
    """Return MPI_COMM_SELF. This starts MPI, even in a serial run."""
    _load_mpi()
    from mpi4py import MPI

    return _mpi_communicator(MPI.COMM_SELF)


def mpi_library() -> str:
    """Return the name and version of the library that mpi4py loads, without starting MPI."""
    if "mpi4py.MPI" not in sys.modules and launcher.detect() is None:
        import mpi4py

        mpi4py.rc.initialize = False
    _load_mpi()
    from pso_mpi.parallel import world

    return world.library()


def prepare_rank() -> None:
    """Limit a launched rank's threads on import, and keep an early exit from hanging the other ranks."""
    if launch := launcher.detect():
        launcher.limit_threads(launch)
        if launcher.is_fault_tolerant():
            # MPI_Finalize's barrier sometimes waits for dead ranks, and announcing the exit is a barrier too.
            os.environ.setdefault("OMPI_MCA_async_mpi_finalize", "1")
        atexit.register(_at_exit, os.getpid(), others_may_wait=launch.tasks != 1 and launcher.offers_mpi())


def _new_communicator(comm: object, alone: bool) -> "Communicator":
    if alone or not _needs_mpi(comm):
        from pso_mpi.parallel.communicator import Communicator

        return Communicator()
    mpi_comm = _mpi_communicator(comm)
    if launcher.is_fault_tolerant():
        from pso_mpi.parallel.fault_tolerance import UlfmCommunicator

        return UlfmCommunicator(mpi_comm)
    from pso_mpi.parallel.mpi_communicator import MpiCommunicator

    return MpiCommunicator(mpi_comm)


def _needs_mpi(comm: object) -> bool:
    if comm is not None or launcher.detect():
        return True
    if "mpi4py.MPI" not in sys.modules or launcher.is_child():
        return False
    from mpi4py import MPI

    # A launcher that we do not know, and a script that uses MPI itself.
    return MPI.Is_initialized() and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1


def _mpi_communicator(comm: object) -> "MPI.Intracomm":
    _load_mpi()
    from pso_mpi.parallel import world

    return world.communicator(comm, launcher.detect())


def _load_mpi() -> None:
    try:
        from mpi4py import MPI  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise NoMpiError(
            f"mpi4py found no MPI library ({str(error).splitlines()[0]}). On a workstation run "
            "`pip install mpich`; on a cluster load the site's MPI module."
        ) from None


def _at_exit(pid: int, others_may_wait: bool) -> None:
    # Ranks that start MPI wait for all others to do so, so even a rank that never used it must start it.
    if os.getpid() == pid and ("mpi4py.MPI" in sys.modules or others_may_wait):
        with suppress(NoMpiError):
            _load_mpi()
            from pso_mpi.parallel import world

            if others_may_wait:
                world.start()
            world.at_exit()

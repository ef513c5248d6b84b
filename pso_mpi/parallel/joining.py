"""Decides whether a run needs MPI, and starts it only then."""

import atexit
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from pso_mpi.parallel import launcher
from pso_mpi.validation import ExplainedError

if TYPE_CHECKING:
    from pso_mpi.parallel.team import Team


class NoMpiError(ExplainedError, RuntimeError):
    """Several ranks were asked for, and there is no MPI library."""


def is_master(comm: Any = None) -> bool:
    """Whether this is the rank that should print: rank 0, or the only process."""
    return not _needs_mpi(comm) or bool(_communicator(comm).rank == 0)


@contextmanager
def joined(comm: Any = None) -> Iterator["Team"]:
    """The team for one run. Every rank of `comm`, by default every rank launched, must enter."""
    from pso_mpi.parallel.team import Team

    if _needs_mpi(comm):
        comm = _communicator(comm)
        from pso_mpi.parallel import mpi_team, survival

        team: Team = survival.SurvivingTeam(comm) if launcher.survives_deaths() else mpi_team.MpiTeam(comm)
    else:
        team = Team()
    try:
        yield team
    except BaseException as error:
        from pso_mpi.parallel.errors import is_shared

        if is_shared(error):  # otherwise the other ranks are elsewhere, and closing would wait for them
            team.close()
        raise
    team.close()


def mpi_library() -> str:
    """The name and version of the library that mpi4py loads. This does not start MPI."""
    if "mpi4py.MPI" not in sys.modules and launcher.detect() is None:
        import mpi4py

        mpi4py.rc.initialize = False
    return str(_world().library())


def prepare_rank() -> None:
    """On import under a launcher: limit threads, and see to it that an early exit hangs no other rank."""
    if launch := launcher.detect():
        launcher.limit_threads()
        if launcher.survives_deaths():
            # MPI_Finalize's barrier sometimes waits for the dead. Taking leave is a barrier already.
            os.environ.setdefault("OMPI_MCA_async_mpi_finalize", "1")
        if launch.tasks != 1:
            atexit.register(_take_leave, os.getpid())


def _needs_mpi(comm: Any) -> bool:
    if comm is not None or launcher.detect():
        return True
    mpi = sys.modules.get("mpi4py.MPI")  # a launcher that we do not know, and a script that uses MPI itself
    if mpi is None or launcher.is_child():
        return False
    return bool(mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1)


def _communicator(comm: Any) -> Any:
    return _world().communicator(comm, launcher.detect())


def _world() -> Any:
    try:
        from pso_mpi.parallel import world
    except (ImportError, RuntimeError) as error:
        raise NoMpiError(
            f"mpi4py found no MPI library ({str(error).splitlines()[0]}). On a workstation run "
            "`pip install mpich`; on a cluster load the site's MPI module."
        ) from None
    return world


def _take_leave(pid: int) -> None:
    # Ranks that start MPI wait for all others to do so, so even a rank that never used it must start it.
    if os.getpid() == pid and ("mpi4py.MPI" in sys.modules or launcher.offers_mpi()):
        with suppress(NoMpiError):
            _world().take_leave()

"""A team that outlives some of its ranks, under Open MPI's fault tolerance (ULFM)."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

from pso_mpi.parallel import errors, world
from pso_mpi.parallel.mpi_team import MpiTeam
from pso_mpi.parallel.post import Post
from pso_mpi.parallel.team import Regroup

_T = TypeVar("_T")
_LOSSES = MPI.ERR_PROC_FAILED, MPI.ERR_PROC_FAILED_PENDING, MPI.ERR_REVOKED


class _LossyPost(Post):
    """Messages to and from a dead rank vanish."""

    def send(self, rank: int, item: object) -> None:
        with _losses_ignored():
            super().send(rank, item)

    def _probe(self) -> bool:
        with _losses_ignored():
            return super()._probe()
        return False

    def _done(self, request: MPI.Request) -> bool | None:
        with _losses_ignored():
            return super()._done(request)
        return None


class SurvivingTeam(MpiTeam):
    survives = True
    _post_office = _LossyPost

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._was_world = world.is_everyone(comm)
        self._on_loss: Callable[[int], None] | None = None
        self._lost: set[int] = set()
        self._attempting = False
        super().__init__(comm)

    def until_done(self, attempt: Callable[[], _T]) -> _T:
        outcome: list[_T] = []
        while True:
            self._attempting = True
            try:
                outcome = [attempt()]
            except Regroup:
                outcome = []
                self._comm.Revoke()  # gets the others out of whatever they wait for
            finally:
                self._attempting = False
            # A collective may end well on one rank and badly on another, so only this settles it.
            all_done, any_lost = self._agree(bool(outcome))
            if not all_done or any_lost:
                self._regroup()
            if all_done:
                return outcome[0]

    @contextmanager
    def carrying_on(self, on_loss: Callable[[int], None]) -> Iterator[None]:
        self._on_loss = on_loss
        try:
            yield
        finally:
            self._on_loss = None

    def close(self) -> None:
        with _losses_ignored():
            super().close()

    def _wait(self, request: MPI.Request) -> None:
        try:
            super()._wait(request)
        except MPI.Exception as error:
            if self._attempting and error.Get_error_class() in _LOSSES:
                raise Regroup from None
            raise

    def _fetch(self) -> bool:
        if self._comm.Get_failed().size > len(self._lost):
            self._comm.Ack_failed()
            for rank in sorted(self._failed_ranks() - self._lost):
                self._lost.add(rank)
                if self._on_loss and rank:
                    self._on_loss(rank)
        if self._attempting and (
            (self._lost and not self._on_loss) or 0 in self._lost or self._comm.Is_revoked()
        ):
            raise Regroup
        return super()._fetch()

    def _failed_ranks(self) -> set[int]:
        failed = self._comm.Get_failed()
        return set(failed.Translate_ranks(None, self._comm.Get_group()))

    def _agree(self, done: bool) -> tuple[bool, bool]:
        """Whether all survivors are done, and whether a rank has died."""
        while True:
            self._comm.Ack_failed()
            with _losses_ignored():  # it fails everywhere, or nowhere
                agreed = self._comm.Agree(int(done) | 2 * (not self._failed_ranks()))
                return bool(agreed & 1), not agreed & 2

    def _regroup(self) -> None:
        survivors = MPI.Intracomm(self._comm.Shrink())
        leader_lives = self._comm.Get_group().Translate_ranks([0], survivors.Get_group()) == [0]
        if self._was_world:
            world.note_survivors(MPI.Intracomm(self._comm.Shrink()))
        self._lost = set()
        self._start_on(survivors)
        if not leader_lives:  # not MPI_Abort: after a death, that can leave mpirun hanging
            self._agreed = world.LaunchError("rank 0 has died, and it held the run. Resume from its output.")
            errors.mark_shared(self._agreed, prints_here=self.rank == 0)
            raise self._agreed
        if self.sidecar.halted == "failure":  # that was the death, and is dealt with
            self.sidecar.halted = None


@contextmanager
def _losses_ignored() -> Iterator[None]:
    try:
        yield
    except MPI.Exception as error:
        if error.Get_error_class() not in _LOSSES:
            raise

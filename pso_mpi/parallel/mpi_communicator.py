"""A communicator of MPI ranks, in which an error on one rank leaves no other waiting.

In plain MPI, a rank that raises skips its next collective, and the others wait there for ever. Here the
ranks agree on errors, in three steps:

1. Every collective begins with the same small allreduce, whose first number is the lowest failed rank. So a
   rank that fails need not know which collective the others will reach next. It joins that allreduce, and
   there they learn of the failure.
2. The others may be in long evaluations. So the failed rank also sends an alarm, which rank 0 relays to all,
   and which cancels those evaluations.
3. The lowest failed rank broadcasts its exception, and every rank raises it.

A rank in compiled code cannot be cancelled. If the allreduce is not complete after a few seconds, one failed
rank prints its error and aborts the job.

All waits poll, because a blocking MPI call spins on its core and cannot be left.
"""

import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NoReturn, TypeVar, cast

import numpy as np
from mpi4py import MPI

from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError
from pso_mpi.parallel import exit_guard, remote_errors, world
from pso_mpi.parallel.communicator import Communicator, RankDied, Tag
from pso_mpi.parallel.mailbox import Mailbox
from pso_mpi.parallel.remote_errors import PackedError
from pso_mpi.parallel.serialization import deserialize, empty_buffer, serialize

_T = TypeVar("_T")

_ALARM = Tag[int]("alarm")  # with a rank that has failed
_EXCHANGE = Tag[object]("exchange")
_ABORT_AFTER = 3.0  # seconds for which a failed rank waits for the others
_DOUBLE_INT = np.dtype([("value", "f8"), ("index", "i4")], align=True)


class _PeerFailed(BaseException):
    """An allreduce showed that another rank has failed."""


class MpiCommunicator(Communicator):
    _mailbox_class = Mailbox

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        if MPI.Query_thread() < MPI.THREAD_SERIALIZED and not MPI.Is_thread_main():
            raise world.LaunchError(
                "MPI was started for its main thread alone, and this is another. Call minimize there, or "
                'set mpi4py.rc.thread_level to "multiple".'
            )
        self.library = world.library()
        world.require_all_present(comm, self.wait_until)
        self._comm, duplicating = comm.Idup()  # so that our messages never match the user's receives
        self.wait_until(duplicating.Test)
        self.rank, self.size = comm.rank, comm.size
        self.can_send_from_polls = MPI.Query_thread() >= MPI.THREAD_SERIALIZED
        self._mailbox = self._mailbox_class(self._comm)
        # The allreduce that begins every collective: the lowest failed rank, and three numbers.
        self._contribution, self._reduced = np.zeros(4), np.zeros(4)
        self._reducing: MPI.Request | None = None
        self._agreed_error: BaseException | None = None
        self._reporting_rank: int | None = None  # the failed rank that prints, should the job be aborted
        self._rank_0_has_chosen = False
        self._group: MPI.Comm | None = None
        self.progress_thread.tasks.insert(0, self._fetch)
        self._handle(_ALARM, self._on_alarm)

    def form_groups(self, size: int) -> object:
        if self.fault_tolerant:
            raise InputError(
                "a group cannot outlive one of its ranks: use ranks_per_eval without fault tolerance"
            )
        if MPI.Query_thread() < MPI.THREAD_MULTIPLE:  # the progress thread calls MPI while the objective does
            raise world.LaunchError('ranks_per_eval needs MPI with mpi4py.rc.thread_level = "multiple"')
        self.barrier()  # since Split blocks
        self.group_size, self._group = size, self._comm.Split(self.rank // size, self.rank)
        return self._group

    def allreduce_min(self, *numbers: float) -> list[float]:
        self._wait(self._start_allreduce(self.size, *numbers))
        self._reducing = None
        lowest_failed, *least = self._reduced.tolist()
        if lowest_failed < self.size:
            raise _PeerFailed
        return least[: len(numbers)]

    def allreduce_min_array(self, values: Floats) -> Floats:
        least = np.empty_like(values)
        self.barrier()
        self._wait(self._comm.Iallreduce(values, least, MPI.MIN))
        return least

    def allreduce_minloc(self, value: float, index: int) -> int:
        own, least = np.array([(value, index)], _DOUBLE_INT), np.empty(1, _DOUBLE_INT)
        self.barrier()
        self._wait(self._comm.Iallreduce([own, MPI.DOUBLE_INT], [least, MPI.DOUBLE_INT], MPI.MINLOC))
        return int(least["index"][0])

    def broadcast(self, item: _T | None, root: int = 0) -> _T:
        buffer = serialize(item) if self.rank == root else memoryview(b"")
        size = -int(self.allreduce_min(-len(buffer))[0])
        if self.rank != root:
            buffer = empty_buffer(size)
        self._wait(self._comm.Ibcast([buffer, MPI.UINT64_T], root))
        return cast(_T, item if self.rank == root else deserialize(buffer))

    def exchange(self, outgoing: Mapping[int, _T], senders: int) -> dict[int, _T]:
        received: dict[int, object] = {}
        with self.receiving(_EXCHANGE, received.__setitem__):
            self.barrier()  # also so that nobody sends to a rank that is not receiving yet
            for rank, item in outgoing.items():
                self.send(rank, _EXCHANGE, item)
            self.wait_until(lambda: len(received) == senders)
        return cast(dict[int, _T], received)

    def close(self) -> None:
        # A message left unreceived could turn up in the next communicator that gets this one's number.
        self._handlers.clear()  # so that nothing more is sent
        unreceived = np.ones(1, dtype=np.int64)
        while unreceived[0]:
            self.progress_thread.poll()
            balance = np.array([self._mailbox.sent - self._mailbox.received])
            self._wait(self._comm.Iallreduce(balance, unreceived))
        self.wait_until(lambda: not self._mailbox.in_transit)
        self._comm.Free()
        if self._group:
            self._group.Free()

    def send(self, rank: int, tag: Tag[_T], payload: _T) -> None:
        if rank == self.rank:
            super().send(rank, tag, payload)
        else:
            self._mailbox.send(rank, (tag.name, payload))

    def abort(self, status: int, message: str) -> NoReturn:
        if not self._mailbox.may_call_mpi:
            super().abort(status, message)  # the launcher then ends the other ranks
        exit_guard.allow_exit()
        world.abort(status, message)

    @contextmanager
    def agree_on_errors(self) -> Iterator[None]:
        own: BaseException | None = None
        try:
            yield
            self.barrier()
            return
        except _PeerFailed:
            pass
        except BaseException as error:
            if error is self._agreed_error or isinstance(error, RankDied):
                raise
            own = error
            self._announce_failure(error)
        failed_rank = int(self._reduced[0])
        packed = PackedError.of(own, f"on rank {self.rank} ({platform.node()})") if own else None
        packed = self.broadcast(packed, root=failed_rank)
        agreed = self._agreed_error = own if own and failed_rank == self.rank else packed.unpack()
        if isinstance(agreed, SystemExit):
            remote_errors.explain_exit(agreed, failed_rank, announce=self.rank == 0)
        else:
            remote_errors.mark_shared(agreed, prints_here=self.rank == 0)
        if agreed is own:
            raise own
        raise agreed from None

    def _announce_failure(self, error: BaseException) -> None:
        """Tell the other ranks in their next allreduce, or end the job if they do not reach it."""
        self._on_alarm(self.rank, self.rank)
        if self.rank:
            self.send(0, _ALARM, self.rank)
        deadline = time.perf_counter() + self.allowing_for_size(_ABORT_AFTER)

        def wait_or_abort(request: MPI.Request) -> None:
            def complete() -> bool:
                # Of several failed ranks one reports, and the others only if it cannot.
                extra_wait = 0.0 if self._reporting_rank == self.rank else 1.0
                if time.perf_counter() > deadline + extra_wait:
                    self.abort(1, remote_errors.describe(error))
                return request.Test()

            self.wait_until(complete)

        if self._reducing is not None:  # the failure came in the middle of one, which must end first
            wait_or_abort(self._reducing)
        if self._reducing is None or self._reduced[0] == self.size:
            wait_or_abort(self._start_allreduce(self.rank))
        self._reducing = None

    def _on_alarm(self, sender: int, failed_rank: int) -> None:
        """Halt, and pass the first alarm on: rank 0 to all, and any other rank to the next.

        The failed rank that rank 0 names is the one to report. The chain serves where rank 0 cannot answer:
        along it each failed rank hears of a lower one, and leaves the report to that.
        """
        self.progress_thread.halt("error")
        is_first = self._reporting_rank is None
        if is_first and self.rank == 0:
            for rank in range(1, self.size):
                self.send(rank, _ALARM, failed_rank)
        elif is_first and sender != 0 and self.rank + 1 < self.size:
            self.send(self.rank + 1, _ALARM, failed_rank)
        if not self._rank_0_has_chosen and (is_first or sender != self.rank):
            self._reporting_rank = failed_rank
            self._rank_0_has_chosen = 0 in (sender, self.rank)

    def _start_allreduce(self, failed_rank: int, *numbers: float) -> MPI.Request:
        self._contribution[: 1 + len(numbers)] = failed_rank, *numbers
        self._reducing = self._comm.Iallreduce(self._contribution, self._reduced, MPI.MIN)
        return self._reducing

    def _wait(self, request: MPI.Request) -> None:
        self.wait_until(request.Test)

    def _fetch(self) -> bool:
        if self._mailbox.may_call_mpi:
            return self._receive()
        self.progress_thread.due = True
        return False

    def _receive(self) -> bool:
        for sender, message in self._mailbox.receive():
            tag, payload = cast(tuple[str, object], message)
            self._inbox.append((sender, tag, payload))
        return self._mailbox.in_transit

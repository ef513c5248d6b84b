"""Independent jobs, spread over the ranks as they become free. Rank 0 does some too."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

from pso_mpi.parallel.sidecar import Halt
from pso_mpi.parallel.team import Team

_Job = TypeVar("_Job")
_Out = TypeVar("_Out")


def farm(
    team: Team, jobs: Iterable[_Job], work: Callable[[_Job], _Out], take: Callable[[_Out], None]
) -> None:
    """Collective. Only rank 0's `jobs` count, and only there does `take` get the outcomes. A halt ends it."""
    sidecar, waiting, held = team.sidecar, deque(jobs), deque[Any]()
    under_way = 0

    def hand_out(rank: int) -> None:
        nonlocal under_way
        if waiting:
            under_way += 1
            team.send(rank, "job", [waiting.popleft()])

    def on_outcome(rank: int, outcome: _Out) -> None:
        nonlocal under_way
        under_way -= 1
        take(outcome)
        hand_out(rank)

    def lead() -> None:
        spares = len(waiting) > 8 * team.size  # a second job hides the time that rank 0 takes to answer
        for rank in [*range(1, team.size)] * (1 + spares):
            hand_out(rank)
        while waiting:
            sidecar.attend()
            sidecar.check()
            if waiting:
                take(sidecar.call(work, waiting.popleft()))
        team.wait_until(lambda: not under_way or sidecar.halted)
        for rank in range(1, team.size):
            team.send(rank, "job", None)

    def follow() -> None:
        while True:
            team.wait_until(lambda: held or sidecar.halted)
            sidecar.check()
            if (parcel := held.popleft()) is None:
                return
            team.send(0, "outcome", sidecar.call(work, parcel[0]))

    with team.listening("job", lambda _, job: held.append(job)), team.listening("outcome", on_outcome):
        team.meet()
        with sidecar.running():
            with suppress(Halt):
                follow() if team.rank else lead()
            team.meet()

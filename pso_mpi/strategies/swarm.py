"""The `swarm` strategy: rank 0 holds one swarm in the whole box, and all ranks evaluate its points."""

from collections.abc import Callable

from pso_mpi.parallel.communicator import Communicator
from pso_mpi.problem.box import Box
from pso_mpi.runtime.main_loop import Exchange
from pso_mpi.runtime.run import Run, Solution
from pso_mpi.runtime.swarm_runner import SwarmRunner, local_minimum
from pso_mpi.strategies.decomposition import split
from pso_mpi.strategies.master_worker import Master, Worker
from pso_mpi.strategies.strategy import Strategy


def solve(
    run: Run,
    runner: type[SwarmRunner] = SwarmRunner,
    within: Box | None = None,
    exchange: Callable[[Run, Communicator, list[SwarmRunner]], Exchange] | None = None,
) -> Solution:
    """Run the swarm on rank 0, with the other ranks as workers.

    Other strategies use this too. If they have several swarms, those take turns on rank 0.
    """
    comm, run.divides_batches = run.comm, True
    if comm.rank > 0:
        worker = Worker(comm, run.evaluator)
        with worker.receiving():
            comm.barrier()
            run.start_swarms([])
            worker.serve()
        return Solution(0, "")

    assignments = run.with_checkpoints(split(run.settings))
    master = run.worker_pool or Master(comm, run.evaluator)
    if run.silence and isinstance(master, Master):
        run.silence.take_back = master.take_back
    comm.barrier()  # so that the workers are receiving
    swarms = run.start_swarms(
        assignments, within=within, pool=master if comm.size > 1 or run.worker_pool else None, runner=runner
    )
    with master.dispatching():
        alone = comm.self_only()
        stop = run.advance(swarms, comm=alone, exchange=exchange(run, alone, swarms) if exchange else None)
    return Solution(local_minimum(swarms)[1], stop)


STRATEGY = Strategy("one swarm; its points go to whichever rank is free", solve)

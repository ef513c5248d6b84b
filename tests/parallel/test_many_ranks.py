"""What two cores hide and a cluster would not: thread levels, large messages, and traffic that grows."""

import json

import pytest
from support import HERE, ROOT, answer, open_mpi, succeeded

import pso_mpi


def test_a_poll_takes_in_every_message_that_has_arrived(mpi):
    source = """
import time
from mpi4py import MPI
from pso_mpi.parallel.mailbox import Mailbox
world = MPI.COMM_WORLD
mailbox = Mailbox(world)
for number in range(20 * world.rank):
    mailbox.send(0, number)
world.Barrier()
if world.rank == 0:
    print([number for _, number in mailbox.receive()])
world.Barrier()
"""
    assert json.loads(succeeded(mpi.script(2, source)).stdout) == list(range(20))


@pytest.mark.campaign
def test_a_message_may_be_larger_than_2_gib():
    source = """
import numpy as np
from pso_mpi.parallel.startup import open_communicator
with open_communicator() as comm:
    large = np.zeros(2**31 + 8, np.uint8) if comm.rank else None
    if comm.rank:
        large[-1] = 7
    gathered = comm.gather(large)
    if gathered:
        print(len(gathered[1]), gathered[1][-1])
"""
    assert succeeded(open_mpi().script(2, source)).stdout.split() == [str(2**31 + 8), "7"]


@pytest.mark.parametrize("strategy", ["domain", "swarm"])
def test_only_the_main_thread_calls_an_mpi_that_allows_no_other(mpi, strategy):
    source = f"""
import mpi4py
mpi4py.rc.thread_level = "funneled"
import json, threading
import pso_mpi
from mpi4py import MPI

callers = set()
def note_caller(frame, event, _):
    if event == "call" and frame.f_code.co_name in ("_probe", "_start_sending", "_test"):
        callers.add(frame.f_code.co_name)
threading.setprofile(note_caller)  # on all but the main thread

result = pso_mpi.minimize(
    "sphere", particles=6, iterations=9, delay=0.02, seed=1, strategy="{strategy}", progress=True,
    output="run.h5", checkpoint_every=0.05,
)
assert (MPI.Query_thread(), callers) == (MPI.THREAD_FUNNELED, set())
"""
    succeeded(mpi.script(2, source))
    saved = pso_mpi.load("run.h5")
    keywords = {"strategy": strategy, "subdomains": saved.settings.subdomains}
    assert answer(saved) == answer(pso_mpi.minimize("sphere", particles=6, iterations=9, seed=1, **keywords))


@pytest.mark.campaign
def test_no_rank_but_0_has_more_traffic_on_more_ranks():
    def traffic(ranks):
        done = HERE.run(ranks, ROOT / "bench/many_ranks.py", "--on-ranks", "--seconds=0.3")
        return json.loads(succeeded(done).stdout)

    few, many = traffic(3), traffic(9)
    for phase in "run", "checkpoint", "stop":
        assert many[phase]["busiest_other"]["messages"] <= few[phase]["busiest_other"]["messages"], phase
        assert many[phase]["busiest_other"]["bytes"] < 1.1 * few[phase]["busiest_other"]["bytes"], phase
    assert many["checkpoint"]["rank_0"]["messages"] == 2 * 8

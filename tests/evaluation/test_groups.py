"""`ranks_per_eval`: objectives that use MPI themselves, under a real mpirun."""

import os
import signal
from pathlib import Path

import pytest
from support import HERE, eventually, succeeded

import pso_mpi

PREAMBLE = """
import os, time
import numpy as np
import pso_mpi
from mpi4py import MPI

world, calls = MPI.COMM_WORLD, []

def serial(x):
    return float(sum((x - 0.25) ** 2))

def shared(x):
    comm = pso_mpi.evaluation_comm()
    calls.append(comm.size)
    assert len(set(comm.allgather((*x, pso_mpi.evaluation_rng().random())))) == 1
    parts = comm.gather(np.array_split(x, comm.size)[comm.rank])
    return serial(np.concatenate(parts)) if comm.rank == 0 else None

def run(objective, **keywords):
    defaults = {"seed": 1, "particles": 6, "max_evals": 60}
    return pso_mpi.minimize(objective, [(0, 1)] * 4, **defaults | keywords)
"""


@pytest.mark.campaign
def test_every_strategy_gives_the_serial_answer_in_groups_of_any_size(mpi):
    script = """
for size in 1, 2, 4:
    for keywords in (
        {"subdomains": 3},
        {"subdomains": 3, "strategy": "islands", "options": {"migration_every": 2}},
        {"strategy": "swarm", "constraints": lambda x: x[0] - 0.9, "skip_infeasible": False},
        {"method": "auto", "batch": 5, "cache": True},
        {"strategy": "async"},
    ):
        calls.clear()
        result = run(shared, ranks_per_eval=size, **keywords)
        assert set(calls) <= {size} and world.allreduce(len(calls)) == size * result.nfev == size * 60
        assert result.fun == serial(result.x)
        if keywords.get("strategy") != "async":
            assert result.fun == run(serial, comm=MPI.COMM_SELF, **keywords).fun
    assert run(shared, ranks_per_eval=size, batch="ranks", max_evals=2).settings.batch == 4 // size
print("done")
"""
    assert succeeded(mpi.script(4, PREAMBLE + script)).stdout.count("done") == 4


def test_an_error_on_any_rank_of_a_group_is_the_evaluations():
    script = """
def fragile(x):
    value = shared(x)
    if x[0] > 0.5 and pso_mpi.evaluation_comm().rank == 1:
        raise KeyError("the cause")
    return value

skipped = run(fragile, ranks_per_eval=2, subdomains=2, on_error="skip")
assert skipped.failures > 0 and "the cause" in skipped.failed[0].reason and skipped.x[0] <= 0.5
try:
    run(fragile, ranks_per_eval=2, subdomains=2, output="run.h5")
except KeyError:
    assert pso_mpi.resume("run.h5", shared).fun == run(serial, subdomains=2).fun
    print("done")
"""
    assert succeeded(HERE.script(4, PREAMBLE + script)).stdout.count("done") == 4


@pytest.mark.parametrize(("failing", "on_error"), [(0, "raise"), (3, "skip")])
@pytest.mark.campaign
def test_a_rank_that_leaves_the_others_in_a_collective_ends_the_job_with_the_run_saved(failing, on_error):
    script = f"""
def fragile(x):
    if len(calls) == 9 and world.rank == {failing}:
        raise KeyError("the cause")
    return shared(x)

run(fragile, ranks_per_eval=2, on_error="{on_error}", output="run.h5", max_evals=10**6)
"""
    done = HERE.script(4, PREAMBLE + script)
    assert (done.returncode != 0, "the cause" in done.stderr) == (True, True), done.stderr
    assert pso_mpi.load("run.h5").subdomains[failing // 2].nfev == 9


def test_a_signal_lets_the_evaluation_end_and_saves():
    script = """
def slow(x):
    time.sleep(0.05 * world.rank)
    if len(calls) == 3:
        with open(f"pid{world.rank}", "w") as file:
            print(os.getpid(), file=file)
    return shared(x)

print(run(slow, ranks_per_eval=2, output="run.h5", max_evals=10**6).stop)
"""
    Path("script.py").write_text(PREAMBLE + script)
    with HERE.started(2, "script.py") as job:
        pid = eventually(lambda: Path("pid1").exists() and Path("pid1").read_text(), "the fourth evaluation")
        os.kill(int(pid), signal.SIGTERM)
        assert job.communicate(timeout=60)[0].count("interrupted") == 2
    assert pso_mpi.load("run.h5").nfev >= 4


def test_without_mpirun_the_group_is_one_process():
    assert succeeded(HERE.script(None, PREAMBLE + "run(shared); print(set(calls))")).stdout == "{1}\n"


def test_a_count_that_does_not_divide_the_ranks_is_refused():
    done = HERE.cli(3, "run", "sphere", "--ranks-per-eval=2")
    assert (done.returncode, done.stderr.count("does not divide the 3 ranks")) == (2, 1)


def test_outside_an_objective_there_is_no_communicator():
    with pytest.raises(RuntimeError, match="only inside an objective"):
        pso_mpi.evaluation_comm()

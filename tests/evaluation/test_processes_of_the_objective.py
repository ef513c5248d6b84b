"""Objectives that fork, use OpenMP, leak, draw random numbers or call exit()."""

import ctypes
import multiprocessing
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import HERE, answer, lacking, succeeded

import pso_mpi

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
FORK = multiprocessing.get_context("fork")


def compiled(name, source, *flags):
    if not shutil.which("gcc"):
        lacking("gcc")
    Path(f"{name}.c").write_text(source)
    subprocess.run(["gcc", "-shared", "-fPIC", f"{name}.c", "-o", f"{name}.so", *flags], check=True)


@pytest.mark.parametrize("timeout", [None, 60])
def test_an_objective_may_start_processes_and_end_them(timeout):
    def cost(x):
        sleeper = FORK.Process(target=time.sleep, args=(999,))
        sleeper.start()
        sleeper.terminate()
        sleeper.join()
        assert sleeper.exitcode == -signal.SIGTERM
        with FORK.Pool(2) as pool:
            return sum(pool.map(abs, x))

    result = pso_mpi.minimize(cost, [(0, 1)] * 2, particles=4, max_evals=8, eval_timeout=timeout)
    assert (result.stop, result.nfev, result.failures) == ("max_evals", 8, 0)


OPENMP = """double model(void) { double sum = 0;
#pragma omp parallel for reduction(+:sum) num_threads(2)
for (int i = 0; i < 100; i++) sum += 1;
return sum; }"""


@pytest.mark.parametrize("also", ["", "ctypes.CDLL('./libgomp-old.so')"])
def test_a_model_that_has_used_openmp_works_under_a_timeout(also):
    compiled("model", OPENMP, "-fopenmp")
    compiled("libgomp-old", "int omp_get_max_threads(void) { return 1; }")  # it cannot end its threads
    source = f"""
import ctypes, pso_mpi
model = ctypes.CDLL("./model.so").model
model.restype = ctypes.c_double
{also}
model()
result = pso_mpi.minimize(lambda x: model(), [(0, 1)], max_evals=3, eval_timeout=20)
print(result.fun, result.failures, model())
"""
    assert succeeded(HERE.script(None, source)).stdout.split() == ["100.0", "0", "100.0"]


@pytest.mark.parametrize(
    ("error", "keywords", "failures"), [(ValueError, {"retries": 1}, 0), (MemoryError, {}, 3)]
)
def test_a_retry_and_a_lack_of_memory_get_a_fresh_process(error, keywords, failures):
    calls = []

    def leaks(x):
        calls.append(x)
        if len(calls) > 2:
            raise error
        return x[0]

    result = pso_mpi.minimize(leaks, [(0, 1)], max_evals=9, eval_timeout=60, on_error="skip", **keywords)
    assert result.failures == failures


def test_numpys_global_generator_replays_no_number():
    def draws(crash_above):
        def cost(x):
            with Path("draws").open("a") as log:
                print(np.random.random(), file=log)  # noqa: NPY002
            return os._exit(3) if x[0] > crash_above else x[0]

        Path("draws").unlink(missing_ok=True)
        np.random.seed(1)  # noqa: NPY002
        for seed in 1, 2:
            pso_mpi.minimize(cost, [(0, 1)], x0=0.1, max_evals=12, eval_timeout=60, seed=seed)
        return [float(word) for word in Path("draws").read_text().split()]

    assert draws(crash_above=1) == np.random.RandomState(1).random(24).tolist()
    assert len(set(draws(crash_above=0.6))) == 24


@pytest.mark.parametrize("objective", [sum, "echo {x}"])
def test_the_timeout_covers_a_constraint(objective):
    objective = pso_mpi.Command(objective) if isinstance(objective, str) else objective
    hangs = pso_mpi.Command("sh -c 'sleep 999' {x}")
    result = pso_mpi.minimize(objective, [(0, 1)], constraints=hangs, eval_timeout=0.2, max_evals=2)
    assert [failure.reason for failure in result.failed] == ["the evaluation timed out after 0.2 s"] * 2


STOPS = """
import ctypes, os
calls = 0
def cost(x):
    global calls
    calls += 1
    rank = os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or "0"
    if calls == 30 and os.path.exists(f"stop-{rank}"):
        ctypes.CDLL(None).exit(0)
    return float(x @ x)
"""


def assert_exit_is_a_failure_that_resumes(installation, ranks, exiting, *flags):
    Path("model.py").write_text(STOPS)
    Path(f"stop-{exiting}").touch()
    job = "run", "model.py:cost", "--bounds=0:1", "--dim=2", "--seed=1", "--iterations=99", *flags
    done = installation.cli(ranks, *job, "--output=run.h5")
    assert done.returncode == 1
    assert done.stderr.count("compiled code called exit()") == 1
    assert f"on rank {exiting}" in done.stderr
    saved = pso_mpi.load("run.h5")
    assert (saved.stop, saved.nfev >= 29) == ("error", True)
    Path(f"stop-{exiting}").unlink()
    assert answer(HERE.json(None, "resume", "run.h5")) == answer(HERE.json(None, *job))


def test_exit_in_compiled_code_is_a_failure_and_loses_nothing():
    assert_exit_is_a_failure_that_resumes(HERE, None, 0)


@pytest.mark.parametrize(("exiting", "flag"), [(0, "--subdomains=3"), (2, "--strategy=swarm")])
@pytest.mark.campaign
def test_exit_on_one_rank_ends_all(mpi, exiting, flag):
    assert_exit_is_a_failure_that_resumes(mpi, 3, exiting, flag, "--delay=0.0001")


def test_exit_while_the_model_loads_is_a_failure_too():
    Path("model.py").write_text("import ctypes; ctypes.CDLL(None).exit(0)")
    done = HERE.cli(None, "run", "model.py:cost", "--bounds=0:1", "--dim=1")
    assert (done.returncode, "called exit()" in done.stderr) == (1, True)


def test_exit_after_a_run_is_left_alone():
    source = "import ctypes, pso_mpi; pso_mpi.minimize('sphere'); ctypes.CDLL(None).exit(0)"
    assert succeeded(HERE.script(None, source)).stderr == ""


def test_under_a_timeout_exit_fails_only_that_point():
    def stops(x):
        return ctypes.CDLL(None).exit(0) if x[0] > 0.5 else x[0]

    result = pso_mpi.minimize(stops, [(0, 1)], x0=[0.1, 0.9], max_evals=2, eval_timeout=60)
    assert [failure.reason for failure in result.failed] == ["the objective exited with status 0"]

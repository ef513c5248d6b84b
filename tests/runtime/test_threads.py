"""The kernel's threads give the serial answer, lose no value, and leave nothing behind."""

import ctypes
import math
import os
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest
from support import HERE, answer, eventually, lacking

import pso_mpi
from pso_mpi.common.machine import RankInfo, cores_of_each
from pso_mpi.kernels import KERNEL_NAME

pytestmark = pytest.mark.filterwarnings("ignore:threads is")

SOURCE = """
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

atomic_int calls, on_other_threads;
int microseconds;
static pthread_t loader;
__attribute__((constructor)) static void note_the_loader(void) { loader = pthread_self(); }

double point(int dim, const double *x, void *data) {
    double sum = 0;
    calls++;
    if (!pthread_equal(pthread_self(), loader)) on_other_threads++;
    if (microseconds) usleep(microseconds);
    for (int j = 0; j < dim; j++) sum += (j + 1) * ((x[j] - 0.25) * (x[j] - 0.25));
    return sum;
}

double slow(int dim, const double *x, void *data) {
    usleep(20000);
    return point(dim, x, data);
}

void batch(int count, int dim, const double *x, double *values, void *data) {
    for (int i = 0; i < count; i++) {
        double own[32];
        for (int j = 0; j < dim; j++) own[j] = x[j * count + i];
        values[i] = point(dim, own, data);
    }
}
"""
POINT = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p)
LARGE = {"bounds": (-2, 2), "dim": 30, "particles": 1003, "iterations": 40, "seed": 1}
SHAPES = {
    "one swarm": {},
    "subdomains": {"subdomains": 6},
    "a ring": {"options": {"topology": "ring"}},
    "islands": {"subdomains": 4, "strategy": "islands", "migration_every": 15},
    "a target": {"subdomains": 4, "target": 2.0},
    "a budget": {"subdomains": 3, "max_evals": 30_500, "maximize": True},
}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if KERNEL_NAME == "numpy" or not shutil.which("cc"):
        lacking("the C kernel and a compiler")
    path = tmp_path_factory.mktemp("threads") / "libthreads.so"
    subprocess.run(
        ["cc", "-O2", "-shared", "-fPIC", "-xc", "-", "-o", path], input=SOURCE.encode(), check=True
    )
    return path


@pytest.fixture
def counters(library):
    loaded = ctypes.CDLL(str(library))
    names = "calls", "on_other_threads", "microseconds"
    found = {name: ctypes.c_int.in_dll(loaded, name) for name in names}
    for counter in found.values():
        counter.value = 0
    return found


def native_threads():
    return len(list(Path("/proc/self/task").iterdir()))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_built_in_gives_the_serial_answer(shape):
    serial, *others = (pso_mpi.minimize("sphere", threads=n, **LARGE | SHAPES[shape]) for n in (1, 2, 3, -1))
    assert all(answer(each) == answer(serial) for each in others)


@pytest.mark.parametrize("shape", ["one swarm", "subdomains", "a budget"])
@pytest.mark.parametrize("name", ["point", "batch"])
def test_a_compiled_function_gets_threads_only_when_asked(library, counters, name, shape):
    keywords = LARGE | SHAPES[shape] | {"vectorized": name == "batch"}
    serial = pso_mpi.minimize(f"{library}:{name}", **keywords)
    calls = counters["calls"].value
    assert counters["on_other_threads"].value == 0
    assert answer(pso_mpi.minimize(f"{library}:{name}", threads=2, **keywords)) == answer(serial)
    assert counters["on_other_threads"].value > 0
    assert counters["calls"].value == 2 * calls


@pytest.mark.parametrize("method", ["standard", "auto"])
def test_slow_evaluations_share_the_threads_and_each_is_counted_once(library, counters, method):
    keywords = {"bounds": (-2, 2), "dim": 3, "max_evals": 100, "batch": 8, "method": method, "seed": 1}
    serial = pso_mpi.minimize(f"{library}:point", **keywords)
    counters["calls"].value, counters["microseconds"].value = 0, 8000
    assert answer(pso_mpi.minimize(f"{library}:point", threads=4, **keywords)) == answer(serial)
    assert counters["calls"].value == 100
    assert counters["on_other_threads"].value > 25


@pytest.mark.parametrize("subdomains", [1, 4])
def test_an_error_on_any_thread_names_its_point_and_the_run_resumes(subdomains):
    if KERNEL_NAME == "numpy":
        lacking("the C kernel")
    main, failed_at, calls = threading.get_ident(), [], []

    def cost(dim, x, data):
        calls.append(None)
        time.sleep(1e-5)
        if len(calls) > 300 and threading.get_ident() != main and not failed_at:
            failed_at.append(x[:dim])
            raise ArithmeticError("no convergence")
        return math.fsum(each * each for each in x[:dim])

    keywords = {
        "bounds": (-2, 2),
        "dim": 2,
        "particles": 64,
        "subdomains": subdomains,
        "iterations": 30,
        "seed": 1,
    }
    with pytest.raises(ArithmeticError) as caught:
        pso_mpi.minimize(POINT(cost), threads=2, output="run.h5", **keywords)
    assert str(failed_at[0]) in caught.value.__notes__[0]
    resumed = pso_mpi.resume("run.h5", POINT(cost), threads=2)
    assert answer(resumed) == answer(pso_mpi.minimize(POINT(cost), **keywords))


def test_a_signal_ends_slow_evaluations_on_threads(library):
    job = "run", f"{library}:slow", "--bounds=-2:2", "--dim=3", "--max-evals=200", "--seed=1"
    with HERE.started(
        None, "-m", "pso_mpi", *job, "--threads=2", "--output=run.h5", "--checkpoint-every=0"
    ) as run:
        eventually(lambda: Path("run.h5").exists() and pso_mpi.load("run.h5").nfev, "a checkpoint")
        run.send_signal(signal.SIGTERM)
        assert run.wait(30) == 75
    whole = pso_mpi.minimize(f"{library}:point", (-2, 2), dim=3, max_evals=200, seed=1)
    assert answer(HERE.json(None, "resume", "run.h5", "--threads=8")) == answer(whole)


def test_no_thread_is_left_and_a_forked_child_can_use_its_own():
    before = native_threads()
    result = pso_mpi.minimize("sphere", threads=2, **LARGE)
    eventually(lambda: native_threads() <= before, "the threads to end", 5)
    if not (child := os.fork()):
        os._exit(answer(pso_mpi.minimize("sphere", threads=2, **LARGE)) != answer(result))
    assert os.waitpid(child, 0)[1] == 0


def test_workers_on_a_built_in_start_no_process(monkeypatch):
    serial = pso_mpi.minimize("sphere", **LARGE)
    monkeypatch.delattr(subprocess, "Popen")
    monkeypatch.delattr(os, "fork")
    assert answer(pso_mpi.minimize("sphere", workers=2, **LARGE)) == answer(serial)


def test_threads_on_ranks_give_the_serial_answer_and_mention_a_lack_of_cores():
    job = "run", "rosenbrock", "--particles=6500", "--subdomains=10", "--iterations=200", "--seed=1"
    assert answer(HERE.json(2, *job, "--threads=2")) == answer(HERE.json(None, *job))
    assert "--cpus-per-task=256" in HERE.cli(None, *job, "--threads=256").stderr


def test_threads_that_cannot_help_get_a_warning():
    with pytest.warns(UserWarning, match="threads has no effect here.*use workers or mpirun"):
        pso_mpi.minimize(lambda x: x[0], [(0, 1)], iterations=1, threads=2)
    for wrong in 0, -2, 1.5, 10**6:
        with pytest.raises((ValueError, TypeError), match="threads"):
            pso_mpi.minimize("sphere", threads=wrong)


def test_ranks_that_may_use_the_same_cores_share_them():
    def rank(cores, machine="a", quota=math.inf):
        return RankInfo(machine, machine, frozenset(cores), quota)

    assert cores_of_each([rank(range(12))] * 3) == [4, 4, 4]
    assert cores_of_each([rank(range(4)), rank(range(4, 6)), rank(range(4), "b")]) == [4, 2, 4]
    assert cores_of_each([rank(range(64), quota=6)] * 2) == [3, 3]
    assert cores_of_each([rank(range(2))] * 10) == [1] * 10

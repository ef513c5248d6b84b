"""Faults of the machine, which are no point's failure: a full disk, a lack of memory, and kills."""

import errno
import os
import random
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest
from support import HERE, alive, eventually, succeeded

import pso_mpi


def test_a_disk_that_takes_no_input_stops_the_run_which_then_resumes():
    source = """
        import resource, signal, pso_mpi
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        open("in.txt", "w").write("{x}\\n" + " " * 2_000_000)
        def fill(progress):
            resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, usual[1]))
        command = pso_mpi.Command("head -n 1 in.txt", template="in.txt", workdir=".")
        keywords = dict(particles=5, max_evals=30, on_error="skip", retries=1, output="run.h5")
        try:
            pso_mpi.minimize(command, [(0, 1)], callback=fill, **keywords)
        except pso_mpi.EvaluationError as error:
            print(pso_mpi.load("run.h5").nfev, "cannot fill" in str(error))
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        result = pso_mpi.resume("run.h5")
        print(result.nfev, result.failures)
    """
    assert succeeded(HERE.script(None, textwrap.dedent(source))).stdout == "10 True\n30 0\n"


@pytest.mark.parametrize("keywords", [{}, {"workers": 2}, {"eval_timeout": 30}])
def test_a_full_disk_under_a_function_is_not_skipped(keywords):
    def writes(x):
        Path("/dev/full").write_text("results")

    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        pso_mpi.minimize(writes, [(0, 1)], on_error="skip", max_evals=50, **keywords)


@pytest.mark.parametrize("goal", [None, "misfit"])
def test_residuals_that_cannot_fit_in_memory_are_refused_at_the_first_point(goal):
    calls = []

    def residuals(x):
        calls.append(x)
        return {goal: np.zeros(3_000_000)} if goal else np.zeros(3_000_000)

    with pytest.raises(ValueError, match=r"500,000 points with 3,000,000 numbers each would need 24\.0 TB"):
        pso_mpi.minimize(residuals, [(0, 1)], goal=goal, least_squares=True, batch=500_000, on_error="skip")
    assert len(calls) == 1


def test_thousands_of_variables_need_no_matrix_in_cma_es():
    keywords = {"dim": 1500, "method": "auto", "max_evals": 4000, "seed": 1, "output": "run.h5"}
    result = pso_mpi.minimize("sphere", **keywords, options={"phases": ["covariance"]})
    assert result.fun < 0.5 * result.history[0]
    assert Path("run.h5").stat().st_size < 8 * 1500**2


def test_a_large_front_of_many_objectives_is_thinned_to_its_size_and_keeps_its_ends():
    def on_a_sphere(points):
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    keywords = {"dim": 10, "vectorized": True, "batch": 5000, "max_evals": 5000, "seed": 1}
    front = pso_mpi.pareto(on_a_sphere, (0.1, 1), **keywords, log_evaluations=True)
    assert len(front.fun) == 100
    assert front.fun.min(axis=0).tolist() == [front.evaluations[f"f{k}"].min() for k in range(10)]


@pytest.mark.parametrize("keywords", [{}, {"vectorized": True}])
def test_a_worker_that_is_killed_once_costs_nothing(keywords):
    def cost(x):
        if np.max(x) > 0.5 and not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.sum(x**2, axis=-1)

    parallel, serial = (
        pso_mpi.minimize(cost, [(-1, 1)], workers=each, max_evals=120, seed=1, **keywords)
        for each in (2, None)
    )
    assert (Path("killed").exists(), parallel.fun, parallel.nfev, parallel.failures) == (
        True,
        serial.fun,
        120,
        0,
    )


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_no_worker_and_no_program_outlives_the_run(number):
    Path("slow.sh").write_text(f"echo $$ $PPID >> '{Path.cwd()}/pids'\nexec sleep 300\n")
    flags = "--command=sh slow.sh {x0}", "--bounds=0:1", "--dim=1", "--workers=2", "--workdir=."
    with HERE.started(None, "-m", "pso_mpi", "run", *flags) as job:
        eventually(lambda: Path("pids").exists() and len(Path("pids").read_text().split()) == 4, "programs")
        job.send_signal(number)
        assert job.wait(30) == (75 if number == signal.SIGTERM else -number)
    eventually(lambda: not any(map(alive, Path("pids").read_text().split())), "their end")


STARTS_PROGRAMS = """
import os, sys, pso_mpi
from pso_mpi.evaluation.command.environment import Place, ProgramEnvironment
from pso_mpi.evaluation.command.runner import CommandRunner
command = pso_mpi.Command(["sleep", sys.argv[1], "{x0}"], workdir=".")
while sys.stdin.readline():
    if not (pid := os.fork()):
        runner = CommandRunner(command.program, command.reader, ProgramEnvironment({}, Place(), sum))
        print(os.getpid(), flush=True)
        runner([0.0])
    os.waitpid(pid, 0)
"""


@pytest.mark.parametrize("kills", [30, pytest.param(500, marks=pytest.mark.campaign)])
def test_no_program_outlives_a_kill_at_any_moment_of_its_start(kills):
    seconds, rng = f"300.{os.getpid()}", random.Random(1)

    def survivors():
        return subprocess.run(
            ["pgrep", "-f", f"sleep {seconds} "], capture_output=True, text=True
        ).stdout.split()

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", STARTS_PROGRAMS, seconds], **pipes) as ranks:
        for _ in range(kills):
            ranks.stdin.write("\n")
            pid = int(ranks.stdout.readline())
            time.sleep(rng.uniform(0, 0.005))
            os.kill(pid, signal.SIGKILL)
    try:
        eventually(lambda: not survivors(), "the programs' end")
    finally:
        for pid in survivors():
            os.kill(int(pid), signal.SIGKILL)

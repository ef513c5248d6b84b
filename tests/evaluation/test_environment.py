"""What a program finds in its environment, and what happens to it when the job is stopped."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import HERE

import pso_mpi
from pso_mpi import Command, Integer
from pso_mpi.parallel import jobs

ENV = {
    "RANK": "{rank}",
    "SLOT": "gpu{local_rank}",
    "NUMBER": "{evaluation}",
    "KEPT": "${LSB_AFFINITY_HOSTFILE}:${NONE}",
}


@pytest.fixture
def seen(monkeypatch):
    monkeypatch.setenv("LSB_AFFINITY_HOSTFILE", "nodes")
    Path("sim.sh").write_text(
        f'echo "$RANK $SLOT $NUMBER $KEPT$LSB_AFFINITY_HOSTFILE" >> {Path.cwd()}/seen\nsleep 0.02\necho $1'
    )
    return lambda: list(zip(*map(str.split, Path("seen").read_text().splitlines()), strict=True))


@pytest.mark.parametrize(
    ("ranks", "flags"), [(2, ["--subdomains=2"]), (2, ["--strategy=async"]), (None, ["--workers=2"])]
)
def test_each_rank_or_worker_has_its_own_slot(seen, ranks, flags):
    env = [f"--env={name}={value}" for name, value in ENV.items()]
    job = "run", "--command=sh sim.sh {x0}", "--bounds=0:1", "--dim=1", "--particles=8", "--max-evals=24"
    HERE.json(ranks, *job, *env, *flags)
    ranks, slots, numbers, kept = seen()
    assert set(zip(ranks, slots, strict=True)) == {("0", "gpu0"), ("1", "gpu1")}
    assert (sorted(map(int, numbers)), set(kept)) == (list(range(24)), {"nodes:${NONE}"})


def test_numbers_differ_under_a_cache_and_across_a_resume(seen):
    command = Command("sh sim.sh {n}", env=ENV)
    pso_mpi.minimize(
        command, {"n": Integer(0, 40)}, particles=6, max_evals=8, cache=True, seed=1, output="run.h5"
    )
    assert pso_mpi.resume("run.h5", max_evals=16).nfev == len(set(seen()[2]))


@pytest.mark.parametrize(
    ("env", "words"),
    [({"A": "{local-rank}{localrank}"}, "local_rank"), ({"A=": 1}, "cannot set"), ("A=1", "dict")],
)
def test_a_wrong_env_is_refused(env, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Command("echo {x0}", env=env)


def test_a_pool_without_numbers_cannot_fill_in_a_rank():
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="have no numbers"):
        pso_mpi.minimize(Command("echo {x0}", env=ENV), [(0, 1)], workers=pool)


@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_a_program_that_hears_of_the_stop_first_has_not_failed(on_error):
    Path("sim.sh").write_text('sleep 0.3\nsetsid sh -c "sleep 0.05; kill -USR1 $PPID" &\nsleep 0.01\nexit 1')
    flags = "--bounds=0:1", "--dim=1", "--output=run.h5", f"--on-error={on_error}"
    assert HERE.cli(None, "run", "--command=sh sim.sh {x0}", *flags).returncode == 75
    assert pso_mpi.load("run.h5").nfev == 0


def test_a_wrapper_script_is_not_the_launcher(monkeypatch):
    for name, text in ("mpirun", 'mpiexec.hydra "$@"'), ("mpiexec.hydra", ""):
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    monkeypatch.setattr("sys.executable", str(Path("python").absolute()))
    assert jobs.find_launcher() == [str(Path("mpiexec.hydra").absolute())]

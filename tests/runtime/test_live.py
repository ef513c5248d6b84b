"""A run says how it is doing, and a rank that goes silent is noticed."""

import json
import os
import re
import signal
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import HERE, answer, eventually, strict_json

import pso_mpi
from pso_mpi.runtime.activity import Status
from pso_mpi.runtime.silence import SilenceWatch
from pso_mpi.storage.destination import claimed
from pso_mpi.storage.status_file import RunStatus, liveness_of, write_status

MODEL = """
import os, time
from pathlib import Path
rank = os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK")
Path(f"pid-{rank}").write_text(str(os.getpid()))
calls = []

def turns_slow(x):
    calls.append(x)
    if len(calls) in (2, 3):
        raise RuntimeError(f"diverged at {x[0]}")
    while len(calls) == 6 and not Path("go on").exists():
        time.sleep(0.02)
    return x[0]

def never_ends(x):
    time.sleep(600)

def steady(x):
    Path(f"begun-{rank}").touch()
    time.sleep(0.02)
    return x[0]
"""
JOB = "--bounds=0:1", "--dim=2", "--seed=1", "--output=run.h5"


@contextmanager
def running(mpi, ranks, function, *flags):
    Path("model.py").write_text(MODEL)
    with mpi.started(ranks, "-m", "pso_mpi", "run", f"model.py:{function}", *JOB, *flags) as job:
        yield job


@contextmanager
def with_rank_1_stopped():
    eventually(Path("begun-1").exists, "an evaluation on rank 1")
    pid = int(Path("pid-1").read_text())
    os.kill(pid, signal.SIGSTOP)
    try:
        yield pid
    finally:
        if Path(f"/proc/{pid}").exists():
            os.kill(pid, signal.SIGCONT)


def test_show_follows_a_run_through_a_long_evaluation_to_its_end(cli):
    with running(HERE, None, "turns_slow", "--on-error=skip", "--max-evals=10") as job:
        eventually(lambda: "1 under way" in (text := cli("show run.h5")[1]) and "minimum" in text, "a status")
        shown = cli("show run.h5")[1]
        assert re.search(r"state +going, last heard from [\d.]+ s ago", shown)
        assert re.search(
            r"5 done, 2 failed, 1 under way; best.*\nlongest .*\n"
            r"failed +2: RuntimeError: diverged at #\ntime left",
            shown,
        )
        assert strict_json(cli("show run.h5 --json")[1])["live"]["state"] == "going"
        Path("go on").touch()
        assert "Used the budget of 10" in cli("show run.h5 --watch")[1].split("minimum")[-1]
        assert "10 evaluations, 2 failed" in job.communicate(timeout=30)[1]
    assert "state" not in cli("show run.h5")[1]
    assert not list(Path().glob(".run.h5*"))


def test_a_killed_run_is_gone_and_names_no_point_that_it_has_not_evaluated(cli):
    with running(HERE, None, "never_ends") as job:
        eventually(Path("run.h5").exists, "a checkpoint")
        job.kill()
        job.wait()
    shown = cli("show run.h5 --watch")[1]
    assert re.search(
        r"state +gone.*to go on +pso-mpi resume run.h5.*no evaluation has ended", shown, re.DOTALL
    )
    assert "at x" not in shown


@pytest.mark.parametrize(
    ("age", "is_locked", "facts", "state"),
    [
        (5, False, {}, "going"),
        (5, False, {"silent": ["rank 1"]}, "stalled"),
        (60, False, {}, "stalled"),
        (600, False, {}, "gone"),
        (600, True, {}, "stalled"),
        (600, False, {"longest_pause": 400}, "going"),
    ],
)
def test_a_run_on_another_machine_is_judged_by_its_status_file(age, is_locked, facts, state):
    path = Path("run.h5").absolute()
    write_status(path, RunStatus("node7", "another machine", **facts))
    os.utime(".run.h5.status", (time.time() - age,) * 2)
    assert json.loads(Path(".run.h5.status").read_text())["format_version"] == 1
    with claimed(path if is_locked else "other.h5", overwrite=True):
        assert liveness_of(path, is_unfinished=True).state == state


@pytest.mark.campaign
def test_a_silent_rank_is_named_and_the_saved_run_can_go_on(mpi, monkeypatch):
    monkeypatch.setenv("PSO_MPI_SILENCE", "3")
    flags = "--subdomains=2", "--particles=10", "--iterations=8"
    with running(mpi, 2, "steady", *flags) as job, with_rank_1_stopped():
        errors = job.communicate(timeout=60)[1]
    assert (job.returncode, f"rank 1 on {os.uname().nodename} has been silent" in errors) == (75, True)
    whole = pso_mpi.minimize(lambda x: x[0], (0, 1), dim=2, subdomains=2, particles=10, iterations=8, seed=1)
    assert pso_mpi.load("run.h5").nfev >= 45
    assert answer(HERE.json(None, "resume", "run.h5")) == answer(whole)


@pytest.mark.campaign
@pytest.mark.parametrize("comes_back", [False, True])
def test_under_a_timeout_the_others_take_its_points(mpi, comes_back):
    flags = "--strategy=swarm", "--max-evals=80", "--eval-timeout=1", "--json"
    with running(mpi, 2, "steady", *flags) as job, with_rank_1_stopped() as pid:
        assert any("so its points go to the others" in line for line in job.stderr)
        if comes_back:
            os.kill(pid, signal.SIGCONT)
        printed, errors = job.communicate(timeout=60)
    whole = pso_mpi.minimize(lambda x: x[0], (0, 1), dim=2, max_evals=80, seed=1)
    result = strict_json(next(line for line in printed.splitlines() if line.startswith("{")))
    assert (job.returncode, "aborted" in errors) == (0, not comes_back), errors
    assert answer(result) == answer(pso_mpi.load("run.h5")) == answer(whole)


@pytest.mark.filterwarnings("ignore:rank 1")
@pytest.mark.parametrize(
    ("longest", "pause", "may_hold_the_gil", "patience"),
    [(1, 0.02, True, 60), (300, 0.02, True, 3000), (300, 0.02, False, 60), (5, 5, True, 500)],
)
def test_an_objective_that_may_hold_the_gil_gets_more_patience(longest, pause, may_hold_the_gil, patience):
    ended = []
    watch = SilenceWatch(["a", "b"], None, may_hold_the_gil, lambda: None, ended.append)
    for seconds, count in (patience - 1, 0), (patience + 1, 1):
        watch.listen(Status(0, 0, 0, {}, 0, (0, 0), longest, pause, {1: seconds}))
        assert len(ended) == count


@pytest.mark.parametrize("number", [signal.SIGUSR2, signal.SIGALRM])
def test_the_time_limits_of_lsf_and_flux_save_the_run(number):
    with running(HERE, None, "never_ends") as job:
        eventually(Path(".run.h5.status").exists, "the run to begin")
        job.send_signal(number)
        assert (job.wait(30), pso_mpi.load("run.h5").stop) == (75, "interrupted")


def test_a_users_own_handler_keeps_such_a_signal():
    got = []

    def installs_one(x):
        signal.signal(signal.SIGUSR2, lambda *_: got.append(None))
        signal.raise_signal(signal.SIGUSR2)
        return x[0]

    try:
        assert pso_mpi.minimize(installs_one, [(0, 1)], max_evals=5).stop == "max_evals"
        assert (
            pso_mpi.minimize(lambda x: signal.raise_signal(signal.SIGUSR2) or 0, [(0, 1)], max_evals=5).nfev
            == 5
        )
    finally:
        signal.signal(signal.SIGUSR2, signal.SIG_DFL)
    assert len(got) == 10

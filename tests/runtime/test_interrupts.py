"""Signals and dead ranks, on real jobs."""

import os
import signal
from pathlib import Path

import pytest
from support import HERE, ROOT, answer, eventually, open_mpi, strict_json, succeeded

import pso_mpi
from pso_mpi.parallel import jobs

MODEL = """
import ctypes, os, signal, time
from pathlib import Path

rank = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)
calls = 0

def cost(x):
    global calls
    calls += 1
    if calls == 25 and Path("plan").exists():
        Path(f"pid-{rank}.new").write_text(str(os.getpid()))
        Path(f"pid-{rank}.new").rename(f"pid-{rank}")
        exec(Path("plan").read_text())
    time.sleep(0.001)
    return float(x @ x)
"""
DEEP_IN_C = "import hashlib; hashlib.pbkdf2_hmac('sha256', b'', b'', 10**9)"


def job(plan, strategy="domain"):
    Path("model.py").write_text(MODEL)
    Path("plan").write_text(plan)
    parts = 4 if strategy in ("domain", "islands") else 1
    flags = f"--bounds=-1:2 --dim=2 --particles=12 --subdomains={parts} --iterations=40 --seed=1"
    return (
        "run",
        "model.py:cost",
        *flags.split(),
        f"--strategy={strategy}",
        *["--set=migration_every=3"] * (strategy == "islands"),
        "--output=run.h5",
    )


def uninterrupted():
    saved = pso_mpi.load("run.h5").settings
    keywords = {name: saved[name] for name in ("particles", "subdomains", "strategy", "options", "seed")}
    return answer(pso_mpi.minimize(lambda x: float(x @ x), (-1, 2), dim=2, iterations=40, **keywords))


def assert_resumes_exactly(ranks):
    Path("plan").unlink()
    assert answer(HERE.json(ranks, "resume", "run.h5")) == uninterrupted()


def pid_of(rank):
    eventually(Path(f"pid-{rank}").exists, f"rank {rank}")
    return int(Path(f"pid-{rank}").read_text())


@pytest.mark.parametrize(
    ("ranks", "receiver", "number", "strategy"),
    [
        (None, "launcher", signal.SIGINT, "domain"),
        (3, "launcher", signal.SIGINT, "islands"),
        (3, "launcher", signal.SIGTERM, "swarm"),
        (3, "launcher", signal.SIGUSR1, "domain"),
        (3, 2, signal.SIGTERM, "domain"),
        (3, 1, signal.SIGUSR1, "swarm"),
    ],
)
def test_a_signal_saves_and_exits_75_without_waiting_for_the_evaluation(ranks, receiver, number, strategy):
    watched = 0 if receiver == "launcher" else receiver
    # In one swarm the first rank to stall holds up the rest, which then never reach their own stall.
    plan = f"if rank == {watched}: time.sleep(999)" if strategy == "swarm" else "time.sleep(999)"
    with HERE.started(ranks, "-m", "pso_mpi", *job(plan, strategy)) as running:
        pid = pid_of(watched)
        os.kill(running.pid if receiver == "launcher" else pid, number)
        out, err = running.communicate(timeout=30)
    assert running.returncode == 75
    assert "minimum" in out
    assert err.count("pso-mpi resume run.h5") == 1
    assert pso_mpi.load("run.h5").nfev >= 24
    assert_resumes_exactly(2)


@pytest.mark.parametrize("ranks", [None, 2])
def test_an_evaluation_deep_in_c_is_not_waited_for_either(ranks):
    plan = f"if rank == {1 if ranks else 0}: {DEEP_IN_C}"
    with HERE.started(ranks, "-m", "pso_mpi", *job(plan)) as running:
        os.kill(pid_of(1 if ranks else 0), signal.SIGTERM)
        _, err = running.communicate(timeout=30)
    assert running.returncode == 75
    assert "pso-mpi resume run.h5" in err
    assert pso_mpi.load("run.h5").stop == "interrupted"
    assert_resumes_exactly(None)


def test_open_mpis_short_grace_leaves_a_file_that_resumes():
    with open_mpi().started(2, "-m", "pso_mpi", *job("time.sleep(999)")) as running:
        pid_of(0), pid_of(1)
        eventually(Path("run.h5").exists, "a checkpoint")
        running.terminate()
        running.communicate(timeout=30)
    assert pso_mpi.load("run.h5").nfev == 48
    assert_resumes_exactly(3)


def test_in_python_it_is_a_result_and_the_callers_handler_is_restored():
    def handler(*_):
        pytest.fail("the run should have had this signal")

    def stubborn(x):
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException:
            return -1.0

    previous = signal.signal(signal.SIGTERM, handler)
    try:
        result = pso_mpi.minimize(stubborn, [(0, 1)])
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert (result.stop, result.success, result.nfev) == ("interrupted", False, 0)


def test_a_run_in_progress_can_be_shown_but_not_written_by_a_second_job():
    words = job("time.sleep(999)")
    with HERE.started(2, "-m", "pso_mpi", *words):
        eventually(Path("run.h5").exists, "a checkpoint")
        assert HERE.json(None, "show", "run.h5")["stop"] == "running"
        second = HERE.cli(None, *words, "--overwrite")
    assert second.returncode == 2
    assert "another job is writing run.h5" in second.stderr


DEATH = "if rank == {}: time.sleep(0.3); os.kill(os.getpid(), signal.SIGKILL)"


def test_without_fault_tolerance_a_death_ends_the_job_and_it_resumes(mpi):
    assert mpi.cli(3, *job(DEATH.format(1)), "--checkpoint-every=0.05").returncode != 0
    assert_resumes_exactly(2)


def with_ulfm(ranks, *words):
    installation = open_mpi()
    command = installation.command(ranks, *words)
    command[1:1] = "--with-ft", "ulfm", "--mca", "pml", "ob1", "--mca", "btl", "self,sm"
    return jobs.run_job(command, 90)


@pytest.mark.parametrize("strategy", ["domain", "islands", "swarm", "async"])
@pytest.mark.campaign
def test_under_ulfm_the_survivors_finish_with_the_same_answer(strategy):
    plan = DEATH.format(2)
    if strategy == "async":  # with no barrier, the others could finish before rank 2 has had its turn
        plan += "\nwhile not Path('pid-2').exists(): time.sleep(0.01)"
    words = *job(plan, strategy), "--checkpoint-every=0.05", "--log-evaluations", "--json"
    done = with_ulfm(4, "-m", "pso_mpi", *words)
    result = strict_json(done.stdout)
    assert (result["ranks"], result["nfev"]) == (3, 12 * 41), done.stderr
    assert len(pso_mpi.load_evaluations("run.h5")["x"]) == 12 * 41
    assert strategy == "async" or answer(result) == uninterrupted()


@pytest.mark.campaign
def test_under_ulfm_a_script_needs_no_file_and_can_run_again():
    job(DEATH.format("1 or rank == 2"))
    source = """
import model, pso_mpi
first = pso_mpi.minimize(model.cost, (-1, 2), dim=2, particles=12, iterations=40, seed=1)
second = pso_mpi.minimize("sphere", iterations=1)
if pso_mpi.is_master(): print(first.fun, second.ranks)
"""
    Path("script.py").write_text(source)
    alone = pso_mpi.minimize(
        lambda x: float(x @ x), (-1, 2), dim=2, particles=12, subdomains=4, iterations=40, seed=1
    )
    assert with_ulfm(4, "script.py").stdout.split() == [repr(alone.fun), "2"]


@pytest.mark.parametrize("strategy", ["domain", "swarm"])
@pytest.mark.campaign
def test_under_ulfm_rank_0s_death_ends_the_job_and_it_resumes(strategy):
    plan = f"while not Path('run.h5').exists(): time.sleep(0.01)\n{DEATH.format(0)}"
    done = with_ulfm(3, "-m", "pso_mpi", *job(plan, strategy), "--checkpoint-every=0.05")
    assert "rank 0 has died" in done.stderr
    assert_resumes_exactly(None)


@pytest.mark.campaign
def test_a_short_fault_campaign():
    campaign = HERE.run(None, ROOT / "bench/faults.py", "--kills=6")
    assert "0 unreadable, 0 different" in succeeded(campaign).stdout

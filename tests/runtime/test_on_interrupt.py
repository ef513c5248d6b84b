"""A signal can always stop the whole script, and the run is saved first."""

import signal
from pathlib import Path

import pytest
from support import HERE, succeeded

import pso_mpi

SCRIPT = """
import os, signal, time
import pso_mpi
signal.signal(signal.SIGINT, signal.default_int_handler)
rank = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)

def signalled(number, on_rank=0, **keywords):
    calls = []
    def cost(x):
        calls.append(x)
        if len(calls) == 5 and rank == on_rank:
            os.kill(os.getpid(), number)
            time.sleep(999)
        return x[0]
    return pso_mpi.minimize(cost, [(0, 1)], iterations=10**9, **keywords)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_raise_saves_and_then_lets_the_signal_take_its_course(number):
    done = HERE.script(None, SCRIPT + f"signalled({number:d}, output='run.h5', on_interrupt='raise')")
    assert done.returncode == -number
    assert (pso_mpi.load("run.h5").stop, pso_mpi.load("run.h5").nfev) == ("interrupted", 4)
    assert sorted(path.name for path in Path().iterdir()) == ["run.h5", "script.py"]


def test_every_rank_raises_what_one_received(mpi):
    source = """
try:
    signalled(signal.SIGINT, on_rank=1, output="run.h5", on_interrupt="raise")
except KeyboardInterrupt:
    os.write(1, f"{pso_mpi.minimize('sphere').ranks} ".encode())
"""
    assert succeeded(mpi.script(3, SCRIPT + source)).stdout.split() == ["3"] * 3
    assert pso_mpi.load("run.h5").stop == "interrupted"


def test_raise_calls_the_scripts_own_handler_also_on_a_resume():
    received = []
    pso_mpi.minimize(sum, [(0, 1)], iterations=1, output="run.h5")
    previous = signal.signal(signal.SIGUSR1, lambda number, frame: received.append(number))
    try:
        result = pso_mpi.resume(
            "run.h5", lambda x: signal.raise_signal(signal.SIGUSR1), iterations=9, on_interrupt="raise"
        )
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert (received, result.stop) == ([signal.SIGUSR1], "interrupted")


def test_raise_passes_on_the_objectives_own_keyboard_interrupt():
    def cost(x):
        raise KeyboardInterrupt

    assert pso_mpi.minimize(cost, [(0, 1)]).stop == "interrupted"
    with pytest.raises(KeyboardInterrupt):
        pso_mpi.minimize(cost, [(0, 1)], on_interrupt="raise")


def test_a_second_ctrl_c_within_two_seconds_stops_the_script():
    source = """
for pause in 0, 2.1, 0.1, 0:
    time.sleep(pause)
    print(signalled(signal.SIGINT).stop)
"""
    done = HERE.script(None, SCRIPT + source)
    assert (done.returncode, done.stdout.split()) == (-signal.SIGINT, ["interrupted"] * 2)


def test_no_second_ctrl_c_is_lost_to_the_cancelling_of_the_evaluation():
    source = """
from pso_mpi.parallel.signals import Process
for _ in range(300):
    Process.last_ctrl_c_at = time.perf_counter() - 0.1
    try:
        print(signalled(signal.SIGINT).stop)
    except KeyboardInterrupt:
        pass
"""
    assert succeeded(HERE.script(None, SCRIPT + source)).stdout == ""


def test_a_signal_during_the_last_save_is_not_lost():
    source = """
import sys
sys.addaudithook(lambda event, _: event == "os.rename" and os.kill(os.getpid(), signal.SIGTERM))
pso_mpi.minimize("sphere", iterations=1, output="run.h5")
"""
    assert HERE.script(None, SCRIPT + source).returncode == -signal.SIGTERM
    assert pso_mpi.load("run.h5").stop == "iterations"


def test_a_signal_during_set_up_takes_its_usual_course():
    source = """
class Slow(pso_mpi.Operator):
    def prepare(self, swarm):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(999)
pso_mpi.minimize("sphere", method=Slow())
"""
    assert HERE.script(None, SCRIPT + source).returncode == -signal.SIGTERM

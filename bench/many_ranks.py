"""What a run, its progress, a checkpoint and a stop cost as ranks are added. Takes a few minutes.

Real ranks evaluate a sleeping objective, with a subdomain of 40 x 10 each. Messages are those from one rank
to another, sent or received. They leave out the collectives, whose number does not depend on the ranks, and
of which only the broadcast of the Result grows. The row for 10,000 ranks is a projection, not a measurement.
Files are written as those of large runs are, without the group for each subdomain that small ones get.
"""

import argparse
import json
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
from common import json_from, print_setting, print_table, python_on, scratch_folder, verdict

import pso_mpi
from pso_mpi.common.records import to_tree
from pso_mpi.runtime.checkpoints import Checkpointer
from pso_mpi.runtime.saving import read_snapshots
from pso_mpi.storage import run_file
from pso_mpi.storage.destination import claimed

RANKS, PROJECTED = (4, 16, 64), 10_000
PHASES = {
    "run": "A run of one iteration, from the call to the result",
    "progress": "A second of progress reports",
    "checkpoint": "A checkpoint, from the request to the written file",
    "stop": "A stop, from a signal on the last rank to the saved result",
}


class Meter:
    """Counts this rank's messages and bytes by their tag."""

    def __init__(self):
        from pso_mpi.parallel import mailbox

        self.by_tag = {}
        serialize, deserialize = mailbox.serialize, mailbox.deserialize

        def sending(message):
            return self._count(message, serialize(message))[1]

        def receiving(buffer):
            return self._count(deserialize(buffer), buffer)[0]

        mailbox.serialize, mailbox.deserialize = sending, receiving

    def _count(self, message, buffer):
        self.by_tag[message[0]] = self.by_tag.get(message[0], 0) + np.array([1, len(buffer)])
        return message, buffer

    def take(self, *tags):
        """The messages and bytes with these tags, or with any, since the last call."""
        counts, self.by_tag = self.by_tag, {}
        return sum((count for tag, count in counts.items() if tag in tags or not tags), np.zeros(2))


def cpu_seconds_in(owner, *names):
    """A list that gains the CPU time of each call to these methods."""
    spent = []

    def timed(method):
        def call(*arguments):
            start = time.thread_time()
            method(*arguments)
            spent.append(time.thread_time() - start)

        return call

    for name in names:
        setattr(owner, name, timed(getattr(owner, name)))
    return spent


def on_ranks(seconds):
    from mpi4py import MPI

    world, meter, costs = MPI.COMM_WORLD, Meter(), {}
    run_file._MOST_SUBDOMAIN_GROUPS = 0
    in_checkpoints = cpu_seconds_in(Checkpointer, "_begin_round", "_on_reply", "_end_round")
    saving = {"output": "run.h5", "overwrite": True}

    def run(objective=lambda x: x[0], **keywords):
        """Returns the CPU time at its start."""
        meter.take()
        start = time.process_time()
        pso_mpi.minimize(objective, (0, 1), dim=10, seed=1, **keywords)
        return start

    def note(phase, traffic, cpu, count=1):
        costs[phase] = world.gather((np.array([*traffic, cpu]) / count).tolist())

    run(iterations=0, **saving)  # so that imports are not counted
    start = run(iterations=0, delay=0.001)
    note("run", meter.take("exchange"), time.process_time() - start)

    start = run(max_time=seconds, delay=0.1, progress=True)
    note("progress", meter.take("status"), time.process_time() - start, seconds)

    def until_saved(x):
        while not Path("run.h5").exists():
            time.sleep(0.1)
        return x[0]

    Path("run.h5").unlink(missing_ok=True)
    in_checkpoints.clear()
    run(until_saved, iterations=0, **saving)
    note("checkpoint", meter.take("snapshot request", "snapshot reply"), sum(in_checkpoints))

    signalled_at = []

    def interrupt():
        world.Barrier()
        meter.take()
        signalled_at.append(time.process_time())
        if world.rank == world.size - 1:
            os.kill(os.getpid(), signal.SIGUSR1)

    def until_stopped(x):
        threading.Thread(target=interrupt).start()
        time.sleep(999)

    run(until_stopped, **saving)
    note("stop", meter.take("halt", "exchange"), time.process_time() - signalled_at[0])

    if world.rank == 0:
        names = "messages", "bytes", "cpu"
        report = {
            phase: {
                "rank_0": dict(zip(names, of_ranks[0], strict=True)),
                "busiest_other": dict(zip(names, np.max(of_ranks[1:], axis=0), strict=True)),
            }
            for phase, of_ranks in costs.items()
        }
        print(json.dumps(report))


def print_phase(phase, measured):
    figures = np.array(
        [[*each[phase]["rank_0"].values(), *each[phase]["busiest_other"].values()][:5] for each in measured]
    )
    # A straight line through the two largest counts.
    slope = np.maximum(figures[-1] - figures[-2], 0) / (RANKS[-1] - RANKS[-2])
    labelled = list(zip(RANKS, figures, strict=True))
    if phase != "progress":  # which is bounded by the eight children that a rank has at most
        labelled.append((f"{PROJECTED:,}, projected", figures[-1] + slope * (PROJECTED - RANKS[-1])))
    rows = [["ranks", "rank 0: messages", "kB", "CPU, ms", "busiest other: messages", "kB"]]
    for label, row in labelled:
        rows.append([label, *(f"{figure:,.1f}" for figure in row * [1, 1e-3, 1e3, 1, 1e-3])])
    if phase != "progress" and not np.all(np.diff(figures[:, 2]) > 0):
        rows[-1][3] = "growth lost in noise"
    print_table(PHASES[phase], rows)


def print_large_file():
    pso_mpi.minimize("rastrigin", dim=10, subdomains=PROJECTED, iterations=1, seed=1, output="large.h5")
    with claimed("large.h5", overwrite=True) as destination:
        start = time.perf_counter()
        result = pso_mpi.load("large.h5")
        snapshots = read_snapshots(destination.name, result)
        loaded = time.perf_counter()
        destination.replace(
            lambda draft: run_file.write_run(
                draft, result, [to_tree(each.checkpoint) for each in snapshots], None, None
            )
        )
        times = {"load": loaded - start, "write": time.perf_counter() - loaded}
    rows = [[name, verdict(f"{seconds:.2f} s", seconds < 2, "2 s")] for name, seconds in times.items()]
    print_table(f"The checkpoint of {PROJECTED:,} subdomains, measured in one process", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--on-ranks", action="store_true", help="measure under this launcher, and print JSON")
    parser.add_argument("--seconds", type=float, default=10, help="for which to watch the progress")
    arguments = parser.parse_args()
    if arguments.on_ranks:
        on_ranks(arguments.seconds)
        return
    print_setting("mpi4py", "h5py")
    script = Path(__file__).absolute()
    with scratch_folder():
        measured = [
            json_from(python_on(ranks, script, "--on-ranks", f"--seconds={arguments.seconds}"))
            for ranks in RANKS
        ]
        for phase in PHASES:
            print_phase(phase, measured)
        print_large_file()


if __name__ == "__main__":
    main()

"""What checkpoints cost. Takes a minute, and writes up to 1.5 GB in the temporary folder.

Two runs' times differ by more than the cost itself on a noisy machine. So one run makes a checkpoint every
five seconds, and all the time beyond its median iteration's is put down to them, noise included.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from common import json_from, print_setting, print_table, python_on, scratch_folder, verdict

import pso_mpi

SECONDS, EVERY, DEFAULT_EVERY = 26, 5, 60
FILE = Path("run.h5")


def seconds_lost_to_each():
    ends, versions = [], set()

    def note(_):
        ends.append(time.perf_counter())
        if FILE.exists():
            versions.add(FILE.stat().st_mtime_ns)

    size = {"particles": 10**6, "dim": 30, "max_time": SECONDS}
    pso_mpi.minimize("rosenbrock", seed=1, output=FILE, checkpoint_every=EVERY, callback=note, **size)
    if pso_mpi.is_master():
        FILE.unlink()
        durations = np.diff(ends)
        print(json.dumps((durations - np.median(durations)).sum() / len(versions)))


def main():
    print_setting("h5py")
    rows = [["ranks", "lost to each, s", "of the run, at the default interval"]]
    for ranks in None, 2:
        lost = json_from(python_on(ranks, Path(__file__), "measure"))
        share = verdict(f"{lost / DEFAULT_EVERY:.1%}", lost < 0.02 * DEFAULT_EVERY, "2%")
        rows.append([ranks or 1, f"{lost:.2f}", share])
    print_table("Checkpoints of 1,000,000 x 30", rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        seconds_lost_to_each()
    else:
        with scratch_folder():
            main()

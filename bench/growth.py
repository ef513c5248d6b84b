"""How memory and time grow with the swarm, and how exact the reference answers are."""

import os
import subprocess

import numpy as np
from common import print_setting, print_table, python_on, run_command, verdict

import pso_mpi


def peak_memory():
    particles, dim = 1_000_000, 30
    flags = [f"--particles={particles}", f"--dim={dim}", "--iterations=5", "--no-progress"]
    job = subprocess.Popen(
        python_on(None, "-m", "pso_mpi", "run", "rosenbrock", *flags), stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(job.pid, 0)
    assert status == 0
    peak, allowed = usage.ru_maxrss * 1024 / 1e6, 6 * 8 * particles * dim / 1e6 + 80
    print_table(
        "Peak memory, MB", [["1,000,000 x 30", verdict(f"{peak:.0f}", peak <= allowed, f"{allowed:.0f}")]]
    )


def time_growth():
    def seconds(particles, iterations):
        size = {"dim": 10, "particles": particles, "iterations": iterations}
        return min(pso_mpi.minimize("rosenbrock", seed=1, **size).timing.solve for _ in range(5))

    rows = [["particles x iterations", "ms", "10 x the particles", "10 x the iterations"]]
    for particles, iterations in (100, 1000), (1000, 1000), (10_000, 100), (100_000, 20):
        base = seconds(particles, iterations)
        ratios = seconds(10 * particles, iterations) / base, seconds(particles, 10 * iterations) / base
        rows.append(
            [f"{particles:,} x {iterations:,}", f"{1e3 * base:.1f}", *(f"{ratio:.1f}" for ratio in ratios)]
        )
    print_table("Time in 10 dimensions, and its growth", rows)


def accuracy():
    rows = [["function", "1 rank", "5 ranks", "10 ranks"]]
    for name in "rosenbrock", "sphere":
        optimum, cells = pso_mpi.BUILTINS[name].minimizers(2)[0], []
        for ranks in 1, 5, 10:
            answers = [
                run_command(ranks, name, "--particles=6500", f"--seed={seed}")["x"] for seed in (1, 2, 3)
            ]
            error = np.abs(answers - optimum).max()
            cells.append(verdict(f"{error:.1g}", error <= 1e-6, "1e-6"))
        rows.append([name, *cells])
    print_table("Largest error of a coordinate over three seeds, 6,500 x 2 x 1,000", rows)


if __name__ == "__main__":
    print_setting()
    peak_memory()
    time_growth()
    accuracy()

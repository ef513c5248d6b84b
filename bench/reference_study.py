"""Repeats the study of Chaparro Sicardo and Lerín Hernández, and prints its figures below our report.

Both functions in two dimensions, 6,500 particles, 1,000 iterations; one swarm against 5 and 10 ranks. The
paper states no bounds, so the built-ins' defaults are used. Takes about a minute.
"""

import subprocess

from common import print_setting, print_table, python_on, scratch_folder

COMMAND = "scale rosenbrock paraboloid --method undamped --particles 6500 --ranks 5,10 --seed 1"
PAPER = [
    ["", "sequential: error", "ms (sd)", "10 ranks: error", "ms (sd)", "speedup(10)", "scalability(5,10)"],
    ["rosenbrock", "-0.08%", "14,275 (315)", "-0.51%", "5,090 (38)", "2.80", "1.91"],
    ["paraboloid", "0.0005", "14,377 (437)", "0.0005", "5,120 (38)", "2.80", "1.81"],
]

if __name__ == "__main__":
    print_setting()
    with scratch_folder():
        subprocess.run(python_on(None, "-m", "pso_mpi", *COMMAND.split()), check=True)
    print_table("The paper, whose sequential run is our undivided one, on its own machine", PAPER)

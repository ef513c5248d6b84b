"""What ranks cost: real computation on two cores, and emulated runs on up to 32 ranks. Takes six minutes."""

from concurrent.futures import ThreadPoolExecutor
from statistics import median

from common import json_from, print_setting, print_table, python_on, run_command, scratch_folder, verdict


def two_ranks_against_two_serial_runs():
    job = "lennard-jones", "--dim=60", "--iterations=4000", "--seed=1"

    def serial(_):
        return run_command(None, *job, "--particles=1000")["timing"]["solve"]

    rows = [["side by side, s", "2 ranks, s", "throughput"]]
    for _ in range(7):
        with ThreadPoolExecutor(2) as pool:
            apart = max(pool.map(serial, range(2)))
        together = run_command(2, *job, "--particles=2000")["timing"]["solve"]
        rows.append([round(apart, 2), round(together, 2), round(apart / together, 3)])
    share = median(row[2] for row in rows[1:])
    print_table("Two swarms on two cores", [*rows, ["", "median", verdict(share, share >= 0.95, 0.95)]])


def emulated(ranks, *size):
    flags = "scale", "rosenbrock", f"--ranks={ranks}", "--repeats=3", "--delay=0.002", "--seed=1", "--json"
    return json_from(python_on(None, "-m", "pso_mpi", *flags, *size))


def coordination():
    ten, many = (
        emulated("5,10", "--particles=200", "--iterations=49"),
        emulated("32", "--particles=320", "--iterations=39"),
    )
    figures = [
        ("speedup(10)", ten["rows"][1]["speedup"], 9.5),
        ("scalability(5, 10)", ten["scalability"][0]["value"], 1.95),
        ("efficiency(32)", many["rows"][0]["efficiency"], 0.9),
    ]
    rows = [[name, verdict(f"{value:.3f}", value >= least, least)] for name, value, least in figures]
    print_table("Emulated (2 ms of sleep for each point) and oversubscribed, in solve time", rows)


if __name__ == "__main__":
    print_setting()
    with scratch_folder():
        two_ranks_against_two_serial_runs()
        coordination()

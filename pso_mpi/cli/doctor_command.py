"""Check the MPI library, the launcher, the kernel and the threads, and say what to fix.

Without a launcher, it starts a short test run on two ranks. Under a launcher such as mpirun, it reports on
the ranks that the launcher started.
"""

import json
import platform
import shlex
import subprocess
import sys
from argparse import ArgumentParser, Namespace

from threadpoolctl import threadpool_info

from pso_mpi.cli.printing import print_json
from pso_mpi.common.machine import usable_cores
from pso_mpi.common.records import Tree
from pso_mpi.common.text import counted, table
from pso_mpi.common.version import __version__
from pso_mpi.kernels import KERNEL_NAME
from pso_mpi.parallel import jobs, launcher
from pso_mpi.parallel.startup import NoMpiError, mpi_library, open_communicator


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--launcher", action="store_true", help="print only the command that starts ranks on this machine"
    )


def execute(arguments: Namespace) -> int:
    if arguments.launcher:
        print(shlex.join(jobs.find_launcher()))
        return 0
    with open_communicator() as comm:
        hosts = comm.gather(platform.node())
    if comm.rank:
        return 0
    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    facts: dict[str, Tree] = {
        "version": __version__,
        "python": f"{platform.python_version()} ({sys.executable})",
        "kernel": KERNEL_NAME,
        "mpi": None,
        "launcher": None,
        "ranks": comm.size,
        "hosts": sorted(set(hosts)),
        "cores": usable_cores(),
        "threads": threads,
    }
    advice = _examine_mpi(facts)
    if KERNEL_NAME == "numpy":
        advice.append(
            "The NumPy kernel gives the same answers as the C kernel, more slowly. For the C kernel, unset "
            "PSO_MPI_KERNEL, or install a C compiler and Python's headers and then install pso-mpi again."
        )
    if comm.size > 1 and threads > 1 and threads * hosts.count(hosts[0]) > usable_cores():
        advice.append(
            f"Each rank starts {threads} BLAS threads, too many for the cores. Set OMP_NUM_THREADS=1."
        )
    if arguments.json:
        print_json(facts | {"advice": advice})
    else:
        print(_describe(facts), "", *(advice or ["Nothing to fix."]), sep="\n")
    return 0


def _examine_mpi(facts: dict[str, Tree]) -> list[str]:
    try:
        facts["mpi"] = mpi_library()
    except NoMpiError as error:
        return [f"Serial runs work, but {error}"]
    if launch := launcher.detect():
        facts["launcher"] = launch.launcher
        return []
    mpirun = jobs.find_mpirun()
    if mpirun is None:
        return [f"No mpirun was found. Put the folder with {facts['mpi']}'s programs on PATH."]
    facts["launcher"] = str(mpirun)
    advice = _try_two_ranks([str(mpirun), "-n", "2"])
    if (first := jobs.mpirun_on_path()) is None or first.parent.resolve() != mpirun.parent.resolve():
        advice.append(f"The mpirun on PATH is {first or 'missing'}. Put {mpirun.parent} first on PATH.")
    return advice


def _try_two_ranks(start: list[str]) -> list[str]:
    trial = [*start, sys.executable, "-m", "pso_mpi", "run", "sphere", "--iterations=1", "--json"]
    try:
        done = jobs.run_job(trial, timeout=60)
    except subprocess.TimeoutExpired:
        return [f"A trial with `{' '.join(start)}` did not end within a minute."]
    if done.returncode == 0 and json.loads(done.stdout.splitlines()[-1])["ranks"] == 2:
        return []
    return [f"A trial with `{' '.join(start)}` failed:\n{done.stderr.strip()}"]


def _describe(facts: dict[str, Tree]) -> str:
    return table(
        [
            ("pso-mpi", facts["version"]),
            ("Python", facts["python"]),
            ("kernel", facts["kernel"]),
            ("MPI library", facts["mpi"] or "none"),
            ("launcher", facts["launcher"] or "none"),
            ("ranks", f"{facts['ranks']} on {', '.join(facts['hosts'])}"),
            ("cores", f"{facts['cores']:g} usable by this process"),
            ("threads", counted(facts["threads"], "BLAS thread") + "; under a launcher the default is 1"),
        ]
    )

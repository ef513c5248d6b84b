"""What the benchmarks share."""

import argparse
import compileall
import contextlib
import importlib.metadata
import json
import os
import platform
import sys
import tempfile
from pathlib import Path

import pso_mpi
from pso_mpi.common.machine import processor_name, usable_cores
from pso_mpi.common.text import table
from pso_mpi.kernels import KERNEL_NAME
from pso_mpi.parallel import jobs


def print_setting(*packages):
    """The machine and the versions, without which a figure means little."""
    compileall.compile_dir(Path(pso_mpi.__file__).parent, quiet=1)  # as pip has done for the other packages
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("numpy", *packages))
    print(
        f"{processor_name()}, {usable_cores():g} cores, kernel {KERNEL_NAME}, "
        f"Python {platform.python_version()}, {versions}"
    )


def run_parts(description, parts, packages):
    """Run the functions that the command line names, or else all."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(by_name), help=", ".join(by_name))
    chosen = parser.parse_args().parts
    if pso_mpi.is_master():
        print_setting(*packages)
    with scratch_folder():
        for name in chosen:
            by_name[name]()


def print_table(title, rows):
    print(f"\n{title}\n{table(rows, indent='  ')}", flush=True)


def verdict(figure, met, target):
    return f"{figure} ({'meets' if met else 'MISSES'} {target})"


def pin_to_one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


@contextlib.contextmanager
def on_one_core():
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    pin_to_one_core()
    try:
        yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


@contextlib.contextmanager
def scratch_folder():
    """Some peers write logs into the working directory."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield Path(folder)


def python_on(ranks, *words):
    """The command for Python on so many ranks, or without MPI for None."""
    launcher = [] if ranks is None else [str(jobs.find_mpirun()), "-n", str(ranks)]
    return [*launcher, sys.executable, *map(str, words)]


def json_from(command):
    done = jobs.run_job(command)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def run_command(ranks, *flags):
    """The result of `pso-mpi run`, as a dict."""
    return json_from(python_on(ranks, "-m", "pso_mpi", "run", *flags, "--json"))

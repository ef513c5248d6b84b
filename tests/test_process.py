"""The package as a guest in the user's process."""

import ast
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import HERE, ROOT, answer, shifted_sphere, succeeded

import pso_mpi

# A module may import from its own layer and those to the right of it.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"study"},
    {"plots", "scipy_bridge"},
    {"api", "continuing", "request", "start_points"},
    {"strategies"},
    {"parallel", "storage"},
    {"result", "settings"},
    {"swarm"},
    {"problem"},
    {"kernels"},
    {"arrays", "machine", "records", "text", "validation"},
]
SOLE_IMPORTERS = {"mpi4py": "parallel", "h5py": "storage"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down_only():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for path in set((ROOT / "pso_mpi").rglob("*.py")) - {ROOT / "pso_mpi/__init__.py"}:
        own = path.relative_to(ROOT / "pso_mpi").parts[0].removesuffix(".py")
        for package, *rest in imports(path):
            assert SOLE_IMPORTERS.get(package, own) == own, path
            if package == "pso_mpi" and rest and rest[0] in depth:
                assert depth[rest[0]] >= depth[own], (path, rest)
                assert own != "parallel" or rest[0] not in ("swarm", "problem", "result", "settings"), path


def test_a_serial_run_needs_no_mpi_and_leaves_no_trace(monkeypatch):
    monkeypatch.setenv("MPI4PY_LIBMPI", "/nowhere/libmpi.so")
    monkeypatch.setenv("SLURM_NTASKS", "4")  # as for a plain `python` in a batch script
    source = """
import logging, os, sys
import numpy as np
def traces():
    return np.random.get_state()[1].tolist(), logging.root.handlers[:], logging.root.level, dict(os.environ)
before = traces()
import pso_mpi
assert pso_mpi.is_master() and pso_mpi.minimize("sphere").ranks == 1
assert traces() == before
assert not {"mpi4py", "h5py", "scipy", "matplotlib", "tqdm"} & set(sys.modules)
"""
    done = succeeded(HERE.script(None, source))
    assert (done.stdout, done.stderr, [path.name for path in Path().iterdir()]) == ("", "", ["script.py"])


def test_a_run_leaves_no_thread_or_signal_handler_behind():
    def traces():
        return threading.active_count(), [signal.getsignal(number) for number in signal.Signals]

    before = traces()
    with pytest.raises(ZeroDivisionError):
        pso_mpi.minimize(lambda x: 1 / 0, [(0, 1)])
    assert traces() == before


def test_runs_on_other_threads_do_not_disturb_each_other():
    def run(_=None):
        return answer(pso_mpi.minimize(shifted_sphere, [(0, 1)], iterations=100, seed=1))

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, range(3))) == [run()] * 3


def test_memory_does_not_grow_with_iterations_beyond_the_history():
    def peak(iterations):
        tracemalloc.start()
        pso_mpi.minimize(shifted_sphere, [(0, 1)], particles=4, subdomains=4, iterations=iterations, seed=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(4000) - peak(1000) < 3000 * 8 * 4

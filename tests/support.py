"""Helpers that tests share: starting real jobs, and comparing answers."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from pso_mpi.parallel import jobs

ROOT = Path(__file__).parent.parent
TIMEOUT = 300  # seconds. It only ends a hang: on busy cores, spinning ranks take several times as long.


def lacking(what):
    """Skip for want of something optional; in CI, fail."""
    if os.environ.get("PSO_MPI_TEST_EVERYTHING"):
        pytest.fail(f"this test needs {what}")
    pytest.skip(f"needs {what}")


def campaigns(*values):
    """Parameters that only the long form of the tests runs."""
    return [pytest.param(value, marks=pytest.mark.campaign) for value in values]


@dataclass(frozen=True)
class Installation:
    """A Python environment with pso-mpi and an MPI."""

    python: Path
    mpirun: Path

    def command(self, ranks, *words):
        """Python on so many ranks, or without a launcher for None."""
        launcher = [] if ranks is None else [self.mpirun, "-n", ranks]
        return [str(word) for word in (*launcher, self.python, *words)]

    def run(self, ranks, *words):
        return jobs.run_job(self.command(ranks, *words), TIMEOUT)

    def cli(self, ranks, *words):
        return self.run(ranks, "-m", "pso_mpi", *words)

    def json(self, ranks, *words):
        return strict_json(succeeded(self.cli(ranks, *words, "--json")).stdout)

    def script(self, ranks, source):
        Path("script.py").write_text(source)
        return self.run(ranks, "script.py")

    @contextmanager
    def started(self, ranks, *words):
        """A job in the background, ended on the way out if it still runs."""
        job = jobs.start_job(self.command(ranks, *words))
        try:
            yield job
        finally:
            jobs.end_job(job)


HERE = Installation(Path(sys.executable), jobs.find_mpirun())


def open_mpi():
    folder = Path(os.environ.get("PSO_MPI_TEST_OPENMPI", ROOT / ".venv-openmpi"), "bin")
    if not (folder / "mpirun").exists():
        lacking("a second environment with Open MPI; see docs/development.md")
    return Installation(folder / "python", folder / "mpirun")


def succeeded(done):
    assert done.returncode == 0, f"status {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def shell(script):
    """Run commands as a user would type them, with this environment first on PATH."""
    path = f"{HERE.python.parent}{os.pathsep}{os.environ['PATH']}"
    return jobs.run_job(["env", f"PATH={path}", "bash", "-euo", "pipefail", "-c", script], TIMEOUT)


def examples(page):
    """The language and text of each code block in a Markdown file."""
    return re.findall(r"^```(python|sh|toml|text)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def answer(result):
    """What must be the same, bit for bit, wherever a run is made. Takes a Result or its JSON."""
    bits = {name: np.asarray(result[name], dtype=float).tobytes() for name in ("fun", "history")}
    bits["x"] = (
        result["x"] if isinstance(result["x"], dict) else np.asarray(result["x"], dtype=float).tobytes()
    )
    return bits | {name: result[name] for name in ("nfev", "nit", "stop")}


def eventually(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def alive(pid):
    state = subprocess.run(["ps", "-o", "state=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip() not in ("", "Z")


def shifted_sphere(x):
    return float(np.sum((x - 0.3) ** 2))


def two_bowls(x):
    return float(np.sum(x**2)), float(np.sum((x - 1) ** 2))


def front_of(front):
    """As `answer`, for several objectives."""
    plain = front.to_dict()
    return {name: plain[name] for name in ("x", "fun", "outputs", "knee", "history", "nfev", "nit", "stop")}


class Recorder:
    """A one-point objective that keeps every point it is given."""

    def __init__(self, function=shifted_sphere):
        self.function = function
        self.points = []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


@contextmanager
def terminal():
    """The two ends of a pseudo-terminal: a descriptor to write to, and a function that reads all of it."""
    reader, writer = os.openpty()

    def read():
        os.close(writer)
        text = b""
        with suppress(OSError):
            while chunk := os.read(reader, 4096):
                text += chunk
        return text.decode()

    try:
        yield writer, read
    finally:
        os.close(reader)

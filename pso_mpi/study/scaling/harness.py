"""Starts the runs of a scaling study, one after another, and saves each as it ends."""

import hashlib
import json
import math
import shlex
import subprocess
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from pso_mpi.common.machine import processor_name
from pso_mpi.common.progress_bar import ProgressBar
from pso_mpi.common.records import Tree
from pso_mpi.common.text import counted
from pso_mpi.parallel import jobs
from pso_mpi.settings import Settings
from pso_mpi.study.scaling.sizing import size
from pso_mpi.study.scaling.study import SEQUENTIAL, ScalingStudy, Setup, Trial

_RANKS, _THREADS = "{ranks}", "{threads}"
# Open MPI would bind each rank, with all its threads, to one core.
_UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
_GIVE_UP_AFTER = 3  # failed runs, and none that worked
_KEPT_OF_A_FAILURE = 2000  # characters
_MOST_POINTS = 300  # of a curve


@dataclass(frozen=True)
class Harness:
    study: ScalingStudy
    save: Callable[[], None]
    launcher: list[str]
    timeout: float | None

    def complete(self, setups: Collection[Setup], progress: bool) -> None:
        """Make the runs of these setups that the study still lacks."""
        pending = [(setup, repeat) for setup, repeat in self.study.pending() if setup in setups]
        bar = ProgressBar() if progress and pending else None
        self.save()
        for setup in dict.fromkeys(setup for setup, _ in pending):
            if bar:
                bar.show(0, f"warming up, {setup}")
            # A single evaluation brings the interpreter, the libraries and the model into the file cache.
            self._launch(setup, 0, "--max-evals=1")
        if self.study.seconds is not None and self.study.needs_sizing:
            self._size(self.study.seconds, bar)
        began_at = perf_counter()
        for index, (setup, repeat) in enumerate(pending):
            if bar:
                left = (perf_counter() - began_at) / index * (len(pending) - index) if index else None
                bar.show(
                    index / len(pending), f"run {index + 1} of {len(pending)}, {setup}", seconds_left=left
                )
            self.study.record(self._launch(setup, repeat))
            self.save()
            if index + 1 >= _GIVE_UP_AFTER and all(trial.failure for trial in self.study.trials):
                return
        if bar:
            bar.show(1, f"run {len(pending)} of {len(pending)}", last=True)

    def _size(self, seconds: float, bar: ProgressBar | None) -> None:
        def pilot_run(iterations: int) -> Trial:
            if bar:
                bar.show(0, f"sizing, {counted(iterations, 'iteration')}")
            return self._launch(SEQUENTIAL, 0, f"--iterations={iterations}")

        iterations, self.study.pilots = size(seconds, pilot_run)
        self.study.set_iterations(iterations)
        self.save()

    def _launch(self, setup: Setup, repeat: int, *more_flags: str) -> Trial:
        flags = [*self.study.run_flags(setup, repeat), *more_flags, "--json", "--no-progress"]
        subcommand = "minima" if self.study.settings.wanted_minima else "run"
        command = [*self._prefix(setup), sys.executable, "-m", "pso_mpi", subcommand, *flags]
        start = perf_counter()
        try:
            done = jobs.run_job(command, self.timeout, _UNBOUND if setup.threads > 1 else None)
        except subprocess.TimeoutExpired:
            return Trial.of(setup, repeat, failure=f"it did not end within {self.timeout:g} s")
        except OSError as error:
            return Trial.of(setup, repeat, failure=f"cannot start {command[0]}: {error.strerror}")
        seconds = perf_counter() - start
        result = _printed_result(done.stdout)
        if done.returncode or result is None:
            words = done.stderr.strip()[-_KEPT_OF_A_FAILURE:] or (
                result["message"] if result else "no output"
            )
            return Trial.of(setup, repeat, failure=f"status {done.returncode}: {words}")
        if result["ranks"] != setup.ranks:
            return Trial.of(setup, repeat, failure=f"the launcher gave a run on {result['ranks']} ranks")
        if result["stop"] == "max_time" and not self.study.to_target:
            return Trial.of(setup, repeat, failure="it reached --max-time before its work was done")
        if setup.kind == "parallel":
            self.study.machine |= {"launcher": shlex.join(self.launcher)}
        self.study.machine |= {
            "processor": processor_name(),
            "kernel": result["kernel"],
            **result["versions"],
        }
        trial = _trial(setup, repeat, seconds, result, self.study.settings)
        return replace(trial, curve=_curve(result["timing"])) if self.study.to_target else trial

    def _prefix(self, setup: Setup) -> list[str]:
        if setup.kind != "parallel":
            return []
        words = [word.replace(_THREADS, str(setup.threads)) for word in self.launcher]
        if any(_RANKS in word for word in words):
            return [word.replace(_RANKS, str(setup.ranks)) for word in words]
        return [*words, "-n", str(setup.ranks)]


def _printed_result(stdout: str) -> dict[str, Tree] | None:
    """Find the JSON result in a run's output, where a launcher may add lines or put a tag before ours."""
    for line in reversed(stdout.splitlines()):
        try:
            return dict(json.loads(line[line.index('{"x":') :]))
        except ValueError:
            continue
    return None


def _trial(setup: Setup, repeat: int, seconds: float, result: dict[str, Tree], settings: Settings) -> Trial:
    timing = result["timing"]
    busy = np.add(timing["objective"], timing["update"])
    _, minimizers = settings.known_optimum()
    answer = json.dumps([result[name] for name in ("x", "fun", "nfev", "history")])
    x, fun = result["x"], result["fun"]
    if settings.wanted_minima:  # a row for each, the best first
        x, fun = (x[0], fun[0]) if fun else (None, None)
    return Trial.of(
        setup,
        repeat,
        command=seconds,
        solve=timing["solve"],
        objective=float(np.mean(timing["objective"])),
        update=float(np.mean(timing["update"])),
        wait=float(np.mean(timing["wait"])),
        imbalance=float(busy.max() / busy.mean() - 1),
        cores=float(result["cores"]),
        oversubscribed=result["oversubscribed"] or (setup.threads > 1 and setup.cores > result["cores"]),
        fun=math.nan if fun is None else fun,
        distance=min((math.dist(x, point) for point in minimizers if x), default=math.nan),
        nit=result["nit"],
        nfev=result["nfev"],
        answer=hashlib.sha256(answer.encode()).hexdigest()[:16],
        reached=result["stop"] == "target",
        x=_numbers_as_json(x),
        timeline=json.dumps(np.round(timing["timeline"], 6).tolist()),
    )


def _numbers_as_json(x: Tree) -> str:
    values = list(x.values()) if isinstance(x, dict) else x or []
    return json.dumps(values) if values and all(type(each) in (int, float) for each in values) else ""


def _curve(timing: dict[str, Tree]) -> str:
    points = [
        point for point in zip(timing["improved_at"], timing["improved_to"], strict=True) if None not in point
    ]
    step = math.ceil(len(points) / _MOST_POINTS) or 1
    return json.dumps(points[::-step][::-1])  # from the end, so that the last stays

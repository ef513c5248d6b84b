"""`pso-mpi scale`, with real launches."""

import json
import os
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
from support import HERE, eventually, strict_json, succeeded

import pso_mpi
from pso_mpi.cli import _parse
from pso_mpi.cli.flags import as_flags, keywords
from pso_mpi.common.machine import RankInfo, capacity
from pso_mpi.study.scaling.study import ScalingStudy, balanced_subdomains

SMALL = "scale", "rastrigin", "--iterations=20", "--ranks=1,2", "--output=study.h5"


def saved():
    return ScalingStudy.read(Path("study.h5"))


@pytest.mark.campaign
def test_a_strong_study_does_the_same_work_on_every_rank_count(mpi):
    figures = mpi.json(
        None, "scale", "rastrigin", "--iterations=20", "--ranks=3,2", "--repeats=1", "--seed=5"
    )
    fun = pso_mpi.minimize("rastrigin", iterations=20, subdomains=6, seed=5).fun
    assert [(row["ranks"], row["fun"], row["error"]) for row in figures["rows"]] == [
        (2, fun, fun),
        (3, fun, fun),
    ]
    assert (
        figures["undivided"]["fun"] == pso_mpi.minimize("rastrigin", iterations=20, particles=240, seed=5).fun
    )
    two, three = figures["rows"]
    assert two["speedup"] == figures["sequential"]["seconds"] / two["seconds"]
    assert two["objective"] + two["update"] + two["wait"] == pytest.approx(two["seconds"])
    assert figures["scalability"][0]["value"] == two["seconds"] / three["seconds"]
    assert (figures["identical"], figures["complete"]) == (True, True)
    assert Path("study-report.html").exists()


@pytest.mark.campaign
def test_a_weak_emulated_study_grows_the_work_and_says_what_it_is():
    figures = HERE.json(None, *SMALL, "--weak", "--particles=5", "--delay=0.001", "--repeats=1")
    assert [trial.nfev for trial in saved().trials] == [105, 105, 210]
    assert all(row["emulated"] and row["objective"] >= 0.105 for row in figures["rows"])
    assert "(emulated)" in Path("study-report.md").read_text()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity masks")
@pytest.mark.campaign
def test_more_ranks_than_the_affinity_mask_allows_are_marked():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        figures = HERE.json(None, *SMALL, "--repeats=1")
    finally:
        os.sched_setaffinity(0, cores)
    assert [row["oversubscribed"] for row in figures["rows"]] == [False, True]
    assert figures["projection"] == []


@pytest.mark.parametrize(
    ("ranks", "expected"),
    [
        ([("a", {0}, 9), ("a", {1}, 9)], (2, False)),  # each bound to its own core
        ([("a", {0, 1}, 1.5)] * 2, (1.5, True)),
        ([("a", {0}, 9), ("b", {0}, 9)], (2, False)),
        ([("a", {0}, 9), ("a", {0}, 9), ("b", {0, 1, 2}, 9)], (4, True)),
    ],
)
def test_cores_are_counted_machine_by_machine(ranks, expected):
    assert (
        capacity([RankInfo("host", machine, frozenset(cores), quota) for machine, cores, quota in ranks])
        == expected
    )


@pytest.mark.campaign
def test_an_interrupted_study_continues_where_it_was():
    with HERE.started(None, "-m", "pso_mpi", *SMALL, "--repeats=3") as job:
        eventually(lambda: Path("study.h5").exists() and len(saved().trials) >= 2, "two runs")
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 75
    before = saved()
    assert before.pending()
    assert "Incomplete" in succeeded(HERE.cli(None, "report", "study.h5")).stdout
    assert HERE.json(None, *SMALL, "--repeats=3")["identical"]
    assert saved().trials[: len(before.trials)] == before.trials
    assert [trial.repeat for trial in saved().trials] == [0] * 4 + [1] * 4 + [2] * 4

    refused = HERE.cli(None, *SMALL, "--dim=3")
    assert (refused.returncode, len(saved().trials)) == (2, 12)
    assert "holds another study" in refused.stderr


@pytest.mark.campaign
def test_a_failed_launch_loses_no_other_and_is_made_again():
    launcher = Path("launch").absolute()
    refusal = '[ "$1" = 2 ] && [ ! -e fixed ] && echo no slots >&2 && exit 9'
    launcher.write_text(f'#!/bin/sh\n{refusal}\nexec {HERE.mpirun} -n "$@"')
    launcher.chmod(0o755)
    flags = *SMALL, "--repeats=1", f"--launcher={launcher} {{ranks}}"
    done = HERE.cli(None, *flags, "--json")
    figures = strict_json(done.stdout)
    assert (done.returncode, [row["runs"] for row in figures["rows"]]) == (1, [1, 0])
    assert figures["failures"][0]["reason"] == "status 9: no slots"
    Path("fixed").touch()
    assert HERE.json(None, *flags)["rows"][0] == figures["rows"][0]
    assert saved().pending() == []


def test_answers_that_differ_are_reported():
    Path("model.py").write_text("import random\ndef cost(x): return random.random()")
    done = HERE.cli(None, "scale", "model.py:cost", "--bounds=0:1", "--dim=1", "--ranks=1", "--repeats=1")
    assert done.returncode == 1
    assert "The answers differ" in done.stdout


@pytest.mark.campaign
def test_a_study_whose_runs_all_fail_stops_early_and_shows_why():
    Path("model.py").write_text("def cost(x): return 1 / 0")
    done = HERE.cli(None, "scale", "model.py:cost", "--bounds=0:1", "--dim=1", "--ranks=2")
    assert (done.returncode, len(saved().trials)) == (1, 3)
    assert "ZeroDivisionError" in done.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ranks 0,2", "at least 1"),
        ("--max-time 3", "fixed amount of work"),
        ("--launcher absent", "not a program"),
        ("--method standrad", "Did you mean"),
        ("--dry-run", "give both"),
    ],
)
def test_bad_input_starts_nothing(cli, flags, message):
    status, _, err = cli(f"scale sphere {flags}")
    assert (status, list(Path().iterdir())) == (2, [])
    assert message in err


def test_a_dry_run_prints_the_scripts_and_writes_nothing(cli):
    status, out, _ = cli("scale sphere --ranks 5,10 --slurm --dry-run")
    assert (status, out.count("#!/bin/bash"), list(Path().iterdir())) == (0, 3, [])
    assert "#SBATCH --ntasks=10" in out


def test_flags_reach_the_runs_unchanged():
    line = (
        "m.py:f --bounds -1:0.1,2:3 --x0 -1,2 --x0 0,3 --args -2 --args a --set inertia=.9,.4 --set vmax=none"
    )
    given = keywords(
        _parse(["run", *line.split(), "--maximize", "--target", "-1e-9"], False)[1], ["progress"]
    )
    assert keywords(_parse(["run", *as_flags(given)], False)[1], ["progress"]) == given


@pytest.mark.parametrize(
    ("ranks", "particles", "expected"),
    [([1, 2, 5, 10], 6500, 10), ([3, 4], None, 12), ([10, 32], None, 160), ([4], 3, 3)],
)
def test_the_default_subdomains_suit_every_rank_count(ranks, particles, expected):
    assert balanced_subdomains(ranks, particles) == expected


@pytest.mark.campaign
def test_threads_are_compared_with_ranks_and_with_both(mpi):
    figures = mpi.json(None, *SMALL, "--threads=2", "--repeats=1")
    assert [(row["ranks"], row["threads"]) for row in figures["threaded"]] == [(1, 2), (2, 2)]
    assert figures["identical"]
    both = figures["threaded"][-1]
    assert (both["efficiency"], both["oversubscribed"]) == (both["speedup"] / 4, both["cores"] < 4)
    assert "--threads=2" in saved().run_flags(saved().setups[-1], 0)
    assert Path("study-report-plots/threads.png").exists()


def test_threads_are_refused_where_they_cannot_work(cli):
    status, _, errors = cli("scale sphere --delay 0.1 --threads 2")
    assert (status, "--threads needs a built-in or a compiled objective" in errors) == (2, True)


@pytest.mark.campaign
def test_two_objectives_strong_and_weak_share_a_file_and_a_report(cli):
    flags = "scale rosenbrock paraboloid --method undamped --iterations 20 --ranks 1,2"
    flags += " --strong --weak --output s.h5"
    status, out, _ = cli(f"{flags} --repeats 1")
    assert (status, out.splitlines()[0]) == (0, "Strong and weak scaling of rosenbrock and paraboloid")
    titles = "Answer and time: rosenbrock (strong)", "Answer and time: paraboloid (weak)", "scalability(1,2)"
    assert sorted(titles, key=out.index) == list(titles)
    parts = ScalingStudy.read(Path("s.h5")).parts
    assert [(part.objective, part.weak, part.pending()) for part in parts] == [
        (name, weak, []) for name in ("rosenbrock", "paraboloid") for weak in (False, True)
    ]
    assert len({part.settings.seed for part in parts}) == 1
    assert "rosenbrock paraboloid " in shlex.join(parts[0].scale_flags(sized=False))
    assert Path("s-report-plots/timeline-4-paraboloid-weak.png").exists()
    assert r"\frac{t_O}{t_P}" in Path("s-report.tex").read_text()
    assert "holds another study" in cli(flags.replace(" paraboloid", ""))[2]
    assert "named twice" in cli("scale sphere sphere")[2]


def test_each_ranks_timeline_shows_who_waited():
    Path("model.py").write_text("import time\ndef f(x):\n    time.sleep(0.3 * (x[0] > 0))\n    return x[0]")
    timing = HERE.json(2, "run", "model.py:f", "--bounds=-1:1", "--dim=1", "--particles=2", "--iterations=1")[
        "timing"
    ]
    durations = np.diff(timing["timeline"])  # start-up, scatter, search, waiting, reduce
    assert (durations.shape, durations.min() >= 0, np.min(timing["timeline"])) == ((2, 5), True, 0)
    assert durations[1, 2] >= 0.6
    assert durations[0, 2] < durations[0, 3:].sum()
    assert durations[:, 2:].sum(axis=1).max() == pytest.approx(timing["solve"])


@pytest.mark.campaign
def test_a_study_says_that_its_objective_has_changed(cli):
    flags = "scale model.py:f --bounds 0:1 --dim 1 --iterations 1 --ranks 1 --output s.h5 --json --repeats"
    for repeats, value in (1, "x[0]"), (2, "x[0] + 1000"):
        Path("model.py").write_text(f"def f(x): return {value}")
        warnings = json.loads(cli(f"{flags} {repeats}")[1])["warnings"]
        assert any("the file model.py has changed" in text for text in warnings) == (repeats == 2)

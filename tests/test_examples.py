import re
import shutil
from pathlib import Path

import pytest
from support import HERE, ROOT, lacking, shell, strict_json, succeeded

import pso_mpi

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
@pytest.mark.campaign
def test_a_small_run_prints_the_same_alone_and_on_ranks(script):
    alone, on_ranks = (succeeded(HERE.run(ranks, script, 60)).stdout for ranks in (None, 2))
    assert alone == on_ranks != ""


def test_the_drug_has_two_fits_with_its_rates_swapped():
    first, second = sorted(succeeded(HERE.run(None, EXAMPLES / "two_fits.py")).stdout.splitlines())
    slow, fast = re.findall(r"[\d.]+", first), re.findall(r"[\d.]+", second)
    assert (slow[0], slow[1], slow[3]) == (fast[1], fast[0], fast[3])


def test_the_salesman_finds_the_known_optimum():
    assert "length 16.000" in succeeded(HERE.run(None, EXAMPLES / "travelling_salesman.py")).stdout


@pytest.mark.parametrize("ranks", [None, 2])
def test_the_simulator_runs_from_its_problem_file(ranks):
    result = HERE.json(ranks, "run", EXAMPLES / "simulator/problem.toml", "--max-evals=14")
    assert (result["failures"], list(result["x"])) == (0, ["angle", "mass", "finish"])
    assert result["fun"] > 20


@pytest.mark.campaign
def test_ngspice_sizes_the_filter_and_builds_on_that_the_next_day():
    if not shutil.which("ngspice"):
        lacking("ngspice")
    shutil.copytree(EXAMPLES / "filter", "filter", ignore=shutil.ignore_patterns("pso-mpi-*"))
    assert "ripple" in succeeded(HERE.cli(None, "check", "filter/problem.toml")).stdout
    result = HERE.json(2, "run", "filter/problem.toml", "--max-evals=200", "--output=first.h5")
    assert (result["outputs"]["stop"] < -40, result["outputs"]["ripple"] <= 0.5) == (True, True)
    assert repr(result["x"]["C1"]) in Path(result["folder"], "filter.cir").read_text()

    HERE.json(2, "run", "filter/tighter.toml", "--max-evals=80", "--reuse=first.h5", "--output=second.h5")
    first, second = pso_mpi.load("first.h5"), pso_mpi.load("second.h5")
    assert (second.reused, second.nfev, second.outputs["ripple"] <= 0.25) == (200, 80, True)
    assert second.fun <= first.evaluations["stop"][first.evaluations["ripple"] <= 0.25].min()
    parts = [zip(*(each.evaluations[name] for name in result["x"]), strict=True) for each in (first, second)]
    assert len({*parts[0], *parts[1]}) == 280


@pytest.mark.campaign
def test_the_catchment_goes_from_check_to_its_report():
    shutil.copytree(EXAMPLES / "catchment", ".", dirs_exist_ok=True)
    for command in re.findall(r"^#   (.*)", Path("problem.toml").read_text(), re.MULTILINE):
        succeeded(shell(command))
    fit, truth = (
        pso_mpi.load("fit.h5"),
        {"capacity": 150, "quick_share": 0.6, "quick_days": 2, "slow_days": 60},
    )
    assert all(abs(fit.x[name] - value) < 3 * fit.x_stderr[name] < value / 4 for name, value in truth.items())
    assert "The residuals number 344" in Path("fit-report.html").read_text()


@pytest.mark.parametrize(("source", "compiler"), [("decay.c", "cc"), ("decay.f90", "gfortran")])
def test_the_compiled_fit_runs_as_its_comment_says(source, compiler):
    if not shutil.which(compiler):
        lacking(compiler)
    text = Path(shutil.copy(EXAMPLES / "compiled" / source, ".")).read_text()
    build, run = re.findall(rf"     ((?:{compiler}|pso-mpi) .*)", text)
    result = strict_json(succeeded(shell(f"{build} && {run} --json")).stdout)
    assert result["x"] == pytest.approx([2, 0.3, 3], abs=0.002)


def test_pairs_of_ranks_find_the_rods_conductivity():
    printed = succeeded(HERE.run(4, EXAMPLES / "heat_on_groups.py", 60)).stdout
    assert printed == "conductivity 0.3000, source 0.2000\n"

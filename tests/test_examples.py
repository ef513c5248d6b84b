import pytest
from support import HERE, ROOT, succeeded

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_a_small_run_prints_the_same_alone_and_on_ranks(script):
    alone, on_ranks = (succeeded(HERE.run(ranks, script, 60)).stdout for ranks in (None, 2))
    assert alone == on_ranks != ""


def test_the_salesman_finds_the_known_optimum():
    assert "length 16.000" in succeeded(HERE.run(None, EXAMPLES / "travelling_salesman.py")).stdout


@pytest.mark.parametrize("ranks", [None, 2])
def test_the_simulator_runs_from_its_problem_file(ranks):
    result = HERE.json(ranks, "run", EXAMPLES / "simulator/problem.toml", "--max-evals=14")
    assert (result["failures"], list(result["x"])) == (0, ["angle", "mass", "finish"])
    assert result["fun"] > 20

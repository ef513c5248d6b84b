"""The seeded answers that releases keep, and runs that the first release left half finished in format 1.

Methods that run wholly in the kernel give the same bits anywhere. The others use NumPy's exp and linear
algebra, whose last bits depend on the processor, and `auto` can turn on those. The answers of the first seven
in IN_THE_KERNEL are the first release's. Under constraints a method takes steps in NumPy too.
"""

import json
import shutil

import pytest
from families import problem_for
from support import ROOT

import pso_mpi

DATA = ROOT / "tests/data"
ANSWERS = json.loads((DATA / "released-answers.json").read_text())
IN_THE_KERNEL = "standard", "undamped", "original", "constriction", "local", "cognitive", "social"
IN_THE_KERNEL += "selfless", "frankenstein", "fips", "clpso", "spso2011"
UNFINISHED = [key.removesuffix(" resumed") for key in ANSWERS if key.endswith(" resumed")]


@pytest.mark.parametrize("strategy", ["domain", "islands", "swarm"])
@pytest.mark.parametrize("name", sorted(pso_mpi.METHODS.keys() - {"auto"}))
def test_a_seed_gives_the_released_answer(name, strategy):
    sizes = {"subdomains": 1 if strategy == "swarm" else 3, "particles": 12, "max_evals": 600}
    keywords = problem_for(name, strategy=strategy, **sizes)
    if name not in ("binary", "set"):
        keywords["objective"] = "rastrigin"
    if strategy == "islands":
        keywords["options"] = {"migration_every": 4}
    tolerance = 0 if name in IN_THE_KERNEL else 1e-6
    expected = pytest.approx(ANSWERS[f"{name} {strategy}"], rel=tolerance, abs=0)
    assert pso_mpi.minimize(**keywords).fun == expected


@pytest.mark.parametrize("name", UNFINISHED)
def test_a_half_finished_run_of_format_1_resumes(name):
    shutil.copy(DATA / f"unfinished-format-1/{name.replace(' ', '-')}.h5", "run.h5")
    saved = pso_mpi.load("run.h5")
    result = pso_mpi.resume("run.h5", problem_for(name)["objective"])
    assert (saved.nfev, result.nfev) == (300, 600)
    assert result.history[: saved.nit - 1].tolist() == saved.history[:-1].tolist()
    assert result.fun <= saved.fun
    assert name == "auto" or result.fun == pytest.approx(ANSWERS[f"{name} resumed"], rel=1e-6)

"""The answers of `auto` beside other optimizers, at 5,000 evaluations for each variable.

`auto` was tuned on BBOB's instances 11 to 18, and is reported on 1 to 3. Start it under mpirun to share the
runs out. All parts take about twenty minutes of two cores; name some to run only those.
"""

import sys
from pathlib import Path

import numpy as np
from common import print_table, run_parts

import pso_mpi
from pso_mpi.study.comparison.report import comparison_document

sys.path.append(str(Path(__file__).resolve().parent.parent / "examples"))
from baselines import cma_es, differential_evolution

PER_VARIABLE = 5000


def pyswarms_gbest(objective, bounds, max_evals, seed):
    from pyswarms.single import GlobalBestPSO

    np.random.seed(seed)  # noqa: NPY002 (it draws from the global generator)
    coefficients = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
    GlobalBestPSO(40, len(bounds), coefficients, tuple(bounds.T)).optimize(
        objective, max_evals, verbose=False
    )


AUTO = {"auto": {"method": "auto"}}
PEERS = {
    "IPOP-CMA-ES": {"method": cma_es},
    "SciPy DE, restarted": {"method": differential_evolution},
    "pyswarms": {"method": pyswarms_gbest},
    "standard": {"method": "standard"},
}
PHASES = {
    "without cooperative": ["covariance", "polish"],
    "without polish": ["covariance", "cooperative"],
    "with flight in place of covariance": ["flight", "cooperative", "polish"],
}


def scores(methods, suites, dim=10):
    rows = {name: [name] for name in methods}
    for suite in suites:
        comparison = pso_mpi.compare(methods, [suite], dim=dim, max_evals=PER_VARIABLE * dim, seeds=3)
        for name, share in comparison_document(comparison).data["share_of_targets"].items():
            rows[name].append(f"{share:.2f}")
    if pso_mpi.is_master():
        print_table(f"The share of targets in {dim} dimensions", [["", *suites], *rows.values()])


def peers():
    scores(AUTO | PEERS, ["bbob", "cec2022"])


def ingredients():
    scores({name: {"method": "auto", "options": {"phases": each}} for name, each in PHASES.items()}, ["bbob"])


def dimensions():
    for dim in 5, 20:
        scores(AUTO | {"IPOP-CMA-ES": PEERS["IPOP-CMA-ES"]}, ["bbob"], dim)


if __name__ == "__main__":
    run_parts(__doc__, [peers, ingredients, dimensions], packages=("cma", "scipy", "pyswarms", "ioh"))

"""Two optimizers from other packages, as baselines for a comparison. It needs `pip install cma ioh`.

pso-mpi compare --methods auto baselines.py:cma_es baselines.py:differential_evolution --functions bbob
mpirun -n 4 python baselines.py [MAX_EVALS]

Both restart for ever, since the comparison ends them once they have used up their evaluations.
"""

import itertools
import sys

import numpy as np
import scipy.optimize

import pso_mpi


def cma_es(objective, bounds, max_evals, seed):
    """Run pycma, with a population that doubles at each restart (IPOP)."""
    import cma

    rng, (lower, upper) = np.random.default_rng(seed), bounds.T
    for restart in itertools.count():
        options = {
            "bounds": [lower, upper],
            "CMA_stds": upper - lower,
            "popsize_factor": 2**restart,
            "seed": int(rng.integers(1, 2**31)),
            "verbose": -9,
        }
        search = cma.CMAEvolutionStrategy(rng.uniform(lower, upper), 0.2, options)
        while not search.stop():
            points = search.ask()
            search.tell(points, objective(points).tolist())


def differential_evolution(objective, bounds, max_evals, seed, popsize=15):
    """Run SciPy's differential evolution."""
    rng = np.random.default_rng(seed)
    while True:
        scipy.optimize.differential_evolution(objective, bounds, popsize=popsize, tol=0, atol=1e-9, seed=rng)


if __name__ == "__main__":
    comparison = pso_mpi.compare(
        ["auto", "standard", cma_es, differential_evolution],
        ["bbob-f8", "cec2022-f4"],
        max_evals=int(sys.argv[1]) if len(sys.argv) > 1 else 5000,
        seeds=3,
    )
    if pso_mpi.is_master():
        print(comparison)

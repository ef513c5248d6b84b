"""The answers of the strategies at equal evaluations. Takes two minutes.

Each function's box is shifted at random for each seed, so that no optimum lies on a cut. The answers do not
depend on the ranks, so this runs in one process; `async` gets other answers on several.
"""

import numpy as np
from common import print_setting, print_table

import pso_mpi

FUNCTIONS = "sphere", "rosenbrock", "rastrigin", "ackley", "schwefel"
SEEDS, PARTS, PARTICLES, EVALUATIONS_PER_VARIABLE = 15, 10, 200, 3000


def median_error(name, dim, strategy):
    low, high = pso_mpi.BUILTINS[name].bounds
    errors = []
    for seed in range(SEEDS):
        trims = np.random.default_rng(seed).uniform(0, 0.07 if name == "schwefel" else 0.3, (dim, 2)) * (
            high - low
        )
        result = pso_mpi.minimize(
            name,
            [low, high] + trims * [1, -1],
            strategy=strategy,
            subdomains=PARTS if strategy in ("domain", "islands") else None,
            particles=PARTICLES,
            max_evals=EVALUATIONS_PER_VARIABLE * dim,
            seed=seed,
        )
        errors.append(result.fun)
    return np.median(errors)


if __name__ == "__main__":
    print_setting()
    strategies = "domain", "islands", "swarm", "async"
    rows = [
        [dim, name, *(f"{median_error(name, dim, strategy):.2g}" for strategy in strategies)]
        for dim in (2, 10, 30)
        for name in FUNCTIONS
    ]
    title = f"Median error of {SEEDS} seeds: {PARTICLES} particles, {PARTS} subdomains where they apply"
    print_table(title, [["dim", "function", *strategies], *rows])

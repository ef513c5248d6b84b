"""The shortest round trip through a 4 x 4 grid of towns, numbered at random.

No two towns are nearer than 1, and a tour of such steps exists, so the optimum is 16.

python examples/travelling_salesman.py [EVALUATIONS]
"""

import sys

import numpy as np

import pso_mpi

towns = np.random.default_rng(0).permutation(np.mgrid[:4, :4].reshape(2, -1).T)


def length(x):
    stops = towns[list(x["tour"])]
    return np.linalg.norm(stops - np.roll(stops, 1, axis=0), axis=1).sum()


result = pso_mpi.minimize(
    length,
    {"tour": pso_mpi.Permutation(len(towns))},
    method="set",
    max_evals=int(sys.argv[1]) if sys.argv[1:] else 40_000,
    target=16,
    seed=1,
)
if pso_mpi.is_master():
    print(f"length {result.fun:.3f} (the optimum is 16): {result.x['tour']}")

"""What the `relaxation` option is worth: pygmo's CEC 2006 problems with equalities, with it and without.

A run has solved its problem if it ends feasible and within 0.1% of the best known value. Takes half an hour.
"""

import numpy as np
import pygmo
from common import print_setting, print_table

import pso_mpi

PROBLEMS, SEEDS, EVALUATIONS = (3, 5, 11, 13, 14, 15, 17, 21, 23), 10, 40_000


def outcomes(number, method, relaxation):
    """The shares of the seeds that end feasible, and that solve the problem."""
    definition = pygmo.cec2006(number)
    problem = pygmo.problem(definition)
    best, equalities = problem.fitness(definition.best_known())[0], slice(1, 1 + problem.get_nec())
    constraints = [pso_mpi.Constraint(lambda x: problem.fitness(x)[equalities], 0, 0, tolerance=1e-4)]
    if problem.get_nic():
        constraints.append(lambda x: problem.fitness(x)[equalities.stop :])
    results = [
        pso_mpi.minimize(
            lambda x: problem.fitness(x)[0],
            np.transpose(problem.get_bounds()),
            constraints=constraints,
            method=method,
            options={"relaxation": relaxation},
            max_evals=EVALUATIONS,
            seed=seed,
        )
        for seed in range(SEEDS)
    ]
    solved = [result.feasible and result.fun - best <= 1e-3 * abs(best) for result in results]
    return np.mean([result.feasible for result in results]), np.mean(solved)


if __name__ == "__main__":
    print_setting("pygmo")
    rows = [["method", "relaxation", *(f"g{number:02}" for number in PROBLEMS), "feasible", "solved"]]
    for method in "standard", "auto":
        for relaxation in False, True:
            shares = np.array([outcomes(number, method, relaxation) for number in PROBLEMS])
            rows.append([method, relaxation, *(f"{share:.0%}" for share in (*shares[:, 1], *shares.mean(0)))])
    print_table(f"The share of {SEEDS} seeds that solve each problem in {EVALUATIONS:,} evaluations", rows)

"""The answers of `auto` beside other optimizers, at 5,000 evaluations for each variable.

A run's score is the share of the 51 targets 1e2 ... 1e-8 above the optimum that it reaches. `auto` was tuned
on BBOB's instances 11 to 18, is reported on 1 to 3, and has never been tuned on CEC 2014. All parts take
about fifteen minutes of one core, most of it cma's; name some to run only those.
"""

import argparse
import contextlib
import functools
import multiprocessing
import os
import time
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from common import print_setting, print_table, scratch_folder, verdict

import pso_mpi
from pso_mpi.swarm.options import PHASES

TARGETS = np.geomspace(1e2, 1e-8, 51)
PER_VARIABLE = 5000


class Done(Exception):
    """The budget is spent, or the last target reached."""


class Problem:
    """Counts the evaluations and keeps the best, in the same way for every optimizer."""

    def __init__(self, suite, number, instance, dim):
        if suite == "BBOB":
            import ioh

            function = ioh.get_problem(number, instance, dim)
            self.values, self.optimum, self.half = lambda x: function(x.tolist()), function.optimum.y, 5.0
        else:
            import pygmo

            fitness = pygmo.problem(pygmo.cec2014(number, dim)).fitness
            self.values, self.optimum, self.half = (
                lambda x: [fitness(row)[0] for row in x],
                100.0 * number,
                100.0,
            )
        self.dim, self.budget, self.seed = dim, PER_VARIABLE * dim, 1000 * instance + number
        self.used, self.error, self.seconds = 0, np.inf, 0.0

    def __call__(self, points):
        start, points = time.process_time(), np.asarray(points)
        values = np.array(self.values(points[: self.budget - self.used]))
        self.used, self.error = self.used + len(values), min(self.error, values.min() - self.optimum)
        self.seconds += time.process_time() - start
        if self.used >= self.budget or self.error <= TARGETS[-1]:
            raise Done
        return values

    @property
    def bounds(self):
        return np.full(self.dim, -self.half), np.full(self.dim, self.half)


def ours(problem, method="auto", **options):
    limits = {"max_evals": problem.budget, "seed": problem.seed}
    pso_mpi.minimize(
        problem, np.transpose(problem.bounds), vectorized=True, method=method, options=options, **limits
    )


def ipop_cma(problem):
    import cma

    rng, size = np.random.default_rng(problem.seed), 4 + int(3 * np.log(problem.dim))
    while True:
        options = {"popsize": size, "verbose": -9, "seed": int(rng.integers(1, 2**31))}
        search = cma.CMAEvolutionStrategy(0.8 * rng.uniform(*problem.bounds), 0.4 * problem.half, options)
        while not search.stop():
            points = search.ask()
            search.tell(points, problem(points).tolist())
        size *= 2


def scipy_de(problem):
    from scipy.optimize import differential_evolution

    rng, batches = np.random.default_rng(problem.seed), {"vectorized": True, "updating": "deferred"}
    while True:
        bounds = np.transpose(problem.bounds)
        differential_evolution(
            lambda x: problem(x.T), bounds, seed=rng, tol=0, atol=1e-9, polish=False, **batches
        )


def pygmo_pso(problem):
    import pygmo

    class Wrapped:
        def fitness(self, x):
            with contextlib.suppress(Done):  # pygmo cannot pass an exception on
                return problem([x]) if problem.used < problem.budget else [0.0]
            return [problem.optimum]

        def get_bounds(self):
            return problem.bounds

    pygmo.algorithm(pygmo.pso(problem.budget // 40, seed=problem.seed)).evolve(
        pygmo.population(Wrapped(), 40, seed=problem.seed)
    )


def pyswarms_gbest(problem):
    from pyswarms.single import GlobalBestPSO

    np.random.seed(problem.seed)  # noqa: NPY002 (it draws from the global generator)
    swarm = GlobalBestPSO(40, problem.dim, {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}, bounds=problem.bounds)
    swarm.optimize(problem, problem.budget, verbose=False)


def attempt(optimizer, case):
    problem, start = Problem(*case), time.process_time()
    with contextlib.suppress(Done), warnings.catch_warnings(action="ignore"):
        optimizer(problem)
    return np.mean(problem.error <= TARGETS), time.process_time() - start - problem.seconds, problem.used


@functools.cache
def outcomes(name, suite, dim):
    numbers, instances = (range(1, 25), (1, 2, 3)) if suite == "BBOB" else (range(1, 31), (1,))
    cases = [
        (OPTIMIZERS[name], (suite, number, instance, dim)) for number in numbers for instance in instances
    ]
    with multiprocessing.Pool(arguments.processes) as pool:
        return np.array(pool.starmap(attempt, cases, 1))


def score(name, suite="BBOB", dim=10):
    return round(outcomes(name, suite, dim)[:, 0].mean(), 3)


def own_cost(name):
    _, seconds, evaluations = outcomes(name, "BBOB", 10).sum(axis=0)
    return 1e6 * seconds / evaluations


PEERS = {
    "IPOP-CMA-ES": ipop_cma,
    "SciPy DE, restarted": scipy_de,
    "pygmo pso": pygmo_pso,
    "pyswarms": pyswarms_gbest,
    "standard": functools.partial(ours, method="standard"),
}
VARIANTS = {f"without {phase}": {"phases": [other for other in PHASES if other != phase]} for phase in PHASES}
VARIANTS |= {"flight alone": {"phases": "flight"}} | {
    f"min_batch={size}": {"min_batch": size} for size in (32, 128)
}
OPTIMIZERS = (
    {"auto": ours} | PEERS | {name: functools.partial(ours, **options) for name, options in VARIANTS.items()}
)


def peers():
    rows = [
        [name, score(name), score(name, "CEC 2014"), f"{own_cost(name):.1f}"] for name in ("auto", *PEERS)
    ]
    rows[0][1] = verdict(score("auto"), score("auto") >= 0.73, 0.73)
    rows[0][3] = verdict(rows[0][3], own_cost("auto") < own_cost("IPOP-CMA-ES") / 2, "half of cma's")
    print_table("10 dimensions", [["", "BBOB", "CEC 2014", "own cost, us an evaluation"], *rows])


def dimensions():
    rows = [["dim", "auto", "IPOP-CMA-ES"]]
    for dim in 5, 20:
        mine, theirs = score("auto", dim=dim), score("IPOP-CMA-ES", dim=dim)
        rows.append([dim, verdict(mine, mine >= theirs - 0.02, "0.02 behind at most"), theirs])
    print_table("BBOB in other dimensions", rows)


def ingredients():
    rows = [[name, score(name), score(name, "CEC 2014")] for name in ("auto", *VARIANTS)]
    print_table("What each ingredient adds, in 10 dimensions", [["", "BBOB", "CEC 2014"], *rows])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, ingredients, dimensions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    print_setting("cma", "scipy", "pygmo", "pyswarms", "ioh")
    with scratch_folder():
        for part in arguments.parts:
            parts[part]()

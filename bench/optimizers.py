"""pso-mpi and its peers, each as a function of a problem from suites.py. All restart until it is done."""

import math

import numpy as np

import pso_mpi
from pso_mpi.problem.box import Box


def auto(problem, **keywords):
    """Without `batch`, unless it is given."""
    keywords = {"method": "auto", "max_evals": problem.budget, "seed": problem.seed} | keywords
    pso_mpi.minimize(problem, np.transpose(problem.bounds), vectorized=True, **keywords)


def auto_with_batch(problem):
    auto(problem, batch=problem.workers)


def standard_in_subdomains(problem):
    """What the `domain` strategy does by default: each worker has a subdomain and 40 particles."""
    boxes = Box(*problem.bounds).split(problem.workers)
    for index, (team, box) in enumerate(zip(problem.teams(1), boxes, strict=True)):
        swarm = pso_mpi.Swarm(np.transpose([box.lower, box.upper]), seed=problem.seed * 10_000 + index)
        with team:
            while True:
                swarm.tell(problem(swarm.ask()))


def _cma_es(problem, rng, population):
    import cma

    options = {"popsize": population, "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    return cma.CMAEvolutionStrategy(0.8 * rng.uniform(*problem.bounds), 0.4 * problem.half_width, options)


def _usual_population(problem):
    return 4 + int(3 * math.log(problem.dim))


def ipop_cma(problem):
    rng, population = np.random.default_rng(problem.seed), max(_usual_population(problem), problem.workers)
    while True:
        search = _cma_es(problem, rng, population)
        while not search.stop():
            points = search.ask()
            search.tell(points, problem(points).tolist())
        population *= 2


def lq_cma(problem):
    """It decides point by point how many to evaluate. To its advantage, those are charged as one batch."""
    from cma.fitness_models import SurrogatePopulation

    rng, evaluated = np.random.default_rng(problem.seed), []
    population = max(_usual_population(problem), 2 * problem.workers)

    def objective(x):
        evaluated.append(problem.values([x])[0])
        return evaluated[-1]

    while True:
        search, surrogate = _cma_es(problem, rng, population), SurrogatePopulation(objective)
        while not search.stop():
            points = search.ask()
            search.tell(points, surrogate(points))
            problem.charge(np.array(evaluated))
            evaluated.clear()
            search.inject([surrogate.model.xopt])
        population *= 2


def multistart(problem, method):
    """Teams of dim + 1 workers side by side, each with a value and its forward differences in one batch."""
    from scipy.optimize import minimize

    rng, h = np.random.default_rng(problem.seed), 2e-9 * problem.half_width

    def value_and_gradient(x):
        values = problem(np.vstack([x, x + h * np.eye(len(x))]))
        return values[0], (values[1:] - values[0]) / h

    def descend(x):
        keywords = {"method": method, "bounds": np.transpose(problem.bounds), "tol": 1e-14}
        if problem.workers > problem.dim:
            minimize(value_and_gradient, x, jac=True, **keywords)
        else:  # a line search needs no differences, and they would cost it rounds

            def gradient(x):
                return (problem(x + h * np.eye(len(x))) - problem.values([x])) / h

            minimize(lambda x: problem([x])[0], x, jac=gradient, **keywords)

    for team in problem.teams(problem.dim + 1):
        with team:
            while True:
                descend(0.8 * rng.uniform(*problem.bounds))

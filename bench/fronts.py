"""`pareto` beside pymoo and pygmo: the hypervolume at 10,000 evaluations, and the optimizer's own cost.

It takes about ten minutes on two cores. Each objective is scaled so that the true front spans 0 to 1, and the
hypervolume is the share of the box up to 1.1 that a run's feasible points dominate.
"""

import multiprocessing
import time

import moocore
import numpy as np
from common import on_one_core, print_table, run_parts, verdict
from pymoo.problems import get_problem

import pso_mpi

EVALUATIONS, POINTS, SEEDS = 10_000, 100, range(1, 12)
# pymoo's keywords for each problem, and the best and worst values on its true front.
PROBLEMS = {
    "zdt1": ({}, [0, 0], [1, 1]),
    "zdt2": ({}, [0, 0], [1, 1]),
    "zdt3": ({}, [0, -0.7734], [0.8518, 1]),
    "zdt4": ({}, [0, 0], [1, 1]),
    "zdt6": ({}, [0.2808, 0], [1, 0.9212]),
    "dtlz1": ({"n_var": 7}, [0, 0, 0], [0.5, 0.5, 0.5]),
    "dtlz2": ({"n_var": 12}, [0, 0, 0], [1, 1, 1]),
    "wfg4": ({"n_var": 24, "n_obj": 3}, [0, 0, 0], [2, 4, 6]),
    "osy": ({}, [-274, 4], [-42, 76]),
    "tnk": ({}, [0.0417, 0.0417], [1.0384, 1.0384]),
}


def ours(problem, seed):
    def objective(x):
        return problem.evaluate(x, return_values_of=["F"])

    def constraint(x):
        return problem.evaluate(x, return_values_of=["G"])

    bounds, constraints = np.transpose(problem.bounds()), [constraint] * problem.has_constraints()
    front = pso_mpi.pareto(
        objective, bounds, constraints=constraints, vectorized=True, max_evals=EVALUATIONS, seed=seed
    )
    return front.x


def with_pymoo(algorithm, problem, seed):
    from pymoo.optimize import minimize

    return minimize(problem, algorithm, ("n_eval", EVALUATIONS), seed=seed, return_least_infeasible=True).X


def nsga2(problem, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2

    return with_pymoo(NSGA2(pop_size=POINTS), problem, seed)


def sms_emoa(problem, seed):
    from pymoo.algorithms.moo.sms import SMSEMOA

    return with_pymoo(SMSEMOA(pop_size=POINTS), problem, seed)


def cmopso(problem, seed):
    from pymoo.algorithms.moo.cmopso import CMOPSO

    return with_pymoo(CMOPSO(pop_size=POINTS, seed=seed), problem, seed)


class ForPygmo:
    """`nspso` takes no constraints, so an infeasible point gets values that rank it by its violation."""

    def __init__(self, problem):
        self.problem = problem

    def batch_fitness(self, points):
        values, excesses = self.problem.evaluate(
            points.reshape(-1, self.problem.n_var), return_values_of=["F", "G"]
        )
        violations = np.maximum(excesses, 0).sum(axis=1, keepdims=True)
        return np.where(violations > 0, 1e9 * (1 + violations), values).ravel()

    fitness = batch_fitness

    def get_bounds(self):
        return self.problem.bounds()

    def get_nobj(self):
        return self.problem.n_obj


def nspso(problem, seed):
    import pygmo

    # With its defaults it comes near none of these fronts.
    weights = {"omega": 0.001, "c1": 2, "c2": 2, "chi": 1, "leader_selection_range": 100}
    swarm = pygmo.nspso(gen=EVALUATIONS // POINTS - 1, seed=seed, **weights)
    swarm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    return pygmo.algorithm(swarm).evolve(pygmo.population(ForPygmo(problem), POINTS, seed=seed)).get_x()


CONTESTANTS = {"pareto": ours, "NSGA-II": nsga2, "SMS-EMOA": sms_emoa, "CMOPSO": cmopso, "nspso": nspso}


def feasible_values(problem, points):
    values, excesses = problem.evaluate(np.atleast_2d(points), return_values_of=["F", "G"])
    return values[(excesses <= 0).all(axis=1)]


def share_dominated(values, best, worst):
    scaled = (values - best) / np.subtract(worst, best) / 1.1
    scaled = scaled[(scaled < 1).all(axis=1)]
    return moocore.hypervolume(scaled, ref=1) if len(scaled) else 0.0


def score(contestant, name, seed):
    keywords, best, worst = PROBLEMS[name]
    problem = get_problem(name, **keywords)
    return share_dominated(feasible_values(problem, CONTESTANTS[contestant](problem, seed)), best, worst)


def hypervolume():
    runs = [(contestant, name, seed) for name in PROBLEMS for contestant in CONTESTANTS for seed in SEEDS]
    with multiprocessing.get_context("spawn").Pool() as pool:
        scores = np.reshape(pool.starmap(score, runs, chunksize=1), (len(PROBLEMS), len(CONTESTANTS), -1))
    medians = np.median(scores, axis=2)
    rows = [["", *CONTESTANTS, "over the best peer"]]
    for name, row in zip([*PROBLEMS, "mean"], [*medians, medians.mean(axis=0)], strict=True):
        ratio, least = row[0] / row[1:].max(), 1 if name == "mean" else 0.97
        rows.append([name, *(f"{each:.4f}" for each in row), verdict(f"{ratio:.3f}", ratio >= least, least)])
    print_table(f"Hypervolume, medians of {len(SEEDS)} seeds", rows)


def own_microseconds(contestant, name):
    problem, in_the_problem = get_problem(name, **PROBLEMS[name][0]), []
    evaluate = type(problem).evaluate

    def timed(*arguments, **keywords):
        start = time.perf_counter()
        returned = evaluate(*arguments, **keywords)
        in_the_problem.append(time.perf_counter() - start)
        return returned

    problem.__class__ = type("Timed", (type(problem),), {"evaluate": timed})
    start = time.perf_counter()
    contestant(problem, 1)
    return 1e6 * (time.perf_counter() - start - sum(in_the_problem)) / EVALUATIONS


@on_one_core()
def cost():
    rows = [["", "pareto", "NSGA-II", "ratio"]]
    for name in "zdt1", "dtlz2", "wfg4", "osy":
        own, theirs = np.min(
            [[own_microseconds(each, name) for each in (ours, nsga2)] for _ in range(5)], axis=0
        )
        rows.append(
            [name, f"{own:.1f}", f"{theirs:.1f}", verdict(f"{own / theirs:.2f}", own < theirs / 5, 0.2)]
        )
    print_table("The optimizer's own microseconds for each evaluation", rows)


if __name__ == "__main__":
    run_parts(__doc__, [hypervolume, cost], ["pymoo", "pygmo", "moocore"])

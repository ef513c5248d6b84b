"""Constrained problems beside SciPy's differential evolution: 25 seeds at 100,000 evaluations.

Five are from CEC 2006 (Liang et al.), written here for batches and checked against pygmo's; two are the usual
engineering designs. Takes about four minutes, most of it SciPy's. `--method` picks ours.
"""

import argparse

import numpy as np
from common import print_setting, print_table, verdict
from scipy.optimize import NonlinearConstraint, differential_evolution

import pso_mpi

EVALUATIONS = 100_000


def g04(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    value = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return value, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w


def g06(a, b):
    return (
        (a - 10) ** 3 + (b - 20) ** 3,
        100 - (a - 5) ** 2 - (b - 5) ** 2,
        (a - 6) ** 2 + (b - 5) ** 2 - 82.81,
    )


def g07(a, b, c, d, e, f, g, h, i, j):
    value = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    return (
        value + 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45,
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    )


def g09(a, b, c, d, e, f, g):
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    return (
        value - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    )


def g24(a, b):
    return (
        -a - b,
        -2 * a**4 + 8 * a**3 - 8 * a**2 + b - 2,
        -4 * a**4 + 32 * a**3 - 88 * a**2 + 96 * a + b - 36,
    )


def pressure_vessel(shell, head, radius, length):
    shell, head = 0.0625 * shell, 0.0625 * head  # plates come in sixteenths of an inch
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume


def spring(wire, coil, turns):
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2) - 1
    deflection, surge = 1 - coil**3 * turns / (71785 * wire**4), 1 - 140.45 * wire / (coil**2 * turns)
    return (turns + 2) * coil * wire**2, deflection, shear, surge, (wire + coil) / 1.5 - 1


# The bounds, how many of the first variables are whole numbers, the best known value, and the gap allowed.
PROBLEMS = {
    g04: ([(78, 102), (33, 45), *[(27, 45)] * 3], 0, -30665.53867178, 0.001),
    g06: ([(13, 100), (0, 100)], 0, -6961.81387558, 0.001),
    g07: ([(-10, 10)] * 10, 0, 24.30620906818, 0.02),
    g09: ([(-10, 10)] * 7, 0, 680.630057374402, 0.001),
    g24: ([(0, 3), (0, 4)], 0, -5.50801327159536, 0.001),
    pressure_vessel: ([(1, 99), (1, 99), (10, 200), (10, 200)], 2, 6059.714335, 0.001),
    spring: ([(0.05, 2), (0.25, 1.3), (2, 15)], 0, 0.012665232788, 0.001),
}


def check_against_pygmo(problem, bounds, best):
    import pygmo

    theirs = pygmo.cec2006(int(problem.__name__[1:]))
    fitness = pygmo.problem(theirs).fitness
    assert np.isclose(fitness(theirs.best_known())[0], best)
    for x in np.random.default_rng(0).uniform(*np.transpose(bounds), (20, len(bounds))):
        assert np.allclose(np.sort(problem(*x)), np.sort(fitness(x)))


def value_if_feasible(problem, x):
    """As a batch of one: answers lie on a constraint to the last bit, and Python's powers round otherwise."""
    value, *misses = np.ravel(problem(*np.array(x, dtype=float)[:, None]))
    return value if max(misses) <= 0 else np.inf


def ours(problem, bounds, whole, seed, method):
    variables = {
        f"v{k}": (pso_mpi.Integer if k < whole else pso_mpi.Real)(*ends) for k, ends in enumerate(bounds)
    }
    result = pso_mpi.minimize(
        lambda x: problem(*x.values())[0],
        variables,
        constraints=lambda x: problem(*x.values())[1:],
        vectorized=True,
        method=method,
        max_evals=EVALUATIONS,
        seed=seed,
    )
    return value_if_feasible(problem, list(result.x.values()))


def scipys(problem, bounds, whole, seed, _):
    result = differential_evolution(
        lambda x: problem(*x)[0],
        bounds,
        constraints=NonlinearConstraint(lambda x: np.array(problem(*x)[1:]), -np.inf, 0),
        integrality=np.arange(len(bounds)) < whole,
        maxiter=EVALUATIONS // (15 * len(bounds)) - 1,
        vectorized=True,
        updating="deferred",
        polish=False,
        tol=0,
        seed=seed,
    )
    return value_if_feasible(problem, result.x)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="standard")
    parser.add_argument("--seeds", type=int, default=25)
    parser.add_argument("--alone", action="store_true", help="leave SciPy out")
    arguments = parser.parse_args()
    print_setting("scipy", "pygmo")
    rows = [["problem", "optimizer", "feasible", "median gap", "worst gap"]]
    for problem, (bounds, whole, best, allowed) in PROBLEMS.items():
        if problem.__name__.startswith("g"):
            check_against_pygmo(problem, bounds, best)
        for optimizer in (ours, scipys)[: 2 - arguments.alone]:
            values = np.array(
                [optimizer(problem, bounds, whole, seed, arguments.method) for seed in range(arguments.seeds)]
            )
            gaps = np.maximum(values - best, 0) / abs(best)
            median = f"{np.median(gaps):.4%}"
            if optimizer is ours:
                median = verdict(median, np.median(gaps) <= allowed, f"{allowed:.1%}")
            name = arguments.method if optimizer is ours else "SciPy's DE"
            rows.append([problem.__name__, name, np.isfinite(values).sum(), median, f"{gaps.max():.4%}"])
    print_table(f"Gaps to the best known value over {arguments.seeds} seeds", rows)

"""NIST's 27 nonlinear regression problems, from wide bounds and with no start point. Takes five minutes.

Each bound runs from 0 to ten times the largest of NIST's starts and certified value, with both signs where
those differ. A run has solved its problem if it reaches the certified sum of squares to six digits. The data
are NIST's Statistical Reference Datasets: give the folder that has Bennett5.dat and the rest.
"""

import argparse
import contextlib
import multiprocessing
import os
import re
from functools import partial
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from common import print_setting, print_table, verdict
from numpy import arctan, cos, exp, pi, sin
from scipy import stats

import pso_mpi

EVALUATIONS, GOAL = 20_000, 75 / 81


def exponentials(b, x):
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def gaussians(b, x):
    return b[0] * exp(-b[1] * x) + sum(b[k] * exp(-((x - b[k + 1]) ** 2) / b[k + 2] ** 2) for k in (2, 5))


def rational(b, x):
    half = len(b) // 2 + 1
    return np.polyval(b[:half][::-1], x) / (1 + x * np.polyval(b[half:][::-1], x))


def cycles(b, x):
    terms = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period) for period, c, s in terms)


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], gaussians),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], rational),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], exponentials),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, time, temperature: b[0] - b[1] * time * exp(-b[2] * temperature),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}


class Done(Exception):
    """The budget is spent, or the problem is solved."""


class Problem:
    def __init__(self, path):
        text = path.read_text()
        known = np.array([line.split() for line in re.findall(r"b\d+ =(.*\d.*)", text)], dtype=float)
        known, self.deviations = known[:, :3], known[:, 3]
        self.certified = known[:, 2]
        reach = 10 * np.abs(known).max(axis=1)
        self.bounds = np.transpose([-reach * (known < 0).any(axis=1), reach * (known > 0).any(axis=1)])
        certified = float(re.search(r"Residual Sum of Squares: *(\S+)", text)[1])
        self.target = max(certified * (1 + 1e-6), 1e-20)
        self.y, *self.x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
        self.y = np.log(self.y) if path.stem == "Nelson" else self.y
        self.model, self.evaluations, self.is_solved = MODELS[path.stem], 0, False

    def residuals(self, b):
        if self.is_solved or self.evaluations == EVALUATIONS:
            raise Done
        residuals = self.model(b, *self.x) - self.y
        self.evaluations, self.is_solved = self.evaluations + 1, residuals @ residuals <= self.target
        return residuals

    def sum_of_squares(self, b):
        return np.sum(self.residuals(b) ** 2)


def ours(problem, seed, least_squares=True, **keywords):
    objective = problem.residuals if least_squares else problem.sum_of_squares
    keywords |= {"least_squares": least_squares, "max_evals": EVALUATIONS, "seed": seed}
    pso_mpi.minimize(objective, problem.bounds.tolist(), **keywords)


def multistart(problem, seed):
    from scipy.optimize import least_squares

    rng, tolerances = np.random.default_rng(seed), dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    while True:
        with contextlib.suppress(ValueError):  # residuals that are not finite
            start = rng.uniform(*problem.bounds.T)
            least_squares(problem.residuals, start, bounds=problem.bounds.T, x_scale="jac", **tolerances)


OPTIMIZERS = {
    "auto, least_squares": partial(ours, method="auto"),
    "standard with polish, least_squares": partial(ours, options={"polish": True}),
    "auto, given only the sum": partial(ours, least_squares=False, method="auto"),
    "standard, given only the sum": partial(ours, least_squares=False),
    "SciPy's least_squares, restarted": multistart,
}


def attempt(optimizer, path, seed):
    problem = Problem(path)
    with contextlib.suppress(Done), np.errstate(all="ignore"):
        OPTIMIZERS[optimizer](problem, seed)
    return problem.is_solved, problem.evaluations


def outcomes(optimizer, folder, seeds):
    """Whether each run solved its problem, and its evaluations: a row for each problem."""
    runs = [(optimizer, folder / f"{name}.dat", seed) for name in MODELS for seed in seeds]
    with multiprocessing.Pool() as pool:
        return np.transpose(pool.starmap(attempt, runs, chunksize=1)).reshape(2, len(MODELS), -1)


def worst_error(path, digits, limit):
    """The largest relative error of the standard errors, after a fit from near the certified values."""
    problem = Problem(path)

    def residuals(b):
        exact = problem.model(b, *problem.x) - problem.y
        return np.array([float(f"{each:.{digits}g}") for each in exact])

    keywords = {"least_squares": True, "method": "auto", "x0": problem.certified * 1.001, "seed": 1}
    with np.errstate(all="ignore"):
        fit = pso_mpi.minimize(residuals, problem.bounds.tolist(), **keywords, **limit)
    if fit.x_stderr is None:
        return np.inf
    # Terms of one kind may have changed places.
    places = np.abs(np.log(np.abs(fit.x / problem.certified[:, None]))).argmin(axis=1)
    return np.abs(fit.x_stderr[places] / problem.deviations - 1).max()


def standard_errors(folder):
    rows = [["residuals", "Jacobian", "within", "problems, of 26", "the largest error"]]
    names = [name for name in MODELS if name != "Lanczos1"]
    for digits, allowed in (17, 0.01), (6, 0.05):
        for source, limit in (
            ("the search's", {"max_evals": 2000}),
            ("a batch if need be", {"iterations": 50}),
        ):
            with multiprocessing.Pool() as pool:
                errors = pool.starmap(
                    worst_error, [(folder / f"{name}.dat", digits, limit) for name in names]
                )
            met, worst = sum(each <= allowed for each in errors), int(np.argmax(errors))
            cells = f"{allowed:.0%}", verdict(met, met == 26, 26), f"{errors[worst]:.2%} ({names[worst]})"
            rows.append([f"{digits} digits", source, *cells])
    print_table("Standard errors against NIST's certified deviations", rows)


def covered(seed):
    """Whether each 95% interval of a fit to simulated data holds the true value."""
    t, truth = np.linspace(0, 4, 40), np.array([2.5, 1.3, 0.4])

    def model(b):
        return b[0] * exp(-b[1] * t) + b[2]

    data = model(truth) + np.random.default_rng(seed).normal(0, 0.05, len(t))
    keywords = {"least_squares": True, "method": "auto", "max_evals": 300, "seed": seed}
    fit = pso_mpi.minimize(lambda b: model(b) - data, [(0, 10), (0, 10), (-5, 5)], **keywords)
    return np.abs(fit.x - truth) <= stats.t.ppf(0.975, len(t) - 3) * fit.x_stderr


def coverage():
    with multiprocessing.Pool() as pool:
        shares = np.mean(pool.map(covered, range(1000)), axis=0)
    print_table("The 95% intervals that hold the truth, in 1,000 fits", [[f"{each:.1%}" for each in shares]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only-errors", action="store_true", help="measure only the standard errors")
    folder, only_errors = vars(parser.parse_args()).values()
    print_setting("scipy")
    standard_errors(folder)
    coverage()
    if only_errors:
        raise SystemExit
    rows = [["", "solved of 81", "their median evaluations", "not always solved"]]
    for optimizer in OPTIMIZERS:
        solved, evaluations = outcomes(optimizer, folder, seeds=(1, 2, 3))
        missed = [name for name, runs in zip(MODELS, solved, strict=True) if not runs.all()]
        count = solved.sum() if rows[1:] else verdict(solved.sum(), solved.mean() >= GOAL, 75)
        rows.append([optimizer, count, f"{np.median(evaluations[solved > 0]):,.0f}", " ".join(missed)])
    print_table(f"Three seeds, {EVALUATIONS:,} evaluations", rows)

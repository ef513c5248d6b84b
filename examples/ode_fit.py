"""Recover the rates of an epidemic model from noisy counts of the infected.

python examples/ode_fit.py [EVALUATIONS]
"""

import sys

import numpy as np
from scipy.integrate import odeint

import pso_mpi
from pso_mpi import Real

DAYS = np.arange(60.0)
TRUTH = {"infection": 0.45, "recovery": 0.12, "first_cases": 2e-4}


def infected(rates):
    def change(shares, _):
        new = rates["infection"] * shares[0] * shares[1]
        return -new, new - rates["recovery"] * shares[1]

    return odeint(change, [1 - rates["first_cases"], rates["first_cases"]], DAYS)[:, 1]


measured = infected(TRUTH) + np.random.default_rng(0).normal(0, 0.005, len(DAYS))
result = pso_mpi.minimize(
    lambda rates: infected(rates) - measured,
    {"infection": Real(0.01, 2), "recovery": Real(0.01, 1), "first_cases": Real(1e-7, 1e-2, log=True)},
    least_squares=True,
    method="auto",
    max_evals=int(sys.argv[1]) if sys.argv[1:] else 500,
    seed=1,
)
if pso_mpi.is_master():
    for name, value in result.x.items():
        print(f"{name}: fitted {value:.3g}, true {TRUTH[name]:.3g}")

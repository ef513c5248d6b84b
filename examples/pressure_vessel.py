"""The cheapest cylindrical tank that holds 750 cubic feet under pressure. The best known costs 6,059.71.

python examples/pressure_vessel.py [EVALUATIONS]
"""

import sys
from math import pi

import pso_mpi
from pso_mpi import Integer, Real

PLATE = 0.0625  # steel comes in sixteenths of an inch


def cost(x):
    shell, head, radius, length = PLATE * x["shell"], PLATE * x["head"], x["radius"], x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + shell**2 * (3.1661 * length + 19.84 * radius)


def too_thin(x):
    return 0.0193 * x["radius"] - PLATE * x["shell"], 0.00954 * x["radius"] - PLATE * x["head"]


def volume(x):
    return pi * x["radius"] ** 2 * (x["length"] + 4 / 3 * x["radius"])


result = pso_mpi.minimize(
    cost,
    {"shell": Integer(1, 99), "head": Integer(1, 99), "radius": Real(10, 200), "length": Real(10, 200)},
    constraints=[too_thin, pso_mpi.Constraint(volume, lower=750 * 12**3, upper=float("inf"))],
    strategy="swarm",
    max_evals=int(sys.argv[1]) if sys.argv[1:] else 30_000,
    seed=1,
)
if pso_mpi.is_master():
    print(f"cost {result.fun:.2f}, feasible: {result.feasible}, at {result.x}")

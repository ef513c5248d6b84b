"""A tube that carries a load at its free end: how much stiffness does each kilogram buy?

mpirun -n 4 python examples/cantilever.py [evaluations]
"""

import math
import sys

import pso_mpi

LENGTH, LOAD = 1.5, 2000.0  # m, N
# Young's modulus in Pa, the density in kg/m³, and the stress allowed in Pa.
MATERIALS = {
    "aluminium": (69e9, 2700, 160e6),
    "steel": (210e9, 7850, 235e6),
    "titanium": (114e9, 4430, 550e6),
}


def tube(x):
    modulus, density, allowed = MATERIALS[x["material"]]
    outer = x["diameter"] / 1000
    inner = outer - 2 * x["wall"] / 1000
    area, inertia = math.pi / 4 * (outer**2 - inner**2), math.pi / 64 * (outer**4 - inner**4)
    return {
        "mass": density * area * LENGTH,
        "stiffness": 3 * modulus * inertia / LENGTH**3 / 1000,  # N/mm
        "stress ratio": LOAD * LENGTH * outer / 2 / inertia / allowed,
        "slenderness": x["diameter"] / x["wall"],  # a thin wall buckles
    }


front = pso_mpi.pareto(
    tube,
    {
        "diameter": (30, 120),
        "wall": pso_mpi.Real(1, 10, step=0.5),
        "material": pso_mpi.Choice(list(MATERIALS)),
    },
    goal={"mass": "min", "stiffness": "max"},
    constraints=["stress ratio <= 1", "slenderness <= 50"],
    front_size=12,
    max_evals=int(sys.argv[1]) if sys.argv[1:] else 5000,
    seed=1,
)
if pso_mpi.is_master():
    for row, (x, (mass, stiffness)) in enumerate(zip(front.x, front.fun, strict=True)):
        design = f"{x['material']}, {x['diameter']:.0f} x {x['wall']} mm"
        print(f"{mass:5.1f} kg {stiffness:5.0f} N/mm  {design}{'  (knee)' * (row == front.knee)}")

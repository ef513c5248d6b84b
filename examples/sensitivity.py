"""Which variables matter? SALib's Sobol indices of Ishigami's function, with all ranks evaluating the design.

mpirun -n 4 python sensitivity.py [SAMPLES]
"""

import sys

import numpy as np
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling

import pso_mpi

samples = 2 ** int(np.log2(int(sys.argv[1]))) if len(sys.argv) > 1 else 1024
problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[-np.pi, np.pi]] * 3}


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


table = pso_mpi.evaluate(ishigami, problem["bounds"], sampling.sample(problem, samples, seed=1))

if pso_mpi.is_master():
    indices = analysis.analyze(problem, table["value"], seed=1)
    for name, alone, in_all in zip(problem["names"], indices["S1"], indices["ST"], strict=True):
        print(f"{name}: {alone:.2f} of the variance alone, and {in_all:.2f} with the others")

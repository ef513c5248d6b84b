"""The jobs that speed.py times. Each takes the particles, the dimensions and the iterations."""

import functools
import subprocess
import sys
from pathlib import Path

import numpy as np

import pso_mpi

LOW, HIGH = -5.0, 10.0
SAME_SWARM = {"omega": 0.7298, "eta1": 1.49618, "eta2": 1.49618, "variant": 1, "neighb_type": 1}

ROSENBROCK_IN_C = """
static double term(double x, double next) {
    return 100 * ((next - x * x) * (next - x * x)) + (1 - x) * (1 - x);
}

double point(int dim, const double *x, void *data) {
    double sum = 0;
    for (int j = 0; j + 1 < dim; j++) sum += term(x[j], x[j + 1]);
    return sum;
}

void batch(int count, int dim, const double *x, double *restrict values, void *data) {
    for (int i = 0; i < count; i++) values[i] = 0;
    for (int j = 0; j + 1 < dim; j++)
        for (int i = 0; i < count; i++) values[i] += term(x[j * count + i], x[(j + 1) * count + i]);
}
"""

PYGMO_SCRIPT = """
import pygmo
population = pygmo.population(pygmo.rosenbrock(2), 6500, seed=1)
algorithm = pygmo.algorithm(pygmo.pso_gen(gen=1000, variant=1, neighb_type=1, seed=1))
print(algorithm.evolve(population).champion_x)
"""


def rosenbrock(x):
    return np.sum(100.0 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1.0 - x[:, :-1]) ** 2, axis=1)


def of_one_point(x):
    return x[0] * x[0] + x[1] * x[1]


def of_named_variables(x):
    return x["v0"] * x["v0"] + x["v1"] * x["v1"]


def with_outputs(x):
    return {"cost": x[0] * x[0] + x[1] * x[1], "margin": 1.0 - x[0] - x[1]}


def residuals(x):
    return x[:2]


def constraint(x):
    return 1.0 - x[0] - x[1]


def never_stop(progress):
    return False


def build_library():
    """In the working directory. Without contraction it gives the built-in's bits, and so the same run."""
    Path("rosenbrock.c").write_text(ROSENBROCK_IN_C)
    flags = "-O3", "-march=native", "-ffp-contract=off", "-shared", "-fPIC"
    subprocess.run(["cc", *flags, "rosenbrock.c", "-o", "librosenbrock.so"], check=True)


def ours(particles, dim, iterations, objective="rosenbrock", **keywords):
    """With as many evaluations as the peers make, also for a method that makes more in an iteration."""
    bounds = (
        {f"v{index}": (LOW, HIGH) for index in range(dim)} if objective is of_named_variables else (LOW, HIGH)
    )
    size = {"bounds": bounds, "dim": dim, "particles": particles, "max_evals": particles * (iterations + 1)}
    pso_mpi.minimize(objective, seed=1, **size | keywords)


class OfOnePoint:
    """For pygmo."""

    def __init__(self, dim):
        self.dim = dim

    def fitness(self, x):
        return (x[0] * x[0] + x[1] * x[1],)

    def get_bounds(self):
        return [LOW] * self.dim, [HIGH] * self.dim


class WithConstraint(OfOnePoint):
    def fitness(self, x):
        return x[0] * x[0] + x[1] * x[1], 1.0 - x[0] - x[1]

    def get_nic(self):
        return 1


def with_pygmo(particles, dim, iterations, kind=None, swarm=SAME_SWARM):
    import pygmo

    problem = (kind or pygmo.rosenbrock)(dim)
    if kind is WithConstraint:
        problem = pygmo.unconstrain(problem, method="kuri")
    algorithm = pygmo.algorithm(pygmo.pso_gen(gen=iterations, seed=1, **swarm))
    algorithm.evolve(pygmo.population(problem, particles, seed=1))


def with_pyswarms(particles, dim, iterations):
    from pyswarms.single import GlobalBestPSO

    weights, bounds = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}, (np.full(dim, LOW), np.full(dim, HIGH))
    GlobalBestPSO(particles, dim, weights, bounds=bounds).optimize(rosenbrock, iterations, verbose=False)


def with_turboswarm(particles, dim, iterations):
    import turboswarm

    size = {"n_particles": particles, "max_iter": iterations, "dim": dim}
    turboswarm.minimize(of_one_point, (LOW, HIGH), seed=1, record_history=False, **size)


@functools.cache
def compiled_evosax(particles, dim, iterations):
    """The whole run under `jit` and `scan`, in double precision. A warm-up compiles it."""
    import jax
    from evosax.algorithms import PSO

    jax.config.update("jax_enable_x64", True)
    swarm = PSO(particles, jax.numpy.zeros(dim))
    params = swarm.default_params

    def iterate(state, key):
        ask_key, tell_key = jax.random.split(key)
        x, state = swarm.ask(ask_key, state, params)
        return swarm.tell(tell_key, x, rosenbrock_in_jax(x), state, params)[0], None

    @jax.jit
    def run(key):
        first_key, init_key, loop_key = jax.random.split(key, 3)
        x = jax.random.uniform(first_key, (particles, dim), minval=LOW, maxval=HIGH)
        state = swarm.init(init_key, x, rosenbrock_in_jax(x), params)
        return jax.lax.scan(iterate, state, jax.random.split(loop_key, iterations))[0].best_fitness

    return lambda: run(jax.random.key(1)).block_until_ready()


def with_evosax(particles, dim, iterations):
    compiled_evosax(particles, dim, iterations)()


def rosenbrock_in_jax(x):
    return (100.0 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1.0 - x[:, :-1]) ** 2).sum(axis=1)


@functools.cache
def jitted_rosenbrock():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax.jit(rosenbrock_in_jax)


def ours_on_jax(particles, dim, iterations):
    ours(particles, dim, iterations, jitted_rosenbrock(), vectorized=True)


def spinner(x):
    """About 20 ms."""
    return sum(i * i for i in range(400_000)) * 0 + x @ x


def cpu_bound(workers):
    pso_mpi.minimize(spinner, (LOW, HIGH), dim=10, max_evals=400, seed=1, workers=workers)


def command(*words):
    subprocess.run(words, check=True, capture_output=True)


def pygmo_command():
    command(sys.executable, "-c", PYGMO_SCRIPT)

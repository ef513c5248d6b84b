"""Operators borrowed from evolutionary algorithms."""

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.kernels import kernel
from pso_mpi.search.swarm.particles import Particles, lengths, random_integers, random_places
from pso_mpi.search.swarm.parts import Operator


class Selection(Operator[None]):
    """Overwrites the worse half of a tournament with the better half, but keeps personal bests (Angeline)."""

    def update(self, swarm: Particles, state: None) -> None:
        values, count = swarm.value, swarm.count
        distances = random_integers(swarm.rng, count - 1, min(swarm.options.selection, count), count)
        opponents = values.take(np.arange(1, count + 1) + distances, mode="wrap")
        defeats = np.add.reduce(values >= opponents)
        order = np.lexsort((values, defeats))
        better, worse = order[: count // 2], order[count - count // 2 :]
        for array in swarm.x, swarm.velocity:
            array[:, worse] = array.take(better, axis=1)


class Breeding(Operator[None]):
    """Replaces random pairs by their arithmetic crossovers (Løvbjerg, Rasmussen and Krink)."""

    def update(self, swarm: Particles, state: None) -> None:
        chances, r = swarm.rng.random((2, swarm.count))
        pairs = np.count_nonzero(chances < swarm.options.breeding) // 2
        if not pairs:
            return
        parents = chances.argsort()[: 2 * pairs].reshape(2, pairs)  # a pair in each column, in random order
        x, v = swarm.x.take(parents, axis=1), swarm.velocity.take(parents, axis=1)

        # v <- |va| (va + vb) / |va + vb|
        v_sum = v[:, :1] + v[:, 1:]
        scale = swarm.scale[:, None]
        new_v = v_sum * (lengths(v / scale) / lengths(v_sum / scale))
        swarm.velocity[:, parents] = np.where(np.isfinite(new_v), new_v, 0.0)

        # x <- r xa + (1 - r) xb
        children, partners = parents.ravel(), x[:, ::-1]
        points = swarm.clip((partners + r[:pairs] * (x - partners)).reshape(swarm.dim, -1))
        swarm.x[:, children] = swarm.personal_x[:, children] = points
        swarm.personal_value[children], swarm.staged.placed[children] = np.inf, True


class GaussianMutation(Operator[None]):
    """Adds Gaussian noise to random coordinates (Higashi and Iba).

    Its sigma shrinks from a tenth of the range to a thousandth over the run.
    """

    def update(self, swarm: Particles, state: None) -> None:
        rng, sigma = swarm.rng, 0.1 * 0.01**swarm.progress
        rows, mutants = random_places(rng, swarm.options.mutation_rate, swarm.dim, swarm.count)
        lower, upper = swarm.config.box.lower[rows], swarm.config.box.upper[rows]
        moved = swarm.x[rows, mutants] + sigma * rng.standard_normal(len(rows)) * (upper - lower)
        swarm.x[rows, mutants] = np.fmin(np.fmax(moved, lower), upper)
        swarm.staged.placed[mutants] = True


class BestMutation(Operator[None]):
    """Tries mutants of the best point, a tenth as many as particles, each a Cauchy step in one coordinate."""

    def update(self, swarm: Particles, state: None) -> Floats:
        rng, count = swarm.rng, max(swarm.count // 10, 1)
        sizes = rng.standard_cauchy(count)
        steps = np.zeros((swarm.dim, count))
        steps[rng.integers(swarm.dim, size=count), np.arange(count)] = sizes
        scales = 10 ** rng.uniform(-3, -1, count)
        return swarm.clip(swarm.best_x[:, None] + steps * swarm.width * scales)

    def tell(self, swarm: Particles, state: None, points: Floats, values: Floats) -> None:
        swarm.share_best()


class DifferentialEvolution(Operator[None]):
    """Applies DE/current-to-pbest/1 to the personal bests: u = p + F (p_best - p + p_r1 - p_r2).

    Differences of good points lie along whatever ridge those points are on, so this step follows the edge of
    a constraint, where accelerations drawn coordinate by coordinate fall off it.
    """

    after_move = True

    def update(self, swarm: Particles, state: None) -> Floats:
        return current_to_pbest(
            swarm.rng, swarm.personal_x, swarm.personal_value, swarm.config.parameters.limits
        )

    def tell(self, swarm: Particles, state: None, points: Floats, values: Floats) -> None:
        kernel.keep_better(swarm.personal_x, swarm.personal_value, points, values)


def current_to_pbest(rng: "np.random.Generator", p: Floats, values: Floats, limits: Floats) -> Floats:
    """Make a DE/current-to-pbest/1 trial point for each column of `p`. `limits` begins with the bounds."""
    r, trials = rng.random((4, len(values))), np.empty(p.shape)
    kernel.difference_steps(p, values.argsort(kind="stable"), r, limits, trials)
    return trials

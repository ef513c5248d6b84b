"""The phase `flight`: a ring swarm that accelerates along its principal axes, in turn with DE steps.

It fills the rounds of a run whose `phases` leave out `covariance`.
"""

import math
from dataclasses import dataclass

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.search.auto.search import BatchSearch, Context
from pso_mpi.search.swarm.operators.evolution import current_to_pbest


@dataclass(eq=False, kw_only=True)
class RingSwarm(BatchSearch):
    x: Floats
    velocity: Floats
    personal_x: Floats
    personal_score: Floats
    in_de_step: bool = False
    stall: int = 0  # batches since the best improved

    @classmethod
    def start(cls, context: Context) -> "RingSwarm":
        x = context.rng.random((context.config.particles, context.dim))
        swarm = cls(
            x=x, velocity=np.zeros_like(x), personal_x=x.copy(), personal_score=np.full(len(x), math.inf)
        )
        swarm.begin_batch(x)
        return swarm

    def next_batch(self, context: Context) -> Floats | None:
        self.stall = 0 if self.batch.score.min() < self.personal_score.min() else self.stall + 1
        better = self.batch.score <= self.personal_score
        self.personal_x[better], self.personal_score[better] = self.batch.x[better], self.batch.score[better]
        has_converged_elsewhere = np.ptp(self.personal_score) < 1e-3 * (self.best - context.best_value)
        if has_converged_elsewhere or self.stall > 60 + 4 * context.dim:
            return None
        self.in_de_step = not self.in_de_step
        if self.in_de_step:
            cube = np.repeat([[0.0], [1.0]], self.personal_x.shape[1], axis=1)
            return current_to_pbest(context.rng, self.personal_x.T.copy(), self.personal_score, cube).T
        self.velocity = context.config.inertia_at(1) * self.velocity + self._acceleration(context)
        moved = self.x + self.velocity
        self.x = context.clip(moved)
        self.velocity[self.x != moved] *= -0.5
        return self.x

    def _acceleration(self, context: Context) -> Floats:
        """Compute the classic acceleration. Half of the particles draw r1 and r2 along principal axes.

        The axes are those of the better half of the personal bests.
        """
        rng, p, count = context.rng, self.personal_x, len(self.x)
        better_half = p[np.argsort(self.personal_score, kind="stable")[: count // 2 + 1]]
        axes = np.linalg.svd(better_half - better_half.mean(axis=0), full_matrices=False)[2]
        ring = (np.arange(count) + np.array([[0], [-1], [1]])) % count
        g = p[ring[self.personal_score[ring].argmin(axis=0), np.arange(count)]]

        is_rotated = rng.random((count, 1)) < 0.5
        total = np.zeros_like(p)
        for c, attractor in (context.config.parameters.c1, p), (context.config.parameters.c2, g):
            difference = attractor - self.x
            along_axes = difference @ axes.T
            # What the axes do not span is multiplied by the mean of r, a half.
            rotated = ((rng.random(along_axes.shape) - 0.5) * along_axes) @ axes + difference / 2
            total += c * np.where(is_rotated, rotated, rng.random(difference.shape) * difference)
        return total

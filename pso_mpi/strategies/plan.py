"""Rank 0's division of the work: each swarm's subdomain, particles, start points and evaluations."""

from dataclasses import dataclass

import numpy as np

from pso_mpi.arrays import Floats, Integers
from pso_mpi.problem.box import Box
from pso_mpi.settings import Settings

UNLIMITED = 2**63 - 1


@dataclass(frozen=True, eq=False)
class Share:
    index: int
    box: Box
    particles: int
    x0: Floats
    budget: int  # of evaluations


def divide(settings: Settings) -> list[Share]:
    count = settings.subdomains
    boxes = settings.space.box.split(count)
    particles = settings.particles // count + (np.arange(count) < settings.particles % count)
    starts, left = [], settings.x0
    for box in boxes:  # a point on a wall goes to the first subdomain that has it
        inside = box.contains(left)
        starts.append(left[inside])
        left = left[~inside]
    budgets = _budgets(settings.limits.max_evals, particles, np.array([len(x0) for x0 in starts]))
    return [Share(k, boxes[k], int(particles[k]), starts[k], int(budgets[k])) for k in range(count)]


def _budgets(max_evals: int | None, particles: Integers, starts: Integers) -> Integers:
    """Hand out evaluations in the order of the run: start points, first batches, then iterations.

    No swarm's share shrinks when `max_evals` grows, so a longer run passes through a shorter one.
    """
    if max_evals is None:
        return np.full_like(particles, UNLIMITED)

    def in_turn(wishes: Integers, available: int) -> Integers:
        granted: Integers = np.clip(available - (wishes.cumsum() - wishes), 0, wishes)
        return granted

    budgets = in_turn(starts, max_evals)
    budgets += in_turn(np.maximum(particles - starts, 0), max_evals - int(budgets.sum()))
    rounds, rest = divmod(max_evals - int(budgets.sum()), int(particles.sum()))
    return budgets + rounds * particles + in_turn(particles, rest)

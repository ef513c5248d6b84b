"""The domain decomposition: each swarm's subdomain, particles, start points and evaluations."""

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.problem.box import Box
from pso_mpi.runtime.snapshots import UNLIMITED, Assignment
from pso_mpi.settings import Settings


def split(settings: Settings) -> list[Assignment]:
    count = settings.subdomains
    boxes = settings.space.box.split(count)  # by recursive bisection
    each, extra = divmod(settings.particles, count)
    particles = each + (np.arange(count) < extra)
    starts = _start_points_in(boxes, settings.x0)
    budgets = _budgets(settings.limits.max_evals, particles, np.array([len(x0) for x0 in starts]))
    return [Assignment(k, boxes[k], int(particles[k]), starts[k], int(budgets[k])) for k in range(count)]


def _start_points_in(boxes: list[Box], x0: Floats) -> list[Floats]:
    """Share out the start points. One on a shared bound goes to the first subdomain that has it."""
    if not len(x0):
        return [x0] * len(boxes)
    starts = []
    for box in boxes:
        inside = box.contains(x0)
        starts.append(x0[inside])
        x0 = x0[~inside]
    return starts


def _budgets(max_evals: int | None, particles: Integers, starts: Integers) -> Integers:
    """Hand out evaluations in the order of the run: start points, first batches, then iterations.

    No swarm's share shrinks when `max_evals` grows, so a longer run passes through a shorter one.
    """
    if max_evals is None:
        return np.full_like(particles, UNLIMITED)

    def in_turn(wanted: Integers, available: int) -> Integers:
        wanted_before = wanted.cumsum() - wanted
        return np.clip(available - wanted_before, 0, wanted)

    budgets = in_turn(starts, max_evals)
    budgets += in_turn(np.maximum(particles - starts, 0), max_evals - int(budgets.sum()))
    iterations, rest = divmod(max_evals - int(budgets.sum()), int(particles.sum()))
    return budgets + iterations * particles + in_turn(particles, rest)

"""A whole move, and a whole iteration, of a method that runs in the kernel."""

from collections.abc import Iterable, Sequence

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.kernels.bests import update_bests
from pso_mpi.kernels.interface import (
    EVERYONE,
    RULES,
    TOPOLOGIES,
    Guidance,
    MethodState,
    Move,
    Parameters,
    Swarm,
)
from pso_mpi.kernels.neighbours import choose_leaders, draw_links, refresh_exemplars, ring
from pso_mpi.kernels.position import advance
from pso_mpi.kernels.streams import FOR_LINKS, FOR_MOVE, key_of, random_bits, row_blocks, two_fractions
from pso_mpi.kernels.velocity import apply_rule


def tell(swarm: Swarm, parameters: Parameters, state: MethodState, values: Floats) -> None:
    """Make one iteration from the values of all particles: update the bests and the links, and move."""
    best_before = swarm.best_value
    update_bests(swarm, values, 0, state.stall)
    has_improved = swarm.iteration > 0 and swarm.best_value < best_before
    topology = TOPOLOGIES[parameters.topology]
    if state.links is not None and (topology == "tournament" or (topology == "random" and not has_improved)):
        draw_links(state.links, key_of(parameters.stream, swarm.iteration, FOR_LINKS))
    move(swarm, parameters, state, Move(0, len(values), swarm.iteration))
    swarm.iteration += 1


def tell_each(
    swarm: Swarm,
    parameters: Parameters,
    state: MethodState,
    particles: Sequence[int],
    values: Floats,
    serial: int,
) -> None:
    """Take these particles' values one after another, and move each before the next is taken."""
    for place, particle in enumerate(particles):
        update_bests(swarm, values[place : place + 1], particle, state.stall)
        move(swarm, parameters, state, Move(particle, 1, serial + place))


@np.errstate(all="ignore")
def move(swarm: Swarm, parameters: Parameters, state: MethodState, which: Move) -> None:
    """Update the velocities and positions of the particles in `which`."""
    progress = min(swarm.iteration / parameters.horizon, 1.0)
    w = parameters.first_inertia + (parameters.last_inertia - parameters.first_inertia) * progress
    links, rule, who = _links(swarm, parameters, state, which, progress), RULES[parameters.rule], which.who
    if rule == "classic":
        _move_classically(swarm, parameters, _leaders(swarm, parameters, links, which), which, w)
        return

    guides = None
    if rule == "comprehensive":
        refresh_exemplars(swarm, parameters, state, which)
        assert state.exemplars is not None
        guides = np.take_along_axis(swarm.personal_x, state.exemplars[:, who], axis=1)
    elif rule == "spherical":
        guides = _guides(swarm, slice(None), _leaders(swarm, parameters, links, which))
    elif links is None:
        size = len(swarm.personal_value)
        links = ring(size, which.first + np.arange(which.size), size)
    a = apply_rule(swarm, parameters, Guidance(guides), () if links is None else links, which)
    swarm.x[:, who], swarm.velocity[:, who] = advance(
        swarm.x[:, who], w * swarm.velocity[:, who] + a, parameters, range(len(a)), which.serial
    )


def _move_classically(swarm: Swarm, parameters: Parameters, leaders: Integers, which: Move, w: float) -> None:
    key, who = key_of(parameters.stream, which.serial, FOR_MOVE), which.who
    for rows, block in row_blocks(len(swarm.x), which.size):
        x, v, p = swarm.x[block, who], swarm.velocity[block, who], swarm.personal_x[block, who]
        g = _guides(swarm, block, leaders)
        r1, r2 = two_fractions(random_bits(key, rows, which.size))
        new_v = w * v + parameters.c1 * r1 * (p - x) + parameters.c2 * r2 * (g - x)
        x[:], v[:] = advance(x, new_v, parameters, rows, which.serial)


def _links(
    swarm: Swarm, parameters: Parameters, state: MethodState, which: Move, progress: float
) -> Iterable[Integers] | None:
    """Return the rows of the table of links, or None if every particle informs every other."""
    if state.links is not None:
        return state.links[:, which.who]
    neighbours = size = len(swarm.personal_value)
    if TOPOLOGIES[parameters.topology] == "thinning" and size > 3:
        # Montes de Oca et al.: from the whole swarm down to three, by the middle of the run
        neighbours = 3 + int(max(1.0 - 2.0 * progress, 0.0) * (size - 3) + 0.5)
    return None if neighbours == size else ring(neighbours, which.first + np.arange(which.size), size)


def _leaders(swarm: Swarm, parameters: Parameters, links: Iterable[Integers] | None, which: Move) -> Integers:
    leaders = np.empty(which.size, dtype=np.int64)
    links = [np.full(which.size, EVERYONE)] if links is None else links
    choose_leaders(links, swarm.personal_value, parameters.selfless, which.first, leaders)
    return leaders


def _guides(swarm: Swarm, rows: slice, leaders: Integers) -> Floats:
    best = swarm.best_x[rows, None]
    if (leaders == EVERYONE).all():
        return best
    return np.where(leaders == EVERYONE, best, swarm.personal_x[rows][:, leaders])

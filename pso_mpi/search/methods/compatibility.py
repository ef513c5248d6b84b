"""Fills in the options that depend on the problem, and refuses parts that cannot work together."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pso_mpi.common.validation import InputError
from pso_mpi.problem.box import ORDER, Box
from pso_mpi.problem.constraints import Constraint
from pso_mpi.search.config import DEFAULT_PARTICLES
from pso_mpi.search.methods.method import Method
from pso_mpi.search.methods.options import FIXED_TOPOLOGIES, Options
from pso_mpi.search.swarm.parts import Operator, Part
from pso_mpi.search.swarm.topology.links import SIZED

_PARTICLES_FOR_A_FRONT, _LEAST_MODELLED_FOR_A_FRONT = 100, 10
_LEAST_ITERATIONS_OF_AUTO = 10
_MOST_EVALUATIONS_OF_MINIMA = 20_000
_SHAPE_THE_MOVE = "velocity", "position", "update", "topology", "neighbours", "selfless"


def needs_the_whole_box(options: Options) -> bool:
    return bool(options.phases) or options.position != "sum"


def default_particles(
    options: Options, batch: int | None = None, for_a_front: bool = False, budget: int | None = None
) -> int:
    """Return the default number of particles in each swarm, rounded up to whole batches.

    Each sub-swarm of a cooperative swarm has as many. In `auto` they are the evaluations of an iteration,
    which are fewer on a small `budget`, so that its history and its callbacks still show a course.
    """
    particles = 10 if options.cooperative else max(DEFAULT_PARTICLES, options.min_batch)
    if for_a_front and options.phases:  # each iteration is one round
        return batch or max(round(math.sqrt(budget or 0) / 2), _LEAST_MODELLED_FOR_A_FRONT)
    if for_a_front:
        particles = _PARTICLES_FOR_A_FRONT
    elif options.phases and batch and budget:
        particles = min(particles, max(budget // _LEAST_ITERATIONS_OF_AUTO, 1))
    return math.ceil(particles / batch) * batch if batch else particles


def default_evaluations_of_minima(dim: int, batch: int | None, budget: int | None) -> int:
    """Return the evaluations that each subdomain of `minima` makes in an iteration, out of its `budget`.

    A hundred iterations let rank 0 follow the run, and a small budget has fewer, since each costs a reduce.
    """
    count = max(budget // 100, min(budget // 25, 100), 1) if budget else min(max(50 * dim, 100), 500)
    count = min(count, _MOST_EVALUATIONS_OF_MINIMA)
    return math.ceil(count / batch) * batch if batch else count


def resolve_options(
    method: Method,
    options: Options,
    box: Box,
    constraints: Sequence[Constraint] = (),
    synchronous: bool = True,
) -> Options:
    """Fill in the options that depend on the problem, and refuse those that cannot work together.

    `synchronous` is whether the method is told a batch's values all at once.
    """
    can_relax = options.cooperative != "only" and options.position == "sum" and synchronous
    filled: dict[str, Any] = {} if synchronous else {"update": "synchronous"}  # each is immediate already
    if options.differential is None:
        filled["differential"] = bool(constraints) and can_relax and not options.phases
    if options.relaxation is None:
        filled["relaxation"] = can_relax and any(each.has_equality for each in constraints)
    options = replace(options, **filled)
    if options.relaxation and not (constraints and can_relax):
        raise InputError(
            "relaxation needs constraints, and cannot be used with cooperative=only, position=bits, "
            "position=tour or the async strategy"
        )
    _check_options(options)
    _check_user_parts(method, options)
    _check_box(options, box)
    if not synchronous and (name := next(iter(_synchronous_parts(method, options)), None)):
        raise InputError(
            f"{name} needs the whole swarm to move in step, but under the async strategy particles "
            "move one at a time: use strategy swarm instead"
        )
    return options


def _check_options(options: Options) -> None:
    operators = options.operators
    changed = [name for name in _SHAPE_THE_MOVE if getattr(options, name) != getattr(Options, name)]
    if options.phases and (unused := [name for name in (*operators, *changed) if name != "polish"]):
        raise InputError(
            f"auto chooses its own moves, so it has no option {unused[0]}. Leave that option out, or "
            "use another method."
        )
    on_a_whole_swarm = [name for name in (*operators, *changed) if name not in ("cooperative", "polish")]
    if options.cooperative == "only" and on_a_whole_swarm:
        raise InputError(
            f"{on_a_whole_swarm[0]} needs a swarm that moves in all coordinates, and cooperative has "
            "just a sub-swarm for each group of them. Of the two cooperative methods, only "
            "cooperative-hybrid takes this option."
        )
    if options.position != "sum" and options.velocity != "classic":
        raise InputError(f"position={options.position} can be used only with velocity=classic")
    if options.position != "sum" and (on_reals := set(operators) - {"selection"}):
        raise InputError(
            f"{min(on_reals)} needs continuous coordinates, so it cannot be used with "
            f"position={options.position}"
        )
    if options.neighbours == "adaptive" and options.topology != "ring":
        raise InputError("adaptive neighbours need topology=ring")
    if options.neighbours and options.topology not in SIZED:
        raise InputError(
            f"the {options.topology} topology has no size to set. The option neighbours needs one of "
            f"these topologies: {', '.join(SIZED)}"
        )
    if options.repulsion and not 0 <= options.repulsion[0] < options.repulsion[1]:
        raise InputError(f"repulsion must be a low threshold and a higher one, not {options.repulsion}")


def _check_user_parts(method: Method, options: Options) -> None:
    if method.parts and (options.phases or options.cooperative == "only"):
        chosen = "phases" if options.phases else "cooperative=only"
        raise InputError(
            f"the option {chosen} chooses its own moves, so it cannot be used with the parts of {method.name}"
        )
    if method.velocity and options.velocity != "classic":
        raise InputError(
            f"{method.name} has its own velocity rule, so you cannot also set velocity={options.velocity}"
        )
    if method.velocity and options.position == "tour":
        raise InputError(
            f"position=tour has its own velocity rule, so it cannot use the rule of {method.name}"
        )
    if method.topology and options.topology != "star":
        raise InputError(
            f"{method.name} has its own topology, so you cannot also set topology={options.topology}"
        )


def _check_box(options: Options, box: Box) -> None:
    if options.position == "bits" and not box.bits.any():
        raise InputError("the binary method needs Binary variables, or plain bounds that are all (0, 1)")
    if options.position == "tour" and not np.all(box.kinds == ORDER):
        raise InputError(
            'the set method needs one Permutation and nothing else, as in {"tour": Permutation(12)}'
        )


def _synchronous_parts(method: Method, options: Options) -> Iterator[str]:
    """Yield the names of the options and parts that act once in each iteration, which rules out `async`."""
    yield from options.operators
    if options.topology not in (*FIXED_TOPOLOGIES, "thinning"):
        yield f"topology={options.topology}"
    if options.neighbours == "adaptive":
        yield "neighbours=adaptive"
    if options.velocity == "orthogonal":
        yield "velocity=orthogonal"
    for part in method.parts:
        if isinstance(part, Operator) or type(part).update is not Part.update:
            yield type(part).__name__

"""Puts an engine together from options, and refuses parts that cannot work together."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from pso_mpi.problem.box import ORDER, Box
from pso_mpi.problem.constraints import Constraint
from pso_mpi.swarm.engine import DEFAULT_PARTICLES, Clock, Engine
from pso_mpi.swarm.options import FIXED_TOPOLOGIES, Options
from pso_mpi.swarm.topologies import SIZED
from pso_mpi.validation import InputError

# Stages are named, not imported, since the standard swarm needs none and must start fast.
_MOTIONS = {
    "classic": "motion.Motion",
    "informed": "pulls.Informed",
    "comprehensive": "pulls.Comprehensive",
    "orthogonal": "pulls.Orthogonal",
    "spherical": "pulls.Spherical",
    "bits": "discrete.Bits",
    "tour": "discrete.Tours",
}
_UNUSED_BY_AUTO = "velocity", "position", "update", "topology", "neighbours", "selfless"


def _operators(options: Options) -> tuple[dict[str, str], dict[str, str]]:
    """The stages before and after the move, in their order, by the option that asks for each."""
    before = {
        "variable_size": "evolution.Resizing",
        "selection": "evolution.Selection",
        "breeding": "evolution.Breeding",
        "life_cycle": "evolution.LifeCycle",
        "mutation": "evolution.BestMutation"
        if options.mutation == "best"
        else "evolution.CoordinateMutation",
        "clearing": "diversity.Clearing",
        "repulsion": "diversity.Repulsion",
        "predators": "diversity.Predators",
    }
    after = {
        "differential": "evolution.Differential",
        "cooperative": "cooperative.Cooperative",
        "polish": "polish.Polish",
    }
    first, last = (
        {name: stage for name, stage in each.items() if getattr(options, name)} for each in (before, after)
    )
    return first, last


def engine_for(box: Box, options: Options, particles: int, seed: int, index: int, clock: Clock) -> Engine:
    arguments = box, options, particles, seed, index, clock
    if options.phases:
        auto: Engine = _load("auto.engine.AutoEngine")(*arguments)
        return auto
    before, after = _operators(options)
    motion = options.velocity if options.position == "sum" else options.position
    plain_links = (
        options.topology in FIXED_TOPOLOGIES and options.neighbours != "adaptive" and not options.selfless
    )
    plain_move = motion == "classic" and options.update == "synchronous" and not options.is_adaptive
    if plain_links and plain_move and not (before or after or options.relaxation):
        return Engine(*arguments)
    flying = [] if options.cooperative == "only" else ["neighbourhoods.Neighbourhoods", _MOTIONS[motion]]
    engine = _load("staged.StagedEngine")(*arguments)
    engine.stages = [_load(name)(engine) for name in (*before.values(), *flying, *after.values())]
    return engine


def needs_the_whole_box(options: Options) -> bool:
    return bool(options.phases) or options.position != "sum"


def default_particles(options: Options) -> int:
    """For each swarm. Each sub-swarm of a cooperative one has as many."""
    return 10 if options.cooperative else max(DEFAULT_PARTICLES, options.min_batch)


def fitted(options: Options, box: Box, strategy: str, constraints: Sequence[Constraint] = ()) -> Options:
    """The options with what depends on the problem filled in."""
    suits = not (options.cooperative == "only" or options.position != "sum" or strategy == "async")
    if strategy == "async":  # where every update is immediate already
        options = replace(options, update="synchronous")
    if options.differential is None:
        options = replace(options, differential=bool(constraints) and suits and not options.phases)
    if options.relaxation is None:
        options = replace(options, relaxation=suits and any(each.has_equality for each in constraints))
    if options.relaxation and not (constraints and suits):
        raise InputError(
            "relaxation needs constraints, and a whole swarm on real coordinates, not under async"
        )
    _check_parts(options)
    _check_problem(options, box, strategy)
    return options


def _check_parts(options: Options) -> None:
    before, after = _operators(options)
    usual = Options()
    shaping = [*before, *(name for name in _UNUSED_BY_AUTO if getattr(options, name) != getattr(usual, name))]
    if options.phases and (unused := [*shaping, *after.keys() - {"polish"}]):
        raise InputError(f"auto chooses its own moves, so it has no option {unused[0]}")
    if options.cooperative == "only" and (unused := [*shaping, *after.keys() & {"differential"}]):
        raise InputError(f"{unused[0]} acts on a whole swarm, which only cooperative-hybrid has")
    if options.position != "sum" and options.velocity != "classic":
        raise InputError(f"position={options.position} goes with the classic velocity only")
    if options.position != "sum" and (blending := {*before, *after} - {"selection"}):
        raise InputError(
            f"{min(blending)} works on real coordinates, so not with position={options.position}"
        )
    if options.neighbours == "adaptive" and options.topology != "ring":
        raise InputError("adaptive neighbours need topology=ring")
    if options.neighbours and options.topology not in SIZED:
        raise InputError(
            f"the {options.topology} topology has no size: neighbours goes with {', '.join(SIZED)}"
        )
    if options.repulsion and not 0 <= options.repulsion[0] < options.repulsion[1]:
        raise InputError(f"repulsion must be a low mark and a higher one, not {options.repulsion}")


def _check_problem(options: Options, box: Box, strategy: str) -> None:
    if options.position == "bits" and not _load("discrete.bit_coordinates")(box).any():
        raise InputError("the binary method needs Binary variables, or plain bounds that are all (0, 1)")
    if options.position == "tour" and not np.all(box.kinds == ORDER):
        raise InputError(
            'the set method needs one Permutation and nothing else, as in {"tour": Permutation(12)}'
        )
    if options.position == "bits" and np.ndim(box.kinds) == 0 and strategy in ("domain", "islands"):
        raise InputError(
            f"the {strategy} strategy would cut plain bounds between 0 and 1: use Binary variables"
        )
    if strategy == "async":
        before, after = _operators(options)
        whole_swarm = {
            "auto": options.phases,
            f"topology={options.topology}": options.topology not in (*FIXED_TOPOLOGIES, "thinning"),
            "neighbours=adaptive": options.neighbours == "adaptive",
            "velocity=orthogonal": options.velocity == "orthogonal",
        }
        for name in (*before, *after, *(name for name, used in whole_swarm.items() if used)):
            raise InputError(
                f"{name} needs the whole swarm's values at once, so not async: use strategy swarm"
            )


def _load(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"pso_mpi.swarm.{module}"), member)

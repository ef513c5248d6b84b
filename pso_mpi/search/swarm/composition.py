"""Which part each option stands for, and the order of the stages in an iteration."""

from collections.abc import Callable
from typing import Any

from pso_mpi.search.config import SwarmConfig
from pso_mpi.search.methods.method import Method
from pso_mpi.search.methods.options import Options
from pso_mpi.search.swarm.discrete_moves import BinaryMove, TourMove
from pso_mpi.search.swarm.move import PositionUpdate
from pso_mpi.search.swarm.operators.cooperative import Cooperative
from pso_mpi.search.swarm.operators.diversity import Clearing, PredatorPrey, Repulsion
from pso_mpi.search.swarm.operators.evolution import (
    BestMutation,
    Breeding,
    DifferentialEvolution,
    GaussianMutation,
    Selection,
)
from pso_mpi.search.swarm.operators.life_cycle import LifeCycle
from pso_mpi.search.swarm.operators.polish import Polish
from pso_mpi.search.swarm.operators.variable_size import VariableSize
from pso_mpi.search.swarm.parts import Operator, Topology, VelocityRule
from pso_mpi.search.swarm.stage import Stage, UserStage
from pso_mpi.search.swarm.staged_engine import Stages
from pso_mpi.search.swarm.topology.dynamic import AdaptiveRandom, Growing, Nearest, Tournament
from pso_mpi.search.swarm.topology.fixed import FixedLinks, Star, Wheel
from pso_mpi.search.swarm.topology.rings import AdaptiveRing, Thinning
from pso_mpi.search.swarm.velocity.kernel_rules import (
    ComprehensiveLearning,
    FullyInformed,
    TowardLeaders,
    TowardTheBest,
)
from pso_mpi.search.swarm.velocity.orthogonal import OrthogonalLearning

_VELOCITY_RULES: dict[str, Callable[[], VelocityRule[Any]]] = {
    "classic": TowardLeaders,
    "informed": FullyInformed,
    "comprehensive": ComprehensiveLearning,
    "orthogonal": OrthogonalLearning,
    "spherical": TowardLeaders,
}
_TOPOLOGIES: dict[str, Callable[[], Topology[Any]]] = {
    "star": Star,
    "ring": FixedLinks,
    "wheel": Wheel,
    "von-neumann": FixedLinks,
    "pyramid": FixedLinks,
    "clusters": FixedLinks,
    "random": AdaptiveRandom,
    "tournament": Tournament,
    "nearest": Nearest,
    "growing": Growing,
    "thinning": Thinning,
}
_MOVES = {"sum": PositionUpdate, "bits": BinaryMove, "tour": TourMove}


def compose(config: SwarmConfig, method: Method) -> Stages:
    options = config.options
    operators = [Stage(name, _operator(name, config)) for name in options.operators]
    operators += [UserStage(f"operator {index}", part) for index, part in enumerate(method.operators)]
    before = [stage for stage in operators if not stage.part.after_move]
    after = [stage for stage in operators if stage.part.after_move]
    topology = UserStage("topology", method.topology) if method.topology else _topology(options)
    if options.cooperative == "only":
        return Stages([*before, *after], topology, move=None)
    velocity = (
        UserStage("velocity", method.velocity) if method.velocity else _velocity_rule(options, topology)
    )
    # Under noise or a relaxation, the same point has another score the next time.
    spares = bool(method.parts) and not (config.traits.is_noisy or options.relaxation)
    move = Stage("move", _MOVES[options.position](velocity, operators, spares))
    return Stages([*before, topology, velocity, move, *after], topology, move)


def _velocity_rule(options: Options, topology: Stage[Topology[Any]]) -> Stage[VelocityRule[Any]]:
    kind = _VELOCITY_RULES[options.velocity]
    needs_no_leaders = type(topology.part) is Star and not (options.selfless or options.is_adaptive)
    return Stage("velocity", TowardTheBest() if kind is TowardLeaders and needs_no_leaders else kind())


def _topology(options: Options) -> Stage[Topology[Any]]:
    kind = AdaptiveRing if options.neighbours == "adaptive" else _TOPOLOGIES[options.topology]
    return Stage("topology", kind())


def _operator(option: str, config: SwarmConfig) -> Operator[Any]:
    operators: dict[str, Callable[[], Operator[Any]]] = {
        "variable_size": VariableSize,
        "selection": Selection,
        "breeding": Breeding,
        "life_cycle": LifeCycle,
        "mutation": BestMutation if config.options.mutation == "best" else GaussianMutation,
        "clearing": Clearing,
        "repulsion": Repulsion,
        "predators": PredatorPrey,
        "differential": DifferentialEvolution,
        "cooperative": lambda: Cooperative(config.box, config.options.groups),
        "polish": lambda: Polish(config.box, config.batch or 1),
    }
    return operators[option]()

"""Turns the settings of a run into the configuration of one of its swarms."""

from pso_mpi.problem.box import Box
from pso_mpi.problem.space import Space
from pso_mpi.problem.violation import ConstraintBounds
from pso_mpi.runtime.snapshots import Assignment
from pso_mpi.search.config import Horizon, SwarmConfig, Traits
from pso_mpi.search.methods.options import Options
from pso_mpi.settings import Settings


def swarm_config(
    assignment: Assignment,
    box: Box,
    settings: Settings,
    options: Options,
    space: Space,
    constraints: ConstraintBounds | None = None,
) -> SwarmConfig:
    """Configure a swarm that moves within `box`."""
    traits = Traits(
        settings.goals,
        constraints=constraints if settings.constraints else None,
        skips_infeasible=settings.skip_infeasible,
        is_noisy=settings.noisy,
        categorical=space.categorical,
        permutations=space.permutations,
        keys=space.keys,
        front_size=settings.front_size or 0,
        least_gain=(settings.atol, settings.rtol),
        minima=settings.wanted_minima,
    )
    horizon = Horizon(settings.horizon, settings.budgeted, is_known=not settings.limits.only_time)
    particles, batch = assignment.particles, settings.batch_per_swarm
    return SwarmConfig(box, options, particles, horizon, settings.seed, assignment.index, batch, traits)

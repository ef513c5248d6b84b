"""All that the rest of the package knows of a strategy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pso_mpi.problem.box import CONTINUOUS, ORDER
from pso_mpi.runtime.run import Run, Solution
from pso_mpi.settings import Settings


class Strategy(NamedTuple):
    description: str
    solve: Callable[[Run], Solution]  # every rank calls it
    divides_the_box: bool = False  # there is a swarm for each subdomain, and not one in all
    migrates: bool = False  # it uses the options of migration
    swarms_can_meet: bool = False  # they are free to leave their subdomains
    spreads_a_lone_batch: bool = False  # with `batch` and one subdomain, all ranks evaluate its points
    synchronous: bool = True  # a swarm gets a batch's values at once, so timing cannot change the answer
    solve_on_rank_0: Callable[[Run], Solution] | None = None  # the same search, with the others as workers

    def shares_one_cache(self, settings: Settings) -> bool:
        """Whether the swarms need one shared cache, because two of them are likely to meet at a point.

        Subdomains that are cut between whole numbers have no point in common, and those of real variables
        have only the cut itself, on which particles gather only if they are clamped to it.
        """
        if not settings.cache or settings.subdomains == 1:
            return False
        box = settings.space.box
        cuts_reals = bool(np.any((box.kinds == CONTINUOUS) & (box.upper > box.lower)))
        is_clamped = cuts_reals and settings.options["boundary"] == "clamp"
        spans_cuts = np.any(box.kinds == ORDER) or settings.space.is_rounded.any()  # one value on both sides
        return self.swarms_can_meet or is_clamped or bool(spans_cuts)

    def caches_apart(self, settings: Settings) -> bool:
        return settings.cache and settings.subdomains > 1 and not self.shares_one_cache(settings)

    def solver_for(self, settings: Settings, has_workers: bool) -> Callable[[Run], Solution]:
        has_one_batch = self.spreads_a_lone_batch and settings.batch and settings.subdomains == 1
        needs_rank_0 = has_workers or has_one_batch or self.shares_one_cache(settings)
        return self.solve_on_rank_0 if self.solve_on_rank_0 and needs_rank_0 else self.solve

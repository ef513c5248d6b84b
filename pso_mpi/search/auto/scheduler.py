"""Decides which searches run, and shares each round among them.

Runs of CMA-ES and trust regions can use any number of points, so they fill whatever the other searches leave
of a round. shares.py says which kind is due, and starts.py where it starts.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.search.auto import starts
from pso_mpi.search.auto.axis_search import AxisSearch, SeparabilityTest
from pso_mpi.search.auto.cma_run import CmaRun
from pso_mpi.search.auto.opening import Opening
from pso_mpi.search.auto.precision_check import PrecisionCheck
from pso_mpi.search.auto.ring_swarm import RingSwarm
from pso_mpi.search.auto.search import BatchSearch, Context, FillingSearch, Search, no_numbers
from pso_mpi.search.auto.shares import (
    AXES,
    LARGE,
    MODELS,
    MOST_CREDIT,
    MULTISTART,
    POLISH,
    SMALL,
    SWARM,
    Shares,
    allows,
    has_gained,
)
from pso_mpi.search.auto.starts import WIDEST_RUN, LocalSearch
from pso_mpi.search.auto.trust_region import TrustRegion
from pso_mpi.search.state import make_contiguous

AnySearch = (
    Opening | CmaRun | TrustRegion | SeparabilityTest | PrecisionCheck | AxisSearch | LocalSearch | RingSwarm
)
_Search = TypeVar("_Search", bound=AnySearch)

# Under constraints
_FIRST_ROUNDS, _FIRST_FOR_EACH_VARIABLE = 30, 30  # rounds, or else evaluations, before CMA-ES gets a turn
_ROUNDS_BEFORE_SQP = 10
_AMPLE = 200  # evaluations for each variable, with which a trust region's last digits are worth a polish
_MOST_VISITED = 200


class Given(NamedTuple):
    """Samples that a search has given out."""

    search: Search
    samples: Floats
    tags: Integers


@dataclass(eq=False)
class Scheduler:
    searches: dict[str, AnySearch]  # those under way, by their numbers
    started: int = 1
    spent: dict[str, float] = field(default_factory=dict)
    credit: dict[str, float] = field(default_factory=dict)
    large_population: int = 0  # of the last large CMA-ES
    large_cost: int = 1  # the evaluations of the last that has ended
    polished: float = math.inf  # the best value from which a polish has started
    final_polish_begun: bool = False
    # The centres at which trust regions have begun and ended
    first_centres: Floats = field(default_factory=no_numbers)
    last_centres: Floats = field(default_factory=no_numbers)

    @classmethod
    def start(cls, opening: Opening) -> "Scheduler":
        return cls({str(opening.number): opening})

    @property
    def opening(self) -> Opening | None:
        """The opening search while it is under way, or else None. No other search runs beside it."""
        first = next(iter(self.searches.values()), None)
        return first if isinstance(first, Opening) else None

    def ask(self, context: Context, count: int) -> tuple[Floats, Integers, Integers]:
        """Return `count` samples, and for each the number of its search and its tag there."""
        if not self.opening:
            self._start_what_is_due(context)
        given: list[Given] = []
        for search in list(self.searches.values()):
            if not isinstance(search, FillingSearch | RingSwarm):
                given += self._ask_for_new_points(context, search, count - _total(given))
        if rest := count - _total(given):
            given += self._fill(context, rest)
        searches, samples, tags = zip(*given, strict=True)
        numbers = np.repeat([search.number for search in searches], list(map(len, tags)))
        return np.vstack(samples), numbers, np.concatenate(tags)

    def tell(self, context: Context, results: Evaluations, numbers: Integers, tags: Integers) -> None:
        """Give each result to the search with its number. Results of a search that has ended are dropped."""
        for search in list(self.searches.values()):
            if len(rows := np.flatnonzero(numbers == search.number)):
                own = results if len(rows) == len(results) else results.take(rows)
                _tell(context, search, own, tags[rows])
            self._end_if_finished(context, search)

    def start_from(self, context: Context, earlier: Evaluations) -> None:
        """Give evaluations of earlier runs to the opening, which they may make needless."""
        assert self.opening
        self.opening.start_from(context, earlier)
        self._end_if_finished(context, self.opening)

    @property
    def _shares(self) -> Shares:
        return Shares(self.spent, self.credit)

    # Sharing a round

    def _ask_for_new_points(self, context: Context, search: AnySearch, most: int) -> list[Given]:
        """Ask a search for up to `most` points, and tell it at once of those that have been evaluated."""
        needs_residuals = context.config.traits.has_residuals and isinstance(
            search, LocalSearch | PrecisionCheck
        )
        recalls = context.remembers and isinstance(search, BatchSearch) and not needs_residuals
        given: list[Given] = []
        while (count := most - _total(given)) and not search.finished:
            samples = search.ask(context, count)
            if recalls:
                samples = samples[: context.count_before_waiting(samples)]
            _, _, tags = asked = self._give_out(search, samples)
            if not (recalls and len(samples)):
                return [*given, asked] if len(samples) else given
            rows = context.observations.rows_of(samples)
            are_known = rows >= 0
            given.append(Given(search, samples[~are_known], tags[~are_known]))
            context.waiting.update(context.cube.keys(given[-1].samples))
            if are_known.any():
                _tell(context, search, context.observations.all.take(rows[are_known]), tags[are_known])
                self._end_if_finished(context, search)
        return given

    def _fill(self, context: Context, count: int) -> list[Given]:
        """Fill the rest of a round from the filling searches, or from swarms if there is to be no CMA-ES."""
        if allows(context, LARGE):
            shares = self._share_out(context, count)
            return [self._give_out(run, context.made_new(run.ask(context, share))) for run, share in shares]
        given: list[Given] = []
        swarms = self._running(SWARM)
        while rest := count - _total(given):
            swarm = swarms.pop(0) if swarms else self._add(context, SWARM, RingSwarm.start(context))
            given.append(self._give_out(swarm, swarm.ask(context, rest)))
        return given

    def _share_out(self, context: Context, count: int) -> list[tuple[FillingSearch, int]]:
        """Share `count` points among the filling searches, in proportion to their widths.

        New ones start while over a fifth of a round is free.
        """
        batch = context.plan.batch
        runs = [search for search in self.searches.values() if isinstance(search, FillingSearch)]
        while (free := batch - sum(run.width for run in runs)) > batch // 5:
            runs.append(self._start_trust_region(context, free) or self._restart_cma(context, free))
        ends = np.cumsum([run.width for run in runs])
        rounded_ends = np.floor(ends * count / ends[-1] + context.rng.random()).clip(0, count)
        shares = np.diff(rounded_ends, prepend=0)
        return [(run, int(share)) for run, share in zip(runs, shares, strict=True) if share]

    def _give_out(self, search: Search, samples: Floats) -> Given:
        search.given_out += len(samples)
        if search.kind:
            self._shares.spend(search.kind, len(samples))
        return Given(search, samples, np.arange(search.given_out - len(samples), search.given_out))

    # Starting searches

    def _start_trust_region(self, context: Context, free: int) -> TrustRegion | None:
        """Start a search on the outputs' models, unless it is the turn of CMA-ES."""
        is_early = context.evaluations <= max(
            _FIRST_ROUNDS * context.plan.batch, _FIRST_FOR_EACH_VARIABLE * context.dim
        )
        if not allows(context, MODELS) or not (
            is_early or self._shares.most_owed(MODELS, LARGE, SMALL) == MODELS
        ):
            return None
        firsts, lasts = (each.reshape(-1, context.dim) for each in (self.first_centres, self.last_centres))
        running = [search.centre.x for search in self.searches.values() if isinstance(search, TrustRegion)]
        centre = starts.next_centre(context, np.vstack([firsts, lasts, *running]))
        if centre is None:
            return None
        self.first_centres = _with_centre(firsts, centre)
        side_by_side = max(free // (2 * context.dim + 4), 1)
        return self._add(
            context, MODELS, TrustRegion.start(context, centre, math.ceil(free / side_by_side), lasts)
        )

    def _restart_cma(self, context: Context, free: int) -> CmaRun:
        """Start a new run of CMA-ES. As in BIPOP, large populations alternate with small, local ones."""
        needs_a_large_one = context.plan.batch > WIDEST_RUN and not self._running(LARGE)
        if self._shares.most_owed(LARGE, SMALL) == SMALL and not needs_a_large_one:
            return self._add(context, SMALL, starts.small_run(context, free))
        return self._add(
            context, LARGE, starts.large_run(context, free, self.large_population, self.large_cost)
        )

    def _start_what_is_due(self, context: Context) -> None:
        budget, batch, shares = context.plan.budget, context.plan.batch, self._shares
        final_cost = min(0.02 * budget + 20 * context.dim, 0.3 * budget)
        has_a_model = context.uses_models and allows(context, LARGE)  # which converges faster
        if context.remaining < final_cost and not self.final_polish_begun and not has_a_model:
            self.final_polish_begun = True
            self.polish(context)
        # Differences follow a narrow valley faster than models do, so SQP joins in where a round has room.
        has_room = batch >= 2 * (context.dim + 5)
        if has_room and self._running(MODELS) and context.evaluations >= _ROUNDS_BEFORE_SQP * batch:
            self.polish(context)
        if shares.has_earned(context, AXES) and not self._running(AXES):
            self._add(context, AXES, AxisSearch.start(context, is_sum=False))
        in_a_round = (context.dim + 8) / 3 if context.config.traits.has_residuals else context.dim  # points
        side_by_side = shares.of(context, MULTISTART) * batch / in_a_round
        if shares.has_earned(context, MULTISTART) and len(self._running(MULTISTART)) <= side_by_side:
            self._add(context, MULTISTART, starts.local_search(context, from_the_best=False))

    def polish(self, context: Context) -> None:
        """Start a local search from the best point, unless one has started there or is under way."""
        has_improved = -math.inf < context.best_value < self.polished
        if has_improved and allows(context, POLISH) and not self._running(POLISH):
            self.polished = context.best_value
            self._add(context, POLISH, starts.local_search(context, from_the_best=True))

    def _add(self, context: Context, kind: str, search: _Search) -> _Search:
        search.number, search.kind, search.best_at_start = self.started, kind, context.best_value
        self.started += 1
        if kind == LARGE and isinstance(search, CmaRun):
            self.large_population = search.population
        make_contiguous(search)
        self.searches[str(search.number)] = search
        return search

    def _running(self, kind: str) -> list[AnySearch]:
        return [search for search in self.searches.values() if search.kind == kind]

    # What follows a search

    def _end_if_finished(self, context: Context, search: AnySearch) -> None:
        if not search.finished or self.searches.pop(str(search.number), None) is None:
            return
        if isinstance(search, Opening):
            self._after_opening(context, search)
        elif isinstance(search, SeparabilityTest):
            if search.is_separable:
                self._add(context, AXES, AxisSearch.start(context, is_sum=True))
        elif isinstance(search, PrecisionCheck):
            if search.steps_were_too_short:
                self.polished = math.inf
                self.polish(context)
        else:
            self._after_search(context, search)

    def _after_opening(self, context: Context, opening: Opening) -> None:
        traits = context.config.traits
        if allows(context, AXES) and (test := starts.separability_test(context, opening.results)):
            self._add(context, AXES, test)
        # With more than values, local searches are far faster.
        if traits.has_residuals or (traits.is_constrained and not allows(context, MODELS)):
            self.credit[MULTISTART] = MOST_CREDIT / 2
            self.polish(context)
        if traits.categorical:  # an axis search tries all values of a variable
            self.credit[AXES] = MOST_CREDIT
        if allows(context, LARGE) and not allows(context, MODELS):
            self._add(context, LARGE, starts.first_run(context, opening))

    def _after_search(self, context: Context, search: Search) -> None:
        self._shares.judge(context, search)
        if search.kind == LARGE:
            self.large_cost = search.given_out
        if isinstance(search, TrustRegion):
            self.last_centres = _with_centre(self.last_centres, search.centre)

        if isinstance(search, LocalSearch):
            if context.precision.starts_a_test(context.evaluations):
                self._add(context, POLISH, PrecisionCheck.start(context))
        elif not has_gained(context, search):
            return
        elif len(context.cube.unordered) and allows(context, LARGE):
            self._refine_categories(context, search)
        elif search.kind != MODELS or context.remaining > _AMPLE * context.dim:
            self.polish(context)

    def _refine_categories(self, context: Context, ended: Search) -> None:
        """At a new best point, try the unordered variables' other values, and converge in the rest."""
        if allows(context, AXES):
            self._add(context, AXES, AxisSearch.start(context, is_sum=False, only_unordered=True))
        if not len(context.cube.ordered) or ended.kind == MODELS:
            return
        if isinstance(ended, CmaRun) and not ended.varies_categories:
            self.polish(context)
            return
        like = ended if isinstance(ended, CmaRun) else None
        for outdated in self._running(SMALL):
            if isinstance(outdated, CmaRun) and not outdated.varies_categories:
                like = like or outdated
                del self.searches[str(outdated.number)]
        self._add(context, SMALL, starts.run_with_categories_held(context, like))


def _total(given: list[Given]) -> int:
    return sum(len(each.tags) for each in given)


def _tell(context: Context, search: Search, results: Evaluations, tags: Integers) -> None:
    search.best = min(search.best, float(results.score.min()))
    search.tell(context, results, tags)
    make_contiguous(search)


def _with_centre(centres: Floats, centre: Evaluations) -> Floats:
    return np.vstack([centres.reshape(-1, centre.x.shape[1])[-_MOST_VISITED:], centre.x])

"""Runs any method on a noisy objective, so that a lucky draw does not hold the lead.

The method searches as usual. Each time the run has grown by a fifth, and once more at its end, the search
pauses for a race (race.py) among the leader, the best recent points, and the centroids of those. The winner
is the leader, and the method is told that none of its own bests is better. So wherever a run stops, it has a
leader with an unbiased mean.

Under noisy constraints, the method's best points would be those that only seemed feasible. So it is told of
tighter limits, by margins that are adapted until the leader lies just inside the true ones.
"""

import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask
from pso_mpi.common.records import Tree, from_tree, to_tree
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scores import scores_of
from pso_mpi.search.engine import Engine, EngineCheckpoint, Estimate
from pso_mpi.search.noise.race import Candidate, Race, Sample

_GROWTH, _LEAST_ITERATIONS = 0.2, 5  # between two races
_RACE_SHARE = 1 / 3  # of the evaluations since the last
_FINAL_SHARE = 0.15  # of the whole run
_SMALLEST_RACE = 4
_RECENT_BESTS, _SINGLE_POINTS = 256, 10
_CENTROIDS = 64, 16, 256, 4  # each of so many of the recent bests
_INSIDE, _MOST_MARGIN = 1.0, 4.0  # standard deviations of a constraint's noise
_SEARCH = -1


@dataclass(eq=False)
class NoiseState:
    # The points that wait for their values, and for each its candidate in the race, or _SEARCH.
    points: Floats
    candidates: Integers
    are_fresh: Mask
    # The search's best points since the last race, best first.
    recent_x: Floats
    recent_scores: Floats
    iteration: int = 0
    given: int = 0  # evaluations, with those that wait
    raced_at: int = 0  # the number given when the last race ended
    race: Race | None = None
    leader: Candidate | None = None
    luckiest: Sample = field(default_factory=Sample)  # the one draw at recent_x[0], until there is a leader
    margins: Floats | None = None  # one for each excess


class NoisyEngine(Engine):
    def __init__(self, search: Engine, saved: dict[str, Tree]) -> None:
        super().__init__(search.config, replace(search.state, best_x=search.state.best_x.copy()))
        self._search = search
        self._sign = float(search.config.traits.goals.signs[0])
        self._budget = self._last_iteration = self._patience = math.inf
        no_points, no_rows = np.empty((0, search.config.box.dim)), np.empty(0, dtype=np.int64)
        self._own = NoiseState(no_points, no_rows, no_rows > 0, no_points, np.empty(0))
        if "noise" in saved:
            self._own = from_tree(NoiseState, saved["noise"])
        self.state.iteration, self.state.best_value = self._own.iteration, math.inf
        self._show_leader()

    @property
    def estimate(self) -> Estimate | None:
        own = self._own
        if own.leader:
            selection, fresh = own.leader.selection, own.leader.fresh
            judged = fresh if fresh.violation or selection.violation else selection
            mean = self._as_evaluation(own.leader.x, judged.score, fresh, judged.misses)
            return Estimate(mean, fresh.standard_error)
        if (luckiest := own.luckiest).count:
            return Estimate(
                self._as_evaluation(own.recent_x[0], luckiest.score, luckiest, luckiest.misses), math.nan
            )
        return None

    @property
    def can_roll_back(self) -> bool:
        return self._search.can_roll_back

    def checkpoint(self) -> EngineCheckpoint:
        saved = self._search.checkpoint()
        own = replace(self._own, iteration=self.state.iteration)
        return EngineCheckpoint(saved.swarm, saved.parts | {"noise": to_tree(own)})

    def limit_to(self, budget: float, last_iteration: float, patience: float) -> None:
        self._budget, self._last_iteration, self._patience = budget, last_iteration, patience
        if not self._own.given:
            self._next_batch()

    def plan_until(self, deadline: float) -> None:
        self._search.plan_until(deadline)

    def surplus(self, start_points: int) -> int:
        return self._search.surplus(start_points)

    def start_from(self, earlier: Evaluations, start_points: int) -> None:
        """Start from earlier evaluations. Each is one noisy draw, so the best must still win a race."""
        self._search.start_from(earlier, start_points)
        self._note_luckiest(earlier)
        self._remember(earlier.x, earlier.score)

    def accept_migrant(self, migrant: Evaluations) -> None:
        self._search.accept_migrant(migrant)
        if self._own.leader:
            self._remember(migrant.x, np.array([-math.inf]))  # so that it is in the next race

    def reassess(self, x: Floats, value: float) -> None:
        own = self._own
        own.leader, own.luckiest, self.state.best_value = None, Sample(), math.inf
        own.recent_x, own.recent_scores = own.recent_x[:0], own.recent_scores[:0]
        self._search.reassess(x, value)

    def ask(self) -> Floats:
        return self._own.points

    def rows_in_order(self) -> Integers:
        """List the rows for an asynchronous strategy, and drop any beyond a quarter of the budget.

        Otherwise a small budget would be spent before any result came back.
        """
        own = self._own
        if own.given == len(own.points) > self._budget / 4:
            own.given = rows = max(int(self._budget / 4), 1)
            own.points, own.candidates, own.are_fresh = (
                own.points[:rows],
                own.candidates[:rows],
                own.are_fresh[:rows],
            )
        return np.arange(len(own.points))

    def _tell_all(self, batch: Evaluations) -> None:
        own, search, iteration = self._own, self._search, self._search.state.iteration
        tightened = self._with_margins(batch)
        if not own.race and len(batch) == len(search.ask()):  # or else it was cut to leave room for a race
            search.tell(tightened)
        if own.race:
            self._tell_race(slice(len(batch)), batch)
        if own.candidates[0] == _SEARCH:
            self._note_luckiest(batch)
            self._remember(own.points, tightened.score)
            self._start_race_if_due(is_last=iteration <= self._last_iteration < search.state.iteration)
        if not own.race:
            self.state.iteration = search.state.iteration
        self._next_batch()

    def _tell_one(self, row: int, evaluation: Evaluations, serial: int) -> None:
        own, search = self._own, self._search
        if own.candidates[row] == _SEARCH:
            search.state.iteration = self.state.iteration
            tightened = self._with_margins(evaluation)
            search.tell(tightened, [row], serial)
            self._note_luckiest(evaluation)
            self._remember(own.points[[row]], tightened.score)
        else:
            self._tell_race(slice(row, row + 1), evaluation)
        if not own.race and serial >= len(own.points):
            self._start_race_if_due(is_last=False)
        own.given += 1
        if own.race and own.race.given < own.race.size:
            own.candidates[row], own.are_fresh[row] = own.race.take()
            own.points[row] = own.race.candidates[own.candidates[row]].x
        else:
            own.candidates[row], own.points[row] = _SEARCH, search.ask()[row]

    @property
    def _room(self) -> float:
        """The number of evaluations left until the final race must start."""
        if self._budget == math.inf:
            return math.inf
        final = min(max(round(_FINAL_SHARE * self._budget), 2 * _SMALLEST_RACE), self._budget // 2)
        return self._budget - final - self._own.given

    def _next_batch(self) -> None:
        own = self._own
        if own.race:
            own.candidates, are_fresh = own.race.take_wanted()
            own.are_fresh = np.full(len(own.candidates), are_fresh)
            own.points = np.array([each.x for each in own.race.candidates])[own.candidates]
        else:
            points = self._search.ask()
            own.points = points[: int(self._room) if 0 < self._room < len(points) else None].copy()
            own.candidates, own.are_fresh = np.full(len(own.points), _SEARCH), np.zeros(len(own.points), bool)
        own.given += len(own.points)

    def _start_race_if_due(self, is_last: bool) -> None:
        own, left = self._own, self._budget - self._own.given
        searched = own.given - own.raced_at
        interval = max(_GROWTH * own.raced_at, _LEAST_ITERATIONS * self.config.particles) * bool(own.leader)
        interval = min(interval, self._patience * self.config.particles / 3)  # only a race can show a gain
        size = max(_RACE_SHARE * searched, 3 * _SMALLEST_RACE)
        if self._room <= 0:
            size = left
        elif is_last:
            size = min(max(_FINAL_SHARE * own.given, size), left)
        elif searched < interval or self._room < size + len(own.points):
            return
        if size >= _SMALLEST_RACE and (own.leader or len(own.recent_x)):
            own.race = Race.among(self._candidates(), int(size))

    def _candidates(self) -> list[Candidate]:
        """List the candidates for a race, the most promising first.

        They include centroids, in which the errors of many lucky points cancel.
        """
        own, box = self._own, self.config.box
        centroids = [own.recent_x[:count].mean(axis=0) for count in _CENTROIDS if count <= len(own.recent_x)]
        points = [*centroids[:1], *own.recent_x[:1], *centroids[1:], *own.recent_x[1:_SINGLE_POINTS]]
        if self.config.options.position == "bits":  # the objective may take nothing but 0 and 1
            points = [np.round(x) if np.ndim(box.kinds) == 0 else x for x in points]
        challengers = [Candidate(np.clip(x, box.lower, box.upper)) for x in points]
        return [copy.deepcopy(own.leader), *challengers] if own.leader else challengers

    def _tell_race(self, rows: slice, batch: Evaluations) -> None:
        """Give the race the results for these rows of `ask`."""
        own, race = self._own, self._own.race
        assert race
        samples = map(race.sample_of, own.candidates[rows].tolist(), own.are_fresh[rows].tolist())
        if batch.has_values_only:
            for sample, score in zip(samples, batch.score.tolist(), strict=True):
                sample.add_value(score, score)
        else:
            for place, sample in enumerate(samples):
                sample.add(batch, place, self._sign, self.config.traits.constraints)
        race.count_results(len(batch))
        if not race.is_over:
            return
        own.race, own.raced_at, had_a_leader = None, own.given, own.leader is not None
        if race.winner.fresh.count and race.winner.selection.count:
            own.leader, own.recent_x, own.recent_scores = race.winner, own.recent_x[:0], own.recent_scores[:0]
            self._show_leader()
            self._search.reassess(self.state.best_x, self.state.best_value)
            self._adapt_margins(
                race.candidates[1 if had_a_leader and len(race.candidates) > 1 else 0].selection
            )

    def _adapt_margins(self, challenger: Sample) -> None:
        """Widen the margins by as much as the search's best point lies outside, or narrow them likewise."""
        if challenger.excesses is None or (deviations := challenger.deviations) is None:
            return
        own, means = self._own, challenger.excesses[0]
        before = own.margins if own.margins is not None and own.margins.shape == means.shape else 0.0
        own.margins = np.nan_to_num(
            np.clip(before + means + _INSIDE * deviations, 0, _MOST_MARGIN * deviations)
        )

    def _with_margins(self, batch: Evaluations) -> Evaluations:
        margins = self._own.margins
        if (
            margins is None
            or not margins.any()
            or batch.excesses is None
            or batch.excesses.shape[1] != len(margins)
        ):
            return batch
        excesses = batch.excesses + margins
        scores = scores_of(self._sign * batch.f[:, 0], np.fmax(excesses, 0).sum(axis=1))
        return replace(batch, score=np.where(batch.score < math.inf, scores, batch.score), excesses=excesses)

    def _show_leader(self) -> None:
        if leader := self._own.leader:
            self.state.best_x[:], self.state.best_value = leader.x, leader.selection.score

    def _note_luckiest(self, batch: Evaluations) -> None:
        own = self._own
        if not own.leader and batch.score[row := batch.best_row] < own.recent_scores[:1].min(
            initial=math.inf
        ):
            own.luckiest = Sample()
            own.luckiest.add(batch, row, self._sign, self.config.traits.constraints)

    def _as_evaluation(self, x: Floats, score: float, sample: Sample, misses: Floats | None) -> Evaluations:
        f = np.array([[self._sign * sample.mean]])
        return Evaluations(x[None].copy(), f, np.array([score]), dict(sample.outputs), misses=misses)

    def _remember(self, points: Floats, scores: Floats) -> None:
        own = self._own
        usable = scores < (own.recent_scores[-1] if len(own.recent_scores) == _RECENT_BESTS else math.inf)
        if not (rows := usable.nonzero()[0]).size:
            return
        scores = np.concatenate([own.recent_scores, scores[rows]])
        best = scores.argsort(kind="stable")[:_RECENT_BESTS]
        own.recent_x = np.concatenate([own.recent_x, points[rows]]).take(best, axis=0)
        own.recent_scores = scores[best]

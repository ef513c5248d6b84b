"""Keeps track of the points that a `Swarm` has handed out, and passes their results on to its engine.

The points are rows of `Engine.ask`. A swarm has one for each particle, and moves once all are told. `auto`
makes new rows whenever it is asked, and learns from each result at once.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.common.text import counted
from pso_mpi.common.validation import InputError, warn
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.runtime.snapshots import UntoldBatch
from pso_mpi.search.engine import Engine
from pso_mpi.search.models.cube import UnitCube

if TYPE_CHECKING:
    from pso_mpi.search.auto.engine import AutoEngine

NOT_ASKED = -1  # in place of a row
_ALTERED_BY = 0.1  # of each range. A point that is further from all pending ones was never asked for
_MOST_SETTLED = 1000
_OVERDUE = 3  # times as many results as are under way, after which a search waits for a point no longer
_UNHEEDED = 0.25  # the share of all evaluations that no search knows of, at which the searches start anew


@dataclass(eq=False)
class HandoutState:
    handed_out: int = 0  # so many of the engine's first rows
    asks: int = 0
    untold: UntoldBatch | None = None  # what a swarm has been told of its iteration
    unheeded: int = 0  # results that none of auto's searches has got
    ages: Integers = field(default_factory=lambda: np.arange(0))  # of each pending row, in results since
    settled: Floats | None = None  # the latest points that were told as they had been asked for
    restart_is_due: bool = False
    is_by_rounds: bool = True  # the last request was for a whole batch


class Handout(ABC):
    def __init__(self, engine: Engine, state: HandoutState) -> None:
        self.engine = engine
        self.state = state

    @property
    def pending_rows(self) -> Integers:
        """The rows that are handed out, and have no result yet."""
        return np.arange(self.state.handed_out)

    def ask(self, count: int | None, known: list[Evaluations]) -> Integers:
        """Hand out `count` more rows. Without a count, hand out all, and return those that are pending."""
        first = self.state.handed_out
        self.state.handed_out = self._rows_for(count, known)
        return self.pending_rows if count is None else np.arange(first, self.state.handed_out)

    def last_rows(self, x: Floats) -> Integers:
        """Return the rows of the points `x`, which are those of the last request."""
        self._settle(x)
        return self.pending_rows[-len(x) :]

    def rows_of(self, x: Floats) -> Integers:
        """Find the pending row for each point: one that is the same, or else the nearest, if it is near.

        A point that is the same gets its row's coordinates in `x`, which say more than a discrete value does.
        """
        config, pending = self.engine.config, self.pending_rows
        asked, rows = self.engine.ask()[pending], np.full(len(x), NOT_ASKED)
        assert config.traits.keys
        places: dict[bytes, list[int]] = {}
        for place, key in enumerate(config.traits.keys(asked) if len(asked) else ()):
            places.setdefault(key, []).append(place)
        is_free = np.ones(len(pending), dtype=bool)
        for point, key in enumerate(config.traits.keys(x)):
            if places.get(key):
                place = places[key].pop(0)
                rows[point], is_free[place], x[point] = pending[place], False, asked[place]

        self._settle(x[rows != NOT_ASKED])
        if (rows != NOT_ASKED).all():
            return rows

        # A second measurement at a point is no altered form of another.
        settled = self.state.settled
        repeats = set(config.traits.keys(settled)) if settled is not None and len(settled) else set()
        may_be_altered = (rows == NOT_ASKED) & [key not in repeats for key in config.traits.keys(x)]
        cube = UnitCube(config.box, config.traits)
        told, asked = (cube.as_evaluated(cube.from_box(each)) for each in (x, asked))
        for point in np.flatnonzero(may_be_altered).tolist() if is_free.any() else ():
            distances = np.where(is_free, np.abs(asked - told[point]).max(axis=1, initial=0.0), math.inf)
            if distances[place := int(distances.argmin())] <= _ALTERED_BY:
                rows[point], is_free[place] = pending[place], False
        return rows

    def _settle(self, x: Floats) -> None:
        earlier = x[:0] if self.state.settled is None else self.state.settled
        self.state.settled = np.vstack([earlier, x[-_MOST_SETTLED:]])[-_MOST_SETTLED:]

    @abstractmethod
    def tell(self, batch: Evaluations, rows: Integers) -> None:
        """Take the results of pending rows, whose points may have been altered."""

    @abstractmethod
    def observe(self, batch: Evaluations) -> None:
        """Take the results of points that were never asked for."""

    @abstractmethod
    def _rows_for(self, count: int | None, known: list[Evaluations]) -> int:
        """Return how many rows are handed out after a request for `count` more."""


class IterationHandout(Handout):
    """For a swarm, which can move on only when all points of an iteration have their results."""

    @property
    def pending_rows(self) -> Integers:
        rows, untold = super().pending_rows, self.state.untold
        return rows if untold is None else np.intersect1d(rows, untold.unknown_rows)

    def tell(self, batch: Evaluations, rows: Integers) -> None:
        points, state = self.engine.ask(), self.state
        points[rows] = batch.x
        if state.untold or len(rows) < len(points) or (np.diff(rows) < 0).any():
            state.untold = state.untold or UntoldBatch.unknown(points.copy(), objectives=1)
            state.untold.put(rows, batch)
            if state.untold.count < len(points):
                return
            batch = state.untold.evaluations
        self.engine.tell(batch.with_points(points))
        state.handed_out, state.untold = 0, None

    def observe(self, batch: Evaluations) -> None:
        for row in range(len(batch)):
            self.engine.accept_migrant(batch.take([row]))

    def _rows_for(self, count: int | None, known: list[Evaluations]) -> int:
        rows = len(self.engine.ask())
        left = rows - self.state.handed_out
        if count is not None and count > left:
            reason = (
                f"this method moves its swarm only when all {counted(rows, 'point')} of an iteration are "
                'told. The method "auto" gives any number at any time.'
            )
            if not left:
                raise InputError(f"there are no points left to ask for, since {reason}")
            warn(f"ask({count}) gives only {counted(left, 'point')}, since {reason}")
        return rows if count is None else min(self.state.handed_out + count, rows)


class OpenHandout(Handout):
    """For `auto`."""

    engine: "AutoEngine"

    def tell(self, batch: Evaluations, rows: Integers) -> None:
        self.state.unheeded += int((~self.engine.are_awaited()[rows]).sum())
        self.state.ages = np.delete(self.state.ages, rows) + len(rows)
        if (
            self.state.is_by_rounds
            and np.array_equal(self.engine.ask(), batch.x)
            and (np.diff(rows) > 0).all()
        ):
            self.engine.tell(batch)  # the very step that `minimize` makes
        else:
            self.engine.tell_rows(batch, rows)
        self.state.handed_out -= len(rows)

    def observe(self, batch: Evaluations) -> None:
        self.state.restart_is_due |= bool((batch.score < self.engine.state.best_value).any())
        self.state.unheeded += len(batch)
        self.engine.observe(batch)

    def _rows_for(self, count: int | None, known: list[Evaluations]) -> int:
        state = self.state
        state.is_by_rounds = count is None
        if state.restart_is_due or (state.unheeded and state.unheeded > _UNHEEDED * sum(map(len, known))):
            self._restart(concatenate(known))
        self._give_up_on_overdue_rows()
        rows = len(self.engine.ask())
        wanted = (rows or self.engine.batch) if count is None else state.handed_out + count
        if wanted > rows:
            state.asks += 1
            self.engine.add_rows(wanted - rows, draw=state.asks)
        state.ages = np.pad(state.ages, (0, wanted - state.handed_out))
        return wanted

    def _give_up_on_overdue_rows(self) -> None:
        are_awaited = self.engine.are_awaited()[self.pending_rows]
        under_way = max(self.engine.batch, int(are_awaited.sum()))
        if len(rows := np.flatnonzero(are_awaited & (self.state.ages > _OVERDUE * under_way))):
            self.engine.give_up_on(rows)

    def _restart(self, known: Evaluations) -> None:
        if len(rows := np.flatnonzero(known.score < math.inf)):
            self.engine.keep_rows(self.pending_rows)
            self.engine.restart_from(known.take(rows))
        self.state.restart_is_due, self.state.unheeded = False, 0

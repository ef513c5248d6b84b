"""What goes into an evaluation, and what comes out."""

from collections.abc import Iterator
from typing import NamedTuple

from pso_mpi.common.arrays import Floats
from pso_mpi.problem.details import Details

Several = list[int] | range
Rows = int | Several  # places in a swarm's batch
Numbers = float | Floats  # likewise
Scored = tuple[Numbers, Numbers, Details | None]  # scores, values and details, as in an Outcome


class Task(NamedTuple):
    """Some points of one swarm's batch."""

    swarm: int
    serial: int  # no other batch of this swarm has it
    rows: Several
    points: Floats
    serial_step: int = 0  # 1 where each point counts as a batch of its own

    def key_of(self, place: int) -> tuple[int, int, int]:
        """What sets an evaluation apart from all others."""
        return self.swarm, self.serial + place * self.serial_step, self.rows[place]

    def part(self, first: int, end: int) -> "Task":
        swarm, serial, _ = self.key_of(first)
        return Task(swarm, serial, self.rows[first:end], self.points[first:end], self.serial_step)


class Outcome(NamedTuple):
    """Of one point, or as arrays, of several."""

    rows: Rows
    scores: Numbers  # what the swarm minimizes; problem/scores.py says how they hold a violation
    values: Numbers  # the objective's, negated when maximizing. They are the scores at feasible points
    failure: str  # why the point was skipped, if it was
    rank: int
    details: Details | None = None

    @property
    def row_list(self) -> Several:
        return [self.rows] if isinstance(self.rows, int) else self.rows

    @property
    def selection(self) -> int | list[int] | slice:
        """The rows as NumPy takes them fastest."""
        return slice(self.rows.start, self.rows.stop) if isinstance(self.rows, range) else self.rows

    def copy(self) -> "Outcome":
        """With numbers of its own. A vectorized objective may reuse its array."""
        scores, values = (
            each if isinstance(each, float) else each.copy() for each in (self.scores, self.values)
        )
        return self._replace(scores=scores, values=values)

    def one_by_one(self) -> Iterator["Outcome"]:
        """An outcome for each point."""
        for row, score, value, details in self.of_each_point():
            yield Outcome(row, score, value, self.failure, self.rank, details)

    def of_each_point(self) -> Iterator[tuple[int, float, float, Details | None]]:
        """The row, the score, the value and the details."""
        rows, details = self.row_list, self.details
        scores, values = (
            [float(each)] * len(rows) if isinstance(each, float) else each.tolist()
            for each in (self.scores, self.values)
        )
        of_rows = [details.rows([place]) for place in range(len(rows))] if details else [None] * len(rows)
        return zip(rows, scores, values, of_rows, strict=True)

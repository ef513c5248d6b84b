"""What ranks send each other about a swarm: its assignment, its snapshot and its checkpoint."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pso_mpi.common.arrays import Floats, Integers, Mask
from pso_mpi.common.frozen import frozen
from pso_mpi.problem.box import Box
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.result import Failure, Subdomain
from pso_mpi.search.engine import EngineCheckpoint
from pso_mpi.search.local.linearization import Linearization

UNLIMITED = 2**63 - 1


@dataclass(eq=False, slots=True)
class UntoldBatch:
    """What is known of the batch that the engine is waiting for."""

    evaluations: Evaluations
    known: Mask | None  # None if the whole batch came at once
    count: int = 0  # of the rows that are known
    looked_up: int = 0  # of those, the ones that needed no evaluation

    @classmethod
    def unknown(cls, points: Floats, objectives: int) -> "UntoldBatch":
        return cls(Evaluations.unknown(points, objectives), np.zeros(len(points), dtype=bool))

    @property
    def unknown_rows(self) -> Integers:
        return np.arange(0) if self.known is None else np.flatnonzero(~self.known)

    def known_evaluations(self) -> Evaluations:
        return self.evaluations if self.known is None else self.evaluations.take(np.flatnonzero(self.known))

    def put(self, rows: slice | Integers, evaluations: Evaluations) -> None:
        assert self.known is not None
        self.evaluations.put(rows, evaluations)
        self.known[rows] = True
        self.count += len(evaluations.score)


@dataclass(eq=False)
class HistoryCheckpoint:
    """The counts that a swarm's `History` keeps."""

    nfev: int = 0
    hits: int = 0
    hits_in_a_row: int = 0
    repeats: int = 0  # evaluations that a cache would have spared
    only_score: float | None = None  # that all points have had: None before the first, NaN if they differ
    residual_count: float = 0.0  # the most that any point has given
    least_residual_count: float = math.inf
    aside: int = 0  # evaluations that were no part of the search


@dataclass(eq=False)
class SwarmCheckpoint:
    """All that it takes to go on with a swarm."""

    engine: EngineCheckpoint
    history: HistoryCheckpoint
    improved_at: Integers  # the iterations at which the level of its answer changed
    improved_to: Floats
    best: Evaluations | None  # under constraints all of the answer, by which a resume checks them
    batch: UntoldBatch | None
    told_before: int  # the evaluations of earlier iterations
    exchanged_at: int  # the iteration after which it last exchanged points with other swarms
    linearization: Linearization | None = None  # of a fit, from a batch beside the search


@dataclass(eq=False)
class Snapshot:
    """One swarm at one moment."""

    index: int
    checkpoint: SwarmCheckpoint | None  # None before the swarm has started, or where it is not wanted
    summary: Subdomain
    failed: list[Failure]
    counts: HistoryCheckpoint = field(default_factory=HistoryCheckpoint)
    # The solve time at each of the summary's latest improvements: those since any resume.
    improved_after: Floats = field(default_factory=lambda: np.empty(0))
    found: Any = None  # as `Answer.found`


@frozen()
class Assignment:
    """One swarm's share of a run."""

    index: int
    box: Box  # its subdomain
    particles: int
    x0: Floats
    budget: int  # of evaluations
    saved: Snapshot | None = None  # from which it resumes
    logged: Evaluations | None = None  # its evaluations until then, for a cache


class Seconds(NamedTuple):
    """How one rank has spent its time."""

    startup: float
    solve: float
    objective: float
    wait: float
    moments: tuple[float, ...]  # a row of `Timing.timeline`, by this rank's own clock


class RankReport(NamedTuple):
    snapshots: list[Snapshot]
    seconds: Seconds
    draws_for_batches: bool  # as `Evaluator.draws_for_batches`

"""The engine for methods that are made of parts.

An iteration runs through the stages in order: operators, the topology, the velocity rule, the move, and more
operators. Any stage may ask for values, and the engine then pauses in that stage until it is told them.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.common.records import Tree, from_tree, to_tree
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.search.config import SwarmConfig
from pso_mpi.search.engine import Engine, EngineCheckpoint
from pso_mpi.search.local.linearization import Linearization
from pso_mpi.search.local.precision import Precision
from pso_mpi.search.state import StagedState, SwarmState, make_contiguous, select_particles
from pso_mpi.search.swarm.move import PositionUpdate, update_personal_bests
from pso_mpi.search.swarm.operators.polish import PolishState
from pso_mpi.search.swarm.particles import ALL, Particles
from pso_mpi.search.swarm.parts import Part, PartError, Topology
from pso_mpi.search.swarm.relaxation import EpsilonState, relaxed_bests
from pso_mpi.search.swarm.stage import Stage, UserStage

_WORST = np.array(np.inf)  # which NumPy takes faster than a float
_STAGED, _RELAXATION = "stages", "relaxation"  # the engine's own entries in a checkpoint


@dataclass(frozen=True)
class Stages:
    in_order: Sequence[Stage[Part[Any]]]
    topology: Stage[Topology[Any]]
    move: Stage[PositionUpdate] | None  # None if the swarm does not move as a whole


class StagedEngine(Engine):
    def __init__(self, config: SwarmConfig, state: SwarmState, stages: Stages) -> None:
        super().__init__(config, state)
        self._can_roll_back = False
        self.stages = stages
        staged = StagedState(
            value=np.full(state.count, np.inf),
            stall=np.zeros(state.count, dtype=np.int64),
            placed=np.zeros(state.count, dtype=bool),
        )
        self.swarm = _StagedParticles(config, state, staged, stages)
        self._relaxation = EpsilonState()
        self._places = {stage.name: place for place, stage in enumerate(stages.in_order)}
        self._stages_with_arrays = [
            stage for stage in stages.in_order if stage.part.state_class and stage is not stages.move
        ]
        self._user_stages = [stage for stage in stages.in_order if isinstance(stage, UserStage)]

    def prepare(self) -> None:
        """Let each part change the first positions of a new swarm."""
        for stage in self.stages.in_order:
            stage.part.prepare(self.swarm)

    def restore(self, parts: dict[str, Tree]) -> None:
        """Restore the states of the engine and its parts from a checkpoint."""
        self.swarm.staged = from_tree(StagedState, parts[_STAGED])
        self._relaxation = from_tree(EpsilonState, parts[_RELAXATION])
        for stage in self.stages.in_order:
            if self.swarm.staged.started:
                stage.restore(parts.get(stage.name))
            else:
                stage.state = None

    def checkpoint(self) -> EngineCheckpoint:
        states = {stage.name: stage.state for stage in self.stages.in_order if stage.part.state_class}
        own = {_STAGED: self.swarm.staged, _RELAXATION: self._relaxation}
        return EngineCheckpoint(self.state, to_tree(own | states))

    def linearizations(self) -> list[Linearization]:
        polish = self._state_of_polish
        return polish.linearizations.in_box(self.config.box, polish.precision) if polish else []

    def precision(self) -> Precision:
        return polish.precision if (polish := self._state_of_polish) else super().precision()

    @property
    def _state_of_polish(self) -> PolishState | None:
        return next(
            (each.state for each in self.stages.in_order if isinstance(each.state, PolishState)), None
        )

    def ask(self) -> Floats:
        trial = self.swarm.staged.trial
        return (self.state.x if trial is None else trial).T

    def _tell_all(self, batch: Evaluations) -> None:
        self.swarm.residuals = batch.residuals
        values = self.config.traits.goals.minimized(batch.f)[:, 0] if self.config.options.relaxation else None
        self._tell_or_roll_back(batch.score, values)

    @np.errstate(all="ignore")
    def _tell_one(self, row: int, evaluation: Evaluations, serial: int) -> None:
        swarm, move, who = self.swarm, self.stages.move, slice(row, row + 1)
        assert move
        if not swarm.staged.started:
            self.start(np.full(swarm.count, np.inf))
        swarm.staged.batches = swarm.staged.evaluations = serial
        self.state.update_best(swarm.x[:, row], evaluation.score[0])
        update_personal_bests(swarm, who, np.fmin(evaluation.score, np.inf))
        move.part.move(swarm, move.state, who)
        self._require_resumable()

    def start(self, values: Floats) -> None:
        """Take the values of the first positions, and give each part its first state."""
        swarm = self.swarm
        swarm.personal_value[:] = swarm.value[:] = values
        if swarm.count > self.config.particles:
            swarm.select(self._best_start_points())
        for stage in self.stages.in_order:
            stage.start(swarm)
        swarm.staged.started = True

    @property
    def can_roll_back(self) -> bool:
        return self._can_roll_back

    def _tell_or_roll_back(self, scores: Floats, values_to_relax: Floats | None) -> None:
        """Advance by one batch, but undo that if a user's part fails, so that a resume is exact."""
        if values_to_relax is None and not self._user_stages:
            self._advance(scores)
            return
        before = copy.deepcopy(self.checkpoint()) if self._user_stages else None
        try:
            self._can_roll_back = before is not None
            if values_to_relax is None:
                self._advance(scores)
            else:
                points = self.ask()
                with relaxed_bests(self.swarm, self._relaxation, points, scores, values_to_relax) as relaxed:
                    self._advance(relaxed)
            self._require_resumable()
            self._can_roll_back = False
        except BaseException:
            self._can_roll_back = False
            if before:
                self.state = self.swarm.state = before.swarm
                self.restore(before.parts)
            raise

    def _require_resumable(self) -> None:
        for stage in self._user_stages:
            stage.require_resumable()

    @np.errstate(all="ignore")
    def _advance(self, values: Floats) -> None:
        """Give the values to the stage that waits for them, and run on until a stage asks for more."""
        swarm, staged, stages = self.swarm, self.swarm.staged, self.stages.in_order
        state, values = self.state, np.fmin(values, _WORST)  # a copy, with NaN as the worst
        points, best = state.x if staged.trial is None else staged.trial, values.argmin()
        if values[best] < state.best_value:
            state.update_best(points[:, best], values[best])
        staged.batches += 1
        staged.evaluations += len(values)

        if staged.waiting is None:
            self.start(values)
            place, trial = len(stages) - 1, None
        else:
            place = self._places[staged.waiting]
            trial = stages[place].tell(swarm, points, values)
        while trial is None:
            place = (place + 1) % len(stages)
            if place == 0:
                state.iteration += 1
            if stages[place].has_an_update:
                trial = stages[place].update(swarm)

        staged.waiting = stages[place].name
        staged.trial = None if trial is state.x else np.ascontiguousarray(trial)
        for stage in self._stages_with_arrays:
            if stage.state is not None:
                make_contiguous(stage.state)


class _StagedParticles(Particles):
    __slots__ = "_stages", "_topology"

    def __init__(self, config: SwarmConfig, state: SwarmState, staged: StagedState, stages: Stages) -> None:
        super().__init__(config, state, staged)
        self._topology = stages.topology
        self._stages = stages.in_order

    def leaders(self, who: slice = ALL) -> Integers:
        if not isinstance(who, slice) or who.step is not None or not self.move_of(who).size > 0:
            return self.leaders()[who]  # the kernel takes only particles that follow each other
        return self._topology.part.leaders(self, self._topology.state, who)

    def guides(self, leaders: Integers) -> Floats:
        return self._topology.part.guides(self, leaders)

    def neighbours(self, who: slice = ALL) -> Iterator[Integers]:
        return self._topology.part.blocks(self, self._topology.state, who)

    def worst_neighbour_values(self) -> Floats:
        return self._topology.part.worst_values(self, self._topology.state)

    def select(self, particles: Integers) -> None:
        particles = np.arange(self.count)[particles] if np.size(particles) else np.arange(0)  # a mask too
        if not len(particles):
            raise PartError("select() must keep at least one particle")
        for state in self.state, self.staged, *(stage.state for stage in self._stages):
            select_particles(state, particles)

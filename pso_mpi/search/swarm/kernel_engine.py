"""The engine for methods that run wholly in the kernel. kernels/move.py has their iteration."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, aligned_copy
from pso_mpi.common.records import Tree
from pso_mpi.kernels import kernel
from pso_mpi.kernels.interface import MethodState, Move
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.search.config import SwarmConfig
from pso_mpi.search.engine import Engine, EngineCheckpoint
from pso_mpi.search.methods.options import FIXED_TOPOLOGIES, RANDOM_TOPOLOGIES, Options
from pso_mpi.search.state import SwarmState, select_particles
from pso_mpi.search.swarm.topology.links import fixed_links, neighbourhood_size

# A checkpoint has each array where the staged engine has it, so that either can resume the other's run.
_OWNERS = {"links": "topology", "stall": "stages", "exemplars": "velocity"}


def runs_in_the_kernel(options: Options) -> bool:
    if options.operators or options.relaxation or options.phases or options.is_adaptive:
        return False
    if (options.position, options.update) != ("sum", "synchronous") or options.neighbours == "adaptive":
        return False
    if options.velocity == "orthogonal" or (options.velocity, options.topology) == ("informed", "wheel"):
        return False
    return options.topology in (*FIXED_TOPOLOGIES, *RANDOM_TOPOLOGIES, "thinning")


class KernelEngine(Engine):
    def __init__(self, config: SwarmConfig, state: SwarmState, saved: dict[str, Tree] | None = None) -> None:
        super().__init__(config, state)
        self._parameters = config.parameters
        self._method_state = _first_method_state(config)
        for name in self._changing_arrays():
            if (array := (saved or {}).get(_OWNERS[name], {}).get(name)) is not None:
                setattr(self._method_state, name, np.array(array[..., : config.particles], dtype=np.int64))

    @property
    def work_per_iteration(self) -> int:
        """The rough cost of an iteration, in moves of one coordinate."""
        options, particles, links = self.config.options, self.config.particles, self._method_state.links
        if options.velocity == "informed":
            return self.config.box.dim * particles * (particles if links is None else len(links))
        return particles * (self.config.box.dim + particles * (options.topology == "thinning"))

    def tell_scores(self, scores: Floats) -> None:
        """Take the bare scores of all particles and move them, as `tell` does with a batch."""
        kernel.tell(self.state, self._parameters, self._method_state, scores)

    def tell(self, batch: Evaluations, rows: Sequence[int] | None = None, serial: int = 0) -> None:
        if rows is None:
            self._tell_all(batch)
        else:
            scores = np.ascontiguousarray(batch.score)
            kernel.tell_each(self.state, self._parameters, self._method_state, rows, scores, serial)

    def _tell_all(self, batch: Evaluations) -> None:
        state, particles, values = self.state, self.config.particles, batch.score
        if len(values) == particles:
            kernel.tell(state, self._parameters, self._method_state, values)
            return
        kernel.update_bests(state, values, 0, None)
        select_particles(state, self._best_start_points())
        kernel.move(state, self._parameters, self._method_state, Move(0, particles, state.iteration))
        state.iteration += 1

    def iterate(self, *arguments: Any) -> float:
        """Make whole iterations in the kernel. The arguments are its `iterate`'s, from the objective on."""
        return kernel.iterate(self.state, self._parameters, self._method_state, *arguments)

    def checkpoint(self) -> EngineCheckpoint:
        parts = {_OWNERS[name]: {name: getattr(self._method_state, name)} for name in self._changing_arrays()}
        return EngineCheckpoint(self.state, parts)

    def fork(self) -> "KernelEngine":
        """Return a copy that can run ahead, while this engine stays fit for a checkpoint."""
        other, state = copy.copy(self), self.state
        other.state = SwarmState(
            state.iteration,
            state.best_x.copy(),
            state.best_value,
            *map(aligned_copy, (state.x, state.velocity, state.personal_x, state.personal_value)),
        )
        arrays = {name: getattr(self._method_state, name).copy() for name in self._changing_arrays()}
        other._method_state = replace(self._method_state, **arrays)
        return other

    def adopt(self, fork: "KernelEngine") -> None:
        """Take over the state that a copy from `fork` has reached."""
        for name in SwarmState.__slots__:
            setattr(self.state, name, getattr(fork.state, name))
        self._method_state = fork._method_state

    def _changing_arrays(self) -> list[str]:
        options = self.config.options
        of_the_rule = ["stall", "exemplars"] if options.velocity == "comprehensive" else []
        return [*of_the_rule, "links"] if options.topology in RANDOM_TOPOLOGIES else of_the_rule


def _first_method_state(config: SwarmConfig) -> MethodState:
    options, count, state = config.options, config.particles, MethodState()
    if options.topology in RANDOM_TOPOLOGIES:  # a ring stands in until the first are drawn
        size = neighbourhood_size(options.topology, options.neighbours, count)
        state.links = fixed_links("ring", count, size)
    elif options.topology not in ("star", "thinning"):
        state.links = fixed_links(options.topology, count, options.neighbours)
    if options.velocity == "comprehensive":
        state.stall, state.exemplars = np.zeros(count, dtype=np.int64), np.full((config.box.dim, count), -1)
    return state

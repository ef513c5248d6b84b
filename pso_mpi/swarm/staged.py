"""The engine for methods made of parts. An iteration runs through stages, and each may ask for values."""

from typing import Any, TypeVar

import numpy as np

from pso_mpi.arrays import Floats, Integers
from pso_mpi.problem.box import Box
from pso_mpi.swarm.engine import Engine
from pso_mpi.swarm.relaxation import tell_relaxed
from pso_mpi.swarm.state import State

_S = TypeVar("_S", bound="Stage")


class Stage:
    """A part of a method. All that it must remember goes into the state, and so into checkpoints."""

    def __init__(self, engine: "StagedEngine") -> None:
        self.engine = engine
        self.options = engine.options
        self.lower, self.upper = engine.box.lower[:, None], engine.box.upper[:, None]
        self.width = self.upper - self.lower

    def prepare(self, state: State, given: int) -> None:
        """Called on the first batch before it is evaluated. The first `given` points are the user's."""

    def start(self, state: State) -> None:
        """Called once, when the first batch has its values."""

    def begin(self, state: State) -> Floats | None:
        """Do this iteration's work. Returns points, in columns, if it needs their values first."""
        return None

    def absorb(self, state: State, points: Floats, values: Floats) -> Floats | None:
        """Take those values, and return more points or nothing."""
        return None

    def fly_one(self, state: State, particle: int, value: float) -> None:
        """For `async`: take one particle's value, and move it."""
        raise NotImplementedError

    def rng(self, state: State) -> np.random.Generator:
        return self.engine.rng(state)

    def fractions(self, points: Floats) -> Floats:
        """Distances are measured in these, so that they do not depend on the units."""
        return (points - self.lower) / np.where(self.width > 0, self.width, 1.0)

    def inside(self, points: Floats) -> Floats:
        return np.fmin(np.fmax(points, self.lower), self.upper)

    def at(self, fractions: Floats) -> Floats:
        return self.inside(self.lower + fractions * self.width)

    def anywhere(self, state: State, count: int) -> Floats:
        return self.at(self.rng(state).random((len(self.width), count)))

    def place(self, state: State, particles: Any, points: Floats) -> None:
        """Put particles at `points`, where they are evaluated before they move again."""
        state.x[:, particles] = self.inside(points)
        state.memory["each_placed"][particles] = True


def ranks(values: Floats) -> Integers:
    """0 for the least along the last axis. Ranks, unlike values, mean the same under constraints."""
    return np.argsort(np.argsort(values, kind="stable"), kind="stable")


class StagedEngine(Engine):
    is_compiled = False
    stages: list[Stage]
    _generator: tuple[int, np.random.Generator] | None = None

    def start(self, x0: Floats, home: Box | None = None) -> State:
        state = super().start(x0, home)
        for stage in self.stages:
            stage.prepare(state, len(x0))
        return state

    def ask(self, state: State) -> Floats:
        return (state.x if state.trial is None else state.trial).T

    @np.errstate(all="ignore")
    def tell(self, state: State, values: Floats) -> None:
        points, values = self.ask(state).T, np.fmin(values, np.inf)  # a copy, with NaN as the worst
        if values[leader := np.argmin(values)] < state.best_value:
            state.best_x[:], state.best_value = points[:, leader], float(values[leader])
        state.step += 1
        state.evaluations += len(values)
        if state.step == 1:
            self.take_first_values(state, values)
            state.stage, trial = len(self.stages) - 1, None
        else:
            trial = self.stages[state.stage].absorb(state, points, values)
        while trial is None:
            state.stage = (state.stage + 1) % len(self.stages)
            state.iteration += state.stage == 0
            trial = self.stages[state.stage].begin(state)
        # A file gives arrays back laid out by rows, and the layout decides how sums round.
        state.trial = None if trial is state.x else np.ascontiguousarray(trial)
        for name, kept in state.memory.items():
            if type(kept) is np.ndarray and not kept.flags.c_contiguous:
                state.memory[name] = kept.copy()

    def tell_relaxed(self, state: State, scores: Floats, values: Floats) -> None:
        tell_relaxed(self, state, scores, values)

    def tell_one(self, state: State, particle: int, value: float, serial: int) -> None:
        if not state.memory:
            self.take_first_values(state, np.full(state.count, np.inf))
        state.step = state.evaluations = serial
        with np.errstate(all="ignore"):
            self.stages[-1].fly_one(state, particle, value)

    def take_first_values(self, state: State, values: Floats) -> None:
        state.personal_value[:] = values
        state.memory["each_value"] = values  # at the present position
        state.memory["each_stall"] = np.zeros(state.count, dtype=np.int64)  # evaluations without a new best
        state.memory["each_placed"] = np.zeros(state.count, dtype=bool)
        self.drop_surplus(state)
        for stage in self.stages:
            stage.start(state)

    def part(self, kind: type[_S]) -> _S:
        return next(stage for stage in self.stages if isinstance(stage, kind))

    def rng(self, state: State) -> np.random.Generator:
        """The generator for all that happens between two batches, made from their number."""
        if self._generator is None or self._generator[0] != state.step:
            self._generator = (
                state.step,
                np.random.Generator(np.random.Philox(key=self.stream << 64 | state.step)),
            )
        return self._generator[1]

    def progress(self, state: State) -> float:
        """From 0 at the first move to 1 at the last."""
        by_count = state.evaluations / self.particles if self.clock.budgeted else 0
        return float(np.clip((max(state.iteration, by_count) - 1) / self.rule.horizon, 0, 1))

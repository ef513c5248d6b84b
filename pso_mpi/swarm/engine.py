"""One swarm's frozen settings, and the steps that take its state forward."""

import math
from typing import NamedTuple

import numpy as np

from pso_mpi.arrays import Floats, Integers, aligned_copy, aligned_zeros
from pso_mpi.kernels import kernel
from pso_mpi.kernels.reference import BOUNDARIES, Rule
from pso_mpi.kernels.streams import FOR_POSITION, FOR_VELOCITY, stream_of
from pso_mpi.problem.box import Box
from pso_mpi.swarm.options import Options
from pso_mpi.swarm.starts import arrange
from pso_mpi.swarm.state import State
from pso_mpi.swarm.topologies import EVERYONE, fixed_links

DEFAULT_PARTICLES = 40
DEFAULT_ITERATIONS = 1000
NO_LINKS: Integers = np.empty((0, 0), dtype=np.int64)  # every particle follows the best of all

# A particle that kept its velocity at a wall would press on it for many iterations.
_REBOUND = {"reflect": -0.5, "clamp": -0.5, "wrap": 0.5, "random": 0.0}


def bytes_needed(particles: int, dim: int) -> int:
    """Positions, velocities, personal bests, the objective's copy of the batch, and the values."""
    return 8 * particles * (4 * dim + 3)


class Clock(NamedTuple):
    """Where schedules end."""

    horizon: int  # in iterations
    budgeted: bool = False  # it stands for a number of evaluations, which a method may use up sooner


class Engine:
    """The classic update on a fixed topology, all of it in the kernel."""

    is_compiled = True

    def __init__(
        self, box: Box, options: Options, particles: int, seed: int, index: int, clock: Clock
    ) -> None:
        """Swarm number `index` of the run with that `seed`."""
        self.box = box
        self.options = options
        self.particles = particles
        self.clock = clock
        self.stream = stream_of(seed, index)
        self.walls = np.stack([box.lower, box.upper, self._speed_limits()])
        first_inertia, last_inertia, cognitive, social = options.weights
        self.rule = Rule(
            first_inertia,
            last_inertia,
            horizon=float(max(clock.horizon - 1, 1)),  # the move after iteration t leads to iteration t + 1
            cognitive=cognitive,
            social=social,
            boundary=BOUNDARIES.index(options.boundary),
            rebound=_REBOUND[options.boundary] if options.rebound is None else options.rebound,
        )
        self._links = NO_LINKS
        if self.is_compiled and options.topology != "star":
            self._links = fixed_links(options.topology, particles, options.neighbours)

    def start(self, x0: Floats, home: Box | None = None) -> State:
        """The first state: the rows of `x0`, and new points in `home`, by default the whole box."""
        home, count = home or self.box, max(self.particles, len(x0))
        x = self._spread(home, count, FOR_POSITION, self.options.init)
        x[:, : len(x0)] = x0.T
        if self.options.init_velocity == "zero":
            velocity = aligned_zeros(*x.shape)
        else:  # half the way to another random point
            velocity = self._spread(home, count, FOR_VELOCITY, "random")
            velocity -= x
            velocity *= 0.5 * self.options.dt
        unknown = aligned_copy(np.full(count, math.inf))
        return State(0, x, velocity, aligned_copy(x), unknown, x[:, 0].copy(), math.inf)

    def ask(self, state: State) -> Floats:
        """The points to evaluate next, one in each row. This is a view: `tell` changes it."""
        return state.x.T

    def tell(self, state: State, values: Floats) -> None:
        state.best_value = kernel.remember(
            state.x, state.personal_x, state.personal_value, state.best_x, values, state.best_value
        )
        if len(values) > self.particles:
            self.drop_surplus(state)
        leaders = self._links
        if leaders is not NO_LINKS:
            leaders = np.empty(self.particles, dtype=np.int64)
            kernel.choose_leaders(self._links, state.personal_value, leaders)
        arrays = state.x, state.velocity, state.personal_x, state.best_x, leaders, self.walls
        kernel.move(*arrays, self.rule, self.stream, state.iteration)
        state.iteration += 1

    def tell_relaxed(self, state: State, scores: Floats, values: Floats) -> None:
        """As `tell`, under constraints, with the objective's values at infeasible points too."""
        self.tell(state, scores)

    def tell_one(self, state: State, particle: int, value: float, serial: int) -> None:
        """Take one particle's value and move it alone. `serial` is a number that no other move has."""
        x, velocity = state.x[:, particle, None].copy(), state.velocity[:, particle, None].copy()
        if value < state.personal_value[particle]:
            state.adopt(particle, x[:, 0], value)
        guide, rule = state.best_x, self.rule
        if self._links is not NO_LINKS and (links := self._links[:, particle]).min() != EVERYONE:
            guide = state.personal_x[:, links[np.argmin(state.personal_value[links])]].copy()
        if rule.first_inertia != rule.last_inertia:
            inertia = self.inertia_at(min(state.iteration / rule.horizon, 1.0))
            rule = rule._replace(first_inertia=inertia, last_inertia=inertia)
        personal = state.personal_x[:, particle, None].copy()
        kernel.move(x, velocity, personal, guide, NO_LINKS, self.walls, rule, self.stream, serial)
        state.x[:, particle, None], state.velocity[:, particle, None] = x, velocity

    def welcome(self, state: State, x: Floats, value: float) -> None:
        """A migrant takes the place of the worst personal best, if it is better."""
        worst = int(np.argmax(state.personal_value))
        if value < state.personal_value[worst]:
            state.adopt(worst, x, value)

    def inertia_at(self, progress: float) -> float:
        return self.rule.first_inertia + (self.rule.last_inertia - self.rule.first_inertia) * progress

    def fly(self, state: State, function: int, sign: float, steps: int, goal: float) -> tuple[Floats, float]:
        """Ask and tell up to `steps` times inside the kernel, on one of its own functions.

        Stops early at `goal`. Returns the best value after each step, and the seconds spent evaluating.
        """
        history = np.empty(steps)
        done, seconds = kernel.fly(
            function,
            sign,
            state.x,
            state.velocity,
            state.personal_x,
            state.personal_value,
            state.best_x,
            self._links,
            self.walls,
            self.rule,
            self.stream,
            state.iteration,
            state.best_value,
            goal,
            aligned_zeros(self.particles),
            history,
        )
        state.iteration += done
        state.best_value = float(history[done - 1])
        return history[:done], seconds

    def _speed_limits(self) -> Floats:
        if self.options.vmax is None and self.options.boundary != "wrap":
            return np.full(self.box.dim, math.inf)
        fraction = self.options.vmax * self.options.dt if self.options.vmax else 1.0
        if self.options.boundary == "wrap":  # once round the box at most
            fraction = min(fraction, 1.0)
        with np.errstate(over="ignore"):
            return min(fraction, 1e300) * (self.box.upper - self.box.lower)

    def _spread(self, box: Box, count: int, purpose: int, pattern: str) -> Floats:
        lower, upper = box.lower[:, None], box.upper[:, None]
        points = aligned_zeros(box.dim, count)
        kernel.uniform(points, box.dim, self.stream, 0, purpose)
        arrange(points, pattern, self.stream)
        points *= upper - lower
        points += lower
        return np.minimum(points, upper, out=points)

    def drop_surplus(self, state: State) -> None:
        """Of more start points than particles, the best fly on."""
        if state.count > self.particles:
            state.keep(np.sort(np.argsort(state.personal_value, kind="stable")[: self.particles]))

"""One swarm's frozen settings, and the steps that take its state forward."""

import math

import numpy as np

from pso_mpi.arrays import Floats, aligned_copy, aligned_zeros
from pso_mpi.kernels import kernel
from pso_mpi.kernels.reference import BOUNDARIES, Rule
from pso_mpi.kernels.streams import FOR_POSITION, FOR_VELOCITY, stream_of
from pso_mpi.problem.box import Box
from pso_mpi.swarm.options import Options
from pso_mpi.swarm.state import State

DEFAULT_PARTICLES = 40
DEFAULT_ITERATIONS = 1000

# A particle that kept its velocity at a wall would press on it for many iterations.
_REBOUND = {"reflect": -0.5, "clamp": -0.5, "wrap": 0.5, "random": 0.0}


def bytes_needed(particles: int, dim: int) -> int:
    """Positions, velocities, personal bests, the objective's copy of the batch, and the values."""
    return 8 * particles * (4 * dim + 3)


class Engine:
    def __init__(
        self, box: Box, options: Options, particles: int, seed: int, index: int, horizon: int
    ) -> None:
        """Swarm number `index` of the run with that `seed`. Schedules end at iteration `horizon`."""
        self.box = box
        self.options = options
        self.particles = particles
        self.stream = stream_of(seed, index)
        self.walls = np.stack([box.lower, box.upper, self._speed_limits()])
        self.rule = Rule(
            *options.inertia_range,
            horizon=float(max(horizon - 1, 1)),  # the move after iteration t leads to iteration t + 1
            cognitive=options.cognitive,
            social=options.social,
            boundary=BOUNDARIES.index(options.boundary),
            rebound=_REBOUND[options.boundary] if options.rebound is None else options.rebound,
        )

    def start(self, x0: Floats, home: Box | None = None) -> State:
        """The first state: the rows of `x0`, and random points in `home`, by default the whole box."""
        home = home or self.box
        count = max(self.particles, len(x0))
        x = self._random_points(home, count, FOR_POSITION)
        x[:, : len(x0)] = x0.T
        if self.options.init_velocity == "zero":
            velocity = aligned_zeros(*x.shape)
        else:  # half the way to another random point
            velocity = self._random_points(home, count, FOR_VELOCITY)
            velocity -= x
            velocity *= 0.5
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
            self._drop_surplus(state)
        kernel.move(
            state.x,
            state.velocity,
            state.personal_x,
            state.best_x,
            self.walls,
            self.rule,
            self.stream,
            state.iteration,
        )
        state.iteration += 1

    def tell_one(self, state: State, particle: int, value: float, serial: int) -> None:
        """Take one particle's value and move it alone. `serial` is a number that no other move has."""
        x, velocity = state.x[:, particle, None].copy(), state.velocity[:, particle, None].copy()
        if value < state.personal_value[particle]:
            self._adopt(state, particle, x[:, 0], value)
        first, last, horizon, *rest = self.rule
        inertia = first + (last - first) * min(state.iteration / horizon, 1.0)
        rule = self.rule if first == last else Rule._make([inertia, inertia, horizon, *rest])
        personal = state.personal_x[:, particle, None].copy()
        kernel.move(x, velocity, personal, state.best_x, self.walls, rule, self.stream, serial)
        state.x[:, particle, None], state.velocity[:, particle, None] = x, velocity

    def welcome(self, state: State, x: Floats, value: float) -> None:
        """A migrant takes the place of the worst personal best, if it is better."""
        worst = int(np.argmax(state.personal_value))
        if value < state.personal_value[worst]:
            self._adopt(state, worst, x, value)

    def _adopt(self, state: State, particle: int, x: Floats, value: float) -> None:
        state.personal_x[:, particle], state.personal_value[particle] = x, value
        if value < state.best_value:
            state.best_x[:], state.best_value = x, value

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
        fraction = self.options.vmax or 1.0
        if self.options.boundary == "wrap":  # once round the box at most
            fraction = min(fraction, 1.0)
        with np.errstate(over="ignore"):
            return fraction * (self.box.upper - self.box.lower)

    def _random_points(self, box: Box, count: int, purpose: int) -> Floats:
        lower, upper = box.lower[:, None], box.upper[:, None]
        points = aligned_zeros(self.box.dim, count)
        kernel.uniform(points, self.box.dim, self.stream, 0, purpose)
        points *= upper - lower
        points += lower
        return np.minimum(points, upper, out=points)

    def _drop_surplus(self, state: State) -> None:
        """Of more start points than particles, the best fly on."""
        kept = np.sort(np.argsort(state.personal_value, kind="stable")[: self.particles])
        state.x, state.velocity, state.personal_x, state.personal_value = (
            array.take(kept, axis=-1)
            for array in (state.x, state.velocity, state.personal_x, state.personal_value)
        )

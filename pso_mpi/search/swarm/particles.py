"""`Particles`: a swarm as the parts of a method see it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.kernels.interface import Move
from pso_mpi.search.config import SwarmConfig
from pso_mpi.search.state import StagedState, SwarmState

ALL = slice(None)


class Particles(ABC):
    """The swarm that a velocity rule, a topology or an operator works on.

    Arrays of points have shape (coordinate, particle), and are changed in place. Values are always
    minimized. Under constraints only their order has a meaning, so compare them and do no arithmetic on them.

    Attributes:
        lower, upper, width: the box, as columns that broadcast against arrays of points.
        options: the method's options, as attributes.
    """

    # So that a part cannot keep here what a checkpoint would miss.
    __slots__ = (
        "_rng",
        "config",
        "lower",
        "options",
        "residuals",
        "scale",
        "staged",
        "state",
        "upper",
        "width",
    )

    def __init__(self, config: SwarmConfig, state: SwarmState, staged: StagedState) -> None:
        self.config = config
        self.state = state
        self.staged = staged
        self.options = config.options
        self.lower, self.upper = config.box.lower[:, None], config.box.upper[:, None]
        self.width = self.upper - self.lower
        self.scale = np.where(self.width > 0, self.width, 1.0)  # the width, but safe to divide by
        for fixed in self.lower, self.upper, self.width, self.scale:
            fixed.flags.writeable = False
        self.residuals: Floats | None = None  # of the latest batch, in rows, under `least_squares`
        self._rng: BatchGenerator | None = None

    @property
    def x(self) -> Floats:
        """The positions."""
        return self.state.x

    @property
    def velocity(self) -> Floats:
        return self.state.velocity

    @property
    def value(self) -> Floats:
        """Each particle's value where it was last evaluated."""
        return self.staged.value

    @property
    def personal_x(self) -> Floats:
        """The personal bests."""
        return self.state.personal_x

    @property
    def personal_value(self) -> Floats:
        return self.state.personal_value

    @property
    def stall(self) -> Integers:
        """Each particle's evaluations since its personal best last improved."""
        return self.staged.stall

    @property
    def best_x(self) -> Floats:
        """The best point that the swarm has evaluated."""
        return self.state.best_x

    @property
    def best_value(self) -> float:
        return self.state.best_value

    @property
    def dim(self) -> int:
        return len(self.state.x)

    @property
    def count(self) -> int:
        """The number of particles."""
        return self.state.x.shape[1]

    @property
    def iteration(self) -> int:
        return self.state.iteration

    @property
    def evaluations(self) -> int:
        return self.staged.evaluations

    @property
    def progress(self) -> float:
        """The progress of the run, for schedules: from 0 at the first move to 1 at the last."""
        config = self.config
        iterations: float = self.iteration
        if config.horizon.from_budget:  # an iteration may cost more than `particles` evaluations, or less
            iterations = max(
                iterations - self.staged.spared / config.particles, self.evaluations / config.particles
            )
        return min(max((iterations - 1) / config.parameters.horizon, 0.0), 1.0)

    @property
    def inertia(self) -> float:
        """The inertia weight w, as the options schedule it."""
        parameters = self.config.parameters
        is_constant = parameters.first_inertia == parameters.last_inertia
        return parameters.first_inertia if is_constant else self.config.inertia_at(self.progress)

    @property
    def c1(self) -> float:
        """The cognitive coefficient, with constriction and the time step worked in."""
        return self.config.parameters.c1

    @property
    def c2(self) -> float:
        """The social coefficient, with constriction and the time step worked in."""
        return self.config.parameters.c2

    @property
    def rng(self) -> "np.random.Generator":  # in quotes, since importing it takes 20 ms
        """The generator to draw from. It depends only on the seed, the swarm and the number of the batch."""
        if self._rng is None:
            self._rng = BatchGenerator(self.config.stream)
        return self._rng.of_batch(self.staged.batches)

    def move_of(self, who: slice) -> Move:
        """Describe the particles in `who` as a `Move` for the kernel."""
        first, end, _ = who.indices(self.state.x.shape[1])
        return Move(first, end - first, self.staged.batches)

    @abstractmethod
    def leaders(self, who: slice = ALL) -> Integers:
        """Return, for each particle in `who`, the index of the neighbour with the best personal best."""

    @abstractmethod
    def guides(self, leaders: Integers) -> Floats:
        """Return the guides g, which are the personal bests of `leaders`."""

    @abstractmethod
    def neighbours(self, who: slice = ALL) -> Iterator[Integers]:
        """Yield the neighbours in one or more tables, each with a column for each particle in `who`."""

    @abstractmethod
    def worst_neighbour_values(self) -> Floats:
        """Return the value of the worst personal best in each particle's neighbourhood."""

    @abstractmethod
    def select(self, particles: Integers) -> None:
        """Go on with these particles only. One that is named twice is cloned."""

    def place(self, particles: Integers | slice, points: Floats) -> None:
        """Put particles at `points`, where they are evaluated before they move again."""
        if not (isinstance(particles, np.ndarray) and particles.ndim == 1):
            particles = np.atleast_1d(np.arange(self.count)[particles])
        points = np.asarray(points)
        self.state.x[:, particles] = self.clip(points[:, None] if points.ndim == 1 else points)
        self.staged.placed[particles] = True

    def share_best(self) -> None:
        """If a trial point has beaten all personal bests, let it replace the best of them."""
        if self.best_value < self.personal_value.min():
            self.state.set_personal_best(int(np.argmin(self.personal_value)), self.best_x, self.best_value)

    def clip(self, points: Floats) -> Floats:
        """Return the nearest points in the box. As for `normalize` and `denormalize`, points are columns."""
        _require_columns(points)
        return np.fmin(np.fmax(points, self.lower), self.upper)

    def normalize(self, points: Floats) -> Floats:
        """Convert points to fractions of each range, so that distances do not depend on the units."""
        _require_columns(points)
        return (points - self.lower) / self.scale

    def denormalize(self, fractions: Floats) -> Floats:
        _require_columns(fractions)
        return self.clip(self.lower + fractions * self.width)

    def random_points(self, count: int) -> Floats:
        """Draw `count` points uniformly from the box."""
        return self.denormalize(self.rng.random((self.dim, count)))


class BatchGenerator:
    """A Philox generator with a key for each batch. Setting a key is ten times as fast as making one anew."""

    def __init__(self, stream: int) -> None:
        self._bits = np.random.Philox(key=stream << 64)
        self._generator, self._unused = np.random.Generator(self._bits), self._bits.state
        self._batch = 0

    def of_batch(self, batch: int) -> "np.random.Generator":
        if batch != self._batch:
            self._unused["state"]["key"][0] = self._batch = batch
            self._bits.state = self._unused
        return self._generator


def _require_columns(points: Floats) -> None:
    if np.asarray(points).ndim == 1:  # it would broadcast against the bounds into a square
        raise ValueError("points must be in columns: write one point x as x[:, None]")


def random_integers(rng: "np.random.Generator", bound: int, *shape: int) -> Integers:
    """Draw integers from 0 to below `bound`. For so few, `rng.integers` takes three times as long."""
    return (rng.random(shape) * bound).astype(np.int64)


def random_places(
    rng: "np.random.Generator", probability: float, dim: int, count: int
) -> tuple[Integers, Integers]:
    """Choose each coordinate of each particle with this probability, and return the two arrays of indices."""
    return np.divmod((rng.random(dim * count) < probability).nonzero()[0], count)


def lengths(columns: Floats) -> Floats:
    return np.sqrt(np.add.reduce(columns * columns))


def spreads(points: Floats) -> Floats:
    """Return each coordinate's standard deviation, as a column."""
    count = points.shape[1]
    deviations = points - np.add.reduce(points, axis=1, keepdims=True) / count
    return np.sqrt(np.add.reduce(deviations * deviations, axis=1, keepdims=True) / count)


def ranking(values: Floats) -> Integers:
    """Rank values along the last axis, from 0. Unlike values, ranks mean the same under constraints."""
    return values.argsort(kind="stable").argsort(kind="stable")

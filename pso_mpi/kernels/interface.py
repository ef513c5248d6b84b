"""What the kernel's functions take. interface.h has the same for C.

Positions and velocities are C-contiguous arrays of shape (coordinate, particle), changed in place.
"""

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from pso_mpi.common.arrays import Floats, Integers

# In the order of the enums in interface.h.
BOUNDARIES = "reflect", "clamp", "wrap", "random"
RULES = "classic", "informed", "comprehensive", "spherical"
TOPOLOGIES = "fixed", "random", "tournament", "thinning"
FUNCTIONS = "sphere", "rosenbrock", "rastrigin", "ackley", "griewank", "schwefel", "levy", "himmelblau"

MOST_THREADS = 256
EVERYONE = -1  # as a link, the whole swarm; as a leader, the swarm's best point

# A call of a user's function has a status. Another thread may set STOP to end it after the evaluation under
# way, and finds that point at CURRENT. FAILED says where an exception was raised: for a compiled function
# at which point, and for Python's in which function.
if TYPE_CHECKING:
    Status: TypeAlias = array[int]
else:  # which takes no subscript before Python 3.12
    Status = array
STOP, FAILED, CURRENT = 0, 1, 9
_NEW_STATUS = array("q", [-1 if place == FAILED else 0 for place in range(CURRENT + 1)])
UNKNOWN = -1  # the bits of a value that the kernel was stopped before

# What a Python function usually returns: a number (None), a row of so many, or a dict with these names.
Form: TypeAlias = int | tuple[str, ...] | None


def new_status() -> Status:
    return _NEW_STATUS[:]


def width_of(form: Form) -> int:
    return 1 if form is None else form if isinstance(form, int) else len(form)


class Swarm(Protocol):
    iteration: int
    best_x: Floats
    best_value: float
    x: Floats
    velocity: Floats
    personal_x: Floats
    personal_value: Floats


class Parameters(NamedTuple):
    """The constants of the velocity and position update."""

    limits: Floats  # three rows: the lower bounds, the upper bounds and the speed limits
    stream: int
    first_inertia: float
    last_inertia: float
    horizon: float  # the iteration at which the inertia reaches its last value
    c1: float  # the cognitive coefficient
    c2: float  # the social coefficient
    boundary: int  # an index into BOUNDARIES
    rebound: float  # multiplies the velocity of a coordinate that hit a wall
    rule: int = 0  # an index into RULES
    topology: int = 0  # an index into TOPOLOGIES
    selfless: bool = False


@dataclass(slots=True, eq=False)
class MethodState:
    """What a rule or a topology keeps between moves, where it needs it."""

    links: Integers | None = None  # a column of neighbours for each particle; None for the whole swarm
    stall: Integers | None = None  # each particle's evaluations since its personal best improved
    exemplars: Integers | None = None  # the particle from which each coordinate learns; -1 before the first


class Move(NamedTuple):
    """The particles that move together."""

    first: int
    size: int
    serial: int  # no other move of this swarm has it, so it sets the random numbers apart

    @property
    def who(self) -> slice:
        return slice(self.first, self.first + self.size)


class Guidance(NamedTuple):
    """The inputs of a velocity rule. Each array has a column for each particle that moves."""

    guides: Floats | None = None  # g; None for the swarm's best point
    links: Integers | None = None  # for the informed rule
    coefficients: Floats | None = None  # c1 and c2, where each particle has its own


class PythonFunction(NamedTuple):
    """A Python function of one point. The kernel itself reads what has the usual `form`."""

    call: Callable[[Any], Any]
    form: Form
    # This gets anything else, with the index of its point. It may return a number for the kernel to store.
    read: Callable[[int, Any], float | None]


class PythonCalls(NamedTuple):
    """The functions to call at each point, in order. Their numbers stand side by side in the point's row."""

    functions: tuple[PythonFunction, ...]
    variables: dict[str, None] | None = None  # the coordinates' names, if a point is a dict and no array
    convert: Callable[[Any], Any] | None = None  # makes the argument from that dict or array


class KernelObjective(NamedTuple):
    """An objective that the kernel can call: a built-in function, a compiled one, or Python's."""

    sign: float
    built_in: int = -1  # an index into FUNCTIONS
    address: int = 0
    data: int = 0  # the compiled function's last argument
    takes_batches: bool = False
    python: PythonCalls | None = None

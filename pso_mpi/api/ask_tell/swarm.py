"""`Swarm`: the search for users who own the loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from pso_mpi.api.ask_tell.handouts import NOT_ASKED, Handout, HandoutState, IterationHandout, OpenHandout
from pso_mpi.api.ask_tell.told import coordinates_of, evaluations_of
from pso_mpi.api.keywords import Request
from pso_mpi.api.request import build_problem, resolve_settings
from pso_mpi.common.arrays import Floats
from pso_mpi.common.machine import require_memory
from pso_mpi.common.records import from_tree, to_tree
from pso_mpi.common.validation import InputError, PathLike, whole_number
from pso_mpi.problem.evaluations import Evaluations, concatenate
from pso_mpi.problem.scoring import Scoring, without_large_residuals
from pso_mpi.runtime.swarm_config import swarm_config
from pso_mpi.search.config import bytes_needed
from pso_mpi.search.engine import EngineCheckpoint
from pso_mpi.search.engine_factory import build_engine
from pso_mpi.search.methods.method import MethodLike
from pso_mpi.search.methods.options import Options
from pso_mpi.settings import Settings
from pso_mpi.storage.destination import claimed, existing_file
from pso_mpi.strategies.decomposition import split


@dataclass(eq=False)
class Told:
    """What a swarm has been asked and told."""

    nfev: int = 0
    best: Evaluations | None = None
    last_asked: Floats | None = None  # until the next `tell`
    has_asked: bool = False
    residual_count: float = 0.0  # that every point of a fit has


@dataclass(eq=False)
class SwarmFileState:
    engine: EngineCheckpoint
    handout: HandoutState
    told: Told
    record: Evaluations | None


class Swarm:
    """A search that hands out points and takes their results back.

    The keywords are those of `minimize`. If each batch of `ask()` is told whole, it visits the same points as
    `minimize` with one subdomain. `max_evals` and `iterations` only say how long a search to plan for: the
    loop, and when to leave it, are the caller's.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        dim: int | None = None,
        method: MethodLike = "standard",
        options: Mapping[str, Any] | None = None,
        particles: int | None = None,
        batch: int | None = None,
        seed: int | None = None,
        x0: Any = None,
        maximize: bool = False,
        iterations: int | None = None,
        max_evals: int | None = None,
        goal: str | None = None,
        constraints: Any = (),
        least_squares: bool = False,
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name != "self"}
        if batch is not None:
            whole_number("batch", batch, 1)
        request = Request(_is_told, strategy="swarm", **keywords).checked()
        self._problem = build_problem(request)
        self._settings = resolve_settings(request, self._problem, workers=1, warns=True)
        self._told, self._record = Told(), list[Evaluations]()
        self._start()

    def ask(self, n: int | None = None) -> Any:
        """Return points to evaluate, as an array's rows or a list of dicts.

        Args:
            n: the number of new points. Only `auto` can give any number at any time. Without it, the points
                are those of the present batch that have no result yet, and only `tell` changes them.
        """
        count = None if n is None else whole_number("n", n, 1)
        if not self._told.has_asked:
            self._begin(count)
        rows = self._handout.ask(count, self._record)
        self._told.last_asked = self._handout.engine.ask()[rows]
        return self._problem.space.points(self._told.last_asked.copy())

    def tell(self, values: Any, points: Any = None) -> None:
        """Take results. If they are refused, nothing has changed.

        Args:
            values: what an objective of `minimize` would return, for each point. With a `goal` that is a list
                of dicts, or a dict of columns. None in a list stands for an evaluation that has failed.
            points: by default those last asked for, in their order. They may be any of those that are
                `pending`, altered ones, or others that were never asked for.
        """
        if points is not None:
            x, is_lone = coordinates_of(points, self._problem.space)
            is_in_a_list = self._settings.goals.is_plain and np.ndim(values) == 1
            values = [values] if is_lone and not is_in_a_list else values
        elif (asked := self._told.last_asked) is not None:
            x = asked
        else:
            raise RuntimeError("call ask() before each tell(), or say which points the values belong to")
        if len(x):
            self._take(evaluations_of(x, values, self._scoring, self._problem), were_asked=points is None)

    @property
    def pending(self) -> Any:
        """The points that have been asked for, and have no result yet."""
        return self._problem.space.points(self._handout.engine.ask()[self._handout.pending_rows])

    @property
    def x(self) -> Any:
        """The best point so far. It means nothing while `fun` is infinite."""
        best = self._told.best
        return self._problem.space.point(best.x[0] if best else self._handout.engine.state.best_x)

    @property
    def fun(self) -> float:
        """The value at `x`."""
        return float(best.f[0, 0]) if (best := self._told.best) else self._settings.sign * math.inf

    @property
    def feasible(self) -> bool:
        """Whether `x` has a value, and meets all constraints."""
        return (best := self._told.best) is not None and not self._settings.violation_of(best.score[0])

    @property
    def outputs(self) -> dict[str, Any]:
        """The named outputs at `x`."""
        return best.outputs_at(0) if (best := self._told.best) else {}

    @property
    def evaluations(self) -> dict[str, np.ndarray] | None:
        """Under `auto`, all that has been told, as the table of `Result.evaluations`."""
        from pso_mpi.storage.log import LogRows
        from pso_mpi.storage.table import as_table

        if not self._record:
            return None
        return as_table(LogRows.of_unknown_origin(concatenate(self._record)), self._settings)

    @property
    def nfev(self) -> int:
        """The number of results that have been told."""
        return self._told.nfev

    @nfev.setter
    def nfev(self, count: int) -> None:
        self._told.nfev = count

    @property
    def nit(self) -> int:
        """The number of iterations made, not counting the first batch."""
        return max(self._handout.engine.state.iteration - 1, 0)

    @property
    def seed(self) -> int:
        return self._settings.seed

    def save(self, path: PathLike) -> None:
        """Write the whole state to an HDF5 file. Any earlier file is replaced once this one is complete."""
        from pso_mpi.storage.swarm_file import write_swarm

        record = concatenate(self._record) if self._record else None
        state = SwarmFileState(self._handout.engine.checkpoint(), self._handout.state, self._told, record)
        with claimed(path, overwrite=True) as destination:
            destination.replace(partial(write_swarm, settings=self._settings, state=to_tree(state)))

    @classmethod
    def load(
        cls, path: PathLike, *, bounds: Any = None, constraints: Any = None, method: Any = None
    ) -> "Swarm":
        """Read a swarm that `save` has written. It goes on as the saved one would have.

        The keywords are for what a file cannot hold: choices that are objects, constraints that are Python
        functions, and a method of your own.
        """
        from pso_mpi.api.resuming import saved_request
        from pso_mpi.storage.swarm_file import read_swarm

        settings, tree = read_swarm(existing_file(path))
        given = {"bounds": bounds, "constraints": constraints, "method": method}
        changes = {name: value for name, value in given.items() if value is not None}
        request = saved_request(
            settings, changes | {"objective": _is_told}, "loading", by="Swarm.load"
        ).checked()
        swarm = cls.__new__(cls)
        swarm._problem, swarm._settings = build_problem(request), settings
        _refuse_another_problem(settings, resolve_settings(request, swarm._problem, workers=1, warns=False))
        state = from_tree(SwarmFileState, tree)
        swarm._told, swarm._record = state.told, [state.record] if state.record else []
        swarm._start(state.engine, state.handout)
        return swarm

    def _start(self, saved: EngineCheckpoint | None = None, state: HandoutState | None = None) -> None:
        settings, problem = self._settings, self._problem
        [whole], options = split(settings), Options(**settings.method_options)
        size = f"a swarm of {settings.particles:,} x {settings.dim:,}"
        require_memory(bytes_needed(options, settings.particles, settings.dim), size)
        self._scoring = Scoring(settings.goals, problem.constraints)
        config = swarm_config(
            whole, whole.box, settings, options, problem.space.labelled(), self._scoring.bounds
        )
        engine = build_engine(config, problem.method, whole.x0, whole.box, saved)
        is_auto = options.phases and len(whole.box.free)
        self._handout: Handout = (OpenHandout if is_auto else IterationHandout)(
            engine, state or HandoutState()
        )

    def _begin(self, count: int | None) -> None:
        """Prepare for the first request. Its size is the batch of `auto`, unless that was given."""
        if count and self._settings.batch is None and isinstance(self._handout, OpenHandout):
            self._settings = replace(self._settings, batch=count)
            self._start()
        if self._record and len(
            rows := np.flatnonzero((known := concatenate(self._record)).score < math.inf)
        ):
            self._handout.engine.start_from(known.take(rows), len(self._settings.x0))
        self._told.has_asked = True

    def _take(self, batch: Evaluations, were_asked: bool) -> None:
        told, handout = self._told, self._handout
        if batch.residual_count is not None:
            self._require_all_residuals(batch)
        if told.has_asked:
            rows = handout.last_rows(batch.x) if were_asked else handout.rows_of(batch.x)
            if len(asked := np.flatnonzero(rows != NOT_ASKED)):
                handout.tell(batch if len(asked) == len(rows) else batch.take(asked), rows[asked])
            if len(asked) < len(rows):
                handout.observe(batch.take(np.flatnonzero(rows == NOT_ASKED)))
        if not told.has_asked or isinstance(handout, OpenHandout):
            self._record.append(without_large_residuals(batch, self._settings.goals))
        if batch.score[row := batch.best_row] < (told.best.score[0] if told.best else math.inf):
            told.best = replace(batch.take([row]), failure=None)
        told.nfev, told.last_asked = told.nfev + len(batch), None

    def _require_all_residuals(self, batch: Evaluations) -> None:
        """Refuse a point with another number of residuals, since its sum of squares would not compare."""
        assert batch.residual_count is not None
        counts = {*batch.residual_count[batch.score < math.inf].tolist(), self._told.residual_count} - {0}
        if len(counts) > 1:
            raise InputError(
                f"tell() got {min(counts):.0f} residuals at one point, but {max(counts):.0f} at another. "
                "For an evaluation that has failed, give None."
            )
        self._told.residual_count = max(counts, default=0.0)


def _is_told(x: object) -> NoReturn:
    """Stand in for the objective, which only the caller of a `Swarm` has."""
    raise NotImplementedError


def _refuse_another_problem(saved: Settings, now: Settings) -> None:
    changed = {
        "bounds": saved.variables != now.variables
        or not np.array_equal([saved.lower, saved.upper], [now.lower, now.upper]),
        "constraints": saved.fingerprint != now.fingerprint,
        "method": (saved.method, saved.source.get("parts")) != (now.method, now.source.get("parts")),
    }
    for name in (name for name, has_changed in changed.items() if has_changed):
        raise InputError(
            f"cannot load the swarm with a change of {name}. Start a new one, and tell it the results so far."
        )

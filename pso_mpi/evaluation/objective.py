"""The user's function and constraints, as one function from points to their `Evaluations`."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.evaluation import noise
from pso_mpi.evaluation.command.command import Command
from pso_mpi.evaluation.constraint_functions import call_all, constraint_functions
from pso_mpi.evaluation.point_loops import CompiledLoop, PointLoop, PythonLoop
from pso_mpi.evaluation.python_functions import PythonFunctions
from pso_mpi.kernels import HOLDS_THE_GIL
from pso_mpi.problem.builtins import Builtin
from pso_mpi.problem.compiled import Compiled
from pso_mpi.problem.constraints import Constraint, constrained_outputs
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.problem.scoring import ConstraintValues, Scoring
from pso_mpi.problem.space import Space
from pso_mpi.problem.values import ValueReader, is_a_column
from pso_mpi.settings import Settings

if TYPE_CHECKING:
    from pso_mpi.evaluation.command.runner import CommandRunner

_Out = TypeVar("_Out")


class Objective:
    """The user's function and constraints, behind one `evaluate` from points to `Evaluations`.

    `evaluate` takes points in rows: any number of them if it is `vectorized`, and otherwise one. Close
    `resources` after use. They are the processes and files that help to evaluate.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        space: Space,
        constraints: Sequence[Constraint],
        settings: Settings,
        reads_values: bool = True,
        place: tuple[int, int] = (0, 0),
    ) -> None:
        """Set up the evaluation. Without `reads_values` the function is called, but its result is ignored.

        `place` has the number of this rank or worker in the run, and on its host.
        """
        self.resources = ExitStack()
        self.has_resources = isinstance(function, Command) or bool(settings.eval_timeout)
        self.space = space
        batch = settings.batch_per_swarm or settings.particles // settings.subdomains
        self.scoring = Scoring(settings.goals, constraints, batch if settings.synchronous else 1)
        self.vectorized = settings.vectorized
        is_machine_code = isinstance(function, Builtin | Compiled)
        self.takes_arrays = self.vectorized and not space.variables and not is_machine_code

        self._function = function
        self._args = args
        self._maximizes = settings.maximize
        self._delay = settings.delay
        self._timeout = settings.eval_timeout
        self._labelled = space.labelled()
        self._constraints = constraint_functions(constraints, space, settings.source["vectorized"])
        self._call_constraints: Callable[[Floats], ConstraintValues] = partial(call_all, self._constraints)
        self._skips_infeasible = settings.skip_infeasible and bool(self._constraints)
        self._sandbox_closers: list[Callable[[], None]] = []

        is_called_directly = not (self.has_resources or settings.delay or settings.ranks_per_eval > 1)
        needs_batches = self.vectorized or any(each.takes_batches for each in self._constraints)
        has_a_loop = is_called_directly and not needs_batches and not self._skips_infeasible
        is_plain = self.scoring.goals.is_plain and not constraints
        self.has_bare_scores = is_called_directly and is_plain and self.vectorized and not is_machine_code
        # The kernel can call the function where that alone gives the score, and takes the coordinates.
        for_the_kernel = is_called_directly and not constraints and space.is_its_coordinates
        self.compiled = function if for_the_kernel and isinstance(function, Compiled) else None
        self.in_kernel = self.compiled.in_kernel(settings.sign, self.vectorized) if self.compiled else None
        if for_the_kernel and isinstance(function, Builtin) and function.in_kernel:
            self.in_kernel = function.in_kernel._replace(sign=settings.sign)
        self.takes_threads = self.in_kernel is not None
        self.new_loop: Callable[..., PointLoop] | None = None  # with the arguments of a `PointLoop`
        if has_a_loop and self.compiled:
            self.new_loop = partial(CompiledLoop, self.compiled, self.scoring)
        elif has_a_loop:
            functions = PythonFunctions(function, args, self._constraints, space, self.scoring)
            self.new_loop = partial(PythonLoop, functions)
            if is_plain and HOLDS_THE_GIL:
                self.in_kernel = functions.of_one_value(settings.sign)

        self._measure: Callable[..., Evaluations] = self._at_batch if self.vectorized else self._at_point
        if not reads_values:
            self._measure = self._without_values
        elif self.vectorized and isinstance(function, Builtin | Compiled) and space.is_its_coordinates:
            self._measure = partial(self._at_columns, function)
        evaluate = self._under_constraints if self._constraints else self._measure

        self._runner: CommandRunner | None = None
        self.evaluate: Callable[[Floats], Evaluations]
        if isinstance(function, Command):
            self._function = self._runner = self._start_runner(function, constraints, settings, place)
            self.evaluate = partial(self._keeping_folders, self._runner, evaluate)
            if self._constraints:  # the program is a process of its own already
                self._call_constraints = self._under_timeout(
                    self._call_constraints, partial(_constraints_anew, constraints, space, settings)
                )
        else:
            self.evaluate = self._under_timeout(
                evaluate, partial(_objective_anew, function, args, space, constraints, settings, reads_values)
            )
        if self.vectorized:
            _keep_temporaries_on_the_heap()

    def scores_at(self, points: Floats) -> Floats:
        """Call an objective that `has_bare_scores`. The function may reuse the array at its next call."""
        values: Any = self._function(self.space.batch(points), *self._args)
        if not (is_a_column(values, len(points)) and values.flags.c_contiguous):
            values = ValueReader().of_batch(values, len(points))
        return -values if self._maximizes else values

    def restart(self) -> None:
        """Have the next evaluation begin in a fresh process, where it has one of its own."""
        for close in self._sandbox_closers:
            close()

    def folder_of_best(self, x: Any) -> str | None:
        """Find the folder in which a program evaluated `x`, if it is kept. Rank 0 calls this at the end."""
        return self._runner.kept.settle_on(x) if self._runner else None

    def _start_runner(
        self, command: Command, constraints: Sequence[Constraint], settings: Settings, place: tuple[int, int]
    ) -> "CommandRunner":
        from pso_mpi.evaluation.command.environment import Place, ProgramEnvironment
        from pso_mpi.evaluation.command.runner import CommandRunner

        reader = command.reader.for_goals(self.scoring.goals, constrained_outputs(constraints))
        environment = ProgramEnvironment(command.program.env, Place(*place), settings.number_of_evaluation)
        runner = CommandRunner(command.program, reader, environment, self._timeout, settings.folder_prefix)
        return self.resources.enter_context(closing(runner))

    def _under_timeout(
        self, function: Callable[[Floats], _Out], build: Callable[[], Callable[[Floats], _Out]]
    ) -> Callable[[Floats], _Out]:
        if not self._timeout:
            return function
        from pso_mpi.evaluation.isolation.sandbox import sandbox_for

        sandbox = sandbox_for(function, build, self._timeout, self.resources)
        self._sandbox_closers.append(sandbox.close)
        self.resources.callback(sandbox.close)
        return sandbox

    def _at_point(self, points: Floats, g: ConstraintValues | None = None) -> Evaluations:
        if self._delay:
            time.sleep(self._delay)
        returned = self._function(self.space.point(points[0]), *self._args)
        return self.scoring.read_points(points, [self.scoring.reader.of_point(returned)], g)

    def _at_batch(self, points: Floats, g: ConstraintValues | None = None) -> Evaluations:
        if self._delay:
            time.sleep(self._delay * len(points))
        return self.scoring.read(points, self._function(self.space.batch(points), *self._args), g)

    def _at_columns(
        self, function: Builtin | Compiled, points: Floats, g: ConstraintValues | None = None
    ) -> Evaluations:
        """Call machine code with the points in columns, as the swarm holds them, so seldom with a copy."""
        if self._delay:
            time.sleep(self._delay * len(points))
        return self.scoring.of_numbers(points, function.at_columns(np.ascontiguousarray(points.T)), g)

    def _without_values(self, points: Floats, g: ConstraintValues | None = None) -> Evaluations:
        if self._delay:
            time.sleep(self._delay * len(points))
        self._function(
            self.space.batch(points) if self.vectorized else self.space.point(points[0]), *self._args
        )
        return Evaluations.unknown(points)

    def _under_constraints(self, points: Floats) -> Evaluations:
        g = self._call_constraints(points)
        if not self._skips_infeasible:
            return self._measure(points, g)
        wanted = self.scoring.bounds.measure(len(points), g, outputs={}).total == 0
        if wanted.all():
            return self._measure(points, g)
        part = self._measure(points[wanted]) if wanted.any() else None
        return self.scoring.with_skipped(points, g, wanted, part)

    def _keeping_folders(
        self, runner: "CommandRunner", evaluate: Callable[[Floats], Evaluations], points: Floats
    ) -> Evaluations:
        evaluation, stream = evaluate(points), noise.current.stream
        swarm = stream.key[0] if stream else 0
        runner.keep_or_discard_folder(self._labelled.point(points[0]), swarm, float(evaluation.score[0]))
        return evaluation


def _objective_anew(
    function: Callable[..., Any],
    args: tuple[Any, ...],
    space: Space,
    constraints: Sequence[Constraint],
    settings: Settings,
    reads_values: bool,
) -> Callable[[Floats], Evaluations]:
    return Objective(
        function, args, space, constraints, replace(settings, eval_timeout=None), reads_values
    ).evaluate


def _constraints_anew(
    constraints: Sequence[Constraint], space: Space, settings: Settings
) -> Callable[[Floats], ConstraintValues]:
    return partial(call_all, constraint_functions(constraints, space, settings.source["vectorized"]))


def _keep_temporaries_on_the_heap() -> None:
    # glibc maps every block over 128 kB afresh, and the page faults cost a NumPy objective more than its
    # arithmetic. Freeing one large block raises that threshold to the block's size (see mallopt(3)).
    np.empty(30 * 2**20, dtype=np.uint8)

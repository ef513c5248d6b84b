"""The fast routes past `SwarmRunner.advance`, for a method that runs wholly in the kernel.

They make the same steps, but on bare arrays. So they serve only while no step needs a record of each point.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pso_mpi.common.arrays import Floats, Integers
from pso_mpi.evaluation.evaluator import Evaluator
from pso_mpi.evaluation.outcome import Outcome, Task
from pso_mpi.kernels.interface import CURRENT, STOP
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.runtime.answer import Answer, BestPoint
from pso_mpi.runtime.batch_queue import BatchQueue
from pso_mpi.runtime.history import History
from pso_mpi.runtime.kernel_calls import Call, make_calls
from pso_mpi.search.engine import Engine
from pso_mpi.search.swarm.kernel_engine import KernelEngine

_TURN_SIZE = 2_000_000  # coordinates moved by each thread: a few milliseconds, after which the rank polls
_LONGEST_TURN = 10_000  # iterations
_LOGGED_AT_ONCE = 2**16  # coordinates
_WORTH_A_COPY = 8  # iterations in a turn, below which a copy of the swarm costs too much time and memory
_SECONDS_FOR_A_MOVE = 1.5e-9  # of one coordinate, roughly


class Turns(ABC):
    """Makes whole iterations of one swarm, as many at a time as it can."""

    reach = 1  # how many iterations it can look ahead
    _can_log = False

    def __init__(
        self,
        engine: KernelEngine,
        evaluator: Evaluator,
        batches: BatchQueue,
        history: History,
        answer: BestPoint,
        budget: int,
    ) -> None:
        self._engine = engine
        self._evaluator = evaluator
        self._batches = batches
        self._history = history
        self._answer = answer
        self._budget = budget

    @property
    def iterations_per_turn(self) -> int:
        return 1

    @abstractmethod
    def make(self, last: int, target: float) -> bool:
        """Make some of the iterations up to `last`. Returns False if the next needs the usual route."""

    def _whole_iterations(self, last: int) -> int:
        """Count the whole iterations that are wanted and affordable, and that nobody needs to watch."""
        history, state, particles = self._history, self._engine.state, self._engine.config.particles
        if (
            (history.watches_points if self._can_log else history.needs_each_point)
            or self._batches.untold
            or state.count != particles
            or self._needs_watching
        ):
            return 0
        return max(min((self._budget - history.nfev) // particles, last + 1 - state.iteration), 0)

    @property
    def _needs_watching(self) -> bool:
        return self._history.may_be_constant

    def _count_iterations(self, first: int, history: Floats) -> None:
        if len(history):
            self._history.add_count(len(history) * self._engine.config.particles)
            self._batches.end_batch(ends_iteration=True)
            self._answer.add_history(first, history)

    def _evaluations(self, x: Floats, scores: Floats) -> Evaluations:
        scoring = self._evaluator.objective.scoring
        return scoring.of_numbers(x, scoring.goals.signs * scores)

    def _record_untold(self, rows: Integers, scores: Floats) -> None:
        """Record the values that some particles have got in a batch which the kernel has not finished."""
        if len(rows):
            batch = self._evaluations(self._engine.ask()[rows], scores[rows])
            self._batches.record(Outcome(rows.tolist(), batch, self._evaluator.rank))


class BatchFunctionTurns(Turns):
    """Makes iterations on a vectorized Python function."""

    def make(self, last: int, target: float) -> bool:
        if not (iterations := self._whole_iterations(last)):
            return False
        engine, history, answer, batches = self._engine, self._history, self._answer, self._batches
        bare_scores, state, particles = self._evaluator.bare_scores, engine.state, engine.config.particles
        for iteration in range(state.iteration, state.iteration + iterations):
            engine.tell_scores(bare_scores(engine.ask(), batches.index, history.nfev))
            batches.told_before = history.nfev = history.nfev + particles
            answer.update_level(iteration)
            if answer.level <= target:
                break
        return True


class PointFunctionTurns(Turns):
    """Makes many iterations in one call of the kernel, which calls a Python function of one point.

    The kernel holds the GIL, so the progress thread runs only during an evaluation. Once it has set STOP, the
    swarm stays as it is, and it can record all that is finished.
    """

    _can_log = True

    def make(self, last: int, target: float) -> bool:
        if not (iterations := self._whole_iterations(last)):
            return False
        evaluator = self._evaluator
        assert evaluator.in_kernel
        evaluator.check_if_due()
        (particles, dim), logs = self._engine.ask().shape, self._history.logs
        iterations = min(iterations, _LOGGED_AT_ONCE // (particles * dim) + 1 if logs else _LONGEST_TURN)
        call = self._call = Call(self._engine, evaluator.in_kernel, iterations, target, self._take_note)
        if logs:
            call.log = np.empty((iterations * particles, dim)), np.empty(iterations * particles)
        call.deadline, seconds_before, failure = evaluator.deadline, evaluator.seconds, None
        self._nfev_before, self._counted, self._recorded = self._history.nfev, 0, 0
        try:
            evaluator.let_the_kernel_call(self)
            evaluator.seconds = seconds_before + call.seconds
            untold = call.untold_rows()
            call.status[CURRENT] = 0 if untold is None or not len(untold) else int(untold[-1]) + 1
        except Exception as error:
            failure = error
        finally:
            call.finish()
        if failure is not None:
            swarm, serial, row = self.key()
            task = Task(swarm, serial, [row], self._engine.ask()[row, None].copy())
            self._batches.record(evaluator.outcome_after(failure, task))
        return True

    def run(self) -> None:
        self._call.run()

    def pause(self) -> None:
        self._call.status[STOP] = 1

    def keep_up(self, records: bool) -> None:
        self.pause()
        self._take_note(self._call)

    def points(self) -> Floats:
        return self._call.points()

    def key(self) -> tuple[int, int, int]:
        serial = self._nfev_before + len(self._call.history) * self._engine.config.particles
        return self._batches.index, serial, self._call.status[CURRENT]

    def _take_note(self, call: Call) -> None:
        history, particles = call.history, len(call.values)
        if call.log and len(history) > self._counted:
            x, scores = (each[self._counted * particles : len(history) * particles] for each in call.log)
            batch = self._evaluations(x, scores)
            self._history.log_iterations(batch, call.first + self._counted, self._evaluator.rank)
        self._count_iterations(call.first + self._counted, history[self._counted :])
        if (finished := call.status[CURRENT]) > self._recorded:
            self._record_untold(np.arange(self._recorded, finished), call.values)
        self._counted, self._recorded = len(history), finished


class KernelTurns(Turns):
    """Makes many iterations in one call of the kernel, on a built-in or a compiled function.

    With a compiled function the kernel works on a copy of the swarm. That lets a checkpoint be made while an
    evaluation is slow or never ends.
    """

    def __init__(self, engine: KernelEngine, evaluator: Evaluator, *others: Any) -> None:
        super().__init__(engine, evaluator, *others)
        self._compiled = evaluator.objective.compiled
        self._ahead: Call | None = None
        self.iterations = min(evaluator.threads * _TURN_SIZE // engine.work_per_iteration + 1, _LONGEST_TURN)
        # A user's function must not be called at points that the run then disowns.
        can_look_ahead = self.iterations >= _WORTH_A_COPY and not self._compiled
        self.reach = self.iterations if can_look_ahead and not self._history.needs_each_point else 1

    @property
    def iterations_per_turn(self) -> int:
        return 1 if self._history.needs_each_point else self.iterations

    def make(self, last: int, target: float) -> bool:
        if call := self.begin(last, target):
            make_calls([call], self._evaluator)
        return call is not None

    def begin(self, last: int, target: float) -> Call | None:
        """Prepare the call for a turn up to `last`. Returns None if an iteration needs the usual route."""
        if not (iterations := self._whole_iterations(last)):
            return None
        ahead, self._ahead = self._ahead, None
        if ahead and ahead.first == self._engine.state.iteration and 0 < len(ahead.history) <= iterations:
            return ahead
        return self._new_call(min(iterations, self.iterations), target, on_a_copy=bool(self._compiled))

    def begin_ahead(self, last: int, target: float) -> Call | None:
        """Prepare a call that makes iterations on a copy, up to the target, for a later turn to take over."""
        iterations = self._whole_iterations(last)
        self._ahead = self._new_call(iterations, target, on_a_copy=True) if iterations else None
        return self._ahead

    def _finish(self, call: Call) -> None:
        if call.engine is not self._engine:
            self._engine.adopt(call.engine)
        self._count_iterations(call.first, call.history)
        if self._compiled and len(call.history) and call.seconds:
            points = len(call.history) * self._engine.config.particles
            self._compiled.seconds_per_point = call.seconds * call.threads / points
        if (rows := call.untold_rows()) is not None:
            self._record_untold(rows, call.values)

    def _new_call(self, iterations: int, target: float, on_a_copy: bool) -> Call:
        assert self._evaluator.in_kernel
        engine, particles = self._engine.fork() if on_a_copy else self._engine, self._engine.config.particles
        call = Call(engine, self._evaluator.in_kernel, iterations, target, self._finish)
        if self._evaluator.threads > 1:
            evaluating = self._compiled.seconds_per_point * particles if self._compiled else 0.0
            call.expected_seconds = iterations * (
                evaluating + _SECONDS_FOR_A_MOVE * engine.work_per_iteration
            )
        return call

    @property
    def _needs_watching(self) -> bool:
        """Whether a compiled function has yet to show that it varies and that it reads a batch correctly."""
        if not self._compiled:
            return False
        is_unchecked = self._evaluator.objective.vectorized and not self._compiled.layout_is_checked
        return self._history.may_be_constant or is_unchecked


def fast_route(
    engine: Engine, evaluator: Evaluator, batches: BatchQueue, history: History, answer: Answer, budget: int
) -> Turns | None:
    """Choose the route for a swarm whose points this rank evaluates, if one suits it."""
    if not (isinstance(engine, KernelEngine) and isinstance(answer, BestPoint)):
        return None
    parts = engine, evaluator, batches, history, answer, budget
    if evaluator.in_kernel and evaluator.in_kernel.python:
        return PointFunctionTurns(*parts)
    if evaluator.in_kernel:
        turns = KernelTurns(*parts)
        return None if evaluator.objective.compiled and turns.iterations < _WORTH_A_COPY else turns
    if evaluator.takes_whole_batches and evaluator.objective.has_bare_scores:
        return BatchFunctionTurns(*parts)
    return None

"""Takahama and Sakai's ε level: the search counts a small violation as none.

An equality leaves so thin a feasible band that a swarm would stay wherever it first met it. Only the search
sees the relaxed order: between two batches the state's best is the true one.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from pso_mpi.arrays import Floats
from pso_mpi.problem.scores import INFEASIBLE, scores_of, violations_of
from pso_mpi.swarm.state import State

if TYPE_CHECKING:
    from pso_mpi.swarm.staged import StagedEngine

_FIRST_EXCUSED, _EXCUSED_IN_A_CLOUD = 0.2, 0.33  # shares of a batch
_SHRINK = 0.95  # for each batch before which half of the personal bests are within the level
_END, _POWER = 0.6, 5  # the level is at most its first value times (1 - progress / end)^power


def tell_relaxed(engine: "StagedEngine", state: State, scores: Floats, values: Floats) -> None:
    """Stands in for `engine.tell`. `values` are the objective's, also at infeasible points."""
    violations = violations_of(scores)
    if engine.options.phases:  # a cloud only ranks each batch in itself, so needs no level that lasts
        state.memory["relaxed_scores"] = _relaxed(scores, values, _quantile(violations, _EXCUSED_IN_A_CLOUD))
        engine.tell(state, scores)
        return
    true_x, true_score = state.best_x.copy(), state.best_value
    if scores[leader := np.argmin(scores)] < true_score:
        true_x, true_score = engine.ask(state)[leader].copy(), float(scores[leader])

    level = _next_level(engine, state, violations)
    excused = state.memory.get("excused", np.empty((2, 0)))  # values, in order, and their violations
    _demote(state, excused[:, excused[1] > level])
    if state.personal_value[leader := np.argmin(state.personal_value)] < state.best_value:
        state.best_x[:], state.best_value = state.personal_x[:, leader], float(state.personal_value[leader])
    relaxed = _relaxed(scores, values, level)
    engine.tell(state, relaxed)

    excused = np.hstack([excused, np.stack([relaxed, violations])[:, relaxed < scores]])
    excused = excused[:, np.isin(excused[0], state.personal_value) & (excused[1] <= level)]
    state.memory["excused"] = excused.take(np.argsort(excused[0], kind="stable"), axis=1)
    state.best_x[:], state.best_value = true_x, true_score


def _relaxed(scores: Floats, values: Floats, level: float) -> Floats:
    return np.where((violations_of(scores) <= level) & (values < INFEASIBLE), values, scores)


def _quantile(violations: Floats, share: float) -> float:
    finite = np.sort(violations[violations < math.inf])
    return float(finite[int(share * (len(finite) - 1))]) if len(finite) else 0.0


def _next_level(engine: "StagedEngine", state: State, violations: Floats) -> float:
    memory = state.memory
    if "level" not in memory:
        memory["level"] = memory["first_level"] = _quantile(violations, _FIRST_EXCUSED)
    elif np.mean(state.personal_value < INFEASIBLE) >= 0.5:
        memory["level"] *= _SHRINK
    scheduled = memory["first_level"] * max(1 - engine.progress(state) / _END, 0) ** _POWER
    memory["level"] = min(memory["level"], scheduled)
    return float(memory["level"])


def _demote(state: State, expired: Floats) -> None:
    """Personal bests with these values get their true scores back."""
    hit = np.isin(state.personal_value, expired[0])
    state.personal_value[hit] = scores_of(*expired[:, np.searchsorted(expired[0], state.personal_value[hit])])

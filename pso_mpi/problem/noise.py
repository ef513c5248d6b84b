"""A random stream that belongs to an evaluation, for objectives that are noisy."""

import threading
from typing import Any

import numpy as np


class _Current(threading.local):
    # The run's seed, the numbers that name the evaluation, and its generator once it was asked for.
    evaluation: list[Any] | None = None


current = _Current()


def evaluation_rng() -> "np.random.Generator":
    """Inside an objective: a generator that depends on the run's seed and on which evaluation this is.

    It does not depend on the rank, so a noisy objective gives the same answer on any number of ranks.
    """
    if current.evaluation is None:
        raise RuntimeError("evaluation_rng() works only inside an objective that minimize is calling")
    seed, ticket, generator = current.evaluation
    if generator is None:
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=ticket))
        current.evaluation[2] = generator
    return generator

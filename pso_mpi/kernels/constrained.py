"""What a swarm does at each batch under constraints: it scores the points, and takes difference steps."""

import numpy as np

from pso_mpi.common.arrays import Floats, Integers

INFEASIBLE = 2.0**1000
FIRST_INFEASIBLE = int(np.float64(INFEASIBLE).view(np.int64)) + 1
DROPPED_BITS = 7  # what is left of a violation has 13 digits


def score(values: Floats, violations: Floats, scores: Floats) -> None:
    """Fill in the scores that problem/scores.py describes."""
    packed = ((violations.view(np.int64) >> DROPPED_BITS) + FIRST_INFEASIBLE).view(float)
    feasible = np.where(values < np.inf, np.minimum(values, INFEASIBLE), np.inf)
    scores[...] = np.where(violations == 0, feasible, np.where(violations < np.inf, packed, np.inf))


@np.errstate(all="ignore")
def difference_steps(p: Floats, best_first: Integers, r: Floats, limits: Floats, trials: Floats) -> None:
    """Make a trial point for each column of `p`: u = p + F (p_best - p + p_r1 - p_r2).

    Each point has four random fractions in `r`. The first two rows of `limits` are the bounds.
    """
    count, lower, upper = len(best_first), limits[0, :, None], limits[1, :, None]
    p_best = p[:, best_first[(r[0] * max(count // 5, 1)).astype(np.int64)]]  # one of the best fifth
    r1 = (r[1] * count).astype(np.int64)
    r2 = (r1 + 1 + (r[2] * (count - 1)).astype(np.int64)) % count  # which is not r1
    u = p + (0.5 + 0.5 * r[3]) * (p_best - p + p[:, r1] - p[:, r2])
    bound = np.fmin(np.fmax(u, lower), upper)
    halfway = np.fmin(np.fmax(bound / 2 + p / 2, lower), upper)  # for a coordinate that has left the box
    trials[...] = np.where(u != bound, halfway, u)


def keep_better(p: Floats, personal_values: Floats, trials: Floats, values: Floats) -> None:
    """Replace each column of `p` by its trial point, if that is at least as good."""
    is_better = values <= personal_values
    np.copyto(p, trials, where=is_better)
    np.copyto(personal_values, values, where=is_better)

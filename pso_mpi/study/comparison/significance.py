"""The statistics of a comparison, after Demšar (2006): ranks within blocks, and tests on those ranks."""

import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.study.comparison.record import Comparison

ALPHA = 0.05
SOLVED = 1e-8  # a smaller error counts as 0, so that rounding decides no rank
TARGETS = np.geomspace(1e2, SOLVED, 51)  # errors, as in BBOB
_EXACT_UP_TO = 200  # pairs; the exact distribution takes time that grows with their cube


@dataclass(frozen=True)
class Errors:
    """The error curves of the seeds that every pair has finished.

    Without a known optimum, they are values to minimize.
    """

    curves: Floats  # (function, method, seed, mark)

    @classmethod
    def of(cls, comparison: Comparison) -> "Errors":
        unfinished = {seed for _, _, seed in comparison.pending()}
        seeds = sorted({outcome.seed for outcome in comparison.outcomes} - unfinished)
        found = {(each.function, each.method, each.seed): each.curve for each in comparison.outcomes}
        curves = np.empty(
            (len(comparison.functions), len(comparison.methods), len(seeds), len(comparison.marks))
        )
        for row, function in zip(curves, comparison.functions, strict=True):
            for cell, method in zip(row, comparison.methods, strict=True):
                for line, seed in zip(cell, seeds, strict=True):
                    line[:] = function.sign * (
                        found[function.label, method.label, seed] - (function.optimum or 0)
                    )
            if function.optimum is not None:
                row[np.abs(row) < SOLVED] = 0
        return cls(curves)

    @property
    def seeds(self) -> int:
        return int(self.curves.shape[2])

    @np.errstate(invalid="ignore")
    def quantile(self, share: float) -> Floats:
        """Return a quantile of the errors over the seeds, in the shape (function, method, mark)."""
        between: Floats = np.quantile(self.curves, share, axis=2)
        return np.where(np.isnan(between), np.quantile(self.curves, share, axis=2, method="higher"), between)

    def share_of_targets(self, functions: list[int]) -> Floats:
        """Return the share of the targets that is reached on these functions, in the shape (method, mark)."""
        reached = np.searchsorted(-TARGETS, -np.fmin(self.curves[functions], np.inf), side="right")
        return reached.mean(axis=(0, 2)) / len(TARGETS)

    @property
    def blocks(self) -> Floats:
        """The blocks for the tests, in the shape (block, method).

        They are each function's median errors, or for a single function each seed's errors.
        """
        return self.quantile(0.5)[..., -1] if len(self.curves) > 1 else self.curves[0, ..., -1].T


class FriedmanTest(TypedDict):
    statistic: float
    p: float


class HolmTest(TypedDict):
    z: float
    p: float
    adjusted_p: float
    differs: bool


class WilcoxonTest(TypedDict):
    r_plus: float
    r_minus: float
    p: float
    differs: bool


def mean_ranks(blocks: Floats) -> Floats:
    from scipy.stats import rankdata

    return np.asarray(rankdata(blocks, axis=1).mean(axis=0))


def friedman(blocks: Floats) -> FriedmanTest | None:
    """Run Friedman's test. Returns None for fewer than three methods, or if all always tie."""
    from scipy.stats import friedmanchisquare, rankdata

    if blocks.shape[1] < 3 or (blocks == blocks[:, :1]).all():
        return None
    statistic, p = friedmanchisquare(*rankdata(blocks, axis=1).T)
    return {"statistic": float(statistic), "p": float(p)}


def holm(blocks: Floats, control: int) -> dict[int, HolmTest]:
    """Test each other method against the control by Holm's procedure, and list them in its order."""
    from scipy.stats import norm

    (count, methods), ranks = blocks.shape, mean_ranks(blocks)
    z = (ranks - ranks[control]) / math.sqrt(methods * (methods + 1) / (6 * count))
    rows: dict[int, HolmTest] = {}
    adjusted = 0.0
    others = [int(method) for method in np.argsort(-np.abs(z), kind="stable") if method != control]
    for place, method in enumerate(others):
        p = float(2 * norm.sf(abs(z[method])))
        adjusted = max(adjusted, min(p * (len(others) - place), 1.0))
        rows[method] = {"z": float(z[method]), "p": p, "adjusted_p": adjusted, "differs": adjusted < ALPHA}
    return rows


def critical_difference(blocks: Floats) -> float:
    """Compute the gap between two mean ranks from which Nemenyi's test tells them apart."""
    from scipy.stats import studentized_range

    count, methods = blocks.shape
    q = float(studentized_range.ppf(1 - ALPHA, methods, np.inf)) / math.sqrt(2)
    return q * math.sqrt(methods * (methods + 1) / (6 * count))


def rank_sum_verdict(control: Floats, other: Floats) -> int:
    """Return 1 if the control's errors are significantly lower by the rank-sum test, -1 if higher, else 0."""
    from scipy.stats import mannwhitneyu, rankdata

    ours, theirs = np.split(rankdata(np.concatenate([control, other])), 2)
    if ours.sum() == theirs.sum() or mannwhitneyu(ours, theirs, method="asymptotic").pvalue >= ALPHA:
        return 0
    return 1 if ours.sum() < theirs.sum() else -1


def wilcoxon(control: Floats, other: Floats) -> WilcoxonTest:
    """Run Wilcoxon's signed-rank test of another method against the control.

    R+ sums the ranks of the blocks that the control wins. Ties are split between the two sums.
    """
    from scipy.stats import rankdata

    gaps = np.nan_to_num(np.subtract(other, control, out=np.zeros(len(other)), where=other != control))
    ranks = rankdata(np.abs(gaps))
    plus, minus = (float(ranks[side].sum() + ranks[gaps == 0].sum() / 2) for side in (gaps > 0, gaps < 0))
    p = _signed_rank_p(ranks[gaps != 0], float(min(ranks[gaps > 0].sum(), ranks[gaps < 0].sum())))
    return {"r_plus": plus, "r_minus": minus, "p": p, "differs": p < ALPHA}


def _signed_rank_p(ranks: Floats, smaller_sum: float) -> float:
    """Compute the two-sided p, when each of `ranks` is equally likely to fall to either side.

    Zeros are left out, since they add the same to both sums. SciPy's p is not used, because for ties and
    zeros it depends on SciPy's version.
    """
    if len(ranks) > _EXACT_UP_TO:
        z = (ranks.sum() / 2 - smaller_sum) / math.sqrt((ranks**2).sum() / 4)
        return math.erfc(z / math.sqrt(2))
    # Tied ranks end in a half, so sums are doubled to serve as indices. Larger sums are not needed.
    chances = np.zeros(round(2 * smaller_sum) + 1)
    chances[0] = 1
    for doubled in np.rint(2 * ranks).astype(int):
        chances[doubled:] += chances[:-doubled].copy()
        chances /= 2
    return min(2 * float(chances.sum()), 1.0)

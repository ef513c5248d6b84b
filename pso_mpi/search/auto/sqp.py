"""The phase `polish` under constraints: sequential quadratic programming, after Powell (1978).

The step d solves

    minimize g'd + d'B d / 2  subject to  c + A d <= 0 and the bounds,

where c are the constraints' excesses, A is their Jacobian, and B is BFGS's estimate of the Hessian of the
Lagrangian. In a fit, B is that of Gauss-Newton, 2 J'J, with a damping. A batch has points along the step, and
already the differences at its end. So while full steps succeed, an iteration takes a single round.
"""

from dataclasses import dataclass, field

import numpy as np

from pso_mpi.common.arrays import Floats, with_columns
from pso_mpi.problem.evaluations import Evaluations
from pso_mpi.search.auto.search import BatchSearch, Context, no_numbers
from pso_mpi.search.local.differences import Differences

_H = 1e-8
_ALPHAS = np.array([1, 0.5, 0.2, 0.05, 0.005])
_FIRST_STEP = 0.2  # of a range
_MARGIN = 1e-11  # of a range, so that the limit of the iterates is feasible
_NEARLY_MET = 1e-4  # of a range
# Where the linearized constraints cannot all be met, the step mends only such a share of each violation.
_SHARES = 1.0, 0.5, 0.1, 0.01
# In a fit, the steps differ in their damping instead of in alpha, by these factors on the last good one.
_DAMPING_FACTORS = np.array([1 / 3, 1 / 30, 3, 100, 1e4])
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-12


@dataclass(eq=False, kw_only=True)
class Sqp(BatchSearch):
    x: Floats  # the iterate
    f: float = np.nan
    c: Floats = field(default_factory=no_numbers)
    B: Floats | None = None
    multipliers: Floats = field(default_factory=no_numbers)  # lambda
    weights: Floats = field(default_factory=no_numbers)  # mu, in the merit function f + mu' max(c, 0)
    slope: Floats = field(default_factory=no_numbers)  # g + A' lambda, before the last step
    s: Floats | None = None  # that step
    awaits_gradient: bool = True
    steps: int = 0
    slow_steps: int = 0  # in a row
    step_was_full: bool = True
    r: Floats | None = None  # the residuals at the iterate
    damping: float = _FIRST_DAMPING

    @classmethod
    def start(cls, context: Context, x: Floats) -> "Sqp":
        search = cls(x=x.copy())
        search.begin_batch(np.vstack([x, _difference_points(context, x)]))
        return search

    def next_batch(self, context: Context) -> Floats | None:
        batch = self.batch
        if batch.excesses is None:  # every evaluation failed
            return None
        if not self.awaits_gradient:
            return self._take_step(
                context, batch.take(slice(len(_ALPHAS))), batch.take(slice(len(_ALPHAS), None))
            )
        if not self.steps:
            self.c, self.weights = batch.excesses[0], np.zeros(batch.excesses.shape[1])
            self._move_to(batch, 0)
            batch = batch.take(slice(1, None))
        return self._line_search_points(context, batch)

    def _move_to(self, batch: Evaluations, row: int) -> None:
        self.x, self.f, self.c = (
            batch.x[row].copy(),
            float(batch.f[row, 0]),
            self._excesses(batch)[row].copy(),
        )
        has_residuals = batch.residuals is not None and np.isfinite(batch.residuals[row]).all()
        self.r = batch.residuals[row].copy() if batch.residuals is not None and has_residuals else None

    def _excesses(self, batch: Evaluations) -> Floats:
        return with_columns(batch.excesses, len(batch), len(self.c))

    def _line_search_points(self, context: Context, around: Evaluations) -> Floats | None:
        """Find the step from the difference points `around` the iterate, and return the points along it."""
        differences = Differences(context.cube.box)
        values = np.column_stack([around.f, self._excesses(around)])
        jacobian = differences.jacobian(self.x, np.append(self.f, self.c), around.x, values)
        g, a = jacobian[0], jacobian[1:]
        c = np.nan_to_num(self.c, nan=0.0) + max(_MARGIN, context.precision.error) * np.linalg.norm(a, axis=1)
        room = differences.room(self.x)
        if self.r is None:
            solution = _step(self._updated_hessian(g, a), g, a, c, room)
            solutions = [(alpha * solution[0], solution[1]) for alpha in _ALPHAS] if solution else []
        else:
            residuals = with_columns(around.residuals, len(around), len(self.r))
            j = differences.jacobian(self.x, self.r, around.x, residuals)
            if (c <= _NEARLY_MET * np.linalg.norm(a, axis=1)).all():
                context.linearizations.offer(self.x, self.r, j, residuals, context.precision)
            g = 2 * j.T @ self.r
            tried = [_step(_gauss_newton(j, self.damping * each), g, a, c, room) for each in _DAMPING_FACTORS]
            solutions = [each or tried[-1] for each in tried] if tried[-1] else []
        if not solutions:
            return None
        self.multipliers = solutions[0][1]
        self.weights = np.maximum(1.1 * self.multipliers, (self.weights + self.multipliers) / 2)
        self.slope, self.awaits_gradient = g + self.multipliers @ a, False
        line = differences.moved(self.x, np.array([d for d, _ in solutions]))
        is_free = context.plan.batch >= len(line) + len(g)
        looks_ahead = is_free or (self.step_was_full and self.r is None)
        return np.vstack([line, _difference_points(context, line[0])]) if looks_ahead else line

    def _updated_hessian(self, g: Floats, a: Floats) -> Floats:
        if self.B is None:
            self.B = np.eye(len(g)) * (np.linalg.norm(g) / _FIRST_STEP or 1.0)
        elif self.s is not None:
            _damped_bfgs_update(self.B, self.s, y=g + self.multipliers @ a - self.slope)
        return self.B

    def _take_step(self, context: Context, line: Evaluations, around_its_end: Evaluations) -> Floats | None:
        f, misses = np.append(self.f, line.f), np.maximum(np.vstack([self.c, self._excesses(line)]), 0)
        # Where the objective is skipped at infeasible points, a feasible one must be found first.
        merits = np.fmin(misses.sum(axis=1) if np.isnan(self.f) else f + misses @ self.weights, np.inf)
        best = int(merits.argmin())
        gain = merits[0] - merits[best]
        least_gain = max(
            context.precision.least_gain(merits[0]),
            (1e-4 if self.r is None else 0.03) * (merits[best] - context.best_value),
        )
        self.steps, self.slow_steps = self.steps + 1, 0 if gain > least_gain else self.slow_steps + 1
        if self.slow_steps > 2 or self.steps > 50 + 12 * len(self.x):
            return None

        self.step_was_full = best == 1
        if best == 0:
            self.B = self.s = None  # it may be B that misleads
            self.damping *= _DAMPING_FACTORS[-1]
        else:
            self.s = Differences(context.cube.box).steps(self.x, line.x[best - 1])
            self._move_to(line, best - 1)
            self.damping = max(self.damping * _DAMPING_FACTORS[best - 1], _LEAST_DAMPING)
        if self.step_was_full and len(around_its_end):
            return self._line_search_points(context, around_its_end)
        self.awaits_gradient = True
        return _difference_points(context, self.x)


def _difference_points(context: Context, x: Floats) -> Floats:
    zero = context.cube.zero if context.config.traits.has_residuals else None
    return Differences(context.cube.box, zero).points(x, max(_H, context.precision.step))


def _step(
    b: Floats, g: Floats, a: Floats, c: Floats, room: tuple[Floats, Floats]
) -> tuple[Floats, Floats] | None:
    """Find the step and the multipliers, mending as much of the violations as the linearizations allows."""
    scales = 1 / np.sqrt(b.diagonal())  # of the variables, so that B's diagonal is 1
    down, up = (each / scales for each in room)
    for share in _SHARES:
        mended = np.where(c > 0, share * c, c)
        if solution := _solve_qp(b * scales * scales[:, None], g * scales, a * scales, mended, down, up):
            return solution[0] * scales, solution[1]
    return None


def _gauss_newton(j: Floats, damping: float) -> Floats:
    """Compute B = 2 (J'J + damping D^2), where D holds the lengths of J's columns."""
    b = 2 * j.T @ j
    return b + damping * np.diag(np.maximum(b.diagonal(), 1e-8 * b.diagonal().max()) + 1e-300)


def _damped_bfgs_update(b: Floats, s: Floats, y: Floats) -> None:
    """Update B <- B - B s s'B / s'B s + y y' / s'y in place.

    y is first moved toward B s as far as is needed to keep B positive definite.
    """
    bs = b @ s
    curvature = s @ bs
    if s @ y < 0.2 * curvature:
        theta = 0.8 * curvature / (curvature - s @ y)
        y = theta * y + (1 - theta) * bs
    change = np.outer(y, y) / (s @ y) - np.outer(bs, bs) / curvature
    if np.isfinite(change).all():
        b += change


def _solve_qp(
    b: Floats, g: Floats, a: Floats, c: Floats, down: Floats, up: Floats
) -> tuple[Floats, Floats] | None:
    """Solve the quadratic program for the step and the multipliers, or return None if there is no step.

    With B = L L' and u = L'd + L^-1 g this is the least |u| for which G u >= h, whose dual is a non-negative
    least-squares problem (Lawson and Hanson, 1974, chapter 23).
    """
    from scipy.optimize import nnls

    n, norms = len(g), np.linalg.norm(a, axis=1)
    used = norms > 0
    rows = np.vstack([a[used] / norms[used, None], np.eye(n), -np.eye(n)])
    limits = np.concatenate([-c[used] / norms[used], up, down])  # rows d <= limits
    scale = np.trace(b) / n
    try:
        to_d = np.linalg.inv(np.linalg.cholesky(b / scale)).T
        newton = -to_d @ (to_d.T @ g) / scale
        system = np.column_stack([-rows @ to_d, rows @ newton - limits]).T
        size = system[-1].max()  # of u, roughly
        if size <= 0:
            return newton, np.zeros(len(c))
        system[-1] /= size
        system /= (lengths := np.linalg.norm(system, axis=0))
        dual = nnls(system, np.eye(n + 1)[-1], maxiter=30 * len(rows))[0]
    except (np.linalg.LinAlgError, ValueError, RuntimeError):
        return None
    gap = 1 - system[-1] @ dual
    if not gap > 1e-12:
        return None
    dual *= size / gap
    multipliers = np.zeros(len(c))
    multipliers[used] = scale * (dual / lengths)[: used.sum()] / norms[used]
    return newton + to_d @ (system[:-1] @ dual), multipliers

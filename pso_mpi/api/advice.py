"""Warnings at the start of a run that would share its work badly, or leave out start points."""

from pso_mpi.common.text import counted
from pso_mpi.common.validation import warn
from pso_mpi.evaluation.objective import Objective
from pso_mpi.kernels import KERNEL_NAME
from pso_mpi.search.config import Horizon
from pso_mpi.settings import Settings
from pso_mpi.strategies import strategy_named

_MANY_SUBDOMAINS = 4
# A swarm with fewer evaluations than either of these has hardly begun to converge.
_FEW_EVALUATIONS, _FEW_FOR_EACH_VARIABLE = 1000, 200


def warn_about_start_points(settings: Settings) -> None:
    budget, count = settings.limits.max_evals, len(settings.x0)
    if budget and count > budget:
        warn(
            f"x0 has {count:,} points, but max_evals={budget} lets only {budget:,} of them be evaluated. "
            "If their values are known already, give the table as reuse, which costs no evaluations."
        )


def warn_about_a_small_budget(settings: Settings) -> None:
    """Warn if the plain swarm of `pareto` has so few evaluations that it makes only some iterations."""
    budget = settings.limits.max_evals
    if settings.front_size and budget and budget <= _FEW_EVALUATIONS and not settings.options.get("phases"):
        warn(
            f"max_evals={budget} is few for the swarm of pareto. If the objective is costly, "
            'method="auto" finds a much better front with so few, by fitting models to them.'
        )


def warn_about_sharing(settings: Settings, ranks: int, is_resumed: bool) -> None:
    """Warn if most ranks will be idle, or if the budget is too small for the number of subdomains.

    A resumed run cannot change its settings, so it is told only to take fewer ranks.
    """
    busy, cause, remedy = _busy_ranks(settings, ranks)
    if 2 * busy < ranks:
        remedy = "Fewer ranks would be just as fast" if is_resumed else f"Set {remedy}, or use fewer ranks"
        what = "groups of ranks" if settings.ranks_per_eval > 1 else "ranks"
        warn(f"{ranks - busy:,} of the {ranks:,} {what} will be idle, since {cause}. {remedy}.")

    budget, parts = settings.limits.max_evals, settings.subdomains
    enough = max(_FEW_EVALUATIONS, _FEW_FOR_EACH_VARIABLE * settings.dim)
    if budget and parts >= _MANY_SUBDOMAINS and budget < parts * enough and not is_resumed:
        method = "" if settings.front_size or settings.wanted_minima else 'method="auto" and '
        warn(
            f"max_evals={budget} leaves each of the {parts:,} subdomains only "
            f"{counted(budget // parts, 'evaluation')}. A single search of the whole box usually "
            f'finds a much better answer: set {method}batch="ranks", and leave out strategy and subdomains.'
        )


def _busy_ranks(settings: Settings, ranks: int) -> tuple[int, str, str]:
    """Return how many ranks can work at once, why, and the setting that would keep all of them busy."""
    strategy = strategy_named(settings.strategy)
    if strategy.shares_one_cache(settings):
        each = settings.particles // settings.subdomains
        return (
            each,
            f"the swarms share one cache, so only one swarm of {each:,} particles is evaluated at a time",
            'strategy="swarm" and batch="ranks"',
        )
    if strategy.spreads_a_lone_batch and settings.batch and settings.subdomains == 1:
        return settings.batch, f"the batch has {counted(settings.batch, 'point')}", 'batch="ranks"'
    if strategy.divides_the_box:
        cause = f"the run has {counted(settings.subdomains, 'subdomain')}"
        return settings.subdomains, cause, f"subdomains={ranks}"
    if settings.options.get("phases") and not settings.front_size:
        from pso_mpi.search.auto.plan import Plan  # only now, since other methods must start fast

        horizon = Horizon(settings.horizon, settings.budgeted)
        batch = Plan.for_horizon(
            horizon, settings.particles, settings.batch, settings.dim, settings.least_squares
        ).batch
        return batch, f"auto asks for {counted(batch, 'point')} at a time", 'batch="ranks"'
    cause = f"the swarm has {counted(settings.particles, 'particle')}"
    return settings.particles, cause, f'batch="ranks" or particles={ranks}'


def warn_about_threads(objective: Objective, has_workers: bool) -> None:
    """Warn if the kernel has no use for the threads that the user has asked for."""
    if has_workers:
        warn("threads has no effect beside workers, whose processes evaluate the points")
    elif not objective.takes_threads:
        warn(
            "threads has no effect here. It serves a built-in or compiled objective of real variables, "
            "without constraints, delay or eval_timeout. For any other, use workers or mpirun."
        )
    elif KERNEL_NAME == "numpy":
        warn("threads has little effect, since the C kernel is not in use: see pso-mpi doctor")

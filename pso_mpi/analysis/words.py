"""The findings of a fit and of a tolerance study in words, for the summary and the report alike."""

import math
from typing import NamedTuple

import numpy as np

from pso_mpi.analysis.tolerances import ToleranceStudy
from pso_mpi.analysis.uncertainty import strong_correlations
from pso_mpi.common.text import counted, shown
from pso_mpi.result import Result

_MOST_PAIRS = 5


class Parameter(NamedTuple):
    """A parameter of a fit, as text."""

    name: str
    value: str
    error: str
    note: str
    digits: int = 10  # of the value


def parameters_of(fit: Result) -> list[Parameter]:
    """Give each parameter two digits beyond its standard error, and one that has none only three."""
    names = fit.settings.space.names
    values = fit.x.values() if isinstance(fit.x, dict) else fit.x.tolist()
    errors = fit.x_stderr.values() if isinstance(fit.x_stderr, dict) else fit.x_stderr.tolist()
    parameters = []
    for name, value, error in zip(names, values, errors, strict=True):
        if note := fit.x_notes.get(name, ""):
            parameters.append(Parameter(name, shown(value, 3), "", note))
        elif not error > 0:
            parameters.append(Parameter(name, shown(value), "0" if error == 0 else "", ""))
        else:
            digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 3
            digits = min(max(digits, 3), 10)
            parameters.append(Parameter(name, shown(value, digits), f"{error:.2g}", "", digits))
    return parameters


def about_the_residuals(fit: Result) -> str:
    assert fit.residuals is not None
    rmse = float(np.sqrt(np.mean(fit.residuals**2)))
    return f"{len(fit.residuals):,}, with a root mean square error of {rmse:.4g}"


def about_correlations(fit: Result) -> str:
    pairs = (
        [] if fit.x_covariance is None else strong_correlations(fit.x_covariance, fit.settings.space.names)
    )
    text = ", ".join(f"{one} and {other} ({r:+.3f})" for one, other, r in pairs[:_MOST_PAIRS])
    return text + (
        f", and {counted(len(pairs) - _MOST_PAIRS, 'more pair')}" if len(pairs) > _MOST_PAIRS else ""
    )


def about_tolerances(study: ToleranceStudy) -> list[tuple[str, str]]:
    """State the findings of a tolerance study, each after a short heading."""
    if not study.samples:
        return [("yield", "not known yet")]
    low, high = study.interval
    what = "meet all limits" if study.limits else "have a value"
    interval = f"95% interval {low:.1%} to {high:.1%}"
    share = f"{study.share:.1%} of {counted(study.samples, 'design')} {what} ({interval})"
    rows = [("yield", share + (f"; {study.failed:,} failed" if study.failed else ""))]
    if study.limits and study.samples > study.failed:
        limit, broken, breaks_at, _ = study.limits[0]
        when = f"from about {breaks_at:.2g} times these tolerances" if breaks_at < math.inf else "never"
        when = "already at the design itself" if limit.margins[0] < 0 else when
        rows.append(
            ("breaks first", f"{limit}: in {broken:.1%} of the designs, and in the worst case {when}")
        )
    if study.goal is not None and (values := study.goal[1:][np.isfinite(study.goal[1:])]).size:
        spread = (
            f"from {values.min():.6g} to {values.max():.6g}, and {study.goal[0]:.6g} at the design itself"
        )
        rows.append(("goal", spread))
    if names := study.most_important:
        rows.append(("matter most", ", ".join(names)))
    return rows

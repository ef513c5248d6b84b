"""`plot`: a picture of a run, from its result or its file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pso_mpi.api.loading import load
from pso_mpi.common.arrays import Floats
from pso_mpi.common.validation import InputError, PathLike, known_name
from pso_mpi.evaluation.objective import Objective
from pso_mpi.plots import evaluations, fronts, runs
from pso_mpi.plots.canvas import drawn
from pso_mpi.plots.minima import MinimaPlane
from pso_mpi.plots.replay import can_be_replayed
from pso_mpi.problem.builtins import BUILTINS, Builtin
from pso_mpi.problem.loader import find_function
from pso_mpi.result import Front, Minima, Result
from pso_mpi.settings import Settings
from pso_mpi.storage.destination import claimed, existing_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = "convergence", "subdomains", "animation", "slices", "parallel-coordinates", "front"
OF_A_FRONT = {"front": fronts.front, "convergence": fronts.convergence}
OF_A_LOG = {"slices": evaluations.slices, "parallel-coordinates": evaluations.parallel_coordinates}


def plot(
    run: Result | PathLike,
    kind: str | None = None,
    *,
    output: PathLike | None = None,
    objective: Callable[..., Any] | str | None = None,
    args: tuple[Any, ...] = (),
    variables: Sequence[str] | None = None,
) -> "Figure":
    """Draw a run, and return the matplotlib Figure. No display is needed, and a notebook shows it.

    Args:
        run: a Result, or the path of its file.
        kind: "convergence", "subdomains", or one that needs the file of a run with `log_evaluations`:
            "slices" (the value against each variable), "parallel-coordinates" (of the best points)
            or "animation" (a GIF, which a run on a built-in function has without a log too). The default is
            the first, but "subdomains" for the result of `minima`, and "front" for that of `pareto`.
        output: where to save it; the suffix gives the format.
        objective: for the contours, at the cost of 14,400 evaluations. A built-in needs no naming.
        args: further arguments for that objective.
        variables: the names of those to draw, such as ["x0", "x3"]; by default the first ones.
            "subdomains" and "animation" take two.
    """
    result = run if isinstance(run, Result) else load(existing_file(run))
    settings = result.settings
    log_path = existing_file(run) if settings.log_evaluations and not isinstance(run, Result) else None
    variables = [variables] if isinstance(variables, str) else variables
    kind = known_name("kind of picture", kind or default_kind(settings), KINDS)
    can_be_animated = isinstance(result, Minima) or can_be_replayed(settings)
    needs_no_log = kind == "subdomains" or (kind == "animation" and can_be_animated)
    if isinstance(result, Front):
        if kind not in OF_A_FRONT:
            raise InputError(
                f"a run with several objectives has no {kind} picture: choose front or convergence"
            )
        figure = drawn(partial(OF_A_FRONT[kind], result), (7.0, 5.0))
    elif kind == "front":
        raise InputError("only a run with several objectives has a front to draw")
    elif kind == "convergence":
        figure = drawn(partial(runs.convergence, result), (7.0, 4.2))
    elif not needs_no_log and log_path is None:
        remedy = (
            "which a Result does not hold: give the path of the run's file instead"
            if settings.log_evaluations
            else "and this run kept none: make it with log_evaluations=True (--log-evaluations) and an "
            "output file, and draw that file"
        )
        raise InputError(f"the {kind} picture needs the log of evaluations, {remedy}")
    elif kind in OF_A_LOG and log_path:
        figure = OF_A_LOG[kind](result, log_path, variables)
    else:
        axes = runs.Plane.axes_of(settings.space, variables)
        plane_class = MinimaPlane if isinstance(result, Minima) else runs.Plane
        plane = plane_class(result, settings.space, axes, _values_at(settings, objective, args), log_path)
        if kind == "subdomains":
            figure = drawn(plane.subdomains, runs.SQUARE)
        elif output is None:
            raise InputError("an animation needs an output, the GIF file to write")
        elif Path(output).suffix.lower() != ".gif":
            raise InputError(f"an animation is a GIF, so its file must end in .gif, unlike {output}")
    if output is not None:
        with claimed(output, overwrite=True) as destination:
            draft = destination.new_draft()
            if kind == "animation":
                figure = plane.animate(draft)
            else:
                suffix = Path(output).suffix[1:] or "png"
                known = figure.canvas.get_supported_filetypes()
                figure.savefig(draft, format=known_name("image format", suffix, known), dpi=150)
            destination.commit()
    return figure


def default_kind(settings: Settings) -> str:
    if settings.front_size:
        return "front"
    has_plane = len(settings.space.box.free) > 1 and not settings.space.permutations
    return "subdomains" if settings.wanted_minima and has_plane else "convergence"


def has_contours(settings: Settings, objective: object) -> bool:
    """Whether contours can be drawn: the caller has given an objective, or the run's is a built-in.

    Opening a file must not run any other code that it names.
    """
    return objective is not None or settings.source["function"] in BUILTINS


def _values_at(
    settings: Settings, objective: Any, args: tuple[Any, ...]
) -> Callable[[Floats], Floats] | None:
    if not has_contours(settings, objective):
        return None
    function = find_function(settings.objective if objective is None else objective)
    vectorized = settings.vectorized or isinstance(function, Builtin)
    plain = replace(settings, vectorized=vectorized, maximize=False, delay=0.0, eval_timeout=None)
    adapted = Objective(function, args, settings.space, (), plain)

    def values_at(points: Floats) -> Floats:
        with adapted.resources:
            if vectorized:
                return adapted.evaluate(points).f[:, 0]
            return np.array([adapted.evaluate(x[None]).f[0, 0] for x in points])

    return values_at

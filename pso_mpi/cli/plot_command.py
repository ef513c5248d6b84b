"""Draw a saved run. A run made with --log-evaluations has more pictures: its variables, and an animation."""

import math
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pso_mpi.api.loading import load
from pso_mpi.cli.parser import literal
from pso_mpi.cli.printing import stem_for
from pso_mpi.common.validation import InputError, known_name
from pso_mpi.plots.logs import is_drawable
from pso_mpi.plots.plot import KINDS, OF_A_FRONT, default_kind, has_contours, plot
from pso_mpi.plots.replay import can_be_replayed
from pso_mpi.plots.runs import Plane
from pso_mpi.plots.variable_axes import variable_axes
from pso_mpi.result import Front, Minima
from pso_mpi.storage.destination import existing_file

_SUFFIXES = ".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp", ".gif"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="an HDF5 result")
    add("--kind", metavar="NAME", help=f"one of {', '.join(KINDS)}; default: all that show something")
    add(
        "--output",
        metavar="PATH",
        help="one picture's file, a folder, or a stem for STEM-convergence.png, ...",
    )
    add(
        "--objective",
        metavar="model.py:cost",
        help="for contours of your own function; evaluated 14,400 times",
    )
    add(
        "--args", type=literal, action="append", default=[], metavar="VALUE", help="a further argument for it"
    )
    add(
        "--variables",
        type=lambda text: text.split(","),
        metavar="A,B",
        help="the variables to draw (two for subdomains and animation); default: the first ones",
    )


def execute(arguments: Namespace) -> int:
    path = existing_file(arguments.file)
    suffix = Path(arguments.output or "").suffix.lower()
    if arguments.kind:
        kinds = [known_name("kind of picture", arguments.kind, KINDS)]
    elif suffix in _SUFFIXES:
        kinds = ["animation" if suffix == ".gif" else default_kind(load(path).settings)]
    else:
        kinds = _kinds_that_show_something(path, arguments.variables, arguments.objective)
    stem = stem_for(path.with_suffix(""), arguments.output)
    for kind in kinds:
        name = f"{stem.name}-{kind}.{'gif' if kind == 'animation' else 'png'}"
        output = arguments.output if suffix in _SUFFIXES else stem.with_name(name)
        choices = {
            "objective": arguments.objective,
            "args": tuple(arguments.args),
            "variables": arguments.variables,
        }
        plot(path, kind, output=output, **choices)
        print(output)
    return 0


def _kinds_that_show_something(path: Path, variables: list[str] | None, objective: str | None) -> list[str]:
    result = load(path)
    settings = result.settings
    if isinstance(result, Front):
        if not len(result.history):
            _note("there is no front to draw, since no feasible point had all its values")
        return list(OF_A_FRONT) if len(result.history) else []
    axes, logged = variable_axes(settings.space, variables), settings.log_evaluations
    try:
        has_plane = bool(Plane.axes_of(settings.space, variables))
    except InputError:
        if variables and not logged:  # no other picture would use them
            raise
        has_plane = False
    has_answer = result.feasible and math.isfinite(result.best_value)
    has_background = has_contours(settings, objective) or (logged and settings.dim == 2 and has_answer)
    has_cuts = settings.subdomains > 1 and (logged or (settings.dim == 2 and has_answer))
    wanted = {
        "convergence": has_answer,
        "subdomains": has_plane and (has_cuts or has_background or isinstance(result, Minima)),
        "animation": has_plane and logged,
        "slices": logged and is_drawable(result.best_value),
        "parallel-coordinates": logged
        and len(axes) > 2
        and is_drawable(result.violation or result.best_value),
    }
    if not has_answer:
        _note("there is no convergence to draw, since no feasible point had a finite value")
    if has_plane and not wanted["subdomains"]:
        _note("for the subdomains over the contours of your function, name it with --objective")
    if has_plane and not logged and can_be_replayed(settings):
        _note("for an animation, which makes the run again, give --kind animation")
    if not logged:
        _note("for pictures of the evaluated points too, make the run with --log-evaluations")
    return [kind for kind, is_wanted in wanted.items() if is_wanted]


def _note(text: str) -> None:
    print(f"pso-mpi: {text}", file=sys.stderr)

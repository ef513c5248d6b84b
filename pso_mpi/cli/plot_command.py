"""Draw a saved run: convergence, the subdomains and, with --log-evaluations in the run, an animation."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pso_mpi.api.loading import load
from pso_mpi.cli.parser import literal
from pso_mpi.cli.printing import stem_for
from pso_mpi.common.validation import InputError, known_name
from pso_mpi.plots.plot import KINDS, OF_A_FRONT, plot
from pso_mpi.plots.runs import Plane
from pso_mpi.storage.destination import existing_file

_SUFFIXES = ".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp", ".gif"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="an HDF5 result")
    add("--kind", metavar="NAME", help=f"one of {', '.join(KINDS)}; default: all that the file allows")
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
        help="the plane; default: the first two",
    )


def execute(arguments: Namespace) -> int:
    path = existing_file(arguments.file)
    suffix = Path(arguments.output or "").suffix.lower()
    if arguments.kind:
        kinds = [known_name("kind of picture", arguments.kind, KINDS)]
    elif suffix in _SUFFIXES:
        kinds = ["animation" if suffix == ".gif" else _possible(path, None, quietly=True)[0]]
    else:
        kinds = _possible(path, arguments.variables)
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


def _possible(path: Path, variables: list[str] | None, quietly: bool = False) -> list[str]:
    settings = load(path).settings
    if settings.front_size:
        return list(OF_A_FRONT)
    try:
        Plane.axes_of(settings.space, variables)
    except InputError:
        if variables:
            raise
        return ["convergence"]
    if not (settings.log_evaluations or quietly):
        print("pso-mpi: for an animation too, make the run with --log-evaluations", file=sys.stderr)
    return list(KINDS[: 3 if settings.log_evaluations else 2])

"""Print the result in a run's file. For a run that has not ended, say also how it is doing."""

import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from pso_mpi.api.loading import load
from pso_mpi.cli import live_status
from pso_mpi.cli.export import export_csv
from pso_mpi.cli.printing import point, print_json, stem_for, summary, table_of_rows
from pso_mpi.common.text import duration, table
from pso_mpi.common.validation import InputError
from pso_mpi.result import Front, Minima, Result
from pso_mpi.storage.destination import as_path, existing_file
from pso_mpi.storage.status_file import INTERVAL, Liveness, liveness_of

_MOST_SUBDOMAINS = 16
_CLEAR_SCREEN = "\033[H\033[2J"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", help="the HDF5 file of a run")
    parser.add_argument("--json", action="store_true", help="print the whole result as one JSON object")
    parser.add_argument("--watch", action="store_true", help="keep that on the screen until the run ends")
    explanation = (
        "write the history to STEM-history.csv, and likewise the front, minima, evaluations and failures if "
        "the run has them; default STEM: the file's name without its suffix"
    )
    parser.add_argument("--csv", nargs="?", const="", metavar="STEM", help=explanation)


def execute(arguments: Namespace) -> int:
    if arguments.file is None:  # in `show --csv run.h5` the flag has taken it
        arguments.file, arguments.csv = arguments.csv, ""
    if not arguments.file:
        raise InputError("name the file to show")
    if arguments.watch:
        if arguments.json or arguments.csv is not None:
            raise InputError("--watch is for the screen, so it cannot go with --json or --csv")
        return _watch(as_path("the file's name", arguments.file))
    path = as_path("the file's name", arguments.file)
    if not path.exists() and (liveness := liveness_of(path, is_unfinished=False)) and not arguments.json:
        print(live_status.describe(liveness, path, ranks=1))  # of a run that has made no checkpoint yet
        return 0
    result = load(existing_file(arguments.file))
    liveness = liveness_of(path, is_unfinished=result.stop == "running")
    if arguments.csv is not None:
        written = export_csv(result, stem_for(path.with_suffix(""), arguments.csv))
        print(*written, sep="\n", file=sys.stderr if arguments.json else sys.stdout)
        if not arguments.json:
            return 0
    if arguments.json:
        print_json(result.to_dict() | {"live": liveness} if liveness else result)
    else:
        print(_text(result, liveness, path))
    return 0


def _watch(path: Path) -> int:
    """Print the state again and again. The file is read only when it has been replaced."""
    result, version = None, None
    with suppress(KeyboardInterrupt):
        while True:
            liveness = liveness_of(path, is_unfinished=bool(result and result.stop == "running"))
            if (path.exists() or not liveness) and version != (version := _version_of(existing_file(path))):
                result = load(path)
                continue
            text = (
                _text(result, liveness, path)
                if result
                else live_status.describe(cast(Liveness, liveness), path, 1)
            )
            print(f"{_CLEAR_SCREEN}{text}" if sys.stdout.isatty() else f"{text}\n", flush=True)
            if not liveness or liveness.state == "gone":
                break
            time.sleep(INTERVAL)
    return 0


def _version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns


def _text(result: Result, liveness: Liveness | None, path: Path) -> str:
    parts = [live_status.describe(liveness, path, result.ranks)] if liveness else []
    if liveness and liveness.state != "gone":
        result = replace(result, message="Not yet. This is the latest checkpoint.")
    if liveness:
        age = duration(max(time.time() - path.stat().st_mtime, 0.0))
        parts.append(f"The checkpoint is {age} old, and has only what was known then:")
    parts.append(summary(result))
    if rows := table_of_rows(result):
        parts.append(rows)
    elif len(result.subdomains) > 1 and result.nfev and not isinstance(result, Front | Minima):
        parts.append(_subdomain_table(result))
    return "\n\n".join(parts)


def _subdomain_table(result: Result) -> str:
    ranked = sorted(enumerate(result.subdomains), key=lambda entry: result.settings.sort_key(entry[1]))
    rows = [("subdomain", "rank", "particles", "best", "from", "to")]
    for index, part in ranked[:_MOST_SUBDOMAINS]:
        corners = point(part.lower, 4), point(part.upper, 4)
        rows.append(
            (
                str(index),
                str(part.rank),
                str(part.particles),
                "infeasible" if part.violation else f"{part.fun:.6g}",
                *corners,
            )
        )
    more = len(ranked) - _MOST_SUBDOMAINS
    text = table([row[:4] for row in rows] if result.settings.dim > 6 else rows)
    return text + (f"\n... and {more:,} more; --json gives all" if more > 0 else "")

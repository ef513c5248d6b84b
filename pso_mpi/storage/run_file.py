"""The file of one run, which is its checkpoint too. docs/files.md gives its layout."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pso_mpi.records import from_columns, from_tree, to_columns, to_tree
from pso_mpi.result import Result
from pso_mpi.storage.evaluations import EvaluationLog
from pso_mpi.storage.hdf5 import Format, read_group, reading
from pso_mpi.validation import InputError

RUN = Format("pso-mpi run", 1)
_BULK = "swarms", "evaluations"


def write_run(path: Path, result: Result, swarms: list[Any], log: EvaluationLog | None) -> None:
    failed = result.failed
    if result.settings.variables:  # a column holds one kind of value, which named points are not
        failed = [replace(failure, x=json.dumps(failure.x)) for failure in failed]
    with RUN.writing(path, to_tree(result) | {"failed": to_columns(failed), "swarms": swarms}) as file:
        if log:
            log.write_to(file.create_group("evaluations"), [part.nfev for part in result.subdomains])


def read_result(path: Path) -> Result:
    """Choices that are not numbers or words come as their labels."""
    tree = RUN.read(path, skip=_BULK)
    with reading(path):
        failed = from_columns(tree["failed"])
        for failure in failed if tree["settings"]["variables"] else ():
            point = json.loads(failure["x"])
            failure["x"] = {
                name: tuple(each) if isinstance(each, list) else each for name, each in point.items()
            }
        return from_tree(Result, tree | {"failed": failed})


def read_swarms(path: Path, log: EvaluationLog | None) -> list[Any]:
    """The tree of each swarm's state. The saved evaluations go into `log`."""
    with RUN.opened(path) as file:
        if log and "evaluations" in file:
            log.read_from(file["evaluations"])
        return list(read_group(file["swarms"]))


def read_evaluations(path: Path) -> dict[str, Any]:
    with RUN.opened(path) as file:
        if "evaluations" not in file:
            raise InputError(f"{path} has no log of evaluations: the run was made without log_evaluations")
        log = dict(read_group(file["evaluations"]))
    if "coordinates" in log:
        return log | {"x": {name: np.asarray(column) for name, column in log.get("x", {}).items()}}
    return log | {"coordinates": log["x"]}

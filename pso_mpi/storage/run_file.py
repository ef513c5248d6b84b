"""The file of one run, which is its checkpoint too. docs/files.md gives its layout."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from pso_mpi.common.records import Tree, from_columns, from_tree, to_columns, to_tree
from pso_mpi.common.validation import InputError
from pso_mpi.problem.goals import Goals
from pso_mpi.result import Front, Result
from pso_mpi.storage import format_1
from pso_mpi.storage.columns import read_column, write_column
from pso_mpi.storage.evaluations import EvaluationLog
from pso_mpi.storage.hdf5 import Format, read_group

RUN = Format("pso-mpi run", 2)
_BLOCK = 2**20  # numbers of a log that are read at once
_MOST_SUBDOMAIN_GROUPS = 256  # they are for readers with plain h5py, and each takes milliseconds to write


def write_run(path: Path, result: Result, swarms: list[Tree], log: EvaluationLog | None) -> None:
    failed = result.failed
    if result.settings.variables:  # a column holds one kind of value, which named points are not
        failed = [replace(failure, x=json.dumps(failure.x)) for failure in failed]
    tree = to_tree(replace(result, failed=[])) | {"failed": to_columns(failed)}
    subdomains = tree["subdomains"]
    named_points = tree.pop("x") if isinstance(result.x, list) and result.x else None  # those of a front
    if len(subdomains) > _MOST_SUBDOMAIN_GROUPS or isinstance(result, Front):
        del tree["subdomains"]
    with RUN.writing(path, tree) as file:
        write_column(file, "subdomain_columns", subdomains)
        if named_points:
            write_column(file, "x_columns", named_points)
        write_column(file, "swarms", swarms)
        if log:
            log.write_to(file.create_group("evaluations"), [part.nfev for part in result.subdomains])


def read_result(path: Path) -> Result:
    """Choices that are not numbers or words come as their labels."""
    with RUN.opened(path) as file:
        tree = read_group(
            file, skip=("subdomains", "subdomain_columns", "x_columns", "swarms", "evaluations")
        )
        if _is_format_1(file):
            subdomains = read_group(file["subdomains"])
            tree["settings"] = format_1.migrate_settings(tree["settings"])
        else:
            subdomains = read_column(file["subdomain_columns"], tree["settings"]["subdomains"])
        failed = from_columns(tree["failed"])
        for failure in failed if tree["settings"]["variables"] else ():
            point = json.loads(failure["x"])
            failure["x"] = {
                name: tuple(each) if isinstance(each, list) else each for name, each in point.items()
            }
        if "x_columns" in file:
            tree["x"] = read_column(file["x_columns"], len(tree["fun"]))
        kind = Front if tree["settings"].get("front_size") else Result
        return from_tree(kind, tree | {"subdomains": subdomains, "failed": failed})


def read_swarms(path: Path, log: EvaluationLog | None) -> list[Tree]:
    """The tree of each swarm's checkpoint. The saved evaluations go into `log`."""
    with RUN.opened(path) as file:
        if log and "evaluations" in file:
            log.read_from(file["evaluations"])
        if _is_format_1(file):
            options = read_group(file["settings/options"])
            return [format_1.migrate_swarm(swarm, options) for swarm in read_group(file["swarms"])]
        return read_column(file["swarms"], file["settings"].attrs["subdomains"])


def read_evaluations(path: Path) -> dict[str, Tree]:
    with RUN.opened(path) as file:
        log: dict[str, Tree] = {"outputs": {}} | dict(read_group(_log_of(file, path)))
        settings = read_group(file["settings"])
    if settings.get("front_size"):
        goals = Goals(settings["goal"], settings["maximize"])
        log["value"] = goals.values_in(log["outputs"], len(log["value"]))
        log["outputs"] = log["outputs"] if goals.names else {}
    if "coordinates" in log:
        return log | {"x": {name: np.asarray(column) for name, column in log.get("x", {}).items()}}
    return log | {"coordinates": log["x"]}


def read_evaluations_in_blocks(path: Path) -> Iterator[tuple[dict[str, np.ndarray], int]]:
    """One block at least, each with the length of the whole log. They lack outputs and named points."""
    with RUN.opened(path) as file:
        group = _log_of(file, path)
        datasets = {name: group[name] for name in ("value", "violation", "iteration", "subdomain")}
        datasets["coordinates"] = group["coordinates" if "coordinates" in group else "x"]
        total, dim = datasets["coordinates"].shape
        step = math.ceil(_BLOCK / (dim + len(datasets)))
        for first in range(0, max(total, 1), step):
            yield {name: dataset[first : first + step] for name, dataset in datasets.items()}, total


def _log_of(file: h5py.File, path: Path) -> h5py.Group:
    if "evaluations" not in file:
        raise InputError(f"{path} has no log of evaluations: the run was made without log_evaluations")
    return file["evaluations"]


def _is_format_1(file: h5py.File) -> bool:
    return bool(file.attrs["format_version"] == 1)

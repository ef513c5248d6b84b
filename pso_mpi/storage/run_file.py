"""The file of one run. docs/files.md gives its layout."""

from pathlib import Path

from pso_mpi.records import from_tree, to_tree
from pso_mpi.result import Result
from pso_mpi.storage.hdf5 import Format, reading

RUN = Format("pso-mpi run", 1)


def write_run(path: Path, result: Result) -> None:
    RUN.write(path, to_tree(result))


def read_result(path: Path) -> Result:
    tree = RUN.read(path)
    with reading(path):
        return from_tree(Result, tree)

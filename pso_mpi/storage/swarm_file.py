"""The file of a `Swarm`."""

from pathlib import Path

from pso_mpi.common.records import Tree, from_tree, to_tree
from pso_mpi.settings import Settings
from pso_mpi.storage.columns import read_column, write_column
from pso_mpi.storage.hdf5 import Format, read_group, reading

SWARM = Format("pso-mpi swarm", 1)


def write_swarm(path: Path, settings: Settings, state: Tree) -> None:
    with SWARM.writing(path, {"settings": to_tree(settings)}) as file:
        write_column(file, "state", [state])


def read_swarm(path: Path) -> tuple[Settings, Tree]:
    with SWARM.opened(path) as file, reading(path):
        return from_tree(Settings, read_group(file["settings"])), read_column(file["state"], 1)[0]

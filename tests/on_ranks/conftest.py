"""pytest-mpi runs these tests on every rank at once."""

import os
import tempfile

import pytest
from mpi4py import MPI


@pytest.fixture
def world():
    return MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def _in_an_empty_folder(world, monkeypatch):
    """All ranks share one."""
    monkeypatch.chdir(world.bcast(tempfile.mkdtemp(dir=os.curdir) if world.rank == 0 else None))

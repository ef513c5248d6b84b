import hypothesis
import pytest
from support import HERE, campaigns, open_mpi

from pso_mpi.cli import main

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    # test_ranks.py starts these under mpirun.
    return True if collection_path.name == "on_ranks" and not config.getoption("--with-mpi") else None


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["own-mpi", *campaigns("open-mpi")])
def mpi(request):
    """Each MPI that the tests can use."""
    return HERE if request.param == "own-mpi" else open_mpi()


@pytest.fixture
def cli(capfd):
    """Runs the command in this process, and gives its status, output and errors."""
    return lambda line: (main(line.split()), *capfd.readouterr())

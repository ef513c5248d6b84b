"""The package works when installed outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support import HERE, ROOT, answer, campaigns, lacking, succeeded

import pso_mpi
from pso_mpi.kernels import KERNEL_NAME

FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))


def call(*words):
    succeeded(subprocess.run([str(word) for word in words], capture_output=True, text=True))


@pytest.fixture
def source():
    folder = Path("source").absolute()
    shutil.copytree(
        ROOT / "pso_mpi", folder / "pso_mpi", ignore=shutil.ignore_patterns("*.so", "__pycache__")
    )
    shutil.copytree(ROOT / "slurm", folder / "slurm")
    for name in "pyproject.toml", "setup.py", "MANIFEST.in", "README.md":
        shutil.copy(ROOT / name, folder)
    return folder


def built(source, kind):
    call(sys.executable, "-m", "build", "--no-isolation", f"--{kind}", source)
    return next((source / "dist").iterdir())


def git_url(source):
    if not shutil.which("git"):
        lacking("git")
    for words in ["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "all"]:
        call("git", "-C", source, *words)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("route", ["wheel", *campaigns("sdist", "git", "no compiler")])
def test_the_main_job_runs_from_an_installed_package(source, route, monkeypatch):
    if route == "no compiler":
        monkeypatch.setenv("CC", "false")
    package = git_url(source) if route == "git" else built(source, "wheel" if route == "wheel" else "sdist")
    options = "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-index", "--target=site"
    call(sys.executable, "-m", "pip", "install", *options, package)
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    assert "/site/" in HERE.run(None, "-c", "import pso_mpi; print(pso_mpi.__file__)").stdout
    assert Path("site/pso_mpi/py.typed").exists()
    succeeded(HERE.run(None, "site/bin/pso-mpi", "init", "--slurm"))
    assert Path("slurm/run.sbatch").read_text() == (ROOT / "slurm/run.sbatch").read_text()
    if route == "wheel":
        own = f"cp3{sys.version_info.minor}"
        assert (f"-{own}-{own}t-" if FREE_THREADED else "-cp311-abi3-") in package.name
    if route != "no compiler":
        # Free-threaded Python warns of a module for which it must turn the GIL on.
        imports = "import pso_mpi.kernels._compiled, pso_mpi.parallel._exit_hook"
        succeeded(HERE.run(None, "-W", "error::RuntimeWarning", "-c", imports))

    succeeded(
        HERE.run(
            2, "site/bin/pso-mpi", "run", "rosenbrock", "--particles=6500", "--seed=1", "--output=run.h5"
        )
    )
    result = pso_mpi.load("run.h5")
    assert result.kernel == ("numpy" if route == "no compiler" else KERNEL_NAME)
    assert answer(result) == answer(pso_mpi.minimize("rosenbrock", particles=6500, seed=1, subdomains=2))


def test_only_fronts_need_moocore():
    script = """
import sys
sys.modules["moocore"] = None
import pso_mpi
print(pso_mpi.minimize("sphere", iterations=1).nit)
pso_mpi.pareto(lambda x: (x[0], -x[0]), [(0, 1)])
"""
    job = HERE.run(None, "-c", script)
    assert job.stdout == "1\n"
    assert "several objectives need the package moocore" in job.stderr

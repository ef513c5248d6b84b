"""Builds the C kernel and the exit hook. Where that fails the package still installs, and runs on NumPy."""

import sysconfig
import tomllib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_py import build_py

# With the limited API one wheel serves every Python from 3.11 on. Free-threaded Python does not offer it.
limited_api = not sysconfig.get_config_var("Py_GIL_DISABLED")
common = {
    "define_macros": [("Py_LIMITED_API", "0x030B0000")] if limited_api else [],
    "py_limited_api": limited_api,
    "optional": True,
}

kernel = Extension(
    "pso_mpi.kernels._compiled",
    sources=sorted(map(str, Path("pso_mpi/kernels").glob("*.c"))),
    depends=sorted(map(str, Path("pso_mpi/kernels").glob("*.h"))),
    # A fused multiply-add rounds once where NumPy rounds twice, so contraction stays off.
    # Python's own -fwrapv would cost the loops a twentieth of their speed, and its -g a third of the build.
    extra_compile_args=[
        "-O3",
        "-ffp-contract=off",
        "-fno-trapping-math",
        "-fno-math-errno",
        "-fno-wrapv",
        "-g0",
    ],
    **common,
)

exit_hook = Extension("pso_mpi.parallel._exit_hook", sources=["pso_mpi/parallel/_exit_hook.c"], **common)

dependencies = tomllib.loads(Path("pyproject.toml").read_text())["tool"]["pso-mpi"]["dependencies"]
if not limited_api:  # without which moocore does not build. Only `pareto` needs it.
    dependencies = [each for each in dependencies if not each.startswith("moocore")]


class BuildWithBatchScripts(build_py):
    """Packs slurm/, for `pso-mpi init --slurm`."""

    def run(self) -> None:
        super().run()
        self.copy_tree("slurm", str(Path(self.build_lib, "pso_mpi/cli/templates/slurm")))


setup(
    cmdclass={"build_py": BuildWithBatchScripts},
    install_requires=dependencies,
    ext_modules=[kernel, exit_hook],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if limited_api else {},
)

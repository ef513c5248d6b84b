"""The shape of the package: what may import what."""

import ast
import graphlib
import re

from support import ROOT

from pso_mpi.strategies import STRATEGIES

PACKAGE = ROOT / "pso_mpi"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# A module may import from its own folder and from the layers after its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"study"},
    {"plots"},
    {"api"},
    {"strategies"},
    {"runtime"},
    {"evaluation", "storage", "analysis"},
    {"result"},
    {"settings"},
    {"search"},
    {"problem"},
    {"parallel", "kernels"},
    {"common"},
]
SOLE_IMPORTERS = {"mpi4py": "parallel", "h5py": "storage"}


def imports(path):
    """Every module that the file imports, also inside a function or for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in MODULES or alias.name == "_compiled" else node.module


def test_imports_point_down_only():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for module in MODULES.keys() - {"pso_mpi"}:
        own = module.split(".")[1]
        for imported in imports(MODULES[module]):
            package, *inner = imported.split(".")
            assert SOLE_IMPORTERS.get(package, own) == own, (module, imported)
            if package == "pso_mpi":
                assert inner, module
                assert inner[0] == own or depth[inner[0]] > depth[own], (module, imported)


def test_there_is_no_import_cycle():
    graph = {module: set(imports(path)) & MODULES.keys() for module, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_users_own_code_is_imported_by_a_string():
    found = [
        module for module, path in MODULES.items() if re.search("import_module|__import__", path.read_text())
    ]
    assert found == ["pso_mpi.problem.loader"]


def test_no_module_outside_the_strategies_names_one():
    names = STRATEGIES.keys() - {"swarm"}  # which is an ordinary word too
    for module, path in MODULES.items():
        texts = {
            node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)
        }
        assert module.startswith(("pso_mpi.strategies", "pso_mpi.storage.format_1")) or not texts & names, (
            module
        )

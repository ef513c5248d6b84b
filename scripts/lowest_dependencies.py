"""Prints the lowest Python that pyproject.toml allows, and then each dependency pinned to its lowest."""

import re
import sys
import tomllib
from pathlib import Path

tables = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
for requirement in (
    f"python{tables['project']['requires-python']}",
    *tables["tool"]["pso-mpi"]["dependencies"],
):
    found = re.match(r"([\w.-]+)\s*>=\s*([\d.]+)", requirement)
    if not found:
        sys.exit(f"{requirement} in pyproject.toml needs a lower bound, written first")
    # To conda, python=3.11 is any 3.11.x.
    print(f"{found[1]}{'=' if found[1] == 'python' else '=='}{found[2]}")

"""Finds the function that `model.py:cost` or `package.module:cost` names, and names a function so."""

import importlib
import importlib.util
import json
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from pso_mpi.problem.builtins import Builtin, builtin
from pso_mpi.problem.command import Command
from pso_mpi.validation import InputError, InputTypeError, suggestion

_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


def find_function(objective: Any) -> Callable[..., Any]:
    """The callable for a callable, a built-in's name, or `file.py:function`."""
    if callable(objective):
        return objective
    if not isinstance(objective, str):
        raise InputTypeError(f"the objective must be a function or a built-in's name, not {objective!r}")
    source, colon, name = objective.rpartition(":")
    if not colon:
        if objective.endswith(".py"):
            raise InputError(f"name the function in {objective} too, as in {objective}:cost")
        return builtin(objective)
    found: Any = _import_file(Path(source)) if source.endswith(".py") else _import_module(source)
    for part in name.split("."):
        if not hasattr(found, part):
            offered = [key for key in dir(found) if key[0] != "_" and callable(getattr(found, key))]
            raise InputError(f"{source} has no function {name!r}.{suggestion(part, offered)}")
        found = getattr(found, part)
    if not callable(found):
        raise InputTypeError(f"{objective} is {found!r}, not a function")
    return found


def name_of(objective: Any, function: Callable[..., Any]) -> str:
    """How results and files refer to the objective."""
    if isinstance(function, Builtin | Command):
        return function.name
    if isinstance(objective, str):
        return objective
    return str(getattr(function, "__qualname__", type(function).__qualname__))


def anchored_name(name: str) -> str:
    """`model.py:cost` with its full path, so that it holds from any folder."""
    file, _, function = name.rpartition(":")
    return f"{Path(file).expanduser().absolute()}:{function}" if file.endswith(".py") else name


def source_of(objective: Any, function: Callable[..., Any], args: tuple[Any, ...]) -> dict[str, Any]:
    """What `resume` needs to load the objective again. None marks what cannot be put in words."""
    name = (
        function.name if isinstance(function, Builtin) else objective if isinstance(objective, str) else None
    )
    try:
        plain_args = json.dumps(args) if json.loads(json.dumps(args)) == list(args) else None
    except (TypeError, ValueError):
        plain_args = None
    return {
        "function": name and anchored_name(name),
        "command": function.arguments if isinstance(function, Command) else None,
        "args": plain_args,
    }


def _import_file(path: Path) -> ModuleType:
    path = path.expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path} (the working directory is {Path.cwd()})")
    path = path.resolve()
    _search_first(path.parent)
    # Under its own name the module's classes can be pickled; but it must not displace another module.
    name = path.stem
    holder = sys.modules.get(name)
    if name in sys.stdlib_module_names or (holder and getattr(holder, "__file__", None) != str(path)):
        name = f"_objective_{name}"
    if (loaded := _loaded.get(path)) and loaded[0] == path.read_bytes():
        return loaded[1]  # an objective and its constraints share their module
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    source = path.read_bytes()
    exec(compile(source, path, "exec"), vars(module))  # never a cached version: it may just have been mended
    _loaded[path] = source, module
    return module


def _import_module(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a .py file nor a module; write the objective as model.py:cost")
    _search_first(Path.cwd())
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name and f"{name}.".startswith(f"{error.name}."):
            raise InputError(f"there is no module {name!r}; for a file, write {name}.py") from None
        raise


def _search_first(folder: Path) -> None:
    """Let the module import its neighbours, as it could when run as a script."""
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))

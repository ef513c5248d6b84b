"""What every public function that runs a search does for its caller."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from pso_mpi.api.keywords import KEYWORDS, OF_A_FRONT, OF_MINIMA
from pso_mpi.common import notebook
from pso_mpi.common.validation import InputTypeError, suggestion
from pso_mpi.parallel.remote_errors import without_our_frames

_Arguments = ParamSpec("_Arguments")
_Out = TypeVar("_Out")

# Keywords of SciPy's optimizers and of pyswarms, and what takes their place.
_OURS_FOR_THEIRS = {
    ("func", "fun", "objective_func"): "objective",
    ("maxiter", "iters", "niter"): "iterations",
    ("maxfev", "maxfun", "max_nfev"): "max_evals",
    ("n_particles", "swarmsize"): "particles",
    ("popsize",): "particles, which counts all of them and not those for each variable",
    ("dimensions",): "dim",
    ("disp", "verbose"): "progress",
    ("rng", "random_state"): "seed, a whole number",
    ("n_processes", "n_jobs"): "workers",
    ("init_pos",): "x0",
    ("init",): 'x0 for points to start from, or options={"init": "sobol"}',
    ("tol", "ftol"): "patience, with rtol",
    ("ftol_iter",): "patience",
    ("polish",): 'options={"polish": True}',
    ("integrality",): 'named variables, as in bounds={"k": pso_mpi.Integer(1, 9)}',
    ("updating",): 'strategy="async" for immediate updates',
    (
        "mutation",
        "recombination",
    ): 'method and options, since it belongs to differential evolution; try method="auto"',
    ("velocity_clamp",): 'options={"vmax": ...}, a fraction of each range',
    ("bh_strategy",): 'options={"boundary": ...}',
    ("vh_strategy",): 'options={"rebound": ...}',
    ("oh_strategy",): 'options={"inertia": (start, end)}',
    ("center",): "x0",
    ("static",): 'options={"topology": "ring"} for fixed neighbours, or "nearest" for changing ones',
    ("w",): 'options={"inertia": ...}',
    ("c1",): 'options={"cognitive": ...}',
    ("c2",): 'options={"social": ...}',
    ("within", "apart"): "the function minima, which finds several",
    ("jac", "hess", "hessp"): 'nothing, since no derivatives are needed; method="auto" estimates them',
}


def entry_point(function: Callable[_Arguments, _Out]) -> Callable[_Arguments, _Out]:
    """Wrap a public function so that it explains an unknown keyword.

    Under IPython, the wrapper also leaves this package's frames out of a traceback.
    """
    code = function.__code__
    own = set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
    known = {*KEYWORDS, *own}
    if function.__name__ != "resume":
        known -= {*OF_A_FRONT, *OF_MINIMA} - own

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Out:
        __tracebackhide__ = True
        try:
            for name in (name for name in keywords if name not in known):
                ours = next((ours for theirs, ours in _OURS_FOR_THEIRS.items() if name in theirs), None)
                hint = f" In its place use {ours}." if ours else suggestion(name, known)
                raise InputTypeError(f"{function.__name__}() has no keyword {name!r}.{hint}")
            return function(*arguments, **keywords)
        except Exception as error:
            if notebook.shell():
                error.__traceback__ = without_our_frames(error)
            raise

    return call

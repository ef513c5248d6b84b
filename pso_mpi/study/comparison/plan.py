"""The runs of a comparison: what its methods and functions stand for, and how one run is made."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from pso_mpi.api.changes import are_close, outside_a_run
from pso_mpi.api.keywords import SAVED_KEYWORDS, OnResume, Request, keywords_with
from pso_mpi.api.optimize import minimize_serially
from pso_mpi.api.request import Problem, build_problem, resolve_settings
from pso_mpi.common.arrays import Floats
from pso_mpi.common.records import jsonable, to_tree
from pso_mpi.common.validation import InputError, InputTypeError, known_name
from pso_mpi.common.version import __version__
from pso_mpi.evaluation.command.command import Command
from pso_mpi.evaluation.constraint_functions import call_all, constraint_functions
from pso_mpi.result import Progress
from pso_mpi.search.methods.method import find_method
from pso_mpi.settings import Settings
from pso_mpi.study.comparison import suites
from pso_mpi.study.comparison.baselines import Baseline
from pso_mpi.study.comparison.cec2005 import Cec2005
from pso_mpi.study.comparison.record import ComparedRun, Comparison, Entry

Keywords = dict[str, Any]
_SET_BY_THE_COMPARISON = "seed", "log_evaluations", *keywords_with(OnResume.LIMIT)
_OF_EVERY_RUN = "x0", "noisy", "cache", "skip_infeasible", "batch", "migration", "migration_every"
_KEYWORDS = [name for name in SAVED_KEYWORDS if name not in _SET_BY_THE_COMPARISON]


class Plan:
    def __init__(self, methods: Any, functions: Any, shared: Keywords) -> None:
        """Read the arguments of `compare`."""
        self._methods, self._functions = _labelled(methods, "method"), _labelled(functions, "objective")
        self._shared = shared
        self._baselines = {label: Baseline.find(keywords) for label, keywords in self._methods.items()}

    def request(self, method: str, function: str, **own: Any) -> Request:
        layers = [self._shared, self._function(function, own.get("seed", 1))[0]]
        if not self._baselines[method]:
            layers.append(self._methods[method])
        given = {
            known_name("keyword", key, _KEYWORDS): value for layer in layers for key, value in layer.items()
        }
        given["options"] = {
            key: value for layer in layers for key, value in (layer.get("options") or {}).items()
        }
        if self._baselines[method] and given.get("noisy"):
            raise InputError(
                "an outside optimizer would report its luckiest value, so it cannot go with noisy"
            )
        if self._baselines[method] and given.get("x0") is not None:
            raise InputError(
                "an outside optimizer gets no start points, so x0 would favour the other methods"
            )
        return Request(**given, **own, log_evaluations=False).checked()

    def _function(self, label: str, seed: int) -> tuple[Keywords, float | None]:
        """Return the keywords of `minimize` for a function, and its optimum if that is given."""
        keywords = _with_its_suite(self._functions[label], self._shared, seed)
        return {name: each for name, each in keywords.items() if name != "optimum"}, keywords.get("optimum")

    def comparison(self, seeds: int, first_seed: int, max_evals: int, warns: bool) -> Comparison:
        """Check every pair of a method and a function, and return the comparison with no runs made yet."""
        functions: list[Entry] = []
        for function in self._functions:
            for method in self._methods:
                try:
                    request = self.request(method, function, max_evals=max_evals)
                    problem = build_problem(request)
                    settings = resolve_settings(request, problem, 1, warns and not functions)
                except (InputError, InputTypeError) as error:
                    raise type(error)(f"{method} on {function}: {error}") from None
            keywords, optimum = self._function(function, first_seed)
            text = _problem_as_text(problem, settings, self._shared | keywords)
            functions.append(replace(_function_entry(function, settings, optimum), problem=text))
        sizes = {key: self._shared.get(key) for key in ("particles", "options", "strategy", "subdomains")}
        methods = [
            _baseline_entry(label, baseline, given["method"])
            if (baseline := self._baselines[label])
            else _method_entry(label, sizes | given)
            for label, given in self._methods.items()
        ]
        versions = {"pso_mpi": __version__, "numpy": np.__version__}
        return Comparison(methods, functions, seeds, first_seed, max_evals, versions=versions)

    def run(
        self, method: str, function: str, seed: int, comparison: Comparison, check: Callable[[], None]
    ) -> ComparedRun:
        """Make one run. It calls `check` between its steps, which may raise to end it."""
        request = self.request(method, function, seed=seed, max_evals=comparison.max_evals)
        baseline, began_at = self._baselines[method], perf_counter()
        try:
            if baseline:
                bests = baseline.run(request, check)
                curve = bests[np.minimum(comparison.marks.astype(int), len(bests)) - 1]
                fun, nfev, seconds = float(bests[-1]), len(bests), perf_counter() - began_at
            else:
                fun, nfev, seconds, curve = _run_of_ours(request, comparison.marks.tolist(), check)
        except Exception as error:
            error.add_note(f"That was {method} on {function}, with seed {seed}.")
            raise
        return ComparedRun(method, function, seed, fun, nfev, seconds, curve)


def _run_of_ours(
    request: Request, marks: list[float], check: Callable[[], None]
) -> tuple[float, int, float, Floats]:
    """Make a run, and return its best value, its evaluations, its time, and its best value at each mark."""
    worst, latest = -math.inf if request.maximize else math.inf, math.nan
    curve: list[float] = []

    def note(progress: Progress) -> None:
        nonlocal latest
        check()
        while len(curve) < len(marks) and marks[len(curve)] < progress.nfev:
            curve.append(latest)
        latest = worst if progress.violation else progress.fun

    result = minimize_serially(replace(request, callback=note))
    fun = result.fun if result.feasible else worst
    curve += [fun] * (len(marks) - len(curve))
    return fun, result.nfev, result.timing.solve, np.array(curve)


def _labelled(given: Any, keyword: str) -> dict[str, Keywords]:
    if isinstance(given, Mapping):
        entries = {
            str(label): dict(each) if isinstance(each, Mapping | list | tuple) else {keyword: each}
            for label, each in given.items()
        }
    else:
        items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        items = suites.expanded(items) if keyword == "objective" else items
        entries = {_label(item, keyword): {keyword: item} for item in items}
        if len(entries) < len(items):
            labels = [_label(item, keyword) for item in items]
            raise InputError(
                f"two of the {keyword}s have one name, among {labels}. To name them yourself, give a dict "
                f"such as {{'first': {{'{keyword}': ...}}, 'second': {{'{keyword}': ...}}}}."
            )
    if not entries:
        raise InputError(f"a comparison needs at least one {keyword}")
    return entries


def _label(item: object, keyword: str) -> str:
    if isinstance(item, str):
        return item
    if keyword != "method":
        return getattr(item, "__name__", repr(item))
    return (Baseline.find({"method": item}) or find_method(item)).name


def _function_entry(label: str, settings: Settings, optimum: float | None) -> Entry:
    facts = [
        settings[name] for name in ("objective", "lower", "upper", "variables", "constraints", "maximize")
    ]
    return Entry(
        label,
        definition=_as_text([facts, settings.source["args"]]),
        optimum=settings.known_optimum()[0] if optimum is None else optimum,
        sign=settings.sign,
        digest=_digest(settings.source["function"]),
    )


def _problem_as_text(problem: Problem, settings: Settings, keywords: Keywords) -> str:
    """Describe what else decides a function's results. `keywords` are those that hold for every method."""
    facts = json.loads(settings.fingerprint)
    facts |= {
        name: settings[name]
        for name in _OF_EVERY_RUN
        if keywords.get(name) is not None and keywords[name] is not False
    }
    if isinstance(problem.function, suites.IohFunction | Cec2005):
        facts["the suite's function"] = problem.function.name
    if isinstance(problem.function, Command):
        facts |= {name: problem.function.arguments[name] for name in ("output_file", "pattern", "outputs")}
    # A limit may be a number inside a constraint function, which only a call shows.
    box = problem.space.box
    points = box.lower + (box.upper - box.lower) * (np.arange(1, 1 + 3 * box.dim) * 0.618034 % 1).reshape(
        3, -1
    )
    with outside_a_run(settings), suppress(Exception):
        functions = constraint_functions(problem.constraints, problem.space, settings.source["vectorized"])
        values, again = (np.hstack(list(call_all(functions, points).values())) for _ in range(2))
        if are_close(values, again):  # or they are random
            facts["values of the constraints"] = [f"{each:.8g}" for each in values.flat]
    return _as_text(facts)


def _method_entry(label: str, keywords: Keywords) -> Entry:
    given = keywords.get("method", "standard")
    method = find_method(given)
    if method.is_built_in:
        return Entry(label, _as_text(keywords))
    definition = keywords | {"method": [repr(method), to_tree(method.options) | method.run_settings]}
    return Entry(label, _as_text(definition), digest=_digest(given if isinstance(given, str) else None))


def _baseline_entry(label: str, baseline: Baseline, given: object) -> Entry:
    definition = {"baseline": baseline.name, "options": dict(baseline.options)}
    return Entry(label, _as_text(definition), digest=_digest(given if isinstance(given, str) else None))


def _with_its_suite(keywords: Keywords, shared: Keywords, seed: int) -> Keywords:
    """Fill in the keywords of a function from a benchmark suite. Those of any other stay as they are."""
    if not suites.is_of_a_suite(keywords.get("objective")):
        return keywords
    dim = (shared | keywords).get("dim") or suites.DEFAULT_DIM
    function = suites.function_of_a_suite(keywords["objective"], dim, seed)
    given = shared | keywords
    as_defined = given.get("bounds") is None and not given.get("maximize") and not given.get("constraints")
    usual: Keywords = {"optimum": function.optimum if as_defined else None}
    usual |= {"bounds": function.bounds} if given.get("bounds") is None else {}
    return usual | keywords | {"objective": function, "dim": dim, "vectorized": True}


def _digest(reference: str | None) -> str:
    path = Path((reference or "").rpartition(":")[0])
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path.is_file() else ""


def _as_text(item: object) -> str:
    return json.dumps(jsonable(item), sort_keys=True)

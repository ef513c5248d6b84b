"""Evaluate one point, and show its input and output. Use this to test your objective before a long run.

It takes the same flags as `run` and checks them all, but writes no output file. It evaluates the first point
of --x0, or the middle of each range if there is none.

examples:
  pso-mpi check problem.toml
  pso-mpi check problem.toml --x0 R=1000,C=1e-7 --keep all
"""

import math
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from shlex import join
from typing import Any

import numpy as np

from pso_mpi.api.keywords import OF_A_FRONT, OF_MINIMA, Request, Section
from pso_mpi.api.optimize import minimize, pareto
from pso_mpi.api.request import Problem, build_problem, resolve_settings
from pso_mpi.api.reuse.rescoring import read_reuse
from pso_mpi.api.run_files import with_checksums
from pso_mpi.api.start_points import Coordinates
from pso_mpi.cli.flags import (
    add_flags,
    add_problem_flags,
    has_several_objectives,
    in_sections,
    keywords,
    with_objective,
)
from pso_mpi.cli.printing import point, shown
from pso_mpi.common.text import counted, table
from pso_mpi.evaluation.command import placeholders
from pso_mpi.evaluation.command.command import Command
from pso_mpi.evaluation.command.environment import Place, filled_env
from pso_mpi.parallel.signals import INTERRUPTED, Process
from pso_mpi.parallel.startup import open_communicator
from pso_mpi.result import Front, Result
from pso_mpi.settings import Settings

_OF_THE_PROBLEM = (
    *("objective", "bounds", "dim", "args", "maximize", "goal", "least_squares", "skip_missing"),
    *("constraints", "vectorized", "eval_timeout", "seed"),
)
_MOST_LINES = 60  # of a template. Of a longer one, only those with placeholders are shown


def add_arguments(parser: ArgumentParser) -> None:
    add_problem_flags(parser)
    add_flags(parser, [*in_sections(Section.OUTPUT), *OF_A_FRONT, *OF_MINIMA])


def execute(arguments: Namespace) -> int:
    with open_communicator() as comm:
        given = with_objective(keywords(arguments), several_objectives=True)
        if has_several_objectives(given):
            given.setdefault("front_size", 1)
        request = replace(Request(**given), output=None).checked()
        problem = build_problem(request)
        settings = resolve_settings(request, problem, workers=1, warns=False)
        box = problem.space.box
        x = settings.x0[:1] if len(settings.x0) else (box.lower + (box.upper - box.lower) / 2)[None]
        if comm.rank == 0:
            if request.reuse is not None:
                print(_reuse(request, problem, settings))
            print(_input(problem.function, problem.space.labelled().point(x[0])), flush=True)

    Process.is_ours = True
    result = (pareto if request.front_size else minimize)(
        **{name: given[name] for name in _OF_THE_PROBLEM if name in given},
        x0=x.view(Coordinates),
        strategy="swarm",
        particles=1,
        max_evals=1,
        on_error="raise",
        ranks_per_eval=comm.size if request.ranks_per_eval > 1 else 1,
    )
    if result.stop == "interrupted":
        return INTERRUPTED
    if comm.rank == 0:
        print(_output(result))
    return 0 if np.size(result.fun) and np.isfinite(result.fun).all() else 1


def _reuse(request: Request, problem: Problem, settings: Settings) -> str:
    reused = read_reuse(request.reuse, problem, with_checksums(settings, problem))
    count = 0 if reused is None else int((reused.score < math.inf).sum())
    return f"A run would reuse {counted(count, 'earlier evaluation')}.\n"


def _input(objective: object, x: Any) -> str:
    rows = [("x", point(x))]
    if not isinstance(objective, Command):
        return table(rows)
    program, values = objective.program, objective.program.values_at(x)
    rows.append(("command", join(program.words_for(values))))
    if program.env:
        env = filled_env(program.env, Place(), evaluation=0)
        rows.append(("env", join(f"{name}={value}" for name, value in env.items())))
    if program.side_files:
        rows.append(("files", ", ".join(program.side_files)))
    texts = [table(rows)]
    for template, name in {template: name for name, template in program.templates.items()}.items():
        lines = template.text.splitlines()
        filled = [placeholders.filled(line, values, in_template=True) for line in lines]
        texts.append(f"\n{name}")
        texts += [
            f"{number:6}  {_printable(line)}"
            for number, (before, line) in enumerate(zip(lines, filled, strict=True), 1)
            if len(lines) <= _MOST_LINES or line != before
        ]
    return "\n".join(texts) + ("\n" if program.templates else "")


def _printable(line: str) -> str:
    return line.encode(errors="backslashreplace").decode()


def _output(result: Result) -> str:
    settings = result.settings
    if isinstance(result, Front):
        outputs = result.outputs or dict(zip(result.names, result.fun.T, strict=True))
        rows = [(name, shown(column[0])) for name, column in outputs.items()]
    else:
        rows = [(name, shown(value)) for name, value in result.outputs.items()]
        how = "the sum of squares" if settings.least_squares else settings.goal
        value = repr(result.fun) if math.isfinite(result.fun) else "none that is finite"
        rows.append(("value", f"{value} ({how})" if how else value))
    for name in settings.constraint_names:
        miss = result.violated.get(name, 0)
        state = "has no value" if math.isnan(miss) else f"is broken, by {miss:.6g}" if miss else "is met"
        rows.append(("constraint", f"{name} {state}"))
    rows.append(("time", f"{result.timing.objective[0]:.3g} s"))
    rows += [("folder", result.folder)] if result.folder else []
    return table(rows)

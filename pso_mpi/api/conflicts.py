"""Keywords that do not go together, or not with this kind of objective."""

from numbers import Real

from pso_mpi.api.keywords import Request
from pso_mpi.common.records import field_names, to_tree
from pso_mpi.common.validation import InputError, InputTypeError
from pso_mpi.evaluation.command.command import Command
from pso_mpi.problem.builtins import Builtin
from pso_mpi.problem.compiled import Compiled
from pso_mpi.problem.constraints import Constraint, constrained_outputs
from pso_mpi.problem.goals import Goals, directions_of
from pso_mpi.problem.space import Space
from pso_mpi.problem.variables import Choice
from pso_mpi.search.methods.method import FOR_BASINS, find_basin_method, find_front_method
from pso_mpi.settings import BASINS, TABLE

NOT_FOR_A_FRONT = {
    "target": "a front has no single value to compare with it. To stop when the front no longer "
    "improves, set patience",
    "least_squares": "each objective must be one number. Compute and return each sum of squares yourself",
    "noisy": "the front would fill with values that are good only by chance. Return the means of "
    "several evaluations instead",
}
NOT_FOR_MINIMA = {
    "target": "it goes on after the best value is found. To stop when no new minimum turns up, set patience",
    "noisy": "noise would look like ridges, and make a minimum of every lucky value. Return the mean of "
    "enough evaluations instead",
    **dict.fromkeys(("migration", "migration_every"), "rank 0 shares what is found after every iteration"),
    **dict.fromkeys(("atol", "rtol"), "its patience waits for a new minimum, and not for a gain in value"),
}


def refuse_the_strategy_of_minima(strategy: object) -> None:
    if isinstance(strategy, str) and strategy == TABLE:
        raise InputError(f"the strategy {TABLE} makes no search: call evaluate, or run `pso-mpi evaluate`")
    if isinstance(strategy, str) and strategy == BASINS:
        raise InputError(f"the strategy {BASINS} finds several minima: call minima, or run `pso-mpi minima`")


def refuse_another_strategy(strategy: object) -> None:
    if strategy is not None and not (isinstance(strategy, str) and strategy == BASINS):
        raise InputError(
            f"minima has a strategy of its own, so it takes no strategy {strategy!r}. To send each point to "
            'whichever rank is free, set batch="ranks".'
        )


def goals_of(request: Request) -> Goals:
    goal = directions_of(request.goal, request.maximize) if request.front_size else request.goal
    kinds = bool(request.front_size), request.skip_missing, request.strategy == TABLE
    return Goals(goal, request.maximize, request.least_squares, *kinds)


def refuse_conflicts(
    request: Request, objective: object, space: Space, constraints: list[Constraint]
) -> None:
    outputs = constrained_outputs(constraints)
    if request.front_size:
        _of_a_front(request, objective)
    elif request.goal is not None and not isinstance(request.goal, str):
        raise InputTypeError(
            f"goal must be the name of one output, not {request.goal!r}. For several objectives, use pareto."
        )
    if request.seeks_minima:
        _of_minima(request, objective, space)
    if isinstance(objective, Command):
        _of_a_command(request, objective, outputs)
    if isinstance(objective, Compiled):
        _of_a_compiled_function(request, space)
    if isinstance(objective, Builtin | Command) and request.args:
        raise InputError(
            "args are for a Python function. A built-in function or a command takes no extra arguments."
        )
    if isinstance(objective, Builtin) and (request.goal or request.least_squares):
        raise InputError(
            f"the built-in {objective.name} returns one value, so it takes no goal or least_squares"
        )
    if outputs and not request.goal and request.strategy != TABLE:
        raise InputError(
            f"the constraint {outputs[0]!r} names an output, so goal must name the output to optimize. "
            "If you meant a constraint function, give its file too, as in model.py:g."
        )
    if request.skip_missing and not request.least_squares:
        raise InputError("skip_missing leaves out residuals of a fit, so it needs least_squares")
    if request.least_squares and request.maximize:
        raise InputError("least_squares minimizes a sum of squares, so it cannot go with maximize")
    if request.noisy and request.cache:
        raise InputError("noisy evaluates points again, which cache would prevent. Set only one of them.")
    if request.ranks_per_eval > 1 and request.eval_timeout:
        raise InputError(
            "eval_timeout runs the objective in a forked process, which cannot use MPI. "
            "So it cannot go with ranks_per_eval."
        )


def _of_a_front(request: Request, objective: object) -> None:
    for name, reason in NOT_FOR_A_FRONT.items():
        if getattr(request, name) != getattr(Request, name):
            raise InputError(f"pareto takes no {name}, since {reason}")
    defaults = find_front_method(request.method).options
    options = defaults.overridden_by(request.options)
    for name in field_names(type(options)):
        if name != "init" and getattr(options, name) != getattr(defaults, name):
            raise InputError(
                f"pareto uses its own method, which has no option {name}. Its only option is init."
            )
    if isinstance(objective, Builtin | Compiled):
        raise InputError(
            "a built-in or a compiled function gives one value, but pareto needs at least two objectives"
        )
    if isinstance(objective, Command) and objective.program.keep == "best":
        raise InputError('a front has no single best evaluation: set keep to "all" or "failed"')


def _of_minima(request: Request, objective: object, space: Space) -> None:
    for name, reason in NOT_FOR_MINIMA.items():
        # A resumed run brings the defaults along.
        if getattr(request, name) not in (getattr(Request, name), FOR_BASINS.run_settings.get(name)):
            raise InputError(f"minima takes no {name}, since {reason}")
    has_other_options = to_tree(FOR_BASINS.options.overridden_by(request.options)) != to_tree(
        FOR_BASINS.options
    )
    if has_other_options and find_basin_method(request.method) is FOR_BASINS:
        raise InputError(
            f"the method {FOR_BASINS.name} has no options. For a swarm in each basin, name one as method."
        )
    if isinstance(objective, Command) and objective.program.keep == "best":
        raise InputError('minima has no single best evaluation: set keep to "all" or "failed"')
    if not len(space.box.free):
        raise InputError("all variables are fixed, so there is only one point and no minima to seek")


def _of_a_compiled_function(request: Request, space: Space) -> None:
    if request.args:
        raise InputError(
            "args are for a Python function. A compiled one gets its data as the user_data of a "
            "scipy.LowLevelCallable."
        )
    if request.goal or request.least_squares:
        raise InputError("a compiled function gives one value, so it takes no goal or least_squares")
    for name, variable in space.variables.items():
        if isinstance(variable, Choice) and not all(isinstance(each, Real) for each in variable.choices):
            raise InputError(
                f"a compiled function takes numbers only, but some choices of {name} are not numbers"
            )


def _of_a_command(request: Request, command: Command, constrained: list[str]) -> None:
    command.reader.for_goals(goals_of(request), constrained)
    if request.vectorized:
        raise InputError("a command evaluates one point at a time, so it cannot be vectorized")
    if request.ranks_per_eval > 1:
        raise InputError("ranks_per_eval is for a Python function. A command can start an mpirun of its own.")
    if request.noisy and command.program.keep == "best":
        raise InputError(
            "with noisy the best value is a mean of several evaluations, so there is no best folder "
            'to keep: set keep to "all" or "failed"'
        )

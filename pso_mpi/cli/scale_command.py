"""Measure speedup and scalability: run one problem on several rank counts, several times each.

Start it without a launcher; it starts the runs itself. The same command continues an interrupted study.

example:
  pso-mpi scale rosenbrock --particles 6500 --seconds 10 --ranks 1,5,10 --repeats 10
  pso-mpi scale rosenbrock paraboloid --method undamped --particles 6500 --ranks 5,10
  pso-mpi scale model.py:cost --bounds 0:1 --dim 8 --method auto --to-target 1e-3 --max-time 600
"""

import itertools
import shlex
import shutil
import signal
import sys
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from pso_mpi.api.changes import changes_of_the_objective
from pso_mpi.api.conflicts import refuse_another_strategy
from pso_mpi.api.keywords import OF_MINIMA, Request
from pso_mpi.api.request import Problem, build_problem, resolve_settings
from pso_mpi.api.run_files import with_checksums
from pso_mpi.cli.flags import add_flags, add_problem_flags, as_flags, keywords, with_objective
from pso_mpi.cli.parser import count, counts, number
from pso_mpi.cli.printing import print_json, stdout_reserved
from pso_mpi.cli.report_command import publish
from pso_mpi.common.validation import InputError, positive_number, warn, whole_number
from pso_mpi.kernels.interface import MOST_THREADS
from pso_mpi.parallel import jobs, launcher
from pso_mpi.parallel.signals import INTERRUPTED
from pso_mpi.problem.builtins import Builtin
from pso_mpi.problem.compiled import Compiled
from pso_mpi.settings import BASINS
from pso_mpi.storage.destination import claimed, existing_file
from pso_mpi.study.scaling.harness import Harness
from pso_mpi.study.scaling.overview import part_names, study_document
from pso_mpi.study.scaling.slurm_jobs import SlurmJobs
from pso_mpi.study.scaling.speedup import figures_of
from pso_mpi.study.scaling.study import ScalingStudy, Setup, balanced_subdomains

_SITE = Path("slurm/site.sh")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the study").add_argument
    add("--ranks", type=counts, default=[1, 2, 5, 10], metavar="N,N,...", help="default: 1,2,5,10")
    add(
        "--threads",
        type=counts,
        default=[1],
        metavar="N,N,...",
        help="also time each rank count with so many threads on each rank",
    )
    add("--repeats", type=count, default=10, metavar="N", help="runs of each rank count; default: 10")
    add(
        "--seconds",
        type=number,
        metavar="S",
        help="choose the iterations so that the sequential run takes about S seconds",
    )
    add("--weak", action="store_true", help="--particles, --subdomains and --max-evals are for each rank")
    add("--strong", action="store_true", help="with --weak: measure strong scaling too, in the same report")
    add(
        "--to-target",
        type=number,
        metavar="VALUE",
        help="measure the time to reach this value, with a batch of one point for each rank",
    )
    add("--minima", action="store_true", help="time the search of `pso-mpi minima`")
    add("--launcher", metavar="COMMAND", help="starts the ranks; -n N is appended, unless it has {ranks}")
    add("--launch-timeout", type=number, metavar="SECONDS", help="count a longer run as failed")
    add(
        "--only",
        type=count,
        metavar="N",
        help="run only this number of ranks; the smallest also runs the baselines",
    )
    add("--output", metavar="FILE", help="default: study.h5, or study-2.h5 and so on if that is taken")
    add("--overwrite", action="store_true", help="start afresh instead of continuing FILE")
    add("--json", action="store_true", help="print the figures as one JSON object")
    add("--progress", action=BooleanOptionalAction, default=True, help="on standard error")
    add("--resume", action="store_true", dest="always", help=SUPPRESS)  # a study always continues
    add("--checkpoint-every", type=number, dest="for_a_file", help=SUPPRESS)
    add("--log-evaluations", action="store_const", const=True, dest="for_a_file", help=SUPPRESS)
    add = parser.add_argument_group("Slurm").add_argument
    add("--slurm", action="store_true", help="submit a job for each rank count, and one for the report")
    add("--site", metavar="FILE", help=f"modules, account and partition; default: {_SITE} if it exists")
    add("--dry-run", action="store_true", help="with --slurm: print the scripts, and submit nothing")
    add_problem_flags(parser, leaving_out=["threads"])
    parser.add_argument("more", nargs="*", help="further objectives, for the same file and report")
    add_flags(parser, OF_MINIMA, "with --minima")


def execute(arguments: Namespace) -> int:
    if (launch := launcher.detect()) and launch.tasks != 1:
        raise InputError("scale starts the ranks itself: run it without mpirun or srun")
    if arguments.dry_run and not arguments.slurm:
        raise InputError("--dry-run prints the scripts of --slurm: give both")
    if arguments.for_a_file is not None:
        note = "a study's runs write no files, so --checkpoint-every and --log-evaluations have no effect"
        warn(note)
    study = _planned(arguments)
    output = Path(arguments.output).expanduser() if arguments.output else _default_output(study, arguments)
    if arguments.slurm:
        return _through_slurm(study, output, arguments)
    start = _launcher(arguments.launcher)
    launcher.limit_threads()  # the runs without MPI inherit it, and so get no more threads than a rank
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with claimed(output, overwrite=True) as destination:
            study = _continued(study, output, arguments)
            save = partial(destination.replace, study.write)
            for part in study.parts:
                harness = Harness(part, save, start, arguments.launch_timeout)
                harness.complete(_chosen_setups(part, arguments.only), arguments.progress)
    except KeyboardInterrupt:
        print(
            f"\npso-mpi: interrupted. {output} has the finished runs; the same command goes on.",
            file=sys.stderr,
        )
        return INTERRUPTED
    publish(study_document(study), output, arguments.json)
    return 1 if any(_has_failed(part, arguments.only) for part in study.parts) else 0


def _has_failed(study: ScalingStudy, only: int | None) -> bool:
    lacks_runs = any(setup in _chosen_setups(study, only) for setup, _ in study.pending())
    return lacks_runs or (not study.to_target and figures_of(study).identical is False)


def _planned(arguments: Namespace) -> ScalingStudy:
    """Plan a part for each objective and each kind of scaling. All have the first one's seed."""
    objectives = [{}, *({"objective": name} for name in arguments.more)]
    kinds = [False, True] if arguments.strong and arguments.weak else [arguments.weak]
    parts: list[ScalingStudy] = []
    for objective, weak in itertools.product(objectives, kinds):
        seed = {"seed": parts[0].settings.seed} if parts else {}
        parts.append(_planned_part(Namespace(**vars(arguments) | objective | seed | {"weak": weak})))
    if len(set(part_names(study := replace(parts[0], more=parts[1:])))) < len(parts):
        raise InputError("an objective is named twice")
    return study


def _planned_part(arguments: Namespace) -> ScalingStudy:
    ranks = sorted({whole_number("a rank count", each, 1) for each in arguments.ranks})
    threads = sorted(
        {1, *(whole_number("a thread count", each, 1, MOST_THREADS) for each in arguments.threads)}
    )
    repeats = whole_number("repeats", arguments.repeats, 1)
    if arguments.launch_timeout is not None:
        positive_number("--launch-timeout", arguments.launch_timeout)
    given = keywords(arguments, leaving_out=("output", "overwrite", "progress", "threads"))
    if to_target := arguments.to_target is not None:
        given["target"] = arguments.to_target
    if arguments.minima:
        refuse_another_strategy(given.get("strategy"))
        given["strategy"] = BASINS
    complete = with_objective(given)
    if "output" in complete:  # from a problem file; the runs would all write it
        given["output"] = ""
    if "threads" in complete:  # likewise; the study sets them itself
        given["threads"] = 1
    request = Request(**complete).checked()
    if arguments.seconds is not None:
        _check_seconds(request, arguments)
        request = replace(request, iterations=1)  # until the pilot runs have chosen
    _check_kind_of_study(request, arguments)
    with stdout_reserved():
        problem = build_problem(request)
    if len(threads) > 1:
        _check_threads(request, problem, to_target)
    if to_target:
        settings = resolve_settings(replace(request, batch="ranks"), problem, ranks[0], warns=True)
    else:
        cores = [each * on_a_rank for each in ranks for on_a_rank in threads]
        parts = 1 if arguments.weak else balanced_subdomains(cores, request.particles)
        settings = resolve_settings(request, problem, parts, warns=True)
    given.pop("seed", None)
    return ScalingStudy(
        as_flags(given),
        with_checksums(settings, problem),
        ranks,
        repeats,
        arguments.weak,
        to_target=to_target,
        seconds=arguments.seconds,
        threads=threads,
    )


def _check_threads(request: Request, problem: Problem, to_target: bool) -> None:
    if to_target:
        raise InputError("--threads and --to-target are two kinds of study: give one")
    is_machine_code = isinstance(problem.function, Builtin | Compiled)
    if not is_machine_code or problem.constraints or request.delay or request.eval_timeout:
        raise InputError(
            "--threads needs a built-in or a compiled objective, with no constraints, delay or timeout"
        )


def _check_seconds(request: Request, arguments: Namespace) -> None:
    positive_number("--seconds", arguments.seconds)
    if arguments.to_target is not None:
        raise InputError("--seconds sizes a fixed amount of work, so it cannot go with --to-target")
    if "iterations" in vars(arguments):  # those of a problem file give way, as to any flag
        raise InputError("--seconds chooses the iterations: leave --iterations out")
    for name in "max_evals", "target", "patience":
        if getattr(request, name) is not None:
            raise InputError(
                f"--seconds chooses how long a run is, and {name} could end it sooner: leave one of them out"
            )


def _check_kind_of_study(request: Request, arguments: Namespace) -> None:
    if request.ranks_per_eval > 1:
        raise InputError("a study compares with runs on single ranks, so it cannot go with ranks_per_eval")
    if arguments.to_target is None:
        if request.max_time is not None and request.iterations is None and request.max_evals is None:
            raise InputError("a study times a fixed amount of work: give --iterations or --max-evals too")
        if request.batch == "ranks":
            raise InputError(
                "with a batch that follows the ranks, each rank count makes another search. "
                "Give --batch a number, or compare the searches with --to-target VALUE."
            )
    elif arguments.weak:
        raise InputError("--weak and --to-target are two kinds of study: give one")
    elif request.batch not in (None, "ranks"):
        raise InputError(f"under --to-target the batch follows the ranks, so it cannot be {request.batch}")
    elif vars(arguments).get("target", arguments.to_target) != arguments.to_target:
        raise InputError("--to-target is the runs' target: leave --target out")


def _default_output(study: ScalingStudy, arguments: Namespace) -> Path:
    """Return the first of study.h5, study-2.h5, ... that is free, or that holds this study unfinished."""
    for index in itertools.count(1):
        path = Path("study.h5" if index == 1 else f"study-{index}.h5")
        with suppress(InputError, OSError):
            if not path.exists() or any(part.pending() for part in _continued(study, path, arguments).parts):
                break
    return path


def _continued(study: ScalingStudy, path: Path, arguments: Namespace) -> ScalingStudy:
    """Merge the study with whatever `path` already holds of it. It may gain repeats and rank counts."""
    if arguments.overwrite or not path.exists():
        return study
    saved = ScalingStudy.read(path)
    if len(saved.parts) != len(study.parts):
        _refuse_another_study(
            path, "list of parts", *("; ".join(part_names(each)) for each in (saved, study))
        )
    pairs = zip(saved.parts, study.parts, strict=True)
    first, *more = (_continued_part(theirs, ours, path, arguments) for theirs, ours in pairs)
    return replace(first, more=more)


def _continued_part(
    saved: ScalingStudy, study: ScalingStudy, path: Path, arguments: Namespace
) -> ScalingStudy:
    differences = {
        "problem": (shlex.join(saved.flags), shlex.join(study.flags)),
        "--seconds": (saved.seconds or "not given", study.seconds or "not given"),
        "--weak": (saved.weak, study.weak),
        "--to-target": (saved.to_target, study.to_target),
        "seed": (saved.settings.seed, vars(arguments).get("seed", saved.settings.seed)),
    }
    if not study.to_target:
        differences["number of subdomains"] = saved.settings.subdomains, study.settings.subdomains
    for what, (theirs, ours) in differences.items():
        if theirs != ours:
            _refuse_another_study(path, what, theirs, ours)
    ranks, threads = sorted({*saved.ranks, *study.ranks}), sorted({*saved.threads, *study.threads})
    if all(trial.failure for trial in saved.trials):  # so that a bug may be fixed
        saved = replace(saved, settings=replace(saved.settings, source=study.settings.source))
    changes = sorted({*saved.changes, *changes_of_the_objective(saved.settings, study.settings)})
    return replace(
        saved, ranks=ranks, threads=threads, repeats=max(saved.repeats, study.repeats), changes=changes
    )


def _refuse_another_study(path: Path, what: str, theirs: object, ours: object) -> None:
    raise InputError(
        f"{path} holds another study: its {what} is `{theirs}`, not `{ours}`. "
        "Choose another --output, or give --overwrite."
    )


def _chosen_setups(study: ScalingStudy, only: int | None) -> list[Setup]:
    if only is not None and only not in study.ranks:
        raise InputError(f"--only {only} is not among --ranks")
    return [
        setup
        for setup in study.setups
        if only in (None, setup.ranks if setup.kind == "parallel" else study.ranks[0])
    ]


def _launcher(given: str | None) -> list[str]:
    if given is None:
        return jobs.find_launcher()
    try:
        words = shlex.split(given)
    except ValueError as error:
        raise InputError(f"cannot read --launcher {given!r}: {error}") from None
    if not words or not shutil.which(words[0]):
        raise InputError(f"the launcher {given!r} is not a program on PATH")
    return words


def _through_slurm(study: ScalingStudy, output: Path, arguments: Namespace) -> int:
    study = _continued(study, output, arguments)
    flags = study.scale_flags(sized=False)  # the first job sizes the study, on a compute node
    for name in "launcher", "launch_timeout":
        if (value := getattr(arguments, name)) is not None:
            flags.append(f"--{name.replace('_', '-')}={value}")
    site = existing_file(arguments.site) if arguments.site else _SITE if _SITE.is_file() else None
    slurm = SlurmJobs(flags, study.ranks, output, site, max(study.threads))
    if arguments.dry_run:
        *measuring, report = slurm.scripts()
        after = "# Submitted last, with --dependency=afterany on the jobs above.\n"
        facts, text = {"scripts": [*measuring, report]}, "\n".join([*measuring, report + after])
    else:
        with claimed(output, overwrite=True) as destination:
            job_ids = slurm.submit()
            destination.replace(study.write)
        facts = {"jobs": job_ids}
        text = f"Submitted jobs {', '.join(job_ids[:-1])} for {output}, and job {job_ids[-1]} for its report."
    if arguments.json:
        print_json(facts | {"output": str(output)})
    else:
        print(text)
    return 0

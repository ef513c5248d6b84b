"""`compare`: runs every method on every function with every seed, over the ranks, saving as it goes."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from pso_mpi.common.progress_bar import ProgressBar
from pso_mpi.common.validation import InputError, PathLike, known_name, warn, whole_number
from pso_mpi.parallel.communicator import Communicator
from pso_mpi.parallel.progress_thread import Halt
from pso_mpi.parallel.signals import StopSignals
from pso_mpi.parallel.startup import open_communicator
from pso_mpi.parallel.task_farm import task_farm
from pso_mpi.search.methods.method import MethodLike
from pso_mpi.storage.destination import Destination, claimed
from pso_mpi.study.comparison.plan import Plan
from pso_mpi.study.comparison.record import ComparedRun, Comparison, Entry

_SAVE_EVERY = 2.0  # seconds


def compare(
    methods: Sequence[MethodLike | Callable[..., object]] | Mapping[str, Mapping[str, Any]],
    functions: Sequence[Any] | Mapping[str, Mapping[str, Any]],
    *,
    max_evals: int = 10_000,
    seeds: int = 15,
    first_seed: int = 1,
    control: str | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    report: bool = True,
    comm: Any = None,
    **shared: Any,
) -> Comparison:
    """Run each method on each function with each seed, at equal evaluations. Every rank calls it.

    Args:
        methods: names and variants of your own, or for each label the keywords of `minimize`, such as
            `method` and `options`. A function `f(objective, bounds, max_evals, seed)` is an optimizer from
            elsewhere, which is ended once it has used up its evaluations.
        functions: objectives, or for each label the keywords of `minimize` and perhaps its `optimum`. The
            names "bbob", "cec2022" and "cec2005" stand for whole suites, and "bbob-f8" for one function.
        control: the label against which the others are tested; by default the best.
        output: the HDF5 file. One that holds this comparison is continued, and may gain seeds and entries.
        report: write the report beside `output`, as the command does.
        shared: keywords of `minimize` for all runs, such as `dim`, `bounds` and `particles`.

    If a signal stops it, the comparison that comes back has runs `pending()`.
    """
    with StopSignals() as signals, open_communicator(comm) as communicator, ExitStack() as stack:
        plan = Plan(methods, functions, shared)
        comparison = plan.comparison(
            whole_number("seeds", seeds, 1),
            whole_number("first_seed", first_seed, 0),
            whole_number("max_evals", max_evals, 1),
            warns=communicator.rank == 0,
        )
        destination = None
        if output is not None and communicator.rank == 0:
            destination = stack.enter_context(claimed(output, overwrite=True))
            if destination.path.exists() and not overwrite:
                comparison = _continued(comparison, Comparison.read(destination.name), destination)
        comparison.control = control and known_name(
            "control", control, [each.label for each in comparison.methods]
        )
        comparison = communicator.broadcast(comparison)
        signals.catch(communicator)
        _complete(
            communicator,
            comparison,
            plan,
            destination,
            ProgressBar() if progress and communicator.rank == 0 else None,
        )
        comparison = communicator.broadcast(comparison)
        signals.agree(was_interrupted=bool(comparison.pending()), on_interrupt="return")
        if destination and report and not comparison.pending():
            _write_report(comparison, destination.name)
        return comparison


def _write_report(comparison: Comparison, path: Path) -> None:
    from pso_mpi.study.comparison.report import comparison_document
    from pso_mpi.study.forms.files import stem_beside, write_all

    write_all(comparison_document(comparison), stem_beside(path))


def _complete(
    comm: Communicator,
    comparison: Comparison,
    plan: Plan,
    destination: Destination | None,
    bar: ProgressBar | None,
) -> None:
    pending = comparison.pending()
    before = saved = len(comparison.outcomes)
    saved_at = -math.inf

    def collect(outcome: ComparedRun) -> None:
        comparison.outcomes.append(outcome)
        if bar:
            done = len(comparison.outcomes) - before
            bar.show(done / len(pending), f"run {done:,} of {len(pending):,}", last=done == len(pending))

    def save_now_and_then() -> None:
        nonlocal saved, saved_at
        if destination and len(comparison.outcomes) > saved and perf_counter() > saved_at + _SAVE_EVERY:
            destination.replace(comparison.write)
            saved, saved_at = len(comparison.outcomes), perf_counter()

    def end_if_halted() -> None:
        if comm.progress_thread.halted:  # the first Halt may be lost, as in the middle of an import
            raise Halt

    with comm.progress_thread.polling(save_now_and_then):
        try:
            task_farm(comm, pending, lambda run: plan.run(*run, comparison, end_if_halted), collect)
        finally:
            comparison.outcomes.sort(key=lambda outcome: (outcome.seed, outcome.function, outcome.method))
            if destination and comparison.outcomes:
                destination.replace(comparison.write)


def _continued(new: Comparison, saved: Comparison, destination: Destination) -> Comparison:
    def merged(ours: list[Entry], theirs: list[Entry]) -> list[Entry]:
        known = {entry.label: entry for entry in theirs}
        for entry in ours:
            if known.setdefault(entry.label, entry).definition != entry.definition:
                refuse(f"another definition of {entry.label}")
            before, now = (json.loads(each.problem or "{}") for each in (known[entry.label], entry))
            for name in sorted(before.keys() | now.keys()) if before else ():
                if before.get(name) != now.get(name):
                    refuse(f"runs on {entry.label} from before a change of {name}")
            if now and not before and (now["goal"] or now["constraints"] or now["least_squares"]):
                warn(
                    f"{destination.name} is too old to tell whether the goal or the limits of "
                    f"{entry.label} have changed. If they have, set overwrite."
                )
            if known[entry.label].digest != entry.digest:  # allowed, since that is how a bug is fixed
                warn(
                    f"the file of {entry.label} has changed since the runs in {destination.name} were made. "
                    "If its values have too, set overwrite."
                )
            known[entry.label] = replace(known[entry.label], problem=entry.problem)
        return list(known.values())

    def refuse(what: str) -> None:
        raise InputError(
            f"{destination.name} holds {what}. Choose another output, or set overwrite. Unlike a single run, "
            "a comparison keeps no evaluations to reuse."
        )

    if (new.max_evals, new.first_seed) != (saved.max_evals, saved.first_seed):
        refuse(f"runs of {saved.max_evals:,} evaluations, with seeds from {saved.first_seed}")
    methods, functions = merged(new.methods, saved.methods), merged(new.functions, saved.functions)
    if len(methods) > len(new.methods) or len(functions) > len(new.functions):
        refuse("methods or functions that this comparison leaves out")
    return replace(new, seeds=max(new.seeds, saved.seeds), outcomes=saved.outcomes)

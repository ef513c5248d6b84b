"""Words and tables for a comparison."""

from functools import partial
from typing import Any, TypedDict

import numpy as np

from pso_mpi.common.arrays import Floats
from pso_mpi.common.text import counted
from pso_mpi.plots import comparison as plots
from pso_mpi.study.comparison import significance
from pso_mpi.study.comparison.record import Comparison, Entry
from pso_mpi.study.document import PICTURE_SIZE, Bold, Document, Picture, Table

_FEWEST_BLOCKS = 6  # with fewer, Wilcoxon's test cannot reach 5%
_FEWEST_SEEDS = 4  # likewise the rank-sum test
_ROW_HEIGHT = 0.36  # inches, in the critical-difference diagram


class _Tests(TypedDict):
    """The results of the tests by the methods' labels, as the JSON has them."""

    mean_ranks: dict[str, float]
    friedman: significance.FriedmanTest | None
    control: str
    holm: dict[str, significance.HolmTest]
    wilcoxon: dict[str, significance.WilcoxonTest]
    critical_difference: float | None
    wins_ties_losses: dict[str, list[int]]  # of the control against each other method


def comparison_document(comparison: Comparison) -> Document:
    errors, warnings = significance.Errors.of(comparison), _warnings(comparison)
    methods = [entry.label for entry in comparison.methods]
    title = f"{counted(len(methods), 'method')} on {counted(len(comparison.functions), 'function')}"
    facts = _facts(comparison, errors.seeds)
    data: dict[str, object] = {
        "complete": not comparison.pending(),
        "seeds": errors.seeds,
        "max_evals": comparison.max_evals,
        "warnings": warnings,
    }
    if not errors.seeds:
        return Document(title, facts, warnings, [], [], [], data, runs=_runs(comparison))

    records, tests = _records(comparison, errors), _tests(comparison, errors, methods)
    blocks = counted(len(errors.blocks), "function" if len(comparison.functions) > 1 else "seed")
    if len(errors.blocks) < _FEWEST_BLOCKS and len(methods) > 1:
        warnings.append(f"The tests rest on only {blocks}, too few to show even a real difference.")
    known = [row for row, entry in enumerate(comparison.functions) if entry.optimum is not None]
    shares = dict(zip(methods, errors.share_of_targets(known), strict=True)) if known else {}
    data |= {
        "errors": records,
        **tests,
        "share_of_targets": {name: each[-1] for name, each in shares.items()},
    }
    return Document(
        title,
        facts,
        warnings,
        [*_error_tables(comparison, records), *_test_tables(tests, shares, blocks, errors.seeds)],
        _overall_pictures(comparison, tests, shares) + _convergence_pictures(comparison, errors),
        records,
        data,
        _findings(tests, blocks),
        runs=_runs(comparison),
    )


def _facts(comparison: Comparison, seeds: int) -> list[tuple[str, str]]:
    by_dim: dict[int, list[str]] = {}
    for function in comparison.functions:
        by_dim.setdefault(function.dim, []).append(function.label)
    sizes = [
        f"{counted(dim, 'variable')} in {', '.join(labels) if len(by_dim) > 1 else 'each function'}"
        for dim, labels in by_dim.items()
    ]
    budget = f"{comparison.max_evals:,} evaluations each"
    return [
        ("size", "; ".join(sizes)),
        ("runs", f"{budget}, {counted(seeds, 'seed')} from {comparison.first_seed}"),
        ("versions", ", ".join(f"{name} {version}" for name, version in comparison.versions.items())),
    ]


def _warnings(comparison: Comparison) -> list[str]:
    warnings = []
    if missing := len(comparison.pending()):
        warnings.append(f"Incomplete: {counted(missing, 'run')} to go. Only seeds that are complete count.")
    if empty := [outcome for outcome in comparison.outcomes if not np.isfinite(outcome.fun)]:
        warnings.append(
            f"{counted(len(empty), 'run')} found no feasible point with a finite value, the first being "
            f"{empty[0].method} on {empty[0].function}."
        )
    if short := [each.method for each in comparison.outcomes if each.nfev < comparison.max_evals]:
        warnings.append(
            f"{counted(len(short), 'run')} of {', '.join(dict.fromkeys(short))} ended with evaluations left. "
            "An optimizer that restarts would use them."
        )
    return warnings


@np.errstate(all="ignore")
def _records(comparison: Comparison, errors: significance.Errors) -> list[dict[str, object]]:
    last = errors.curves[..., -1]
    figures = {
        "median": errors.quantile(0.5)[..., -1],
        "q1": errors.quantile(0.25)[..., -1],
        "q3": errors.quantile(0.75)[..., -1],
        "mean": last.mean(axis=2),
        "sd": last.std(axis=2, ddof=1) if errors.seeds > 1 else np.full(last.shape[:2], np.nan),
    }
    return [
        {"function": function.label, "method": method.label}
        | {name: each[f, m] for name, each in figures.items()}
        for f, function in enumerate(comparison.functions)
        for m, method in enumerate(comparison.methods)
    ]


def _runs(comparison: Comparison) -> list[dict[str, object]]:
    functions: dict[str, Entry] = {each.label: each for each in comparison.functions}
    dims = {label: each.dim for label, each in functions.items()}
    return [
        {
            "function": run.function,
            "dim": dims[run.function],
            "method": run.method,
            "seed": run.seed,
            "fun": run.fun,
            "error": ""
            if functions[run.function].optimum is None
            else functions[run.function].errors([run.fun])[0],
            "nfev": run.nfev,
            "seconds": run.seconds,
        }
        for run in comparison.outcomes
    ]


def _overall_pictures(comparison: Comparison, tests: _Tests, shares: dict[str, Floats]) -> list[Picture]:
    (width, height), pictures = PICTURE_SIZE, []
    if shares:
        caption = (
            "The share of 51 targets, from 100 to 1e-8 above the optimum, that is reached over all seeds "
            "and all functions whose optimum is known."
        )
        draw = partial(plots.targets, comparison.marks, shares)
        pictures.append(
            Picture("all-targets", caption, draw, True, (width, height + plots.legend_height(shares)))
        )
    if difference := tests["critical_difference"]:
        ranks = tests["mean_ranks"]
        caption = "Mean ranks. A black bar joins the methods that Nemenyi's test cannot tell apart at 5%."
        size = width, max(height, 1 + _ROW_HEIGHT * len(ranks))
        pictures.append(
            Picture("all-ranks", caption, partial(plots.critical_difference, ranks, difference), True, size)
        )
    return pictures


def _convergence_pictures(comparison: Comparison, errors: significance.Errors) -> list[Picture]:
    methods, (width, height) = [entry.label for entry in comparison.methods], PICTURE_SIZE
    quartiles = np.stack([errors.quantile(share) for share in (0.25, 0.5, 0.75)], axis=2)
    return [
        Picture(
            function.label,
            f"{function.label}: median error, and the band between the quartiles",
            partial(plots.convergence, comparison.marks, dict(zip(methods, of_methods, strict=True))),
            size=(width, height + plots.legend_height(methods)),
        )
        for function, of_methods in zip(comparison.functions, quartiles, strict=True)
    ]


def _findings(tests: _Tests, blocks: str) -> list[str]:
    ranks = tests["mean_ranks"]
    best = min(ranks.values())
    leaders = [method for method, rank in ranks.items() if rank == best]
    if len(leaders) == len(ranks):
        return []
    return [
        f"Best mean rank: {', '.join(leaders)} ({best:.2f} over {blocks}; see the tests for significance)"
    ]


def _tests(comparison: Comparison, errors: significance.Errors, methods: list[str]) -> _Tests:
    blocks, last = errors.blocks, errors.curves[..., -1]
    ranks = significance.mean_ranks(blocks)
    control = methods.index(comparison.control) if comparison.control else int(np.argmin(ranks))
    holm = significance.holm(blocks, control)
    verdicts = {
        methods[index]: [significance.rank_sum_verdict(each[control], each[index]) for each in last]
        for index in holm
    }
    return {
        "mean_ranks": {methods[index]: ranks[index] for index in np.argsort(ranks, kind="stable")},
        "friedman": significance.friedman(blocks),
        "control": methods[control],
        "holm": {methods[index]: row for index, row in holm.items()},
        "wilcoxon": {
            methods[index]: significance.wilcoxon(blocks[:, control], blocks[:, index]) for index in holm
        },
        "critical_difference": significance.critical_difference(blocks) if holm else None,
        "wins_ties_losses": {name: list(map(each.count, (1, 0, -1))) for name, each in verdicts.items()},
    }


def _error_tables(comparison: Comparison, records: list[dict[str, Any]]) -> list[Table]:
    unknown = [entry.label for entry in comparison.functions if entry.optimum is None]
    explanation = f"The distance from the known optimum; below {significance.SOLVED:g} it counts as 0."
    if unknown:
        explanation += f" For {', '.join(unknown)} it is the value itself, negated if it was maximized."
    medians = [f"{each['median']:.3g} ({each['q1']:.2g} to {each['q3']:.2g})" for each in records]
    least: dict[str, float] = {}
    for each in records:
        least[each["function"]] = min(least.get(each["function"], np.inf), each["mean"])
    means = []
    for each in records:
        text = f"{each['mean']:.3g}" + (f" ({each['sd']:.2g})" if np.isfinite(each["sd"]) else "")
        means.append(Bold(text) if each["mean"] == least[each["function"]] < np.inf else text)
    return [
        _grid(comparison, "Errors: median (quartiles)", medians, explanation),
        _grid(comparison, "Errors: mean (standard deviation)", means, "Each function's best mean is marked."),
    ]


def _grid(comparison: Comparison, title: str, cells: list[str], explanation: str) -> Table:
    """Lay out a cell for each function and method, with whichever are more down the side."""
    rows, columns = ([entry.label for entry in each] for each in (comparison.functions, comparison.methods))
    lines = [cells[first : first + len(columns)] for first in range(0, len(cells), len(columns))]
    if len(columns) > len(rows):
        lines, rows, columns = list(map(list, zip(*lines, strict=True))), columns, rows
    return Table(
        title, ["", *columns], [[label, *line] for label, line in zip(rows, lines, strict=True)], explanation
    )


def _test_tables(tests: _Tests, shares: dict[str, Floats], blocks: str, seeds: int) -> list[Table]:
    control, overall = tests["control"], tests["friedman"]
    friedman = "needs three methods that do not always tie"
    if overall:
        friedman = f"gives a chi-square of {overall['statistic']:.3g}, p = {overall['p']:.2g}"
        if overall["p"] >= significance.ALPHA:
            friedman += ", so the tests below show nothing"

    def verdict(row: significance.HolmTest | significance.WilcoxonTest, behind: bool) -> str:
        return ("worse" if behind else "better") if row["differs"] else "not shown to differ"

    ranks = [
        [method, f"{rank:.2f}", f"{shares[method][-1]:.1%}" if shares else "-"]
        for method, rank in tests["mean_ranks"].items()
    ]
    holm = [
        [method, f"{row['z']:.2f}", f"{row['p']:.2g}", f"{row['adjusted_p']:.2g}", verdict(row, row["z"] > 0)]
        for method, row in tests["holm"].items()
    ]
    wilcoxon = [
        [
            method,
            f"{row['r_plus']:g}",
            f"{row['r_minus']:g}",
            f"{row['p']:.2g}",
            verdict(row, row["r_plus"] > row["r_minus"]),
        ]
        for method, row in tests["wilcoxon"].items()
    ]
    tables = [
        Table(
            "Mean ranks",
            ["method", "mean rank", "targets reached"],
            ranks,
            f"Over {blocks}; 1 is best. Friedman's test {friedman}.",
        ),
        Table(
            f"Wins, ties and losses of {control}",
            ["against", "wins", "ties", "losses"],
            [[method, *map(str, counts)] for method, counts in tests["wins_ties_losses"].items()],
            "On each function, by the rank-sum test of the seeds at 5%."
            + (f" With fewer than {_FEWEST_SEEDS} seeds, all are ties." if seeds < _FEWEST_SEEDS else ""),
        ),
        Table(
            f"Holm's procedure against {control}", ["method", "z", "p", "adjusted p", "note"], holm, "At 5%."
        ),
        Table(
            f"Wilcoxon's signed-rank test against {control}",
            ["method", "R+", "R-", "p", "note"],
            wilcoxon,
            f"R+ sums the ranks where {control} wins. Each p stands alone, with no allowance for the others.",
        ),
    ]
    return [table for table in tables if table.rows]

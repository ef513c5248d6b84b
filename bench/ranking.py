"""Ranks all continuous methods on CEC 2005 F6 to F25 in 10 dimensions. About ten minutes of one core.

Start it under mpirun to share the runs out. The full report is written beside ranking.h5.
"""

import argparse

from common import print_setting, print_table

import pso_mpi
from pso_mpi.study.comparison.report import comparison_document

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-evals", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=4)
    arguments = parser.parse_args()
    methods = [name for name in pso_mpi.METHODS if name not in ("binary", "set")]
    comparison = pso_mpi.compare(
        methods, ["cec2005"], dim=10, output="ranking.h5", progress=True, **vars(arguments)
    )
    if pso_mpi.is_master():
        figures = comparison_document(comparison).data
        print_setting("scipy", "optproblems")
        rows = [
            [name, f"{rank:.1f}", "worse" if figures["holm"].get(name, {}).get("differs") else ""]
            for name, rank in figures["mean_ranks"].items()
        ]
        size = f"{arguments.max_evals:,} evaluations, {figures['seeds']} seeds"
        title = f"{size}; Friedman's p = {figures['friedman']['p']:.1g}"
        print_table(title, [["method", "mean rank", f"against {figures['control']} (Holm)"], *rows])

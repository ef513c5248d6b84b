"""How good an answer P workers get in R rounds, from `auto` and from its peers.

A batch of n points costs ceil(n / P) rounds, so the workers are counted and not timed. `auto` was tuned on
BBOB's instances 11 to 18, and is reported on 1 and 2. All parts take half an hour of two cores; name some to
run only those.
"""

from functools import partial

import optimizers
from common import print_table, run_parts, verdict
from pictures import draw_answers
from suites import measure

GOALS = {
    (1, 300): 0.25,
    (10, 30): 0.21,
    (10, 100): 0.42,
    (10, 1000): 0.68,
    (100, 30): 0.46,
    (100, 100): 0.62,
    (1000, 100): 0.72,
}
MOST_SECONDS_A_ROUND = {100: 0.3, 1000: 3.0}
PEERS = {
    "standard, domain": optimizers.standard_in_subdomains,
    "IPOP-CMA-ES": optimizers.ipop_cma,
    "lq-CMA-ES": optimizers.lq_cma,
    "multistart SLSQP": partial(optimizers.multistart, method="SLSQP"),
    "multistart L-BFGS-B": partial(optimizers.multistart, method="L-BFGS-B"),
}
MOST_FOR_LQ_CMA = 3000  # evaluations. With more it would take hours


def heading(cells):
    return ["P x R", *(f"{workers}x{rounds}" for workers, rounds in cells)]


def peer_row(name, cells, **where):
    def cell(workers, rounds):
        is_too_slow = name == "lq-CMA-ES" and workers * rounds > MOST_FOR_LQ_CMA
        return "" if is_too_slow else measure(PEERS[name], workers, rounds, **where).score

    return [name, *(cell(*each) for each in cells)]


def yardstick():
    scores, costs = ["auto, batch=P"], ["its own ms a round"]
    for (workers, rounds), goal in GOALS.items():
        score, seconds_each = measure(optimizers.auto_with_batch, workers, rounds)
        scores.append(verdict(score, score >= goal, goal))
        seconds, most = seconds_each * workers, MOST_SECONDS_A_ROUND.get(workers)
        cost = f"{1e3 * seconds:.1f}"
        costs.append(verdict(cost, seconds < most, f"{1e3 * most:.0f}") if most else cost)
    peers = [peer_row(name, GOALS) for name in PEERS]
    print_table("BBOB in 10 dimensions", [heading(GOALS), scores, costs, *peers])


def elsewhere():
    cells = (10, 100), (100, 30)
    for suite, dim in ("CEC 2014", 10), ("BBOB", 5), ("BBOB", 20):
        where = {"suite": suite, "dim": dim, "instances": (1,)}
        ours = [measure(optimizers.auto_with_batch, *cell, **where).score for cell in cells]
        peers = [peer_row(name, cells, **where) for name in PEERS if name != "lq-CMA-ES"]
        print_table(f"{suite} in {dim} dimensions", [heading(cells), ["auto, batch=P", *ours], *peers])


def picture():
    """Draws docs/ranks.png."""
    counts, rounds = (1, 3, 10, 30, 100, 300), 30
    contestants = {
        'pso-mpi, method="auto"': optimizers.auto_with_batch,
        "SciPy's SLSQP from many starts": PEERS["multistart SLSQP"],
        "CMA-ES with restarts": PEERS["IPOP-CMA-ES"],
        "a standard swarm in each subdomain": PEERS["standard, domain"],
    }
    scores = {
        name: [measure(each, count, rounds).score for count in counts] for name, each in contestants.items()
    }
    print_table(
        f"BBOB after {rounds} rounds", [["P", *counts], *([name, *row] for name, row in scores.items())]
    )
    draw_answers(counts, rounds, scores)


def default_batch():
    budgets = 300, 1000, 3000, 10_000
    rows = [
        [
            f"batch={batch}",
            *(measure(partial(optimizers.auto, batch=batch), 1, each).score for each in budgets),
        ]
        for batch in (10, None, 100)
    ]
    print_table("BBOB in 10 dimensions, on one worker", [["evaluations", *budgets], *rows])


if __name__ == "__main__":
    run_parts(
        __doc__, [yardstick, elsewhere, default_batch, picture], packages=("cma", "scipy", "ioh", "pygmo")
    )

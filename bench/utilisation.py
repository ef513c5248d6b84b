"""How busy the ranks are kept by a costly objective. Takes five minutes.

Utilisation is the summed evaluation time over ranks x solve time, with rank 0 counted. The objectives on ten
ranks sleep, so those figures are emulated; the speedup on two ranks is real computation.
"""

import json
import sys
import time
import timeit
from statistics import median

import numpy as np
from common import json_from, print_setting, print_table, python_on, verdict

import pso_mpi
from pso_mpi.parallel.progress_thread import ProgressThread

RANKS, DIM, PARTICLES, EVALUATIONS = 10, 10, 80, 4000
BOUNDS = [(-5.0, 5.0)] * DIM


def bowl(x):
    return float(np.sum((x - 1.0) ** 2))


def duration(x, sigma):
    """Median 20 ms. It is a function of the point, so any optimizer can be given it."""
    return 0.02 * np.exp(sigma * np.random.default_rng(x.view(np.uint64)).normal())


def sleeper(x, sigma):
    time.sleep(duration(np.ascontiguousarray(x), sigma))
    return bowl(x)


def timed_sleeper(x, sigma):
    start = time.perf_counter()
    return sleeper(x, sigma), time.perf_counter() - start


def ours(strategy, sigma):
    keywords = {"args": (float(sigma),), "particles": PARTICLES, "max_evals": EVALUATIONS, "seed": 1}
    timing = pso_mpi.minimize(sleeper, BOUNDS, strategy=strategy, **keywords).timing
    return timing.objective.mean() / timing.solve


def differential_evolution(sigma):
    from mpi4py.futures import MPICommExecutor
    from scipy.optimize import differential_evolution

    seconds = []
    with MPICommExecutor() as pool:
        if pool is None:
            return None

        def timed_map(_, points):
            values, durations = zip(*pool.map(timed_sleeper, points, [float(sigma)] * PARTICLES), strict=True)
            seconds.extend(durations)
            return values

        sizes = {"popsize": PARTICLES // DIM, "maxiter": EVALUATIONS // PARTICLES - 1}
        list(pool.map(bowl, np.zeros((RANKS, DIM))))
        start = time.perf_counter()
        differential_evolution(
            bowl, BOUNDS, workers=timed_map, updating="deferred", polish=False, tol=0, seed=1, **sizes
        )
        return sum(seconds) / RANKS / (time.perf_counter() - start)


def quality(strategy):
    """With uneven durations a twentieth as long, which keep the order of arrival as mixed."""

    def objective(x):
        time.sleep(0.05 * duration(x, 1.0))
        return bowl(x)

    keywords = {"strategy": strategy, "particles": PARTICLES, "max_evals": EVALUATIONS}
    return median(pso_mpi.minimize(objective, BOUNDS, seed=seed, **keywords).fun for seed in range(11))


def auto_for_a_time(strategy):
    """Medians of 5 seeds, on a rotated Rosenbrock whose evaluations take 50 ms in the median."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0]

    def objective(x):
        time.sleep(2.5 * duration(np.ascontiguousarray(x), 1.0))
        return pso_mpi.BUILTINS["rosenbrock"](rotation @ x)

    keywords = {"method": "auto", "strategy": strategy, "batch": "ranks", "max_time": 8}
    results = [pso_mpi.minimize(objective, BOUNDS, seed=seed, **keywords) for seed in range(5)]
    shares = [each.timing.objective.mean() / each.timing.solve for each in results]
    return median(shares), median(each.nfev for each in results), median(each.fun for each in results)


def spinner(x, turns):
    return sum(i * i for i in range(turns)) * 0 + bowl(x)


def turns_that_take(seconds):
    trial = 10**6
    return round(
        trial * seconds / min(timeit.repeat(lambda: spinner(np.zeros(len(BOUNDS)), trial), number=1))
    )


def cpu_bound(turns):
    result = pso_mpi.minimize(spinner, BOUNDS, args=(int(turns),), strategy="swarm", iterations=4, seed=1)
    return result.timing.solve


def dispatch_cost(seconds):
    """Rank 0's processor time in the polls that took in or handed out points that take so long."""
    poll, spent = ProgressThread.poll, []

    def timed_poll(self):
        start = time.thread_time()
        if busy := poll(self):
            spent.append(time.thread_time() - start)
        return busy

    ProgressThread.poll = timed_poll
    own = []
    result = pso_mpi.minimize(
        lambda x: own.append(time.sleep(float(seconds))) or bowl(x),
        BOUNDS,
        strategy="swarm",
        particles=400,
        iterations=round(0.1 / float(seconds)),
    )
    return sum(spent) / (result.nfev - len(own))


def idle_share():
    from mpi4py import MPI

    pso_mpi.minimize("sphere", iterations=1)
    start = time.process_time()
    result = pso_mpi.minimize(
        lambda x: time.sleep(5) or 0, BOUNDS, strategy="swarm", particles=1, iterations=0
    )
    return max(MPI.COMM_WORLD.allgather((time.process_time() - start) / result.timing.solve))


def on_ranks(ranks, function, *arguments):
    return json_from(python_on(ranks, __file__, function.__name__, *arguments))


def main():
    print_setting("scipy", "mpi4py")
    rows = [["", "constant 20 ms", "lognormal, sigma 1"]]
    for strategy, targets in ("domain", {}), ("islands", {}), ("swarm", {0: 0.9}), ("async", {1: 0.93}):
        shares = [on_ranks(RANKS, ours, strategy, sigma) for sigma in (0, 1)]
        cells = [f"{share:.1%}" for share in shares]
        for sigma, least in targets.items():
            cells[sigma] = verdict(cells[sigma], shares[sigma] >= least, f"{least:.0%}")
        rows.append([strategy, *cells])
    rows.append(
        [
            "SciPy's DE on mpi4py.futures",
            *(f"{on_ranks(RANKS, differential_evolution, s):.1%}" for s in (0, 1)),
        ]
    )
    print_table(
        f"Emulated utilisation of {RANKS} ranks: {PARTICLES} particles, {EVALUATIONS:,} evaluations", rows
    )

    rows = [[strategy, f"{on_ranks(RANKS, quality, strategy):.2g}"] for strategy in ("swarm", "async")]
    print_table("Median best value of 11 seeds, at those evaluations", rows)

    rows = [["", "utilisation", "evaluations", "best value"]]
    for strategy in "swarm", "async":
        share, evaluations, best = on_ranks(RANKS, auto_for_a_time, strategy)
        cell = verdict(f"{share:.1%}", share >= 0.9, "90%") if strategy == "async" else f"{share:.1%}"
        rows.append([strategy, cell, evaluations, f"{best:.3g}"])
    print_table(f"auto on {RANKS} emulated ranks for 8 seconds, with lognormal durations", rows)

    turns = turns_that_take(0.02)
    pairs = [(on_ranks(None, cpu_bound, turns), on_ranks(2, cpu_bound, turns)) for _ in range(5)]
    speedup, idle = median(a / b for a, b in pairs), on_ranks(4, idle_share)
    in_chunks, cost = (
        median(on_ranks(RANKS, dispatch_cost, each) for _ in range(3)) for each in (0.005, 0.03)
    )
    rows = [
        [
            f"2 ranks on a Python loop of {1e3 * median(alone for alone, _ in pairs) / 200:.0f} ms",
            verdict(f"{speedup:.2f} x", speedup >= 1.7, 1.7),
        ],
        *(
            [
                f"rank 0's cost for a dispatched point of {what}",
                verdict(f"{1e6 * each:.0f} us", each <= 25e-6, "25 us"),
            ]
            for what, each in (("5 ms, in chunks", in_chunks), ("30 ms, singly", cost))
        ),
        ["ranks at which a 1 s objective saturates it", f"{1 / cost:,.0f} (projected)"],
        ["a waiting rank's share of a core", verdict(f"{idle:.1%}", idle < 0.05, "5%")],
    ]
    print_table("The swarm strategy", rows)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    elif (figure := globals()[sys.argv[1]](*sys.argv[2:])) is not None and pso_mpi.is_master():
        print(json.dumps(figure))

"""The optimizer's own speed on one core, on each path that users take, beside four other libraries.

It takes about five minutes. Contestants take turns, and each is given its best time of several, so that
noise favours none. Each runs in a process of its own, after a warm-up, so that none inherits another's heap.
"""

import contextlib
import multiprocessing
import os
import time
from functools import partial

import contestants as job
import numpy as np
from common import on_one_core, print_table, python_on, run_parts, verdict
from contestants import ours, with_evosax, with_pygmo, with_pyswarms
from pictures import draw_speeds

import pso_mpi

REPEATS = 7
# particles, dimensions, iterations: the least ratio to pygmo, and to pyswarms
TARGETS = {(6500, 2, 1000): (17, 12), (1000, 30, 500): (9, 9), (40, 10, 5000): (8, 4.5)}
SMALL = 48, 12, 2000
RATIOS = {}
MAIN_JOB = "-m", "pso_mpi", "run", "rosenbrock", "--particles=6500", "--seed=1"


def timed(contestant):
    start = time.perf_counter()
    contestant()
    return time.perf_counter() - start


def best_seconds(*contestants, repeats=REPEATS):
    with contextlib.ExitStack() as stack:
        homes = [stack.enter_context(multiprocessing.get_context("spawn").Pool(1)) for _ in contestants]
        pairs = list(zip(homes, contestants, strict=True))
        rounds = [[home.apply(timed, [each]) for home, each in pairs] for _ in range(1 + repeats)]
    return np.min(rounds[1:], axis=0)


def microseconds_each(size, *contestants, repeats=REPEATS):
    particles, _, iterations = size
    seconds = best_seconds(*(partial(each, *size) for each in contestants), repeats=repeats)
    return 1e6 * seconds / (particles * (iterations + 1))


def noted(name, peer, own, theirs):
    """For the picture."""
    RATIOS[f"{name} ({peer})"] = theirs / own


def times_faster(own, theirs, least):
    return verdict(f"{theirs / own:.2f}", theirs / own >= least, least)


def at_most(figure, most):
    return verdict(f"{figure:.2f}", figure <= most, most)


def label(size):
    return " x ".join(f"{number:,}" for number in size)


@on_one_core()
def rosenbrock():
    built_in, in_numpy = [], []
    vectorized = partial(ours, objective=job.rosenbrock, vectorized=True)
    for size, targets in TARGETS.items():
        seconds = best_seconds(
            *(partial(each, *size) for each in (ours, with_pygmo, vectorized, with_pyswarms))
        )
        for rows, (own, theirs), least in zip(
            (built_in, in_numpy), seconds.reshape(2, 2), targets, strict=True
        ):
            rows.append(
                [label(size), f"{1e3 * own:.1f}", f"{1e3 * theirs:.0f}", times_faster(own, theirs, least)]
            )
        noted(f"built-in function, {label(size[:2])}", "pygmo", *seconds[:2])
        noted(f"NumPy function of a batch, {label(size[:2])}", "pyswarms", *seconds[2:])
    print_table("Built-in Rosenbrock", [["size", "pso-mpi, ms", "pygmo, ms", "times faster"], *built_in])
    print_table("NumPy Rosenbrock", [["size", "pso-mpi, ms", "pyswarms, ms", "times faster"], *in_numpy])


@on_one_core()
def jax():
    rows = [["size", "evosax, ms", "built-in, times faster", "the JAX function, times faster"]]
    for size in TARGETS:
        contestants = with_evosax, ours, job.ours_on_jax
        theirs, built_in, on_jax = best_seconds(*(partial(each, *size) for each in contestants), repeats=3)
        rows.append(
            [label(size), f"{1e3 * theirs:.0f}", f"{theirs / built_in:.2f}", f"{theirs / on_jax:.2f}"]
        )
        noted(f"built-in function, {label(size[:2])}", "evosax", built_in, theirs)
        noted(f"JAX function, {label(size[:2])}", "evosax", on_jax, theirs)
    print_table("Rosenbrock, beside evosax under jit and scan, compiled already", rows)


@on_one_core()
def paths():
    plain = partial(ours, objective=job.of_one_point)
    named = partial(ours, objective=job.with_outputs, goal="cost")
    logged = partial(plain, log_evaluations=True, output="run.h5", overwrite=True)
    peers = {
        "pygmo": partial(with_pygmo, kind=job.OfOnePoint),
        "turboswarm": job.with_turboswarm,
        "pygmo's unconstrain": partial(with_pygmo, kind=job.WithConstraint),
        "pygmo's fips": partial(with_pygmo, swarm={"variant": 6}),
        "pygmo's default": partial(with_pygmo, swarm={}),
    }
    contests = [
        ("Python function of one point", plain, "pygmo", 2.2),
        ("Python function of one point", plain, "turboswarm", 1.1),
        ("with a constraint function", partial(plain, constraints=job.constraint), "pygmo's unconstrain", 1),
        ("with a constrained output", partial(named, constraints="margin <= 0"), "pygmo's unconstrain", 1),
        ("with named outputs", named, "pygmo", 1),
        ("with least_squares", partial(ours, objective=job.residuals, least_squares=True), "pygmo", 1),
        ("with noisy", partial(plain, noisy=True), "pygmo", 1),
        ("with a callback", partial(plain, callback=job.never_stop), "pygmo", 1),
        ("with named variables", partial(ours, objective=job.of_named_variables), "pygmo", 1),
        ("with the log, saved", logged, "pygmo", 1),
        ("with async", partial(plain, strategy="async"), "pygmo", 1),
        ("with on_error=skip", partial(plain, on_error="skip"), "pygmo", 1),
        ("fips", partial(ours, method="fips"), "pygmo's fips", 2),
        ("clpso", partial(ours, method="clpso"), "pygmo's default", 1),
        ("spso2011", partial(ours, method="spso2011"), "pygmo's default", 1),
    ]
    costs = microseconds_each(SMALL, *peers.values(), *(contest[1] for contest in contests))
    of_peers, rows = dict(zip(peers, costs, strict=False)), [["", "pso-mpi", "peer", "", "times faster"]]
    for (name, _, peer, least), own in zip(contests, costs[len(peers) :], strict=True):
        noted(name, peer, own, of_peers[peer])
        rows.append(
            [name, f"{own:.3f}", peer, f"{of_peers[peer]:.3f}", times_faster(own, of_peers[peer], least)]
        )
    print_table(f"{label(SMALL)}: microseconds for each point", rows)


@on_one_core()
def extras():
    [seconds] = best_seconds(partial(ours, 40, 10, 0), repeats=200)
    print_table("The fixed cost of a call of minimize", [["ms", at_most(1e3 * seconds, 0.5)]])

    divided = partial(ours, 6500, 2, 1000, subdomains=10)
    without, *with_targets = best_seconds(divided, *(partial(divided, target=each) for each in (-1, 1e-20)))
    rows = [
        [name, at_most(seconds / without, 1.5)]
        for name, seconds in zip(("never reached", "reached early"), with_targets, strict=True)
    ]
    print_table("The main job in 10 subdomains: the time with a target, over that without", rows)


@on_one_core()
def methods():
    size, rows = (40, 10, 2000), [["", "microseconds", "times standard's"]]
    for name in pso_mpi.METHODS:
        if name not in ("standard", "binary", "set", "auto"):
            standard, own = microseconds_each(size, ours, partial(ours, method=name), repeats=3)
            rows.append([name, f"{own:.3f}", f"{own / standard:.1f}"])
    print_table(f"Built-in Rosenbrock, {label(size)}: the cost of each evaluation", rows)
    [seconds] = best_seconds(partial(ours, 6500, 30, 0, method="frankenstein"), repeats=1)
    print_table("frankenstein at 6,500 x 30", [["a move with all links", f"{seconds:.2f} s"]])


@on_one_core()
def compiled():
    job.build_library()
    of_a_batch = partial(ours, objective="librosenbrock.so:batch", vectorized=True)
    of_a_point = partial(ours, objective="librosenbrock.so:point")
    rows = [["size", "of a batch", "of a point"]]
    for size in TARGETS:
        built_in, *others = microseconds_each(size, ours, of_a_batch, of_a_point)
        rows.append([label(size), *(at_most(each / built_in, 1.5) for each in others)])
    print_table("A user's Rosenbrock in C: the run's time over the built-in's", rows)


def threads():
    job.build_library()
    jobs = {
        "the main job in 10 subdomains": (partial(ours, 6500, 2, 1000, subdomains=10), 1.8),
        "one swarm of 1,000 x 30": (partial(ours, 1000, 30, 1000), 1.7),
        "one swarm of 10,000 x 30": (partial(ours, 10_000, 30, 200), 1.7),
        "1,000 x 30, compiled": (partial(ours, 1000, 30, 1000, "librosenbrock.so:point"), 1.7),
        "one swarm of 40 x 10": (partial(ours, 40, 10, 5000), 0.97),
    }
    rows = [["", "one thread, ms", "times faster on two"]]
    for name, (run, least) in jobs.items():
        one, two = best_seconds(run, partial(run, threads=2), repeats=25)
        rows.append([name, f"{1e3 * one:.1f}", times_faster(two, one, least)])
    print_table("threads=2 against 1", rows)


def commands():
    with on_one_core():
        own, theirs = best_seconds(partial(job.command, *python_on(None, *MAIN_JOB)), job.pygmo_command)
    rows = [["pso-mpi, ms", "pygmo, ms", "times faster"]]
    rows.append([f"{1e3 * own:.0f}", f"{1e3 * theirs:.0f}", times_faster(own, theirs, 2)])
    print_table("The main job as a whole command", rows)

    only_imports = python_on(10, "-c", "import numpy; from mpi4py import MPI")
    own, least = best_seconds(
        *(partial(job.command, *each) for each in (python_on(10, *MAIN_JOB), only_imports))
    )
    rows = [["pso-mpi, ms", "importing NumPy and MPI, ms", "ratio"]]
    rows.append([f"{1e3 * own:.0f}", f"{1e3 * least:.0f}", at_most(own / least, 1.3)])
    print_table("The same on 10 ranks, which share the cores", rows)


def workers():
    alone, with_new, with_kept = [], [], []
    for turn in range(3):
        os.environ["TURN"] = str(turn)  # a change of the environment makes for new processes
        for seconds, count in (alone, 1), (with_new, 2), (with_kept, 2):
            seconds.append(timed(partial(job.cpu_bound, count)))
    rows = [
        ["with new processes", times_faster(min(with_new), min(alone), 1.8)],
        ["with those of an earlier run", times_faster(min(with_kept), min(alone), 1.8)],
    ]
    print_table(f"workers=2 against 1, on a Python loop: 400 evaluations in {min(alone):.1f} s alone", rows)


def picture():
    """Draws docs/speed.png from the parts that have run before it."""
    draw_speeds(RATIOS)


if __name__ == "__main__":
    run_parts(
        __doc__,
        [rosenbrock, jax, paths, extras, methods, compiled, threads, commands, workers, picture],
        ["pygmo", "pyswarms", "turboswarm", "evosax"],
    )

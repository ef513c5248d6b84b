import copy
import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import HERE, answer, lacking

from pso_mpi.kernels import KERNEL_NAME, reference
from pso_mpi.kernels.elementary import logarithm
from pso_mpi.kernels.interface import (
    FUNCTIONS,
    RULES,
    Guidance,
    KernelObjective,
    MethodState,
    Move,
    Parameters,
    PythonCalls,
    PythonFunction,
    new_status,
)
from pso_mpi.kernels.streams import FOR_MOVE, key_of, random_bits, stream_of
from pso_mpi.search.methods.options import FIXED_TOPOLOGIES
from pso_mpi.search.state import SwarmState
from pso_mpi.search.swarm.topology.links import fixed_links

shapes = st.tuples(st.integers(1, 6), st.sampled_from([1, 2, 7, 16, 27, 40, 513, 1100]))
seeds = st.integers(0, 2**64 - 1)
weights = st.sampled_from([0.0, 0.7, 1.5, 4.0, 1e308])
constants = st.tuples(weights, weights, st.just(9.0), weights, weights, st.integers(0, 3), st.floats(-2, 2))
scales, speed_limits = st.sampled_from([1e-200, 1.0, 1e300]), st.sampled_from([0.1, np.inf])
USUAL = 0.9, 0.4, 9.0, 1.5, 1.5, 0, -0.5


@pytest.fixture(scope="module", params=["baseline", "avx2", "avx512"])
def compiled(request):
    if KERNEL_NAME == "numpy":
        lacking("the C kernel")
    from pso_mpi.kernels import _compiled as module

    if request.param not in module.instruction_sets():
        pytest.skip(f"this processor has no {request.param}")
    module.select(request.param)
    yield module
    module.select(KERNEL_NAME.removeprefix("c-"))


def bits_of(item):
    if dataclasses.is_dataclass(item):
        return [bits_of(getattr(item, field.name)) for field in dataclasses.fields(item)]
    if isinstance(item, np.ndarray | float):
        return np.where(np.isnan(item), np.nan, item).tobytes()
    return item if isinstance(item, int) else None


def assert_same_bits(compiled, name, *arguments, returns_a_time=False):
    outcomes = []
    for kernel in reference, compiled:
        copies = copy.deepcopy(arguments)
        returned = getattr(kernel, name)(*copies)
        outcomes.append([bits_of(each) for each in (None if returns_a_time else returned, *copies)])
    assert outcomes[0] == outcomes[1]


def some_swarm(shape, seed, scale=1.0, limit=np.inf):
    """With its limits. Values tie, and the last coordinate is fixed for some seeds."""
    rng = np.random.default_rng(seed)
    x, velocity, personal = scale * rng.uniform(-1, 1, (3, *shape))
    values, limits = (
        rng.choice([1.0, 2.0, np.inf], shape[1]),
        scale * np.tile([[-1.0], [1.0], [limit]], shape[0]),
    )
    limits[0, -1] *= -1 if seed % 5 == 4 else 1
    return SwarmState(seed % 12, personal[:, 0].copy(), values.min(), x, velocity, personal, values), limits


def some_values(count, seed):
    return np.random.default_rng([seed, 1]).choice([0.0, -0.0, 1.0, 3.0, np.inf, np.nan], count)


def some_method_state(shape, seed, topology):
    rng = np.random.default_rng([seed, 2])
    links = None if topology in ("star", "thinning") else fixed_links(topology, shape[1], None)
    exemplars = np.where(rng.random(shape[1]) < 0.3, -1, rng.integers(shape[1], size=shape))
    return MethodState(links, rng.integers(15, size=shape[1]), exemplars)


def some_particles(count, seed):
    first = seed % count
    return Move(first, 1 + seed // 7 % (count - first), seed >> 24)


@given(shapes, seeds, st.integers(0, 2**40))
def test_uniform_has_the_reference_bits(compiled, shape, stream, serial):
    assert_same_bits(compiled, "uniform", np.zeros(shape), shape[0], stream, serial, 3)


@given(shapes, seeds, constants, scales, speed_limits, st.sampled_from(FIXED_TOPOLOGIES))
def test_the_classic_move_has_the_reference_bits(compiled, shape, seed, constants, scale, limit, topology):
    swarm, limits = some_swarm(shape, seed, scale, limit)
    method = Parameters(limits, seed, *constants), some_method_state(shape, seed, topology)
    for move in Move(0, shape[1], 3), some_particles(shape[1], seed):
        assert_same_bits(compiled, "move", swarm, *method, move)


@pytest.mark.parametrize("rule", range(len(RULES)))
@pytest.mark.parametrize("selfless", [False, True])
def test_every_rule_on_every_topology_has_the_reference_bits(compiled, rule, selfless):
    topologies = [*((name, 0) for name in FIXED_TOPOLOGIES), ("ring", 1), ("ring", 2), ("thinning", 3)]
    sizes = (1, 1), (2, 2), (3, 5), (4, 19), (5, 40)
    for seed, ((links, topology), shape) in enumerate(itertools.product(topologies, sizes)):
        swarm, limits = some_swarm(shape, seed, limit=0.3 if seed % 3 else np.inf)
        parameters = Parameters(limits, seed, *USUAL, rule, topology, selfless)
        method = parameters, some_method_state(shape, seed, links)
        assert_same_bits(compiled, "tell", swarm, *method, some_values(shape[1], seed))
        assert_same_bits(
            compiled, "tell_each", swarm, *method, [seed % shape[1], 0], some_values(2, seed), seed
        )


@given(shapes, seeds, constants, scales, speed_limits, st.integers(0, len(RULES) - 1))
def test_the_steps_of_a_method_with_operators_have_the_reference_bits(
    compiled, shape, seed, constants, scale, limit, rule
):
    (swarm, limits), move = some_swarm(shape, seed, scale, limit), some_particles(shape[1], seed)
    parameters, rng = (
        Parameters(limits, seed, *constants, rule, 0, seed % 3 == 0),
        np.random.default_rng(seed),
    )
    columns, links = (
        scale * rng.normal(size=(shape[0], move.size)),
        rng.integers(-1, shape[1], (3, move.size)),
    )
    for guidance in Guidance(), Guidance(columns, links, rng.random((2, move.size))):
        assert_same_bits(compiled, "accelerate", swarm, parameters, guidance, move, columns)
    assert_same_bits(compiled, "step", swarm, parameters, move, columns, rng.random(shape[1]) < 0.2)
    leaders = np.zeros(move.size, int)
    assert_same_bits(compiled, "choose_leaders", links, swarm.personal_value, seed % 2, move.first, leaders)
    method = parameters._replace(rule=RULES.index("comprehensive")), some_method_state(shape, seed, "star")
    assert_same_bits(compiled, "refresh_exemplars", swarm, *method, move)


@given(shapes, seeds)
def test_update_bests_has_the_reference_bits(compiled, shape, seed):
    (swarm, _), move = some_swarm(shape, seed), some_particles(shape[1], seed)
    assert_same_bits(compiled, "update_bests", swarm, some_values(shape[1], seed), 0, None)
    assert_same_bits(
        compiled, "update_bests", swarm, some_values(move.size, seed), move.first, np.ones(shape[1], int)
    )


@pytest.mark.parametrize("function", range(len(FUNCTIONS)))
def test_functions_and_whole_iterations_have_the_reference_bits(compiled, function):
    for shape, scale in ((2, 1100), 5.0), ((9, 41), 600.0), ((3, 9), 1e17), ((3, 9), 1e200), ((2, 3), 1e-9):
        swarm, limits = some_swarm(shape, 1, scale)
        assert_same_bits(compiled, "evaluate", KernelObjective(1.0, function), swarm.x, np.zeros(shape[1]))
        for sign, target, topology in (1.0, 0.01, "star"), (-1.0, np.nan, "ring"):
            method = Parameters(limits, 5, *USUAL), some_method_state(shape, 1, topology)
            outputs = np.zeros(shape[1]), np.zeros(30)
            arguments = swarm, *method, KernelObjective(sign, function), target, *outputs
            assert_same_bits(compiled, "iterate", *arguments, returns_a_time=True)


@pytest.mark.parametrize("rule", range(len(RULES)))
def test_threads_give_the_reference_bits(compiled, rule):
    topologies = ("star", 0), ("ring", 0), ("ring", 1), ("ring", 2), ("thinning", 3)
    for seed, ((links, topology), shape) in enumerate(itertools.product(topologies, [(2, 9), (3, 43)])):
        swarm, limits = some_swarm(shape, seed)
        constants = *USUAL[:5], seed % 4, -0.5
        parameters = Parameters(limits, seed, *constants, rule, topology, seed % 3 == 2)
        method = parameters, some_method_state(shape, seed, links)
        arguments = swarm, *method, KernelObjective(1.0, 0), 1e-3, np.zeros(shape[1]), np.zeros(12)
        assert_same_bits(compiled, "iterate", *arguments, None, np.inf, 2 + seed % 3, returns_a_time=True)


@given(shapes, seeds, scales)
def test_scores_and_difference_steps_have_the_reference_bits(compiled, shape, seed, scale):
    (swarm, limits), rng = some_swarm(shape, seed, scale), np.random.default_rng(seed)
    values, violations = scale * some_values(shape[1], seed), np.abs(some_values(shape[1], seed + 1))
    assert_same_bits(compiled, "score", values * rng.choice([-1, 1e8]), violations, np.zeros(shape[1]))
    p, order, r = swarm.personal_x, rng.permutation(shape[1]), rng.random((4, shape[1]))
    assert_same_bits(compiled, "difference_steps", p, order, r, limits, np.zeros(shape))
    assert_same_bits(compiled, "keep_better", p, swarm.personal_value, swarm.x, values)


@pytest.mark.parametrize("variables", [None, dict.fromkeys("ab")])
def test_both_kernels_read_the_same_of_python_functions(compiled, variables):
    returned = [
        *(1.5, np.float64(2), 3, 10**400, True, np.float32(1), None, [1.0, 2], (1.0, "2"), [1.0]),
        *(np.arange(4.0)[::-2], np.arange(2), np.ma.masked_all(2), np.zeros((1, 2)), np.zeros(2, ">f8")),
        *({"v": 1, "u": 2.0}, {"u": 1.0}, {"u": 1.0, "w": 2.0}, {"u": [1.0], "v": 1.0}),
    ]
    x, outcomes = np.arange(2.0 * len(returned)).reshape(2, -1), []
    for kernel in reference, compiled:
        unusual, table = [], np.zeros((len(returned), 5))

        def function(point):
            return returned[int(point["a" if variables else 0])]

        def reader(form, unusual=unusual):
            return lambda point, _: unusual.append((form, point))

        functions = tuple(PythonFunction(function, form, reader(form)) for form in (None, 2, ("u", "v")))
        objective = KernelObjective(1.0, python=PythonCalls(functions, variables))
        assert kernel.evaluate(objective, x, table, new_status()) == len(returned)
        for form, row in unusual:  # where a part may have been written
            table[row, {None: slice(1), 2: slice(1, 3)}.get(form, slice(3, 5))] = 0
        outcomes.append((unusual, table.tolist()))
    assert outcomes[0] == outcomes[1]
    assert table[table.any(axis=1)].sum(axis=1).tolist() == [1.5, 2, 3, 3, 4, 3]


def test_the_compiled_kernel_refuses_arrays_that_do_not_fit(compiled):
    swarm, limits = some_swarm((2, 5), 0)
    parameters, state = Parameters(limits, 0, *USUAL), MethodState()
    for name, *arguments in (
        ("update_bests", swarm, np.zeros(6), 0, None),
        ("update_bests", swarm, np.zeros(2), 4, None),
        ("tell", swarm, parameters, state, np.zeros(4)),
        ("tell", swarm, parameters, MethodState(np.zeros((2, 4), int)), np.zeros(5)),
        ("tell", swarm, parameters._replace(rule=RULES.index("comprehensive")), state, np.zeros(5)),
        ("tell_each", swarm, parameters, state, [-1], np.zeros(1), 0),
        ("step", swarm, parameters, Move(0, 5, 0), swarm.x, np.zeros(4, bool)),
        ("evaluate", KernelObjective(1.0), swarm.x, np.zeros(5)),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            getattr(compiled, name)(*arguments)


def test_the_logarithm_has_nine_digits():
    numbers = np.geomspace(2.0**-33, 1 - 2.0**-33, 1000)
    assert logarithm(numbers) == pytest.approx(np.log(numbers), abs=1e-9)
    assert (logarithm(numbers) < 0).all()


def test_a_whole_run_is_the_same_on_the_numpy_kernel(monkeypatch):
    job = "run", "ackley", "--dim=5", "--iterations=200", "--subdomains=3", "--seed=4"
    default = HERE.json(None, *job)
    monkeypatch.setenv("PSO_MPI_KERNEL", "numpy")
    plain = HERE.json(None, *job)
    assert (default["kernel"], plain["kernel"]) == (KERNEL_NAME, "numpy")
    assert answer(plain) == answer(default)


def test_random_numbers_are_uniform_and_unrelated():
    def draws(seed=0, swarm=0, iteration=0, row=0):
        return random_bits(key_of(stream_of(seed, swarm), iteration, FOR_MOVE), range(row, row + 1), 20_001)[
            0
        ]

    bits = draws()
    others = draws(seed=1), draws(swarm=1), draws(iteration=1), draws(row=1), bits << 32, np.roll(bits, 1)
    samples = np.array([bits, *others]) / 2.0**64
    assert min(stats.kstest(sample, "uniform").pvalue for sample in samples) > 1e-3
    assert np.abs(np.corrcoef(samples) - np.eye(len(samples))).max() < 0.03

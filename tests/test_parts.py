"""Each part's defining behaviour, on swarms small enough to work out by hand."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import pso_mpi
from pso_mpi.problem.space import space_from
from pso_mpi.swarm import diversity, evolution, pulls
from pso_mpi.swarm.assembly import engine_for
from pso_mpi.swarm.engine import Clock
from pso_mpi.swarm.methods import choose_method
from pso_mpi.swarm.motion import Motion
from pso_mpi.swarm.neighbourhoods import ALL, Neighbourhoods
from pso_mpi.swarm.topologies import fixed_links


class Halves:
    """A generator whose every uniform number is a half."""

    def random(self, shape=()):
        return np.full(shape, 0.5)


def swarm(points, values, method="standard", bounds=(0, 100), **options):
    """An engine and a state whose particles rest at `points`, which are their personal bests."""
    points = np.array(points, dtype=float).reshape(len(points), -1)
    box = space_from(bounds, None if isinstance(bounds, dict) else points.shape[1]).box
    # The polish makes it a staged engine, and would act only at the end.
    chosen = choose_method(method, {"init_velocity": "zero", "polish": True} | options)[1]
    engine = engine_for(box, chosen, len(points), 1, 0, Clock(101))
    state = engine.start(points)
    state.best_x[:], state.best_value, state.iteration = points[np.argmin(values)], min(values), 1
    engine.take_first_values(state, np.array(values, dtype=float))
    return engine, state


def pull_with_halves(engine, state):
    engine.rng = lambda _: Halves()
    return engine.part(Motion).pull(state, ALL)[0]


def neighbours(topology, count, size=None):
    return [set(column) - {own} for own, column in enumerate(fixed_links(topology, count, size).T.tolist())]


def test_the_shapes_of_the_fixed_topologies():
    assert neighbours("ring", 6)[0] == {5, 1}
    assert neighbours("ring", 9, 5)[1] == {8, 0, 2, 3}
    assert neighbours("wheel", 4) == [{-1}, {0}, {0}, {0}]
    assert neighbours("von-neumann", 16)[5] == {4, 6, 1, 9}
    assert neighbours("clusters", 7, 3) == [
        {1, 2, 6},
        {0, 2},
        {0, 1, 3},
        {2, 4, 5},
        {3, 5},
        {3, 4, 6},
        {5, 0},
    ]
    # Ten balls: four corners that touch three others, and six on the edges that touch six.
    assert sorted(map(len, neighbours("pyramid", 10))) == [3] * 4 + [6] * 6


@pytest.mark.parametrize(
    ("options", "leaders"),
    [
        ({}, [3, 3, 3, 3, 3]),
        ({"selfless": True}, [3, 3, 3, 1, 3]),
        ({"topology": "ring"}, [1, 1, 3, 3, 3]),
        ({"topology": "ring", "selfless": True}, [1, 0, 3, 4, 3]),
        ({"topology": "wheel"}, [3, 1, 0, 3, 0]),
        ({"topology": "nearest", "neighbours": 2}, [1, 1, 1, 3, 3]),
        ({"topology": "growing"}, [1, 1, 3, 3, 3]),  # within 0.6 x 100 at first
    ],
)
def test_who_follows_whom(options, leaders):
    engine, state = swarm([0, 10, 35, 90, 100], [3, 2, 5, 1, 4], **options)
    part = engine.part(Neighbourhoods)
    part.begin(state)
    assert part.leaders(state).tolist() == leaders


@pytest.mark.parametrize("topology", ["ring", "wheel", "pyramid"])
def test_the_compiled_engine_follows_the_same_leaders(topology):
    points, values = np.arange(10.0, 60, 5), [3, 2, 5, 1, 4, 9, 0, 8, 7, 6]
    staged, state = swarm(points, values, topology=topology)
    expected = np.sign(points[staged.part(Neighbourhoods).leaders(state)] - points)
    plain = pso_mpi.Swarm(
        [(0, 100)], particles=10, x0=points, options={"topology": topology, "init_velocity": "zero"}
    )
    plain.ask()
    plain.tell(values)
    assert plain._engine.is_compiled
    assert np.sign(plain.ask()[:, 0] - points).tolist() == expected.tolist()


@pytest.mark.parametrize(("topology", "first", "later"), [("growing", None, 9), ("thinning", 9, 3)])
def test_neighbourhoods_that_follow_the_clock(topology, first, later):
    engine, state = swarm(np.arange(9) * 10, np.arange(9), topology=topology)
    part = engine.part(Neighbourhoods)
    assert first is None or len(set(next(part.links(state))[:, 0])) == first
    state.iteration = 60
    part.begin(state)
    assert np.count_nonzero(part.leaders(state) == 0) == later


@pytest.mark.parametrize(("topology", "kept"), [("random", True), ("tournament", False)])
def test_random_links_stand_only_while_the_best_improves(topology, kept):
    engine, state = swarm(np.arange(30), np.arange(30), topology=topology)
    tables = []
    for state.step, state.best_value in enumerate([0, -1, -1]):
        engine.part(Neighbourhoods).begin(state)
        tables.append(state.memory["links"].tolist())
    assert (tables[0] == tables[1], tables[1] == tables[2]) == (kept, False)


def test_a_stalled_leader_widens_its_ring_and_a_laggard_narrows_it():
    engine, state = swarm(
        np.arange(12), [0, 1, 9, 9, 9, 9, 2, 3, 8, 3, 9, 9], topology="ring", neighbours="adaptive"
    )
    state.memory["each_size"][7], state.memory["each_stall"][0] = 4, 1
    state.personal_value[7] = 99
    engine.part(Neighbourhoods).begin(state)
    assert state.memory["each_size"][[0, 7]].tolist() == [4, 3]


def test_constriction_and_the_time_step():
    assert choose_method("constriction", None)[1].weights == pytest.approx(
        [0.729844, 0.729844, 1.496180, 1.496180]
    )
    assert choose_method("standard", {"constriction": 5})[1].weights[0] == pytest.approx(2 / (3 + 5**0.5))
    assert pull_with_halves(*swarm([0, 40], [1, 0], social=2, dt=0.25)).tolist() == [10, 0]


def test_adaptive_weights_follow_the_ranks():
    engine, state = swarm([0, 20, 40], [2, 1, 0], cognitive="adaptive", social="adaptive")
    state.x[:] = 10
    expected = 0.5 * 1.49618 * np.array([0.5 * -10 + 1.5 * 30, 10 + 30, 1.5 * 30 + 0.5 * 30])
    assert pull_with_halves(engine, state) == pytest.approx(expected)


def test_an_immediate_update_sees_the_best_just_found():
    engine, state = swarm([10, 50, 50], [5, 1, 1], update="immediate", cognitive=0, social=1)
    engine.rng = lambda _: Halves()
    motion = engine.part(Motion)
    state.stage, state.step, state.trial = engine.stages.index(motion), 1, motion.begin(state)
    assert engine.ask(state).tolist() == [[30]]
    engine.tell(state, np.array([0.0]))
    assert engine.ask(state).tolist() == [[40]]


def first_points(count, dim, init):
    return pso_mpi.Swarm((0, 1), dim=dim, particles=count, options={"init": init}, seed=1).ask()


def test_starting_patterns():
    assert sorted(map(tuple, first_points(4, 2, "regular"))) == list(
        itertools.product([0.25, 0.75], repeat=2)
    )
    assert np.sort(first_points(5, 7, "regular"), axis=0).T.tolist() == [[0.1, 0.3, 0.5, 0.7, 0.9]] * 7
    assert np.isin(first_points(8, 2, "mixed"), [0.25, 0.75]).all(axis=1).tolist() == [True] * 4 + [False] * 4
    assert (np.histogram2d(*first_points(16, 2, "sobol").T, 4, [[0, 1]] * 2)[0] == 1).all()


def test_a_fully_informed_particle_is_pulled_toward_the_mean_of_its_neighbours():
    engine, state = swarm(
        [0, 30, 90, 60], [1, 2, 3, 4], velocity="informed", topology="ring", cognitive=2, social=2
    )
    assert pull_with_halves(engine, state).tolist() == [2 * 30, 2 * 10, 2 * -30, 2 * -10]


@pytest.mark.parametrize(
    ("topology", "expected"), [("wheel", [45, -15, -45, -30]), ("growing", [15, 0, -15, 0])]
)
def test_a_large_neighbourhood_informs_in_full_too(topology, expected):
    engine, state = swarm(
        [0, 30, 90, 60], [1, 2, 3, 4], velocity="informed", topology=topology, cognitive=1, social=1
    )
    engine.part(Neighbourhoods).begin(state)
    assert pull_with_halves(engine, state).tolist() == expected


def test_constriction_keeps_a_pull_that_the_method_lacks_at_zero():
    assert choose_method("social", {"constriction": True})[1].weights[2:] == pytest.approx(
        (0, 2.9924), abs=1e-4
    )


def test_spso_samples_a_ball_around_the_centre_of_gravity():
    engine, state = swarm([[50, 50]] * 999 + [[80, 50]], [1] * 999 + [0], velocity="spherical", social=1)
    distances = np.hypot(*(engine.part(Motion).pull(state, ALL)[:, :-1] - [[10], [0]]))
    assert (distances.max(), distances.mean()) == pytest.approx((10, 5), rel=0.06)


def test_clpso_learns_coordinate_by_coordinate_from_tournament_winners():
    engine, state = swarm(np.tile(np.arange(20.0)[:, None], 2000), np.arange(20), "clpso")
    exemplars = state.memory["each_exemplar"]
    foreign = exemplars != np.arange(20)
    assert foreign.mean(axis=0)[[0, -1]] == pytest.approx([0.05, 0.5], abs=0.03)
    assert exemplars[:, -1][foreign[:, -1]].mean() == pytest.approx(
        5.84, abs=0.5
    )  # the lesser of two from 0 to 18
    assert pull_with_halves(engine, state) == pytest.approx(0.5 * 1.49445 * (exemplars[0] - np.arange(20)))


def test_olpso_takes_from_the_guide_just_the_coordinates_that_are_better():
    design = pulls.Orthogonal._design(7).astype(int)
    assert (2 * design - 1) @ (2 * design - 1).T == pytest.approx(8 * np.eye(7))
    own, guide = np.array([9, 0, 9, 0, 0, 9, 9]), np.array([0, 9, 0, 9, 9, 0, 0])
    engine, state = swarm([own, guide], [36, 27], "olpso")
    motion = engine.part(Motion)
    trial = motion.begin(state)
    while trial is not state.x:
        trial = motion.absorb(state, trial, trial.sum(axis=0))
    assert state.memory["each_follows"][:, 0].tolist() == (guide < own).tolist()


def test_selection_overwrites_the_worse_half_but_not_its_memory():
    engine, state = swarm([10, 20, 30, 40], [4, 1, 3, 2], selection=999)
    engine.part(evolution.Selection).begin(state)
    assert sorted(state.x[0]) in ([20, 20, 40, 40], [20, 20, 30, 30])  # a tournament has its luck
    assert (state.x[0, 1], state.personal_x[0].tolist()) == (20, [10, 20, 30, 40])


def test_breeding_blends_positions_and_gives_both_children_one_heading():
    engine, state = swarm([[10, 10], [30, 50]], [1, 2], breeding=1)
    state.velocity[:] = [[3, 0], [0, 4]]
    engine.part(evolution.Breeding).begin(state)
    share = (state.x[0, 0] - 10) / 20
    assert 0 < share < 1
    assert pytest.approx(np.array([[10, 10], [30, 50]]) + np.outer([share, -share], [20, 40])) == state.x.T
    assert pytest.approx(np.outer([3, 4], [0.6, 0.8])) == state.velocity.T
    assert (state.personal_x.tolist(), state.personal_value.tolist()) == (state.x.tolist(), [np.inf] * 2)


def test_mutations():
    engine, state = swarm(np.full((100, 100), 50), np.ones(100), mutation="coordinates", mutation_rate=0.2)
    engine.part(evolution.CoordinateMutation).begin(state)
    assert ((state.x != 50).mean(), state.x[state.x != 50].std()) == pytest.approx((0.2, 10), rel=0.1)
    engine, state = swarm(np.full((30, 5), 50), np.ones(30), mutation="best")
    assert (engine.part(evolution.BestMutation).begin(state) != 50).sum(axis=0).tolist() == [1, 1, 1]


def test_difference_steps_stay_on_the_line_that_the_bests_lie_on():
    line = np.linspace(45, 55, 20)
    engine, state = swarm(np.stack([line, 2 * line - 50], axis=1), line, differential=True)
    trial = engine.part(evolution.Differential).begin(state)
    assert trial[1] == pytest.approx(2 * trial[0] - 50)
    assert trial[0].mean() < 49


def test_a_swarm_grows_where_it_stalls_and_shrinks_where_it_improves():
    def size_after(stall):
        engine, state = swarm(np.arange(90), [0, 1, 2] * 30, "variable-size")
        state.memory["each_stall"][:] = stall
        engine.part(evolution.Resizing).begin(state)
        return np.bincount(np.minimum(state.personal_value, 3).astype(int), minlength=4)

    *old, children = size_after(1)
    assert (old, children > 0) == ([30, 30, 30], True)
    assert (size_after(0)[[0, 1, 3]].tolist(), size_after(0)[2]) == ([30, 30, 0], pytest.approx(15, abs=8))


def test_the_life_cycle_turns_when_a_particle_stalls():
    engine, state = swarm([[10, 10], [20, 20], [30, 30], [40, 40]], [1, 2, 3, 4], life_cycle=5)
    state.memory["each_way"][:], state.memory["each_stall"][:] = [0, 0, 1, 2], [4, 5, 5, 5]
    engine.part(evolution.LifeCycle).begin(state)
    assert state.memory["each_way"].tolist() == [0, 1, 2, 0]
    assert state.memory["each_placed"].tolist() == [False, True, True, False]


@pytest.mark.parametrize("capacity", [1, 3])
def test_clearing_equals_petrowskis_double_loop(capacity):
    points = np.random.default_rng(0).random((300, 2))
    distance, cleared = cdist(points, points), set()
    for i in range(300):
        if i not in cleared:
            cleared.update(
                [j for j in range(i + 1, 300) if j not in cleared and distance[i, j] < 0.1][capacity - 1 :]
            )
    assert set(diversity.crowded(points, 0.1, capacity)) == cleared


@pytest.mark.parametrize(("iteration", "cleared"), [(10, []), (11, [1, 2]), (21, [2]), (91, [])])
@pytest.mark.parametrize("reset", ["position", "best"])
def test_clearing_keeps_its_interval_its_radii_and_the_other_half_of_a_particle(iteration, cleared, reset):
    points = [-50, -30, -40, 30]  # the radius is 25 at first, then 12.5, and at last 1
    engine, state = swarm(
        points, [1, 3, 2, 4], "clearing", (-50, 50), clearing_every=10, clearing_reset=reset
    )
    state.iteration, part = iteration, engine.part(diversity.Clearing)
    if (trial := part.begin(state)) is not None:
        part.absorb(state, trial, np.full(trial.shape[1], 9.0))
    redrawn, kept = (state.x, state.personal_x) if reset == "position" else (state.personal_x, state.x)
    assert (np.flatnonzero(redrawn[0] != points).tolist(), kept[0].tolist()) == (cleared, points)


def test_arpso_repels_from_the_low_mark_up_to_the_high_one():
    engine, state = swarm([50, 50], [1, 0], repulsion=(0.05, 0.2), cognitive=0, social=1)
    directions = []
    for gap in 20, 2, 20, 60:  # the diversity is half the gap, over 100
        state.x[0] = 50 - gap, 50
        engine.part(diversity.Repulsion).begin(state)
        directions.append(state.memory["direction"])
    assert directions == [1, -1, -1, 1]
    state.memory["direction"], state.x[0, 0], engine.rng = -1, 40, lambda _: Halves()
    engine.part(Motion).move(state, ALL)
    assert state.x[0, 0] == 35


def test_predators_close_in_on_the_best_and_push_the_prey_away(monkeypatch):
    engine, state = swarm([50, 20], [0, 1], predators=1)
    state.memory["predators"][:], engine.rng = 0.3, lambda _: Halves()
    monkeypatch.setattr(diversity.Predators, "FEAR", 1)
    engine.part(diversity.Predators).begin(state)
    assert state.memory["predators"] == pytest.approx(0.4)
    assert state.memory["each_push"][0] == pytest.approx([5 * np.exp(-1), -5 * np.exp(-2)])


@pytest.mark.parametrize(("method", "whole"), [("cooperative", []), ("cooperative-hybrid", [[0, 1, 2, 3]])])
def test_sub_swarms_vary_their_own_coordinates_in_the_context_of_the_best(method, whole):
    flock, varied = pso_mpi.Swarm((-1, 1), dim=4, method=method, options={"groups": 2}, seed=1), []
    flock.tell(flock.ask().sum(axis=1))
    while flock.nit == 0:
        varied.append(np.flatnonzero((flock.ask() != flock.x).any(axis=0)).tolist())
        flock.tell(flock.ask().sum(axis=1))
    assert varied == [*whole, [0, 1], [2, 3]]


def test_a_bit_is_one_with_the_sigmoid_of_its_velocity():
    engine, state = swarm(np.zeros((4000, 3)), np.ones(4000), "binary", (0, 1), polish=False)
    state.velocity[:] = [[-1], [0], [99]]
    engine.part(Motion).move(state, ALL)
    assert state.x.mean(axis=1) == pytest.approx(1 / (1 + np.exp([1, 0, -4])), abs=0.02)


def test_a_tour_is_built_from_its_own_edges_or_those_that_it_is_pulled_to():
    def edges_after(social):
        star, ring = np.argsort([0, 2, 4, 1, 3]) / 5, np.arange(5) / 5
        engine, state = swarm(
            [star, ring], [1, 0], "set", {"t": pso_mpi.Permutation(5)}, social=social, polish=False
        )
        engine.part(Motion).move(state, ALL)
        tour = np.argsort(state.x[:, 0])
        return set((tour - np.roll(tour, 1)) % 5)

    assert edges_after(0) in ({2}, {3})
    assert edges_after(1e9) in ({1}, {4})


def test_the_polish_finishes_an_ill_conditioned_valley_within_the_budget():
    plain, polished = (
        pso_mpi.minimize("rosenbrock", dim=6, max_evals=8000, seed=2, options={"polish": polish})
        for polish in (False, True)
    )
    assert (polished.nfev, polished.fun < 1e-12, plain.fun > 1e-3) == (8000, True, True)

import numpy as np
import pytest
from small_swarms import resting_swarm, stage

import pso_mpi
from pso_mpi.search.swarm.kernel_engine import KernelEngine
from pso_mpi.search.swarm.topology.links import fixed_links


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
    engine, swarm = resting_swarm([0, 10, 35, 90, 100], [3, 2, 5, 1, 4], **options)
    stage(engine, "topology").update(swarm)
    assert swarm.leaders().tolist() == leaders


@pytest.mark.parametrize("topology", ["ring", "wheel", "pyramid"])
def test_the_kernel_engine_follows_the_same_leaders(topology):
    points, values = np.arange(10.0, 60, 5), [3, 2, 5, 1, 4, 9, 0, 8, 7, 6]
    _, swarm = resting_swarm(points, values, topology=topology)
    expected = np.sign(points[swarm.leaders()] - points)
    plain = pso_mpi.Swarm(
        [(0, 100)], particles=10, x0=points, options={"topology": topology, "init_velocity": "zero"}
    )
    plain.ask()
    plain.tell(values)
    assert isinstance(plain._handout.engine, KernelEngine)
    assert np.sign(plain.ask()[:, 0] - points).tolist() == expected.tolist()


@pytest.mark.parametrize(("topology", "first", "later"), [("growing", 5, 9), ("thinning", 9, 3)])
def test_neighbourhoods_that_follow_a_schedule(topology, first, later):
    engine, swarm = resting_swarm(np.arange(9) * 10, np.arange(9), topology=topology)
    stage(engine, "topology").update(swarm)
    assert len(set(next(swarm.neighbours())[:, 0])) == first
    engine.state.iteration = 60
    stage(engine, "topology").update(swarm)
    assert np.count_nonzero(swarm.leaders() == 0) == later


@pytest.mark.parametrize(("topology", "kept"), [("random", True), ("tournament", False)])
def test_random_links_stand_only_while_the_best_improves(topology, kept):
    engine, swarm = resting_swarm(np.arange(30), np.arange(30), topology=topology)
    tables = []
    for swarm.staged.batches, engine.state.best_value in enumerate([0, -1, -1]):
        stage(engine, "topology").update(swarm)
        tables.append(stage(engine, "topology").state.links.tolist())
    assert (tables[0] == tables[1], tables[1] == tables[2]) == (kept, False)


def test_a_stalled_leader_widens_its_ring_and_a_laggard_narrows_it():
    engine, swarm = resting_swarm(
        np.arange(12), [0, 1, 9, 9, 9, 9, 2, 3, 8, 3, 9, 9], topology="ring", neighbours="adaptive"
    )
    stage(engine, "topology").state.sizes[7], swarm.stall[0] = 4, 1
    swarm.personal_value[7] = 99
    stage(engine, "topology").update(swarm)
    assert stage(engine, "topology").state.sizes[[0, 7]].tolist() == [4, 3]

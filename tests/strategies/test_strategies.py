"""What sets each strategy apart. tests/on_ranks has them on several ranks."""

import numpy as np
import pytest
from support import HERE, Recorder, answer, shifted_sphere

import pso_mpi


def test_swarm_is_the_undivided_run():
    assert answer(pso_mpi.minimize("levy", strategy="swarm", seed=1)) == answer(
        pso_mpi.minimize("levy", seed=1)
    )
    with pytest.raises(ValueError, match="leave subdomains out"):
        pso_mpi.minimize("levy", strategy="async", subdomains=3)


def test_an_async_particle_follows_a_best_found_in_its_own_iteration():
    def second_position_of_particle_0(strategy):
        objective = Recorder(lambda x: x[0])
        options = {"init_velocity": "zero"}
        pso_mpi.minimize(
            objective, [(0, 9)], x0=[8, 1], particles=2, strategy=strategy, options=options, iterations=1
        )
        return objective.points[2][0]

    # It moved before particle 1 was evaluated, when it still was the best itself.
    assert second_position_of_particle_0("async") == 8
    assert second_position_of_particle_0("swarm") < 8


@pytest.mark.parametrize("x0", [None, np.linspace(-1, 1, 90).reshape(30, 3)])
def test_async_converges_within_its_budget(x0):
    objective = Recorder()
    result = pso_mpi.minimize(
        objective, (-5, 5), dim=3, strategy="async", particles=20, max_evals=3001, x0=x0, seed=1
    )
    assert result.nfev == len(objective.points) == 3001
    assert result.history[-1] == result.fun == shifted_sphere(result.x) < 1e-6


@pytest.mark.parametrize(("migration", "informed"), [("ring", [0, 1]), ("all", [0, 1, 2, 3])])
def test_islands_start_apart_and_hear_of_the_best_at_a_migration(migration, informed):
    def islands(iterations):
        options = {"migration": migration, "migration_every": 5}
        return pso_mpi.minimize(
            lambda x: float(x[0] != 0.125),
            [(0, 1)],
            x0=[0.125],
            strategy="islands",
            subdomains=4,
            options=options,
            iterations=iterations,
        ).subdomains

    assert all(part.lower <= part.x <= part.upper for part in islands(0))
    assert [part.fun for part in islands(5)] == [0, 1, 1, 1]
    assert [index for index, part in enumerate(islands(6)) if part.fun == 0] == informed


def test_islands_may_leave_their_subdomains():
    result = pso_mpi.minimize("sphere", (-1, 7), strategy="islands", subdomains=4, iterations=40, seed=1)
    assert max(part.fun for part in result.subdomains) < 0.01


@pytest.mark.parametrize("strategy", ["islands", "swarm", "async"])
@pytest.mark.campaign
def test_scale_works_with_each(strategy):
    figures = HERE.json(
        None, "scale", "sphere", f"--strategy={strategy}", "--iterations=9", "--ranks=2", "--repeats=1"
    )
    assert (figures["complete"], figures["identical"]) == (True, None if strategy == "async" else True)


def test_async_takes_immediate_updates_and_more_start_points_than_particles():
    keywords = {
        "strategy": "async",
        "x0": [[1, 1], [2, 2], [3, 3]],
        "particles": 2,
        "iterations": 5,
        "seed": 1,
    }
    assert answer(pso_mpi.minimize("sphere", options={"update": "immediate"}, **keywords)) == answer(
        pso_mpi.minimize("sphere", **keywords)
    )

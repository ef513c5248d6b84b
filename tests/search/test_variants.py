"""Methods made of the user's own parts."""

import itertools
import shutil
import signal
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from support import HERE, ROOT, Recorder, answer, shifted_sphere, succeeded

import pso_mpi
from pso_mpi import Method, Operator, Topology, VelocityRule, per_particle


@dataclass
class Previous:
    a: np.ndarray = per_particle()


class Momentum(VelocityRule[Previous]):
    def __init__(self, beta=0.2):
        self.beta = beta

    def start(self, swarm):
        return Previous(np.zeros(swarm.x.shape))

    def acceleration(self, swarm, state, who):
        x, g = swarm.x[:, who], swarm.guides(swarm.leaders(who))
        state.a[:, who] = self.beta * state.a[:, who] + swarm.c2 * swarm.rng.random(x.shape) * (g - x)
        return state.a[:, who]


@dataclass
class Offsets:
    drawn: list[int] = field(default_factory=lambda: [1])


class Rotating(Topology[Offsets]):
    def update(self, swarm, state):
        state.drawn = [*state.drawn[-2:], int(swarm.rng.integers(swarm.count))]

    def neighbours(self, swarm, state):
        return (np.arange(swarm.count) + np.array(state.drawn)[:, None]) % swarm.count


@dataclass
class Search:
    sigma: float = 1.0
    tried: dict[str, int] = field(default_factory=dict)


class LocalSearch(Operator[Search]):
    after_move = True

    def update(self, swarm, state):
        return swarm.best_x[:, None] + state.sigma * swarm.width * swarm.rng.normal(size=(swarm.dim, 3))

    def tell(self, swarm, state, points, values):
        state.tried[str(swarm.iteration % 3)] = len(values)
        state.sigma *= 1.2 if values.min() == swarm.best_value else 1 - 0.1 * len(state.tried)


ALL_THREE = Method(
    "mine",
    velocity=Momentum(),
    topology=Rotating(),
    operators=[LocalSearch()],
    options={"variable_size": True},
)
SMALL = {"bounds": (-2, 2), "dim": 3, "particles": 12, "max_evals": 600, "seed": 1}


def solve(method, objective=shifted_sphere, **keywords):
    return pso_mpi.minimize(objective, method=method, **SMALL | keywords)


def test_each_part_changes_the_search_and_every_point_stays_in_the_box():
    recorder = Recorder()
    results = [
        solve(method, recorder) for method in (Momentum, Momentum(0.5), Rotating(), LocalSearch(), ALL_THREE)
    ]
    idle = solve(part(Operator, update=lambda *_: None))
    assert len({result.fun for result in (idle, *results)}) == 6
    assert max(result.fun for result in results) < 0.1
    assert np.abs(recorder.points).max() == 2
    assert [result.settings.method for result in results[2:]] == ["Rotating", "LocalSearch", "mine"]


@pytest.mark.parametrize(("strategy", "subdomains"), [("swarm", 1), ("domain", 2), ("islands", 2)])
def test_a_variant_resumes_exactly(strategy, subdomains):
    calls, keywords = itertools.count(), {"strategy": strategy, "subdomains": subdomains}

    def interrupted(x):
        if next(calls) in (3, 100, 313):
            signal.raise_signal(signal.SIGUSR1)
        return shifted_sphere(x)

    result = solve(ALL_THREE, interrupted, output="run.h5", **keywords)
    for _ in range(3):
        assert result.stop == "interrupted"
        result = pso_mpi.resume("run.h5", interrupted, method=ALL_THREE)
    assert answer(result) == answer(solve(ALL_THREE, **keywords))


def test_a_bug_in_a_part_is_fixed_and_the_run_resumes_exactly(monkeypatch):
    whole, acceleration = solve(ALL_THREE), Momentum.acceleration

    def buggy(self, swarm, state, who):
        return acceleration(self, swarm, state, who) * (1 // (swarm.iteration < 9))

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(Momentum, "acceleration", buggy)
        solve(ALL_THREE, output="run.h5")
    assert answer(pso_mpi.resume("run.h5", shifted_sphere, method=ALL_THREE)) == answer(whole)


def test_a_resume_needs_the_same_parts():
    solve(Momentum(0.2), "sphere", output="run.h5")
    with pytest.raises(ValueError, match="Momentum, was a Python object"):
        pso_mpi.resume("run.h5")
    with pytest.raises(ValueError, match=r"change of method, which was .*Momentum\(beta=0.2\)"):
        pso_mpi.resume("run.h5", method=Momentum(0.3))


def test_async_takes_a_velocity_rule_but_nothing_that_acts_once_an_iteration():
    assert solve(Momentum(), strategy="async").fun < 0.1
    for part in Rotating, LocalSearch:
        with pytest.raises(ValueError, match=f"{part.__name__} needs the whole swarm"):
            solve(part, strategy="async")


def test_compare_and_ask_tell_take_variants():
    comparison = pso_mpi.compare(["standard", Momentum(), ALL_THREE], ["sphere"], seeds=1, max_evals=400)
    found = {outcome.method: outcome.fun for outcome in comparison.outcomes}
    swarm = pso_mpi.Swarm((-5.12, 5.12), dim=2, method=Momentum(), seed=1)
    for _ in range(10):
        swarm.tell(pso_mpi.BUILTINS["sphere"](swarm.ask()))
    assert (sorted(found), found["Momentum"]) == (["Momentum", "mine", "standard"], swarm.fun)


def test_the_example_runs_from_the_command_on_ranks_and_resumes():
    Path("study").mkdir()
    shutil.copy(ROOT / "examples/own_variant.py", "study")
    method = "study/own_variant.py:AdaptiveInertia"
    Path("study/problem.toml").write_text('objective = "levy"\nmethod = "own_variant.py:AdaptiveInertia"')
    flags = "--subdomains=3", "--seed=1"
    succeeded(HERE.cli(3, "run", "study/problem.toml", *flags, "--iterations=9", "--output=run.h5"))
    assert method in succeeded(HERE.cli(2, "resume", "run.h5", "--iterations=30")).stderr
    whole = HERE.json(None, "run", "levy", "--method", method, *flags, "--iterations=30")
    assert answer(pso_mpi.load("run.h5")) == answer(whole)
    compared = HERE.cli(2, "compare", "--methods", "standard", method, "--functions=levy", "--seeds=2")
    assert "AdaptiveInertia" in succeeded(compared).stdout


@dataclass
class Niches:
    by_name: dict[str, Search] = field(default_factory=lambda: {"a": Search()})
    calls: int = field(init=False)

    def __post_init__(self):
        self.calls = 0


class Shrinking(Operator[Niches]):
    def update(self, swarm, state):
        state.calls += 1
        state.by_name["a"].sigma *= 0.9
        swarm.velocity[:] *= state.by_name["a"].sigma + 1 / state.calls


def test_nested_and_derived_fields_resume_exactly():
    solve(Shrinking(), iterations=5, output="run.h5")
    resumed = pso_mpi.resume("run.h5", shifted_sphere, method=Shrinking(), iterations=10)
    assert answer(resumed) == answer(solve(Shrinking(), iterations=10))


def test_the_swarms_helpers_take_masks_and_single_points_and_its_constants_are_fixed():
    def update(self, swarm, state):
        values = swarm.personal_value.copy()
        swarm.select(np.arange(swarm.count) > 0)
        assert swarm.personal_value.tolist() == values[1:].tolist()
        swarm.place([0, 1, 2], np.array([0.1, 0.2, 0.3]))
        assert swarm.x[:, :3].T.tolist() == [[0.1, 0.2, 0.3]] * 3
        for change, error, message in (
            ("swarm.c1 *= 0.9", AttributeError, "no setter"),
            ("swarm.lower += 1", ValueError, "read-only"),
            ("swarm.mine = 1", AttributeError, "no attribute 'mine'"),
            ("swarm.clip(swarm.best_x)", ValueError, "must be in columns"),
        ):
            with pytest.raises(error, match=message):
                exec(change)

    assert solve(part(Operator, update=update), iterations=2).nfev == 12 + 11 + 8  # two are there already


def test_a_part_that_never_returns_is_left_at_a_signal():
    def update(self, swarm, state):
        if swarm.iteration == 3:
            signal.raise_signal(signal.SIGTERM)
            while True:
                pass

    result = solve(part(Operator, update=update))
    assert (result.stop, result.nfev) == ("interrupted", 36)


def test_a_state_that_is_no_dataclass_is_refused():
    with pytest.raises(RuntimeError, match="Recorder, the state of Mine, must be a dataclass"):

        class Mine(Operator[Recorder]):
            pass


def part(base, **members):
    return type("Faulty", (base,), members)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (part(Momentum, acceleration=lambda *_: np.zeros(12)), r"acceleration must return shape \(3, 12\)"),
        (part(Momentum, acceleration=lambda *_: np.full((3, 12), np.nan)), "acceleration returned NaN"),
        (part(Momentum, inertia=lambda *_: np.ones(5)), r"inertia must return shape \(12,\)"),
        (part(Operator, adjust_velocity=lambda *_: None), "adjust_velocity must .* not None"),
        (part(Operator, update=lambda _, swarm, state: swarm.select([])), "at least one particle"),
        (part(LocalSearch, tell=lambda _, swarm, state, *told: setattr(state, "sigma", set())), "is a set"),
        (part(LocalSearch, tell=lambda _, swarm, state, *told: setattr(state, "n", 1)), "n in .* no field"),
        (part(LocalSearch, start=lambda *_: Search(tried={"a": Search()})), "the field's annotation"),
        (part(Topology, neighbours=lambda *_: np.eye(12, dtype=int)), "not an adjacency matrix"),
        (part(Topology, neighbours=lambda *_: [[0], [1, 2]]), "from 0 to 11"),
        (
            part(
                Operator,
                __init__=lambda self: setattr(self, "_seen", []),
                update=lambda self, *_: self._seen.append(1),
            ),
            "changes its own attributes",
        ),
        (part(Momentum, start=lambda *_: {}), "must return a Previous"),
        (
            part(Momentum, start=lambda *_: Previous(np.random.default_rng())),
            "a in the state of Faulty is a Gen",
        ),
        (part(Operator, start=lambda *_: Search()), r"class Faulty\(Operator\[MyState\]\)"),
        (part(Operator, update=lambda self, *_: setattr(self, "calls", 1)), "sets self.calls during the run"),
        (part(Operator, update=lambda _, swarm, state: swarm.x.T), r"shape \(3, n\)"),
        (part(Topology, neighbours=lambda _, swarm, state: [np.arange(12) + 1]), "from 0 to 11"),
        (part(Topology), "must define neighbours"),
    ],
)
def test_a_part_that_breaks_its_interface_is_told_how(method, message):
    with pytest.raises(RuntimeError, match=message):
        solve(method)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(Momentum(), options={"velocity": "informed"}), "its own velocity rule"),
        (lambda: solve(Rotating(), options={"topology": "ring"}), "its own topology"),
        (lambda: solve(LocalSearch(), options={"phases": "all"}), "chooses its own moves"),
        (lambda: solve(Method("fips", velocity=Momentum())), "name of a built-in"),
        (lambda: solve(part(VelocityRule)), "acceleration"),
        (lambda: solve(part(Operator, upddate=print)), "would do nothing"),
        (lambda: solve(Momentum(np.random.default_rng(1))), "a generator of its own in self.beta"),
        (lambda: solve(len), "must be a name, a Method"),
        (lambda: solve("variant.py"), "name the method in variant.py too"),
        (lambda: Method("mine", topology=Momentum()), "must derive from pso_mpi.Topology"),
        (lambda: Method(Momentum()), "first argument is its name"),
    ],
)
def test_a_method_that_cannot_work_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("some", [np.array([4, 1]), slice(0, None, 2), slice(2, 2)])
def test_a_part_may_ask_for_the_leaders_of_any_particles(some):
    class Asking(pso_mpi.Operator):
        def update(self, swarm, state):
            assert swarm.leaders(some).tolist() == swarm.leaders()[some].tolist()

    assert pso_mpi.minimize("sphere", method=Asking(), options={"topology": "ring"}, iterations=3).nit == 3


def test_a_hook_may_be_an_attribute_of_the_part():
    class Braking(pso_mpi.Operator):
        def __init__(self):
            self.adjust_velocity = lambda swarm, state, who, v: 0 * v

        def update(self, swarm, state):
            pass

    assert len(set(pso_mpi.minimize("sphere", method=Braking(), iterations=9, seed=1).history)) == 1


class HalfRest(pso_mpi.Operator):
    """As in the competitive swarm, the better particle of each random pair stays where it is."""

    def update(self, swarm, state):
        pairs = swarm.rng.permutation(swarm.count).reshape(2, -1)
        winners = np.where(np.less(*swarm.value[pairs]), *pairs)
        swarm.place(winners, swarm.x[:, winners])


def test_particles_that_have_not_moved_are_not_paid_for_again():
    keywords = {"dim": 5, "method": HalfRest(), "particles": 20, "seed": 1}
    objective = Recorder()
    result = pso_mpi.minimize(objective, (-5, 5), iterations=30, **keywords)
    assert result.nfev == len({x.tobytes() for x in objective.points}) == 20 + 30 * 10
    pso_mpi.minimize(shifted_sphere, (-5, 5), iterations=30, max_evals=155, output="run.h5", **keywords)
    assert answer(pso_mpi.resume("run.h5", shifted_sphere, method=HalfRest(), max_evals=None)) == answer(
        result
    )
    assert pso_mpi.minimize(shifted_sphere, (-5, 5), iterations=30, noisy=True, **keywords).nfev > 20 * 31


def test_a_schedule_follows_the_budget_when_evaluations_are_spared():
    class Watched(HalfRest):
        def update(self, swarm, state):
            seen.append((swarm.evaluations / 2000, swarm.progress))
            super().update(swarm, state)

    seen = []
    pso_mpi.minimize("sphere", method=Watched(), particles=20, max_evals=2000, seed=1)
    assert np.abs(np.subtract(*np.transpose(seen))).max() < 0.02


def test_a_swarm_in_which_nothing_moves_still_ends():
    class AllRest(pso_mpi.Operator):
        def update(self, swarm, state):
            swarm.place(slice(None), swarm.x.copy())

    assert pso_mpi.minimize("sphere", method=AllRest(), max_evals=200).stop == "max_evals"

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pso_mpi
from pso_mpi.plots import logs, replay


def test_the_command_draws_all_that_the_file_allows(cli):
    pso_mpi.minimize("himmelblau", subdomains=4, iterations=3, output="run.h5", log_evaluations=True)
    assert cli("plot run.h5")[1].split() == [
        "run-convergence.png",
        "run-subdomains.png",
        "run-animation.gif",
        "run-slices.png",
    ]
    with Image.open("run-animation.gif") as animation:
        assert animation.n_frames == 4
    assert cli("plot run.h5 --kind subdomains --output map.svg")[0] == 0
    assert "<svg" in Path("map.svg").read_text()


def test_the_command_leaves_out_a_plane_with_nothing_on_it(cli):
    pso_mpi.minimize(np.sum, [(0, 1)] * 3, subdomains=2, iterations=1, output="bare.h5")
    _, out, err = cli("plot bare.h5")
    assert out.split() == ["bare-convergence.png"]
    assert "--objective" in err
    assert "--log-evaluations" in err
    pso_mpi.minimize(np.sum, [(0, 1)] * 4, subdomains=2, iterations=1, output="log.h5", log_evaluations=True)
    out = cli("plot log.h5 --variables x3,x0,x1")[1]
    assert out.split() == ["log-convergence.png", "log-slices.png", "log-parallel-coordinates.png"]
    dots = pso_mpi.plot("log.h5", "subdomains").axes[0].collections[0]
    assert dots.get_offsets().tolist() == pso_mpi.load_evaluations("log.h5")["x"][:, :2].tolist()


def test_a_run_of_no_iterations_has_a_point_of_convergence():
    result = pso_mpi.minimize("sphere", iterations=0)
    assert pso_mpi.plot(result).axes[0].lines[-1].get_xydata().tolist() == [[0, result.fun]]


def test_the_pictures_show_the_runs_own_figures():
    result = pso_mpi.minimize("rastrigin", subdomains=3, iterations=20, seed=1)
    curves = pso_mpi.plot(result).axes[0].lines
    assert [curve.get_ydata()[-1] for curve in curves] == [
        *(part.fun for part in result.subdomains),
        result.fun,
    ]
    axes = pso_mpi.plot(result, "subdomains").axes[0]
    assert [list(patch.get_xy()) for patch in axes.patches] == [
        part.lower.tolist() for part in result.subdomains
    ]
    assert axes.collections[-2].get_offsets().tolist() == [part.x.tolist() for part in result.subdomains]


def test_a_users_objective_is_called_only_when_named(cli):
    Path("model.py").write_text(
        "def cost(x):\n    open('called', 'w').close()\n    return x['$k$'] + x['rate']"
    )
    variables = {"$k$": pso_mpi.Integer(0, 4), "rate": pso_mpi.Real(0.1, 9, log=True)}
    pso_mpi.minimize("model.py:cost", variables, subdomains=2, iterations=1, output="run.h5")
    Path("called").unlink()
    assert (cli("plot run.h5")[0], Path("called").exists()) == (0, False)
    assert (cli("plot run.h5 --objective model.py:cost")[0], Path("called").exists()) == (0, True)


def test_what_cannot_be_drawn_is_explained(cli):
    result = pso_mpi.minimize(lambda x: np.nan, [(0, 1)], iterations=0, output="run.h5")
    status, out, err = cli("plot run.h5")
    assert (status, out) == (0, "")
    assert "no feasible point had a finite value" in err
    with pytest.raises(ValueError, match="two variables"):
        pso_mpi.plot(result, "subdomains")
    with pytest.raises(ValueError, match="log_evaluations"):
        pso_mpi.plot(pso_mpi.minimize(sum, [(0, 1)] * 2, iterations=1), "animation", output="a.gif")
    pso_mpi.minimize("sphere", iterations=1, output="log.h5", log_evaluations=True)
    assert "must end in .gif" in cli("plot log.h5 --kind animation --output a.png")[2]


def test_infeasible_ground_is_marked_and_has_no_best():
    keywords = {"subdomains": 2, "iterations": 3, "log_evaluations": True, "output": "run.h5", "seed": 1}
    pso_mpi.minimize("sphere", constraints=lambda x: 1 - x[0], **keywords)
    axes = pso_mpi.plot("run.h5", "subdomains").axes[0]
    assert "infeasible" in [text.get_text() for text in axes.get_legend().get_texts()]
    assert len(axes.collections[-2].get_offsets()) == 1


def test_ground_without_a_value_is_not_called_infeasible():
    keywords = {"iterations": 3, "log_evaluations": True, "output": "run.h5", "seed": 1}
    pso_mpi.minimize(
        lambda x: x[0] if x[0] > 0 else float("nan"), [(-1, 1)] * 2, constraints=lambda x: -1, **keywords
    )
    legend = pso_mpi.plot("run.h5", "subdomains").axes[0].get_legend()
    assert "infeasible or no value" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize(
    "keywords", [{"subdomains": 3, "max_evals": 250}, {"method": "clearing", "iterations": 5}]
)
def test_a_replay_has_the_points_of_the_log(keywords):
    result = pso_mpi.minimize("ackley", particles=30, output="run.h5", log_evaluations=True, **keywords)
    iterations = np.array([0, 2, result.nit])
    logged, replayed = (
        logs.at_iterations(Path("run.h5"), iterations),
        replay.at_iterations(result, iterations),
    )
    rows = [sorted(np.column_stack([log[name] for name in replayed]).tolist()) for log in (logged, replayed)]
    assert rows[0] == rows[1]
    with pytest.raises(ValueError, match="does not repeat"):
        replay.at_iterations(
            replace(result, settings=replace(result.settings, seed=result.seed + 1)), iterations
        )


def test_a_built_in_is_animated_without_a_log(cli):
    cli("run rosenbrock --subdomains 4 --iterations 2 --output run.h5")
    assert cli("plot run.h5 --kind animation")[0] == 0
    assert Path("run-animation.gif").read_bytes()[:3] == b"GIF"

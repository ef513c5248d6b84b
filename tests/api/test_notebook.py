"""In a real Jupyter kernel."""

import re

import pytest
from support import HERE, succeeded

import pso_mpi


@pytest.fixture(scope="module")
def run_cell():
    manager = pytest.importorskip("jupyter_client.manager")
    kernel, client = manager.start_new_kernel()

    def run(code):
        """The cell's outputs, each as its kind and its content."""
        messages = []
        client.execute_interactive(f"import pso_mpi, time\n{code}", output_hook=messages.append, timeout=120)
        outputs = [(each["msg_type"], each["content"]) for each in messages]
        return [each for each in outputs if each[0] not in ("status", "execute_input")]

    yield run
    client.stop_channels()
    kernel.shutdown_kernel()


@pytest.mark.xdist_group("kernel")
class TestInAKernel:
    def test_workers_take_a_function_of_the_notebook_and_the_result_is_a_table(self, run_cell):
        run_cell("centre = 0.25\ndef cost(x): return abs(x[0] - centre)")
        [(kind, shown)] = run_cell("pso_mpi.minimize(cost, [(0, 1)], iterations=9, seed=1, workers=2)")
        serial = pso_mpi.minimize(lambda x: abs(x[0] - 0.25), [(0, 1)], iterations=9, seed=1)
        assert (kind, shown["data"]["text/html"].count("<tr>")) == ("execute_result", 5)
        assert f"{serial.fun:.10g}" in shown["data"]["text/html"]

    def test_a_front_and_a_comparison_are_short_tables(self, run_cell):
        [(_, front)] = run_cell("pso_mpi.pareto(lambda x: (x[0], 1 - x[0]), [(0, 1)], iterations=2)")
        [(_, table)] = run_cell("pso_mpi.compare(['standard', 'local'], ['sphere'], max_evals=99, seeds=2)")
        assert "at the knee" in front["data"]["text/html"]
        assert (table["data"]["text/html"].count("<tr>"), len(table["data"]["text/plain"].splitlines())) == (
            3,
            4,
        )

    def test_progress_is_one_bar(self, run_cell):
        outputs = run_cell("r = pso_mpi.minimize('sphere', delay=0.001, iterations=12, progress=True)")
        kinds = [kind for kind, _ in outputs]
        assert (kinds[0], set(kinds[1:])) == ("display_data", {"update_display_data"})
        assert '<progress value="1.000">' in outputs[-1][1]["data"]["text/html"]

    @pytest.mark.parametrize("workers", [None, 2])
    def test_an_error_shows_the_users_frames_alone(self, run_cell, workers):
        code = f"def broken(x):\n    return x[5]\npso_mpi.minimize(broken, [(0, 1)], workers={workers})"
        [(_, error)] = run_cell(code)
        text = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error["traceback"]))
        assert (error["ename"], "in broken" in text, "evaluating x = [" in text) == ("IndexError", True, True)
        assert not re.search(r"pso_mpi/(?!api/entry)", text)


@pytest.mark.parametrize(
    ("keyword", "ours"),
    [("maxiter", "iterations"), ("n_particles", "particles"), ("iteratons", "iterations")],
)
def test_a_keyword_of_another_library_gets_the_name_of_ours(keyword, ours):
    for function in pso_mpi.minimize, pso_mpi.pareto, pso_mpi.resume:
        with pytest.raises(TypeError, match=f"no keyword '{keyword}'.*{ours}"):
            function("sphere", **{keyword: 3})


def test_the_summary_gives_the_flags_that_repeat_a_run_on_other_ranks():
    printed = succeeded(HERE.cli(2, "run", "rastrigin", "--dim=5", "--iterations=20")).stdout
    flags = re.search(r"repeat +on any ranks, with (.*)", printed)[1].split()
    assert repr(HERE.json(None, "run", "rastrigin", "--dim=5", "--iterations=20", *flags)["fun"]) in printed
    assert pso_mpi.minimize("sphere", max_time=0.01).repeat_with == {}

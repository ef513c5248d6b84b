import pytest

manager = pytest.importorskip("jupyter_client.manager")
pytest.importorskip("ipykernel")


def test_a_figure_shows_once_in_a_real_kernel_with_or_without_pyplot():
    kernel, client = manager.start_new_kernel()

    def shown(cell):
        """For each output of the cell, its kinds of image."""
        messages = []
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        outputs = [each["content"]["data"] for each in messages if "data" in each["content"]]
        return [[kind for kind in output if kind.startswith("image/")] for output in outputs]

    try:
        shown("import sys, pso_mpi; result = pso_mpi.minimize('sphere', iterations=5, progress=False)")
        assert shown("pso_mpi.plot(result)") == [["image/png"]]
        assert shown("assert 'matplotlib.pyplot' not in sys.modules") == []
        assert shown("import matplotlib.pyplot as plt; plt.plot([1, 2]);") == [["image/png"]]
        assert shown("pso_mpi.plot(result)") == [["image/png"]]
        assert shown("figure = pso_mpi.plot(result)") == []
        assert shown("plt.switch_backend('pdf'); pso_mpi.plot(result)") == [["image/png"]]
        assert shown("assert (plt.get_backend(), plt.get_fignums()) == ('pdf', [])") == []
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)

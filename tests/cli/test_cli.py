import subprocess
from pathlib import Path

import pytest
from support import HERE, TIMEOUT, answer, shell, strict_json, succeeded, terminal

import pso_mpi
from pso_mpi.cli import COMMANDS
from pso_mpi.kernels import KERNEL_NAME

MODEL = """
import os
from neighbour import CENTRE

def cost(x, extra=0):
    print("from Python")
    os.write(1, b"from C")
    return float(((x - CENTRE) ** 2).sum()) + extra
"""


def test_flags_mean_what_the_keywords_mean(cli):
    status, out, _ = cli(
        "run RASTRIGIN --bounds -5:5,-.5:2 --x0 -1,1 --x0 2,0 --max_evals 1e3 --Particles 30 --subdomains 3 "
        "--method Undamped --set inertia=0.9,0.4 --set BOUNDARY=Wrap --target -1e-3 --seed 7 --json"
    )
    result = pso_mpi.minimize(
        "rastrigin",
        [(-5, 5), (-0.5, 2)],
        x0=[[-1, 1], [2, 0]],
        max_evals=1000,
        particles=30,
        subdomains=3,
        method="undamped",
        options={"inertia": (0.9, 0.4), "boundary": "wrap"},
        target=-1e-3,
        seed=7,
    )
    printed = strict_json(out)
    assert (status, list(printed), answer(printed)) == (0, result.keys(), answer(result))
    assert printed["settings"]["source"].pop("typed").startswith("pso-mpi run RASTRIGIN ")
    assert printed["settings"] == result.settings.to_dict()


def test_show_prints_what_run_printed(cli):
    _, ran, _ = cli("run sphere --subdomains 3 --output run.h5")
    status, shown, _ = cli("show run.h5")
    assert status == 0
    assert "minimum" in ran
    assert shown.startswith(ran)
    assert "subdomain  rank" in shown
    assert strict_json(cli("show run.h5 --json")[1]) == pso_mpi.load("run.h5").to_dict()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "name a command"),
        ("rnu", "Did you mean 'run'"),
        ("run", "name one objective"),
        ("run sphere --particels 3", "Did you mean '--particles'"),
        ("run sphere --particles 1.5", "not a whole number"),
        ("run sphere --bounds 1,2", "not LOW:HIGH"),
        ("run sphere --bounds 5:-5", "reversed"),
        ("run sphere --set inertia", "not KEY=VALUE"),
        ("run sphere --set inertia=high", "inertia must be a number"),
        ("run absent.py:cost", "no file absent.py"),
        ("run absent:cost", "no module 'absent'"),
        ("run model.py", "as in model.py:cost"),
        ("run math:sqr --bounds 0:1", "Did you mean 'sqrt'"),
        ("show absent.h5", "cannot read absent.h5"),
    ],
)
def test_bad_input_gets_status_2_and_a_plain_message(cli, line, message):
    status, out, err = cli(line)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


@pytest.mark.parametrize("ranks", [None, 3])
def test_a_users_file_runs_and_its_prints_stay_out_of_the_json(ranks):
    Path("my model").mkdir()
    Path("my model/random.py").write_text(MODEL)
    Path("my model/neighbour.py").write_text("CENTRE = -0.5")
    result = HERE.json(
        ranks, "run", "my model/random.py:cost", "--bounds", "-1:1", "--dim=2", "--iterations=60", "--args=3"
    )
    assert result["x"] == pytest.approx([-0.5, -0.5], abs=0.01)
    assert (round(result["fun"], 3), result["ranks"]) == (3, ranks or 1)


def test_an_objectives_value_error_is_a_failed_run_with_the_users_traceback():
    Path("model.py").write_text("def cost(x):\n    return int('abc')\n")
    done = HERE.cli(None, "run", "model.py:cost", "--bounds=0:1", "--dim=1")
    assert done.returncode == 1
    assert 'model.py", line 2, in cost' in done.stderr
    assert "pso_mpi" not in done.stderr


def test_json_is_strict_when_nothing_is_finite():
    done = HERE.cli(None, "run", "sphere", "--bounds=1e200:1e201", "--json")
    assert (done.returncode, strict_json(done.stdout)["fun"]) == (1, None)


def test_list_and_help_name_everything(cli):
    out = cli("list")[1]
    assert all(name in out for name in (*pso_mpi.BUILTINS, *pso_mpi.METHODS, "inertia", "domain"))
    assert strict_json(cli("list --json")[1])["functions"]["rosenbrock"]["bounds"] == [-5, 10]
    assert COMMANDS.keys() <= {line.split()[0] for line in cli("--help")[1].splitlines() if line.strip()}
    assert "--max-evals" in cli("run --help")[1]
    assert pso_mpi.__version__ in cli("--version")[1]


def test_doctor_reports_a_sound_installation():
    facts = strict_json(succeeded(shell("pso-mpi doctor --json")).stdout)
    assert facts["kernel"] == KERNEL_NAME
    assert "MPI" in facts["mpi"]
    assert [line for line in facts["advice"] if "NumPy kernel" not in line] == []
    assert HERE.json(3, "doctor")["ranks"] == 3


def test_doctor_says_what_to_fix(monkeypatch):
    monkeypatch.setenv("MPI4PY_LIBMPI", "/nowhere/libmpi.so")
    monkeypatch.setenv("PSO_MPI_KERNEL", "numpy")
    out = succeeded(HERE.cli(None, "doctor")).stdout
    assert "pip install mpich" in out
    assert "C compiler" in out


def test_a_log_gets_a_few_plain_lines():
    lines = succeeded(HERE.cli(2, "run", "sphere", "--max-time=2.8")).stderr.splitlines()
    assert 1 < len(lines) < 5
    assert all(line.startswith("pso-mpi:") and "best" in line for line in lines)
    assert succeeded(HERE.cli(2, "run", "sphere", "--no-progress")).stderr == ""


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_terminal_gets_a_bar_even_through_the_launchers_pipe(ranks):
    command = HERE.command(ranks, "-m", "pso_mpi", "run", "sphere", "--max-time=1")
    with terminal() as (screen, read):
        subprocess.run(command, stderr=screen, stdout=subprocess.DEVNULL, timeout=TIMEOUT, check=True)
        shown = read()
    assert shown.count("\r") > 2
    assert "100%|" in shown

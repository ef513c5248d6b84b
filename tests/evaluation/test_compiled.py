"""A user's function in machine code gives the answer of the same function in Python, and loses as little."""

import ctypes
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from scipy import LowLevelCallable
from support import HERE, answer, eventually, lacking

import pso_mpi

SOURCE = """
#include <stdlib.h>
#include <unistd.h>

int calls, slow_from = -1, exit_at = -1;

double point(int dim, const double *x, void *data) {
    double sum = 0, centre = data ? *(double *)data : 0.25;
    if (calls == exit_at) exit(0);
    if (slow_from >= 0 && calls >= slow_from) usleep(50000);
    calls++;
    for (int j = 0; j < dim; j++) sum += (j + 1) * ((x[j] - centre) * (x[j] - centre));
    return sum;
}

double hangs(int dim, const double *x, void *data) {
    while (calls == 30000) sleep(1);
    return point(dim, x, data);
}

double exits(int dim, const double *x, void *data) {
    exit_at = 555;
    return point(dim, x, data);
}

void batch(int count, int dim, const double *x, double *values, void *data) {
    for (int i = 0; i < count; i++) {
        double own[8];
        for (int j = 0; j < dim; j++) own[j] = x[j * count + i];
        values[i] = point(dim, own, data);
    }
}

void by_rows(int count, int dim, const double *x, double *values, void *data) {
    for (int i = 0; i < count; i++) values[i] = point(dim, x + i * dim, data);
}

void by_rows_with_gaps(int count, int dim, const double *x, double *values, void *data) {
    for (int i = 0; i < count; i++) values[i] = x[i * dim] < 0.5 ? 0.0 / 0.0 : point(dim, x + i * dim, data);
}

double flat(int dim, const double *x, void *data) { return 1; }
"""
DOUBLES = ctypes.POINTER(ctypes.c_double)
POINT = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, DOUBLES, ctypes.c_void_p)
BATCH = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, DOUBLES, DOUBLES, ctypes.c_void_p)
KEYWORDS = {"bounds": (-1, 1), "dim": 5, "particles": 37, "max_evals": 1500, "seed": 1}


def in_python(x, centre=0.25):
    total = 0.0
    for j, coordinate in enumerate(x.values() if isinstance(x, dict) else x):
        total += (j + 1) * ((coordinate - centre) * (coordinate - centre))
    return total


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not shutil.which("cc"):
        lacking("a C compiler")
    path = tmp_path_factory.mktemp("library") / "libmodel.so"
    flags = "-ffp-contract=off", "-shared", "-fPIC", "-x", "c", "-"
    subprocess.run(["cc", *flags, "-o", path], input=SOURCE, text=True, check=True)
    return path


@pytest.fixture
def library(built):
    """A copy in the working directory, with counters of its own."""
    return ctypes.CDLL(Path(shutil.copy(built, ".")).resolve())


def variable(library, name):
    return ctypes.c_int.in_dll(library, name)


def through_cffi(library):
    cffi = pytest.importorskip("cffi")
    ffi = cffi.FFI()
    ffi.cdef("double point(int, const double *, void *);")
    return ffi.dlopen(str(library._name)).point


def through_numba(library):
    numba = pytest.importorskip("numba")

    @numba.cfunc("float64(intc, CPointer(float64), voidptr)")
    def cost(dim, x, data):
        total = 0.0
        for j in range(dim):
            total += (j + 1) * ((x[j] - 0.25) * (x[j] - 0.25))
        return total

    return cost


FORMS = {
    "named": lambda library: "libmodel.so:point",
    "undeclared": lambda library: library.point,
    "ctypes": lambda library: POINT(("point", library)),
    "batch": lambda library: BATCH(("batch", library)),
    "scipy": lambda library: LowLevelCallable(BATCH(("batch", library))),
    "cffi": through_cffi,
    "numba": through_numba,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_answer_of_python(library, form):
    assert answer(pso_mpi.minimize(FORMS[form](library), **KEYWORDS)) == answer(
        pso_mpi.minimize(in_python, **KEYWORDS)
    )


@pytest.mark.parametrize("name", ["point", "batch"])
@pytest.mark.parametrize(
    "keywords",
    [
        {"maximize": True, "subdomains": 3},
        {"target": 0.01, "subdomains": 3},
        {"method": "breeding"},
        {"method": "clpso", "strategy": "async"},
        {"constraints": pso_mpi.Constraint(lambda x: 0.5 - x[0], vectorized=False)},
        {"bounds": {"a": (0, 1), "b": pso_mpi.Integer(-3, 3), "c": pso_mpi.Choice([0.5, 4])}, "dim": None},
        {"on_error": "skip", "log_evaluations": True, "output": "run.h5", "overwrite": True},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_it_goes_with_other_keywords_and_makes_no_call_beyond_nfev(library, name, keywords):
    result = pso_mpi.minimize(f"libmodel.so:{name}", vectorized=name == "batch", **KEYWORDS | keywords)
    assert answer(result) == answer(pso_mpi.minimize(in_python, **KEYWORDS | keywords))
    assert variable(library, "calls").value == result.nfev + (name == "batch")  # the check of the layout


def test_a_numba_function_of_an_array_is_called_as_pythons_are():
    numba = pytest.importorskip("numba")
    assert pso_mpi.minimize(numba.cfunc("float64(float64[:])")(lambda x: x[0] ** 2), **KEYWORDS).fun < 1e-6


def test_user_data_reaches_the_function(library):
    centre = ctypes.c_double(-0.5)
    objective = LowLevelCallable(
        POINT(("point", library)), ctypes.cast(ctypes.pointer(centre), ctypes.c_void_p)
    )
    assert pso_mpi.minimize(objective, **KEYWORDS).x == pytest.approx([-0.5] * 5, abs=0.02)


def test_the_command_runs_it_on_ranks_and_resumes_from_another_folder(library, monkeypatch):
    Path("problem.toml").write_text('objective = "libmodel.so:point"\nbounds = [-1, 1]\ndim = 5\nseed = 1\n')
    HERE.json(
        2, "run", "problem.toml", "--strategy=swarm", "--particles=37", "--max-evals=500", "--output=run.h5"
    )
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    monkeypatch.setenv("PSO_MPI_KERNEL", "numpy")
    resumed = HERE.json(None, "resume", "../run.h5", "--max-evals=1500")
    assert answer(resumed) == answer(pso_mpi.minimize(in_python, **KEYWORDS))


def test_a_function_that_turns_slow_stops_in_time_and_keeps_every_value(library):
    variable(library, "slow_from").value = 555
    result = pso_mpi.minimize("libmodel.so:point", max_time=1, output="run.h5", **KEYWORDS)
    calls = variable(library, "calls").value
    assert (result.stop, 555 < result.nfev < 590, calls - result.nfev in (0, 1)) == ("max_time", True, True)
    variable(library, "slow_from").value = -1
    assert answer(pso_mpi.resume("run.h5", max_time=None)) == answer(pso_mpi.minimize(in_python, **KEYWORDS))


def test_a_function_that_hangs_leaves_a_checkpoint_and_can_be_interrupted(library):
    words = (
        "run",
        "libmodel.so:hangs",
        "--bounds=-1:1",
        "--dim=5",
        "--output=run.h5",
        "--checkpoint-every=0.1",
    )
    with HERE.started(None, "-m", "pso_mpi", *words) as job:
        eventually(lambda: Path("run.h5").exists(), "a checkpoint")
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 75
    assert 40 <= pso_mpi.load("run.h5").nfev <= 30000


def test_a_call_of_exit_names_its_point(library):
    seen = []
    pso_mpi.minimize(lambda x: seen.append(x) or in_python(x), (-1, 1), dim=5, max_evals=556, seed=1)
    done = HERE.cli(None, "run", "libmodel.so:exits", "--bounds=-1:1", "--dim=5", "--seed=1")
    assert (done.returncode, str(seen[-1].tolist()) in done.stderr) == (1, True)


@pytest.mark.parametrize("failing_call", [5, 555])
def test_an_exception_in_a_callback_is_raised_with_its_point(failing_call):
    seen = []

    @POINT
    def objective(dim, x, data):
        seen.append(x[:dim])
        return in_python(x[:dim]) + 0 / (len(seen) - failing_call)

    with pytest.raises(ZeroDivisionError) as caught:
        pso_mpi.minimize(objective, output="run.h5", **KEYWORDS)
    assert str(seen[-1]) in caught.value.__notes__[0]
    assert pso_mpi.load("run.h5").nfev == len(seen) - 1 == failing_call - 1
    assert answer(pso_mpi.resume("run.h5", objective)) == answer(pso_mpi.minimize(in_python, **KEYWORDS))


def test_a_constant_function_is_remarked_on(library):
    remarks = pso_mpi.minimize("libmodel.so:flat", **KEYWORDS).remarks
    assert remarks == pso_mpi.minimize(lambda x: 1, **KEYWORDS).remarks != []


@pytest.mark.parametrize(
    ("objective", "keywords", "message"),
    [
        ("libmodel.so:by_rows", {"vectorized": True}, r"x\[j \* count \+ i\]"),
        ("libmodel.so:by_rows_with_gaps", {"vectorized": True, "particles": 3}, "point after point"),
        ("libmodel.so:cost", {}, 'no function .cost.*extern "C"'),
        ("libmodel.so", {}, "name the function"),
        ("libother.so:cost", {}, "there is no file"),
        ("libmodel.so:point", {"args": (1,)}, "user_data"),
        ("libmodel.so:point", {"least_squares": True}, "one value"),
        ("libmodel.so:point", {"bounds": {"c": pso_mpi.Choice(["a", "b"])}, "dim": None}, "choices of c"),
        (ctypes.CFUNCTYPE(ctypes.c_float, ctypes.c_int, DOUBLES)(print), {}, r"this one is `float \(int"),
    ],
)
def test_mistakes_are_named(library, objective, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pso_mpi.minimize(objective, **KEYWORDS | keywords)


def test_a_library_that_was_built_again_is_not_used_in_its_old_form(library, built):
    pso_mpi.minimize("libmodel.so:point", **KEYWORDS)
    Path("libmodel.so").unlink()
    shutil.copy(built, ".")
    with pytest.raises(ValueError, match="has changed"):
        pso_mpi.minimize("libmodel.so:point", **KEYWORDS)

"""The batch scripts and `scale --slurm`, on a real Slurm."""

import os
import re
import select
import shlex
import shutil
import subprocess
import termios
import time
from contextlib import suppress
from pathlib import Path

import pytest
from local_slurm import HOST, running_slurm
from support import HERE, ROOT, TIMEOUT, answer, eventually, examples, lacking, shell, strict_json, succeeded

import pso_mpi
from pso_mpi.study.scaling.study import ScalingStudy

pytestmark = [pytest.mark.campaign, pytest.mark.xdist_group("slurm"), pytest.mark.timeout(400)]


@pytest.fixture(scope="module")
def cluster():
    with running_slurm() as config:
        yield config


@pytest.fixture(autouse=True)
def _on_the_cluster(cluster, monkeypatch, _in_an_empty_folder):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", str(cluster))
    shutil.copytree(ROOT / "slurm", "slurm")


def drain():
    eventually(lambda: not succeeded(shell("squeue --noheader")).stdout, "the queue to empty", 300)


def logs():
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def test_the_manuals_examples():
    shutil.rmtree("slurm")
    for code in (code for language, code in examples(ROOT / "docs/slurm.md") if language == "sh"):
        succeeded(shell(code))
        drain()
    assert [pso_mpi.load(f"run-{task}.h5").seed for task in (1, 2, 3)] == [1, 2, 3], logs()
    assert Path("run.h5").exists(), logs()
    result = pso_mpi.load("run.h5")
    alone = pso_mpi.minimize("rosenbrock", particles=6500, subdomains=10, seed=result.seed)
    assert (result.ranks, answer(result)) == (10, answer(alone))
    for name in "study", "jobs":
        study = ScalingStudy.read(Path(f"{name}.h5"))
        assert (study.pending(), study.machine["launcher"]) == ([], "srun --mpi=pmi2"), logs()
        assert "identical" in Path(f"{name}-report.html").read_text()


def test_the_script_finds_its_site_file_and_the_plugin_for_each_mpi(mpi):
    Path("slurm").rename("my scripts")
    Path("my scripts/site.sh").write_text(f"export PATH='{mpi.python.parent}':$PATH")
    Path("elsewhere").mkdir()
    sbatch = f"sbatch -n 3 --nodelist {HOST}"  # on the other node, three ranks of Open MPI fail in MPI_Init
    succeeded(shell(f"cd elsewhere; {sbatch} '../my scripts/run.sbatch' sphere --output 'a $b.h5'"))
    drain()
    result = pso_mpi.load("elsewhere/a $b.h5")
    assert (result.ranks, result.versions["mpi"]) == (3, mpi.json(None, "doctor")["mpi"])


def test_srun_without_mpi_is_an_error_that_names_the_plugin():
    done = shell("srun --mpi=none -n 2 pso-mpi run sphere")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.count("srun --mpi=pmi2") == 1


def test_a_failed_run_fails_the_job():
    job = succeeded(shell("sbatch --parsable -n 2 slurm/run.sbatch sphere --particels 3")).stdout
    drain()
    assert "ExitCode=2:0" in shell(f"scontrol show job {job}").stdout
    assert logs().count("Did you mean '--particles'") == 1


def test_generated_jobs_use_the_site_file_and_keep_the_users_text_as_text():
    Path("slurm/site.sh").write_text("export SBATCH_PARTITION=other")
    Path("it's $(touch oops).py").write_text("cost = sum")
    problem = r""""it's \$(touch oops).py:cost" --bounds 0:1 --dim 1 --iterations 1"""
    printed = shell(f"pso-mpi scale {problem} --ranks 1,2 --repeats 1 --slurm --output 'a b;%j.h5' --json")
    jobs = strict_json(succeeded(printed).stdout)["jobs"]
    drain()
    details = [succeeded(shell(f"scontrol show job {job}")).stdout for job in jobs]
    assert [re.search(r"NumTasks=(\d+)", text)[1] for text in details] == ["1", "2", "1"]
    assert all("Partition=other" in text and "JobState=COMPLETED" in text for text in details), logs()
    assert Path("a b;%j-report.md").exists()
    assert not Path("oops").exists()


def test_a_refused_job_is_an_error_that_quotes_slurm():
    done = shell("SBATCH_PARTITION=absent pso-mpi scale sphere --ranks 1,2 --slurm")
    assert done.returncode == 1
    assert "invalid partition" in done.stderr.lower()
    assert succeeded(shell("squeue --noheader")).stdout == ""


MODEL = """
import os, time
def cost(x):
    open("started", "w").close()
    time.sleep(0.2 * os.path.exists("slow"))
    return x @ x
"""
ENDLESS = "model.py:cost --bounds -1:2 --dim 2 --iterations 99"


def submit(line):
    """The job's ID. Its model is slow until the file `slow` is removed."""
    Path("model.py").write_text(MODEL)
    Path("slow").touch()
    return succeeded(shell(f"sbatch --parsable {line}")).stdout.strip()


def submit_endless_run(*sbatch_flags):
    job = submit(f"-n 2 {' '.join(sbatch_flags)} slurm/run.sbatch {ENDLESS} --seed 1 --output run.h5")
    eventually(Path("run.h5").exists, "a checkpoint")
    return job


def skip_the_hold(job):
    time.sleep(3)  # the node refuses a restart dated, in whole seconds, no later than the last run's end
    succeeded(shell(f"scontrol update JobId={job} StartTime=now"))


def wait_for_requeue(job):
    eventually(lambda: " PD " in shell(f"squeue --job {job}").stdout, "the requeue", 100)
    assert pso_mpi.load("run.h5").stop == "interrupted"


def test_a_job_saves_by_its_own_clock_and_requeues_until_the_run_is_done():
    job = submit_endless_run("--time=1", "--signal=B:CONT@1")  # Slurm's own warning is made harmless
    wait_for_requeue(job)
    Path("slow").unlink()
    skip_the_hold(job)
    drain()
    whole = pso_mpi.minimize("model.py:cost", (-1, 2), dim=2, iterations=99, seed=1, subdomains=2)
    assert answer(pso_mpi.load("run.h5")) == answer(whole), logs()


def test_the_warning_signal_requeues_a_bounded_number_of_times(monkeypatch):
    monkeypatch.setenv("PSO_MPI_MAX_REQUEUES", "1")
    problem = "objective = 'model.py:cost'\nbounds = '-1:2'\ndim = 2\niterations = 99\noutput = 'run.h5'"
    Path("problem.toml").write_text(problem)  # so the script's arguments name no output
    job = submit("-n 2 slurm/run.sbatch problem.toml")
    eventually(Path("run.h5").exists, "a checkpoint")
    succeeded(shell(f"scancel --batch --signal=USR1 {job}"))
    wait_for_requeue(job)
    skip_the_hold(job)
    eventually(lambda: pso_mpi.load("run.h5").stop == "running", "the restart")
    succeeded(shell(f"scancel --batch --signal=USR1 {job}"))
    drain()
    assert "not finished after 1 requeues" in logs()


def test_a_cancelled_job_saves_and_stays_cancelled():
    job = submit_endless_run()
    succeeded(shell(f"scancel {job}"))
    drain()
    assert pso_mpi.load("run.h5").stop == "interrupted"
    assert "requeueing" not in logs()


def test_a_preempted_job_without_an_output_starts_again():
    job = submit(f"-n 2 slurm/run.sbatch {ENDLESS}")
    eventually(Path("started").exists, "an evaluation")
    succeeded(shell(f"scontrol requeue {job}"))  # what preemption does
    eventually(lambda: " PD " in shell(f"squeue --job {job}").stdout, "the requeue")
    Path("slow").unlink()
    skip_the_hold(job)
    drain()
    assert "Completed 99 iterations" in logs()


def test_each_task_of_an_array_has_its_own_output_and_requeues_only_itself():
    array = submit(f"--array 1-2 -n 1 slurm/run.sbatch {ENDLESS} --seed %a --output %A-%a-%%a.h5")
    first, last = outputs = [Path(f"{array}-{task}-%a.h5") for task in (1, 2)]
    eventually(lambda: first.exists() and last.exists(), "the checkpoints")

    def states():
        return sorted(shell("squeue --noheader --array --format %K:%t").stdout.split())

    succeeded(shell(f"scancel --batch --signal=USR1 {array}_2"))
    eventually(lambda: states() == ["1:R", "2:PD"], "the last task alone to be requeued")
    Path("slow").unlink()
    skip_the_hold(f"{array}_2")
    drain()
    assert [(run.seed, run.nit) for run in map(pso_mpi.load, outputs)] == [(1, 99), (2, 99)], logs()
    assert logs().count("requeueing") == 1


@pytest.mark.parametrize(("output", "warnings"), [("run.h5", 2), ("run-%A.h5", 2), ("run-%a.h5", 0)])
def test_the_tasks_of_an_array_that_share_an_output_get_a_warning(output, warnings):
    succeeded(shell(f"sbatch --array 3,7 slurm/run.sbatch sphere --seed %a --output {output} --overwrite"))
    drain()
    assert logs().count("other tasks of the array write") == warnings, logs()


def test_ranks_that_outnumber_the_jobs_tasks_share_its_cpus(mpi):
    Path("threads.py").write_text("import os, pso_mpi\nprint(f\"threads={os.environ['OMP_NUM_THREADS']}\")")
    start = f"env -u OMP_NUM_THREADS -u OPENBLAS_NUM_THREADS {mpi.mpirun} -n 2 {mpi.python} threads.py"
    for tasks in 1, 2:
        succeeded(shell(f"sbatch -N 1 -n {tasks} -c 4 --wrap {shlex.quote(start)}"))
    drain()
    assert re.findall(r"threads=(\d)", logs()) == ["2", "2", "4", "4"], logs()


def test_nodes_without_a_task_count_get_the_tasks_that_slurm_allotted():
    succeeded(shell("sbatch -N 2 slurm/run.sbatch sphere --output one-each.h5"))
    succeeded(shell("sbatch -N 2 --exclusive -c 8 slurm/run.sbatch sphere --output filled.h5"))
    drain()
    assert [pso_mpi.load(name).ranks for name in ("one-each.h5", "filled.h5")] == [2, 4], logs()


def test_ranks_get_the_cpus_and_the_environment_that_init_recorded_under_export_none():
    shutil.rmtree("slurm")
    succeeded(shell("pso-mpi init --slurm; echo 'export FROM_SITE=yes' >> slurm/site.sh"))
    Path("model.py").write_text(
        "import os\n"
        "if 'PMI_RANK' in os.environ:  # the step's CPUs on this node are those of all its ranks\n"
        "    assert (os.environ['SLURM_CPUS_ON_NODE'], os.environ['FROM_SITE']) == ('6', 'yes')\n"
        "    assert os.environ['SLURM_CPUS_PER_TASK'] == '3'\n"
        "cost = sum"
    )
    sbatch, problem = (
        "sbatch --export=NONE -N 1 -n 2 -c 3",
        "model.py:cost --bounds 0:1 --dim 1 --iterations 1",
    )
    succeeded(shell(f"{sbatch} slurm/run.sbatch {problem} --output run.h5"))
    succeeded(shell(f"{sbatch} slurm/scale.sbatch {problem} --ranks 2 --repeats 1"))
    drain()
    assert Path("run.h5").exists(), logs()
    study = ScalingStudy.read(Path("study.h5"))
    assert study.pending() == [], logs()
    assert study.machine["launcher"] == "srun --mpi=pmi2 --cpus-per-task=3 --export=ALL"


def in_a_terminal(command, typed=""):
    """Run `command` under a pseudo-terminal, and type lines into it. Returns what the terminal shows."""
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    job = subprocess.Popen(
        ["setsid", "--ctty", *shlex.split(command)],
        env=strict_json(shell("python -c 'import json, os; print(json.dumps(dict(os.environ)))'").stdout),
        stdin=terminal,
        stdout=terminal,
        stderr=terminal,
    )
    os.close(terminal)
    shown, deadline = b"", time.monotonic() + TIMEOUT
    try:
        os.write(screen, typed.encode())
        with suppress(OSError):  # reading fails once the command has closed the terminal
            while select.select([screen], [], [], max(deadline - time.monotonic(), 0))[0]:
                shown += os.read(screen, 4096)
        job.wait(10)
    finally:
        job.kill()
        job.wait()
        os.close(screen)
    return shown.decode(errors="replace")


def ranks_of(*names):
    return [pso_mpi.load(f"{name}.h5").ranks if Path(f"{name}.h5").exists() else None for name in names]


def test_in_an_interactive_shell_only_a_launcher_gives_ranks(mpi):
    plugin = "pmi2" if mpi is HERE else "pmix"  # as where that is the site's MpiDefault
    run = f"{mpi.python} -m pso_mpi run sphere --iterations 1 --output"
    Path("wrapper.sh").write_text(f"{run} $1; exit")
    lines = [
        f"{run} plain.h5",
        f"SLURM_OVERLAP=1 {mpi.mpirun} -n 2 {run} mpirun.h5",
        f"$({mpi.python} -m pso_mpi doctor --launcher) -n 2 sh wrapper.sh srun.h5 </dev/null",
    ]
    if mpi is HERE:
        lines += [
            "sbatch -n 2 slurm/run.sbatch sphere --output job.h5",
            "sbatch -n 2 --wrap 'sh wrapper.sh plain-job.h5'",
        ]
    shown = in_a_terminal(f"srun --mpi={plugin} -N 1 -n 2 --pty bash --norc", "; ".join([*lines, "exit\n"]))
    drain()
    assert ranks_of("plain", "mpirun", "srun") == [1, 2, 2], shown
    assert mpi is not HERE or ranks_of("job", "plain-job") == [2, 1], logs()


def test_a_command_that_every_task_of_srun_pty_runs_is_never_separate_copies():
    run = "pso-mpi run sphere --iterations 1 --output"
    shown = in_a_terminal(f"srun --mpi=none -n 2 --pty {run} none.h5")
    assert "started 2 tasks, but MPI sees one" in shown
    shown = in_a_terminal(f"srun --mpi=pmi2 -n 2 --pty sh -c '{run} wrapped.h5; exit'")
    assert ranks_of("none", "wrapped") == [None, 2], shown


def test_the_tasks_of_an_srun_that_a_rank_starts_are_ranks():
    inner = "srun --overlap --mpi=pmi2 -n 2 pso-mpi run sphere --output inner.h5"
    Path("driver.py").write_text(f"import os, pso_mpi\nif pso_mpi.is_master(): os.system({inner!r})")
    succeeded(shell("srun --mpi=pmi2 -n 2 python driver.py"))
    assert ranks_of("inner") == [2]


def test_the_circuit_goes_from_check_to_its_reports():
    if not shutil.which("ngspice"):
        lacking("ngspice")
    shutil.copytree(ROOT / "examples/amplifier", "amplifier", ignore=shutil.ignore_patterns("pso-mpi-*"))
    for command in re.findall(r"^#   (.*)", Path("amplifier/problem.toml").read_text(), re.MULTILINE):
        succeeded(shell(f"cd amplifier; ln -sfn ../slurm slurm; {command}"))
        drain()
    result = pso_mpi.load("amplifier/design.h5")
    parts = set(zip(*(result.evaluations[name] for name in result.x), strict=True))
    assert (result.ranks, result.feasible, len(parts)) == (2, True, 400)
    assert "It meets all 5 limits." in Path("amplifier/design-report.html").read_text()
    assert "of 200 designs meet all limits" in Path("amplifier/tolerances-report.html").read_text()
    assert pso_mpi.load("amplifier/front.h5").names == ["power", "gain"]


def test_a_nested_srun_runs_at_once_and_on_its_ranks_node():
    Path("solver.sh").write_text('echo "$SLURMD_NODENAME $SLURM_NTASKS $RANK"\necho $1')
    flags = "--bounds 0:1 --dim 1 --max-evals 4 --particles 4 --eval-timeout 30 --on-error raise --keep all"
    command = "--command 'srun -n 1 sh solver.sh {x0}' --env 'RANK={rank}'"
    succeeded(shell(f"sbatch -N 2 -n 2 slurm/run.sbatch {command} {flags}"))
    drain()
    printed = {path.read_text().splitlines()[0] for path in Path("pso-mpi-evaluations").glob("*/stdout*")}
    assert len({line.split()[0] for line in printed}) == len(printed) == 2, (printed, logs())
    assert {line.split(maxsplit=1)[1] for line in printed} == {"1 0", "1 1"}

"""Sweeps in real processes: on this machine, and on a Dask cluster on the loopback interface."""

import multiprocessing
import os
import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import dask
import jax
import pytest
from distributed import Client
from made_up import outcome

from p3o_lite import load
from p3o_lite.cli import main
from p3o_lite.errors import UsageError
from p3o_lite.experiments.protocol import Failure, Job
from p3o_lite.experiments.protocol.catalogue import EXPERIMENTS, HISTORY, jobs_of
from p3o_lite.experiments.protocol.measure import measure
from p3o_lite.experiments.sweep import cluster, store, sweep, tables, workers
from p3o_lite.experiments.sweep.tables import read_table

CHEAP = [Job("linear", "zero action", "zero", "smoke", {"scoring_episodes": 64}, seed) for seed in range(4)]
BROKEN = replace(CHEAP[0], label="broken", algorithm="p3o", settings={"eta": -1.0})
SMOKE = ["sweep", "lqg", "--profile", "smoke"]


@pytest.fixture(autouse=True)
def workers_share_the_tests_cache(monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", jax.config.jax_compilation_cache_dir)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep", "lqq"], "Unknown experiment 'lqq'. Choose from: lqg"),
        (["sweep", "lqg", "--profile", "big"], "Unknown profile 'big'"),
        ([*SMOKE, "--workers", "0"], "workers must be a positive whole number"),
        ([*SMOKE, "--seeds", "0"], "seeds must be a positive whole number"),
        ([*SMOKE, "--scheduler", "nonsense://127.0.0.1"], "An address looks like"),
        ([*SMOKE, "--only", "P3O", "--skip", "linear"], "leave no run"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(tmp_path, capsys, arguments, message):
    assert main([*arguments, "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_a_folder_that_cannot_be_written_is_found_before_any_run(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UsageError, match="Cannot write"):
        sweep(CHEAP, tmp_path / "file")


@pytest.mark.slow
def test_a_sweep_makes_the_runs_asked_for_and_only_once(tmp_path, capsys):
    command = [*SMOKE, "--only", "P3O (linear)", "--out", str(tmp_path)]
    assert main([*command, "--workers", "1"]) == 0
    runs, files = read_table(tmp_path, "runs"), {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert len(runs) == 1 and "jax=" in runs["versions"][0] and runs["cpu_seconds"][0] > 0
    start = read_table(tmp_path, "curves").iloc[0]  # the untrained agent does nothing, which earns -30.1
    assert (start["label"], start["interactions"]) == ("P3O (linear)", 0)
    assert abs(start["return_mean"] + 30.1) < 4 * start["return_stderr"]
    assert main(command) == 0
    assert "1 already done, 0 to do" in capsys.readouterr().err
    assert files == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}


@pytest.mark.slow
def test_a_run_sends_back_its_agent_and_its_beliefs(tmp_path):
    name = f"triangulation, {HISTORY}, seed 0"
    (job,) = [job for job in jobs_of(["all"], "smoke") if str(job) == name]
    result = measure(replace(job, settings=job.settings | {"curve_points": 2, "followed_episodes": 8}))
    assert [row["iteration"] for row in result.tables["curves"]] == [0, 2, 4]
    assert len(result.tables["beliefs"]) == 31
    store.record(tmp_path, job, result._replace(summary=outcome(0).summary))
    assert store.still_to_do(tmp_path, [job]) == []
    assert load(store.agent_folder(tmp_path, job.name)).problem.horizon == 30
    (store.agent_folder(tmp_path, job.name) / "weights.npz").write_bytes(b"cut short")
    assert store.still_to_do(tmp_path, [job]) == [job]


def test_a_slow_scoring_draws_no_bar_into_the_sweep_s_lines(monkeypatch, capsys):
    monkeypatch.setattr("p3o_lite.evaluation.scoring.PATIENCE", 0)
    measure(CHEAP[0])
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("mine", [[], ["waiting/notes.txt", "waiting/agents/mine/config.json"]])
def test_a_table_that_is_open_elsewhere_loses_no_run_and_no_file(tmp_path, monkeypatch, capsys, mine):
    def as_on_windows(path, content):
        if path == tmp_path / "runs.csv":
            raise PermissionError(13, "Access is denied")
        write(path, content)

    write, result = tables.write_atomically, outcome(-1)._replace(agent={"config.json": b"{}"})
    for name in mine:
        tables.write(tmp_path / name, b"Mine")
    monkeypatch.setattr("p3o_lite.experiments.sweep.run_locally", lambda jobs, _: ((j, result) for j in jobs))
    monkeypatch.setattr(tables, "write_atomically", as_on_windows)
    assert sweep(CHEAP[:1], tmp_path) == sweep(CHEAP[:2], tmp_path) == []
    said = capsys.readouterr().err
    assert "1 already done" in said and "runs.csv" in said and "--resume" not in said
    monkeypatch.setattr(tables, "write_atomically", write)
    sweep(CHEAP[:2], tmp_path)
    assert "2 already done" in capsys.readouterr().err and store.still_to_do(tmp_path, CHEAP[:2]) == []
    assert {path for path in tmp_path.glob("waiting/**/*") if path.is_file()} == {tmp_path / n for n in mine}
    assert (tmp_path / "waiting").exists() == bool(mine)


@pytest.mark.parametrize("name", ["runs.csv", "failures.csv", "waiting/curves.csv"])
def test_a_users_own_table_is_refused_before_any_run(tmp_path, name):
    tables.write(tmp_path / name, b"day,km\n1,5\n")
    with pytest.raises(UsageError, match="not a table of p3o-lite"):
        sweep(CHEAP, tmp_path)
    assert (tmp_path / name).read_bytes() == b"day,km\n1,5\n"


@pytest.mark.slow
def test_only_workers_start_jax(tmp_path):
    """Starting it fails here, so the parent plans every experiment and records the worker's failure."""
    job = next(job for job in jobs_of(["trajectories"], "smoke") if job.kept)
    store.record(tmp_path, job, outcome(-1)._replace(agent={"weights.npz": b""}))
    command = [sys.executable, "-m", "p3o_lite", "sweep", *EXPERIMENTS, "--profile", "smoke"]
    command += ["--only", str(job), "--out", tmp_path]
    done = subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "none"}, capture_output=True, text=True)
    assert f"Failed: {job}" in done.stdout, done.stderr


def test_a_sweep_that_is_stopped_advises_no_resume(tmp_path, monkeypatch, capsys):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("p3o_lite.experiments.sweep.run_locally", interrupt)
    assert main([*SMOKE, "--out", str(tmp_path)]) == 130
    assert "--resume" not in "".join(capsys.readouterr())


def test_a_run_that_cannot_save_its_agent_advises_no_resume(tmp_path):
    with pytest.raises(UsageError) as caught:
        tables.write_atomically(tmp_path / "absent" / "weights.npz", b"")
    assert "--resume" not in (reason := Failure.of(caught.value).reason) and "Cannot write" in reason


class Fatal(Job):
    """A job that ends its worker's process, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (9,)


@pytest.mark.slow
def test_a_run_that_fails_or_kills_its_worker_is_reported_and_the_rest_go_on(tmp_path, capsys):
    fatal = Fatal(**vars(CHEAP[0]))
    assert sweep([fatal, BROKEN, CHEAP[1]], tmp_path, workers=1) == [fatal, BROKEN]
    said = capsys.readouterr().err
    assert "Its process died" in said and "broken, seed 0: FAILED. UsageError: eta must be" in said
    assert set(read_table(tmp_path, "failures")["run"]) == {fatal.name, BROKEN.name}
    assert read_table(tmp_path, "runs")["return_mean"].tolist() == pytest.approx([-30.1], abs=10)
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize(("visible", "gpus"), [("2,GPU-1f", ["2", "GPU-1f"]), ("", []), ("-1", [])])
def test_a_worker_uses_only_the_gpus_that_it_was_given(monkeypatch, visible, gpus):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert workers.visible_gpus() == gpus


# Loaded by a worker: it is killed as soon as it starts on a job.
DOOMED = """
import os, signal
from distributed import WorkerPlugin

class Doom(WorkerPlugin):
    def transition(self, key, start, finish, **details):
        if finish == "executing":
            os.kill(os.getpid(), signal.SIGKILL)

async def dask_setup(worker):
    await worker.plugin_add(Doom())
"""


@pytest.fixture
def recipe(tmp_path):
    """The manual's recipe on the loopback interface: its address, and a function that starts its commands."""
    page = (Path(__file__).parents[1] / "docs" / "experiments.md").read_text("utf-8")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tls://127.0.0.1:{free.getsockname()[1]}"
    page = page.partition("### On a cluster")[2].replace("tls://$(hostname):8786", address)
    keys, commands = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    home = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    made = subprocess.run(["sh", "-ec", keys + "env"], env=home, capture_output=True, text=True, check=True)
    variables = dict(re.findall(r"^(DASK_\w+)=(.*)", made.stdout, re.MULTILINE))
    environment = os.environ | variables | {"JAX_PLATFORMS": "cpu", "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}

    with ExitStack() as stack:

        def start(role, *more):
            arguments = shlex.split(re.search(rf'dask {role} (.*?)( &|")$', commands, re.MULTILINE)[1])
            command = [sys.executable, "-m", "dask", role, *arguments, *more]
            gpus = {"CUDA_VISIBLE_DEVICES": "3,5"}
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=environment | gpus))
            stack.callback(process.kill)
            return process

        yield address, dask.config.collect_env(variables), start


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the recipe is for a POSIX shell")
def test_the_manuals_cluster_admits_only_its_owner_and_survives_a_killed_worker(
    tmp_path, recipe, monkeypatch
):
    address, certificates, start = recipe
    (tmp_path / "doom.py").write_text(DOOMED)
    start("scheduler")
    doomed, *_ = (start("worker", "--no-nanny", *more) for more in (["--preload", "doom.py"], [], []))
    tls = certificates["distributed"]["comm"]
    owner = {"distributed.comm": dask.config.merge(dask.config.get("distributed.comm"), tls)}
    with dask.config.set(owner), Client(address, timeout=300, set_as_default=False) as client:
        client.wait_for_workers(3, timeout=300)
        failed = sweep([*CHEAP, BROKEN], tmp_path / "data", scheduler=address)
        gpus = client.run(os.getenv, "CUDA_VISIBLE_DEVICES")

    assert doomed.wait() == -9 and failed == [BROKEN] and sorted(gpus.values()) == ["3", "5"]
    here = [measure(job).summary["return_mean"] for job in CHEAP]
    assert read_table(tmp_path / "data", "runs")["return_mean"].tolist() == pytest.approx(here, rel=1e-5)
    monkeypatch.setattr(cluster, "TIMEOUT", 1)
    trusting = {"distributed.comm.tls.ca-file": tls["tls"]["ca_file"]}  # but with no key of its own
    for stranger in (address, address.replace("tls:", "tcp:")):
        with dask.config.set(trusting), pytest.raises(UsageError, match="No Dask scheduler answers"):
            sweep(CHEAP, tmp_path / "theirs", scheduler=stranger)

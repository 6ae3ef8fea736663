"""Real schedulers and workers, all on 127.0.0.1."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client

import sweep
from sweep.store.output import Output
from sweep.study.writing import as_toml
from sweep.tasks import handshake, runner
from sweep.tasks.cluster import Cluster
from tests.support import RATIO, ROOT, SMALL, everything, store_bytes

GRID = {
    "model": RATIO,
    "sweep": {
        "delta": {"from": 0, "to": 0.06, "points": 80},
        "alpha": {"from": 1.95, "to": 2.08, "points": 30},
    },
    "integrate": {},
    "equilibria": {"algebra_seconds": 0},
}


@pytest.fixture(scope="module")
def client():
    with Client(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        set_as_default=False,
    ) as client:
        yield client


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    sweep.run(GRID, out, figures=False)
    return store_bytes(out)


def test_every_analysis_gives_the_same_bytes_here_and_on_a_cluster(tmp_path, client, command):
    study = everything(4) | {"hysteresis": {}}
    sweep.run(study, tmp_path / "two", workers=2, figures=False)
    sweep.run(study, tmp_path / "one", workers=1, figures=False)
    Path("study.toml").write_text(as_toml(study))
    client.write_scheduler_file("scheduler.json")
    assert (
        command(
            "study.toml", "--out", "cluster", "--scheduler-file", "scheduler.json", "--no-figures"
        )[0]
        == 0
    )
    assert store_bytes("cluster") == store_bytes("two") == store_bytes("one")


def test_a_lost_worker_changes_nothing(tmp_path, client, undisturbed, monkeypatch):
    victims = list(client.run(os.getpid).values())[:1]

    def advance(self, done, computed=True):
        while victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(runner.Progress, "advance", advance)
    sweep.run(GRID, tmp_path, client, figures=False)
    assert not victims
    assert store_bytes(tmp_path) == undisturbed


def test_a_worker_that_cannot_see_the_store_is_reported_first(client):
    # Each process has a memory file system of its own.
    with pytest.raises(sweep.RunError, match="cannot see memory://private"):
        sweep.run(SMALL, "memory://private", client, figures=False)
    assert Output("memory://private").attributes() is None


def test_a_worker_with_other_code_is_refused_first(tmp_path, client, monkeypatch):
    monkeypatch.setattr(handshake, "CODE", "0.1.0 (another commit)")
    with pytest.raises(sweep.RunError, match=r"it runs sweep 0\.1\.0 .* not 0\.1\.0 \(another"):
        sweep.run(SMALL, tmp_path, client, figures=False)
    assert Output(tmp_path).attributes() is None


def test_a_worker_that_missed_the_first_check_does_no_work(tmp_path, client, monkeypatch):
    monkeypatch.setattr(handshake, "CODE", "0.1.0 (another commit)")
    with pytest.raises(sweep.RunError, match=r"tcp://127\.0\.0\.1:\d+: it runs sweep"):
        Cluster(client).map(Path.touch, [tmp_path / "worked"], print)
    assert not (tmp_path / "worked").exists()


def test_a_late_worker_with_a_sweep_too_old_to_check_itself_is_named(client):
    client.run(exec, "import sys; sys.modules['sweep.tasks.handshake'] = None", {})
    try:
        with pytest.raises(sweep.RunError, match="it cannot load this sweep"):
            Cluster(client).map(abs, [1], print)
    finally:
        client.run(exec, "import sys; del sys.modules['sweep.tasks.handshake']", {})


def test_the_code_is_known_by_its_content(tmp_path, monkeypatch):
    for package in ("sweep", "kernels"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    (tmp_path / "sweep/._errors.py").write_text("left by macOS")
    monkeypatch.setattr(handshake, "__file__", str(tmp_path / "sweep/tasks/handshake.py"))
    assert handshake._code() == handshake.CODE
    with (tmp_path / "kernels/routines.py").open("a") as file:
        file.write("changed = True")
    assert handshake._code() != handshake.CODE


def test_a_cluster_table_starts_jobs_and_ends_them(tmp_path, undisturbed):
    before = set(psutil.Process().children())
    sweep.run(GRID | {"cluster": {"system": "local", "memory": "2GB"}}, tmp_path, figures=False)
    assert store_bytes(tmp_path) == undisturbed
    _, alive = psutil.wait_procs(set(psutil.Process().children()) - before, timeout=10)
    assert not alive


@pytest.mark.parametrize(
    "table",
    [
        {"queue": "a\ntouch x"},
        {"account": "$(id)"},
        {"walltime": "1:00:00;ls"},
        {"memory": "1GB\n"},
        {"python": "sh"},
    ],
)
def test_a_study_cannot_carry_shell_text(table):
    with pytest.raises(sweep.StudyError, match=f"cluster.{next(iter(table))}"):
        sweep.Study(SMALL | {"cluster": {"system": "slurm"} | table})


def test_signals_lose_nothing(tmp_path, undisturbed):
    (tmp_path / "study.toml").write_text(as_toml(GRID))
    command = [
        sys.executable,
        "-m",
        "sweep",
        "study.toml",
        "--out",
        ".",
        "--no-figures",
        "--workers",
        "1",
    ]

    def finished():
        return {
            path: path.stat().st_mtime_ns
            for path in tmp_path.glob("data.zarr/chunks/integrate/c.?")
        }

    for sent, status in ((signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)):
        before = finished()
        # A test runner in the background hands an ignored SIGINT down to its children.
        with subprocess.Popen(
            command,
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
        ) as process:
            while finished() == before and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(sent)
            assert b"Traceback" not in process.stderr.read()
        assert process.returncode == status
        assert before.items() < finished().items()
    sweep.run(GRID, tmp_path, figures=False)
    assert store_bytes(tmp_path) == undisturbed

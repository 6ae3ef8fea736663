"""Tasks on this machine."""

import multiprocessing
import os
import signal
import sys
import time
from contextlib import closing, contextmanager

import numba
import psutil
import pytest

import sweep
from kernels import drivers, routines
from sweep import pipeline
from sweep.store.output import Output
from sweep.study.writing import as_toml
from sweep.tasks import local
from sweep.tasks.executors import gathered
from sweep.tasks.handshake import Handshake
from tests.support import LORENZ, RATIO, ROOT, store_bytes

TWO_CHUNKS = {"model": RATIO, "sweep": {"delta": {"from": 0.004, "to": 0.06, "points": 300}}}
ENDLESS = {
    "equations": LORENZ,
    "parameters": {"sigma": 10, "beta": 2.5},
    "initial": dict.fromkeys(LORENZ, 1),
    "sweep": {"rho": {"from": 28, "to": 29, "points": 300}},
    "integrate": {"t_end": 1e9, "stop_early": False, "max_steps": 10**11},
}


@contextmanager
def two_places():
    """Given once the worker has joined."""
    with closing(local.Local(2)) as executor:
        while len(set(gathered(executor, lambda _: time.sleep(0.2) or os.getpid(), [0, 1]))) < 2:
            pass
        yield executor


def test_a_worker_gives_the_same_store_and_figures_as_the_caller(tmp_path, monkeypatch):
    study = TWO_CHUNKS | {"title": "Two chunks", "integrate": {}}
    sweep.run(study, tmp_path / "alone", workers=1)
    with two_places() as executor:
        monkeypatch.setattr(pipeline, "Local", lambda *_: executor)
        sweep.run(study, tmp_path / "out")
    assert store_bytes(tmp_path / "out") == store_bytes(tmp_path / "alone")
    for path in (tmp_path / "alone/figures").iterdir():
        assert path.read_bytes() == (tmp_path / "out/figures" / path.name).read_bytes()


def test_the_error_of_a_task_in_a_worker_is_raised_and_ends_it():
    caller, children = os.getpid(), set(psutil.Process().children())
    with two_places() as executor:
        with pytest.raises(ZeroDivisionError):
            gathered(executor, lambda _: time.sleep(0.1) or 1 / (os.getpid() == caller), [0, 1])
        assert not [p for p in set(psutil.Process().children()) - children if is_worker(p)]


def test_small_work_runs_in_the_caller_in_the_order_given(monkeypatch):
    monkeypatch.setattr(local, "_PATIENCE", 60)
    monkeypatch.setattr(local.worker, "started", pytest.fail)
    begun = []
    gathered(local.Local(4), begun.append, range(30))
    assert begun == list(range(30))


def test_a_worker_that_cannot_see_the_store_gets_no_task():
    with (
        Output("memory://own").locked() as lease,
        closing(local.Local(2)) as executor,
    ):
        executor.handshake = Handshake(lease)
        executor._start(2, lambda: local.cloudpickle.dumps(abs))
        executor._workers[0].submit(int).result()
        found = gathered(executor, lambda _: time.sleep(0.05) or os.getpid(), [0, 1])
    assert set(found) == {os.getpid()}


@pytest.mark.parametrize(
    ("granted", "expected"),
    [
        ({}, 8),
        ({"SLURM_CPUS_ON_NODE": "6"}, 6),
        ({"SLURM_CPUS_ON_NODE": "6", "SLURM_CPUS_PER_TASK": "3"}, 3),
        ({"SLURM_CPUS_PER_TASK": "64"}, 8),
    ],
)
def test_the_cores_are_those_that_slurm_and_the_container_give(monkeypatch, granted, expected):
    monkeypatch.setattr("dask.system.cpu_count", lambda: 8)
    monkeypatch.setattr(os, "environ", granted)
    assert local.cores() == expected


def test_a_worker_of_the_users_own_pool_starts_none(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    monkeypatch.setattr(local.worker, "started", pytest.fail)
    executor = local.Local(2)
    executor.prepare("math")
    assert gathered(executor, lambda k: time.sleep(0.1) or k, [0, 1]) == [0, 1]


def is_worker(process):
    return "popen_loky" in " ".join(process.cmdline())


@pytest.mark.skipif(sys.platform == "win32", reason="no process groups")
@pytest.mark.parametrize("end", ["the run is killed", "the worker is killed", "Ctrl-C"])
def test_a_script_needs_no_guard_and_leaves_nothing_running(tmp_path, end):
    (tmp_path / "study.toml").write_text(as_toml(ENDLESS))
    (tmp_path / "script.py").write_text(f"""
import signal, sys
sys.path.insert(0, {str(ROOT)!r})
import sweep, sweep.analyses.integrate.compute as compute
signal.signal(signal.SIGINT, signal.default_int_handler)
print("begun")

def fill_aloud(runner, stage, group, task, fill=compute.Runner.fill):
    fill(runner, stage, group, lambda region: print("working", flush=True) or task(region))

compute.Runner.fill = fill_aloud
sweep.run("study.toml", workers=2)
""")
    options = {"cwd": tmp_path, "stdout": -1, "stderr": -1, "text": True, "process_group": 0}
    with psutil.Popen([sys.executable, "script.py"], **options) as process:
        assert [process.stdout.readline() for _ in range(3)] == ["begun\n", *["working\n"] * 2]
        if end == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        else:
            (next(filter(is_worker, process.children())) if "worker" in end else process).kill()
        said = process.communicate(timeout=120)[1]  # a worker holds this pipe as long as it lives
    assert ("A worker was killed" in said) == ("worker" in end)
    assert said.count("KeyboardInterrupt") == (end == "Ctrl-C")


def test_the_samples_have_the_types_of_real_calls(run, monkeypatch):
    called, real = {}, routines.compiled_driver

    def noted(driver, arguments):
        called[driver] = numba.typeof(arguments)
        return real(driver, arguments)

    monkeypatch.setattr(routines, "compiled_driver", noted)
    monkeypatch.setattr(routines, "_drivers", {})
    run({"model": RATIO, "integrate": {}, "continuation": {"ranges": {"delta": [0.015, 0.03]}}})
    for driver, sample in drivers.SAMPLES.values():
        assert numba.typeof(sample) == called[driver]

import os
import subprocess
import sys
import time
from contextlib import closing

import numba
import psutil
import pytest

import sweep
from kernels import drivers, routines
from sweep.study.writing import as_toml
from sweep.tasks import processes
from sweep.tasks.executors import Threads
from tests.support import LORENZ, RATIO, SMALL, store_bytes

TWO_CHUNKS = {"model": RATIO, "sweep": {"delta": {"from": 0.004, "to": 0.06, "points": 300}}}
linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")


def started(folder, study):
    (folder / "study.toml").write_text(as_toml(study))
    words = ["-m", "sweep", "study.toml", "--out", "out", "--workers", "2", "--quiet"]
    return psutil.Popen([sys.executable, *words], cwd=folder, stderr=subprocess.PIPE, text=True)


@linux
def test_processes_give_the_same_store_and_figures_as_one_thread(tmp_path):
    study = TWO_CHUNKS | {"title": "Two chunks", "integrate": {}}
    with started(tmp_path, study) as process:
        sweep.run(study, tmp_path / "alone", workers=1)
        assert process.wait() == 0
    assert store_bytes(tmp_path / "out") == store_bytes(tmp_path / "alone")
    for path in (tmp_path / "alone/figures").iterdir():
        assert path.read_bytes() == (tmp_path / "out/figures" / path.name).read_bytes()


@linux
def test_jobs_side_by_side_give_their_results_in_order_and_their_errors():
    program = """
import functools, os, time, pytest
from sweep.tasks.forks import side_by_side

def job(k, own=os.getpid()):
    time.sleep(0.1)
    return 1 / k, os.getpid() == own

shares, here = zip(*side_by_side([functools.partial(job, k) for k in (1, 2, 4, 5)], 2))
assert shares == (1, 0.5, 0.25, 0.2) and set(here) == {True, False}
with pytest.raises(ZeroDivisionError):
    side_by_side([lambda: 1 / job(1)[1]] * 4, 2)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_tasks_begin_in_the_order_given():
    begun = []
    Threads(1).map(begun.append, range(30), lambda *_: None)
    assert begun == list(range(30))


@linux
def test_the_results_outlive_a_kill_of_the_drawing(tmp_path):
    with started(tmp_path, SMALL) as process:
        while not process.children():
            time.sleep(0.01)
        process.children()[0].kill()
        assert "Drawing was killed" in process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert sweep.open(tmp_path / "out").attrs["complete"]


@linux
@pytest.mark.parametrize("victim", ["the run", "a worker"])
def test_nothing_is_left_running_after_a_kill(tmp_path, victim):
    study = {
        "equations": LORENZ,
        "parameters": {"sigma": 10, "beta": 2.5},
        "initial": dict.fromkeys(LORENZ, 1),
        "sweep": {"rho": {"from": 28, "to": 29, "points": 300}},
        "integrate": {"t_end": 1e9, "stop_early": False, "max_steps": 10**11},
    }
    with started(tmp_path, study) as process:
        while len(workers := process.children()) < 3:  # the first waits to draw
            assert process.poll() is None
            time.sleep(0.05)
        (process if victim == "the run" else workers[-1]).kill()
        said = process.communicate(timeout=120)[
            1
        ]  # the workers hold this pipe as long as they live
    if victim == "a worker":
        assert process.returncode == 1
        assert "A worker was killed" in said


def test_workers_that_are_not_forked_take_tasks_that_are_not_importable(monkeypatch):
    monkeypatch.setattr(processes, "_WORTH_STARTING", 2)
    found = {}
    with closing(processes.Processes(2, False, Threads(1))) as executor:
        executor.map(lambda k: (k * k, os.getpid()), range(5), found.__setitem__)
        with pytest.raises(ZeroDivisionError):
            executor.map(lambda k: 1 / k, range(2), found.__setitem__)
    assert [found[k][0] for k in range(2, 5)] == [4, 9, 16]
    assert found[4][1] != os.getpid()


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

import signal
import subprocess
import sys
import threading
import time

import pytest

import sweep
from kernels import cancel
from sweep.study.writing import as_toml
from sweep.systems.ode.continuation import seeds
from sweep.tasks import display
from tests.support import LORENZ, RATIO, store_bytes

ENDLESS = {
    "equations": LORENZ,
    "parameters": {"sigma": 10, "rho": 28, "beta": 2.5},
    "initial": dict.fromkeys(LORENZ, 1),
    "integrate": {"t_end": 1e9, "stop_early": False, "max_steps": 10**11},
}


@pytest.mark.skipif(sys.platform == "win32", reason="no signal to a thread")
def test_a_long_cell_says_how_far_it_is_and_ctrl_c_stops_it(tmp_path):
    heard = []

    def listen():
        while not (words := cancel.activity()):
            time.sleep(0.05)
        heard.append(words)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=listen, daemon=True).start()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        sweep.run(ENDLESS, tmp_path / "out", figures=False, workers=1)
    signal.signal(signal.SIGINT, handler)
    assert heard[0].startswith("t = ")
    assert not cancel.activity()


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGTERM")
def test_a_signal_ends_a_run_that_never_comes_to_a_checkpoint(tmp_path):
    (tmp_path / "study.toml").write_text(as_toml(ENDLESS))
    program = (
        "import time, sweep.__main__ as m, sweep.analyses.integrate.compute as c; "
        "c.simulate = lambda *_: (print(flush=True), time.sleep(1e4)); m.script()"
    )
    command = [sys.executable, "-c", program, "study.toml"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=-1, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert "the same command resumes" in process.communicate()[1]
    assert process.returncode == 130


def test_the_log_speaks_while_a_task_runs(capsys, monkeypatch):
    monkeypatch.setattr(display, "_LOG_EVERY", 0.0)
    with display.shown(quiet=False, log=True) as progress:
        progress.begin("Integrating", 1)
        progress.due = 0.0
        progress.waiting("t = 5")
    assert "Integrating: t = 5, after" in capsys.readouterr().err


def test_continuation_goes_on_from_its_finished_branches(tmp_path, monkeypatch):
    study = {"model": RATIO, "continuation": {"ranges": {"delta": [0.015, 0.06]}}}
    grow, grown = seeds.grow, []

    def failing(seed, **options):
        if seed.kind == seeds.CYCLE:
            raise KeyboardInterrupt
        return grow(seed, **options)

    def counted(seed, **options):
        grown.append(seed.kind)
        return grow(seed, **options)

    sweep.run(study, tmp_path / "whole", figures=False)
    monkeypatch.setattr(seeds, "grow", failing)
    with pytest.raises(KeyboardInterrupt):
        sweep.run(study, tmp_path / "resumed", figures=False, workers=1)
    monkeypatch.setattr(seeds, "grow", counted)
    sweep.run(study, tmp_path / "resumed", figures=False, workers=1)
    assert grown == [seeds.CYCLE]
    whole, resumed = (store_bytes(tmp_path / name) for name in ("whole", "resumed"))
    assert {name for name in whole if whole[name] != resumed[name]} <= {"zarr.json"}

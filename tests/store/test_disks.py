"""Disks without flock or hard links, and runs that lose their hold on the output."""

import errno
import os
import platform
import threading

import pytest

import sweep
from sweep.store import lock
from sweep.store.output import Output
from tests.support import SMALL, store_bytes

fcntl = pytest.importorskip("fcntl")
NO_FLOCK = [errno.ENOSYS, errno.ENOLCK, 524]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.1)


def without_flock(patch, folder, number):
    flock = fcntl.flock

    def refusing(descriptor, operation):
        if any(os.path.samestat(p.stat(), os.fstat(descriptor)) for p in folder.rglob("*.lock")):
            raise OSError(number, os.strerror(number))
        flock(descriptor, operation)

    patch.setattr(fcntl, "flock", refusing)


@pytest.mark.parametrize("number", NO_FLOCK)
def test_without_flock_a_live_run_blocks_and_a_dead_one_does_not(tmp_path, monkeypatch, number):
    without_flock(monkeypatch, tmp_path, number)
    with Output(tmp_path).locked():
        left = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(sweep.RunError, match="another run"):
            sweep.run(SMALL, tmp_path)
    for path, content in left.items():
        path.write_bytes(content)
    monkeypatch.setattr(platform, "node", lambda: "another host")
    with Output(tmp_path).locked() as lease:
        assert lock.holder(lease.root) == lease.token


def test_a_lock_that_reaches_only_its_own_host_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with Output(tmp_path).locked():
        (tmp_path / ".lock").unlink()  # so that this process does not know it as its own
        monkeypatch.setattr(platform, "node", lambda: "another host")
        failure = []

        def second():
            with pytest.raises(sweep.RunError) as caught, Output(tmp_path).locked():
                pass
            failure.append(str(caught.value))

        thread = threading.Thread(target=second)
        thread.start()
        thread.join()
    assert "another run" in failure[0]


def test_a_dead_run_of_this_host_is_not_waited_for(tmp_path, monkeypatch):
    with Output(tmp_path).locked():
        left = (tmp_path / ".lease").read_bytes()
    (tmp_path / ".lease").write_bytes(left)
    monkeypatch.setattr(lock.time, "sleep", pytest.fail)
    with Output(tmp_path).locked() as lease:
        assert lock.holder(lease.root) == lease.token


def test_a_run_whose_lease_was_taken_stops_and_leaves_it(tmp_path, monkeypatch):
    def take_over(*_):
        (tmp_path / ".lease").write_text("theirs - 1")

    monkeypatch.setattr(lock, "HEARTBEAT", 60)
    monkeypatch.setattr(lock, "_SILENCE", 0)  # as if each step came after a long silence
    monkeypatch.setattr("sweep.tasks.runner.Progress.begin", take_over)
    with pytest.raises(sweep.RunError, match="lost its lease"):
        sweep.run(SMALL, tmp_path, figures=False)
    assert not Output(tmp_path).attributes()["complete"]
    assert lock.holder(str(tmp_path)) == "theirs"


def test_a_file_url_on_a_disk_without_hard_links(tmp_path, monkeypatch):
    def link(*_, **__):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    sweep.run(SMALL, tmp_path / "plain", figures=False)
    monkeypatch.setattr(os, "link", link)
    stick = tmp_path / "my stick/run[1]"
    sweep.run(SMALL, stick.as_uri(), figures=False)
    assert store_bytes(stick) == store_bytes(tmp_path / "plain")
    assert sweep.open(f"file://{stick}").attrs["complete"]

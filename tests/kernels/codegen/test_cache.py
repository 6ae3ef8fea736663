"""The compile cache, on disks that are damaged, full, or shared without locks."""

import errno
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from kernels.codegen import cache
from tests.support import ROOT


@pytest.fixture(autouse=True)
def homes(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))


@pytest.fixture
def full(monkeypatch):
    """Folders in which a write stops half way."""
    folders, write = [], Path.write_bytes

    def writing(path, content):
        if any(map(path.is_relative_to, folders)):
            write(path, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", writing)
    return folders


def twice():
    return [cache.remembered("key", lambda made=made: made) for made in (b"first", b"second")]


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-1] + b"!"])
def test_a_damaged_entry_is_made_again(tmp_path, damage):
    assert twice() == [b"first"] * 2
    [entry] = files(tmp_path)
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.remembered("key", lambda: b"again") == b"again"


def test_a_full_cache_is_passed_over_for_one_on_the_host(tmp_path, full):
    full.append(tmp_path / "home")
    assert twice() == [b"first"] * 2
    assert not files(tmp_path / "home")


def test_with_no_room_anywhere_it_is_made_each_time(tmp_path, full):
    full.append(tmp_path)
    assert twice() == [b"first", b"second"]


@pytest.mark.skipif(sys.platform == "win32", reason="each user has temporary files of their own")
def test_no_code_is_run_from_a_folder_that_others_can_write_to(tmp_path, full):
    full.append(tmp_path / "home")
    twice()
    next((tmp_path / "tmp").iterdir()).chmod(0o777)
    assert cache.remembered("key", lambda: b"ours") == b"ours"


def test_processes_that_make_the_same_entries_at_once_need_no_lock():
    program = """
import sys
from kernels.codegen import cache
cache.knows(""), print(flush=True), sys.stdin.read()
for k in range(200):
    assert cache.remembered(str(k), lambda: b"%d " % k * 10_000) == b"%d " % k * 10_000
"""
    command = [sys.executable, "-c", program]
    racers = [subprocess.Popen(command, cwd=ROOT, stdin=-1, stdout=-1) for _ in range(3)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        racer.stdin.close()
    for racer in racers:
        with racer:
            assert racer.wait() == 0

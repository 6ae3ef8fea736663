"""Keeping two runs out of one output, without a dead run's lock blocking the next."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sweep.errors import RunError
from sweep.store.backend import is_url

HEARTBEAT = 2.0  # seconds
_SILENCE = 4  # heartbeats after which a lease counts as abandoned


@contextmanager
def locked(files: Any, root: str, shown: str) -> Iterator[None]:
    """The system's own lock where there is one; it goes with the process. Elsewhere, a lease."""
    busy = RunError(f"{shown}: another run is writing here. Wait for it, or choose another --out.")
    if not is_url(root):
        Path(root).mkdir(parents=True, exist_ok=True)
        lock = FileLock(f"{root}/.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise busy from None
        except NotImplementedError:  # some cluster file systems are mounted without flock
            pass
        else:
            try:
                yield
            finally:
                lock.release()
            return
    with _leased(files, f"{root}/.lease", busy):
        yield


@contextmanager
def _leased(files: Any, path: str, busy: RunError) -> Iterator[None]:
    """A file that its holder keeps rewriting. Only change counts, so clocks need not agree."""

    def read() -> bytes:
        files.invalidate_cache()
        with suppress(FileNotFoundError):
            return bytes(files.cat_file(path))
        return b""

    found = read()
    for _ in range(4 * _SILENCE if found else 0):
        time.sleep(HEARTBEAT / 4)
        if read() not in (found, b""):
            raise busy
    token, stop = uuid.uuid4().hex.encode(), threading.Event()
    files.pipe_file(path, token)
    time.sleep(HEARTBEAT / 10)  # of two runs that start together, the later write wins
    if read() != token:
        raise busy

    def beat() -> None:
        while not stop.wait(HEARTBEAT):
            with suppress(OSError):  # the run's own writes will report a lasting fault
                files.pipe_file(path, uuid.uuid4().hex.encode())

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        stop.set()
        heart.join()
        with suppress(OSError):
            files.rm_file(path)

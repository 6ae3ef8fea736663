"""Keeping two runs out of one output, without a dead run's lock blocking the next.

The system's own lock goes with its process, but object stores have none, and on a cluster's disk it
may be missing or reach only one host. So every run also holds a lease: a file that it keeps
rewriting. Only change counts, so clocks need not agree.
"""

import hashlib
import platform
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sweep.errors import RunError
from sweep.store.files import Files

HEARTBEAT = 2.0  # seconds
_SILENCE = 4  # heartbeats after which a lease counts as abandoned
_BUSY = "{}: another run is writing here. Wait for it, or choose another `out`."


def holder(root: str) -> str | None:
    """The token of the run that has the lease on this output, or had it when it died."""
    lease = _read(Files(root), root)
    return lease[0] if lease else None


def _read(files: Files, root: str) -> list[str]:
    """The run's token, the host on which it has the system's lock, and its latest beat."""
    try:
        return files.read(f"{root}/.lease").decode(errors="replace").split()
    except FileNotFoundError:
        return []


class Lease:
    def __init__(self, root: str, shown: str, locked_here: bool) -> None:
        self.root, self.token = root, uuid.uuid4().hex
        self._files, self._path, self._shown = Files(root), f"{root}/.lease", shown
        self._host = hashlib.sha256(platform.node().encode()).hexdigest() if locked_here else ""
        self._renewed, self._renewing = 0.0, threading.Lock()

    def _beat(self) -> bytes:
        return f"{self.token} {self._host or '-'} {uuid.uuid4().hex}".encode()

    def _ours(self) -> bool:
        return _read(self._files, self.root)[:1] == [self.token]

    def take(self) -> None:
        found = _read(self._files, self.root)
        # A run that had the lock on this very host is dead, since we have that lock now.
        if found and found[1:2] != [self._host]:
            for _ in range(4 * _SILENCE):
                time.sleep(HEARTBEAT / 4)
                if _read(self._files, self.root) not in (found, []):
                    raise RunError(_BUSY.format(self._shown))
        self._files.write(self._path, self._beat())
        if not self._host:
            time.sleep(HEARTBEAT / 10)  # of two runs that start together, the later write wins
        if not self._ours():
            raise RunError(_BUSY.format(self._shown))
        self._renewed = time.time()

    def renew(self) -> None:
        with self._renewing:
            began = time.time()
            if not self._ours():
                self._renewed = 0.0
                raise RunError(
                    f"{self._shown}: this run has lost its lease: another took over while it was "
                    "out of touch, or the folder was removed. It has stopped writing. If no other "
                    "run is at work there, the same run will go on."
                )
            self._files.rewrite(self._path, self._beat())
            self._renewed = began

    def confirm(self) -> None:
        """Call before writing. After an outage or a sleep, another run may have taken over."""
        if abs(time.time() - self._renewed) > HEARTBEAT * _SILENCE / 2:
            self.renew()

    def release(self) -> None:
        with suppress(OSError):
            if self._ours():
                self._files.remove(self._path)


@contextmanager
def locked(root: str, shown: str) -> Iterator[Lease]:
    with ExitStack() as stack:
        locked_here = False
        if Files(root).local:
            Path(root).mkdir(parents=True, exist_ok=True)
            try:
                # filelock's fallback is a file that outlives a dead run.
                stack.enter_context(FileLock(f"{root}/.lock", timeout=0, fallback_to_soft=False))
                locked_here = True
            except Timeout:
                raise RunError(_BUSY.format(shown)) from None
            except OSError:  # no flock: ENOSYS, ENOLCK, 524. The lease will meet any other fault
                pass
        lease, stop = Lease(root, shown, locked_here), threading.Event()
        lease.take()
        stack.callback(lease.release)

        def beat() -> None:
            while not stop.wait(HEARTBEAT):
                with suppress(OSError, RunError):  # `confirm` reports a fault that lasts
                    lease.renew()

        heart = threading.Thread(target=beat, daemon=True)
        heart.start()
        stack.callback(heart.join)
        stack.callback(stop.set)
        yield lease

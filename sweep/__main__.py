"""The process that `sweep` and `python -m sweep` start."""

import gc
import os
import signal
import socket
import sys
import threading
import time

from sweep import process
from sweep.cli.main import INTERRUPTED, KEPT, main

_GRACE = 2.0  # seconds for a clean end after Ctrl-C or SIGTERM


def _watch_for_signals() -> None:
    """End the process even if a compiler or LAPACK holds it up. The store is safe at any moment."""
    ours, theirs = socket.socketpair()
    theirs.setblocking(False)
    signal.set_wakeup_fd(theirs.detach())

    def watch() -> None:
        while ours.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        time.sleep(_GRACE)
        os.write(sys.stderr.fileno(), f"\n{KEPT}\n".encode())
        os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()


def script() -> int:
    process.tune()
    _watch_for_signals()
    status = main()
    gc.freeze()  # or the exit goes over every object once more
    return status


if __name__ == "__main__":
    raise SystemExit(script())

"""The process that `sweep` and `python -m sweep` start."""

import gc
import os
import signal
import socket
import sys
import threading
import time

from sweep.cli import heap
from sweep.cli.main import INTERRUPTED, KEPT, main

# The libraries make a million objects that live to the end. At Python's default the collector
# goes over them again and again, which is a quarter of a short run.
_OBJECTS_PER_COLLECTION = 100_000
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
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Our matrices are small. Idle threads of BLAS would spin, and each holds memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    heap.keep_freed_memory()
    _watch_for_signals()
    status = main(alone=True)
    gc.freeze()  # or the exit goes over them once more
    return status


if __name__ == "__main__":
    raise SystemExit(script())

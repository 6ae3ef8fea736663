"""A worker process on this machine. It is started anew, not forked, on every platform."""

import functools
import importlib
import os
import signal
import threading
import time
from collections.abc import Iterable
from typing import Any

import cloudpickle
import fsspec.config
import loky  # unlike multiprocessing, it does not run the user's script again
import psutil

from sweep import process

_POLL = 0.2  # seconds
_ENVIRONMENT = {
    **dict.fromkeys(process.BLAS_THREADS, "1"),  # as in the caller: sums must not depend on cores
    "PYTHONSAFEPATH": "1",  # or a user's own random.py would be imported as it starts
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # a large task is no leak
}


def started() -> Any:
    """An executor of one process, so that each worker joins as soon as it is ready."""
    return loky.ProcessPoolExecutor(
        1,
        context=loky.backend.get_context("loky"),
        env=_ENVIRONMENT,
        initializer=_begin,
        initargs=(os.getpid(), fsspec.config.conf),
    )


def _begin(run: int, file_systems: dict[str, Any]) -> None:
    """Leave Ctrl-C to the process ``run``, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    process.tune()
    fsspec.config.conf.update(file_systems)
    threading.Thread(target=_end_with, args=[run], daemon=True).start()


def _end_with(run: int) -> None:
    try:
        caller = psutil.Process(run)
        while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL)
    finally:
        os._exit(1)


def passes(handshake: Any, task: bytes) -> bool:
    """Whether it can take part. If so, it has imported what the task needs."""
    return not handshake.fault() and bool(_unpacked(task))


def load(modules: Iterable[str]) -> None:
    for module in modules:
        importlib.import_module(module)


_unpacked = functools.lru_cache(1)(cloudpickle.loads)


def call(task: bytes, item: Any) -> Any:
    return _unpacked(task)(item)

"""What runs tasks, a bounded number at a time: threads; see also `processes`, `cluster`."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import dask.threaded
from dask.system import CPU_COUNT

from kernels.cancel import stoppable

Task = Callable[[Any], Any]
Receiver = Callable[[Any, Any], None]

_BATCH = 256  # tasks for each thread in one graph
_LAST = 999_999_999


class Executor(Protocol):
    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        """Run ``task(item)`` for each item, and call ``receive(item, result)`` in this thread."""


class Threads:
    """dask's threaded scheduler: nothing to start, and the kernel releases the GIL."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or CPU_COUNT

    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        stop = threading.Event()
        # Leaving the pool waits for its threads, so nothing writes after this returns.
        with ThreadPoolExecutor(self.workers, "sweep") as pool:
            get = functools.partial(dask.threaded.get, pool=pool)
            try:
                in_batches(
                    get, self.workers, functools.partial(stoppable, stop, task), items, receive
                )
            finally:
                stop.set()


def in_batches(
    get: Callable[..., Any], workers: int, task: Task, items: Iterable[Any], receive: Receiver
) -> None:
    """`Executor.map` on ``get``, one of dask's local schedulers."""
    remaining, batch = iter(items), list[Any]()

    def finished(key: Any, result: Any, *_: Any) -> None:
        receive(batch[_LAST - key[1]], result)

    while batch := list(itertools.islice(remaining, _BATCH * workers)):
        # dask begins with the key that is greatest as text, and callers put long tasks first.
        keys = (("task", _LAST - k) for k in itertools.count())
        graph = {key: (functools.partial(task, i),) for key, i in zip(keys, batch, strict=False)}
        get(graph, list(graph), callbacks=[(None, None, None, finished, None)])

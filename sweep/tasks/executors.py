"""What runs tasks, a bounded number at a time. Here on threads; see also `cluster`."""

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


class Executor(Protocol):
    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        """Run ``task(item)`` for each item, and call ``receive(item, result)`` in this thread."""


class Threads:
    """dask's threaded scheduler: nothing to start, and the kernel releases the GIL."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or CPU_COUNT

    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        stop, remaining = threading.Event(), iter(items)
        batch: list[Any] = []

        def finished(key: Any, result: Any, *_: Any) -> None:
            receive(batch[key[1]], result)

        # Leaving the pool waits for its threads, so nothing writes after this returns.
        with ThreadPoolExecutor(self.workers, "sweep") as pool:
            try:
                while batch := list(itertools.islice(remaining, _BATCH * self.workers)):
                    graph: Any = {
                        ("task", index): (functools.partial(stoppable, stop, task, item),)
                        for index, item in enumerate(batch)
                    }
                    callbacks = [(None, None, None, finished, None)]
                    dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks)
            finally:
                stop.set()

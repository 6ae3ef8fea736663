"""The two places where tasks run. Each hands dask a bounded number of tasks at a time."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Protocol

import dask.threaded
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from kernels.cancel import stoppable
from sweep.errors import RunError

Task = Callable[[Any], Any]
Receiver = Callable[[Any, Any], None]

_BATCH = 256  # tasks for each thread in one graph
_IN_FLIGHT = 4  # tasks for each thread of a cluster that are submitted but unfinished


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


class Cluster:
    """A ``distributed.Client``. The scheduler redoes the tasks of a worker that is lost."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        from distributed import KilledWorker, as_completed

        remaining, running = iter(items), as_completed(loop=self.client.loop)
        submitted: dict[Any, Any] = {}

        def top_up() -> None:
            room = _IN_FLIGHT * max(sum(self.client.nthreads().values()), 1) - len(submitted)
            for item in itertools.islice(remaining, max(room, 0)):
                future = self.client.submit(_on_worker, task, item, pure=False)
                submitted[future] = item
                running.add(future)

        try:
            top_up()
            for batch in running.batches():
                for future in batch:
                    receive(submitted[future], future.result())
                    del submitted[future]
                top_up()
        except (KilledWorker, CancelledError) as error:
            raise RunError(
                f"The cluster lost a task: {error}\nWhat was finished is kept. Check the workers' "
                "memory and time limits; the same command will go on from there."
            ) from error
        finally:
            if submitted and self.client.status == "running":
                self.client.cancel(list(submitted))


def _on_worker(task: Task, item: Any) -> Any:
    threadpool_limits(1, "blas")  # as in the run's own process: sums must not depend on the cores
    return task(item)

"""Tasks on this machine: in the caller, and in a worker process for each further core.

dask's scheduler hands out the tasks, and each goes to the first place that is free. Workers are
started only when the work has gone on for a while, and take part once they have imported their
libraries. So small work is done in the caller, and no work waits for a worker.
"""

import functools
import itertools
import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cloudpickle
import dask.system
import dask.threaded

from kernels import cancel
from sweep.errors import RunError
from sweep.tasks import worker
from sweep.tasks.executors import Receiver, Task
from sweep.tasks.handshake import Handshake

_PATIENCE = 0.1  # seconds that the caller works alone, before workers are started
_BATCH = 256  # tasks for each core in one graph
_HERE = None  # the place that is the caller's own process


def cores() -> int:
    """Those that are ours. dask knows affinity and cgroups, but Slurm need not enforce either."""
    granted = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    count = int(dask.system.cpu_count())
    return min(count, next((int(text) for text in granted if text.isdecimal()), count)) or 1


class Local:
    def __init__(self, places: int | None, handshake: Handshake) -> None:
        """A worker that fails the ``handshake``, as it must for a store in memory, gets no task."""
        self._places, self._handshake = places or cores(), handshake
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._free.put(_HERE)
        self._workers: list[Any] = []
        self._changing, self._closed = threading.Lock(), threading.Event()

    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        remaining, packed = iter(items), functools.cache(lambda: cloudpickle.dumps(task))
        callbacks = [(None, None, None, lambda _, done, *__: receive(*done), None)]
        # Leaving this block waits for the threads, so nothing writes after it.
        with ThreadPoolExecutor(self._places, "sweep") as threads:
            while batch := list(itertools.islice(remaining, _BATCH * self._places)):
                run = functools.partial(self._run, task, packed, iter(batch))
                graph = {("task", k): (run,) for k in range(len(batch))}
                starting = threading.Timer(_PATIENCE, self._start, [len(batch), packed])
                try:
                    starting.start()
                    dask.threaded.get(graph, list(graph), pool=threads, callbacks=callbacks)
                except BaseException:
                    self.close()
                    raise
                finally:
                    starting.cancel()

    def _run(self, task: Task, packed: Callable[[], bytes], items: Iterator[Any]) -> Any:
        place = self._free.get()
        try:
            item = next(items)  # only now, so that they begin in order: callers put long ones first
            if place is _HERE:
                return item, cancel.stoppable(self._closed, task, item)
            return item, place.submit(worker.call, packed(), item).result()
        except BrokenExecutor:
            raise RunError(
                "A worker was killed, most likely for lack of memory. What was finished is kept: "
                "the same run will go on from there, and needs less with fewer `workers`."
            ) from None
        finally:
            self._free.put(place)

    def _start(self, tasks: int, packed: Callable[[], bytes]) -> None:
        for count in range(1, min(tasks, self._places)):
            with self._changing:
                if len(self._workers) < count and not self._closed.is_set():
                    self._workers.append(started := worker.started())
                    passed = started.submit(worker.passes, self._handshake, packed())
                    passed.add_done_callback(functools.partial(self._admit, started))

    def _admit(self, started: Any, passed: Future[bool]) -> None:
        if not passed.exception() and passed.result():
            self._free.put(started)

    def prepare(self, module: str) -> None:
        """Have the workers import a module, while the caller does."""
        with self._changing:
            for started in self._workers:
                with suppress(BrokenExecutor):  # its next task reports that
                    started.submit(worker.load, module)

    def close(self) -> None:
        """End all tasks. A store is safe whenever its writers are killed."""
        self._closed.set()
        with self._changing:
            while self._workers:
                self._workers.pop().shutdown(kill_workers=True)

"""Tasks on this machine: in the caller, and in a worker process for each further core.

dask's scheduler hands out the tasks, and each goes to the first place that is free. Workers are
started when the work has gone on for a while, or is known to be long. They take part once they have
imported their libraries. So small work is done in the caller, and no work waits for a worker.
"""

import functools
import itertools
import multiprocessing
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
_NO_WORKER = (BrokenExecutor, OSError)  # one that cannot start leaves the work to the others
_HERE = None  # the place that is the caller's own process


def cores() -> int:
    """Those that are ours. dask knows affinity and cgroups, but Slurm need not enforce either."""
    granted = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    count = int(dask.system.cpu_count())
    return min(count, next((int(text) for text in granted if text.isdecimal()), count)) or 1


class Local:
    def __init__(self, places: int | None = None) -> None:
        self.handshake = Handshake(None)
        """A worker that fails it, as it must for a store in memory, gets no task."""
        self.wanted_later: tuple[str, ...] = ()
        """Modules for a worker to import, when the caller works on without it."""
        self._idle: threading.Timer | None = None
        # A worker of the user's own pool may have no children.
        self._places = 1 if multiprocessing.current_process().daemon else places or cores()
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._free.put(_HERE)
        self._workers: list[Any] = []
        self._asked = 0  # how many of them have been asked to take part
        self._changing, self._closed = threading.Lock(), threading.Event()

    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        remaining, packed = iter(items), functools.cache(lambda: cloudpickle.dumps(task))
        callbacks = [(None, None, None, lambda _, done, *__: receive(*done), None)]
        if self._idle:
            self._idle.cancel()
        # Leaving this block waits for the threads, so nothing writes after it.
        with ThreadPoolExecutor(self._places, "sweep") as threads:
            while batch := list(itertools.islice(remaining, _BATCH * self._places)):
                run = functools.partial(self._run, task, packed, iter(batch))
                graph = {("task", k): (run,) for k in range(len(batch))}
                patience = 0.0 if self._asked < len(self._workers) else _PATIENCE
                starting = threading.Timer(patience, self._start, [len(batch), packed])
                try:
                    starting.start()
                    dask.threaded.get(graph, list(graph), pool=threads, callbacks=callbacks)
                except BaseException:
                    self.close()
                    raise
                finally:
                    starting.cancel()
        if self.wanted_later:
            self._idle = threading.Timer(_PATIENCE, self._use_the_wait)
            self._idle.start()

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
            with self._changing, suppress(*_NO_WORKER):
                if self._asked < count and not self._closed.is_set():
                    self._asked = count
                    if len(self._workers) < count:
                        self._workers.append(worker.started())
                    own = self._workers[count - 1]
                    passed = own.submit(worker.passes, self.handshake, packed())
                    passed.add_done_callback(functools.partial(self._admit, own))

    def _admit(self, started: Any, passed: Future[bool]) -> None:
        if not passed.exception() and passed.result():
            self._free.put(started)

    def prepare(self, *modules: str) -> None:
        """Start the first worker now, if there is a core for one, and have it import these."""
        with self._changing, suppress(*_NO_WORKER):
            if self._places > 1 and not self._closed.is_set():
                self._workers = self._workers or [worker.started()]
                self._workers[0].submit(worker.load, modules)

    def _use_the_wait(self) -> None:
        """A worker leaves its place while it imports, so that no task waits for it."""
        with self._changing, suppress(queue.Empty, BrokenExecutor):
            if (place := self._free.get_nowait()) is _HERE:
                self._free.put(_HERE)
                place = self._free.get_nowait()
            if place is _HERE or self._closed.is_set():
                self._free.put(place)
                return
            modules, self.wanted_later = self.wanted_later, ()
            place.submit(worker.load, modules).add_done_callback(lambda _: self._free.put(place))

    def close(self) -> None:
        """End all tasks. A store is safe whenever its writers are killed."""
        self._closed.set()
        with self._changing:
            while self._workers:
                self._workers.pop().shutdown(kill_workers=True)

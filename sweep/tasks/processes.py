"""Tasks in local processes, where the Python between the kernel's calls holds up no other task."""

import functools
import gc
import itertools
import multiprocessing
import os
import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

import cloudpickle
import dask.local
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from kernels import cancel
from kernels.codegen import cache
from sweep.errors import RunError
from sweep.tasks.executors import Executor, Receiver, Task, in_batches
from sweep.tasks.forks import belong_to

_WORTH_STARTING = 6  # tasks at once: a process that is not forked takes seconds to import
_POLL = 0.05  # seconds
_NEVER = threading.Event()  # a worker is stopped by ending it


class Processes:
    """Started when there is enough to do at once; until then ``otherwise`` runs the tasks.

    Only a program that owns its process may ``fork``: another's threads could hold locks.
    """

    def __init__(
        self,
        workers: int | None,
        fork: bool,
        otherwise: Executor,
        compiling: Callable[[bool], None] = lambda _: None,
    ) -> None:
        self._workers, self._fork = workers or CPU_COUNT, fork
        self._otherwise, self._compiling = otherwise, compiling
        self._pool: Any = None
        self._size = 0

    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        remaining = iter(items)
        first = list(itertools.islice(remaining, self._workers))
        if len(first) > self._size and len(first) >= (2 if self._fork else _WORTH_STARTING):
            self._start(len(first))
        if not self._pool:
            self._otherwise.map(task, itertools.chain(first, remaining), receive)
            return
        get = functools.partial(
            dask.local.get_async, self._pool.submit, 2 * self._size, chunksize=1
        )
        sent = functools.partial(_call, cloudpickle.dumps(task))
        try:
            in_batches(get, self._size, sent, itertools.chain(first, remaining), receive)
        except BrokenExecutor:
            raise RunError(
                "A worker was killed, most likely for lack of memory. What was finished is kept: "
                "the same command will go on from there, and needs less with --workers 1."
            ) from None

    def _start(self, size: int) -> None:
        self.close()
        if self._fork:
            context: Any = multiprocessing.get_context("fork")
            kind: Any = functools.partial(ProcessPoolExecutor, mp_context=context)
            gc.freeze()  # or each worker's collector would copy the memory that they share
        else:
            import loky  # unlike multiprocessing, it does not run the user's script again

            context = loky.backend.get_context("loky")
            kind = functools.partial(loky.ProcessPoolExecutor, context=context)
        news, self._over = context.Queue(), threading.Event()
        self._pool, self._size = kind(size, initializer=_begin, initargs=(news, os.getpid())), size
        self._pool.submit(int)  # this starts the workers, before there is another thread
        self._children = list(self._pool._processes.values())
        self._listener = threading.Thread(target=self._listen, args=[news], daemon=True)
        self._listener.start()

    def _listen(self, news: Any) -> None:
        while not self._over.is_set():
            try:
                worker, said = news.get(timeout=_POLL)
            except queue.Empty:
                continue
            if isinstance(said, bool):
                self._compiling(said)
            else:
                cancel.hear(worker, said)

    def close(self) -> None:
        """Nothing writes after this. A store is safe whenever its writers are killed."""
        if self._pool:
            self._over.set()
            self._listener.join()
            for child in self._children:
                child.terminate()
                cancel.hear(child.pid, "")
            self._pool.shutdown()
        self._pool, self._size = None, 0


def _begin(news: Any, parent: int) -> None:
    said = ""

    def report() -> None:
        nonlocal said
        if (now := cancel.activity()) != said:
            news.put((os.getpid(), said := now))

    belong_to(parent, report)
    cache.announce_only_to(lambda active: news.put((os.getpid(), active)))


@functools.lru_cache(1)
def _unpacked(task: bytes) -> Task:
    found: Task = cloudpickle.loads(task)
    threadpool_limits(1, "blas")  # as in the run's own process: sums must not depend on the cores
    return found


def _call(task: bytes, item: Any) -> Any:
    return cancel.stoppable(_NEVER, _unpacked(task), item)

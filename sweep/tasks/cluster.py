"""Tasks on a ``distributed.Client``, whose workers may come and go."""

import itertools
import pickle
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from sweep.errors import RunError
from sweep.store.lock import Lease
from sweep.tasks.executors import Receiver, Task
from sweep.tasks.handshake import Handshake
from sweep.tasks.jobs import Jobs
from sweep.tasks.runner import Progress

_IN_FLIGHT = 4  # tasks for each thread that are submitted but unfinished
_TICK = 0.25  # seconds between two looks at the workers
# When a job ends, a task may pass from one of its dying workers to the next until dask gives it up.
_RESUBMISSIONS = 2


class Cluster:
    """The scheduler redoes the tasks of a worker that is lost. ``jobs`` are renewed as they end."""

    def __init__(self, client: Any, lease: Lease | None = None, jobs: Jobs | None = None) -> None:
        self.client, self.jobs, self._handshake = client, jobs, Handshake(lease)
        self._submitted: dict[Any, Any] = {}
        self._given_up: Counter[Any] = Counter()  # by task, since one last finished
        self._finished = 0
        self._failure: Exception | None = None

    @contextmanager
    def watched(self, progress: Progress) -> Iterator["Cluster"]:
        """Wait for the first worker, and keep an eye on them all until the block ends."""
        over = threading.Event()

        def watch() -> None:
            while not over.wait(_TICK):
                try:
                    if self._failure is None:
                        self._look(progress)
                except Exception as error:  # for the run's own thread to raise
                    self._failure = error
                if self._failure and self._submitted:  # which wakes it
                    with suppress(OSError, RuntimeError, CancelledError):
                        self.client.cancel(list(self._submitted))

        progress.begin("Waiting for workers")
        threading.Thread(target=watch, daemon=True).start()
        try:
            while not self._threads():
                time.sleep(_TICK)
            self._handshake.check(self.client)
            yield self
        finally:
            over.set()

    def _look(self, progress: Progress) -> None:
        if self.jobs:
            progress.workers(*self.jobs.tend(self._finished, busy=bool(self._submitted)))
        else:
            with suppress(OSError):  # a scheduler that stays away cancels the tasks
                progress.workers(len(self.client.nthreads()), None)

    def _threads(self) -> int:
        if self._failure:
            raise self._failure
        return int(sum(self.client.nthreads().values()))

    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        from distributed import KilledWorker, as_completed

        remaining, running = enumerate(items), as_completed(loop=self.client.loop)
        submitted = self._submitted

        def submit(number: int, item: Any) -> None:
            sealed, key = self._handshake.sealed(task, item), f"sweep-{uuid.uuid4().hex}"
            future = self.client.submit(pickle.loads, sealed, key=key)
            submitted[future] = number, item
            running.add(future)

        def top_up() -> None:
            room = _IN_FLIGHT * max(self._threads(), 1) - len(submitted)
            for number, item in itertools.islice(remaining, max(room, 0)):
                submit(number, item)

        def collect(future: Any) -> None:
            number, item = submitted[future]
            try:
                result = future.result()
            except KilledWorker:
                self._given_up[number] += 1
                if not self.jobs or self._given_up[number] > _RESUBMISSIONS:
                    raise
                submit(number, item)
            except (ImportError, AttributeError):  # maybe a newcomer with no sweep, or an old one
                self._handshake.check(self.client)
                raise
            else:
                self._finished += 1
                self._given_up.clear()
                receive(item, result)
            del submitted[future]

        try:
            top_up()
            for batch in running.batches():
                for future in batch:
                    collect(future)
                top_up()
        except (KilledWorker, CancelledError) as error:
            if self._failure:
                raise self._failure from None
            raise RunError(
                f"The cluster lost a task: {error}\nWhat was finished is kept. Check the workers' "
                "memory and time limits; the same run will go on from there."
            ) from error
        finally:
            if submitted and self.client.status == "running":
                self.client.cancel(list(submitted))
            submitted.clear()

"""Keeping a study's jobs in the queue until the work is done, or until that is seen to be futile.

dask's `adapt` knows a job only by its workers: it waits for ever for one that died at its start,
and only logs a refusal. So dask-jobqueue writes the scripts, and the queue itself is asked.
"""

import itertools
import textwrap
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sweep.errors import RunError
from sweep.study import schema
from sweep.tasks.queues import State, queue_of

POLL = 1.0  # seconds between questions to the queue at first; it slows as a wait goes on
_SLOWEST_POLL = 30.0
_DESERTED = 120.0  # seconds without workers, after which a job is replaced whatever the queue says
_TRIES = 3  # failures in a row, after which no more jobs are submitted


@dataclass
class _Job:
    script: Any  # dask-jobqueue's
    listed: bool = False  # the queue has shown it
    manned: float | None = None  # when it last had a worker


class Jobs:
    def __init__(self, cluster: Any, table: schema.Cluster, note: Callable[[str], None]) -> None:
        self._cluster, self._table, self._note = cluster, table, note
        self._queue, self._numbers = queue_of(table.system), itertools.count()
        self._jobs: dict[str, _Job] = {}
        self._changing, self._closed = threading.Lock(), False
        self._failures = _TRIES  # nothing is replaced until one job has been seen to work
        self._fault = ""  # of the latest failure
        self._finished = self._fruitless = 0  # tasks; jobs that have ended since the last of them
        self._changed, self._asked, self._unanswered = time.monotonic(), 0.0, False

    def start(self) -> None:
        try:
            for _ in range(self._table.jobs):
                self._submit()
        except OSError as error:
            raise self._error(_refused(error)) from None

    def close(self) -> None:
        with self._changing:
            self._closed = True
            scripts = [job.script for job in self._jobs.values()]
            with suppress(OSError):  # some have ended already
                self._queue.cancel(scripts)

    def tend(self, finished: int, busy: bool) -> tuple[int, int]:
        """Replace the jobs that have ended. Gives how many workers are alive, and queued.

        The run has ``finished`` so many tasks, and is ``busy`` if it waits for others.
        """
        if finished > self._finished or not busy:
            self._finished, self._fruitless = finished, 0
        now, workers = time.monotonic(), list(self._cluster.scheduler.workers.values())
        manned = {str(worker.name).partition("-")[0] for worker in workers}
        for name, job in self._jobs.items():
            if name in manned:
                if job.manned is None:
                    self._failures = 0
                job.manned = now
        vacant = [name for name in self._jobs if name not in manned]
        latest = max([self._changed, *(self._jobs[name].manned or 0.0 for name in vacant)])
        # The longer nothing has happened, the less often the queue is asked.
        if now - self._asked >= min(max(POLL, (now - latest) / 4), _SLOWEST_POLL):
            self._asked = now
            self._bury(vacant, now)
            self._replace()
        waiting = [job.script for job in self._jobs.values() if job.manned is None]
        return len(workers), sum(script.worker_processes for script in waiting)

    def _submit(self) -> None:
        name, scheduler = f"job{next(self._numbers)}", self._cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        script = self._cluster.job_cls(address, name=name, **self._cluster.new_spec["options"])
        with self._changing:
            if not self._closed:
                script.job_id = self._queue.submit(script)
                self._jobs[name], self._changed = _Job(script), time.monotonic()

    def _states(self) -> dict[str, State] | None:
        try:
            return self._queue.states()
        except OSError as error:  # a busy controller is no reason to end a run
            if not self._unanswered:
                self._note(f"The queue cannot be listed, so a failed job may go unnoticed: {error}")
            self._unanswered = True
            return None

    def _bury(self, vacant: list[str], now: float) -> None:
        """Forget those of the jobs without workers that have ended."""
        states = self._states() if vacant else None
        for name in vacant:
            job = self._jobs[name]
            state = (states or {}).get(job.script.job_id)
            job.listed |= state is not None
            if state:
                over = state.over
            else:  # a job that has left no trace may not be listed yet
                over = states is not None and bool(
                    job.listed or job.manned or self._queue.log(job.script)
                )
            if over or now - (job.manned or now) > _DESERTED:
                self._ended(name, f"{state.words}\n" if state else "")

    def _ended(self, name: str, words: str) -> None:
        with self._changing:
            if self._closed:
                return
            job = self._jobs.pop(name)
            words = textwrap.indent(
                words + (self._queue.log(job.script) or "It left no log."), "    "
            )
            with suppress(OSError):  # SGE keeps a failed job in the queue
                self._queue.cancel([job.script])
        if job.manned is None:
            self._failures += 1
            self._fault = f"Job {job.script.job_id} ended before any worker of it joined:\n{words}"
            if self._jobs or self._failures < _TRIES:
                self._note(self._fault)
            return
        self._failures, self._fruitless = 0, self._fruitless + 1
        if self._fruitless >= _TRIES * self._table.jobs:
            raise self._error(
                f"{self._fruitless} jobs in a row ended without finishing a task, so they need a "
                f"longer walltime or more memory. The last was job {job.script.job_id}:\n{words}"
            )
        self._note(f"Job {job.script.job_id} has ended, and another takes its place.")

    def _replace(self) -> None:
        try:
            while len(self._jobs) < self._table.jobs and self._failures < _TRIES:
                if self._closed:
                    return
                self._submit()
        except OSError as error:
            self._failures, self._fault = self._failures + 1, _refused(error)
            self._note(self._fault)
        if not self._jobs and self._failures >= _TRIES:
            raise self._error(self._fault)

    def _error(self, fault: str) -> RunError:
        return RunError(
            f"{fault}\nCheck [cluster] and dask's jobqueue.{self._table.system} settings, or run "
            "here with `workers`. What was finished is kept."
        )


def _refused(error: OSError) -> str:
    return f"A job could not be submitted:\n{textwrap.indent(str(error), '    ')}"

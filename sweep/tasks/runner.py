"""Filling a store: one task for each chunk, which computes it unless it is already there."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.store import layout, names
from sweep.store.chunks import Chunks, Condition, chunk_count, has_coordinates
from sweep.store.format import ArrayGroup, extent
from sweep.store.lock import Lease
from sweep.tasks.executors import Executor, Task, gathered

Compute = Callable[..., Mapping[str, Any]]


class Progress:
    """Hears how a run is going. This one says nothing."""

    def begin(self, stage: str, total: int | None = None) -> None:
        """A stage starts, with ``total`` units of work if that is known."""

    def advance(self, done: int, computed: bool = True) -> None:
        """``done`` more units are finished: just now, or by an earlier run."""

    def compiling(self, active: bool) -> None:
        """This process has begun, or finished, compiling something."""

    def workers(self, alive: int, queued: int | None) -> None:
        """How many a cluster has now. ``queued`` is known only for jobs that the run submitted."""

    def note(self, message: str) -> None:
        """Something that the user should know."""


@dataclass(frozen=True)
class Runner:
    """What an analysis is given: a store, somewhere to run tasks, and someone to tell."""

    location: str
    owner: str  # the fingerprint of the analysis
    outputs: str  # that of the study's outputs, on which only array groups of them depend
    executor: Executor
    progress: Progress
    axes: tuple[str, ...]  # the dimensions of the study's grid
    lease: Lease
    variables: list[str]  # of the study, with its counters

    def _owner(self, array_group: ArrayGroup) -> str:
        return self.owner + self.outputs * ("output" in array_group.dimensions)

    def _laid_out(self, array_group: ArrayGroup) -> ArrayGroup:
        array_group = replace(array_group, axes=self.axes, renamed=names.escaped(self.axes))
        array_group = array_group.among(self.variables)
        self.lease.confirm()
        layout.lay_out(self.location, array_group, self._owner(array_group))
        return array_group

    def fill(
        self, stage: str, array_group: ArrayGroup, compute: Compute, keys: Sequence[Any] = ()
    ) -> None:
        """Make every chunk of ``array_group`` finished and intact.

        ``compute`` gets a chunk's region and, if there are ``keys``, that chunk's key.
        """
        array_group = self._laid_out(array_group)
        self.progress.begin(stage, array_group.grid.size)

        def receive(item: tuple[Any, ...], found: Condition) -> None:
            self.lease.confirm()
            region = array_group.chunking.region(item[0])
            if found is Condition.DAMAGED:
                cells = ", ".join(f"{part.start}:{part.stop}" for part in region)
                self.progress.note(
                    f"Chunk {item[0]} of {array_group.name} [{cells}] was damaged: recomputed."
                )
            self.progress.advance(math.prod(extent(region)), found is not Condition.INTACT)

        items = ((index, *keys[index : index + 1]) for index in range(len(array_group.chunking)))
        chunks = Chunks(self.location, array_group.name, writable=True)
        task = functools.partial(_ensure, chunks, self._owner(array_group), array_group, compute)
        self.executor.map(task, items, receive)

    def write(self, array_group: ArrayGroup, values: Mapping[str, Any]) -> None:
        """Store an array group of one chunk that was worked out here."""
        array_group = self._laid_out(array_group)
        chunks = Chunks(self.location, array_group.name, writable=True)
        if chunks.condition(0) is Condition.DAMAGED:
            self.progress.note(f"The table {array_group.name} was damaged: recomputed.")
        chunks.write(array_group, 0, values, self._owner(array_group))

    def attributes(self, group: str) -> dict[str, Any]:
        """Those that a group has so far."""
        return layout.attributes(self.location, group)

    def annotate(self, group: str, **attributes: Any) -> None:
        self.lease.confirm()
        layout.annotate(self.location, group, attributes)

    def finished(self, stage: str, *array_groups: str) -> bool:
        """Whether these are all there and intact, so that their analysis can be skipped."""
        counts = {name: chunk_count(self.location, name) for name in array_groups}
        for name, count in counts.items():
            ours = count and layout.owner_of(self.location, name) == self.owner
            if not ours or not has_coordinates(self.location, name):
                return False
        found: set[Condition] = set()
        for name, count in counts.items():
            task = Chunks(self.location, name).condition
            self.executor.map(task, range(count), lambda _, result: found.add(result))
        if found == {Condition.INTACT}:
            self.progress.begin(stage, 1)
            self.progress.advance(1, computed=False)
        return found == {Condition.INTACT}

    def gather(
        self, stage: str | None, task: Task, items: Sequence[Any], sizes: Sequence[int] = ()
    ) -> list[Any]:
        """The results of ``task`` for each item, in order. They must be small.

        Without a ``stage`` they are part of one whose length is not known.
        """
        sizes = sizes or [1] * len(items)
        if stage:
            self.progress.begin(stage, sum(sizes))

        def finished(position: int) -> None:
            self.lease.confirm()
            if stage:
                self.progress.advance(sizes[position])

        return gathered(self.executor, task, items, finished)


# NaN and infinity are ordinary outcomes of a cell, and each is dealt with where it arises.
@np.errstate(all="ignore")
def _ensure(
    chunks: Chunks, owner: str, array_group: ArrayGroup, compute: Compute, item: tuple[Any, ...]
) -> Condition:
    index, *key = item
    found = chunks.condition(index)
    if found is not Condition.INTACT:
        chunks.write(array_group, index, compute(array_group.chunking.region(index), *key), owner)
    return found

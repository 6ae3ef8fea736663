"""Filling a store: one task for each chunk, which computes it unless it is already there."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.store.chunks import Condition, condition, write_chunk
from sweep.store.format import Sheet, extent
from sweep.store.layout import lay_out
from sweep.study.grid import Region
from sweep.tasks.executors import Executor, Task

Compute = Callable[[Region], Mapping[str, Any]]


class Progress:
    """Hears how a run is going. This one says nothing."""

    def begin(self, stage: str, total: int | None = None) -> None:
        """A stage starts, with ``total`` units of work if that is known."""

    def advance(self, done: int, computed: bool = True) -> None:
        """``done`` more units are finished: just now, or by an earlier run."""

    def compiling(self, active: bool) -> None:
        """This process has begun, or finished, compiling something."""

    def note(self, message: str) -> None:
        """Something that the user should know."""


@dataclass(frozen=True)
class Runner:
    """What an analysis is given: a store, somewhere to run tasks, and someone to tell."""

    location: str
    executor: Executor
    progress: Progress

    def fill(self, stage: str, sheet: Sheet, compute: Compute) -> None:
        """Make every chunk of ``sheet`` finished and intact."""
        lay_out(self.location, sheet)
        self.progress.begin(stage, sheet.grid.size)

        def receive(index: int, found: Condition) -> None:
            region = sheet.chunking.region(index)
            if found is Condition.DAMAGED:
                cells = ", ".join(f"{part.start}:{part.stop}" for part in region)
                self.progress.note(
                    f"Chunk {index} of {sheet.name} [{cells}] was damaged: recomputed."
                )
            self.progress.advance(math.prod(extent(region)), found is not Condition.INTACT)

        task = functools.partial(_ensure, self.location, sheet, compute)
        self.executor.map(task, range(len(sheet.chunking)), receive)

    def gather(self, stage: str, task: Task, items: Sequence[Any]) -> list[Any]:
        """The results of ``task`` for each item, in order. They must be small."""
        self.progress.begin(stage, len(items))
        results: list[Any] = [None] * len(items)

        def receive(numbered: tuple[int, Any], result: Any) -> None:
            results[numbered[0]] = result
            self.progress.advance(1)

        self.executor.map(functools.partial(_numbered, task), enumerate(items), receive)
        return results


def _ensure(location: str, sheet: Sheet, compute: Compute, index: int) -> Condition:
    found = condition(location, sheet.name, index)
    if found is not Condition.INTACT:
        # NaN and infinity are ordinary outcomes of a cell, and each is dealt with where it arises.
        with np.errstate(all="ignore"):
            values = compute(sheet.chunking.region(index))
        write_chunk(location, sheet, index, values)
    return found


def _numbered(task: Task, numbered: tuple[int, Any]) -> Any:
    with np.errstate(all="ignore"):
        return task(numbered[1])

"""Analyses in two passes, for results whose numbering depends on the whole grid.

The first pass surveys each chunk and hands back only a small outline. From all outlines the
analysis works out a key for each chunk, and the second pass writes the chunk with it. Between the
two, the details wait on disk, so that they are neither held in memory nor computed twice.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sweep.store.format import ArrayGroup, Chunking, extent
from sweep.store.scratch import Scratch
from sweep.study.grid import Region
from sweep.tasks.runner import Runner

Arrays = dict[str, Any]


@dataclass(frozen=True)
class Survey:
    location: str
    owner: str  # the fingerprint of the analysis
    chunking: Chunking
    work: Callable[[Region], tuple[Arrays, Arrays]]  # gives the details and the outline

    def outlines(self, stage: str, runner: Runner) -> list[Arrays]:
        chunks = range(len(self.chunking))
        sizes = [math.prod(extent(self.chunking.region(index))) for index in chunks]
        return runner.gather(stage, functools.partial(self._part, "outline"), chunks, sizes)

    def fill(
        self,
        runner: Runner,
        array_group: ArrayGroup,
        finish: Callable[[Region, Arrays, Any], Mapping[str, Any]],
        keys: Sequence[Any],
    ) -> None:
        """Write each chunk as ``finish(region, details, key)``."""
        runner.fill("Storing", array_group, functools.partial(self._finished, finish), keys)
        # The outlines stay: with them, a damaged chunk can be redone on its own.
        self._scratch("details").clear()

    def _scratch(self, part: str) -> Scratch:
        return Scratch(self.location, f"{part}-{self.owner}")

    def _finished(self, finish: Callable[..., Any], region: Region, key: Any) -> Any:
        return finish(region, self._part("details", self.chunking.index(region)), key)

    def _part(self, wanted: str, index: int) -> Arrays:
        kept = self._scratch(wanted).read(index)
        if kept is not None:
            return kept
        parts = dict(
            zip(("details", "outline"), self.work(self.chunking.region(index)), strict=True)
        )
        for name, arrays in parts.items():
            self._scratch(name).write(index, arrays)
        return parts[wanted]

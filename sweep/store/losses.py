"""Noticing on reading that files of a store are gone, where zarr would give fill values."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from zarr.core.buffer import Buffer
from zarr.storage import WrapperStore

from sweep.errors import RunError
from sweep.store.backend import zarr_store
from sweep.store.chunks import Chunks, Condition
from sweep.store.format import Chunking


def lost(location: str, what: str) -> RunError:
    return RunError(
        f"{location}: {what} is missing or damaged. Run the study again: it computes what is lost, "
        "and keeps the rest."
    )


class Guarded(WrapperStore[Any]):
    """A store to read. A chunk may be absent only if it is pending, or its digest agrees."""

    def __init__(self, location: str, complete: bool) -> None:
        super().__init__(zarr_store(location, read_only=True))
        self._location, self._complete = location, complete
        self._sheets: dict[str, tuple[str, Chunking]] = {}
        self._intact: set[tuple[str, int]] = set()

    def guard(self, sheet: str, facts: Mapping[Any, Any]) -> None:
        """Watch over the arrays that a sheet's markers name."""
        chunking = Chunking(tuple(facts["shape"]), tuple(facts["chunk"]))
        self._sheets |= dict.fromkeys(facts["arrays"], (sheet, chunking))

    async def get(self, key: str, *arguments: Any, **options: Any) -> Buffer | None:
        content = await super().get(key, *arguments, **options)
        path, _, name = key.rpartition("/")
        if content is None and path in self._sheets and name.partition(".")[0] == "c":
            # zarr reads on the loop's own threads, so none of those may wait for it.
            apart = ThreadPoolExecutor(1)
            checked = apart.submit(self._check_absent, path, name)
            apart.shutdown(wait=False)
            await asyncio.wrap_future(checked)
        return content

    def _check_absent(self, path: str, name: str) -> None:
        """Raise unless the array ``path`` may lack the file ``name``."""
        sheet, chunking = self._sheets[path]
        place = [int(part) for part in name.split(".")[1 : 1 + len(chunking.shape)]]
        index = int(np.ravel_multi_index(place, chunking.counts)) if place else 0
        if (sheet, index) in self._intact:
            return
        found = Chunks(self._location, sheet).condition(index)
        if found is Condition.INTACT:
            self._intact.add((sheet, index))
        elif found is Condition.DAMAGED or self._complete:
            raise lost(self._location, f"chunk {index} of {sheet}")

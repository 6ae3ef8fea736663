"""Reading a store whose files may since have been lost, moved, or replaced by another run's."""

import asyncio
import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore, WrapperStore

from sweep.errors import RunError
from sweep.store import earlier
from sweep.store.backend import zarr_store
from sweep.store.chunks import Chunks, Condition
from sweep.store.files import is_url
from sweep.store.format import DATA, MARKERS, Chunking


def lost(location: str, what: str) -> RunError:
    return RunError(
        f"{location}: {what} is missing or damaged. Run the study again: it computes what is lost, "
        "and keeps the rest."
    )


async def _markers(store: Store, array_group: str) -> bytes:
    """Their metadata, if any. On a disk, zarr's way through a thread would double a read's time."""
    key = f"{MARKERS}/{array_group}/zarr.json"
    if isinstance(store, LocalStore):
        with suppress(OSError):
            return (store.root / key).read_bytes()
    found = await store.get(key, default_buffer_prototype())
    return found.to_bytes() if found else b""


class Guarded(WrapperStore[Any]):
    """A store to read. Each chunk is the one that was there when it was opened, or an error.

    A chunk may be absent only if it is pending, or its digest agrees: zarr would give fill values.
    """

    def __init__(self, location: str, complete: bool) -> None:
        self._own = zarr_store(location, read_only=True)
        super().__init__(self._own)
        self._location, self._complete = location, complete
        self._array_groups: dict[str, tuple[str, Mapping[Any, Any]]] = {}
        self._intact: set[tuple[str, int]] = set()

    def guard(self, array_group: str, facts: Mapping[Any, Any]) -> None:
        """Watch over the arrays that an array group's markers name."""
        self._array_groups |= dict.fromkeys(facts["arrays"], (array_group, facts))

    async def get(self, key: str, *arguments: Any, **options: Any) -> Buffer | None:
        path, _, name = key.rpartition("/")
        if path not in self._array_groups or name.partition(".")[0] != "c":
            return await super().get(key, *arguments, **options)
        array_group, facts = self._array_groups[path]
        for location, store in self._homes():
            content = await store.get(key, *arguments, **options)
            # Asked afterwards, since a run names the new owner before it writes.
            if json.dumps(facts["owner"]).encode() not in await _markers(store, array_group):
                continue
            if content is None:
                # zarr reads on the loop's own threads, so none of those may wait for it.
                apart = ThreadPoolExecutor(1)
                checked = apart.submit(self._check_absent, location, path, name)
                apart.shutdown(wait=False)
                await asyncio.wrap_future(checked)
            return content
        raise RunError(
            f"{self._location}: the array {path} has been replaced or removed since it was "
            "opened. Open the results again. To keep them through a later run, call .load() first."
        )

    def _homes(self) -> Iterator[tuple[str, Store]]:
        yield self._location, self._own
        if not is_url(self._location):
            for folder in earlier.folders(self._location.rpartition("/")[0]).values():
                if Path(location := (folder / DATA).as_posix()).is_dir():
                    yield location, zarr_store(location, read_only=True)

    def _check_absent(self, location: str, path: str, name: str) -> None:
        """Raise unless the array ``path`` may lack the file ``name``."""
        array_group, facts = self._array_groups[path]
        chunking = Chunking.stored(facts)
        place = [int(part) for part in name.split(".")[1 : 1 + len(chunking.shape)]]
        index = int(np.ravel_multi_index(place, chunking.counts)) if place else 0
        if (array_group, index) in self._intact:
            return
        found = Chunks(location, array_group).condition(index)
        if found is Condition.INTACT:
            self._intact.add((array_group, index))
        elif found is Condition.DAMAGED or self._complete:
            raise lost(location, f"chunk {index} of {array_group}")

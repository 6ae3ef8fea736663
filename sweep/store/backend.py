"""Where a store's bytes go: a folder, or an fsspec URL."""

import asyncio
import os
from pathlib import Path

from zarr.abc.store import Store
from zarr.core.buffer import Buffer
from zarr.storage import FsspecStore, LocalStore

DAMAGE = (ValueError, RuntimeError, KeyError, TypeError, FileNotFoundError)
"""What zarr raises for a chunk or for metadata that is damaged or missing."""


def is_url(location: str) -> bool:
    return "://" in location


class _DurableStore(LocalStore):
    """zarr replaces a file atomically but does not wait for the disk. This does."""

    async def set(self, key: str, value: Buffer) -> None:
        await super().set(key, value)
        await asyncio.to_thread(_flush, self.root / key)


def _flush(path: Path) -> None:
    # Windows flushes only a file that is open for writing, and no folder.
    for target, mode in [(path, os.O_RDWR)] + [(path.parent, os.O_RDONLY)] * (os.name == "posix"):
        descriptor = os.open(target, mode)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def zarr_store(location: str, read_only: bool = False) -> Store:
    if is_url(location):
        return FsspecStore.from_url(location, read_only=read_only)
    return _DurableStore(location, read_only=read_only)

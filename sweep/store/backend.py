"""Where a store's bytes go: a folder, or an fsspec URL."""

import asyncio
import errno
import json
import os
import sys
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from sweep.store.files import as_os_errors, is_url, together

DAMAGE = (ValueError, RuntimeError, KeyError, TypeError, FileNotFoundError)
"""What zarr raises for a chunk or for metadata that is damaged or missing."""


class _DurableStore(LocalStore):
    """zarr replaces a file atomically but does not wait for the disk. For a group, this does.

    What a power cut takes of an array is found by its digests, so arrays can wait for `flush_all`.
    """

    async def set(self, key: str, value: Buffer) -> None:
        await super().set(key, value)
        if key.endswith("zarr.json") and json.loads(value.to_bytes())["node_type"] == "group":
            await asyncio.to_thread(_flush, self.root / key)
            await asyncio.to_thread(_flush, (self.root / key).parent)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        # zarr's own needs hard links, which exFAT lacks. Only the holder of the lock gets here.
        await Store.set_if_not_exists(self, key, value)


def flush_all(location: str) -> None:
    """Wait until all of a store is on the disk. An object store has it when a write returns."""
    if not is_url(location):
        together(_flush, (path for path in Path(location).rglob("*") if path.suffix != ".partial"))


def _flush(path: Path) -> None:
    if sys.platform == "win32":  # it flushes only a file that is open for writing, and no folder
        if path.is_dir():
            return
        descriptor = os.open(path, os.O_RDWR | os.O_BINARY)  # text mode cuts a last byte of 0x1A
    else:
        descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some shares cannot flush
            raise
    finally:
        os.close(descriptor)


class _RemoteStore(FsspecStore):
    """zarr deletes with fsspec's `rm`, which reads a path as a pattern. Here paths are literal."""

    async def delete(self, key: str) -> None:
        self._check_writable()
        with as_os_errors(), suppress(FileNotFoundError):
            await self.fs._rm_file(f"{self.path}/{key}")  # fsspec names its coroutines so

    async def delete_dir(self, prefix: str) -> None:
        with as_os_errors():
            await Store.delete_dir(self, prefix)

    async def get(self, *arguments: Any, **options: Any) -> Buffer | None:
        with as_os_errors():
            return await super().get(*arguments, **options)

    async def set(self, *arguments: Any, **options: Any) -> None:
        with as_os_errors():
            await super().set(*arguments, **options)

    async def exists(self, key: str) -> bool:
        with as_os_errors():
            return await super().exists(key)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        with as_os_errors():
            async for name in super().list_dir(prefix):
                yield name


def zarr_store(location: str, read_only: bool = False) -> Store:
    if is_url(location):
        return _RemoteStore.from_url(location, read_only=read_only)
    return _DurableStore(location, read_only=read_only)

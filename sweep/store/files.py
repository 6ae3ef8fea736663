"""Files in a folder or at a URL. Every path is literal, and every failure is an OSError."""

import glob
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec

_AT_ONCE = 16  # requests


def together(request: Callable[[Any], Any], items: Iterable[Any]) -> None:
    """Each waits for a disk or a network, so they had better wait at the same time."""
    remaining = iter(items)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        while batch := list(itertools.islice(remaining, _AT_ONCE**3)):
            list(pool.map(request, batch))


def is_url(location: str) -> bool:
    return "://" in location


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Each remote file system has errors of its own, such as botocore's for a lost connection."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(str(error) or type(error).__name__) from error


class Files:
    """The file system that holds ``location``."""

    def __init__(self, location: str) -> None:
        self.local = not is_url(location)
        self._system = fsspec.core.url_to_fs("/" if self.local else location)[0]

    @as_os_errors()
    def read(self, path: str) -> bytes:
        self._system.invalidate_cache()
        return bytes(self._system.cat_file(path))

    @as_os_errors()
    def write(self, path: str, content: bytes) -> None:
        if self.local:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        self._system.pipe_file(path, content)

    def write_whole(self, path: str, content: bytes) -> None:
        """No crash leaves a part of it under its name. An object store sees to that itself."""
        target = Path(path).with_name(".partial").as_posix() if self.local else path
        self.write(target, content)
        if self.local:
            Path(target).replace(path)

    def rewrite(self, path: str, content: bytes) -> None:
        """Write content of the same length: the file is never seen empty, and needs no room."""
        if self.local:
            with open(path, "r+b") as file:
                file.write(content)
        else:
            self.write(path, content)

    def is_file(self, path: str) -> bool:
        return bool(self._system.isfile(path))

    @as_os_errors()
    def within(self, folder: str) -> list[str]:
        """The files and folders directly in it."""
        self._system.invalidate_cache()
        return list(self._system.ls(folder, detail=False))

    @as_os_errors()
    def below(self, folder: str) -> list[str]:
        """The files at any depth."""
        self._system.invalidate_cache()
        return list(self._system.find(folder))

    def size(self, folder: str) -> int:
        return int(self._system.du(folder))

    @as_os_errors()
    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._system.rm_file(path)

    @as_os_errors()
    def remove_all(self, path: str) -> None:
        if glob.has_magic(path) and not self.local:  # `rm` would take run[1] to mean run1
            together(self.remove, self.below(path))
            return
        self._system.invalidate_cache()
        with suppress(FileNotFoundError):
            self._system.rm(path, recursive=True)

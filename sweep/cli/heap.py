"""Advice to glibc's allocator, which only a program that owns its process may give."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_KEPT = 2**24  # bytes


def _advise(function: str, *arguments: int) -> None:
    if platform.system() == "Linux" and platform.libc_ver()[0] == "glibc":
        getattr(ctypes.CDLL(None), function)(*arguments)


def keep_freed_memory() -> None:
    """By default each of numpy's larger temporaries is given back, and then faulted in again."""
    _advise("mallopt", _TRIM_THRESHOLD, _KEPT)
    _advise("mallopt", _MMAP_THRESHOLD, _KEPT // 8)


def give_back() -> None:
    _advise("malloc_trim", 0)

"""Settings of the collector, the allocator and BLAS, for a process that is ours alone."""

import ctypes
import gc
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_KEPT = 2**24  # bytes
# The libraries make a million objects that live to the end. At Python's default the collector
# goes over them again and again, which is a quarter of a short run.
_OBJECTS_PER_COLLECTION = 100_000


def _advise(function: str, *arguments: int) -> None:
    if platform.system() == "Linux" and platform.libc_ver()[0] == "glibc":
        getattr(ctypes.CDLL(None), function)(*arguments)


def tune() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Our matrices are small. Idle threads of BLAS would spin, and each holds memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # By default each of numpy's larger temporaries is given back, and then faulted in again.
    _advise("mallopt", _TRIM_THRESHOLD, _KEPT)
    _advise("mallopt", _MMAP_THRESHOLD, _KEPT // 8)


def give_back_memory() -> None:
    _advise("malloc_trim", 0)

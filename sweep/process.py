"""Settings of the collector and BLAS, for a process that is ours alone."""

import gc
import os

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# The libraries make a million objects that live to the end. At Python's default the collector
# goes over them again and again, which is a quarter of a short run.
_OBJECTS_PER_COLLECTION = 100_000


def tune() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Our matrices are small. Idle threads of BLAS would spin, and each holds memory.
    for name in BLAS_THREADS:
        os.environ.setdefault(name, "1")

"""The process that `sweep` and `python -m sweep` start."""

import gc

from sweep.cli.main import main

# The libraries make a million objects that live to the end. At Python's default the collector
# goes over them again and again, which is a quarter of a short run.
_OBJECTS_PER_COLLECTION = 100_000


def script() -> int:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    status = main()
    gc.freeze()  # or the exit goes over them once more
    return status


if __name__ == "__main__":
    raise SystemExit(script())

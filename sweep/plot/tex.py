"""Our labels are plain text and mathtext, which LaTeX would choke on: δ, 5%, a_b."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl


@contextmanager
def switched_off() -> Iterator[None]:
    """`rc_context` would also undo the settings of a backend that is chosen within it."""
    before, mpl.rcParams["text.usetex"] = mpl.rcParams["text.usetex"], False
    try:
        yield
    finally:
        mpl.rcParams["text.usetex"] = before

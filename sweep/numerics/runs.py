"""Stretches of neighbouring cells that share a property."""

import numpy as np

from kernels.table import Flags, Indices


def runs(flags: Flags) -> Indices:
    """A row for each run of true values: its first index, and the one past its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)

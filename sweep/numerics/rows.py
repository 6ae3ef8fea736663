"""Reductions over the last axis. numpy's own are several times slower when that axis is short."""

import numpy as np

from kernels.table import Flags, Floats


def _last_first(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values.transpose(-1, *range(values.ndim - 1)))


def largest(values: Floats) -> Floats:
    return np.asarray(np.maximum.reduce(_last_first(values)))


def every(flags: Flags) -> Flags:
    return np.asarray(np.logical_and.reduce(_last_first(flags)))


def some(flags: Flags) -> Flags:
    return np.asarray(np.logical_or.reduce(_last_first(flags)))

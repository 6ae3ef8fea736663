"""Reductions with a last axis. numpy's own are several times slower when that axis is short."""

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


def extent(values: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value at each place of the last axis."""
    lines = _last_first(values).reshape(values.shape[-1], -1)
    return np.minimum.reduce(lines, axis=1), np.maximum.reduce(lines, axis=1)

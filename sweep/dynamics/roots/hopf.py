"""Hopf points between neighbouring cells, refined to full precision."""

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.search import Finder
from sweep.numerics import linear

_ITERATIONS = 60
_SAME = 1e-9  # of the largest eigenvalue
_ON_AXIS = 1e-9  # |Re| / |Im| of a pair that is taken to be on the imaginary axis


def pair_sum(eigenvalues: np.ndarray) -> Floats:
    """Zero where two eigenvalues sum to zero: at a Hopf point, or at a neutral saddle.

    It has the sign of the product of all such sums and the size of the smallest, which cannot
    overflow.
    """
    first, second = linear.pairs(eigenvalues.shape[1])
    sums = eigenvalues.take(first, axis=1) + eigenvalues.take(second, axis=1)
    odd = np.logical_xor.reduce((sums.real < 0) & (sums.imag == 0), axis=1)
    least = np.minimum.reduce(np.abs(sums), axis=1, initial=np.inf)
    return np.where(odd, -least, least)


def test(eigenvalues: np.ndarray, rank: Indices) -> Floats:
    """The real part of that rank, from the largest down; for a rank of -1, `pair_sum`."""
    ranked = np.take_along_axis(-np.sort(-eigenvalues.real), rank[:, None], axis=1)[:, 0]
    return np.where(rank < 0, pair_sum(eigenvalues), ranked)


def multiplicity(eigenvalues: np.ndarray, critical: np.ndarray) -> Indices:
    """How many eigenvalues are the ``critical`` one."""
    size = np.abs(eigenvalues).max(axis=1, keepdims=True)
    return np.maximum((np.abs(eigenvalues - critical[:, None]) < _SAME * size).sum(axis=1), 1)


def frequency(eigenvalues: np.ndarray) -> Floats:
    """The frequency of a pair on the imaginary axis; NaN if there is none."""
    size = np.abs(eigenvalues).max(axis=1, keepdims=True)
    turning = eigenvalues.imag > 1e-7 * size
    slant = np.where(turning, np.abs(eigenvalues.real) / (eigenvalues.imag + 1e-4 * size), np.inf)
    omega = np.take_along_axis(eigenvalues.imag, slant.argmin(axis=1)[:, None], axis=1)[:, 0]
    return np.where(slant.min(axis=1) < _ON_AXIS, omega, np.nan)


def refine(
    finder: Finder, x: Floats, p: Floats, value: Floats, rank: Indices
) -> tuple[Floats, Floats, Flags]:
    """The states and parameters of the Hopf points in some brackets, by the Illinois method.

    Each argument has two ends along its first axis, with values of `test` of opposite sign.
    Brackets that hold a neutral saddle or a jump are left out; the flags tell the rest.
    """
    x, p, value = x.copy(), p.copy(), value.copy()
    active = np.arange(x.shape[1])
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        share = (value[1, active] / (value[1, active] - value[0, active]))[:, None]
        at = p[1, active] + share * (p[0, active] - p[1, active])
        state = finder.polished(x[1, active] + share * (x[0, active] - x[1, active]), at)
        now = test(linear.eigenvalues(finder.jacobian(state, at)), rank[active])
        moved = (at != p[1, active]).any(axis=1)
        crossed = active[now * value[1, active] < 0]
        value[0, active] /= 2
        x[0, crossed], p[0, crossed], value[0, crossed] = (
            x[1, crossed],
            p[1, crossed],
            value[1, crossed],
        )
        x[1, active], p[1, active], value[1, active] = state, at, now
        active = active[moved & (np.abs(now) > 0)]
    real = np.isfinite(frequency(linear.eigenvalues(finder.jacobian(x[1], p[1]))))
    return x[1, real], p[1, real], real

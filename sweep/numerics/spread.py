"""Points spread evenly through a box, and through its orders of magnitude."""

import functools
import itertools
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from kernels.table import Floats, Indices


def unit_points(count: int, dimension: int, skip: int = 0) -> Floats:
    """Roberts' additive sequence in the unit cube. Any stretch of it is even, however short."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    if dimension > 4:  # there the powers lie too close together for a short sequence
        steps = np.random.default_rng(dimension).random(dimension)
    return np.asarray((0.5 + np.outer(np.arange(skip, skip + count), steps)) % 1, float)


@functools.cache
def generic_point(dimension: int) -> Floats:
    """In the unit cube, and in no way special. It must not be changed."""
    return unit_points(2, dimension)[1]


def sobol_points(first: int, end: int, dimension: int, seed: int | None) -> Floats:
    """A stretch of a scrambled Sobol sequence in the unit cube."""
    from scipy.stats import qmc  # slow to import

    sequence = qmc.Sobol(dimension, rng=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it is the whole sample that should be a power of 2
        return np.asarray((sequence.fast_forward(first) if first else sequence).random(end - first))


def evenly(count: int, most: int) -> Indices:
    """At most so many of ``count`` rows, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(np.intp))


def in_box(
    count: int, low: Floats, high: Floats, anchor: Floats, decades: float, skip: int = 0
) -> Floats:
    """A third fill the box; a third shrink towards ``anchor`` whole; a third, each on its own."""
    n = len(low)
    unit = unit_points(-(-count // 3), 2 * n, skip)
    shrunk = 10 ** (-decades * unit[:, n:])
    factors = np.stack(np.broadcast_arrays(1.0, shrunk[:, :1], shrunk), axis=1)
    shifted = (unit[:, None, :n] + np.arange(3)[:, None] / 3 + 1e-3) % 1
    points = anchor + (low + (high - low) * shifted - anchor) * factors
    return np.asarray(points).reshape(-1, n)[:count]


def subsets(items: Sequence[int], least: int = 0) -> Iterator[tuple[int, ...]]:
    """The smallest and the whole first, then ever further from both: there may be too many."""
    sizes = sorted(range(least, len(items) + 1), key=lambda k: min(k - least, len(items) - k))
    return itertools.chain.from_iterable(itertools.combinations(items, k) for k in sizes)

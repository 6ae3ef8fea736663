"""Points spread evenly through a box, and through its orders of magnitude."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from kernels.table import Floats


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


def in_box(
    count: int, low: Floats, high: Floats, anchor: Floats, decades: float, skip: int = 0
) -> Floats:
    """A third fill the box; a third shrink towards ``anchor`` whole; a third, each on its own."""
    n = len(low)
    unit = unit_points(-(-count // 3), 2 * n, skip)
    shrunk = 10 ** (-decades * unit[:, n:])
    factors = np.stack(
        [np.ones_like(shrunk), np.broadcast_to(shrunk[:, :1], shrunk.shape), shrunk], 1
    )
    shifted = (unit[:, None, :n] + np.arange(3)[:, None] / 3 + 1e-3) % 1
    return np.asarray(anchor + (low + (high - low) * shifted - anchor) * factors).reshape(-1, n)[
        :count
    ]


def subsets(items: Sequence[int], least: int = 0) -> Iterator[tuple[int, ...]]:
    """The smallest and the whole first, then ever further from both: there may be too many."""
    sizes = sorted(range(least, len(items) + 1), key=lambda k: min(k - least, len(items) - k))
    return itertools.chain.from_iterable(itertools.combinations(items, k) for k in sizes)

"""Dips through zero between two samples of a function, which leave no change of sign behind.

A convex dip cannot hide: the line through two samples on one side of it has the wrong sign at a
sample on its other side. So an interval is halved until such lines foretell its ends well.
"""

from collections.abc import Callable

import numpy as np

from kernels.table import Flags, Floats, Indices

_CAUTION = 8.0  # 1 would do for convex dips; the rest is for those with shoulders
_FLAT = np.finfo(float).eps ** 0.5  # of an interval: over so little, a parabola is only rounding
_CROWDED = 16  # intervals: a function that is in doubt in more at once is only noise

Probe = Callable[[Indices, Floats], Floats]
"""For some intervals and a share of the way through each: the values there, [interval, function].
NaN gives up."""


def in_doubt(value: Floats, miss: Floats, error: Floats | float) -> Flags:
    """Whether a function may have passed zero unseen on its way to a ``value``.

    ``miss`` is how far that is from what was foretold.
    """
    return np.asarray((_CAUTION * miss > np.abs(value)) & (miss > error))


def cuts(
    probe: Probe, at_a: Floats, at_b: Floats, error: Floats, finest: float = _FLAT
) -> tuple[Indices, Floats]:
    """Where to cut intervals so that no function changes sign twice in a piece.

    ``at_a`` and ``at_b`` are the values at their ends, [interval, function], and a sign counts only
    beyond the interval's ``error``. No piece is halved that is only the share ``finest`` of it.
    The cuts are in order, each as its interval and a share of that.
    """
    rows, left, right = np.arange(len(at_a)), at_a, at_b
    begin, width, smooth = np.zeros(len(rows)), 1.0, np.ones(at_a.shape, bool)
    seen = [(rows, begin, at_a), (rows, begin + 1, at_b)]
    while len(rows) and width > finest:
        width /= 2
        middle = probe(rows, begin + width)
        seen.append((rows, begin + width, middle))
        rows, begin = np.tile(rows, 2), np.append(begin, begin + width)
        ends, other_ends, middles = map(np.vstack, ([left, right], [right, left], [middle] * 2))
        doubt = in_doubt(ends, np.abs(ends - 2 * middles + other_ends), error[rows, None])
        count = np.zeros(smooth.shape, np.intp)
        np.add.at(count, rows, doubt)
        smooth &= count <= _CROWDED
        kept = (doubt & smooth[rows]).any(axis=1)
        left, right = np.vstack([left, middle])[kept], np.vstack([middle, right])[kept]
        rows, begin = rows[kept], begin[kept]
    rows, shares, values = map(np.concatenate, zip(*seen, strict=True))
    order = np.lexsort([shares, rows])
    rows, shares, values = rows[order], shares[order], values[order]
    chosen = _between_zeros(rows, np.where(smooth[rows], values, 0.0), error[rows])
    return rows[chosen], shares[chosen]


def _between_zeros(rows: Indices, values: Floats, error: Floats) -> Indices:
    """Of samples in order, one from between each two zeros of a function in one interval."""
    chosen = set()
    for column in values.T:
        signed = np.flatnonzero(np.abs(column) > error)
        changes = np.flatnonzero(np.diff(column[signed] > 0) & (np.diff(rows[signed]) == 0))
        for k in np.flatnonzero(np.diff(rows[signed[changes]]) == 0):
            stretch = signed[changes[k] + 1 : changes[k + 1] + 1]
            chosen.add(stretch[np.abs(column[stretch]).argmax()])
    return np.array(sorted(chosen), np.intp)

"""Measures of sensitivity with their 95% intervals, from samples that may lack some values."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_Z = 1.959963984540054
MOST_MISSING = 0.1  # of the runs: with more gaps, the rest no longer fill the ranges


class SobolSums:
    """First-order indices after Saltelli et al. (2010), and total ones after Jansen (1999).

    scipy has these estimators too, but needs all values at once, a power of 2 of them, and no gaps.
    """

    def __init__(self, centre: Floats, parameters: int) -> None:
        """``centre`` is about the mean of each quantity."""
        self._centre = centre
        self._count = np.zeros((parameters, len(centre)))
        self._sums = np.zeros((4, *self._count.shape))
        self._products = np.zeros((3, 3, *self._count.shape))

    def add(self, values: Floats) -> None:
        """[sample, run, quantity]: at A, at B, and at A with each parameter from B."""
        a, b, mixed = np.split(values - self._centre, [1, 2], axis=1)
        terms = np.broadcast_arrays(
            b * (mixed - a), (a - mixed) ** 2 / 2, (a * a + b * b) / 2, (a + b) / 2
        )
        whole = np.isfinite(terms[0])
        known = np.where(whole, terms, 0.0)
        self._count += whole.sum(axis=0)
        self._sums += known.sum(axis=1)
        self._products += np.einsum("aspq,bspq->abpq", known[:3], known[:3])

    def indices(self, which: int) -> tuple[Floats, Floats, Floats]:
        """The first-order (0) or total (1) indices, [quantity, parameter], and their interval."""
        means, products = self._sums / self._count, self._products / self._count
        variance = means[2] - means[3] ** 2
        index = means[which] / variance
        # The delta method, for a ratio of two means.
        spread = products[which, which] - 2 * index * products[which, 2] + index**2 * products[2, 2]
        reach = _Z * np.sqrt(np.maximum(spread, 0.0) / self._count) / variance
        return index.T, (index - reach).T, (index + reach).T


def partial_rank_correlations(points: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Of one quantity with each parameter, over the points with a value; and their interval."""
    known, count = np.isfinite(values), points.shape[1]
    freedom = known.sum() - count - 2
    if freedom < 2 or np.ptp(values[known]) == 0:
        return (np.full(count, np.nan),) * 3
    from scipy import stats  # slow to import, and a report needs only `MOST_MISSING`

    ranks = np.array([stats.rankdata(column[known]) for column in (*points.T, values)])
    correlations = np.corrcoef(ranks)
    # As the residuals of two regressions, from one: it holds for a perfect fit too.
    inverse, along = np.linalg.inv(correlations[:-1, :-1]), correlations[:-1, -1]
    slopes = inverse @ along
    own = slopes / np.sqrt(np.diagonal(inverse))
    found = own / np.sqrt(own**2 + max(1 - along @ slopes, 1e-14))
    centre = np.arctanh(found.clip(-1 + 1e-15, 1 - 1e-15))  # Fisher's transformation
    return found, np.tanh(centre - _Z / freedom**0.5), np.tanh(centre + _Z / freedom**0.5)


def wilson(share: Floats, count: int) -> tuple[Floats, Floats]:
    middle = share + _Z**2 / (2 * count)
    reach = _Z * np.sqrt(share * (1 - share) / count + (_Z / (2 * count)) ** 2)
    return (middle - reach) / (1 + _Z**2 / count), (middle + reach) / (1 + _Z**2 / count)

"""Hopf points between neighbouring cells, refined to full precision."""

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.equilibrium_set import EquilibriumSet
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.stability import ASSUMED, SPLIT, jacobian_at_roots
from sweep.numerics import brackets, dips, linear
from sweep.numerics.rows import largest, some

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


def _test(eigenvalues: np.ndarray, rank: Indices) -> Floats:
    """The real part of that rank, from the largest down; for a rank of -1, `pair_sum`."""
    ranked = np.take_along_axis(-np.sort(-eigenvalues.real), rank[:, None], axis=1)[:, 0]
    return np.where(rank < 0, pair_sum(eigenvalues), ranked)


def _multiplicity(eigenvalues: np.ndarray, critical: np.ndarray) -> Indices:
    """How many eigenvalues are the ``critical`` one."""
    size = np.abs(eigenvalues).max(axis=1, keepdims=True)
    return np.maximum((np.abs(eigenvalues - critical[:, None]) < _SAME * size).sum(axis=1), 1)


def frequency(eigenvalues: np.ndarray) -> Floats:
    """The frequency of a pair on the imaginary axis; NaN if there is none."""
    size = np.abs(eigenvalues).max(axis=1, keepdims=True)
    turning = eigenvalues.imag > SPLIT * size
    slant = np.where(turning, np.abs(eigenvalues.real) / (eigenvalues.imag + 1e-4 * size), np.inf)
    omega = np.take_along_axis(eigenvalues.imag, slant.argmin(axis=1)[:, None], axis=1)[:, 0]
    return np.where(slant.min(axis=1) < _ON_AXIS, omega, np.nan)


def _eigenvalues(finder: Finder, x: Floats, p: Floats) -> np.ndarray:
    return finder.steady.eigenvalues(jacobian_at_roots(finder.steady, x, p, finder.scale(x)), x, p)


def _along(finder: Finder, a: Floats, b: Floats, share: Floats) -> tuple[Floats, np.ndarray]:
    """The equilibria a share of the way between others, and their eigenvalues.

    Each is a row with its state, and then its parameters.
    """
    x, p = np.hsplit(b + (1 - share[:, None]) * (a - b), [finder.steady.n])
    x = finder.polished(x, p)
    return np.hstack([x, p]), _eigenvalues(finder, x, p)


def _cuts(
    finder: Finder, places: Floats, values: np.ndarray, pairs: Indices
) -> tuple[Indices, Floats, np.ndarray]:
    """Equilibria between Hopf points that would cancel: their pairs, places and eigenvalues."""
    # Two samples show no bend. So an eigenvalue is taken to move as far as the place does, in
    # proportion to its size, besides its own change. On a fine grid that clears most pairs.
    (a, b), (at_a, at_b) = places.take(pairs, axis=0), values.take(pairs, axis=0)
    moved = largest(np.abs(b - a) / (np.abs(a) + np.abs(b) + np.finfo(float).tiny))
    reach = np.abs(at_a) * moved[:, None] + np.abs(at_b - at_a)
    near = np.flatnonzero(some(dips.in_doubt(at_a.real, reach, 0.0)))

    def growth(rows: Indices, share: Floats) -> Floats:
        return np.sort(_along(finder, a[near[rows]], b[near[rows]], share)[1].real)

    error = ASSUMED * largest(np.abs(at_a[near]))
    rows, share = dips.cuts(growth, np.sort(at_a[near].real), np.sort(at_b[near].real), error)
    return near[rows], *_along(finder, a[near[rows]], b[near[rows]], share)


def between(
    finder: Finder, found: EquilibriumSet, p: Floats, ends: Indices
) -> dict[str, np.ndarray]:
    """The Hopf points between pairs of equilibria, [end, pair]. ``from`` is each one's first."""
    n, places = finder.steady.n, np.hstack([found.state, p[found.cell]])
    # Along a family of centres the sign is only rounding.
    pairs = ends[:, ~(found.spectrum.signs == 0).any(axis=1)[ends].all(axis=0)]
    cut, more, their_values = _cuts(finder, places, found.spectrum.eigenvalues, pairs)
    new, origin = len(places) + np.arange(len(cut)), np.insert(pairs[0], cut, pairs[0, cut])
    ends = np.array([np.insert(pairs[0], cut + 1, new), np.insert(pairs[1], cut, new)])
    places = np.vstack([places, more])
    values = np.vstack([found.spectrum.eigenvalues, their_values])
    sums = pair_sum(values)[ends]
    changes = ((sums[0] < 0) != (sums[1] < 0)) & np.isfinite(sums).all(axis=0)
    # Where a second pair or a neutral saddle undoes the sign, the count of the unstable shows it.
    fewer, more = np.sort((values.real > 0).sum(axis=1)[ends], axis=0)
    several = np.flatnonzero(more - fewer > 1 + changes)
    changes[several] = False
    wanted = [(k, -1) for k in np.flatnonzero(changes)]
    wanted += [(k, rank) for k in several for rank in range(fewer[k], more[k] - 1, 2)]
    pair, rank = np.array(wanted, np.intp).reshape(-1, 2).T

    def trial(rows: Indices, a: Floats, b: Floats, share: Floats) -> tuple[Floats, Floats, Flags]:
        place, values = _along(finder, a, b, share)
        return place, _test(values, rank[rows]), (place == b)[:, n:].all(axis=1)

    a, b = places[ends[:, pair]]
    at_a, at_b = (_test(values[end], rank) for end in ends[:, pair])
    x, at = np.hsplit(brackets.zeros(trial, a, b, at_a, at_b), [n])
    values = _eigenvalues(finder, x, at)
    omega = frequency(values)
    points = {"state": x, "parameters": at, "frequency": omega, "from": origin[pair]}
    points["multiplicity"] = _multiplicity(values, 1j * omega)
    # The other brackets held a neutral saddle, or a border.
    return {name: column[np.isfinite(omega)] for name, column in points.items()}

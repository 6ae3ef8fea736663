"""The smallest shock that takes a state off an attractor and out of its basin.

It is a search, so the result is an upper bound: a shock that does leave the basin.
"""

import numpy as np

from kernels.table import Floats, Indices
from sweep.dynamics.attractors.catalogue import Catalogue
from sweep.flags import Unlabelled
from sweep.numerics.angles import nearest_turns

_PROBES = 16
_TURNS = (0.5, 0.35, 0.2, 0.1, 0.0, 0.0)  # how far each round's probes stray in direction
_SHORTEST = (0.3, 0.6, 0.8, 0.9, 0.8, 0.985)  # and how much shorter they may be
_FEW_POINTS = 128
_FEW_STARTS = 2048


def nearest_pair(origins: Floats, targets: Floats, wrap: Floats) -> tuple[Floats, Floats]:
    """The nearest pair of an origin and a target, angles the short way round."""
    offset = targets[None] - origins[:, None]
    offset -= nearest_turns(offset, wrap)
    squares = np.einsum("oti,oti->ot", offset, offset)
    origin, target = np.unravel_index(squares.argmin(), squares.shape)
    return origins[origin], origins[origin] + offset[origin, target]


def first_guess(origins: Floats, outsiders: Floats, wrap: Floats) -> tuple[Floats, Floats]:
    """The nearest of the starts that went elsewhere, from a sample of each."""
    origins = origins[:: -(-len(origins) // _FEW_POINTS)]
    return nearest_pair(origins, outsiders[:: -(-len(outsiders) // _FEW_STARTS)], wrap)


def refined(
    catalogue: Catalogue, cell: Indices, origin: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """Shorter shocks than those from ``origin`` to ``target``, a row for each attractor."""
    home, (count, n) = catalogue.label(origin, cell), origin.shape
    origin, target, steady = origin.copy(), target.copy(), catalogue.evolution.steady
    least = np.where(steady.nonnegative, 1e-9 * catalogue.width * catalogue.expected, -np.inf)
    random, cells = np.random.default_rng(0), np.repeat(cell, _PROBES)
    for turn, shortest in zip(_TURNS, _SHORTEST, strict=True):
        shock = (target - origin)[:, None]
        length = np.linalg.norm(shock, axis=2, keepdims=True)
        stray = turn * random.normal(size=(_PROBES, n)) * catalogue.expected / n**0.5
        direction = shock / length + stray
        direction /= np.linalg.norm(direction, axis=2, keepdims=True)
        shares = np.linspace(shortest, 1, _PROBES, endpoint=False)[:, None]
        probes = np.maximum(origin[:, None] + direction * length * shares, least).reshape(-1, n)
        if totals := steady.totals:
            p, struck = catalogue.p[cells], np.repeat(origin, _PROBES, 0)
            probes = totals.onto(probes, totals.of(struck, p), p)
        labels = catalogue.label(probes, cells).reshape(count, -1)
        left = (labels != home[:, None]) & (labels >= Unlabelled.ESCAPED) & (home[:, None] >= 0)
        for k in np.flatnonzero(left.any(axis=1)):
            points = np.vstack([catalogue.attractors[home[k]].at_phase_zero, origin[k]])
            candidates = np.vstack([probes.reshape(count, -1, n)[k, left[k]], target[k]])
            origin[k], target[k] = nearest_pair(points, candidates, steady.wrap)
    return origin, target

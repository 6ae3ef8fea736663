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
    origin, target = np.unravel_index(
        np.einsum("oti,oti->ot", offset, offset).argmin(), offset.shape[:2]
    )
    return origins[origin], origins[origin] + offset[origin, target]


def first_guess(origins: Floats, outsiders: Floats, wrap: Floats) -> tuple[Floats, Floats]:
    """The nearest of the starts that went elsewhere, from a sample of each."""
    few = [
        points[:: -(-len(points) // most)]
        for points, most in ((origins, _FEW_POINTS), (outsiders, _FEW_STARTS))
    ]
    return nearest_pair(few[0], few[1], wrap)


def refined(
    catalogue: Catalogue, cell: Indices, origin: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """Shorter shocks than those from ``origin`` to ``target``, a line for each attractor."""
    home, (count, n) = catalogue.label(origin, cell), origin.shape
    origin, target, dynamics = origin.copy(), target.copy(), catalogue.dynamics
    random = np.random.default_rng(0)
    for turn, shortest in zip(_TURNS, _SHORTEST, strict=True):
        shock = (target - origin)[:, None]
        length = np.linalg.norm(shock, axis=2, keepdims=True)
        direction = (
            shock / length + turn * random.normal(size=(_PROBES, n)) * catalogue.expected / n**0.5
        )
        shares = np.linspace(shortest, 1, _PROBES, endpoint=False)[:, None]
        probes = (
            origin[:, None]
            + direction / np.linalg.norm(direction, axis=2, keepdims=True) * length * shares
        )
        probes = np.where(
            dynamics.nonnegative,
            np.maximum(probes, 1e-9 * catalogue.width * catalogue.expected),
            probes,
        )
        if totals := dynamics.totals:
            p, struck = np.repeat(catalogue.p[cell], _PROBES, 0), np.repeat(origin, _PROBES, 0)
            probes = totals.onto(probes.reshape(-1, n), totals.of(struck, p), p).reshape(
                probes.shape
            )
        labels = catalogue.label(probes.reshape(-1, n), np.repeat(cell, _PROBES)).reshape(count, -1)
        left = (labels != home[:, None]) & (labels >= Unlabelled.ESCAPED) & (home[:, None] >= 0)
        for line in np.flatnonzero(left.any(axis=1)):
            points = np.vstack([catalogue.attractors[home[line]].at_phase_zero, origin[line]])
            candidates = np.vstack([probes[line, left[line]], target[line]])
            origin[line], target[line] = nearest_pair(points, candidates, dynamics.wrap)
    return origin, target

"""Following roots from one cell to another, in as many steps as the way needs."""

from typing import TYPE_CHECKING

import numpy as np

from kernels.table import Flags, Floats
from sweep.numerics import linear
from sweep.numerics.angles import nearest_turns
from sweep.numerics.rows import every, largest

if TYPE_CHECKING:
    from sweep.dynamics.roots.search import Finder

_SHORTEST = 2.0**-10  # of the way: a root that needs shorter steps ends there, as at a fold
_MOST_STEPS = 64
_SAME = 1e-6
_ASTRAY = 0.5  # of a root's move: how far from it Newton's first step may land


def followed(finder: "Finder", x: Floats, p: Floats, goal: Floats) -> Floats:
    """What the roots ``x`` at ``p`` become at ``goal``; NaN for those that end on the way.

    Across a steep switch, one step of the parameters lands on another root, or on none.
    """
    x, done, step = x.copy(), np.zeros(len(x)), np.ones(len(x))
    for _ in range(_MOST_STEPS):
        going = np.flatnonzero((done < 1) & (step >= _SHORTEST))
        if not len(going):
            break
        ahead = np.minimum(done[going] + step[going], 1.0)
        near, far = (
            p[going] * (1 - share[:, None]) + goal[going] * share[:, None]
            for share in (done[going], ahead)
        )
        there = finder.polished(x[going], far)
        sure = _heads_for(finder, x[going], there, far) & _heads_for(finder, there, x[going], near)
        step[going] = (ahead - done[going]) * np.where(sure, 2.0, 0.25)
        x[going[sure]], done[going[sure]] = there[sure], ahead[sure]
    return np.where((done == 1)[:, None], x, np.nan)


def _heads_for(finder: "Finder", x: Floats, root: Floats, p: Floats) -> Flags:
    """Whether Newton's first step from ``x`` already ends near ``root``."""
    scale, move = finder.scale(x) + np.abs(root), root - x
    move -= nearest_turns(move, finder.wrap)
    still = every(np.abs(move) < _SAME * scale)  # there may be no regular Jacobian
    first = linear.solved(finder.jacobian(x, p), -finder.field(0.0, x, p))
    astray = largest(np.abs(first - move) / scale) / largest(np.abs(move) / scale)
    return np.asarray(still | (astray < _ASTRAY))

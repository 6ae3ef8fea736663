"""Following a stack of curves of equilibria at once, each by steps of its own.

This serves the thousands of short curves of a grid, where only the end matters. A single curve
whose special points are wanted goes to `sweep.dynamics.continuation.arclength`.
"""

from collections.abc import Callable

import numpy as np

from kernels.table import Flags, Floats, Indices

Attempt = Callable[[Indices, Floats, Floats], tuple[Floats, Flags, Floats]]
"""For some curves, their points and a step: the points that it leads to, which of those are good,
and the step to try next, which is 0 at a curve's end."""


def follow(attempt: Attempt, points: Floats, step: Floats, shortest: float, most: int) -> Floats:
    """The last good point of each curve: at its end, or where it needs too short a step."""
    points, step = points.copy(), step.copy()
    for _ in range(most):
        if not len(going := np.flatnonzero(step >= shortest)):
            break
        there, good, step[going] = attempt(going, points[going], step[going])
        points[going[good]] = there[good]
    return points

"""How large the terms are that cancel in a field near zero, as in |x + 1| - |x - 1|.

Their rounding noise does not shrink with the state. Steps and Newton's method must allow for it.
"""

import numpy as np

from kernels.table import Floats
from sweep.integrate.dynamics import Dynamics
from sweep.numerics.rows import largest

_EPSILON = float(np.finfo(float).eps)
_PROBE = 1e-6  # of the state: a central difference over it has no error but rounding
_RUNGS = 8  # of longer probes, for a state so small that the field does not notice the first
_RESOLVED = 0.01  # the relative error of a difference that the field does notice


def hidden_size(
    dynamics: Dynamics, t: Floats, x: Floats, p: Floats, peak: Floats, most: Floats
) -> Floats:
    """For each cell, the size of a state that would round as badly as the field does at ``x``.

    ``peak`` is each variable's present size, and ``most`` the largest answer that is of use.
    """
    present, jacobian = largest(peak), dynamics.jacobian(t, x, p)
    direction = np.where(dynamics.structure.relative, 0.0, peak / present[:, None])
    lengths = _PROBE * np.geomspace(present, most, _RUNGS)
    result, cells = np.zeros(len(x)), np.arange(len(x))
    for length in lengths:
        probe = length[cells, None] * direction[cells]
        above, below = (dynamics.field(t[cells], x[cells] + d, p[cells]) for d in (probe, -probe))
        terms = jacobian[cells] * probe[:, None, :]
        error = np.abs((above - below) / 2 - terms.sum(axis=2))
        error -= 2 * _EPSILON * (np.abs(above) + np.abs(below))  # this much needs no cancelling
        change = np.abs(terms).sum(axis=2)
        share = largest(np.where(change > 0, error / change, 0.0))
        resolved = share < _RESOLVED
        result[cells[resolved]] = (np.maximum(share, 0) * length[cells] / _EPSILON)[resolved]
        cells = cells[~resolved]
        if not len(cells):
            break
    return result

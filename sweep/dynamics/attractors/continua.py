"""Lines and surfaces of equilibria, such as an epidemic's disease-free states.

Each start ends at a point of its own. The points are one attractor if equilibria join them.
"""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from kernels.table import Flags, Floats
from sweep.dynamics.attractors.attractor import Attractor
from sweep.dynamics.settling import thresholds
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import AttractorKind
from sweep.numerics import linear
from sweep.numerics.rows import largest

_SHARES = np.linspace(0, 1, 9)
_GAP = 0.4  # of the whole way: between two separate lines, the equilibria jump by all of it
_SAME = 1e-6  # of the box
_FLAT = 1e-6  # a smaller singular value is a direction along the continuum
_MOST_POINTS = 512


def joins(dynamics: Dynamics, p: Floats, continuum: Attractor, x: Floats) -> Flags:
    """Whether an unbroken path of equilibria leads from the continuum to each of ``x``."""
    width, n = continuum.width, dynamics.n
    near = continuum.points[KDTree(continuum.points / width).query(x / width)[1]]
    way = (near[:, None] + _SHARES[:, None] * (x - near)[:, None]).reshape(-1, n)
    free = np.where(way != 0, width, 0.0)  # an absent species stays so
    for _ in range(thresholds.NEWTON_STEPS):  # Gauss-Newton: the shortest way to an equilibrium
        matrix = dynamics.jacobian(0.0, way, p) * free[:, None, :]
        rows = largest(np.abs(matrix))
        rows[rows == 0] = 1.0
        residual = dynamics.field(0.0, way, p) / rows
        way = way - free * linear.solve(matrix / rows[:, :, None], residual, _FLAT)[0]
    way[~(largest(np.abs(residual)) < _SAME)] = np.nan
    gaps = largest(largest(np.abs(np.diff(way.reshape(len(x), -1, n), axis=1)) / width))
    return np.asarray(gaps <= _GAP * largest(np.abs(x - near) / width) + _SAME)


def extended(continuum: Attractor, x: Floats) -> Attractor:
    """With further points. Its mean is the middle of its range, whatever their order."""
    points = np.unique(np.vstack([continuum.points, x]), axis=0)
    low = np.minimum(continuum.minimum, points.min(axis=0))
    high = np.maximum(continuum.maximum, points.max(axis=0))
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))]
    return dataclasses.replace(
        continuum,
        minimum=low,
        maximum=high,
        mean=(low + high) / 2,
        points=points,
        phases=np.zeros(len(points)),
    )


def merged(dynamics: Dynamics, p: Floats, first: Attractor, second: Attractor) -> Attractor | None:
    """The one continuum that two attractors of a cell are, if they are."""
    alike = first.kind == second.kind == AttractorKind.CONTINUUM
    if not (alike and (first.extinct == second.extinct).all()):
        return None
    gaps = KDTree(first.points / first.width).query(second.points / first.width)[0]
    joined = joins(dynamics, p, first, second.points[[gaps.argmin()]])[0]
    return extended(first, second.points) if joined else None

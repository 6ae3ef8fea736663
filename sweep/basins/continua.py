"""Lines and surfaces of equilibria, such as an epidemic's disease-free states.

Each start ends at a point of its own. The points are one attractor if equilibria join them.
"""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from kernels.table import Flags, Floats
from sweep.basins.attractor import Attractor
from sweep.integrate.cohort import Cohort
from sweep.integrate.dynamics import Dynamics
from sweep.integrate.equilibrium import Problem
from sweep.numerics.rows import largest
from sweep.study.schema import Integrate

_SHARES = np.linspace(0, 1, 9)
_GAP = 0.4  # of the whole way: between two separate lines, the equilibria jump by all of it
_SAME = 1e-6  # of the box
_MOST_POINTS = 512


def joins(dynamics: Dynamics, p: Floats, continuum: Attractor, x: Floats) -> Flags:
    """Whether an unbroken path of equilibria leads from the continuum to each of ``x``."""
    width, n = continuum.width, dynamics.n
    near = continuum.points[KDTree(continuum.points / width).query(x / width)[1]]
    way = (near[:, None] + _SHARES[:, None] * (x - near)[:, None]).reshape(-1, n)
    cohort = Cohort.starting(dynamics, Integrate(), way, np.tile(p, (len(way), 1)))
    roots = Problem(cohort, ~cohort.absent, width + 0 * way).root(way)[0].reshape(len(x), -1, n)
    gaps = largest(largest(np.abs(np.diff(roots, axis=1)) / width))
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

"""Lines and surfaces of equilibria, such as an epidemic's disease-free states.

Each start ends at a point of its own. The points are one attractor if equilibria join them.
"""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from kernels.table import Flags, Floats
from sweep.dynamics.attractors.attractor import Attractor
from sweep.dynamics.roots.continuum import Continua
from sweep.dynamics.system import SteadyProblem
from sweep.flags import AttractorKind
from sweep.numerics.rows import largest
from sweep.numerics.spread import evenly

_SHARES = np.linspace(0, 1, 9)
_GAP = 0.4  # of the whole way: between two separate lines, the equilibria jump by all of it
_SAME = 1e-6  # of the box
_FLAT = 1e-6  # a smaller singular value is a direction along the continuum
_MOST_POINTS = 512


def joins(steady: SteadyProblem, p: Floats, continuum: Attractor, x: Floats) -> Flags:
    """Whether an unbroken path of equilibria leads from the continuum to each of ``x``."""
    width, n = continuum.width, steady.n
    near = continuum.points[KDTree(continuum.points / width).query(x / width)[1]]
    way = (near[:, None] + _SHARES[:, None] * (x - near)[:, None]).reshape(-1, n)
    way = _nearest(steady, p, continuum.points[:1], way, width)
    gaps = largest(largest(np.abs(np.diff(way.reshape(len(x), -1, n), axis=1)) / width))
    return np.asarray(gaps <= _GAP * largest(np.abs(x - near) / width) + _SAME)


def _nearest(steady: SteadyProblem, p: Floats, known: Floats, x: Floats, width: Floats) -> Floats:
    """The equilibria beside ``x``, or NaN; on the switches that hold the ``known`` one, if any."""
    n, free, least = steady.n, x != 0, width + 0 * x
    if steady.pieces and (placed := steady.placed(known, p[None], width[None])).held[0]:
        weights = np.full((len(x), placed.on.sum()), 0.5)
        steady, p = steady.on(*np.flatnonzero(placed.on[0]).tolist()), np.append(p, placed.sides)
        x, least = np.hstack([x, weights]), np.hstack([least, weights / _FLAT**0.5])
        free = ~steady.absent(x)
    x, residual = Continua(steady, np.tile(p, (len(x), 1)), free, least).nearest(x, _FLAT)
    real = (residual < _SAME) & (np.abs(x[:, n:] - 0.5) < 0.5 + _SAME).all(axis=1)
    return np.where(real[:, None], x[:, :n], np.nan)


def extended(continuum: Attractor, x: Floats) -> Attractor:
    """With further points. Its mean is the middle of its range, whatever their order."""
    points = np.unique(np.vstack([continuum.points, x]), axis=0)
    low = np.minimum(continuum.minimum, points.min(axis=0))
    high = np.maximum(continuum.maximum, points.max(axis=0))
    points = points[evenly(len(points), _MOST_POINTS)]
    extent = {"minimum": low, "maximum": high, "mean": (low + high) / 2}
    return dataclasses.replace(continuum, points=points, phases=np.zeros(len(points)), **extent)


def merged(steady: SteadyProblem, p: Floats, a: Attractor, b: Attractor) -> Attractor | None:
    """The one continuum that two attractors of a cell are, if they are."""
    if not (a.kind == b.kind == AttractorKind.CONTINUUM and (a.extinct == b.extinct).all()):
        return None
    gaps = KDTree(a.points / a.width).query(b.points / a.width)[0]
    return extended(a, b.points) if joins(steady, p, a, b.points[[gaps.argmin()]])[0] else None

"""Periodic orbits as piecewise polynomials, by orthogonal collocation on an adaptive mesh.

A profile is [interval, node, variable]: each interval holds `DEGREE` equally spaced nodes, and
its end is the first node of the next. The mesh is the duration of each interval.
"""

import math

import numpy as np
from scipy.linalg.lapack import dptsv

from kernels.routines import condensed, ring_solved
from kernels.table import Floats
from sweep.numerics.rows import largest

DEGREE = 4
NODES = np.linspace(0, 1, DEGREE + 1)
_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))  # from node values to coefficients
_SLOPE_POWERS = _POWERS[1:] * np.arange(1, DEGREE + 1)[:, None]
_gauss, _weights = np.polynomial.legendre.leggauss(DEGREE)
GAUSS, WEIGHTS = (_gauss + 1) / 2, _weights / 2

_EVENNESS = 0.1
_RESOLUTION = 0.42  # radians of a circle in one interval; the error at the mesh is its 8th power
_DECAY = 2.5  # e-folds in one interval that collocation still gets right
_MOST_STIFF = 250  # intervals spent on that
_FEWEST, _MOST = 20, 600


def basis(shares: Floats, derivative: bool = False) -> Floats:
    """The weights of an interval's nodes, [share, node], for the value or the slope."""
    powers = np.ones((DEGREE + 1, len(shares)))
    for k in range(DEGREE):
        powers[k + 1] = powers[k] * shares
    return np.asarray(powers[:-1].T @ _SLOPE_POWERS if derivative else powers.T @ _POWERS)


VALUES, SLOPES = basis(GAUSS), basis(GAUSS, derivative=True)
_FINE = basis(np.linspace(0, 1, 257))
_BESIDE = np.arange(-1, 2)


def closed(profile: Floats, turns: Floats | float = 0.0) -> Floats:
    """The profile with each interval's end as a last node. Angles end ``turns`` further on."""
    ends = np.concatenate([profile[1:, :1], profile[:1, :1] + turns])
    return np.concatenate([profile, ends], axis=1)


def extremes(profile: Floats, turns: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Each variable's least and greatest value, looked for closely around the extreme nodes."""
    nodes, lines = closed(profile, turns), profile.reshape(-1, profile.shape[2]).T
    best = np.array([lines.argmin(axis=1), lines.argmax(axis=1)]) // DEGREE
    around = nodes[(best[:, :, None] + _BESIDE) % len(profile), :, np.arange(len(lines))[:, None]]
    fine = (around.reshape(-1, DEGREE + 1) @ _FINE.T).reshape(2, len(lines), -1)
    return fine[0].min(axis=1), fine[1].max(axis=1)


def carrying(change: Floats, slopes: Floats, mesh: Floats, added: float) -> Floats:
    """How to share ``added`` time among the intervals so that the mesh moves with the orbit.

    Where the orbit is fast, a node shifts so that its ``change`` is least; between such places,
    the intervals stretch evenly. A cycle that lingers at two saddles needs this.
    """
    speed, pull = (slopes**2).sum(axis=1), -(change * slopes).sum(axis=1)
    stiffness = _EVENNESS * speed.max() * mesh.min() / mesh
    # The matrix is tridiagonal but for the spring from the last node to the first.
    inner, ends = stiffness[:-1], np.zeros(len(mesh))
    ends[0], ends[-1] = 1.0, -1.0
    diagonal = speed + np.append(inner, 0.0) + np.append(0.0, inner)
    shift, response = dptsv(diagonal, -inner, np.column_stack([pull, ends]))[2].T
    gap = (ends @ shift + added) / (1 + stiffness[-1] * (ends @ response))
    return np.append(np.diff(shift - stiffness[-1] * gap * response), gap)


def adapted_mesh(nodes: Floats, mesh: Floats, scale: Floats, rates: Floats | float) -> Floats:
    """The mesh on which each interval has the same error, by de Boor's estimate of it.

    ``nodes`` are a `closed` profile. It also resolves the Jacobian's fastest ``rates``, for the
    multipliers, if that is affordable.
    """
    top = math.factorial(DEGREE) * (_POWERS[-1] @ nodes) / scale / mesh[:, None] ** DEGREE
    jumps = largest(np.abs(top - np.roll(top, 1, axis=0))) / (0.5 * (mesh + np.roll(mesh, 1)))
    need = mesh * (0.5 * (jumps + np.roll(jumps, -1))) ** (1 / (DEGREE + 1))
    stiff = np.nan_to_num(rates, posinf=0.0) * mesh / _DECAY
    need = np.maximum(need, _RESOLUTION * stiff * min(_MOST_STIFF / (stiff.sum() + 1e-300), 1))
    if not 0 < need.sum() < np.inf:
        return mesh
    need = need + 0.1 * need.mean()  # a quiet stretch must not lose its last intervals at once
    count = int(np.clip(need.sum() / _RESOLUTION, _FEWEST, _MOST))
    count = (
        len(mesh) if 0.8 * len(mesh) < count <= len(mesh) else min(math.ceil(1.1 * count), _MOST)
    )
    marks = np.interp(
        np.linspace(0, need.sum(), count + 1),
        np.append(0, need.cumsum()),
        np.append(0, mesh.cumsum()),
    )
    return np.diff(marks)


def node_times(mesh: Floats) -> Floats:
    return np.asarray((mesh.cumsum() - mesh)[:, None] + mesh[:, None] * NODES[:-1])


def resampled(nodes: Floats, mesh: Floats, times: Floats, derivative: bool = False) -> Floats:
    """The values, or the time derivatives, of a `closed` profile at ``times``."""
    starts, flat = mesh.cumsum() - mesh, times.ravel()
    interval = np.searchsorted(starts, flat, "right") - 1
    weights = basis((flat - starts[interval]) / mesh[interval], derivative)
    values = (weights[:, None, :] @ nodes.take(interval, axis=0))[:, 0]
    return np.asarray(values / mesh[interval, None] if derivative else values).reshape(
        *times.shape, -1
    )


class Condensed:
    """The collocation equations, linearised in the profile, a stretch and the free parameters."""

    def __init__(self, rate: Floats, derivative: Floats, mesh: Floats, longer: Floats) -> None:
        """The field is at [interval, point]. A unit of stretch adds ``longer`` to the mesh."""
        self._given, self._n = (VALUES, SLOPES, mesh, longer, rate, derivative), rate.shape[2]

    def transfer(self) -> Floats:
        """For each interval, how its end follows from its start."""
        return -condensed(self._given, np.zeros((0, 0)))[:, -self._n :, : self._n]

    def solve(self, rows: Floats, right: Floats) -> Floats:
        """With one further row for each scalar; ``right`` has a column for each system."""
        right = np.ascontiguousarray(right)
        solution = ring_solved(condensed(self._given, right), rows, right)
        if not np.isfinite(solution.sum()):
            raise np.linalg.LinAlgError("singular")
        return solution

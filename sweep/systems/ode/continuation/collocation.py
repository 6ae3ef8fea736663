"""Periodic orbits as piecewise polynomials, by orthogonal collocation on an adaptive mesh.

A profile is [interval, node, variable]: each interval holds `DEGREE` equally spaced nodes, and
its end is the first node of the next. The mesh is the duration of each interval.
"""

import functools
import math
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dptsv

from kernels.methods import profiles
from kernels.routines import run_driver
from kernels.table import Floats, Indices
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
    powers = np.vander(shares, DEGREE + 1, increasing=True)
    return np.asarray(powers[:, :-1] @ _SLOPE_POWERS if derivative else powers @ _POWERS)


VALUES, SLOPES = basis(GAUSS), basis(GAUSS, derivative=True)
_FINE = basis(np.linspace(0, 1, 257))
_BESIDE = np.arange(-1, 2)


def closed(profile: Floats, turns: Floats | float = 0.0) -> Floats:
    """The profile with each interval's end as a last node. Angles end ``turns`` further on."""
    count, _, n = profile.shape
    lines, nodes = profile.reshape(count, -1), np.empty((count, (DEGREE + 1) * n))
    nodes[:, :-n], nodes[:-1, -n:], nodes[-1, -n:] = lines, lines[1:, :n], lines[0, :n] + turns
    return nodes.reshape(count, -1, n)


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
    *_, solved, fault = dptsv(diagonal, -inner, np.column_stack([pull, ends]))
    shift, response = np.where(fault, np.nan, solved).T
    gap = (ends @ shift + added) / (1 + stiffness[-1] * (ends @ response))
    return np.append(np.diff(shift - stiffness[-1] * gap * response), gap)


def adapted_mesh(
    nodes: Floats, mesh: Floats, starts: Indices, scale: Floats, rates: Floats | float, least: float
) -> tuple[Floats, Indices]:
    """The mesh on which each interval has the same error, by de Boor's estimate of it.

    ``nodes`` are a `closed` profile. It also resolves the Jacobian's fastest ``rates``, for the
    multipliers, if that is affordable, and at ``least`` so many radians in a lap. Arcs keep their
    ends; their new ``starts`` are returned too.
    """
    top = math.factorial(DEGREE) * (_POWERS[-1] @ nodes) / scale / mesh[:, None] ** DEGREE
    around = np.arange(-1, len(mesh) + 1) % len(mesh)
    top, lengths = top.take(around, axis=0), mesh[around]
    jumps = largest(np.abs(top[1:] - top[:-1])) / (0.5 * (lengths[1:] + lengths[:-1]))
    before, after = jumps[:-1], jumps[1:].copy()
    if len(starts) > 1:  # from one arc to the next, a jump is no error
        after[starts - 1], before[starts] = before[starts - 1], after[starts]
    need = mesh * np.maximum((0.5 * (after + before)) ** (1 / (DEGREE + 1)), least / mesh.sum())
    stiff = np.where(np.isfinite(rates), rates, 0.0) * mesh / _DECAY
    need = np.maximum(need, _RESOLUTION * stiff * min(_MOST_STIFF / (stiff.sum() + 1e-300), 1))
    if not 0 < need.sum() < np.inf:
        return mesh, starts
    need = need + 0.1 * need.mean()  # a quiet stretch must not lose its last intervals at once
    count = int(np.clip(need.sum() / _RESOLUTION, _FEWEST, _MOST))
    if 0.8 * len(mesh) < count <= len(mesh):
        count = len(mesh)
    else:
        count = min(math.ceil(1.1 * count), _MOST)
    return divided(mesh, starts, need, count)


def divided(mesh: Floats, starts: Indices, need: Floats, count: int) -> tuple[Floats, Indices]:
    """About ``count`` new intervals that share the old ones' ``need`` evenly; the arcs' starts."""
    marks = edges(need)
    times, starts = spread(marks, edges(mesh), np.append(marks[starts], need.sum()), count)
    return np.diff(times), starts


def spread(marks: Floats, times: Floats, cuts: Floats, count: int) -> tuple[Floats, Indices]:
    """Times at which the ``marks`` are evenly spaced between each two ``cuts``; their places."""
    counts = np.maximum(np.ceil(np.diff(cuts) / (cuts[-1] - cuts[0]) * count), 2).astype(np.intp)
    each = [np.linspace(*ends, k, False) for ends, k in zip(pairwise(cuts), counts, strict=True)]
    return np.interp(np.concatenate([*each, cuts[-1:]]), marks, times), counts.cumsum() - counts


def edges(mesh: Floats) -> Floats:
    return np.append(0, mesh.cumsum())


def node_times(mesh: Floats) -> Floats:
    return np.asarray((mesh.cumsum() - mesh)[:, None] + mesh[:, None] * NODES[:-1])


def resampled(nodes: Floats, mesh: Floats, times: Floats, derivative: bool = False) -> Floats:
    """The values, or the time derivatives, of a `closed` profile at ``times``."""
    found = np.zeros((times.size, nodes.shape[2]))
    given = np.ascontiguousarray(nodes), np.array(mesh), _SLOPE_POWERS if derivative else _POWERS
    run_driver(profiles.resample, given, times.ravel(), found)
    return found.reshape(*times.shape, -1)


def at_gauss_points(profile: Floats, turns: Floats | float) -> tuple[Floats, Floats]:
    """The values and the slopes in each interval. Angles end ``turns`` further on."""
    count, _, n = profile.shape
    lines, (values, slopes) = closed(profile, turns).reshape(count, -1), _for_all_variables(n)
    return (lines @ values).reshape(profile.shape), (lines @ slopes).reshape(profile.shape)


@functools.cache
def _for_all_variables(n: int) -> tuple[np.ndarray, ...]:
    """One large product is far quicker than a small one for each interval."""
    return tuple(np.kron(weights.T, np.eye(n)) for weights in (VALUES, SLOPES))

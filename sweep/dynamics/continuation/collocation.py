"""Periodic orbits as piecewise polynomials, by orthogonal collocation on an adaptive mesh.

A profile is [interval, node, variable]: each interval holds `DEGREE` equally spaced nodes, and
its end is the first node of the next. The mesh is the duration of each interval.
"""

import math

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from kernels.table import Floats

DEGREE = 4
NODES = np.linspace(0, 1, DEGREE + 1)
_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))  # from node values to coefficients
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
    if derivative:
        powers = np.roll(powers, 1, axis=1) * np.arange(DEGREE + 1)
    return np.asarray(powers @ _POWERS)


VALUES, SLOPES = basis(GAUSS), basis(GAUSS, derivative=True)
_FINE = basis(np.linspace(0, 1, 257))


def closed(profile: Floats, turns: Floats | float = 0.0) -> Floats:
    """The profile with each interval's end as a last node. Angles end ``turns`` further on."""
    ends = np.concatenate([profile[1:, :1], profile[:1, :1] + turns])
    return np.concatenate([profile, ends], axis=1)


def extremes(profile: Floats, turns: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Each variable's least and greatest value, looked for closely around the extreme nodes."""
    nodes, fine, ends = closed(profile, turns), _FINE, []
    for sign in (-1, 1):
        best = (sign * profile).max(axis=1).argmax(axis=0)
        around = nodes[(best + np.arange(-1, 2)[:, None]) % len(profile), :, np.arange(len(best))]
        ends.append(sign * (sign * around @ fine.T).max(axis=(0, 2)))
    return ends[0], ends[1]


def carrying(change: Floats, slopes: Floats, mesh: Floats, added: float) -> Floats:
    """How to share ``added`` time among the intervals so that the mesh moves with the orbit.

    Where the orbit is fast, a node shifts so that its ``change`` is least; between such places,
    the intervals stretch evenly. A cycle that lingers at two saddles needs this.
    """
    speed, pull = (slopes**2).sum(axis=1), -(change * slopes).sum(axis=1)
    stiffness = _EVENNESS * speed.max() * mesh.min() / mesh
    differences = np.roll(np.eye(len(mesh)), 1, axis=1) - np.eye(len(mesh))
    jump = added * (np.arange(len(mesh)) == len(mesh) - 1)
    matrix = np.diag(speed) + differences.T @ (stiffness[:, None] * differences)
    return np.asarray(
        differences @ np.linalg.solve(matrix, pull - differences.T @ (stiffness * jump)) + jump
    )


def adapted_mesh(nodes: Floats, mesh: Floats, scale: Floats, rates: Floats) -> Floats:
    """The mesh on which each interval has the same error, by de Boor's estimate of it.

    ``nodes`` are a `closed` profile. It also resolves the Jacobian's fastest ``rates``, for the
    multipliers, if that is affordable.
    """
    top = math.factorial(DEGREE) * (_POWERS[-1] @ nodes) / scale / mesh[:, None] ** DEGREE
    jumps = np.abs(top - np.roll(top, 1, axis=0)).max(axis=1) / (0.5 * (mesh + np.roll(mesh, 1)))
    need = mesh * (0.5 * (jumps + np.roll(jumps, -1))) ** (1 / (DEGREE + 1))
    stiff = np.nan_to_num(rates) * mesh / _DECAY
    need = np.maximum(need, _RESOLUTION * stiff * min(_MOST_STIFF / (stiff.sum() + 1e-300), 1))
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
    values = np.einsum("tk,tkv->tv", weights, nodes[interval])
    return np.asarray(values / mesh[interval, None] if derivative else values).reshape(
        *times.shape, -1
    )


class Condensed:
    """The collocation equations, linearised, with each interval solved in terms of its start.

    What remains is a small cyclic system in the starts and the free scalars.
    """

    def __init__(self, jacobian: Floats, columns: Floats, mesh: Floats) -> None:
        """``jacobian`` is [interval, point, n, n]; ``columns`` is [interval, point, n, scalar]."""
        count, _, n, _ = jacobian.shape
        blocks = SLOPES[:, None, :, None] * np.eye(n)[:, None, :] - (
            mesh[:, None, None, None, None] * VALUES[:, None, :, None] * jacobian[:, :, :, None, :]
        )
        blocks = blocks.reshape(count, DEGREE * n, -1)
        self.n, self._own = n, blocks[:, :, n:]
        self._given = np.concatenate(
            [blocks[:, :, :n], columns.reshape(count, DEGREE * n, -1)], axis=2
        )

    def transfer(self) -> Floats:
        """For each interval, how its end follows from its start."""
        return np.asarray(-np.linalg.solve(self._own, self._given[:, :, : self.n])[:, -self.n :])

    def solve(self, rows: Floats, right: Floats) -> Floats:
        """With one further row for each scalar; ``right`` has a column for each system."""
        n, count, scalars = self.n, len(self._own), len(rows)
        local = np.linalg.solve(
            self._own,
            np.concatenate([-self._given, right[:-scalars].reshape(count, DEGREE * n, -1)], axis=2),
        )
        inner, ends = local[:, :-n], local[:, -n:]
        on_nodes = rows[:, :-scalars].reshape(scalars, count, DEGREE * n)
        through = np.einsum("rik,ikc->ric", on_nodes[:, :, n:], inner)

        size = count * n
        index = np.arange(size + scalars)
        starts = index[:size].reshape(count, n)
        last_rows = np.hstack(
            [
                (on_nodes[:, :, :n] + through[:, :, :n]).reshape(scalars, -1),
                rows[:, -scalars:] + through[:, :, n : n + scalars].sum(axis=1),
            ]
        )
        parts = [
            (starts[:, :, None], starts[:, None, :], -ends[:, :, :n]),
            (starts, np.roll(starts, -1, axis=0), np.ones((count, n))),
            (starts[:, :, None], index[size:], -ends[:, :, n : n + scalars]),
            (index[size:, None], index, last_rows),
        ]
        whole = [np.broadcast_arrays(*part) for part in parts]
        at_row, at_column, entries = (
            np.concatenate([part[k].ravel() for part in whole]) for k in range(3)
        )
        known = np.vstack(
            [
                ends[:, :, n + scalars :].reshape(size, -1),
                right[-scalars:] - through[:, :, n + scalars :].sum(axis=1),
            ]
        )
        if not np.isfinite(entries).all():
            raise np.linalg.LinAlgError
        matrix = csc_array((entries, (at_row, at_column)), shape=(len(index),) * 2)
        # The mesh's own order is already banded; the full rows are kept from filling it early.
        solution = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.1).solve(known)

        first, free = solution[:size].reshape(count, n, -1), solution[size:]
        rest = (
            inner[:, :, :n] @ first
            + inner[:, :, n : n + scalars] @ free
            + inner[:, :, n + scalars :]
        )
        return np.vstack(
            [np.concatenate([first, rest], axis=1).reshape(count * DEGREE * n, -1), free]
        )

"""How Python solves the collocation equations of a cycle. See `kernels.methods.cyclic`."""

import functools
from typing import Any

import numpy as np

from kernels.methods import cyclic
from kernels.routines import run_driver
from kernels.table import WIDTH, Floats, Indices, work_memory

_NONE = np.zeros((0, 0))


class CyclicSystem:
    """The equations, linearised in the profile, a stretch and the free parameters.

    ``values`` and ``slopes`` weigh an interval's nodes, [point, node]. The field is at [interval,
    point]. A unit of stretch adds ``longer`` to the mesh.
    """

    def __init__(
        self,
        values: Floats,
        slopes: Floats,
        mesh: Floats,
        longer: Floats,
        rate: Floats,
        derivative: Floats,
    ) -> None:
        count, points, n, width = derivative.shape
        self._sizes = count, points, n, width - n + 1
        self._given = tuple(a.ravel() for a in (values, slopes, mesh, longer, rate, derivative))

    def _condensed(self, right: Floats) -> Floats:
        count, points, n, scalars = self._sizes
        size, columns = points * n, n + scalars + right.shape[1]
        local = np.empty((-(-count // WIDTH), size * columns, WIDTH))
        room = local, work_memory(1, size * (size + 2 * columns) + 2)
        sizes = *self._sizes, right.shape[1]
        run_driver(cyclic.condense, sizes, (*self._given, right.ravel()), room)
        return local

    def transfer(self) -> Floats:
        """For each interval, how its end follows from its start."""
        count, points, n, scalars = self._sizes
        ends = self._condensed(_NONE).reshape(-1, points, n, n + scalars, WIDTH)[:, -1, :, :n]
        return -ends.transpose(3, 0, 1, 2).reshape(-1, n, n)[:count]

    def solve(self, rows: Floats, right: Floats) -> Floats:
        """With one further row for each scalar; ``right`` has a column for each system."""
        local, (_, points, n, scalars) = self._condensed(right), self._sizes
        systems = right.shape[1]
        sizes, wide = (*self._sizes, systems), 3 * n + scalars + systems
        kept = np.zeros((len(local), n * wide, WIDTH))
        work = work_memory(1, (2 * n + scalars) * wide + points * n)
        run_driver(cyclic.reduce_arcs, sizes, (local, rows.ravel()), (kept, work))

        # The dense system, with its right sides as further columns.
        sources, targets, known = _places(n, scalars, systems)
        size = WIDTH * n + scalars
        dense: Any = np.bincount(targets, work.ravel()[sources]).reshape(size, -1)
        dense[-scalars:, WIDTH * n : size] += rows[:, -scalars:]
        dense[-scalars:, size:] += right[-scalars:]
        starts = np.linalg.solve(dense[:, :size], dense[:, size:])

        solution, ends = np.empty(right.shape), starts.T.take(known, axis=1)
        solution[-scalars:] = starts[-scalars:]
        run_driver(cyclic.expand, sizes, (local, kept, ends), (solution, work))
        if not np.isfinite(solution.sum()):
            raise np.linalg.LinAlgError("singular")
        return solution


@functools.cache
def _places(n: int, scalars: int, systems: int) -> tuple[Indices, Indices, Indices]:
    """Where the fronts' numbers are; where they go in the dense system; each arc's unknowns."""
    lane, own = np.arange(WIDTH), np.arange(n)[:, None]
    first, after = lane * n + own, (lane + 1) % WIDTH * n + own
    shared = WIDTH * n + np.arange(scalars + systems)[:, None] + 0 * lane
    lines, columns = np.vstack([first, shared[:scalars]]), np.vstack([after, first, shared])
    targets = lines[:, None] * (WIDTH * n + scalars + systems) + columns
    front = np.arange((2 * n + scalars) * (n + len(columns)) * WIDTH).reshape(
        2 * n + scalars, -1, WIDTH
    )
    for axis in (0, 1):  # the next interval's lines and columns are not in use
        front = np.delete(front, range(n, 2 * n), axis)
    return front.ravel(), targets.ravel(), columns[: 2 * n + scalars]

"""The linear system of a cycle's collocation equations, with some full rows beneath it.

Each interval is first solved in terms of its start. What remains is a ring of small blocks, which
plane rotations reduce: Gaussian elimination can be unstable on it (Wright 1993, SIAM J. Sci.
Comput. 14, 231).
"""

import math
from typing import Any

import numpy as np

from kernels.simd.pack import inline
from kernels.table import Floats


@inline
def condense(given: Any, right: Floats, room: Any) -> None:
    """Solve each interval for its later nodes: a column for its start, each scalar and ``right``.

    The signs are such that nodes + start's columns + scalars' columns = right's columns.
    """
    values, slopes, mesh, longer, rate, derivative = given
    local, block = room
    count, points, n, width = derivative.shape
    size = points * n
    for i in range(count):
        for g in range(points):
            for a in range(n):
                line = g * n + a
                for node in range(points + 1):
                    first = (node - 1) * n if node else size
                    for b in range(n):
                        block[line, first + b] = -mesh[i] * values[g, node] * derivative[i, g, a, b]
                    block[line, first + a] += slopes[g, node]
                block[line, size + n] = -longer[i] * rate[i, g, a]
                for b in range(n, width):
                    block[line, size + 1 + b] = -mesh[i] * derivative[i, g, a, b]
                for k in range(right.shape[1]):
                    block[line, size + 1 + width + k] = right[i * size + line, k]
        _solve(block, size)
        for line in range(size):
            for k in range(local.shape[2]):
                local[i, line, k] = block[line, size + k]


@inline
def close_ring(local: Floats, given: Any, room: Any) -> None:
    """Fill in the solution, from what `condense` left and a further row for each scalar."""
    rows, right = given
    solution, front, kept, last = room
    count, size, columns = local.shape
    scalars, systems = len(rows), right.shape[1]
    n = columns - scalars - systems
    # The columns of the front: this start, the next, the first, the scalars, the right sides.
    for r in range(scalars):
        for k in range(scalars):
            front[2 * n + r, 3 * n + k] = rows[r, count * size + k]
        for k in range(systems):
            front[2 * n + r, 3 * n + scalars + k] = right[count * size + r, k]
    for i in range(count):
        _take_interval(front, local, rows, i, n)
        if i:
            _eliminate_start(front, n)
            for a in range(n):
                for k in range(front.shape[1]):
                    kept[i, a, k] = front[a, k]
        for a in range(n + scalars):
            target = a if a < n else n + a
            for k in range(front.shape[1]):
                front[target, k] = front[n + a, k + n] if k < n else front[n + a, k] * (k >= 2 * n)

    for a in range(n + scalars):
        line = a if a < n else n + a
        for k in range(columns):
            last[a, k] = front[line, 2 * n + k] + (front[line, k] if k < n else 0.0)
    _solve(last, n + scalars)
    for k in range(systems):
        for a in range(n + scalars):
            solution[a if a < n else count * size + a - n, k] = last[a, n + scalars + k]
        _substitute(solution, local, kept, last, k, n)


@inline
def _take_interval(front: Floats, local: Floats, rows: Floats, i: int, n: int) -> None:
    """The equations for its end, and what its nodes add to the full rows."""
    size, columns = local.shape[1:]
    own = 0 if i else 2 * n
    for a in range(n):
        for k in range(3 * n):
            front[n + a, k] = 1.0 * (k == n + a)
        for k in range(columns):
            front[n + a, own + k if k < n else 2 * n + k] = local[i, size - n + a, k]
    for r in range(len(rows)):
        for k in range(columns):
            total = rows[r, i * size + k] if k < n else 0.0
            for line in range(size - n):
                total -= rows[r, i * size + n + line] * local[i, line, k]
            front[2 * n + r, own + k if k < n else 2 * n + k] += total


@inline
def _eliminate_start(front: Floats, n: int) -> None:
    for a in range(n):
        for b in range(a + 1, len(front)):
            top, below = front[a, a], front[b, a]
            length = math.sqrt(top * top + below * below)
            if below == 0.0 or length == 0.0:
                continue
            # The full rows are only reduced: mixed into the others, they would fill them.
            c, s = (top / length, below / length) if b < 2 * n else (1.0, below / top)
            back = s if b < 2 * n else 0.0
            for k in range(a, front.shape[1]):
                x, y = front[a, k], front[b, k]
                front[a, k], front[b, k] = c * x + back * y, c * y - s * x


@inline
def _substitute(
    solution: Floats, local: Floats, kept: Floats, last: Floats, k: int, n: int
) -> None:
    count, size = local.shape[:2]
    known = len(last)  # the first start and the scalars
    for i in range(count - 1, -1, -1):
        here, after = i * size, (i + 1) % count * size
        for a in range(n - 1 if i else -1, -1, -1):
            total = kept[i, a, 2 * n + known + k]
            for b in range(known):
                total -= kept[i, a, 2 * n + b] * last[b, known + k]
            for b in range(a + 1, 2 * n):
                total -= kept[i, a, b] * solution[here + b if b < n else after + b - n, k]
            solution[here + a, k] = total / kept[i, a, a]
        for line in range(size - n):
            total = local[i, line, known + k]
            for b in range(known):
                total -= local[i, line, b] * (
                    solution[here + b, k] if b < n else last[b, known + k]
                )
            solution[here + n + line, k] = total


@inline
def _solve(matrix: Floats, n: int) -> None:
    """Gaussian elimination with partial pivoting. The columns past ``n`` become the solutions."""
    width = matrix.shape[1]
    for a in range(n):
        pivot = a
        for b in range(a + 1, n):
            if abs(matrix[b, a]) > abs(matrix[pivot, a]):
                pivot = b
        inverse = 1.0 / matrix[pivot, a]
        for k in range(a, width):
            scaled = matrix[pivot, k] * inverse
            matrix[pivot, k] = matrix[a, k]
            matrix[a, k] = scaled
        for b in range(a + 1, n):
            _subtract(matrix, b, a, a + 1)
    for a in range(n - 1, 0, -1):
        for b in range(a):
            _subtract(matrix, b, a, n)


@inline
def _subtract(matrix: Floats, line: int, pivot: int, first: int) -> None:
    factor = matrix[line, pivot]
    if factor != 0.0:
        # Unsigned, so that no index may wrap round and the loop is vectorised.
        for k in range(np.uintp(first), np.uintp(matrix.shape[1])):
            matrix[line, k] -= factor * matrix[pivot, k]

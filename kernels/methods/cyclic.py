"""The linear system of a cycle's collocation equations, with some full rows beneath it.

Each interval is first solved in terms of its start. What remains is a cyclic block system, which
plane rotations reduce: Gaussian elimination can be unstable on it (Wright 1993, SIAM J. Sci.
Comput. 14, 231). It is cut into arcs, one for each lane, and intervals of no length fill up
the last. That leaves a dense system for the starts of the arcs and the scalars.

Arrays of the whole cycle are flat. ``local`` and ``kept`` are [place in the arc, row, lane].
"""

from typing import Any

from kernels.simd.memory import from_row, lane_of, memory_of, row, store
from kernels.simd.pack import any_lane, filled, inline, sqrt, where
from kernels.table import WIDTH, Floats

_PIVOT = 4.0  # rows are exchanged only for a pivot that is so many times as large


@inline
def condense(sizes: Any, given: Any, room: Any) -> None:
    """Solve each interval for its later nodes: a column for its start, each scalar and ``right``.

    The signs are such that nodes + start's columns + scalars' columns = right's columns.
    """
    count, points, n, scalars, systems = sizes
    values, slopes, mesh, longer, rate, derivative, right = given
    local, work = room
    size, width, columns = points * n, n + scalars - 1, n + scalars + systems
    wide, block = size + columns, memory_of(work)
    h = from_row(block, size * wide)
    f = from_row(h, 2)
    slope, wanted = from_row(f, size), from_row(f, size * (1 + width))
    for place in range(len(local)):
        arc = place, len(local), count
        _gather(h, mesh, 0, 1, arc)
        _gather(from_row(h, 1), longer, 0, 1, arc)
        _gather(f, rate, 0, size, arc)
        _gather(slope, derivative, 0, size * width, arc)
        _gather(wanted, right, 0, size * systems, arc)
        for line in range(size):
            g, own, target = line // n, from_row(slope, line * width), from_row(block, line * wide)
            for node in range(points + 1):
                first = (node - 1) * n if node else size
                weight = -row(h, 0) * values[g * (points + 1) + node]
                for b in range(n):
                    diagonal = slopes[g * (points + 1) + node] * (b == line - g * n)
                    store(target, first + b, weight * row(own, b) + diagonal)
            store(target, size + n, -row(h, 1) * row(f, line))
            for b in range(n, width):
                store(target, size + 1 + b, -row(h, 0) * row(own, b))
            _copy(from_row(target, wide - systems), from_row(wanted, line * systems), systems)
        _solve(block, size, wide)
        for line in range(size):
            target = from_row(memory_of(local), (place * size + line) * columns)
            _copy(target, from_row(block, line * wide + size), columns)


@inline
def reduce_arcs(sizes: Any, given: Any, room: Any) -> None:
    """Eliminate the inner starts of each arc. Its equations and its share of the full rows remain.

    The front's columns are this start, the next, the arc's first, the scalars, the right sides.
    """
    count, points, n, scalars, systems = sizes
    local, rows = given
    kept, work = room
    size, columns = points * n, n + scalars + systems
    wide, front = 2 * n + columns, memory_of(work)
    new, weights = from_row(front, n * wide), from_row(front, (2 * n + scalars) * wide)
    for place in range(len(local)):
        block, own = from_row(memory_of(local), place * size * columns), 0 if place else 2 * n
        for a in range(n):
            target, end = from_row(new, a * wide), from_row(block, (size - n + a) * columns)
            for k in range(3 * n):
                store(target, k, filled(1.0 * (k == n + a)))
            for k in range(columns):
                store(target, own + k if k < n else 2 * n + k, row(end, k))
        for r in range(scalars):
            _gather(weights, rows, r * (count * size + scalars), size, (place, len(local), count))
            target = from_row(new, (n + r) * wide)
            for k in range(columns):
                column = own + k if k < n else 2 * n + k
                total = row(target, column) + (row(weights, k) if k < n else filled(0.0))
                for line in range(size - n):
                    total = total - row(weights, n + line) * row(block, line * columns + k)
                store(target, column, total)
        if place:
            _eliminate_start(front, n, scalars, wide)
            _copy(from_row(memory_of(kept), place * n * wide), front, n * wide)
        for a in range(n + scalars):
            source = from_row(new, a * wide)
            target = from_row(front, a * wide) if a < n else source
            for k in range(wide):
                moved = row(source, k + n if k < n else k)
                store(target, k, filled(0.0) if n <= k < 2 * n else moved)


@inline
def expand(sizes: Any, given: Any, room: Any) -> None:
    """Fill in the solution. ``ends`` has, for each system, the front's columns but the first n."""
    count, points, n, scalars, systems = sizes
    local, kept, ends = given
    solution, work = room
    size, known, columns = points * n, n + scalars, n + scalars + systems
    wide, x = 2 * n + columns, memory_of(work)
    nodes = from_row(x, 2 * n + known)
    for k in range(systems):
        _copy(from_row(x, n), from_row(memory_of(ends), k * (n + known)), n + known)
        for place in range(len(local) - 1, -1, -1):
            for a in range(n - 1, -1, -1):
                line = from_row(memory_of(kept), (place * n + a) * wide)
                total = row(line, 2 * n + known + k)
                for b in range(a + 1, 2 * n + known):
                    total = total - row(line, b) * row(x, b)
                store(x, a, total / row(line, a) if place else row(x, 2 * n + a))
            _copy(nodes, x, n)
            for a in range(size - n):
                line = from_row(memory_of(local), (place * size + a) * columns)
                total = row(line, known + k)
                for b in range(known):
                    total = total - row(line, b) * row(x, b if b < n else 2 * n + b)
                store(nodes, n + a, total)
            _copy(from_row(x, n), x, n)
            for lane in range(WIDTH):
                i = lane * len(local) + place
                for a in range(size if i < count else 0):
                    memory_of(solution)[(i * size + a) * systems + k] = nodes[WIDTH * a + lane]


@inline
def _gather(memory: Any, flat: Floats, first: int, each: int, arc: Any) -> None:
    """One interval of each arc, from ``each`` numbers for each interval."""
    place, length, count = arc
    for lane in range(WIDTH):
        i = lane * length + place
        target, source = lane_of(memory, lane), lane_of(memory_of(flat), first + i * each)
        for k in range(each):
            target[WIDTH * k] = source[k] if i < count else 0.0


@inline
def _copy(target: Any, source: Any, rows: int) -> None:
    for k in range(rows):
        store(target, k, row(source, k))


@inline
def _eliminate_start(front: Any, n: int, scalars: int, wide: int) -> None:
    for a in range(n):
        upper = from_row(front, a * wide)
        for b in range(a + 1, 2 * n + scalars):
            lower = from_row(front, b * wide)
            top, below = row(upper, a), row(lower, a)
            if b >= 2 * n:  # a full row is only reduced: mixed into the others, it would fill them
                _subtract(lower, where(below == 0.0, 0.0, below / top), upper, a, wide)
                continue
            length = sqrt(top * top + below * below)
            inverse = where(length == 0.0, 0.0, 1.0 / length)
            c, s = where(length == 0.0, 1.0, top * inverse), below * inverse
            for k in range(a, wide):
                x, y = row(upper, k), row(lower, k)
                store(upper, k, c * x + s * y)
                store(lower, k, c * y - s * x)


@inline
def _solve(matrix: Any, n: int, wide: int) -> None:
    """Gaussian elimination, each lane with its own pivots. The columns past ``n`` are solved."""
    for a in range(n):
        upper = from_row(matrix, a * wide)
        for b in range(a + 1, n):
            lower = from_row(matrix, b * wide)
            swap = abs(row(lower, a)) > _PIVOT * abs(row(upper, a))
            for k in range(a, wide if any_lane(swap) else 0):
                x, y = row(upper, k), row(lower, k)
                store(upper, k, where(swap, y, x))
                store(lower, k, where(swap, x, y))
        inverse = 1.0 / row(upper, a)
        for k in range(a + 1, wide):
            store(upper, k, row(upper, k) * inverse)
        for b in range(a + 1, n):
            lower = from_row(matrix, b * wide)
            _subtract(lower, row(lower, a), upper, a + 1, wide)
    for a in range(n - 2, -1, -1):
        upper = from_row(matrix, a * wide)
        for b in range(a + 1, n):
            _subtract(upper, row(upper, b), from_row(matrix, b * wide), n, wide)


@inline
def _subtract(target: Any, factor: Any, source: Any, first: int, end: int) -> None:
    if any_lane(~(factor == 0.0)):
        for k in range(first, end):
            store(target, k, row(target, k) - factor * row(source, k))

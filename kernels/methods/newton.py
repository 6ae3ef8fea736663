"""Newton's method from many starts, a pack of starts at a time, for each cell of parameters.

A variable that cannot leave zero is held there if it starts there. Otherwise its equation is
divided by it, so that the roots on its axis no longer draw the iteration.
"""

from typing import Any, NamedTuple

import numpy as np

from kernels.simd.memory import call, from_row, memory_of, row, store
from kernels.simd.pack import any_lane, filled, inline, larger, smaller, where
from kernels.table import WIDTH, Flags, Floats, Indices

_ITERATIONS = 64
_PATIENCE = 8  # times that an iterate may be put back into the box, or find the field flat
MARGIN = 0.05  # of the box: iterates may leave it by this much
_SHIFT = 1e-13  # keeps the matrix regular on a line of equilibria
_ACCEPTED = 1e-7  # relative step; a double root is known no better than 1e-8
_RESIDUAL_WORTH = 1e6  # so a relative residual of 1e-13 is accepted too
_EXACT = 1e-15
_FLAT = 1e-14  # of a rate per head: a smaller slope is the rounding of none
_SAME = 1e-7  # relative distance within which two roots are one
_WORST_ERROR = 1e-4  # along a line of equilibria the step is only noise


class Search(NamedTuple):
    """The question. Where ``starts`` has one line, all cells share it."""

    parameters: Floats  # [cell, parameter]
    starts: Floats  # [cell, start, variable]; a multiple of WIDTH starts
    low: Floats
    high: Floats
    floor: Floats  # the scale of a variable that is at zero,
    of_start: Floats  # to which this share of its start is added
    invariant: Flags
    wrap: Floats


class Roots(NamedTuple):
    """The distinct roots of each cell, one cell after another, up to ``ends[-1]``."""

    ends: Indices  # for each cell
    state: Floats
    error: Floats  # relative
    hits: Indices  # the starts that led to it


@inline
def rows_needed(n: int, m: int) -> int:
    return 1 + n + m + n * n + 4 * n + 2


@inline
def find_roots(machine: Any, search: Search, roots: Roots) -> None:
    """``machine`` holds the addresses of the field and the Jacobian, and the work memory."""
    work = machine[2][0]
    n, m = search.starts.shape[2], search.parameters.shape[1]
    start = 1 + n + m + n * n + 2 * n
    count = 0
    for cell in range(len(search.parameters)):
        first, line = count, cell % len(search.starts)
        for j in range(m):
            for lane in range(WIDTH):
                work[1 + n + j, lane] = search.parameters[cell, j]
        for pack in range(0, search.starts.shape[1], WIDTH):
            for i in range(n):
                for lane in range(WIDTH):
                    work[1 + i, lane] = work[start + i, lane] = search.starts[line, pack + lane, i]
            _iterate(machine[0], machine[1], memory_of(work), n, m, search)
            for lane in range(WIDTH):
                if work[start + 2 * n, lane] < _ACCEPTED:
                    for i in range(n):
                        roots.state[count, i] = work[start + n + i, lane]
                    roots.error[count] = min(work[start + 2 * n + 1, lane], _WORST_ERROR)
                    count += _is_new(search, roots, first, count)
        roots.ends[cell] = count


@inline
def _iterate(field: int, jacobian: int, memory: Any, n: int, m: int, search: Search) -> None:
    """Leaves each lane's best point, then how good it is, then its relative error."""
    x, matrix = from_row(memory, 1), from_row(memory, 1 + n + m)
    step = from_row(matrix, n * n)
    scale, start, best = from_row(step, n), from_row(step, 2 * n), from_row(step, 3 * n)
    quality, error, strays = filled(np.inf), filled(0.0), filled(0.0)
    running, trust = error == 0.0, 2.0
    for iteration in range(_ITERATIONS):
        call(field, memory, 1)
        for i in range(n):
            store(step, i, -row(matrix, i))
            size = abs(row(x, i))  # zero only where the variable is held
            if not search.invariant[i]:
                size = size + search.floor[i] + search.of_start[i] * abs(row(start, i))
            store(scale, i, size)
        call(jacobian, memory, 1)
        residual, flat = _equilibrate(matrix, step, x, scale, search.invariant)
        _solve(matrix, step, n)

        length, excess = filled(0.0), filled(1.0)
        for i in range(n):
            length = length + abs(row(step, i))
            room = trust * (row(scale, i) + abs(row(start, i)))
            excess = larger(abs(row(step, i)) * row(scale, i) / room, excess)
        now = smaller(length, _RESIDUAL_WORTH * residual)
        better = running & (now < quality)
        stalled = (quality < _ACCEPTED) & ~(now < 0.9 * quality)
        quality, error = (
            where(better, now, quality),
            where(better, smaller(length, now * 1e6), error),
        )
        running = running & (now > _EXACT) & ~stalled

        for i in range(n):
            old = row(x, i)
            store(best, i, where(better, old, row(best, i)))
            new = kept = old + row(step, i) * row(scale, i) / excess
            if search.wrap[i] == 0:
                margin = MARGIN * (search.high[i] - search.low[i])
                kept = smaller(larger(new, search.low[i] - margin), search.high[i] + margin)
                if search.low[i] >= 0:  # the field may have poles or no value below zero
                    kept = larger(kept, 0.1 * old if search.invariant[i] else filled(0.0))
            strays = strays + where(abs(kept - new) > _ACCEPTED * row(scale, i), 1.0, 0.0)
            store(x, i, kept)
        strays = strays + where(flat, 1.0 * n, 0.0)
        running = running & (strays <= _PATIENCE * n)
        if not any_lane(running):
            break
        if iteration > 12:  # shorter steps break the two-cycles of saturating functions
            trust = max(0.85 * trust, 0.05)
    store(best, n, quality)
    store(best, n + 1, error)


@inline
def _equilibrate(matrix: Any, right: Any, x: Any, scale: Any, invariant: Flags) -> Any:
    """Scale the system to relative steps and rows of size 1. Gives the residual.

    It also tells where a rate per head depends on no variable, as that of a predator without prey.
    """
    n, residual = len(invariant), filled(0.0)
    flat = residual < 0.0
    for i in range(n):
        free, size, others = row(scale, i) > 0.0, filled(0.0), filled(0.0)
        for j in range(n):
            entry = row(matrix, i * n + j)
            if i == j and invariant[i]:
                entry = entry + row(right, i) / row(x, i)
            entry = where(free & (row(scale, j) > 0.0), entry * row(scale, j), 0.0)
            store(matrix, i * n + j, entry)
            size = size + abs(entry)
            others = others if i == j else others + abs(entry)
        if invariant[i]:
            flat = flat | (free & (others == 0.0) & (size < _FLAT * abs(row(right, i))))
        inverse = 1.0 / (size + 1e-300) + 0.0 * size  # NaN where the Jacobian is infinite
        for j in range(n):
            # Irregular, so that it has full rank whatever the null space is.
            shift = _SHIFT * (1.0 + (3 * i + 5 * j * j + i * j) % 7 * 0.37 + (i == j) * 0.9)
            coupled = row(matrix, i * n + j) * inverse + shift
            store(matrix, i * n + j, where(free & (row(scale, j) > 0.0), coupled, 1.0 * (i == j)))
        store(right, i, where(free, row(right, i) * inverse, 0.0))
        residual = residual + abs(row(right, i))
    return residual, flat


@inline
def _solve(matrix: Any, right: Any, n: int) -> None:
    """Gaussian elimination with partial pivoting, each lane swapping its own rows."""
    for k in range(n):
        for i in range(k + 1, n):
            swap = abs(row(matrix, i * n + k)) > abs(row(matrix, k * n + k))
            if any_lane(swap):
                for j in range(k, n):
                    _exchange(matrix, k * n + j, i * n + j, swap)
                _exchange(right, k, i, swap)
        inverse = 1.0 / row(matrix, k * n + k)
        store(matrix, k * n + k, inverse)
        for i in range(k + 1, n):
            factor = row(matrix, i * n + k) * inverse
            for j in range(k + 1, n):
                store(matrix, i * n + j, row(matrix, i * n + j) - factor * row(matrix, k * n + j))
            store(right, i, row(right, i) - factor * row(right, k))
    for k in range(n - 1, -1, -1):
        total = row(right, k)
        for j in range(k + 1, n):
            total = total - row(matrix, k * n + j) * row(right, j)
        store(right, k, total * row(matrix, k * n + k))


@inline
def _exchange(memory: Any, first: int, second: int, lanes: Any) -> None:
    a, b = row(memory, first), row(memory, second)
    store(memory, first, where(lanes, b, a))
    store(memory, second, where(lanes, a, b))


@inline
def _is_new(search: Search, roots: Roots, first: int, last: int) -> bool:
    """Whether the root in line ``last`` is in the box and none of the lines from ``first``."""
    n = len(search.low)
    for i in range(n):
        slack = search.floor[i]
        if search.wrap[i] > 0:
            turns = np.floor((roots.state[last, i] - search.low[i] + slack) / search.wrap[i])
            roots.state[last, i] -= turns * search.wrap[i]
        if not search.low[i] - slack <= roots.state[last, i] <= search.high[i] + slack:
            return False
    for known in range(first, last):
        same, reach = True, _SAME + 4 * (roots.error[known] + roots.error[last])
        for i in range(n):
            a, b = roots.state[known, i], roots.state[last, i]
            floor = search.floor[i]
            same = same and abs(a - b) <= reach * (abs(b) + floor) + 1e-5 * floor
        if same:
            roots.hits[known] += 1
            return False
    roots.hits[last] = 1
    return True

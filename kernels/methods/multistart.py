"""The driver of `kernels.methods.newton`: many starts for each cell, and the distinct roots.

The lanes of a pack take the same start in neighbouring cells, so they finish about together.
"""

from typing import Any, NamedTuple

import numpy as np

from kernels.methods.newton import ACCEPTED
from kernels.simd.memory import call, from_row, memory_of, row, slot_of, store
from kernels.simd.pack import any_lane, filled, inline
from kernels.table import WIDTH, Floats, Indices

_SAME = 1e-7  # relative distance within which two roots are one
_WORST_ERROR = 1e-4  # along a line of equilibria the step is only noise


class Search(NamedTuple):
    """The question. Where ``starts`` has one line, all cells share it."""

    parameters: Floats  # [cell, parameter]
    starts: Floats  # [cell, start, variable]
    low: Floats
    high: Floats
    floor: Floats  # the scale of a variable that is at zero
    wrap: Floats


class Roots(NamedTuple):
    """The distinct roots of each cell, [root, cell]: most of the room is then never touched."""

    counts: Indices
    state: Floats
    error: Floats  # relative
    hits: Indices  # the starts that led to it


@inline
def find_roots(machine: Any, search: Search, roots: Roots) -> None:
    """``machine`` has four routines, the work memory, `newton.Rows`, and `newton.blank`.

    A group's rows are the inputs of the field and the Jacobian, and then those of `newton`.
    """
    routines, work, at, blank = machine
    cells, m = search.parameters.shape
    lines, starts, n = search.starts.shape
    memory, lanes, own = memory_of(work), len(work) * WIDTH, 1 + n + m
    for first in range(0, cells, lanes):
        count = min(lanes, cells - first)
        for job in range(0, count * starts, lanes):
            used = min(lanes, count * starts - job)
            groups = (used + WIDTH - 1) // WIDTH
            for group in range(groups):
                for k in range(at.invariant if job == 0 else at.quality, at.end):
                    store(memory, group * (own + at.end) + own + k, filled(blank[k]))
            for slot in range(groups * WIDTH):
                start, cell = divmod(job + min(slot, used - 1), count)
                lane, cell = slot_of(memory, own + at.end, slot), first + cell
                for j in range(m):
                    lane[WIDTH * (1 + n + j)] = search.parameters[cell, j]
                for i in range(n):
                    x = search.starts[min(cell, lines - 1), start, i]
                    lane[WIDTH * (own + at.x + i)] = lane[WIDTH * (own + at.start + i)] = x
            _iterate(routines, memory, groups, own, n, at)
            for slot in range(used):
                lane = slot_of(from_row(memory, own), own + at.end, slot)
                if lane[WIDTH * at.quality] < ACCEPTED:
                    _record(search, roots, first + (job + slot) % count, lane, at)


@inline
def _iterate(routines: Any, memory: Any, groups: int, own: int, n: int, at: Any) -> None:
    """Each routine goes over all groups in turn: one alone would wait for its own divisions."""
    going = True
    while going:
        going = False
        for stage in range(len(routines)):
            for group in range(groups):
                w = from_row(memory, group * (own + at.end))
                if any_lane(row(w, own + at.left) > 0.0):
                    going = True
                    for i in range(n if stage == 0 else 0):
                        store(w, 1 + i, row(w, own + at.x + i))
                    call(routines[stage], from_row(w, stage % 2 * own), 1)


@inline
def _record(search: Search, roots: Roots, cell: int, lane: Any, at: Any) -> None:
    """Count the lane's root, if it is in the box."""
    n, last = len(search.low), roots.counts[cell]
    for i in range(n):
        x, slack = lane[WIDTH * (at.best + i)], search.floor[i]
        if search.wrap[i] > 0:
            x -= np.floor((x - search.low[i] + slack) / search.wrap[i]) * search.wrap[i]
        if not search.low[i] - slack <= x <= search.high[i] + slack:
            return
        roots.state[last, cell, i] = x
    error = min(lane[WIDTH * at.error], _WORST_ERROR)
    for known in range(last):
        same, reach = True, _SAME + 4 * (roots.error[known, cell] + error)
        for i in range(n):
            a, b, floor = roots.state[known, cell, i], roots.state[last, cell, i], search.floor[i]
            same = same and abs(a - b) <= reach * (abs(b) + floor) + 1e-5 * floor
        if same:
            roots.hits[known, cell] += 1
            return
    roots.error[last, cell], roots.hits[last, cell], roots.counts[cell] = error, 1, last + 1

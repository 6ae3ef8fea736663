"""Functions of the state along a trajectory: their range and integral over a window, and peak."""

import math
from typing import Any, NamedTuple

from kernels.methods import logarithms
from kernels.methods.lanes import drive
from kernels.observers import hermite
from kernels.simd.memory import call, from_row, lane_of, memory_of
from kernels.simd.pack import inline, pick
from kernels.table import BURST, STATUS, STEP, TIME, WIDTH, Floats, Indices, Layout, Status

LOW, HIGH, AREA, PEAK, PEAK_TIME, LAST = range(6)
_INSIDE = 1e-15  # a burst may begin or end on a switch in time: its own side counts


class Tally(NamedTuple):
    """Arrays with a line for each cell. The window is from ``since`` to ``until``."""

    series: Indices  # for each running cell, its line in the other arrays
    parameters: Floats
    since: Floats
    until: Floats
    reached: Floats  # the time up to which it has been followed
    found: Floats  # [cell, output, LOW to LAST]; the peak is from the very start


@inline
def reduce_outputs(machine: Any, cells: Floats, watch: Any) -> None:
    """Integrate each cell to the end of its window, or until it stops for another reason.

    ``watch`` is a tally; a routine of `kernels.codegen.generate.outputs`; and its work memory,
    which has a group for each node.
    """
    drive(machine, cells, _observe, watch, True)


@inline
def _observe(watch: Any, w: Any, load: Any, owners: Any, first: int, count: int, at: Any) -> None:
    tally, routine, work = watch
    for index in range(count):
        cell = tally.series[owners[first + index]]
        _fill(work, index, lane_of(w, index), tally.parameters[cell], at)
    for node in range(BURST + 1):
        call(routine, from_row(memory_of(work), node * work.shape[1]), 1)
    for index in range(count):
        lane, cell = lane_of(w, index), tally.series[owners[first + index]]
        if pick(load, index) <= 1:
            time, h = lane[WIDTH * TIME], lane[WIDTH * STEP]
            for k in range(tally.found.shape[1]):
                _include(tally, cell, k, work, index, time, h)
            tally.reached[cell] = time + BURST * h
            if tally.reached[cell] >= tally.until[cell]:
                lane[WIDTH * STATUS] = Status.OBSERVED.value


@inline
def _fill(work: Floats, index: int, lane: Any, p: Floats, at: Layout) -> None:
    n = at.n
    for node in range(BURST + 1):
        time = lane[WIDTH * TIME] + node * lane[WIDTH * STEP]
        work[node, 0, index] = time * (1 + _INSIDE * (1 - 2 * node / BURST))
        for j in range(len(p)):
            work[node, 1 + n + j, index] = p[j]
        for j in range(at.modes):
            work[node, 1 + 2 * n + len(p) + j, index] = lane[WIDTH * (at.switching + j)]
        for i in range(n):
            row = at.state + 2 * n * node + i
            work[node, 1 + i, index] = x = logarithms.value(lane, at, i, lane[WIDTH * row])
            unit = x if lane[WIDTH * (at.sign + i)] else 1.0
            work[node, 1 + n + len(p) + i, index] = unit * lane[WIDTH * (row + n)]


@inline
def _include(
    tally: Tally, cell: int, k: int, work: Floats, index: int, time: float, h: float
) -> None:
    found, row = tally.found[cell, k], work.shape[1] - 2 * (tally.found.shape[1] - k)
    for step in range(BURST):
        start = time + step * h
        begin, end = (tally.since[cell] - start) / h, min((tally.until[cell] - start) / h, 1.0)
        if end < 0:
            break
        before, after = work[step, row, index], work[step + 1, row, index]
        rise, later = h * work[step, row + 1, index], h * work[step + 1, row + 1, index]
        if not math.isfinite(rise + later):  # as for sqrt(x) at 0
            rise = later = after - before
        cubic = hermite.through(before, after, rise, later)
        turn = min(hermite.turning_point(cubic), end) if (rise > 0) != (later > 0) else end
        for share in (0.0, turn, end):
            found[LAST] = value = hermite.value(cubic, share)
            if value > found[PEAK]:
                found[PEAK], found[PEAK_TIME] = value, start + share * h
            if begin <= end:
                value = hermite.value(cubic, max(share, begin))
                found[LOW], found[HIGH] = min(found[LOW], value), max(found[HIGH], value)
        if begin <= end:
            area = hermite.integral(cubic, end) - hermite.integral(cubic, max(begin, 0.0))
            found[AREA] += h * area

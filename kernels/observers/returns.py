"""The return map: follow each cell until it comes back to a Poincare section.

The laps are a table with a line for each cell: some numbers of the cell, and then a record for each
variable. It is one array, since each further one makes numba's work on every function longer.
"""

import math
from typing import Any

import numpy as np

from kernels.methods.lanes import drive
from kernels.observers import hermite
from kernels.simd.memory import lane_of, memory_of
from kernels.simd.pack import inline, pick
from kernels.table import BURST, STATUS, STEP, TIME, WIDTH, Floats, Layout, Status

# Of the cell. Times count from BEGAN.
BEGAN = 0
STROBE = 1  # if positive, the section is one in time
AFTER = 2  # a crossing is the return if it is later than this,
RADIUS = 3  # and if no variable's distance from the origin, times its weight, exceeds this
PATIENCE = 4  # crossings that may still be passed over
MEASURE = 5  # whether to fill LOW, HIGH, AREA and REVERSALS
RETURNED = 6  # the time of the return; NaN until then
PASSED = 7  # that of the last crossing that was passed over
_OF_CELL = 8
# Of each variable. The section is in the cell's coordinates, which must stay as they are: see SINK.
ORIGIN, NORMAL, WEIGHT, WRAP = 0, 1, 2, 3
OFFSET = 4  # from the origin, at the return
LOW, HIGH, AREA = 5, 6, 7
PROMINENCE = 8  # it has turned once it is back by this much
FURTHEST = 9  # from the furthest that it went
REVERSALS = 10
_HEADING = 11  # 1 up, -1 down; 0 at first
_TURNS = 12  # the whole ones that an angle has made
_RECORD = 13

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # for the area under a logarithm's cubic


def blank_laps(count: int, n: int) -> tuple[Floats, Floats]:
    """The table, and a view of its records as [item, cell, variable]."""
    laps = np.zeros((count, _OF_CELL + n * _RECORD))
    laps[:, RETURNED] = np.nan
    return laps, laps[:, _OF_CELL:].reshape(count, n, _RECORD).transpose(2, 0, 1)


@inline
def follow_laps(machine: Any, cells: Floats, laps: Floats) -> None:
    """Integrate each cell to its return, or until it stops for another reason.

    With no ``laps`` it only integrates, which spares a first run the compiling of one more driver.
    """
    drive(machine, cells, _observe, laps, len(laps) > 0)


@inline
def _observe(laps: Floats, w: Any, load: Any, owners: Any, first: int, count: int, at: Any) -> None:
    for index in range(count):
        lane = lane_of(w, index)
        lap = lane_of(memory_of(laps), owners[first + index] * laps.shape[1])
        if pick(load, index) <= 1 and _eventful(lap, lane, at) and _scan(lap, lane, at):
            lane[WIDTH * STATUS] = Status.OBSERVED.value


@inline
def _record(lap: Any, i: int) -> Any:
    return lane_of(lap, _OF_CELL + i * _RECORD)


@inline
def _eventful(lap: Any, lane: Any, at: Layout) -> bool:
    """Whether a burst may hold a crossing or a turning point. If not, its summary is enough."""
    lowest = highest = 0.0
    turns = logged = False
    for i in range(at.n):
        own = _record(lap, i)
        logged |= lane[WIDTH * (at.sign + i)] != 0
        if own[WRAP] > 0:
            away = lane[WIDTH * (at.state + i)] - own[ORIGIN]
            own[_TURNS] = own[WRAP] * np.floor(away / own[WRAP] + 0.5)
        low = own[NORMAL] * _offset(own, lane[WIDTH * (at.burst_low + i)])
        high = own[NORMAL] * _offset(own, lane[WIDTH * (at.burst_high + i)])
        lowest, highest = lowest + min(low, high), highest + max(low, high)
        rising = lane[WIDTH * (at.state + at.n + i)] > 0
        turns |= rising != (lane[WIDTH * (at.end + at.n + i)] > 0)

    if lap[STROBE] > 0:
        elapsed = lane[WIDTH * TIME] - lap[BEGAN] + (BURST + 1) * lane[WIDTH * STEP]
        crosses = elapsed >= lap[PASSED] + lap[STROBE]
    else:
        crosses = lowest < 0 <= highest
    # The summary of a logarithm is that of its variable, which says nothing of the section.
    if crosses or logged or (turns and lap[MEASURE] != 0):
        return True
    for i in range(at.n if lap[MEASURE] != 0 else 0):
        low, high = lane[WIDTH * (at.burst_low + i)], lane[WIDTH * (at.burst_high + i)]
        _include(_record(lap, i), low, high, lane[WIDTH * (at.burst_area + i)])
        _pass(_record(lap, i), lane[WIDTH * (at.end + i)])
    return False


@inline
def _scan(lap: Any, lane: Any, at: Layout) -> bool:
    """Look through one burst, step by step; say whether the cell is finished."""
    h, strobe = lane[WIDTH * STEP], lap[STROBE]
    elapsed = lane[WIDTH * TIME] - lap[BEGAN]
    before = _height(lap, lane_of(lane, WIDTH * at.state), at.n)
    for step in range(BURST):
        start, share = elapsed + step * h, -1.0
        node = lane_of(lane, WIDTH * (at.state + 2 * at.n * step))
        if strobe > 0:
            due = lap[PASSED] + strobe
            if start + h >= due:
                share = max((due - start) / h, 0.0)
        else:
            after = _height(lap, lane_of(node, 2 * WIDTH * at.n), at.n)
            if before < 0 <= after:
                share = _crossing(lap, node, at.n, h, before, after)
            before = after

        returned = False
        if share >= 0:
            time = start + share * h
            near = _distance(lap, lane, at, step, share) <= lap[RADIUS]
            returned = near and time > lap[AFTER]
            if returned:
                lap[RETURNED] = time
            else:
                lap[PASSED] = time
                lap[PATIENCE] -= 1
        if lap[MEASURE] != 0:
            _measure(lap, lane, at, step, share if returned else 1.0)
        if returned or lap[PATIENCE] < 0:
            return True
    return False


@inline
def _offset(own: Any, x: float) -> float:
    return float(x - own[_TURNS] - own[ORIGIN])


@inline
def _height(lap: Any, node: Any, n: int) -> float:
    height = 0.0
    for i in range(n):
        height += _record(lap, i)[NORMAL] * _offset(_record(lap, i), node[WIDTH * i])
    return height


@inline
def _crossing(lap: Any, node: Any, n: int, h: float, before: float, after: float) -> float:
    start_rise = end_rise = 0.0
    for i in range(n):
        along = _record(lap, i)[NORMAL] * h
        start_rise += along * node[WIDTH * (n + i)]
        end_rise += along * node[WIDTH * (3 * n + i)]
    return hermite.upward_root(hermite.through(before, after, start_rise, end_rise))


@inline
def _distance(lap: Any, lane: Any, at: Layout, step: int, share: float) -> float:
    """Record the offset at a crossing, and give its weighted size."""
    distance = 0.0
    for i in range(at.n):
        own = _record(lap, i)
        own[OFFSET] = _offset(own, hermite.value(hermite.of_step(lane, at, step, i), share))
        distance = max(distance, abs(own[OFFSET]) * own[WEIGHT])
    return distance


@inline
def _measure(lap: Any, lane: Any, at: Layout, step: int, share: float) -> None:
    for i in range(at.n):
        cubic = hermite.of_step(lane, at, step, i)
        end = hermite.value(cubic, share)
        turn = end
        if (cubic[1] > 0) != (hermite.slope(cubic, 1.0) > 0):
            turn = hermite.value(cubic, min(hermite.turning_point(cubic), share))
        start = cubic[0]  # it may have jumped there
        area = hermite.integral(cubic, share)
        sign = lane[WIDTH * (at.sign + i)]
        if sign != 0:
            area = 0.0
            for k in range(len(_NODES)):
                x = hermite.value(cubic, 0.5 * share * (1 + _NODES[k]))
                area += 0.5 * share * _WEIGHTS[k] * sign * math.exp(x)
            start = sign * math.exp(start)
            end = sign * math.exp(end)
            turn = sign * math.exp(turn)
        low, high = min(start, end, turn), max(start, end, turn)
        _include(_record(lap, i), low, high, lane[WIDTH * STEP] * area)
        _pass(_record(lap, i), turn)


@inline
def _pass(own: Any, x: float) -> None:
    change, heading = x - own[FURTHEST], own[_HEADING]
    if change * heading > 0:
        own[FURTHEST] = x
    elif abs(change) > own[PROMINENCE]:
        own[REVERSALS] += abs(heading)
        own[FURTHEST], own[_HEADING] = x, 1.0 if change > 0 else -1.0


@inline
def _include(own: Any, low: float, high: float, area: float) -> None:
    own[LOW], own[HIGH] = min(own[LOW], low), max(own[HIGH], high)
    own[AREA] += area

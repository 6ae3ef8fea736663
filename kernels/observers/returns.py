"""The return map: follow each cell until it comes back to a Poincare section."""

from typing import Any, NamedTuple

import numpy as np

from kernels.methods import logarithms
from kernels.methods.lanes import drive
from kernels.observers import hermite
from kernels.simd.memory import lane_of
from kernels.simd.pack import inline, pick
from kernels.simd.tracing import WIDTH
from kernels.table import BURST, STATUS, STEP, TIME, Floats, Layout, Status

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # for the area under a logarithm's cubic


class Laps(NamedTuple):
    """Arrays with a line for each cell. Times count from ``began``.

    The section is in the cell's coordinates, which must stay as they are: see `SINK`.
    """

    # The section passes through `origin`. Where `strobe` is positive it is a section in time.
    origin: Floats
    normal: Floats
    strobe: Floats
    began: Floats
    # A crossing is the return if it is later than `after`, and if no variable's distance from
    # the origin, times its weight, exceeds `radius`.
    after: Floats
    weight: Floats
    radius: Floats
    patience: Floats  # crossings that may still be passed over
    # Results.
    time: Floats  # NaN until the cell returns
    passed: Floats  # the time of the last crossing that was passed over
    offset: Floats  # from the origin, at the return
    low: Floats
    high: Floats
    area: Floats
    # A variable has turned once it is back by `prominence` from the furthest that it went.
    prominence: Floats
    furthest: Floats
    heading: Floats  # 1 up, -1 down; 0 at first
    reversals: Floats


class Watch(NamedTuple):
    """The laps, and what all cells share. Arrays have an entry for each variable."""

    laps: Laps
    measure: bool  # whether to fill low, high, area and reversals
    wrap: Floats
    turns: Floats  # scratch: the whole turns that an angle has made


@inline
def follow_laps(machine: Any, cells: Floats, watch: Watch) -> None:
    """Integrate each cell to its return, or until it stops for another reason."""
    drive(machine, cells, _observe, watch, True)


@inline
def _observe(watch: Watch, w: Any, load: Any, owners: Any, first: int, count: int, at: Any) -> None:
    for index in range(count):
        lane, cell = lane_of(w, index), owners[first + index]
        if (
            pick(load, index) <= 1
            and _eventful(watch, cell, lane, at)
            and _scan(watch, cell, lane, at)
        ):
            lane[WIDTH * STATUS] = Status.OBSERVED.value


@inline
def _eventful(watch: Watch, cell: int, lane: Any, at: Layout) -> bool:
    """Whether a burst may hold a crossing or a turning point. If not, its summary is enough."""
    laps = watch.laps
    lowest = highest = 0.0
    turns = logged = False
    for i in range(at.n):
        logged |= lane[WIDTH * (at.sign + i)] != 0
        if watch.wrap[i] > 0:
            away = lane[WIDTH * (at.state + i)] - laps.origin[cell, i]
            watch.turns[i] = watch.wrap[i] * np.floor(away / watch.wrap[i] + 0.5)
        low = laps.normal[cell, i] * _offset(watch, cell, i, lane[WIDTH * (at.burst_low + i)])
        high = laps.normal[cell, i] * _offset(watch, cell, i, lane[WIDTH * (at.burst_high + i)])
        lowest, highest = lowest + min(low, high), highest + max(low, high)
        rising = lane[WIDTH * (at.state + at.n + i)] > 0
        turns |= rising != (lane[WIDTH * (at.end + at.n + i)] > 0)

    if laps.strobe[cell] > 0:
        elapsed = lane[WIDTH * TIME] - laps.began[cell] + (BURST + 1) * lane[WIDTH * STEP]
        crosses = elapsed >= laps.passed[cell] + laps.strobe[cell]
    else:
        crosses = lowest < 0 <= highest
    # The summary of a logarithm is that of its variable, which says nothing of the section.
    if crosses or logged or (turns and watch.measure):
        return True
    for i in range(at.n if watch.measure else 0):
        low, high = lane[WIDTH * (at.burst_low + i)], lane[WIDTH * (at.burst_high + i)]
        _include(laps, cell, i, low, high, lane[WIDTH * (at.burst_area + i)])
        _pass(laps, cell, i, lane[WIDTH * (at.end + i)])
    return False


@inline
def _scan(watch: Watch, cell: int, lane: Any, at: Layout) -> bool:
    """Look through one burst, step by step; say whether the cell is finished."""
    laps = watch.laps
    h, strobe = lane[WIDTH * STEP], laps.strobe[cell]
    elapsed = lane[WIDTH * TIME] - laps.began[cell]
    before = _height(watch, cell, lane, at, 0)
    for step in range(BURST):
        start, share = elapsed + step * h, -1.0
        if strobe > 0:
            due = laps.passed[cell] + strobe
            if start + h >= due:
                share = max((due - start) / h, 0.0)
        else:
            after = _height(watch, cell, lane, at, step + 1)
            if before < 0 <= after:
                share = _crossing(watch, cell, lane, at, step, before, after)
            before = after

        returned = False
        if share >= 0:
            time = start + share * h
            near = _distance(watch, cell, lane, at, step, share) <= laps.radius[cell]
            returned = near and time > laps.after[cell]
            if returned:
                laps.time[cell] = time
            else:
                laps.passed[cell] = time
                laps.patience[cell] -= 1
        if watch.measure:
            _measure(laps, cell, lane, at, step, share if returned else 1.0)
        if returned or laps.patience[cell] < 0:
            return True
    return False


@inline
def _offset(watch: Watch, cell: int, i: int, x: float) -> float:
    return x - watch.turns[i] - watch.laps.origin[cell, i]


@inline
def _height(watch: Watch, cell: int, lane: Any, at: Layout, node: int) -> float:
    height = 0.0
    for i in range(at.n):
        x = lane[WIDTH * (at.state + 2 * at.n * node + i)]
        height += watch.laps.normal[cell, i] * _offset(watch, cell, i, x)
    return height


@inline
def _crossing(
    watch: Watch, cell: int, lane: Any, at: Layout, step: int, before: float, after: float
) -> float:
    start_rise = end_rise = 0.0
    for i in range(at.n):
        slope = WIDTH * (at.state + (2 * step + 1) * at.n + i)
        along = watch.laps.normal[cell, i] * lane[WIDTH * STEP]
        start_rise += along * lane[slope]
        end_rise += along * lane[slope + 2 * WIDTH * at.n]
    return hermite.upward_root(hermite.through(before, after, start_rise, end_rise))


@inline
def _distance(watch: Watch, cell: int, lane: Any, at: Layout, step: int, share: float) -> float:
    """Record the offset at a crossing, and give its weighted size."""
    distance = 0.0
    for i in range(at.n):
        offset = _offset(watch, cell, i, hermite.value(hermite.of_step(lane, at, step, i), share))
        watch.laps.offset[cell, i] = offset
        distance = max(distance, abs(offset) * watch.laps.weight[cell, i])
    return distance


@inline
def _measure(laps: Laps, cell: int, lane: Any, at: Layout, step: int, share: float) -> None:
    for i in range(at.n):
        cubic = hermite.of_step(lane, at, step, i)
        end = turn = hermite.value(cubic, share)
        if (cubic[1] > 0) != (hermite.slope(cubic, 1.0) > 0):
            turn = hermite.value(cubic, min(hermite.turning_point(cubic), share))
        area = hermite.integral(cubic, share)
        if lane[WIDTH * (at.sign + i)] != 0:
            area = 0.0
            for k in range(len(_NODES)):
                x = hermite.value(cubic, 0.5 * share * (1 + _NODES[k]))
                area += 0.5 * share * _WEIGHTS[k] * logarithms.value(lane, at, i, x)
        end, turn = logarithms.value(lane, at, i, end), logarithms.value(lane, at, i, turn)
        start = logarithms.value(lane, at, i, cubic[0])  # it may have jumped there
        low, high = min(start, end, turn), max(start, end, turn)
        _include(laps, cell, i, low, high, lane[WIDTH * STEP] * area)
        _pass(laps, cell, i, turn)


@inline
def _pass(laps: Laps, cell: int, i: int, x: float) -> None:
    change, heading = x - laps.furthest[cell, i], laps.heading[cell, i]
    if change * heading > 0:
        laps.furthest[cell, i] = x
    elif abs(change) > laps.prominence[cell, i]:
        laps.reversals[cell, i] += abs(heading)
        laps.furthest[cell, i], laps.heading[cell, i] = x, 1.0 if change > 0 else -1.0


@inline
def _include(laps: Laps, cell: int, i: int, low: float, high: float, area: float) -> None:
    laps.low[cell, i] = min(laps.low[cell, i], low)
    laps.high[cell, i] = max(laps.high[cell, i], high)
    laps.area[cell, i] += area

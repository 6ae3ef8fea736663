"""The states at which something happens: a maximum, a crossing, or a tick of the forcing."""

import math
from typing import Any, NamedTuple

from kernels.methods import logarithms
from kernels.methods.lanes import drive
from kernels.observers import hermite
from kernels.simd.memory import lane_of
from kernels.simd.pack import inline, pick
from kernels.table import BURST, STATUS, STEP, TIME, WIDTH, Floats, Indices, Status

MAXIMUM, CROSSING, STROBE = range(3)
_JUMP = 1e-12  # a smaller relative change is that of taking a logarithm


class Events(NamedTuple):
    kind: int
    variable: int  # whose maxima or upward crossings count
    series: Indices  # for each cell, its line in the other arrays
    level: Floats  # for each cell: the value to cross, or the period of the strobe
    filled: Indices  # for each cell
    states: Floats  # [cell, event, variable]
    # Where bursts may end in a jump or a corner, else empty: the last one's end, then its slope.
    last: Floats


@inline
def record_events(machine: Any, cells: Floats, events: Events) -> None:
    """Integrate each cell until its line of ``states`` is full, or it stops for another reason."""
    drive(machine, cells, _observe, events, True)


@inline
def _observe(
    events: Events, w: Any, load: Any, owners: Any, first: int, count: int, at: Any
) -> None:
    for index in range(count):
        lane, cell = lane_of(w, index), events.series[owners[first + index]]
        if not pick(load, index) <= 1:
            continue
        if len(events.last) and _between_bursts(events, cell, lane, at):
            events.filled[cell] += 1
        for step in range(BURST):
            if events.filled[cell] == events.states.shape[1]:
                break
            share = _share(events, cell, lane, at, step)
            if share < 0:
                continue
            for i in range(at.n):
                x = hermite.value(hermite.of_step(lane, at, step, i), share)
                events.states[cell, events.filled[cell], i] = logarithms.value(lane, at, i, x)
            events.filled[cell] += 1
        if events.filled[cell] == events.states.shape[1]:
            lane[WIDTH * STATUS] = Status.OBSERVED.value


@inline
def _between_bursts(events: Events, cell: int, lane: Any, at: Any) -> bool:
    """Record a maximum or a crossing that a jump or a corner makes, and say if there is one."""
    k, last = events.variable, events.last
    up = lane[WIDTH * (at.sign + k)] or 1.0
    before, rose = last[cell, k], last[cell, at.n] > 0
    after = logarithms.value(lane, at, k, lane[WIDTH * (at.state + k)])
    falls = up * lane[WIDTH * (at.state + at.n + k)] <= 0
    drops, jumps = after < before - _JUMP * abs(before), after > before + _JUMP * abs(before)
    found = (rose and drops) or (falls and (jumps or (rose and not drops)))
    if events.kind != MAXIMUM:
        found = events.kind == CROSSING and jumps and before < events.level[cell] <= after
    for i in range(at.n):
        x = logarithms.value(lane, at, i, lane[WIDTH * (at.state + i)])
        if found:
            events.states[cell, events.filled[cell], i] = last[cell, i] if drops else x
        last[cell, i] = logarithms.value(lane, at, i, lane[WIDTH * (at.end + i)])
    last[cell, at.n] = up * lane[WIDTH * (at.end + at.n + k)]
    return bool(found)


@inline
def _share(events: Events, cell: int, lane: Any, at: Any, step: int) -> float:
    """How far into the step the event falls; negative if there is none."""
    level, h = events.level[cell], lane[WIDTH * STEP]
    if events.kind == STROBE:
        start, end = lane[WIDTH * TIME] + step * h, lane[WIDTH * TIME] + (step + 1) * h
        tick = math.floor(end / level)
        return max((tick * level - start) / h, 0.0) if tick > math.floor(start / level) else -1.0
    node = WIDTH * (at.state + 2 * at.n * step + events.variable)
    after = node + 2 * WIDTH * at.n
    sign = lane[WIDTH * (at.sign + events.variable)]
    up = sign or 1.0  # a negative variable rises as its logarithm falls
    if events.kind == MAXIMUM:
        if up * lane[node + WIDTH * at.n] > 0 >= up * lane[after + WIDTH * at.n]:
            return hermite.turning_point(hermite.of_step(lane, at, step, events.variable))
        return -1.0
    if sign:
        level = math.log(sign * level)  # NaN beyond zero, where it is never crossed
    if up * lane[node] < up * level <= up * lane[after]:
        a, b, c, d = hermite.of_step(lane, at, step, events.variable)
        return hermite.upward_root((up * (a - level), up * b, up * c, up * d))
    return -1.0

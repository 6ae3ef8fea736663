"""The driver: feeds cells through the lanes of the work memory until each has stopped.

It knows a model and a method only by their addresses, so it is compiled once. A cell's result
depends on nothing but its own line of the table.
"""

import math
from typing import Any

from kernels.methods.logarithms import take_logarithms
from kernels.simd.memory import call, from_row, memory_of, row, slot_of
from kernels.simd.pack import any_lane, inline
from kernels.table import (
    ATTENTION,
    BUDGET,
    LOAD,
    MAX_STEP,
    MIN_STEP,
    STATUS,
    STEP,
    STIFF,
    STOP,
    TIME,
    WIDTH,
    Floats,
    Layout,
    Machine,
    Status,
)


@inline
def drive(machine: Machine, cells: Floats, observe: Any, observer: Any, watch: bool) -> None:
    """Integrate in place each running line of ``cells`` that suits the machine.

    A line that takes its first logarithm is given back still running, and so are all when the
    machine's bursts are used up. Where that happens changes no result.
    ``observe(observer, w, load, owners, first, count, at)`` sees each group's trace before it
    is committed, and may stop a lane by setting its status.
    """
    routines, work, owners, at, relative, steps, deep, stiff, bursts = machine
    memory, columns = memory_of(work), cells.shape[1]
    active = waiting = 0
    fresh = True
    while True:
        while active < len(owners) and waiting < len(cells):
            if (
                cells[waiting, STATUS] == Status.RUNNING.value
                and (cells[waiting, STIFF] != 0) == stiff
                and _is_deep(cells, waiting, at) == deep
            ):
                _enter(slot_of(memory, at.rows, active), cells, waiting, steps)
                owners[active] = waiting
                active, fresh = active + 1, True
            waiting += 1
        if active == 0 or bursts == 0:
            break
        bursts -= 1

        groups = (active + WIDTH - 1) // WIDTH
        if fresh:
            call(routines.begin, memory, groups)
        call(routines.attempt, memory, groups)
        call(routines.assess, memory, groups)
        if watch:
            call(routines.trace, memory, groups)
        for first in range(0, active if watch else 0, WIDTH):
            w = from_row(memory, first // WIDTH * at.rows)
            observe(observer, w, row(w, LOAD), owners, first, min(WIDTH, active - first), at)
        call(routines.commit, memory, groups)
        fresh = False
        # Backwards, so that a freed lane can take the last one, which is already dealt with.
        for group in range(groups - 1, -1, -1):
            if not any_lane(row(memory, group * at.rows + ATTENTION) > 0.0):
                continue
            for slot in range(min(active, (group + 1) * WIDTH) - 1, group * WIDTH - 1, -1):
                lane = slot_of(memory, at.rows, slot)
                if lane[WIDTH * ATTENTION] == 0:
                    continue
                fresh, logged = True, take_logarithms(lane, at, relative)
                lane[WIDTH * STATUS] = _status(lane)
                if lane[WIDTH * STATUS] != Status.RUNNING.value or logged != deep:
                    active -= 1
                    last = slot_of(memory, at.rows, active)
                    for column in range(columns):
                        cells[owners[slot], column] = lane[WIDTH * column]
                        lane[WIDTH * column] = last[WIDTH * column]
                    owners[slot] = owners[active]
    for slot in range(active):
        for column in range(columns):
            cells[owners[slot], column] = slot_of(memory, at.rows, slot)[WIDTH * column]


@inline
def _is_deep(cells: Floats, cell: int, at: Layout) -> bool:
    deep = False
    for i in range(at.n):
        deep |= cells[cell, at.sign + i] != 0
    return deep


@inline
def _enter(lane: Any, cells: Floats, cell: int, steps: int) -> None:
    for column in range(cells.shape[1]):
        lane[WIDTH * column] = cells[cell, column]
    remaining = (cells[cell, STOP] - cells[cell, TIME]) / steps if steps else math.inf
    lane[WIDTH * STEP] = min(cells[cell, STEP], cells[cell, MAX_STEP], remaining)


@inline
def _status(lane: Any) -> float:
    if lane[WIDTH * STATUS] != Status.RUNNING.value:
        return float(lane[WIDTH * STATUS])
    if lane[WIDTH * TIME] >= lane[WIDTH * STOP]:
        return Status.REACHED.value
    if lane[WIDTH * STEP] < lane[WIDTH * MIN_STEP]:
        return Status.STALLED.value
    if lane[WIDTH * BUDGET] <= 0:
        return Status.SPENT.value
    return Status.RUNNING.value

"""The driver: feeds cells through the lanes of the work memory until each has stopped.

It knows a model only by the address of its burst routine, so it is compiled once. A cell's
result depends on nothing but its own line of the table.
"""

from typing import Any

from kernels.control import NEGATIVE_SLACK, assess, commit
from kernels.dips import follow_dips
from kernels.memory import call, from_row, lane_of, memory_of
from kernels.pack import WIDTH, inline
from kernels.table import (
    BUDGET,
    ESCAPE,
    MAX_STEP,
    MIN_STEP,
    STATUS,
    STEP,
    STOP,
    TIME,
    Floats,
    Layout,
    Status,
    Traits,
)


@inline
def drive(machine: Any, cells: Floats, observe: Any, observer: Any) -> None:
    """Integrate each line of ``cells`` in place.

    ``observe(observer, w, load, owners, first, count, at)`` sees each group's trace before it
    is committed, and may stop a lane by setting its status and emptying its budget.
    """
    routine, work, owners, at, traits = machine
    memory, columns = memory_of(work), cells.shape[1]
    active = waiting = 0
    fresh = True
    while True:
        while active < len(owners) and waiting < len(cells):
            _enter(_lane(memory, at, active), cells, waiting, traits)
            owners[active] = waiting
            active, waiting, fresh = active + 1, waiting + 1, True
        if active == 0:
            return

        groups = (active + WIDTH - 1) // WIDTH
        call(routine, memory, groups, fresh)
        fresh = False
        # Backwards, so that a freed lane can take the last one, which is already dealt with.
        for group in range(groups - 1, -1, -1):
            w, first = from_row(memory, group * at.rows), group * WIDTH
            count = min(WIDTH, active - first)
            error, load = assess(w, at, traits)
            observe(observer, w, load, owners, first, count, at)
            if not commit(w, at, traits, error, load):
                continue
            fresh = True
            for slot in range(first + count - 1, first - 1, -1):
                lane = _lane(memory, at, slot)
                lane[WIDTH * STATUS] = _status(lane, at, traits)
                if lane[WIDTH * STATUS] != Status.RUNNING.value:
                    active -= 1
                    last = _lane(memory, at, active)
                    for column in range(columns):
                        cells[owners[slot], column] = lane[WIDTH * column]
                        lane[WIDTH * column] = last[WIDTH * column]
                    owners[slot] = owners[active]


@inline
def _lane(memory: Any, at: Layout, slot: int) -> Any:
    return lane_of(from_row(memory, slot // WIDTH * at.rows), slot % WIDTH)


@inline
def _enter(lane: Any, cells: Floats, cell: int, traits: Traits) -> None:
    for column in range(cells.shape[1]):
        lane[WIDTH * column] = cells[cell, column]
    remaining = (cells[cell, STOP] - cells[cell, TIME]) / traits.steps
    lane[WIDTH * STEP] = min(cells[cell, STEP], cells[cell, MAX_STEP], remaining)
    lane[WIDTH * STATUS] = Status.RUNNING.value


@inline
def _status(lane: Any, at: Layout, traits: Traits) -> int:
    if lane[WIDTH * STATUS] == Status.OBSERVED.value:
        return Status.OBSERVED.value
    for i in range(at.n):
        x = lane[WIDTH * (at.state + i)]
        if abs(x) > lane[WIDTH * ESCAPE] and traits.wrap[i] == 0:
            return Status.ESCAPED.value
        if traits.nonnegative[i] and x < -NEGATIVE_SLACK * lane[WIDTH * (at.floor + i)]:
            return Status.NEGATIVE.value
    status = follow_dips(lane, at, traits)
    if status != Status.RUNNING.value:
        return status
    if lane[WIDTH * TIME] >= lane[WIDTH * STOP]:
        return Status.REACHED.value
    if lane[WIDTH * STEP] < lane[WIDTH * MIN_STEP]:
        return Status.STALLED.value
    if lane[WIDTH * BUDGET] <= 0:
        return Status.SPENT.value
    return Status.RUNNING.value


@inline
def _ignore(observer: Any, w: Any, load: Any, owners: Any, first: int, count: int, at: Any) -> None:
    pass


@inline
def advance(machine: Any, cells: Floats, nothing: Any) -> None:
    """Integrate with no observer: only the running reductions are kept."""
    drive(machine, cells, _ignore, nothing)

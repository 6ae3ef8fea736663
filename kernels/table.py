"""Where each quantity of a cell lies.

Outside the kernel a cell is one line of the state table. The kernel copies that into a lane of its
work memory, laid out as [group, row, lane], so a column of the table is a row of the memory.
"""

import itertools
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

WIDTH = 8
"""Lanes in a pack: one AVX-512 register. LLVM splits it for narrower processors."""

# One number for each cell.
TIME = 0
STOP = 1  # the time to integrate to
STEP = 2  # the step that the next burst will try
MAX_STEP = 3
MIN_STEP = 4
TOLERANCE = 5
ESCAPE = 6  # the magnitude past which the cell has diverged
BUDGET = 7  # steps that may still be tried
TAKEN = 8  # steps accepted
ERROR = 9  # the largest accepted error estimate, as a share of the tolerance
STATUS = 10
SINK = 11  # a population below this, times its weight, goes on as its logarithm; 0 for never
PASSAGE = 12  # a cell stops as it leaves a place where it moved less than this; 0 for never
QUIET = 13  # its least weighted movement in a burst. While 0, it waits to be under way
STIFF = 14  # not 0 if it takes the stiff method
FAST_TIME = 15  # the time that it has gone by that method, in units of 1 / FASTEST
# Of the present burst.
CLOCK = 16  # how many steps into it the terms of time are for
ESTIMATE = 17  # its error, as a share of what is allowed
LOAD = 18  # above 1, it is rejected
ATTENTION = 19  # not 0 if the driver must look at the lane
FASTEST = 20  # about the largest eigenvalue, where the method has the Jacobian
_SCALARS = 21
# Only for a model with switches or events.
PACE = 21  # the cell's time scale
OPENING = 22  # not 0 until the events at its start have fired
AIM = 23  # if not 0, the length of the next burst: up to an event that the last one overshot
SLACK = 24  # by this factor an event may be later than usual
SLID = 25  # the highest order of a slide that it has made along a switch
SWING = 26  # the e-folds by which swings about a switch have grown since they were averaged
MET = 27  # how often it has met a switch
SINCE = 28  # for each event: the time since it fired, its longest pause, and its overshoot

SHARED_LATCHES = 5
"""Before those of the switches in the state: see `kernels.codegen.jumps.Shared`."""

_CONSTANTS = 8  # their rows come in such numbers, so that models share layouts and step control

TICK = 1e-13
"""Of the time so far: the clock cannot count a shorter step."""

BURST = 8
"""Equal steps between two looks at the error. A burst is accepted or redone whole."""


class Status(IntEnum):
    """Why the kernel gave a cell back."""

    RUNNING = 0
    REACHED = 1  # its stop time
    SPENT = 2  # its budget of steps
    OBSERVED = 3  # what the observer waited for
    ESCAPED = 4
    STALLED = 5  # no step, however small, was accurate
    NEGATIVE = 6  # a nonnegative variable has just passed zero
    LEAVING_SADDLE = 7  # or any place where it moved less than `PASSAGE`
    CROWDED = 8  # events pile up
    NOT_UNIQUE = 9  # on a switch, Filippov's rule gives it more than one way on
    SWINGING = 10  # swings about a switch grow again, from a size that was not followed


class Layout(NamedTuple):
    """The first row of each block. A block has a row for each variable, unless it says so."""

    n: int
    latches: int  # their rows: those of the switches in the state, then one for each in time
    events: int
    switches: int  # in the state
    modes: int  # how many of the latches are theirs
    heights: int  # for each of `kernels.codegen.pulses`, the greatest size that it has surely had
    low: int
    high: int
    area: int  # the integral over time
    path: int  # the distance moved, up and down
    floor: int  # the magnitude that sets the variable's rounding noise; 0 for a population
    weight: int  # 1 / the variable's largest magnitude so far
    sign: int  # where it is not 0, the state holds log |x|, and this is the sign of x
    constants: int  # a row for each, and some to spare
    state: int  # the last block of the table, and the first node of the trace
    end: int  # the last node. A node is a state followed by its slope
    burst_low: int
    burst_high: int
    burst_area: int
    clocks: int  # a row for each term of time alone
    switching: int  # the rows of `kernels.methods.switching`, its latches first
    scratch: int  # the method's own rows
    rows: int = 0  # in all, once the method is known


def layout(
    n: int,
    constants: int,
    clocks: int,
    latches: int = 0,
    events: int = 0,
    pulses: int = 0,
    switches: int = 0,
) -> Layout:
    """The layout for ``n`` variables. Only the state and the trace are in logarithms."""
    switched = bool(latches or events)
    first = SINCE + 3 * events if switched else _SCALARS
    sizes = [pulses, *[n] * 7, -(-constants // _CONSTANTS) * _CONSTANTS]  # up to `constants`
    switching = switched * (latches + 6 + 4 * events + 8 * switches)
    sizes += [2 * n * BURST, 2 * n, n, n, n, clocks, switching]
    modes = bool(switches) * SHARED_LATCHES + 4 * switches
    return Layout(n, latches, events, switches, modes, *itertools.accumulate(sizes, initial=first))


class Routines(NamedTuple):
    """The addresses of a model's machine code for one method."""

    begin: int  # gives the first node its slope
    attempt: int  # takes a burst
    trace: int  # fills in its nodes, if the method has not
    assess: int
    commit: int


class Machine(NamedTuple):
    """What the driver needs, beside the cells."""

    routines: Routines
    work: Floats
    owners: Indices  # the cell in each lane
    at: Layout
    relative: Flags
    steps: int  # in a burst; 0 if the routines themselves end the last one at the stop
    deep: bool  # it takes the cells that have logarithms, or the others
    stiff: bool
    bursts: int  # after these it returns, even with cells still running


class EventTraits(NamedTuple):
    targets: tuple[int, ...]  # the variables that it sets
    triggered: bool  # by the state, and not by time alone
    feeds_back: bool  # what it sets bears on when it comes again
    initially: bool  # it fires at the start too, if its condition holds there
    from_trigger: bool  # its values come from before any event of the same moment
    persistent: bool  # it fires even if one of those has made its condition false


class Traits(NamedTuple):
    """What step control is compiled for. Tuples have an entry for each variable of the model."""

    method: str
    deep: bool  # for the cells that have logarithms, or for the others
    relative: tuple[bool, ...]  # may be followed as a logarithm
    nonnegative: tuple[bool, ...]
    wrap: tuple[float, ...]  # an angle's full turn, else 0
    events: tuple[EventTraits, ...]
    totals: tuple[tuple[tuple[int, int], ...], ...]  # of each: its variables, and their weights
    complements: int  # so many of the last variables are not the user's, and cannot escape


def work_memory(groups: int, rows: int) -> Floats:
    """Zeroed memory for ``groups`` packs of lanes, aligned to cache lines."""
    size = groups * rows * WIDTH
    raw = np.zeros(size + WIDTH)
    skip = -raw.__array_interface__["data"][0] % (8 * WIDTH) // 8
    return raw[skip : skip + size].reshape(groups, rows, WIDTH)

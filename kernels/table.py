"""Where each quantity of a cell lies.

Outside the kernel a cell is one line of a table. The kernel copies that line into a lane of its
work memory, laid out as [group, row, lane], so a column of the table is a row of the memory.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.pack import WIDTH, inline

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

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
_SCALARS = 11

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
    NEGATIVE = 6  # a nonnegative variable left its range
    VANISHED = 7  # a variable fell too far to be followed
    UNDERFLOW = 8  # a ratio of two variables was lost in a dip


class Layout(NamedTuple):
    """The first row of each block. A block has a row for each variable, unless it says so."""

    n: int
    low: int
    high: int
    area: int  # the integral over time
    floor: int  # the magnitude that sets the variable's rounding noise
    depth: int  # how often the variable stands lifted: see kernels.dips
    constants: int  # a row for each
    state: int  # the last block of the table, and the first node of the trace
    end: int  # the last node. A node is a state followed by its slope
    burst_low: int
    burst_high: int
    burst_area: int
    moved: int  # how far the variable went in the burst
    defect: int  # the burst's error estimate
    scratch: int  # the method's own rows
    rows: int


@inline
def layout(n: int, constants: int, scratch: int) -> Layout:
    """The layout for ``n`` variables."""
    low = _SCALARS
    state = low + 5 * n + constants
    end = state + 2 * n * BURST
    # An odd count keeps the same row of different groups out of the same cache set.
    rows = (end + 7 * n + scratch) | 1
    return Layout(
        n,
        low,
        low + n,
        low + 2 * n,
        low + 3 * n,
        low + 4 * n,
        low + 5 * n,
        state,
        end,
        end + 2 * n,
        end + 3 * n,
        end + 4 * n,
        end + 5 * n,
        end + 6 * n,
        end + 7 * n,
        rows,
    )


class Traits(NamedTuple):
    """What the kernel must know of a model and a method. Arrays have an entry for each variable."""

    relative: Flags  # known to full relative accuracy, however small
    singular: Flags  # in a denominator that vanishes with it
    nonnegative: Flags
    wrap: Floats  # an angle's full turn, else 0
    jumps_in_time: bool
    steps: int  # in a burst
    order: int


def work_memory(groups: int, rows: int) -> Floats:
    """Zeroed memory for ``groups`` packs of lanes, aligned to cache lines."""
    size = groups * rows * WIDTH
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[skip : skip + size].reshape(groups, rows, WIDTH)

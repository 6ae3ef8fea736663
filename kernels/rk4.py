"""The classical Runge-Kutta method of order four, for a block of cells at once.

Each stage is its own loop over the packs of the block. Packs are independent, so the processor
overlaps them, where a single cell would wait for each division in turn.
"""

from typing import Any

import numpy as np

from kernels.clock import set_clock
from kernels.memory import from_row, load, row, store
from kernels.pack import height, inline, larger, smaller
from kernels.table import BURST, STEP, layout

STEPS = BURST
ORDER = 4

# The closed Newton-Cotes rule on nine nodes, exact to degree nine.
_WEIGHTS = np.array([989, 5888, -928, 10496, -4540, 10496, -928, 5888, 989]) * 4 / 14175


@inline
def scratch_rows(n: int, clocks: int) -> int:
    """Two stage slopes, two fractions of the step, and the terms of time."""
    return 2 * n + 2 + clocks


@inline
def burst(
    field: Any,
    clock: Any,
    timed: bool,
    x: Any,
    c: Any,
    u: Any,
    memory: Any,
    groups: int,
    fresh: int,
) -> None:
    """Take `STEPS` steps in every lane, leaving the trace and its summary.

    ``clock`` gives the terms of time, if the model is ``timed``. ``x``, ``c`` and ``u`` are packs
    shaped as the state, the constants and those terms. Unless ``fresh``, the first node already
    has its slope.
    """
    n = height(x)
    at = layout(n, height(c), scratch_rows(n, height(u)))
    k2, k3, half = at.scratch, at.scratch + n, at.scratch + 2 * n
    sixth, terms = half + 1, half + 2
    for group in range(groups):
        w = from_row(memory, group * at.rows)
        store(w, half, 0.5 * row(w, STEP))
        store(w, sixth, (1 / 6) * row(w, STEP))

    for j in range(STEPS + 1):
        node = at.state + 2 * n * j
        if j > 0 or fresh:
            if timed and j == 0:
                set_clock(clock, memory, groups, at, c, terms, 0.0)
            for group in range(groups):
                w = from_row(memory, group * at.rows)
                slope = field(load(w, terms, u), load(w, node, x), load(w, at.constants, c))
                store(w, node + n, slope)
        if j == STEPS:
            break

        if timed:
            set_clock(clock, memory, groups, at, c, terms, j + 0.5)
        for source, target in ((node + n, k2), (k2, k3)):
            for group in range(groups):
                w = from_row(memory, group * at.rows)
                middle = load(w, node, x) + row(w, half) * load(w, source, x)
                store(w, target, field(load(w, terms, u), middle, load(w, at.constants, c)))

        if timed:
            set_clock(clock, memory, groups, at, c, terms, j + 1.0)
        for group in range(groups):
            w = from_row(memory, group * at.rows)
            start, h, third = load(w, node, x), row(w, STEP), load(w, k3, x)
            fourth = field(load(w, terms, u), start + h * third, load(w, at.constants, c))
            total = load(w, node + n, x) + 2.0 * (load(w, k2, x) + third) + fourth
            store(w, node + 2 * n, start + row(w, sixth) * total)

    for group in range(groups):
        _summarise(from_row(memory, group * at.rows), at)


@inline
def _summarise(w: Any, at: Any) -> None:
    """Reduce the trace to extremes, area and error.

    The error is the defect: how far the steps moved, less a far more accurate integral of the
    slopes at the nodes. It needs no further evaluation, and unlike an embedded pair it also sees
    errors in terms of time alone.
    """
    h, n = row(w, STEP), at.n
    for i in range(n):
        first, first_slope = row(w, at.state + i), row(w, at.state + n + i)
        low = high = total = first
        integral = _WEIGHTS[0] * first_slope
        for j in range(1, STEPS + 1):
            node = at.state + 2 * n * j + i
            integral = integral + _WEIGHTS[j] * row(w, node + n)
            if j % 2 == 0:  # enough for a running range; a cycle's extremes are interpolated
                value = row(w, node)
                low, high, total = smaller(low, value), larger(high, value), total + value
        last, last_slope = row(w, at.end + i), row(w, at.end + n + i)
        # The trapezoidal rule with its end correction, which is of order four.
        area = 2.0 * total - (first + last) + h * (1 / 3) * (first_slope - last_slope)
        store(w, at.burst_low + i, low)
        store(w, at.burst_high + i, high)
        store(w, at.moved + i, high - low)
        store(w, at.burst_area + i, h * area)
        store(w, at.defect + i, abs(last - first - h * integral))

"""Step control: accept or reject each lane's burst, and choose its next step."""

from typing import Any

from kernels.bits import rough_inverse_fourth_root
from kernels.dips import RISEN, SUNK
from kernels.memory import row, store
from kernels.pack import any_lane, inline, larger, smaller, sqrt, where, zeros
from kernels.table import (
    BUDGET,
    ERROR,
    ESCAPE,
    MAX_STEP,
    MIN_STEP,
    STEP,
    STOP,
    TAKEN,
    TIME,
    TOLERANCE,
    Layout,
    Traits,
)

# Error is measured against how far a variable moves, not how large it is: a small spiral around
# a large equilibrium keeps its true stability, and a deep dip keeps its true depth. This share of
# the variable's size is added, so that a jump in the field can be crossed at all.
SIZE_SHARE = 1e-6
# No step can beat rounding: about fifty ulp of the variable's size.
ROUNDING = 1e-14
# Rounding may take a nonnegative variable this far below zero, as a share of its size.
NEGATIVE_SLACK = 1e-9
# Smaller values are zero: subnormal numbers are slow, and a decay would stay among them for ever.
FLUSH = 1e-200
# An angle may turn this much in a burst, so that whole turns can be counted.
MAX_TURN = 0.25

_SAFETY = 0.74
_TRUST = 0.35  # in a call for a longer step: the error often dips just before it rises
_MAX_SHRINK, _MAX_GROWTH = 0.2, 4.0
_HOPELESS = 1e9


@inline
def assess(w: Any, at: Layout, traits: Traits) -> tuple[Any, Any]:
    """Each lane's error as a share of what is allowed, and its load: above 1, it is rejected."""
    tolerance = row(w, TOLERANCE)
    noise = larger(SIZE_SHARE * tolerance, ROUNDING)
    error = turning = zeros(1)
    for i in range(at.n):
        moved = row(w, at.moved + i)
        size = abs(row(w, at.state + i)) + row(w, at.floor + i)
        allowed = tolerance * moved + noise * size + 1e-300
        if traits.jumps_in_time:
            # A jump cannot be placed more finely than the clock can tick.
            jump = abs(row(w, at.end + at.n + i) - row(w, at.state + at.n + i))
            allowed = allowed + ROUNDING * row(w, TIME) * jump
        # `smaller` turns NaN into a rejection.
        error = larger(error, smaller(row(w, at.defect + i) / allowed, _HOPELESS))
        if traits.wrap[i] > 0:
            turning = larger(moved * (1 / (MAX_TURN * traits.wrap[i])), turning)
    turning = turning * turning
    return error, larger(turning * turning, error)


@inline
def commit(w: Any, at: Layout, traits: Traits, error: Any, load: Any) -> bool:
    """Move the accepted lanes on, set every next step, and say if some lane needs attention."""
    accepted = load <= 1.0
    h, stop = row(w, STEP), row(w, STOP)
    reached = row(w, TIME) + traits.steps * h
    time = where(accepted, where(reached >= stop * (1 - 1e-15), stop, reached), row(w, TIME))
    store(w, TIME, time)
    store(w, BUDGET, row(w, BUDGET) - traits.steps)
    store(w, TAKEN, row(w, TAKEN) + where(accepted, traits.steps, 0.0))
    store(w, ERROR, larger(row(w, ERROR), where(accepted, error, 0.0)))

    factor = _SAFETY * rough_inverse_fourth_root(load)
    if traits.order == 8:
        factor = sqrt(factor)
    factor = smaller(factor, _TRUST * factor + (1 - _TRUST))
    h = smaller(h * larger(smaller(factor, _MAX_GROWTH), _MAX_SHRINK), row(w, MAX_STEP))
    finished = time >= stop
    store(w, STEP, where(finished, h, smaller(h, (stop - time) * (1 / traits.steps))))

    attention = finished | (row(w, BUDGET) <= 0.0) | (h < row(w, MIN_STEP))
    for i in range(at.n):
        x = where(accepted, row(w, at.end + i), row(w, at.state + i))
        size = abs(x)
        attention = attention | (size > row(w, ESCAPE))
        if traits.relative[i]:
            attention = attention | ((size < SUNK) & (size > 0.0))
            attention = attention | ((size > RISEN) & (row(w, at.depth + i) > 0.0))
        else:
            x = where(size < FLUSH, 0.0, x)
        if traits.nonnegative[i]:
            attention = attention | (x < -NEGATIVE_SLACK * row(w, at.floor + i))
        store(w, at.state + i, x)
        slope = at.n + i
        store(
            w, at.state + slope, where(accepted, row(w, at.end + slope), row(w, at.state + slope))
        )

        low, high = row(w, at.low + i), row(w, at.high + i)
        store(w, at.low + i, where(accepted, smaller(low, row(w, at.burst_low + i)), low))
        store(w, at.high + i, where(accepted, larger(high, row(w, at.burst_high + i)), high))
        store(w, at.area + i, row(w, at.area + i) + where(accepted, row(w, at.burst_area + i), 0.0))
    return any_lane(attention)

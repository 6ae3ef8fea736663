"""Dormand and Prince's method of order eight, for tight tolerances. A burst is one step.

Its steps are too long for cubic interpolation, so it only advances: observers use RK4.
"""

from typing import Any

import numpy as np
from scipy.integrate import DOP853

from kernels.clock import set_clock
from kernels.memory import from_row, load, row, store
from kernels.pack import height, inline, larger, smaller
from kernels.table import STEP, layout

STEPS = 1
ORDER = 8

_STAGES = 12
# The step itself is a last stage, whose slope begins the next step.
_A = np.vstack([DOP853.A, DOP853.B])
_C = np.append(DOP853.C, 1.0)
# After the first slope, each stage uses an unbroken run of the latest ones.
_RUN = np.array(
    [np.argmax(np.append(weights[1:stage], 1) != 0) + 1 for stage, weights in enumerate(_A)]
)
_FIFTH, _THIRD = np.array(DOP853.E5), np.array(DOP853.E3)  # the embedded error estimates
_ESTIMATED_FROM = 5


@inline
def scratch_rows(n: int, clocks: int) -> int:
    """The slope of each stage and of the end, and the terms of time."""
    return (_STAGES + 1) * n + clocks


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
    """As `kernels.rk4.burst`, but of the trace only the two ends are filled."""
    n = height(x)
    at = layout(n, height(c), scratch_rows(n, height(u)))
    terms = at.scratch + (_STAGES + 1) * n
    for stage in range(0 if fresh else 1, _STAGES + 1):
        if timed and stage < _STAGES:  # the last stage is at the end of the step already
            set_clock(clock, memory, groups, at, c, terms, _C[stage])
        for group in range(groups):
            w = from_row(memory, group * at.rows)
            state = load(w, at.state, x)
            if stage > 0:
                total = _A[stage, 0] * load(w, at.state + n, x)
                for earlier in range(_RUN[stage], stage):
                    total = total + _A[stage, earlier] * load(w, at.scratch + earlier * n, x)
                state = state + row(w, STEP) * total
            store(w, at.end, state)
        # A loop of its own: the sums above would otherwise keep the packs from overlapping.
        target = (
            at.state + n
            if stage == 0
            else at.end + n
            if stage == _STAGES
            else at.scratch + stage * n
        )
        for group in range(groups):
            w = from_row(memory, group * at.rows)
            store(w, target, field(load(w, terms, u), load(w, at.end, x), load(w, at.constants, c)))
    for group in range(groups):
        _summarise(from_row(memory, group * at.rows), at)


@inline
def _summarise(w: Any, at: Any) -> None:
    h, n = row(w, STEP), at.n
    for i in range(n):
        first, first_slope = row(w, at.state + i), row(w, at.state + n + i)
        last, last_slope = row(w, at.end + i), row(w, at.end + n + i)
        fifth, third = _FIFTH[0] * first_slope, _THIRD[0] * first_slope
        for stage in range(_ESTIMATED_FROM, _STAGES):
            slope = row(w, at.scratch + stage * n + i)
            fifth, third = fifth + _FIFTH[stage] * slope, third + _THIRD[stage] * slope
        # Hairer's combination of the two, which shrinks as the eighth power of the step.
        share = abs(fifth) / (abs(fifth) + 0.1 * abs(third) + 1e-300)
        moved = larger(abs(last - first), 0.5 * h * (abs(first_slope) + abs(last_slope)))
        store(w, at.burst_low + i, smaller(first, last))
        store(w, at.burst_high + i, larger(first, last))
        store(
            w,
            at.burst_area + i,
            h * (0.5 * (first + last) + h * (1 / 12) * (first_slope - last_slope)),
        )
        store(w, at.moved + i, moved)
        store(
            w, at.defect + i, h * abs(fifth) * share + 0.0 * last_slope
        )  # NaN if the end is no state

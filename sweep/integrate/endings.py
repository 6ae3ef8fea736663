"""Cells that stop without an attractor: diverged, failed, or undecided."""

import numpy as np

from kernels import table
from kernels.table import Flags, Status
from sweep.integrate import thresholds
from sweep.integrate.cohort import Cohort, magnitude
from sweep.integrate.verdict import Verdict
from sweep.numerics.rows import largest, some
from sweep.store.flags import Reason, Regime

_STUCK_STEPS = 100_000  # after these, a round that hardly moves the clock never will
_STUCK = 1e-3  # of the time so far, in all the steps that remain


def out_of_steps(cohort: Cohort) -> Flags:
    """Whether each cell has used up its steps, or at its present pace might as well have."""
    remaining = cohort.step_limit - cohort.tried
    pace = cohort.window.duration / (thresholds.ROUND_GROWTH / 2 * cohort.tried)
    stuck = (cohort.tried > _STUCK_STEPS) & (pace * remaining < _STUCK * cohort.t)
    return (remaining <= 0) | (stuck & (cohort.lines[:, table.BUDGET] <= 0))


def broken(cohort: Cohort) -> Verdict:
    """The cells that cannot go on."""
    status = cohort.status
    size = largest(cohort.seen) / magnitude(cohort.start)
    runaway = (cohort.quickening >= thresholds.RUNAWAY_ROUNDS) & (size > thresholds.RUNAWAY_SIZE)
    runaway &= (cohort.tried > thresholds.RUNAWAY_STEPS) & (cohort.options.escape is None)
    diverged = (status == Status.ESCAPED) | runaway | _blows_up(cohort)
    reason = np.select(
        [diverged, status == Status.STALLED, status == Status.NEGATIVE, status == Status.UNDERFLOW],
        [Reason.NONE, Reason.SINGULAR, Reason.NEGATIVE, Reason.UNDERFLOW],
        Reason.NONE,
    )
    regime = np.select(
        [diverged, reason == Reason.UNDERFLOW], [Regime.DIVERGED, Regime.UNDECIDED], Regime.FAILED
    )
    cells = np.flatnonzero(diverged | (reason != Reason.NONE))
    return Verdict(cells, regime[cells], reason=reason[cells])


def _blows_up(cohort: Cohort) -> Flags:
    """A stall on the way to infinity: a variable is at its record and faster still further out."""
    stalled = cohort.status == Status.STALLED
    if not stalled.any():
        return stalled
    x = cohort.x
    here, beyond = (cohort.dynamics.field(cohort.t, k * x, cohort.p) / x for k in (1.0, 2.0))
    racing = (here * cohort.lines[:, table.STEP] > 1e-9) & (np.abs(x) >= cohort.seen)
    return stalled & some(racing & (beyond > here))


def unfinished(cohort: Cohort, last: Flags) -> Verdict:
    """The cells whose time or steps are up, with what the second half of their run showed."""
    cells = np.flatnonzero(last)
    cohort = cohort[cells]
    spent = cohort.t < cohort.options.t_end
    huge = largest(np.abs(cohort.x)) > thresholds.ESCAPE_AT_END * magnitude(cohort.start)
    diverged = huge & (cohort.growing > 0) & (cohort.options.escape is None)
    regime = np.select([diverged, spent], [Regime.DIVERGED, Regime.FAILED], Regime.UNDECIDED)
    reason = np.select(
        [diverged, spent, cohort.timed & (cohort.forcing == 0), some(cohort.remnant != 0)],
        [Reason.NONE, Reason.TOO_MANY_STEPS, Reason.DEPENDS_ON_TIME, Reason.UNDERFLOW],
        Reason.NOT_SETTLED,
    )
    tail, known = cohort.tail, (regime == Regime.UNDECIDED)[:, None]
    low, high, mean = (
        np.where(known, values, np.nan)
        for values in (tail.low, tail.high, tail.area / tail.duration[:, None])
    )
    extinct = (
        known & cohort.absent & cohort.dynamics.nonnegative & cohort.dynamics.structure.invariant
    )
    return Verdict(cells, regime, low, high, mean, extinct, reason=reason)

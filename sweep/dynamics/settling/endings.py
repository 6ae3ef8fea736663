"""Cells that stop without an attractor: collapsed, diverged, failed, or undecided."""

import numpy as np

from kernels import table
from kernels.table import Flags, Status
from sweep.dynamics.settling import scales, thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Reason, Regime
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

_STUCK_STEPS = 100_000  # after these, a round that hardly moves the clock never will
_STUCK = 1e-3  # of the time so far, in all the steps that remain
_ABRUPT = 1e-9  # a relative change in a step that has collapsed: this variable is the cause
_AHEAD = np.geomspace(1, 1e6, 7)  # steps: where to look for what a stuck cell has run into
_TICK = 1e-13  # of the time so far: the clock cannot count shorter steps
_STILL_GROWING = 3  # rounds
_FAR = 1e10  # times the state: where growth must not have slowed


def broken(cohort: Cohort) -> Verdict:
    """The cells that cannot go on. Those that only seem so are mended in place."""
    regime, reason = np.zeros((2, len(cohort)), np.intp)
    extinct = np.zeros(cohort.seen.shape, bool)

    stuck = _is_stuck(cohort)
    if stuck.any():
        reason[stuck] = _obstacle(cohort[stuck])
    reason[cohort.status == Status.CROWDED] = Reason.EVENTS_PILE_UP
    stalled = (cohort.status == Status.STALLED) | (reason == Reason.SINGULAR)
    if stalled.any():
        part = cohort[stalled]
        blows_up = _blows_up(part)
        at_zero = _at_zero(part) & ~blows_up[:, None]
        part.set_to_zero(at_zero)
        passable = some(at_zero) & every(np.isfinite(part.rates(part.coordinates)))
        extinct[stalled] = at_zero & cohort.dynamics.nonnegative & ~passable[:, None]
        regime[stalled] = np.where(blows_up, Regime.DIVERGED, 0)
        reason[stalled] = np.where(passable, Reason.NONE, Reason.SINGULAR)
        part.lines[:, table.STEP] = thresholds.FIRST_STEP * part.time_scale
        part.lines[:, table.STATUS] = Status.SPENT
        cohort.lines[np.flatnonzero(stalled)[passable]] = part.lines[passable]
    if (negative := cohort.status == Status.NEGATIVE).any():
        below, falling = _passing_zero(cohort[negative])
        # One that is still rising from zero has no size yet to tell a collapse from a trifle by.
        start, seed = np.abs(cohort.start[negative]), cohort.seed[negative]
        least = -largest(np.where(start > 0, -start, -np.inf))[:, None]
        spared = (
            (seed > 0) & (seed < least) & np.isfinite(least) & some(below & (seed > 0))[:, None]
        )
        cohort.seed[negative] = np.where(spared, least, seed)
        cohort.size[negative] = np.where(spared, least, cohort.size[negative])
        below &= ~spared
        extinct[negative] = below & falling
        cohort.grazing[negative] |= below

    grown = some(cohort.seen > thresholds.RUNAWAY_SIZE * cohort.early)
    runaway = (cohort.quickening >= thresholds.RUNAWAY_ROUNDS) & grown
    runaway &= (cohort.tried > thresholds.RUNAWAY_STEPS) & (cohort.options.escape is None)
    runaway &= cohort.window.swings > thresholds.MONOTONE  # else stiffness shrinks the steps
    regime[reason != Reason.NONE] = np.where(regime, regime, Regime.FAILED)[reason != Reason.NONE]
    regime[some(extinct)] = Regime.COLLAPSED
    regime[(cohort.status == Status.ESCAPED) | runaway] = Regime.DIVERGED
    extinct &= (regime == Regime.COLLAPSED)[:, None]
    cohort.set_to_zero(extinct)
    reason[regime != Regime.FAILED] = Reason.NONE
    cells = np.flatnonzero(regime)
    return Verdict(cells, regime[cells], extinct=extinct[cells], reason=reason[cells])


def _is_stuck(cohort: Cohort) -> Flags:
    """Whether a cell, at its present pace, might as well have used up its steps."""
    remaining = np.maximum(cohort.options.max_steps - cohort.tried, cohort.tried)
    pace = cohort.window.duration / (thresholds.ROUND_GROWTH / 2 * cohort.tried)
    slow = (cohort.tried > _STUCK_STEPS) & (pace * remaining < _STUCK * cohort.t)
    if cohort.options.t_end is None:  # after a long quiet spell the clock is no measure of progress
        slow &= every(cohort.window.extent < thresholds.DYING * cohort.size)
    return np.asarray(slow & (cohort.status == Status.SPENT))


def _obstacle(cohort: Cohort) -> np.ndarray:
    """What holds a stuck cell."""
    if cohort.dynamics.structure.jumps_in_state:
        return np.full(len(cohort), Reason.SLIDING)
    z, step = cohort.coordinates, cohort.window.mean_step
    stride = step[:, None] * cohort.rates(z)
    lost = (step < _TICK * cohort.t) & (step < _ABRUPT * cohort.time_scale)
    undefined = some(np.isnan(sum(cohort.rates(z + k * stride) for k in _AHEAD)))
    return np.where(undefined | lost, Reason.SINGULAR, Reason.TOO_MANY_STEPS)


def _blows_up(cohort: Cohort) -> Flags:
    """A stall on the way to infinity: variables at their record, and faster still further out."""
    x = cohort.x
    here = cohort.growth
    racing = (here * cohort.lines[:, [table.STEP]] > _ABRUPT) & (np.abs(x) >= 0.999 * cohort.seen)
    further = np.where(racing, 2 * x, x)
    return some(racing & (cohort.dynamics.field(cohort.t, further, cohort.p) / further > here))


def _at_zero(cohort: Cohort) -> Flags:
    """The variables that stall a cell by reaching zero in finite time, as x' = -sqrt(x) does.

    A logarithm also cannot follow one whose supply is switched on in a deep dip.
    """
    step, x = cohort.lines[:, [table.STEP]], cohort.x
    small = np.abs(x) < thresholds.DYING * cohort.seen
    falling = (cohort.relative | cohort.dynamics.nonnegative) & (cohort.growth * step < -_ABRUPT)
    soon = np.maximum(_ABRUPT * cohort.ever.mean_step, 10 * _TICK * cohort.t)
    ahead = cohort.coordinates + soon[:, None] * cohort.rates(cohort.coordinates)
    supplied = ~(cohort.rates(ahead, soon) * soon[:, None] < 1)
    supplied &= cohort.logged & ~cohort.dynamics.structure.invariant
    return np.asarray(small & ((falling & ((x != 0) | cohort.logged)) | supplied))


def _passing_zero(cohort: Cohort) -> tuple[Flags, Flags]:
    """The nonnegative variables that are below zero, and whether they would fall from zero."""
    below = cohort.dynamics.nonnegative & (cohort.window.low < 0)
    x, dynamics = np.where(below, 0.0, cohort.x), cohort.dynamics
    rate = dynamics.field(cohort.t, x, cohort.p)
    falling = rate < -thresholds.GRAZING * scales.terms(dynamics, cohort.t, x, cohort.p)
    below = np.where(some(below & falling)[:, None], below & falling, below)
    return below, falling | cohort.grazing


def unfinished(cohort: Cohort) -> Verdict:
    """The cells whose time or work is up, with what the second half of their run showed."""
    cells = np.flatnonzero(cohort.last)
    if not len(cells):
        return Verdict(cells, Regime.UNDECIDED)
    cohort = cohort[cells]
    dynamics = cohort.dynamics
    growing = cohort.growing >= _STILL_GROWING
    growing &= some((cohort.window.peak > cohort.before.peak) & ~_capped(cohort))
    spent = cohort.out_of_steps & (cohort.t < (cohort.options.t_end or np.inf))
    creeps = np.zeros(len(cohort), bool)
    if cohort.options.t_end is None:  # the steps are then the budget: only stiffness is a failure
        jacobian = dynamics.jacobian(cohort.t, cohort.x, cohort.p)
        values = linear.eigenvalues(
            linear.restricted(jacobian, ~cohort.absent, -1 / cohort.time_scale)
        )
        rate, slowest = scales.fastest_rate(jacobian), -largest(-np.abs(values.real))
        creeps = (cohort.tail.swings < thresholds.MONOTONE) & (
            slowest * cohort.t < thresholds.ALGEBRAIC
        )
        creeps |= cohort.t > thresholds.AGES * cohort.time_scale
        under_way = some(cohort.tail.extent > thresholds.LINEAR_RANGE * cohort.size)
        spent &= (rate * cohort.mean_step > 1) & ~cohort.stiff & under_way & ~_only_counts(cohort)
    diverged = _grows_freely(cohort) & (cohort.options.escape is None) & ~cohort.waiting
    regime = np.select([diverged, spent], [Regime.DIVERGED, Regime.FAILED], Regime.UNDECIDED)
    reason = np.select(
        [diverged, spent, (cohort.timed & (cohort.forcing == 0)) | cohort.waiting, growing, creeps],
        [
            Reason.NONE,
            Reason.TOO_MANY_STEPS,
            Reason.DEPENDS_ON_TIME,
            Reason.GROWING,
            Reason.CREEPING,
        ],
        Reason.NOT_SETTLED,
    )
    return open_verdict(cohort, cells, regime, reason)


def open_verdict(
    cohort: Cohort, cells: np.ndarray, regime: np.ndarray, reason: np.ndarray | Reason
) -> Verdict:
    """An undecided cell keeps its recent range. ``cohort`` holds just the ``cells``."""
    tail, dynamics, known = cohort.tail, cohort.dynamics, (regime == Regime.UNDECIDED)[:, None]
    low, high, mean = (np.where(known, v, np.nan) for v in (tail.low, tail.high, tail.mean))
    extinct = known & cohort.absent & dynamics.nonnegative & dynamics.structure.invariant
    return Verdict(cells, regime, low, high, mean, extinct, reason=reason)


def _capped(cohort: Cohort) -> Flags:
    """The parts of a conserved total that has no negative ones."""
    if not cohort.dynamics.totals:
        return np.zeros(cohort.seen.shape, bool)
    weights = cohort.dynamics.totals.matrix(cohort.p)
    positive = (weights > 0) & (cohort.relative | cohort.dynamics.nonnegative)[:, None, :]
    return np.asarray((positive & every(positive | (weights == 0))[:, :, None]).any(axis=1))


def _only_counts(cohort: Cohort) -> Flags:
    """Whether a variable still grows that no equation depends on, such as a running total."""
    unused = every(cohort.dynamics.jacobian(cohort.t, cohort.x, cohort.p).transpose(0, 2, 1) == 0)
    return some(unused & (cohort.window.peak > thresholds.GROWING * cohort.before.peak))


def _grows_freely(cohort: Cohort) -> Flags:
    """Variables have grown enormously, and no term would hold them back further out."""
    x, field = cohort.x, cohort.dynamics.field
    grown = (cohort.seen > thresholds.ESCAPE_AT_END * cohort.early) & (cohort.early > 0)
    grown &= ~_capped(cohort)
    # What starts from zero grows as much by a mere power of time, but ever more slowly.
    pace = np.log(cohort.window.peak / cohort.before.peak) / cohort.window.duration[:, None]
    grown &= pace * cohort.t[:, None] > 0.5 * np.log(cohort.seen / cohort.early)
    if not grown.any():
        return some(grown)
    along = cohort.seen > thresholds.RUNAWAY_SIZE * cohort.early
    here = field(cohort.t, x, cohort.p)
    beyond = field(cohort.t, np.where(along, _FAR * x, x), cohort.p) / _FAR
    free = (beyond - here) * np.sign(x) >= -0.5 * np.abs(here)
    # Nor may it come to act on something that it depends on, as an invader does on its resource.
    change = np.abs(_FAR * beyond - here)
    felt = ~along & (change > scales.terms(cohort.dynamics, cohort.t, x, cohort.p))
    depends = cohort.dynamics.jacobian(cohort.t, x, cohort.p) != 0
    for _ in range(cohort.dynamics.n):
        felt |= some(depends & felt[:, None, :])
    free &= ~felt
    return np.asarray(some(grown) & every(free | ~grown) & (cohort.growing > 0))

"""Cells that stop without an attractor: collapsed, diverged, failed, or undecided."""

from collections.abc import Iterator

import numpy as np

from kernels import table
from kernels.table import Flags, Status
from sweep.dynamics.verdict import Verdict, without
from sweep.flags import Reason, Regime
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import scales, thresholds
from sweep.systems.ode.batch import FlowBatch

_STUCK_STEPS = 100_000  # after these, a round that hardly moves the clock never will
_STUCK = 1e-3  # of the time so far, in all the steps that remain
_ABRUPT = 1e-9  # a relative change in a step that has collapsed: this variable is the cause
_AHEAD = np.geomspace(1, 1e6, 7)  # steps: where to look for what a stuck cell has run into
_TICK = 1e-13  # of the time so far: the clock cannot count shorter steps
_STILL_GROWING = 3  # rounds
_FAR = 1e10  # times the state: where growth must not have slowed


def broken(batch: FlowBatch) -> list[Verdict[FlowBatch]]:
    """The cells that cannot go on. One that only touched zero is changed in place, and goes on."""
    diverged, reason = np.zeros(len(batch), bool), np.zeros(len(batch), np.intp)
    extinct = np.zeros(batch.running_max.shape, bool)

    stuck = _is_stuck(batch)
    if stuck.any():
        reason[stuck] = _obstacle(batch[stuck])
    reason[batch.status == Status.CROWDED] = Reason.EVENTS_PILE_UP
    stalled = (batch.status == Status.STALLED) | (reason == Reason.SINGULAR)
    if stalled.any():
        part = batch[stalled]
        diverged[stalled] = blows_up = _blows_up(part)
        at_zero = _at_zero(part) & ~blows_up[:, None]
        part.set_to_zero(at_zero)
        passable = some(at_zero) & every(np.isfinite(part.rates(part.coordinates)))
        extinct[stalled] = at_zero & batch.flow.nonnegative & ~passable[:, None]
        reason[stalled] = np.where(passable, Reason.NONE, Reason.SINGULAR)
        part.table[:, table.STEP] = thresholds.FIRST_STEP * part.time_scale
        part.table[:, table.STATUS] = Status.SPENT
        batch.table[np.flatnonzero(stalled)[passable]] = part.table[passable]
    if (negative := batch.status == Status.NEGATIVE).any():
        below, falling = _passing_zero(batch[negative])
        # One that is still rising from zero has no size yet, so a dip is measured by the starts.
        start, seed = np.abs(batch.start[negative]), batch.seed[negative]
        least = -largest(np.where(start > 0, -start, -np.inf))[:, None]
        spared = (seed > 0) & (seed < least) & np.isfinite(least)
        spared &= some(below & (seed > 0))[:, None]
        batch.seed[negative] = np.where(spared, least, seed)
        batch.size[negative] = np.where(spared, least, batch.size[negative])
        below &= ~spared
        extinct[negative] = below & falling
        batch.grazing[negative] |= below

    grown = some(batch.running_max > thresholds.RUNAWAY_SIZE * batch.early)
    runaway = (batch.quickening >= thresholds.RUNAWAY_ROUNDS) & grown
    runaway &= (batch.tried > thresholds.RUNAWAY_STEPS) & (batch.options.escape is None)
    # Without oscillation, it is stiffness that shrinks the steps.
    runaway &= batch.window.half_oscillations > thresholds.MONOTONE
    diverged |= (batch.status == Status.ESCAPED) | runaway
    collapsed = some(extinct) & ~diverged
    batch.set_to_zero(extinct & collapsed[:, None])
    outcomes: tuple[tuple[Flags, Regime, dict[str, np.ndarray]], ...] = (
        (diverged, Regime.DIVERGED, {}),
        (collapsed, Regime.COLLAPSED, {"extinct": extinct}),
        ((reason > 0) & ~diverged & ~collapsed, Regime.FAILED, {"reason": reason}),
    )
    return [Verdict.on(batch, cells, why, **facts) for cells, why, facts in outcomes if cells.any()]


def unbroken(batch: FlowBatch) -> FlowBatch:
    return without(batch, broken(batch))


def _is_stuck(batch: FlowBatch) -> Flags:
    """Whether a cell, at its present pace, might as well have used up its steps."""
    remaining = np.maximum(batch.options.max_steps - batch.tried, batch.tried)
    pace = batch.window.duration / (thresholds.ROUND_GROWTH / 2 * batch.tried)
    slow = (batch.tried > _STUCK_STEPS) & (pace * remaining < _STUCK * batch.t)
    if batch.options.t_end is None:  # after a long quiet spell the clock is no measure of progress
        slow &= every(batch.window.extent < thresholds.DYING * batch.size)
    return np.asarray(slow & (batch.status == Status.SPENT))


def _obstacle(batch: FlowBatch) -> np.ndarray:
    """What holds a stuck cell."""
    if batch.flow.structure.jumps_in_state:
        return np.full(len(batch), Reason.SLIDING)
    z, step = batch.coordinates, batch.window.mean_step
    stride = step[:, None] * batch.rates(z)
    lost = (step < _TICK * batch.t) & (step < _ABRUPT * batch.time_scale)
    undefined = some(np.isnan(sum(batch.rates(z + k * stride) for k in _AHEAD)))
    return np.where(undefined | lost, Reason.SINGULAR, Reason.TOO_MANY_STEPS)


def _blows_up(batch: FlowBatch) -> Flags:
    """A stall on the way to infinity: variables at their record, and faster still further out."""
    x, here = batch.x, batch.growth
    racing = here * batch.table[:, [table.STEP]] > _ABRUPT
    racing &= np.abs(x) >= 0.999 * batch.running_max
    further = np.where(racing, 2 * x, x)
    return some(racing & (batch.field(further) / further > here))


def _at_zero(batch: FlowBatch) -> Flags:
    """The variables that stall a cell by reaching zero in finite time, as x' = -sqrt(x) does.

    A logarithm also cannot follow one whose supply is switched on in a deep dip.
    """
    step, x = batch.table[:, [table.STEP]], batch.x
    small = np.abs(x) < thresholds.DYING * batch.running_max
    falling = (batch.relative | batch.flow.nonnegative) & (batch.growth * step < -_ABRUPT)
    soon = np.maximum(_ABRUPT * batch.ever.mean_step, 10 * _TICK * batch.t)
    ahead = batch.coordinates + soon[:, None] * batch.rates(batch.coordinates)
    supplied = ~(batch.rates(ahead, soon) * soon[:, None] < 1)
    supplied &= batch.logged & ~batch.flow.structure.invariant
    return np.asarray(small & ((falling & ((x != 0) | batch.logged)) | supplied))


def _passing_zero(batch: FlowBatch) -> tuple[Flags, Flags]:
    """The nonnegative variables that are below zero, and whether they would fall from zero."""
    below = batch.flow.nonnegative & (batch.window.low < 0)
    x = np.where(below, 0.0, batch.x)
    falling = batch.field(x) < -thresholds.GRAZING * batch.terms(x)
    below = np.where(some(below & falling)[:, None], below & falling, below)
    return below, falling | batch.grazing


def unfinished(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells whose time or work is up, with what the second half of their run showed."""
    growing = batch.growing >= _STILL_GROWING
    growing &= some((batch.window.peak > batch.before.peak) & ~_capped(batch))
    spent = batch.out_of_steps & (batch.t < (batch.options.t_end or np.inf))
    creeps = np.zeros(len(batch), bool)
    if batch.options.t_end is None:  # the steps are then the budget: only stiffness is a failure
        jacobian = batch.jacobian(batch.x)
        present = linear.restricted(jacobian, ~batch.absent, -1 / batch.time_scale)
        values = linear.eigenvalues(present)
        rate, slowest = scales.fastest_rate(jacobian), -largest(-np.abs(values.real))
        creeps = batch.tail.half_oscillations < thresholds.MONOTONE
        creeps &= slowest * batch.t < thresholds.ALGEBRAIC
        creeps |= batch.t > thresholds.AGES * batch.time_scale
        under_way = some(batch.tail.extent > thresholds.LINEAR_RANGE * batch.size)
        spent &= (rate * batch.mean_step > 1) & ~batch.stiff & under_way & ~_only_counts(batch)
    diverged = _grows_freely(batch) & (batch.options.escape is None) & ~batch.waiting
    yield Verdict.on(batch, diverged, Regime.DIVERGED)
    yield Verdict.on(batch, spent & ~diverged, Regime.FAILED, reason=Reason.TOO_MANY_STEPS)
    reasons = {
        Reason.DEPENDS_ON_TIME: (batch.timed & (batch.forcing == 0)) | batch.waiting,
        Reason.GROWING: growing,
        Reason.CREEPING: creeps,
    }
    reason = np.select(list(reasons.values()), list(reasons), Reason.NOT_SETTLED)
    yield undecided(batch, ~diverged & ~spent, reason)


def undecided(batch: FlowBatch, found: Flags, reason: np.ndarray | Reason) -> Verdict[FlowBatch]:
    """Such a cell keeps its recent range."""
    extinct = batch.absent & batch.flow.nonnegative & batch.flow.structure.invariant
    facts = batch.tail.summary(True)
    return Verdict.on(batch, found, Regime.UNDECIDED, extinct=extinct, reason=reason, **facts)


def _capped(batch: FlowBatch) -> Flags:
    """The parts of a conserved total that has no negative ones."""
    if not batch.flow.totals:
        return np.zeros(batch.running_max.shape, bool)
    weights = batch.flow.totals.matrix(batch.p)
    positive = (weights > 0) & (batch.relative | batch.flow.nonnegative)[:, None, :]
    return np.asarray((positive & every(positive | (weights == 0))[:, :, None]).any(axis=1))


def _only_counts(batch: FlowBatch) -> Flags:
    """Whether a variable still grows that no equation depends on, such as a running total."""
    unused = every(batch.jacobian(batch.x).mT == 0)
    return some(unused & (batch.window.peak > thresholds.GROWING * batch.before.peak))


def _grows_freely(batch: FlowBatch) -> Flags:
    """Variables have grown enormously, and no term would hold them back further out."""
    x = batch.x
    grown = (batch.running_max > thresholds.ESCAPE_AT_END * batch.early) & (batch.early > 0)
    grown &= ~_capped(batch)
    # What starts from zero grows as much by a mere power of time, but ever more slowly.
    pace = np.log(batch.window.peak / batch.before.peak) / batch.window.duration[:, None]
    grown &= pace * batch.t[:, None] > 0.5 * np.log(batch.running_max / batch.early)
    if not grown.any():
        return some(grown)
    along = batch.running_max > thresholds.RUNAWAY_SIZE * batch.early
    here, beyond = batch.field(x), batch.field(np.where(along, _FAR * x, x)) / _FAR
    free = (beyond - here) * np.sign(x) >= -0.5 * np.abs(here)
    # Nor may it come to act on something that it depends on, as an invader does on its resource.
    felt = ~along & (np.abs(_FAR * beyond - here) > batch.terms(x))
    depends = batch.jacobian(x) != 0
    for _ in range(batch.flow.n):
        felt |= some(depends & felt[:, None, :])
    free &= ~felt
    return np.asarray(some(grown) & every(free | ~grown) & (batch.growing > 0))

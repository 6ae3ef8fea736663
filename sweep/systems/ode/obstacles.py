"""Why the kernel could not take a cell further, and the way on for those that have one."""

import numpy as np

from kernels import table
from kernels.table import TICK, Flags, Indices, Status
from sweep.flags import Reason
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import escape, scales, thresholds
from sweep.systems.ode.history import History

_STUCK = 1e-3  # of the time so far, in all the steps that remain
_CROSSING = 200  # steps: amply those that it takes to locate a switch
_ABRUPT = 1e-9  # a relative change in a step that has collapsed: this variable is the cause


def clear(batch: History) -> None:
    """Let the cells go on that only touched zero, or that are far out but will be held there."""
    if (cells := obstacle(batch) == Reason.SINGULAR).any():
        part = batch[cells]
        at_zero = reaching_zero(part) & ~some(blowing_up(part))[:, None]
        part.set_to_zero(at_zero)
        passable = some(at_zero) & every(np.isfinite(part.rates(part.coordinates)))
        part.table[:, table.STEP] = scales.first_step(part.time_scale, part.options.tolerance)
        part.table[:, table.STATUS] = Status.SPENT
        batch.table[np.flatnonzero(cells)[passable]] = part.table[passable]
    if (cells := batch.status == Status.NEGATIVE).any():
        part = batch[cells]
        below, spared, falling = passing_zero(part)
        least = _least_start(part)
        batch.seed[cells] = np.where(spared, least, part.seed)
        batch.size[cells] = np.where(spared, least, part.size)
        cells[cells] = going = ~some(falling)
        batch.grazing[cells] |= below[going]
        batch.status[cells] = Status.SPENT
    cells = (batch.status == Status.ESCAPED) & (batch.table[:, table.ESCAPE] < escape.CEILING)
    if cells.any() and batch.options.escape is None:
        part = batch[cells]
        cells[cells] = ~some(escape.unchecked(part) & escape.beyond(part))
        batch.table[cells, table.ESCAPE], batch.status[cells] = escape.CEILING, Status.SPENT


def obstacle(batch: History) -> Indices:
    """The `Reason` for which each cell's steps lead nowhere, if there is one."""
    reason = np.zeros(len(batch), np.intp)
    reason[batch.status == Status.STALLED] = Reason.SINGULAR
    reason[batch.status == Status.CROWDED] = Reason.EVENTS_PILE_UP
    reason[batch.status == Status.NOT_UNIQUE] = Reason.NOT_UNIQUE
    reason[batch.status == Status.SWINGING] = Reason.SLIDING
    if (stuck := _is_stuck(batch)).any():
        reason[stuck] = _holding(batch[stuck])
    if batch.flow.stepper.layout.switches:
        reason[_chatters(batch, stuck)] = Reason.SLIDING
    if (cells := batch.status == Status.ESCAPED).any():
        reason[cells] = np.where(_may_return(batch[cells]), Reason.OUT_OF_RANGE, Reason.NONE)
    reason[np.isfinite(batch.lost)] = Reason.LOST_DIGITS
    return reason


def _may_return(batch: History) -> Flags:
    """Whether a cell that is too large to be followed is neither blowing up nor sure to grow on."""
    far = escape.beyond(batch) & (batch.table[:, [table.ESCAPE]] >= escape.CEILING)
    sure = ~escape.held_later(batch) | (batch.growth * TICK * batch.t[:, None] > 1)
    return some(far) & ~some(far & sure) & (batch.options.escape is None)


def _is_stuck(batch: History) -> Flags:
    """Whether a cell, at its present pace, might as well have used up its steps."""
    slow = (batch.tried > thresholds.AGE_STEPS / 2) & (batch.status == Status.SPENT)
    if slow.any():
        remaining = np.maximum(batch.options.max_steps - batch.tried, batch.tried)
        slow &= ~(batch.window.mean_step * remaining >= _STUCK * batch.t)
        if batch.options.t_end is None:  # after a long quiet spell the clock is no measure
            slow &= every(batch.window.extent < thresholds.DYING * batch.size)
    return np.asarray(slow)


def _chatters(batch: History, stuck: Flags) -> Flags:
    """Whether crossings take up a cell's steps and lead nowhere, as where two switches meet."""
    busy = batch.table[:, table.MET] * _CROSSING > batch.table[:, table.TAKEN]
    narrow = np.where(batch.last, thresholds.DYING, thresholds.SMALLEST_CYCLE)[:, None] * batch.size
    still = every(batch.window.extent < narrow) & (batch.window.steps > thresholds.AGE_STEPS / 2)
    return np.asarray(busy & (stuck | still))


def _holding(batch: History) -> np.ndarray:
    """What holds a stuck cell. It looks ahead, as far as its remaining steps could lead."""
    if batch.flow.structure.unlocated:
        return np.full(len(batch), Reason.SLIDING)
    z, step = batch.coordinates, batch.window.mean_step
    stride = step[:, None] * batch.rates(z)
    lost = (step < TICK * batch.t) & (step < _ABRUPT * batch.time_scale)
    ahead = (z + 2**k * stride for k in range(batch.options.max_steps.bit_length()))
    undefined = some(np.isnan(sum(map(batch.rates, ahead))))
    return np.where(undefined | lost, Reason.SINGULAR, Reason.TOO_MANY_STEPS)


def blowing_up(batch: History) -> Flags:
    """The variables that stall a cell on their way to infinity."""
    racing = batch.growth * batch.table[:, [table.STEP]] > _ABRUPT
    racing &= np.abs(batch.x) > 0.5 * batch.running_max
    return escape.keeping_pace(batch, racing, np.abs(batch.field(batch.x)))


def reaching_zero(batch: History) -> Flags:
    """The variables that stall a cell by reaching zero in finite time, as x' = -sqrt(x) does.

    A logarithm also cannot follow one whose supply is switched on in a deep dip.
    """
    step, x = batch.table[:, [table.STEP]], batch.x
    small = np.abs(x) < thresholds.DYING * batch.running_max
    falling = (batch.relative | batch.flow.nonnegative) & (batch.growth * step < -_ABRUPT)
    soon = np.maximum(_ABRUPT * batch.ever.mean_step, table.BURST * TICK * batch.t)
    ahead = batch.coordinates + soon[:, None] * batch.rates(batch.coordinates)
    supplied = ~(batch.rates(ahead, soon) * soon[:, None] < 1)
    supplied &= batch.logged & ~batch.flow.structure.invariant
    return np.asarray(small & ((falling & ((x != 0) | batch.logged)) | supplied))


def passing_zero(batch: History) -> tuple[Flags, Flags, Flags]:
    """The nonnegative variables that went below zero; those that may; those that fall on.

    One that is still rising from zero has no size yet, so its dip is measured by the starts.
    """
    below = batch.flow.nonnegative & (batch.window.low < 0)
    x = np.where(below, 0.0, batch.x)
    falling = batch.field(x) < -thresholds.GRAZING * batch.terms(x)
    below = np.where(some(below & falling)[:, None], below & falling, below)
    least = _least_start(batch)
    spared = (batch.seed > 0) & (batch.seed < least) & np.isfinite(least)
    spared &= some(below & (batch.seed > 0))[:, None]
    below &= ~spared
    return below, spared, below & (falling | batch.grazing)


def _least_start(batch: History) -> np.ndarray:
    return -largest(np.where(batch.start != 0, -np.abs(batch.start), -np.inf))[:, None]

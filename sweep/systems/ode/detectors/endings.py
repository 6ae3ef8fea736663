"""Cells that stop without an attractor: collapsed, diverged, failed, or undecided."""

from collections.abc import Iterator

import numpy as np

from kernels.table import Flags, Status
from sweep.dynamics.verdict import Verdict, without
from sweep.flags import Reason, Regime
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import escape, history, obstacles, scales, thresholds
from sweep.systems.ode.batch import FlowBatch

STILL_GROWING = 3  # rounds
_GROWN = 1e3  # times its early size, at least, for a variable that has diverged short of the bound
_GROWN_BY_T_END = 1e12  # the same where t_end stops it, and not a lack of steps


def broken(batch: FlowBatch) -> list[Verdict[FlowBatch]]:
    """The cells that cannot go on."""
    reason = obstacles.obstacle(batch)
    escaped, extinct = np.zeros((2, *batch.running_max.shape), bool)
    if (cells := batch.status == Status.ESCAPED).any():
        part = batch[cells]
        escaped[cells] = escape.beyond(part) | (not part.options.escape and escape.unchecked(part))
    if (cells := reason == Reason.SINGULAR).any():
        part = batch[cells]
        escaped[cells] = escape.beyond(part) | obstacles.blowing_up(part)
        extinct[cells] = obstacles.reaching_zero(part) & batch.flow.nonnegative
    if (cells := _is_slowed(batch)).any():
        escaped[cells] |= _escaping(batch[cells], _GROWN)
    if (cells := batch.status == Status.NEGATIVE).any():
        extinct[cells] = obstacles.passing_zero(batch[cells])[2]

    believed = (reason != Reason.LOST_DIGITS) & (reason != Reason.OUT_OF_RANGE)
    diverged = (some(escaped) | (batch.status == Status.ESCAPED)) & believed
    collapsed = some(extinct) & ~diverged & believed
    verdicts = []
    if diverged.any():
        verdicts.append(Verdict.on(batch, diverged, Regime.DIVERGED, escaped=escaped))
    if collapsed.any():
        verdicts.append(verdict := Verdict.on(batch, collapsed, Regime.COLLAPSED, extinct=extinct))
        verdict.batch.set_to_zero(verdict.extinct)
    if (failed := (reason > 0) & ~diverged & ~collapsed).any():
        verdicts.append(Verdict.on(batch, failed, Regime.FAILED, reason=reason))
    return verdicts


def unbroken(batch: FlowBatch) -> FlowBatch:
    return without(batch, broken(batch))


def unfinished(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells whose time or work is up, with what the second half of their run showed."""
    growing = batch.growing >= STILL_GROWING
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
    margin = _GROWN if batch.options.t_end is None else _GROWN_BY_T_END
    diverged = some(escaped := _escaping(batch, margin))
    yield Verdict.on(batch, diverged, Regime.DIVERGED, escaped=escaped)
    yield Verdict.on(batch, spent & ~diverged, Regime.FAILED, reason=Reason.TOO_MANY_STEPS)
    reasons = {
        Reason.DEPENDS_ON_TIME: (batch.timed & (batch.forcing == 0)) | batch.waiting,
        Reason.ON_SADDLE: (batch.forcing > 0) & every(batch.ever.extent == 0),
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
    return some(unused & batch.grew)


def _is_slowed(batch: FlowBatch) -> Flags:
    """Whether a cell's steps shrink as it grows, so that they would run out before the bound."""
    long = (batch.growing >= STILL_GROWING) & (batch.tried > thresholds.AGE_STEPS / 2)
    return long & (history.GROWING * batch.window.mean_step < batch.before.mean_step)


def _escaping(batch: FlowBatch, margin: float) -> Flags:
    """The variables that grow unchecked, if one of them has also grown by the ``margin``."""
    grown = batch.grew & (batch.running_max > margin * batch.early) & ~_capped(batch)
    escaped = np.zeros_like(grown)
    if (cells := some(grown) & ~batch.waiting).any() and batch.options.escape is None:
        escaped[cells] = escape.unchecked(batch[cells])
    return escaped & some(escaped & grown)[:, None]

"""Cells whose variables all go as powers of the time, long after every fast process has ended.

A saturated outflow lets a variable grow as t, and dimers that are lost let others fade as 1/t.
If those powers still solve the equations at all later times, they say where the cell ends.
"""

from collections.abc import Iterator

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics import linear
from sweep.numerics.rows import every, some
from sweep.systems.ode import scales, thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.equilibrium import HALF_THE_DIGITS, LEAST, Problem

_LATE = 1e14  # of the fastest time scales: whatever has not shown by then is lost in their rounding
_STRETCH = 0.25  # of the time so far: a shorter round shows no power
_UNMOVED = 100 * thresholds.NOISE
_PARTS = 24  # the balances of mass action give halves, thirds and the like
_EXACT = 1e-3  # a power of growth must be so near to one: a leak would bend it
_STEEPEST = 12  # whatever falls faster dies away exponentially
_BALANCED = 0.01  # of the terms in a rate
_LATER = 10.0 ** (np.arange(9) ** 2)  # times the present


def _is_late(batch: FlowBatch) -> Flags:
    late = (batch.stiff | batch.last) & ~batch.timed & (batch.options.t_end is None)
    if (late := late & (batch.window.duration > _STRETCH * batch.t)).any():
        rate = np.fmax(scales.fastest_rate(batch.jacobian(batch.x)), 1 / batch.time_scale)
        late &= rate * batch.t > _LATE
    return np.asarray(late)


def _by_powers(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    x, window, tolerance = batch.x, batch.window, batch.options.tolerance
    least = np.minimum(np.abs(window.low), np.abs(window.high))
    way = np.where(np.abs(x) > (least + window.peak) / 2, 1.0, -1.0)
    seen = way * np.log(window.peak / least) / -np.log1p(-window.duration / batch.t)[:, None]
    gone = (x == 0) | (seen < -_STEEPEST)
    gone |= ~batch.relative & (window.peak < thresholds.NOISE * batch.size)
    power = np.where(gone, 0.0, np.round(_PARTS * seen) / _PARTS)

    found = every(_solve(batch, np.where(gone, 0.0, x), power))
    found &= ~some(batch.sunk & ~batch.absent & (x == 0))
    grows = (power > 0) & (batch.flow.wrap == 0)
    # Fast fluxes hide the slow draining of a stock from the equations. But it leaves its power ever
    # faster, where a variable that keeps to one comes ever closer.
    exact, levelling = np.abs(seen - power) < _EXACT, window.extent <= batch.before.extent
    levelling |= window.extent < _UNMOVED * np.abs(x)
    kept = gone | (batch.flow.wrap > 0) | np.where(power == 0, levelling, exact | (power > 0))
    diverged = found & some(grows & exact) & every(kept)
    yield Verdict.on(
        batch, diverged & (batch.options.escape is None), Regime.DIVERGED, escaped=grows
    )
    faded = gone | (power < 0)
    slowing = np.clip(batch.before.extent, _UNMOVED * np.abs(x), tolerance * np.abs(x))
    still = faded | (window.extent < slowing)
    root = np.where(faded, 0.0, x)
    # A rate that has only sunk into its rounding, as 1 - erf(x) does, has no slope to hold it.
    terms, slopes = batch.terms(root), linear.applied(np.abs(batch.jacobian(x)), np.abs(x))
    if (found := found & every(still & (faded | (slopes >= HALF_THE_DIGITS * terms)))).any():
        problem = Problem.around(batch, ~batch.absent)
        found &= ~(problem.instability(x, problem.nullity(x)) * batch.t > 1)
    yield Verdict.at_rest(batch, found, root, batch.flow.nonnegative)


def _solve(batch: FlowBatch, x: Floats, power: Floats) -> Flags:
    """Whether each equation goes on holding, no event comes, and what is gone could not return."""
    holds = np.isfinite(power)
    events = batch.flow.event_functions(batch.t, x, batch.p)
    for factor in _LATER:
        there, t = x * factor**power, factor * batch.t[:, None]
        drift = np.where(power == 0, batch.options.tolerance, 0.1) * np.abs(there) / t
        slack = _BALANCED * batch.terms(there) + drift + LEAST
        holds &= ~(np.abs(batch.field(there) - power * there / t) > slack)
        holds &= ~((x == 0) & ~batch.absent & (batch.jacobian(there).diagonal(0, 1, 2) > 0))
        holds &= ~some(batch.flow.event_functions(batch.t, there, batch.p) > events)[:, None]
    return holds


POWER_LAWS = _is_late, _by_powers

"""Confirming a cycle: returns to a section that converge, to a fixed point that attracts.

The limit of the returns is found by Newton's method on the return map, with a finer step at each
lap, so that it is known to the tolerance even where the approach itself is slow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import Rows, every, largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.section import SAME_RETURN, Section, extents

LAP_ERROR = 100  # times a lap's tolerance, amply: a centre must never pass for a focus
_ITERATIONS = 8
_NEGLIGIBLE = 0.1  # of the accuracy
_TIGHTEN = 4.0  # the laps' tolerance, from one iteration to the next
_FINEST = 1e-14
_LINEAR = 0.25  # the second Newton step, as a share of the first: no other cycle lies between
_STALE = 1e-3  # after a longer Newton step, the derivative is taken again
_REPELS = 1.2  # a multiplier that no further lap would bring inside the unit circle
_FAMILIAR = 3.0  # a cell that goes this much further than ever before was on no cycle
_SAME_POINT = 10.0  # times the accuracy: a return this near ends the least period


@dataclass
class _FixedPoints(Rows):
    """Newton's method on the return map, for each cell of a section."""

    point: Floats
    period: Floats
    after: Floats  # a time between the return and the crossing before it
    error: Floats  # infinite unless the method converged
    tolerance: Floats  # of the last lap
    derivative: Floats
    draws: Flags  # from as far as the cell is, the nonlinear terms cannot undo the contraction


def _is_steady(batch: FlowBatch) -> Flags:
    live = batch.live
    extent, least = extents(batch, batch.window, live)
    change = np.abs(extent - extents(batch, batch.before, live)[0])
    steady = every((change <= thresholds.STEADY * (extent + least)) | ~live)
    moving = some(live & (extent > thresholds.SMALLEST_CYCLE * batch.window.peak))
    moving &= ~batch.leapt | (batch.window.half_oscillations >= thresholds.MONOTONE)
    return (batch.forcing > 0) | (~batch.timed & moving & (steady | batch.thorough))


def _on_cycle(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that are on a stable cycle, and the forced ones that are at rest."""
    section, thorough = Section.through(batch), batch.thorough
    radius = np.where(thorough, thresholds.LAST_RETURN, thresholds.RETURN)
    fixed, found = _search(section, radius, np.zeros(len(batch)))
    # Just after a period doubling, the first near return leads to the cycle that lost stability.
    # In the slow tests, the wider radius may also have let in a return from the wrong loop.
    for again, reach, after in (
        (thorough, np.full(len(batch), thresholds.RETURN), np.zeros(len(batch))),
        (thorough | np.isfinite(fixed.error), radius, 1.5 * fixed.period),
    ):
        if (retry := again & ~found & np.isfinite(fixed.period)).any():
            fixed[retry], found[retry] = _search(section[retry], reach[retry], after[retry])
    if not found.any():
        return
    section, fixed = replace(section, origin=fixed.point)[found], fixed[found]
    attracting = _multiplier(fixed) < 1 - thresholds.NEUTRAL
    verdict = measured(section, fixed.period, fixed.tolerance, fixed.error, attracting)
    # The section's scale may be that of a far larger transient. The error counts beside the cycle.
    scale, batch = section.scale[verdict.among(section.batch)], verdict.batch
    peak = np.maximum(np.abs(verdict.minimum), np.abs(verdict.maximum))
    counts = ~batch.relative & (peak > thresholds.SMALLEST_CYCLE * batch.size)
    error = verdict.error * largest(np.where(counts, scale / peak, 1.0)).clip(1.0)
    sharp = error <= _SAME_POINT * accuracy_of(batch)
    yield replace(verdict, error=error)[sharp | batch.thorough]


CYCLE = _is_steady, _on_cycle


def _multiplier(fixed: _FixedPoints) -> Floats:
    return largest(np.abs(linear.eigenvalues(fixed.derivative)))


def accuracy_of(batch: FlowBatch) -> float:
    return max(batch.options.tolerance, thresholds.BEST_ACCURACY)


def _search(section: Section, radius: Floats, after: Floats) -> tuple[_FixedPoints, Flags]:
    """The fixed point that each cell's next near return leads to, and whether it attracts."""
    batch = section.batch
    tolerance = min(batch.options.tolerance, thresholds.RETURN**2)
    lap = section.lap(section.origin, tolerance, radius, after, within=_FAMILIAR)
    fixed = _FixedPoints(
        point=section.origin.copy(),
        period=lap.time,
        after=0.5 * (lap.time + lap.passed),
        error=np.full(len(section), np.inf),
        tolerance=np.full(len(section), max(thresholds.LAP_TOLERANCE * tolerance, _FINEST)),
        derivative=np.zeros(section.origin.shape + section.origin.shape[1:]),
        draws=np.ones(len(section), bool),
    )
    _newton(section, fixed, radius)

    # Nothing draws a cell onto a neutral orbit, so it must be on it already. That cannot be told
    # if a species is very rare: the multiplier is 1 only because its effect is too weak to show.
    on_it = section.distance(fixed.point - section.origin) <= _SAME_POINT * accuracy_of(batch)
    on_it &= ~some(section.live & (batch.tail.peak < thresholds.DYING**3 * batch.running_max))
    # It may also be a very slow spiral, and that detector must have had its turn.
    on_it &= (batch.tried > 2 * thresholds.SHORT_ROUND) | batch.thorough
    most = 1 + np.where(on_it, thresholds.NEUTRAL, -thresholds.NEUTRAL)
    return fixed, np.isfinite(fixed.error) & fixed.draws & (_multiplier(fixed) < most)


def _newton(section: Section, fixed: _FixedPoints, radius: Floats) -> None:
    accuracy, identity = accuracy_of(section.batch), np.eye(section.origin.shape[1])
    lengths = np.full(len(section), np.inf)  # of the step before

    def correction(cells: Indices, x: Floats, taken: int) -> tuple[Floats, Flags]:
        part = replace(section[cells], horizon=2 * fixed.period[cells])
        tolerance, after, before = fixed.tolerance[cells], fixed.after[cells], lengths[cells]
        lap = part.lap(x, tolerance, SAME_RETURN, after)
        if (stale := before > _STALE).any():
            fixed.derivative[cells[stale]] = part[stale].derivative(
                x[stale], lap.end[stale], tolerance[stale], after[stale]
            )
        gap = np.where(part.live, (lap.end - x) / part.scale, 0.0)
        matrix = identity - fixed.derivative[cells]
        step, _ = linear.solve(matrix, gap, thresholds.NEUTRAL)
        step = np.where(part.live, step, 0.0)
        drift = largest(np.abs(gap - linear.applied(matrix, step)))
        length = largest(np.abs(step))
        error = np.maximum(length, np.abs(lap.time / fixed.period[cells] - 1))
        fixed.period[cells], lengths[cells] = lap.time, length

        converged = (error <= accuracy) & (drift <= thresholds.CLOSED) & (taken > 1)
        # In chaos, near returns abound. One that repels need not be known more closely.
        values = linear.eigenvalues(fixed.derivative[cells])
        converged |= (length <= _STALE) & (largest(np.abs(values)) > _REPELS)
        # Newton's steps shrink with 1 - multiplier, but the orbit's with 1 - |multiplier|.
        pull = np.maximum(1 - np.abs(values), thresholds.NEUTRAL)
        noise = LAP_ERROR * tolerance / -largest(-pull)
        bent = length * largest(np.abs(1 - values) / pull) - noise
        fixed.draws[cells] &= (bent <= _LINEAR * before) | (length <= _NEGLIGIBLE * accuracy)
        fixed.error[cells[converged]] = error[converged]
        allowed = _LINEAR * before + _SAME_POINT * accuracy if taken > 1 else radius[cells]
        hopeful = ~converged & (length <= allowed) & (drift <= _SAME_POINT * accuracy)
        fixed.tolerance[cells[hopeful]] = np.maximum(tolerance[hopeful] / _TIGHTEN, _FINEST)
        return np.where((hopeful | converged)[:, None], step * part.scale, np.nan), converged

    returned = np.flatnonzero(np.isfinite(fixed.period))
    fixed.point[returned] = newton(correction, returned, fixed.point[returned], _ITERATIONS)[0]


def measured(
    section: Section,
    period: Floats,
    tolerance: Floats | float,
    error: Floats,
    attracting: Flags | bool = True,
) -> Verdict[FlowBatch]:
    """One more lap, from the section's origin on a cycle: the least period and the extremes."""
    batch, point, live = section.batch, section.origin, section.live
    radius = _SAME_POINT * min(accuracy_of(batch), thresholds.RETURN**2)
    lap = replace(section, horizon=2 * period).lap(point, tolerance, radius, measure=True)

    peak = lap.window.peak
    noise = thresholds.SMALLEST_CYCLE * np.where(batch.relative, peak, batch.size)
    moves = live & (lap.window.extent > noise)
    moving, first = some(moves), (moves * (1 + (batch.flow.wrap == 0))).argmax(axis=1)
    valid = every(section.dying | live | (peak == 0)) & section.dying_shrink(point, lap.end)
    valid &= np.isfinite(lap.time) & (moving | (batch.forcing > 0))
    extinct = batch.flow.nonnegative & (~live | (~batch.relative & (peak <= noise)))
    verdict = Verdict.on(
        batch,
        valid,
        np.where(moving, Regime.PERIODIC, Regime.EQUILIBRIUM),
        **lap.window.summary(live & ~extinct),
        extinct=extinct,
        period=np.where(moving, lap.time, np.nan),
        error=error,
        peaks=np.maximum(lap.peaks[np.arange(len(first)), first], 1) * moving,
        attracting=attracting,
    )
    verdict.batch.coordinates[:] = np.where(live, point, batch.coordinates)[valid]
    return verdict

"""Confirming a cycle: returns to a section that converge, to a fixed point that attracts.

The limit of the returns is found by Newton's method on the return map, with a finer step at each
lap, so that it is known to the tolerance even where the approach itself is slow.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.settling import thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.section import SAME_RETURN, Section, swing
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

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
class _FixedPoints:
    """Newton's method on the return map, for each cell of a section."""

    point: Floats
    period: Floats
    after: Floats  # a time between the return and the crossing before it
    error: Floats  # infinite unless the method converged
    tolerance: Floats  # of the last lap
    derivative: Floats
    draws: Flags  # from as far as the cell is, the nonlinear terms cannot undo the contraction


def judge(cohort: Cohort) -> Verdict:
    """The cells that are on a stable cycle, and the forced ones that are at rest."""
    live, last = ~cohort.dying & ~cohort.absent, cohort.thorough
    extent, least = swing(cohort, cohort.window, live)
    change = np.abs(extent - swing(cohort, cohort.before, live)[0])
    steady = every((change <= thresholds.STEADY * (extent + least)) | ~live)
    moving = some(live & (extent > thresholds.SMALLEST_CYCLE * cohort.window.peak))
    moving &= ~cohort.leapt | (cohort.window.swings >= thresholds.MONOTONE)
    cells = np.flatnonzero((cohort.forcing > 0) | (~cohort.timed & moving & (steady | last)))
    if not len(cells):
        return Verdict(cells, Regime.PERIODIC)

    section = Section.through(cohort[cells])
    radius = np.where(last[cells], thresholds.LAST_RETURN, thresholds.RETURN)
    fixed, found = _search(section, radius, np.zeros(len(cells)))
    # Just after a period doubling, the first near return leads to the cycle that lost stability.
    # In the slow tests, the wider radius may also have let in a return from the wrong loop.
    repelled = np.isfinite(fixed.error) | last[cells]
    for again, reach, after in (
        (last[cells], np.full(len(cells), thresholds.RETURN), np.zeros(len(cells))),
        (repelled, radius, 1.5 * fixed.period),
    ):
        retry = np.flatnonzero(again & ~found & np.isfinite(fixed.period))
        if len(retry):
            second, found[retry] = _search(section[retry], reach[retry], after[retry])
            for field in dataclasses.fields(fixed):
                getattr(fixed, field.name)[retry] = getattr(second, field.name)
    section = dataclasses.replace(section, origin=fixed.point)[found]
    attracting = _multiplier(fixed) < 1 - thresholds.NEUTRAL
    facts = fixed.period, fixed.tolerance, fixed.error
    verdict = measured(
        section, cells[found], *(v[found] for v in facts), attracting=attracting[found]
    )
    if not len(verdict.cells):
        return verdict
    # The section's scale may be that of a far larger transient. The error counts beside the cycle.
    section = section[np.searchsorted(cells[found], verdict.cells)]
    peak = np.maximum(np.abs(verdict.minimum), np.abs(verdict.maximum))
    counts = ~section.cohort.relative & (peak > thresholds.SMALLEST_CYCLE * section.cohort.size)
    error = verdict.error * largest(np.where(counts, section.scale / peak, 1.0)).clip(1.0)
    sharp = (error <= _SAME_POINT * _accuracy(section)) | section.cohort.thorough
    return dataclasses.replace(verdict, error=error).in_full(cohort.dynamics.n)[sharp]


def _multiplier(fixed: _FixedPoints) -> Floats:
    return largest(np.abs(linear.eigenvalues(fixed.derivative)))


def _accuracy(section: Section) -> float:
    return max(section.cohort.options.tolerance, thresholds.BEST_ACCURACY)


def _search(section: Section, radius: Floats, after: Floats) -> tuple[_FixedPoints, Flags]:
    """The fixed point that each cell's next near return leads to, and whether it attracts."""
    tolerance = min(section.cohort.options.tolerance, thresholds.RETURN**2)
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

    found = np.isfinite(fixed.error) & fixed.draws
    multiplier = _multiplier(fixed)
    # Nothing draws a cell onto a neutral orbit, so it must be on it already. A species that
    # hangs far down is not: its own effect is what decides, and that is too weak to show.
    on_it = section.distance(fixed.point - section.origin) <= _SAME_POINT * _accuracy(section)
    on_it &= ~some(
        section.live & (section.cohort.tail.peak < thresholds.DYING**3 * section.cohort.seen)
    )
    # It may also be a very slow spiral, and that judge must have had its turn.
    on_it &= (section.cohort.tried > 2 * thresholds.SHORT_ROUND) | section.cohort.thorough
    return fixed, found & (
        multiplier < 1 + np.where(on_it, thresholds.NEUTRAL, -thresholds.NEUTRAL)
    )


def _newton(section: Section, fixed: _FixedPoints, radius: Floats) -> None:
    accuracy, identity = _accuracy(section), np.eye(section.origin.shape[1])
    cells = np.flatnonzero(np.isfinite(fixed.period))
    allowed, stale = radius[cells], np.ones(len(cells), bool)
    before = np.full(len(cells), np.inf)
    for iteration in range(_ITERATIONS):
        if not len(cells):
            return
        part, x = section[cells], fixed.point[cells]
        part = dataclasses.replace(part, horizon=2 * fixed.period[cells])
        tolerance, after = fixed.tolerance[cells], fixed.after[cells]
        lap = part.lap(x, tolerance, SAME_RETURN, after)
        if stale.any():
            fixed.derivative[cells[stale]] = part[stale].derivative(
                x[stale], lap.end[stale], tolerance[stale], after[stale]
            )
        gap = np.where(part.live, (lap.end - x) / part.scale, 0.0)
        matrix = identity - fixed.derivative[cells]
        step, _ = linear.solve(matrix, gap, thresholds.NEUTRAL)
        step = np.where(part.live, step, 0.0)
        drift = largest(np.abs(gap - np.einsum("cij,cj->ci", matrix, step)))
        length = largest(np.abs(step))
        error = np.maximum(length, np.abs(lap.time / fixed.period[cells] - 1))
        fixed.point[cells], fixed.period[cells] = x + step * part.scale, lap.time

        converged = (error <= accuracy) & (drift <= thresholds.CLOSED) & (iteration > 0)
        # In chaos, near returns abound. One that repels need not be known more closely.
        values = linear.eigenvalues(fixed.derivative[cells])
        converged |= (length <= _STALE) & (largest(np.abs(values)) > _REPELS)
        # Newton's steps shrink with 1 - multiplier, but the orbit's with 1 - |multiplier|.
        pull = np.maximum(1 - np.abs(values), thresholds.NEUTRAL)
        noise = LAP_ERROR * tolerance / -largest(-pull)
        bent = length * largest(np.abs(1 - values) / pull) - noise
        fixed.draws[cells] &= (bent <= _LINEAR * before) | (length <= _NEGLIGIBLE * accuracy)
        fixed.error[cells[converged]] = error[converged]
        hopeful = ~converged & (length <= allowed) & (drift <= _SAME_POINT * accuracy)
        cells, before = cells[hopeful], length[hopeful]
        fixed.tolerance[cells] = np.maximum(fixed.tolerance[cells] / _TIGHTEN, _FINEST)
        allowed, stale = _LINEAR * before + _SAME_POINT * accuracy, before > _STALE


def measured(
    section: Section,
    cells: Indices,
    period: Floats,
    tolerance: Floats,
    error: Floats,
    *,
    attracting: Flags | bool = True,
) -> Verdict:
    """One more lap, from the section's origin on a cycle: the least period and the extremes."""
    if not len(cells):
        return Verdict(cells, Regime.PERIODIC)
    point, section = section.origin, dataclasses.replace(section, horizon=2 * period)
    radius = _SAME_POINT * min(_accuracy(section), thresholds.RETURN**2)
    lap = section.lap(point, tolerance, radius, measure=True)
    cohort, window = section.cohort, lap.window

    holds = every(section.dying | section.live | (window.peak == 0))
    noise = thresholds.SMALLEST_CYCLE * np.where(cohort.relative, window.peak, cohort.size)
    moves = section.live & (window.extent > noise)
    moving, first = some(moves), (moves * (1 + (cohort.dynamics.wrap == 0))).argmax(axis=1)
    peaks = np.maximum(lap.peaks[np.arange(len(first)), first], 1) * moving
    valid = holds & section.dying_shrink(point, lap.end) & np.isfinite(lap.time)
    valid &= moving | (cohort.forcing > 0)

    faded = ~cohort.relative & (window.peak <= noise)
    extinct = cohort.dynamics.nonnegative & (~section.live | faded)
    low, high, mean = (
        np.where(section.live & ~extinct, values, 0.0)[valid]
        for values in (window.low, window.high, window.mean)
    )
    return Verdict(
        cells[valid],
        np.where(moving, Regime.PERIODIC, Regime.EQUILIBRIUM)[valid],
        low,
        high,
        mean,
        extinct[valid],
        np.where(moving, lap.time, np.nan)[valid],
        error[valid],
        peaks=peaks[valid],
        attracting=(valid & attracting)[valid],
        point=np.where(section.live, point, cohort.coordinates)[valid],
    )

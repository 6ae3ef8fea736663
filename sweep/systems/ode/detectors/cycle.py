"""Stable cycles, as fixed points of the return map.

A near return proposes a cycle. Newton's method refines it, with a finer step at each lap, so that
it is known to the tolerance even where the approach itself is slow. The test is that the map
contracts all the way from the cell to the fixed point: its multipliers are inside the unit circle,
and its curvature, which the second Newton step shows, is too weak to undo that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.options import Options
from sweep.dynamics.system import Trigger
from sweep.dynamics.verdict import Verdict
from sweep.flags import Reason
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import Rows, every, largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import endings, spiral
from sweep.systems.ode.detectors.closed_orbit import measured
from sweep.systems.ode.detectors.section import (
    ITERATIONS,
    LAP_ERROR,
    LAP_TOLERANCE,
    NEUTRAL,
    Lap,
    Section,
    accuracy_of,
    extents,
    same_point,
)

# Distances are relative to the cycle's extent.
_STEADY = Trigger(0.05)  # the change of extent from one round to the next
_NEAR, _FAIRLY_NEAR = Trigger(1e-3), Trigger(0.1)  # a return; and one in the slow tests
_CROSSINGS = Trigger(64)  # of the section before the return, except in the slow tests
_NEARER = Trigger(0.1)  # the next return that is tried, if one led to no cycle
_DRIFTING = Trigger(3.0)  # the gap of a second return, over that of the first
_FAMILIAR = 3.0  # a cell that goes this much further than ever before was on no cycle
_LINEAR = 0.25  # the second Newton step as a share of the first: Kantorovich's bound


@dataclass
class _FixedPoints(Rows):
    """Newton's method on the return map, for each cell of a section."""

    point: Floats
    period: Floats
    error: Floats  # infinite unless the method converged, and the map contracts
    tolerance: Floats  # of the last lap
    multiplier: Floats  # the largest


def _is_steady(batch: FlowBatch) -> Flags:
    live = batch.live
    extent, least = extents(batch, batch.window, live)
    change = np.abs(extent - extents(batch, batch.before, live)[0])
    steady = every((change <= _STEADY * (extent + least)) | ~live)
    moving = some(live & (extent > thresholds.SMALLEST_CYCLE * batch.window.peak))
    moving &= ~batch.leapt | (batch.window.half_oscillations >= thresholds.MONOTONE)
    steady |= batch.last | (batch.thorough & (batch.growing < 2))
    return (batch.forcing > 0) | (~batch.timed & moving & steady)


def _on_cycle(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that are on a stable cycle or a neutral one, and the forced ones at rest."""
    if (balanced := _on_unstable_rest(batch)).any():
        yield endings.undecided(batch, balanced, Reason.ON_SADDLE)
        batch = batch[~balanced]
    section = Section.through(batch)
    section.crossings[~batch.thorough] = _CROSSINGS
    radius = np.where(batch.thorough, _FAIRLY_NEAR, _NEAR)
    after = np.zeros(len(batch))
    while len(section):
        lap = section.lap(section.origin, accuracy_of(batch), radius, after, within=_FAMILIAR)
        returned = np.isfinite(lap.time)
        if not returned.any():
            return
        section, lap = section[returned], lap[returned]
        gap = section.distance(lap.end - section.origin)
        tried, found = _comes_again(section, lap, gap), np.zeros(len(section), bool)
        if tried.any():
            fixed = _refined(section[tried], lap[tried])
            found[tried] = np.isfinite(fixed.error)
            if found.any():
                yield _certified(section[found], fixed[found[tried]])
        # The return may be from another loop, or belong to a cycle that has doubled its period.
        # Then a nearer one is still to come.
        again = ~found & (tried | section.batch.thorough) & (gap > same_point(batch))
        section, radius, after = section[again], _NEARER * gap[again], lap.time[again]


CYCLE = _is_steady, _on_cycle


def _on_unstable_rest(batch: FlowBatch) -> Flags:
    """The forced cells that have never moved, but would if they were nudged."""
    cells = (batch.forcing > 0) & (batch.t > batch.forcing) & every(batch.ever.extent == 0)
    if cells.any():
        section = Section.through(part := batch[cells])
        section = replace(section, live=section.live | part.unmoved, horizon=2 * part.forcing)
        x = section.origin
        derivative = section.derivative(x, x, LAP_TOLERANCE, np.zeros(len(part)))
        cells[cells] = largest(np.abs(linear.eigenvalues(derivative))) > 1 + NEUTRAL
    return cells


def _comes_again(section: Section, first: Lap, gap: Floats) -> Flags:
    """In chaos, near returns abound. Those of many loops are dear to refine, and do not recur."""
    result, long = np.ones(len(section), bool), first.passed > 0
    accuracy = accuracy_of(section.batch)
    if long.any():
        part, first = replace(section, horizon=2 * first.time)[long], first[long]
        second = part.lap(first.end, accuracy, np.inf, first.after, within=_FAMILIAR)
        most = _DRIFTING * gap[long] + LAP_ERROR * accuracy
        result[long] = part.distance(second.end - first.end) <= most
    return result


def _refined(section: Section, first: Lap) -> _FixedPoints:
    batch, (count, n) = section.batch, section.origin.shape
    # A lap's error is divided by 1 - multiplier, so laps are far finer than the accuracy.
    accuracy = accuracy_of(batch)
    coarsest = LAP_TOLERANCE * accuracy / Options.tolerance
    fixed = _FixedPoints(section.origin.copy(), first.time.copy(), *np.full((3, count), np.inf))
    derivative, lengths = np.full((count, n, n), np.nan), np.full(count, np.inf)
    after, reach = first.after, np.where(batch.thorough, _FAIRLY_NEAR, _NEAR)

    def correction(cells: Indices, x: Floats, taken: int) -> tuple[Floats, Flags]:
        part, before = replace(section[cells], horizon=2 * fixed.period[cells]), lengths[cells]
        # The laps' error must shrink as fast as Newton's steps.
        tolerance = max(coarsest * _LINEAR ** (taken - 1), LAP_ERROR * np.finfo(float).eps)
        lap = part.lap(x, tolerance, np.inf, after[cells])
        gap = np.where(part.live, (lap.end - x) / part.scale, 0.0)
        if (stale := np.isfinite(lap.time) & (before > _NEAR)).any():
            own = cells[stale]
            derivative[own] = part[stale].derivative(
                x[stale], lap.end[stale], tolerance, after[own]
            )
        matrix, values = np.eye(n) - derivative[cells], linear.eigenvalues(derivative[cells])
        multiplier, closing = largest(np.abs(values)), gap.copy()
        # No step is taken along a neutral direction, so there the orbit must close by itself.
        if (neutral := np.abs(multiplier - 1) <= NEUTRAL).any():
            closing[neutral] -= _neutral_part(derivative[cells[neutral]], gap[neutral])
        step = np.where(part.live, linear.solve(matrix, closing, NEUTRAL)[0], 0.0)
        length = largest(np.abs(step))
        drift = largest(np.abs(gap - linear.applied(matrix, step)))
        error = np.maximum(length, np.abs(lap.time / fixed.period[cells] - 1))

        going = (multiplier < 1 + NEUTRAL) & (drift <= max(LAP_ERROR * tolerance, LAP_TOLERANCE))
        going &= (length <= reach[cells]) & _nearly_linear(values, before, length, coarsest)
        done = going & (error <= accuracy) & (drift <= LAP_TOLERANCE) & (taken > 1)
        fixed.period[cells], fixed.tolerance[cells], lengths[cells] = lap.time, tolerance, length
        fixed.error[cells[done]], fixed.multiplier[cells] = error[done], multiplier
        return np.where(going[:, None], step * part.scale, np.nan), done

    fixed.point = newton(correction, np.arange(count), fixed.point, ITERATIONS)[0]
    # In a plane, a return map that keeps areas is the identity. Elsewhere it may be so curved that
    # differences to one side make it seem to contract, if only weakly.
    weak = (fixed.error < np.inf) & (fixed.multiplier > 0.5) & (fixed.multiplier < 1 - NEUTRAL)
    if len(cells := np.flatnonzero(weak & (section.live.sum(axis=1) + (batch.forcing > 0) > 2))):
        part, x = replace(section, horizon=2 * fixed.period)[cells], fixed.point[cells]
        sides = [part.derivative(x, x, coarsest, after[cells], side) for side in (1, -1)]
        multiplier = largest(np.abs(linear.eigenvalues(np.mean(sides, axis=0))))
        fixed.error[cells[~(multiplier < 1 - NEUTRAL)]] = np.inf
    return fixed


def _neutral_part(derivative: Floats, gap: Floats) -> Floats:
    values, vectors = np.linalg.eig(derivative)
    shares = linear.applied(np.linalg.pinv(vectors), gap) * (np.abs(values) >= 1 - NEUTRAL)
    return linear.applied(vectors, shares).real


def _nearly_linear(values: np.ndarray, before: Floats, length: Floats, tolerance: float) -> Flags:
    """Whether two Newton steps shrink so fast that a map with these multipliers contracts."""
    # Newton's steps shrink with 1 - multiplier, but the orbit's with 1 - |multiplier|.
    push, pull = np.maximum([np.abs(1 - values), 1 - np.abs(values)], NEUTRAL)
    noise = LAP_ERROR * tolerance * largest(1 / push)
    return np.asarray((length - noise) * largest(push / pull) <= _LINEAR * before)


def _certified(section: Section, fixed: _FixedPoints) -> Verdict[FlowBatch]:
    attracting = fixed.multiplier < 1 - NEUTRAL
    found = attracting.copy()
    if not attracting.all():
        found[~attracting] = _is_neutral(section[~attracting], fixed.point[~attracting])
    section, fixed = replace(section, origin=fixed.point)[found], fixed[found]
    verdict = measured(section, fixed.period, fixed.tolerance, fixed.error, attracting[found])
    # The section's scale may be that of a far larger transient. The error counts beside the cycle.
    scale, batch = section.scale[verdict.among(section.batch)], verdict.batch
    peak = np.maximum(np.abs(verdict.minimum), np.abs(verdict.maximum))
    counts = ~batch.relative & (peak > thresholds.SMALLEST_CYCLE * batch.size)
    error = verdict.error * largest(np.where(counts, scale / peak, 1.0)).clip(1.0)
    return replace(verdict, error=error)[(error <= same_point(batch)) | batch.thorough]


def _is_neutral(section: Section, point: Floats) -> Flags:
    """Nothing draws a cell onto a neutral orbit: it must be on it, and in no spiral."""
    batch = section.batch
    on_it = section.distance(point - section.origin) <= same_point(batch)
    # A very rare species has the multiplier 1 only because its effect is too weak to show.
    on_it &= ~some(section.live & (batch.tail.peak < LAP_TOLERANCE * batch.running_max))
    # So has a small turn around a weak focus. Wider turns show its drift.
    for verdict in spiral.destinations(batch[on_it & spiral.is_smooth(batch)]):
        on_it &= ~verdict.among(batch)
    return on_it

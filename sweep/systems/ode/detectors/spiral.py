"""Slow spirals around a focus, as beside a Hopf bifurcation, decided without waiting.

Around the focus the return map has one slow direction, the radius s. Its growth in a turn is
g(s) = g(0) + s**2 h(s), where g(0) is exact, from the eigenvalues, and h(0) is in proportion to the
first Lyapunov coefficient (Kuznetsov, Elements of Applied Bifurcation Theory, section 3.5). h is
fitted to accurate single turns at several radii. The cell then ends at the first zero of g in the
direction that it drifts: a cycle, or the focus itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.system import Trigger
from sweep.dynamics.verdict import Verdict
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import Rows, every, largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.closed_orbit import measured
from sweep.systems.ode.detectors.equilibrium import Problem
from sweep.systems.ode.detectors.section import (
    FINEST,
    ITERATIONS,
    LAP_ERROR,
    LAP_TOLERANCE,
    NEUTRAL,
    Section,
    accuracy_of,
)

_SLOW = Trigger(0.01)  # growth in a turn: a faster spiral arrives sooner than it could be measured
_IN_TUNE = 2.0  # by this factor the cell's period may differ from the focus's
_RADII = np.arange(1, 9) / 8  # as shares of the widest
_DEGREE = len(_RADII) // 2  # of h. The spare radii measure the fit's error
_AGREE = 0.1  # the relative width that this error may leave to the cycle's radius
_ROOM = 1 + _AGREE  # so much further than the cell or the expected cycle, the widest radius lies
_WIDER, _WIDENINGS = 3.0, 12  # for a cell that drifts outward beyond it
_SETTLED = 1e-3  # the relative error that a turn may leave in g
_ON_HOPF = 1e-13  # a smaller g(0) is the eigenvalue's rounding
_SLAVED = 0.05  # of its extent: how far the cell may be from the slow direction
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class _Focus(Rows):
    """Vectors are in the section's units."""

    section: Section  # the half plane through the focus and the cell
    root: Floats
    outward: Floats  # the slow direction: the cell lies at radius 1
    radial: Floats  # gives the radius of an offset from the root
    relax: Floats  # from what a turn changes in the fast directions, to their Newton step
    at_centre: Floats  # g(0)

    def point(self, offset: Floats) -> Floats:
        section = self.section
        return np.where(section.live, self.root + offset * section.scale, section.origin)

    def turn(self, offset: Floats, tolerance: Floats | float) -> tuple[Floats, Floats, Floats]:
        """g at the radius of ``offset``, the offset with its fast parts at rest, and the period."""
        growth, period = np.full((2, len(offset)), np.nan)
        tolerance = tolerance + np.zeros(len(offset))

        def correction(cells: Indices, offset: Floats, _: int) -> tuple[Floats, Flags]:
            part = self[cells] if len(cells) < len(self) else self
            section = replace(part.section, origin=(start := part.point(offset)))
            lap = section.lap(start, tolerance[cells], np.inf, section.horizon / _IN_TUNE**4)
            gap = np.where(section.live, (lap.end - start) / section.scale, 0.0)
            radius = np.einsum("ci,ci->c", part.radial, offset)
            now = np.log1p(np.einsum("ci,ci->c", part.radial, gap) / radius)
            now[~section.dying_shrink(start, lap.end)] = np.nan
            step = linear.applied(part.relax, gap)
            done = largest(np.abs(step)) <= LAP_ERROR * tolerance[cells] * radius
            done |= np.abs(now - growth[cells]) <= _SETTLED * np.abs(now)
            growth[cells], period[cells] = now, lap.time
            return step, done

        offset, done = newton(correction, np.arange(len(offset)), offset, ITERATIONS)
        return np.where(done, growth, np.nan), offset, period

    def firmness(self, offset: Floats) -> Floats:
        """1 less the largest multiplier of the fast directions, on the turn from ``offset``."""
        result, cells = np.ones(len(offset)), np.flatnonzero(self.section.live.sum(axis=1) > 2)
        if len(cells):
            start = self[cells].point(offset[cells])
            section = replace(self.section[cells], origin=start)
            after = section.horizon / _IN_TUNE**4
            end = section.lap(start, LAP_TOLERANCE, np.inf, after).end
            values = linear.eigenvalues(section.derivative(start, end, LAP_TOLERANCE, after))
            values[np.arange(len(cells)), np.abs(values - 1).argmin(axis=1)] *= 0
            result[cells] = 1 - largest(np.abs(values))
        return result


def is_smooth(batch: FlowBatch) -> Flags:
    """The cells whose return map would be smooth from their orbit in to a focus."""
    structure = batch.flow.structure
    jumps = structure.jumps_in_state or structure.triggered
    return ~batch.timed & ~some(batch.live & batch.logged) & (not jumps)


def _winds_slowly(batch: FlowBatch) -> Flags:
    window, before = batch.window, batch.before
    able = before.half_oscillations > thresholds.MONOTONE
    able &= (batch.tried >= thresholds.SHORT_ROUND) | batch.last
    if not able.any():
        return able
    change = np.where(batch.live, np.abs(window.extent - before.extent) / before.extent, 0.0)
    return able & ~(largest(change) > _SLOW * before.half_oscillations / 2) & is_smooth(batch)


def destinations(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that spiral slowly into a focus, or onto a cycle around it."""
    if not len(batch) or not len(focus := _focus(batch)):
        return
    section = focus.section
    offset = np.where(section.live, (section.origin - focus.root) / section.scale, 0.0)
    growth, slaved, _ = focus.turn(offset, LAP_TOLERANCE)
    chosen = np.abs(growth) < 2 * _SLOW
    # Far from the Hopf point, one that has stopped growing is on a cycle that is easy to confirm.
    arrived = np.abs(growth) < focus.at_centre - _SLOW
    chosen &= ~arrived | section.batch.thorough
    astray = largest(np.abs(slaved - offset))[chosen]
    chosen[chosen] = astray < _SLAVED * (focus[chosen].firmness(slaved[chosen]) - NEUTRAL)
    if not chosen.any():
        return
    focus, growth = focus[chosen], growth[chosen]
    bend = slaved[chosen] - focus.outward  # the slow direction curves as the radius squared

    expected = np.sqrt(focus.at_centre / (focus.at_centre - growth))
    widest = _ROOM * np.where(growth > 0, np.fmin(_ROOM * expected, _WIDER).clip(_ROOM), 1.0)
    tolerance = np.clip(_SETTLED * np.abs(growth) / LAP_ERROR, FINEST, LAP_TOLERANCE)
    radius, slope, doubt = _destination(focus, bend, widest, tolerance)
    yield Verdict.at_rest(focus.section.batch, radius == 0, focus.root, batch.flow.nonnegative)
    if (cycling := radius > 0).any():
        yield from _cycle(focus[cycling], *(part[cycling] for part in (bend, radius, slope, doubt)))


SPIRAL = _winds_slowly, destinations


def _destination(
    focus: _Focus, bend: Floats, widest: Floats, tolerance: Floats
) -> tuple[Floats, Floats, Floats]:
    """The radius at which each cell ends, or NaN; dg / d log s there; and the doubt in log s."""
    radius, slope, doubt = np.full((3, len(widest)), np.nan)
    cells, start = np.arange(len(widest)), 1 / widest
    for _ in range(_WIDENINGS):
        part = focus[cells]
        fit, error = _fitted(part, bend[cells], widest, tolerance[cells])
        fits = np.hstack([fit - error, fit, fit + error])
        inner, end, outer = _end(np.tile(part.at_centre, 3), fits, np.tile(start, 3)).reshape(3, -1)
        radius[cells] = np.where(np.abs(outer - inner) <= _AGREE * end, end * widest, np.nan)
        slope[cells] = end**3 * polynomial.polyval(end, polynomial.polyder(fit), tensor=False)
        slope[cells] -= 2 * part.at_centre
        doubt[cells] = np.abs(outer - inner) / end
        # Cells that surely drift outward go on from near the widest radius. Where the drift is too
        # weak to show, wider turns may show it.
        outward, faint = ~(inner < 1 / _ROOM), (inner == 0) & np.isnan(outer)
        again = (outward | faint) & np.isnan(radius[cells])
        again &= np.abs(part.at_centre + fit.sum(axis=0)) < _WIDER**2 * _SLOW
        cells, widest = cells[again], _WIDER * widest[again]
        start = np.where(outward, 1 / _ROOM, start)[again] / _WIDER
        if not len(cells):
            break
    return radius, slope, doubt


def _focus(batch: FlowBatch) -> _Focus:
    """For the cells that go round a focus with no other unstable or slower direction."""
    section, n = Section.through(batch), batch.flow.n
    live, scale = section.live, section.scale
    problem = Problem.around(batch, ~batch.absent, section.dying)
    root, nullity = problem.root(np.where(live, batch.window.mean, 0.0))
    jacobian = problem.jacobian(root)
    usable = linear.finite(jacobian) & (nullity == 0) & every(live | (root == 0))
    usable &= ~some(live & batch.flow.structure.invariant & (root == 0))
    jacobian = np.where(usable[:, None, None], jacobian, -np.eye(n))

    observed = 2 * batch.window.duration / batch.window.half_oscillations
    inner = linear.restricted(linear.in_units(jacobian, scale), live, -1 / observed)
    value, right = _leading(inner)
    left = _leading(inner.transpose(0, 2, 1))[1]
    period = 2 * np.pi / value.imag
    usable &= np.abs(np.log(period / observed)) < np.log(_IN_TUNE)
    least = np.minimum(value.real, 0.0) - _ON_HOPF / period
    usable &= (linear.eigenvalues(jacobian).real >= least[:, None]).sum(axis=1) == 2
    period = np.where(usable, period, observed)

    # Turn and stretch the eigenvectors so that the cell's own complex coordinate is 1.
    offset = np.where(live, (section.origin - root) / scale, 0.0)
    left = left / np.einsum("ci,ci->c", left, offset)[:, None]
    right = right / np.einsum("ci,ci->c", left, right)[:, None]
    slow = 2 * (right[:, :, None] * left[:, None, :]).real
    usable &= linear.finite(slow)
    relax = np.zeros_like(slow)
    if (fast := usable & (live.sum(axis=1) > 2)).any():
        turn = linear.exponentials(inner[fast] * period[fast, None, None])
        rest = np.eye(n) - slow[fast]
        relax[fast] = np.linalg.pinv(slow[fast] + rest - turn @ rest) @ rest
    section = replace(
        section,
        normal=np.where(live, left.imag / scale, 0.0),
        horizon=_IN_TUNE**2 * period,
        crossings=np.ones(len(root)),
    )
    growth = value.real * period
    growth = np.where(np.abs(growth) < _ON_HOPF, 0.0, growth)
    return _Focus(section, root, 2 * right.real, left.real, relax, growth)[usable]


def _leading(matrix: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The least damped eigenvalue, of positive frequency if it has one, and its eigenvector."""
    values, vectors = np.linalg.eig(matrix)
    which, cells = np.where(values.imag < 0, -np.inf, values.real).argmax(1), np.arange(len(matrix))
    return values[cells, which] + 0j, vectors[cells, :, which] + 0j


def _fitted(
    focus: _Focus, bend: Floats, widest: Floats, tolerance: Floats
) -> tuple[Floats, Floats]:
    """The coefficients of h, [power, cell], with the widest radius as 1; and of its error."""
    count = len(widest)
    each = np.tile(np.arange(count), len(_RADII))
    radius = np.outer(_RADII, widest).reshape(-1, 1)
    offset = radius * focus.outward[each] + radius**2 * bend[each]
    growth = focus[each].turn(offset, tolerance[each])[0].reshape(-1, count) - focus.at_centre
    # The constant takes up what the steps lose on every turn alike, which is no part of g.
    basis = _RADII[:, None] ** np.array([0, *range(2, _DEGREE + 3)])
    fit, coarse = (np.linalg.pinv(part) @ growth for part in (basis, basis[:, :-1]))
    change = (
        polynomial.polyvander([0, *_RADII], _DEGREE) @ (fit - np.vstack([coarse, 0 * widest]))[1:]
    )
    error = np.zeros_like(fit[1:])
    error[0] = np.abs(change).max(axis=0) + 4 * np.abs(basis @ fit - growth).max(axis=0)
    error[0] += np.abs(fit[0]) + LAP_ERROR * tolerance
    return fit[1:], error


def _end(at_centre: Floats, h: Floats, start: Floats) -> Floats:
    """Where a radius that begins at ``start`` comes to rest under g; NaN if it passes 1."""
    g = np.vstack([at_centre, np.zeros_like(at_centre), h])
    companion = np.tile(np.eye(len(g) - 1, k=-1), (len(start), 1, 1))
    companion[:, :, -1] = (-g[:-1] / g[-1]).T
    roots = linear.eigenvalues(companion)
    zeros = np.where(roots.imag == 0, roots.real, 0.0)
    above = -largest(np.where(zeros > start[:, None], -zeros, -np.inf))
    below = largest(np.where(zeros < start[:, None], zeros, 0.0)).clip(0.0)
    end = np.where(polynomial.polyval(start, g, tensor=False) > 0, above, below)
    return np.where((end <= 1) & linear.finite(companion), end, np.nan)


def _cycle(
    focus: _Focus, bend: Floats, radius: Floats, slope: Floats, doubt: Floats
) -> Iterator[Verdict[FlowBatch]]:
    """Newton's method on g, for as long as a turn shows more than its own rounding."""
    section = focus.section
    offset = radius[:, None] * focus.outward + radius[:, None] ** 2 * bend
    size = np.where(section.live, np.abs(focus.root) / section.scale, 0.0)
    # The cycle's radius as a share of the variables, which is what the error is measured in.
    share = np.minimum(radius / largest(size), 1.0)
    noise = (FINEST + LAP_ERROR * _EPSILON / share) / np.abs(slope)
    enough, period = np.maximum(accuracy_of(section.batch), noise), np.zeros(len(focus))

    def correction(cells: Indices, offset: Floats, _: int) -> tuple[Floats, Flags]:
        growth, slaved, period[cells] = focus[cells].turn(offset, FINEST)
        step = np.where(noise[cells] < doubt[cells], -growth / slope[cells], 0.0 * growth)
        doubt[cells] = np.where(step == 0, doubt[cells], np.maximum(np.abs(step), noise[cells]))
        return slaved * (1 + step[:, None]) - offset, np.abs(step) <= enough[cells]

    offset, found = newton(correction, np.arange(len(focus)), offset, ITERATIONS)
    found &= np.isfinite(period) & (doubt < _AGREE)
    found[found] = focus[found].firmness(offset[found]) > NEUTRAL
    if found.any():
        scale = section.scale * np.maximum(radius, 1.0)[:, None]
        section = replace(section, origin=focus.point(offset), scale=scale)[found]
        yield measured(section, period[found], FINEST, (doubt * share)[found])

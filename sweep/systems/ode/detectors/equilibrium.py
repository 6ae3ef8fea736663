"""The equilibrium beside each cell: Newton's method, and the growth rate at its limit."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from kernels.simd.interval import EPSILON, TINY
from kernels.table import Flags, Floats, Indices
from sweep.dynamics import stability
from sweep.model.totals import spreading
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import Rows, every, largest, some
from sweep.systems.ode import scales, thresholds
from sweep.systems.ode.batch import FlowBatch

ROUNDING = 16 * EPSILON  # of the terms in a sum: a smaller result is zero
HALF_THE_DIGITS = math.sqrt(EPSILON)  # all that rounding leaves of a double root
LEAST = math.sqrt(TINY)  # the scale of a population that is zero
NEAR = 1e-2  # as a `share`: how far ahead of its arrival a cell may be decided

_STEPS = 8  # of Newton's method. A simple root needs four; a multiple one, far more
_RANK = 1e-13  # a smaller singular value is zero
_SIDESTEP = 1e-3  # along a line of equilibria, to see that it is one
_AT_REST = 0.1  # of the tolerance: the relative distance at which a cell has arrived
_AT_ZERO = 1e-3  # of the tolerance: the same for a dying variable, relative to its largest value


@dataclass(frozen=True)
class Problem(Rows):
    """field(x) = 0 for each cell of a batch, in its ``free`` variables."""

    batch: FlowBatch
    free: Flags
    scale: Floats
    near: Floats | None = None  # where the root is sought, if not beside the cell's own state
    sinks: Flags | None = None  # free variables that a total sets, whatever their own rates

    @classmethod
    def around(
        cls, batch: FlowBatch, free: Flags, gone: Flags | bool = False, near: Floats | None = None
    ) -> "Problem":
        """A population is measured against itself, so that a tiny one is not taken for none.

        Those that are ``gone`` are meant to be taken for none.
        """
        least = np.where(gone, batch.running_max, np.where(batch.relative, LEAST, batch.size))
        scale = np.maximum(np.abs(batch.x if near is None else near), least)
        return cls(batch, free & ~batch.flow.structure.held, scale, near)

    def draining(self, givers: Flags) -> "Problem":
        """What the ``givers`` lose must go somewhere: to their largest partner in each total."""
        if not (totals := self.batch.flow.totals):
            return self
        weights, cells = totals.matrix(self.batch.p), np.arange(len(self))
        pivots = np.zeros(weights.shape, bool)
        for k in range(len(totals)):  # Gauss-Jordan elimination, so that no partner serves twice
            shares = np.abs(weights[:, k]) * self.scale * (self.free & ~pivots.any(axis=1))
            pivot, able = shares.argmax(axis=1), some(shares > 0)
            pivots[cells, k, pivot], column = able, weights[cells, :, pivot]
            times = np.where(able[:, None], column / column[:, [k]], 0.0)
            times[:, k] = 0.0
            weights = weights - times[:, :, None] * weights[:, [k]]
        given = some((weights != 0) & givers[:, None, :])
        return replace(self, sinks=some((pivots & given[:, :, None]).mT))

    @functools.cached_property
    def pull(self) -> Floats:
        """A matrix that draws a state back to the cell's totals, as fast as anything else happens.

        Taken off the Jacobian, it turns their zero eigenvalues into stable ones, and no others.
        """
        batch, x = self.batch, self.batch.x if self.near is None else self.near
        assert batch.flow.totals
        matrix = batch.flow.totals.matrix(batch.p)
        sizes = np.where(batch.relative, np.abs(x), batch.size) * self.free
        rate = scales.fastest_rate(batch.jacobian(x))
        rate = np.where(rate > 0, batch.flow.n * rate, 1 / batch.time_scale)
        return np.asarray(rate[:, None, None] * spreading(matrix, sizes**2) @ matrix)

    def jacobian(self, x: Floats) -> Floats:
        return self.confined(self.batch.jacobian(x))

    def confined(self, full: Floats) -> Floats:
        """A Jacobian in which the totals and the other variables have fast, stable rates."""
        if self.batch.flow.totals:
            full = full - self.pull
        if self.free.all():
            return full
        rate = self.batch.flow.n * scales.fastest_rate(linear.restricted(full, self.free, 0.0))
        rate = np.where(rate > 0, rate, 1 / self.batch.time_scale)
        return linear.restricted(full, self.free, -rate)

    def _equations(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The Jacobian with a further row for each total, as `linear.equilibrated` gives it.

        `pull` would do as well, but its fast rate drowns the slow ones of a stiff cell.
        """
        batch, totals = self.batch, self.batch.flow.totals
        if not totals:
            return linear.equilibrated(self.jacobian(x), self.scale)
        own = linear.restricted(batch.jacobian(x), self.free, -1.0)
        own = own if self.sinks is None else own * ~self.sinks[:, :, None]
        rows = totals.matrix(batch.p) * self.free[:, None, :]
        return linear.equilibrated(np.concatenate([own, rows], axis=1), self.scale)

    def newton_step(self, x: Floats) -> tuple[Floats, Floats, Indices]:
        """The step, each equation's residual in units of ``scale``, and the Jacobian's nullity."""
        (matrix, rows, units), batch = self._equations(x), self.batch
        own = self.free if self.sinks is None else self.free & ~self.sinks
        rate = np.where(own, batch.field(x), 0.0)
        if totals := batch.flow.totals:
            held = (totals.matrix(batch.p) * self.free[:, None, :]).any(axis=2)
            rate = np.hstack([rate, totals.of(x - batch.x, batch.p) * held])
        residual = np.where(rate == 0, 0.0, rate / rows)
        step, nullity = linear.solve(matrix, -residual, _RANK)
        return np.where(self.free, step * units, 0.0), np.abs(residual), nullity

    def _correction(self, x: Floats, taken: int) -> tuple[Floats, Flags]:
        """It has converged once the residual is only rounding, or this step will make it so."""
        step, residual, nullity = self.newton_step(x)
        length = largest(np.abs(step) / np.maximum(self.scale, np.abs(x)))
        short = length < HALF_THE_DIGITS
        lost = residual < np.where(nullity > 0, ROUNDING, thresholds.NOISE)[:, None]
        if taken == _STEPS and short.any():  # terms that cancel can be larger than their slopes
            lost[:, : x.shape[1]] |= is_rounding(self.batch, x) & (nullity == 0)[:, None]
        return step, short & every(lost)

    def root(self, x: Floats) -> tuple[Floats, Indices]:
        """Newton's limit from ``x``, NaN where there is none, and the nullity there."""
        x, converged = newton(Problem._correction, self, x, _STEPS)
        x[~converged] = np.nan
        relative = self.batch.relative
        noise = self.free & ~relative & (x != 0) & (np.abs(x) < ROUNDING * self.scale)
        if noise.any():  # one step with those at zero also empties what only they feed
            held = replace(self, free=self.free & ~noise)
            step = held.newton_step(np.where(noise, 0.0, x))[0]
            x = np.where(some(noise)[:, None] & np.isfinite(step), x + step, x)
        # A population within rounding of zero is zero, if nothing feeds it there.
        tiny = self.free & (np.abs(x) < ROUNDING * self.scale)
        x = np.where(tiny & (~relative | (np.abs(self.batch.field(x * ~tiny)) < TINY)), 0.0, x)
        return x, self.nullity(x)

    def nullity(self, x: Floats) -> Indices:
        matrix = self._equations(x)[0]
        return linear.solve(matrix, np.zeros(matrix.shape[:2]), _RANK)[1]

    def inverse(self, x: Floats) -> Floats:
        """Of the Jacobian, with its slow modes accurate however fast the others are."""
        matrix, rows, units = self._equations(x)
        inverse = np.linalg.pinv(np.nan_to_num(matrix), _RANK)
        inverse /= np.where(rows > 0, rows, np.inf)[:, None, :]
        return linear.restricted(units[:, :, None] * inverse[:, :, : x.shape[1]], self.free, 0.0)

    def eigenvalues(self, x: Floats, nullity: Indices) -> np.ndarray:
        """From the smallest up. Those that are lost beside the largest come from the inverse."""
        values = linear.eigenvalues(self.jacobian(x))
        values = np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)
        lost = np.abs(values) < stability.ASSUMED * np.abs(values[:, -1:])
        lost &= (nullity == 0)[:, None]
        if len(cells := np.flatnonzero(some(lost))):
            slow = linear.eigenvalues(self[cells].inverse(x[cells]))
            slow = 1 / np.take_along_axis(slow, (-np.abs(slow)).argsort(axis=1), axis=1)
            values[cells] = np.where(lost[cells], slow, values[cells])
        return values

    def growth(self, x: Floats, nullity: Indices) -> Floats:
        """The largest growth rate but for ``nullity`` zero ones; 0 if it is within its error."""
        values = self.eigenvalues(x, nullity)
        size, singular = np.abs(values), nullity[:, None]
        error = stability.ASSUMED * size  # the inverse gives each to a share of its own size
        if not nullity.any():
            return largest(np.abs(stability.signs(values.real, error)) * values.real)
        zero = (np.arange(x.shape[1]) < singular) & (size <= stability.SPLIT * size[:, -1:])
        # There is no inverse, but the eigenvalues that should be zero show the error.
        blur = stability.ROUNDING * size[:, -1:] + 2 * largest(size * zero)[:, None]
        sure = np.abs(stability.signs(values.real, np.maximum(error, blur * (singular > 0))))
        return largest(np.where(zero, -np.inf, sure * values.real))

    def instability(self, root: Floats, nullity: Indices) -> Floats:
        """`growth`, where a variable that has stayed at zero counts too unless it is a species."""
        unmoved, growth = self.batch.unmoved, self.growth(root, nullity)
        if (cells := some(unmoved)).any():
            wide, there = replace(self, free=self.free | unmoved)[cells], root[cells]
            across = wide.growth(there, wide.nullity(there))
            growth[cells] = np.where(across > 0, across, growth[cells])
        return growth

    def attracts(self, root: Floats, nullity: Indices, x: Floats) -> Flags:
        """Whether the root is stable, and its growth rate is within half of that at ``x``."""
        growth = self.instability(root, nullity)
        there = growth if x is root else self.growth(x, nullity)
        result: Flags = (np.abs(there - growth) < -growth / 2) | np.isneginf(growth)
        neutral = result & (nullity > 0)
        if neutral.any():
            # Beside a tiny population everything looks flat, so the sidestep is in its usual size.
            wide = Problem(self.batch, self.free, np.maximum(self.scale, self.batch.running_max))
            result[neutral] = wide[neutral].is_continuum(root[neutral], nullity[neutral])
        return result

    def flattest(self, root: Floats) -> Floats:
        """[cell, direction, variable], from that in which the equations change least."""
        matrix, _, units = self._equations(root)
        return np.asarray(np.linalg.svd(matrix)[2][:, ::-1] * units[:, None])

    def is_continuum(self, root: Floats, nullity: Indices) -> Flags:
        """Whether the zero eigenvalues come from more equilibria alongside, as in an SIR model."""
        directions, result = self.flattest(root), np.ones(len(root), bool)
        for k in range(nullity.max()):
            sidestep = directions[:, k]
            sidestep *= _SIDESTEP / largest(np.abs(sidestep / self.scale))[:, None]
            falls = ((self.root(x)[0] - x) / self.scale for x in (root + sidestep, root - sidestep))
            fall = np.fmin(*(largest(np.abs(fall)) for fall in falls))
            result &= (fall < _SIDESTEP / 2) | (k >= nullity)
        return result

    def reach(self, root: Floats) -> Floats:
        """How near each variable must be for the cell to have arrived."""
        batch, tolerance = self.batch, self.batch.options.tolerance
        noise = np.where(batch.relative, 0.0, batch.size) + np.abs(root)
        near = _AT_REST * tolerance * np.abs(root) + thresholds.NOISE * noise
        at_zero = max(_AT_ZERO * tolerance, thresholds.NOISE) * batch.running_max
        return np.where(root == 0, at_zero, near)

    def arrived(self, root: Floats) -> Flags:
        near = np.abs(self.batch.x - root) <= self.reach(root)
        return every(np.where(self.free, near, np.isfinite(root)))


def share(batch: FlowBatch, change: Floats) -> Floats:
    """The largest change of a variable, as a share of the largest value that it has had."""
    return largest(np.abs(change) / np.maximum(batch.running_max, batch.size))


def is_rounding(batch: FlowBatch, x: Floats) -> Flags:
    """Whether each rate at ``x`` cannot be told from zero."""
    return np.abs(batch.field(x)) <= ROUNDING * batch.terms(x)


def negligible(batch: FlowBatch) -> Flags:
    """The dying populations that are as good as zero."""
    return batch.dying & (np.abs(batch.x) < _AT_ZERO * batch.options.tolerance * batch.running_max)

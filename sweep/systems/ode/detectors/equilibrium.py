"""Confirming that a cell has come to rest: Newton's method, then the eigenvalues."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kernels import table
from kernels.table import Flags, Floats, Indices
from sweep.dynamics import stability
from sweep.dynamics.verdict import Verdict
from sweep.flags import Reason
from sweep.model.totals import spreading
from sweep.numerics import linear
from sweep.numerics.newton import newton
from sweep.numerics.rows import Rows, every, largest, some
from sweep.systems.ode import scales, thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import endings

# Where the equations use t, a rest must last at these multiples of the time so far too.
_LATER = 1 + np.geomspace(1e-4, 1e6, 4096)
_LEAST = 1e-150  # the scale of a population that is zero
_OVERDUE = 200.0  # e-folds of an instability that any rounding would have set off
_STRIDE = 0.1  # of the tolerance. A cell that is missed is only decided a round later
_ZERO = 1e-11  # of a population's present size
_ROUNDING = 1e-14  # of any other variable's size
_RANK = 1e-13  # a smaller singular value is zero
_RESIDUAL = 3e-15  # of the terms in a rate: what rounding leaves
_BLURRED = 1e-8  # a step that this rounding may cause, where the rates are far apart
_LOST = 1e-11  # of the largest eigenvalue
_SIDESTEP = 1e-3  # along a line of equilibria, to see that it is one


@dataclass(frozen=True)
class Problem(Rows):
    """field(x) = 0 for each cell of a batch, in its ``free`` variables."""

    batch: FlowBatch
    free: Flags
    scale: Floats
    near: Floats | None = None  # where the root is sought, if not beside the cell's own state
    sinks: Flags | None = None  # free variables that a total sets, whatever their own rates

    @classmethod
    def around(cls, batch: FlowBatch, free: Flags, gone: Flags | bool = False) -> "Problem":
        """A population is measured against itself, so that a tiny one is not taken for none.

        Those that are ``gone`` are meant to be taken for none.
        """
        least = np.where(gone, batch.running_max, np.where(batch.relative, _LEAST, batch.size))
        return cls(batch, free & ~batch.flow.structure.held, np.maximum(np.abs(batch.x), least))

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

    def jacobian(self, x: Floats, later: float = 1.0) -> Floats:
        """The other variables get a rate that is stable and no slower than any true one."""
        full = self.batch.flow.jacobian(later * self.batch.t, x, self.batch.p)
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
        """The step, the residual in units of ``scale``, and the Jacobian's nullity."""
        (matrix, rows, units), batch = self._equations(x), self.batch
        own = self.free if self.sinks is None else self.free & ~self.sinks
        rate = np.where(own, batch.field(x), 0.0)
        if totals := batch.flow.totals:
            held = (totals.matrix(batch.p) * self.free[:, None, :]).any(axis=2)
            rate = np.hstack([rate, totals.of(x - batch.x, batch.p) * held])
        residual = np.where(rate == 0, 0.0, rate / rows)
        step, nullity = linear.solve(matrix, -residual, _RANK)
        return np.where(self.free, step * units, 0.0), largest(np.abs(residual)), nullity

    def eigenvalues(self, x: Floats, nullity: Indices) -> np.ndarray:
        """From the smallest up. Those that are lost beside the largest come from the inverse."""
        values = linear.eigenvalues(self.jacobian(x))
        values = np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)
        lost = (np.abs(values) < _LOST * np.abs(values[:, -1:])) & (nullity == 0)[:, None]
        if len(cells := np.flatnonzero(some(lost))):
            part, n = self[cells], x.shape[1]
            matrix, rows, units = part._equations(x[cells])
            inverse = np.linalg.pinv(matrix, _RANK) / np.where(rows > 0, rows, np.inf)[:, None, :]
            inverse = linear.restricted(units[:, :, None] * inverse[:, :, :n], part.free, 0.0)
            slow = linear.eigenvalues(inverse)
            slow = 1 / np.take_along_axis(slow, (-np.abs(slow)).argsort(axis=1), axis=1)
            values[cells] = np.where(lost[cells], slow, values[cells])
        return values

    def _correction(self, x: Floats, taken: int) -> tuple[Floats, Flags]:
        step, residual, nullity = self.newton_step(x)
        length = largest(np.abs(step / self.scale))
        limit = np.where(nullity > 0, _RESIDUAL, thresholds.NEWTON_CONVERGED)
        # A slow process beside fast ones leaves a small residual, but more than rounding does.
        converged = (length < thresholds.NEWTON_CONVERGED) & (residual < limit)
        converged |= (length < _BLURRED) & (residual < _RESIDUAL)
        if taken == thresholds.NEWTON_STEPS and (blurred := length < _BLURRED).any():
            # Where large terms cancel to a slow rate, that keeps the steps from shrinking.
            rounding = np.abs(self.batch.field(x + step)) <= _RESIDUAL * self.batch.terms(x + step)
            converged |= blurred & (nullity == 0) & every(rounding | ~self.free)
        return step, converged

    def root(self, x: Floats) -> tuple[Floats, Indices]:
        """Newton's limit from ``x``, NaN where there is none, and the nullity there."""
        x, converged = newton(Problem._correction, self, x, thresholds.NEWTON_STEPS)
        x[~converged] = np.nan
        # A population within rounding of zero is zero, if nothing feeds it there.
        relative = self.batch.relative
        noise = self.free & ~relative & (x != 0) & (np.abs(x) < _ROUNDING * self.scale)
        if noise.any():  # one step with those at zero also empties what only they feed
            held = replace(self, free=self.free & ~noise)
            step = held.newton_step(np.where(noise, 0.0, x))[0]
            x = np.where(some(noise)[:, None] & np.isfinite(step), x + step, x)
        tiny = self.free & (np.abs(x) < np.where(relative, _ZERO, _ROUNDING) * self.scale)
        x = np.where(tiny & (~relative | (self.batch.field(x * ~tiny) == 0)), 0.0, x)
        return x, self.newton_step(x)[2]

    def reach(self, root: Floats) -> Floats:
        """How near each variable must be for the cell to have arrived."""
        batch, tolerance = self.batch, self.batch.options.tolerance
        noise = np.where(batch.relative, 0.0, batch.size) + np.abs(root)
        near = thresholds.AT_REST * tolerance * np.abs(root) + thresholds.NOISE * noise
        at_zero = max(thresholds.AT_ZERO * tolerance, thresholds.NOISE) * batch.running_max
        return np.where(root == 0, at_zero, near)

    def attracts(self, root: Floats, nullity: Indices, x: Floats) -> Flags:
        """Whether the root is stable, and the field at ``x`` still has the root's rates."""
        rate = _slowest_decay(self.eigenvalues(root, nullity), nullity)
        there = rate if x is root else _slowest_decay(self.eigenvalues(x, nullity), nullity)
        agrees = np.abs(there - rate) < 0.5 * rate
        result: Flags = (rate > 0) & (agrees | np.isposinf(rate))
        neutral = result & (nullity > 0)
        if neutral.any():
            # Beside a tiny population everything looks flat, so the sidestep is in its usual size.
            wide = Problem(self.batch, self.free, np.maximum(self.scale, self.batch.running_max))
            result[neutral] = wide[neutral].is_continuum(root[neutral], nullity[neutral])
        return result

    def is_continuum(self, root: Floats, nullity: Indices) -> Flags:
        """Whether the zero eigenvalues come from more equilibria alongside, as in an SIR model."""
        matrix, _, units = self._equations(root)
        directions = np.linalg.svd(matrix)[2][:, ::-1]
        result = np.ones(len(root), bool)
        for k in range(nullity.max()):
            sidestep = directions[:, k] * units
            sidestep *= _SIDESTEP / largest(np.abs(sidestep / self.scale))[:, None]
            falls = ((self.root(x)[0] - x) / self.scale for x in (root + sidestep, root - sidestep))
            fall = np.fmin(*(largest(np.abs(fall)) for fall in falls))
            result &= (fall < 0.1 * _SIDESTEP) | (k >= nullity)
        return result

    def contracts(self, root: Floats, x: Floats) -> Flags:
        """Whether, out to ``x``, the nonlinear terms are too weak to undo the linear decay."""
        at_root = self.jacobian(root)
        scale = np.maximum(self.scale, self.batch.size)
        values, vectors = np.linalg.eig(linear.in_units(at_root, scale))
        inverse, worst = np.linalg.pinv(vectors, 1e-15), np.zeros(len(x))
        for point in (x, 2 * root - x):
            change = inverse @ linear.in_units(self.jacobian(point) - at_root, scale) @ vectors
            worst = np.maximum(worst, np.linalg.norm(change, axis=(1, 2)))
        return np.asarray(worst < -largest(values.real))

    def persists(self, root: Floats) -> Flags:
        """Whether the root and its rates stay as they are at later times."""
        now = self.jacobian(root)
        rows = linear.equilibrated(now, self.scale)[1] * thresholds.NOISE
        result, batch = np.ones(len(root), bool), self.batch
        for later in _LATER.reshape(-1, 64):
            change = largest(np.abs((self.jacobian(root, later[0]) - now) * self.scale[:, None, :]))
            x, p = (np.repeat(part, len(later), axis=0) for part in (root, batch.p))
            rates = batch.flow.field(np.outer(batch.t, later).ravel(), x, p)
            drift = np.abs(rates).reshape(len(root), len(later), -1).max(axis=1)
            result &= every(np.maximum(drift, change) <= rows)
        return result


def _slowest_decay(values: np.ndarray, nullity: Indices) -> Floats:
    """The least -Re(lambda), leaving out ``nullity`` zero eigenvalues; 0 or NaN unless stable."""
    size = np.abs(values)
    floor = np.where(nullity > 0, stability.SPLIT, 0.0)[:, None] * size[:, -1:]
    # Each is known to a share of its own size, since the small ones come from the inverse.
    signs = stability.signs(values.real, np.maximum(stability.ASSUMED * size, floor))
    decay = np.where(signs < 0, -values.real, 0.0)
    neutral = (np.arange(size.shape[1]) < nullity[:, None]) & (size <= floor)
    return np.where(neutral, np.inf, decay).min(axis=1)


def _falling(batch: FlowBatch) -> Flags:
    return np.asarray(batch.growth * batch.window.duration[:, None] < -thresholds.LINEAR_RANGE)


def negligible(batch: FlowBatch) -> Flags:
    """The dying populations that are as good as zero."""
    least = thresholds.AT_ZERO * batch.options.tolerance * batch.running_max
    return batch.dying & (np.abs(batch.x) < least)


def vanishing(batch: FlowBatch) -> Flags:
    """Those of them that still fall, and that nothing else would feed at zero."""
    if not (gone := negligible(batch)).any():
        return gone
    # One that has stopped falling stays where it is, like the susceptibles after an epidemic.
    return batch.flow.unfed(gone & _falling(batch), batch.t, batch.x, batch.p)


def _is_slow(batch: FlowBatch) -> Flags:
    """How far a cell moves in one step shows cheaply who may be near a root."""
    stride = batch.field(batch.x) * batch.table[:, [table.STEP]]
    stride = largest(np.abs(stride) / np.maximum(batch.running_max, batch.size))
    slow = stride < _STRIDE * (batch.options.tolerance + thresholds.NOISE)
    slow |= batch.leapt  # a stiff step is so long that the field's rounding passes for speed
    return (batch.forcing == 0) & (batch.thorough | (slow & ~batch.timed))


def _at_rest(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that are at a stable equilibrium or, in the slow tests, sure to reach it."""
    x, gone, structure = batch.x, vanishing(batch), batch.flow.structure
    problem = Problem.around(batch, ~batch.absent, gone)
    root, nullity = problem.root(np.where(gone, 0.0, x))
    stable = problem.attracts(root, nullity, x)
    arrived = every(np.abs(x - root) <= problem.reach(root))
    distance = largest(np.abs(x - root) / np.maximum(batch.running_max, batch.size))
    closing = stable & (distance < thresholds.LINEAR_RANGE) & ~arrived & (nullity == 0)
    closing &= batch.thorough & (not (structure.jumps_in_state or structure.triggered))
    if closing.any():
        arrived[closing] = problem[closing].contracts(root[closing], x[closing])
    # A start that is exactly an equilibrium stays there, stable or not.
    found = arrived & (stable | every(batch.ever.extent == 0))
    found &= ~some((np.abs(batch.field(root)) > 0) & ~problem.free)
    if (timed := found & batch.timed).any():
        # No number of samples is sure to meet a brief pulse.
        found[timed] = not structure.keeps_switching and problem[timed].persists(root[timed])

    # Too small for a float is not extinct, unless it is still falling.
    stranded = batch.logged & ~gone & (x == 0) & (nullity > 0)[:, None]
    stranded = stranded & ~_falling(batch) if stranded.any() else stranded
    mortal = batch.flow.nonnegative & ~stranded
    yield Verdict.at_rest(batch, found, root, mortal, attracting=stable, continuum=nullity > 0)


def _is_still(batch: FlowBatch) -> Flags:
    still = every(batch.tail.extent <= 10 * thresholds.NOISE * batch.size)
    return batch.thorough & ~batch.timed & still


def _on_saddle(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that rest on an unstable equilibrium, and would have left long ago if they could.

    They came along its stable manifold, or rounding has put them there. Nothing tells which.
    """
    jacobian = Problem.around(batch, ~batch.absent).jacobian(batch.x)
    found = largest(linear.eigenvalues(jacobian).real) * batch.tail.duration > _OVERDUE
    invading = batch.relative & (np.abs(batch.x) < thresholds.DYING * batch.running_max)
    yield endings.undecided(batch, found & ~some(invading & (batch.growth > 0)), Reason.ON_SADDLE)


AT_REST = _is_slow, _at_rest
ON_SADDLE = _is_still, _on_saddle

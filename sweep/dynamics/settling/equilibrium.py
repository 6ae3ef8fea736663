"""Confirming that a cell has come to rest: Newton's method, then the eigenvalues."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.settling import endings, scales, thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Reason, Regime
from sweep.model.totals import spreading
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

# Where the equations use t, a rest must last at these multiples of the time so far too.
_LATER = 1 + np.geomspace(1e-4, 1e6, 4096)
_LEAST = 1e-150  # the scale of a population that is zero
_OVERDUE = 200.0  # e-folds of an instability that any rounding would have set off
_STRIDE = 0.1  # of the tolerance. A cell that is missed is only judged a round later
_ZERO = 1e-11  # of a population's present size
_ROUNDING = 1e-14  # of any other variable's size
_RANK = 1e-13  # a smaller singular value is zero
_RESIDUAL = 3e-15  # of the terms in a rate: what rounding leaves
_BLURRED = 1e-8  # a step that this rounding may cause, where the rates are far apart
_LOST = 1e-11  # of the largest eigenvalue
_WORTH_A_COPY = 256  # cells
_SIDESTEP = 1e-3  # along a line of equilibria, to see that it is one


@dataclass(frozen=True)
class Problem:
    """field(x) = 0 for each cell of a cohort, in its ``free`` variables."""

    cohort: Cohort
    free: Flags
    scale: Floats
    near: Floats | None = None  # where the root is sought, if not beside the cell's own state
    sinks: Flags | None = None  # free variables that a total sets, whatever their own rates

    @classmethod
    def around(cls, cohort: Cohort, free: Flags, gone: Flags | bool = False) -> "Problem":
        """A population is measured against itself, so that a tiny one is not taken for none.

        Those that are ``gone`` are meant to be taken for none.
        """
        least = np.where(gone, cohort.seen, np.where(cohort.relative, _LEAST, cohort.size))
        return cls(
            cohort, free & ~cohort.dynamics.structure.held, np.maximum(np.abs(cohort.x), least)
        )

    def __getitem__(self, cells: Flags | Indices) -> "Problem":
        near = None if self.near is None else self.near[cells]
        sinks = None if self.sinks is None else self.sinks[cells]
        return Problem(self.cohort[cells], self.free[cells], self.scale[cells], near, sinks)

    def field(self, x: Floats, later: float = 1.0) -> Floats:
        return self.cohort.dynamics.field(later * self.cohort.t, x, self.cohort.p)

    @functools.cached_property
    def pull(self) -> Floats:
        """A matrix that draws a state back to the cell's totals, as fast as anything else happens.

        Taken off the Jacobian, it turns their zero eigenvalues into stable ones, and no others.
        """
        cohort, x = self.cohort, self.cohort.x if self.near is None else self.near
        assert cohort.dynamics.totals
        matrix = cohort.dynamics.totals.matrix(cohort.p)
        sizes = np.where(cohort.relative, np.abs(x), cohort.size) * self.free
        rate = scales.fastest_rate(cohort.dynamics.jacobian(cohort.t, x, cohort.p))
        rate = np.where(rate > 0, cohort.dynamics.n * rate, 1 / cohort.time_scale)
        return np.asarray(rate[:, None, None] * spreading(matrix, sizes**2) @ matrix)

    def jacobian(self, x: Floats, later: float = 1.0) -> Floats:
        """The other variables get a rate that is stable and no slower than any true one."""
        full = self.cohort.dynamics.jacobian(later * self.cohort.t, x, self.cohort.p)
        if self.cohort.dynamics.totals:
            full = full - self.pull
        if self.free.all():
            return full
        rate = self.cohort.dynamics.n * scales.fastest_rate(linear.restricted(full, self.free, 0.0))
        return linear.restricted(
            full, self.free, -np.where(rate > 0, rate, 1 / self.cohort.time_scale)
        )

    def _equations(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The Jacobian with a further row for each total, as `linear.equilibrated` gives it.

        `pull` would do as well, but its fast rate drowns the slow ones of a stiff cell.
        """
        cohort, totals = self.cohort, self.cohort.dynamics.totals
        if not totals:
            return linear.equilibrated(self.jacobian(x), self.scale)
        own = linear.restricted(cohort.dynamics.jacobian(cohort.t, x, cohort.p), self.free, -1.0)
        own = own if self.sinks is None else own * ~self.sinks[:, :, None]
        rows = totals.matrix(cohort.p) * self.free[:, None, :]
        return linear.equilibrated(np.concatenate([own, rows], axis=1), self.scale)

    def newton_step(self, x: Floats) -> tuple[Floats, Floats, Indices]:
        """The step, the residual in units of ``scale``, and the Jacobian's nullity."""
        (matrix, rows, units), cohort = self._equations(x), self.cohort
        rate = np.where(
            self.free if self.sinks is None else self.free & ~self.sinks, self.field(x), 0.0
        )
        if totals := cohort.dynamics.totals:
            held = (totals.matrix(cohort.p) * self.free[:, None, :]).any(axis=2)
            rate = np.hstack([rate, totals.of(x - cohort.x, cohort.p) * held])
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

    def _limit(self, x: Floats, steps: int) -> Floats:
        converged = np.zeros(len(x), bool)
        for taken in range(1, steps + 1):
            step, residual, nullity = self.newton_step(x)
            x = np.where(converged[:, None], x, x + step)
            length = largest(np.abs(step / self.scale))
            limit = np.where(nullity > 0, _RESIDUAL, thresholds.NEWTON_CONVERGED)
            # A slow process beside fast ones leaves a small residual, but more than rounding does.
            converged |= (length < thresholds.NEWTON_CONVERGED) & (residual < limit)
            converged |= (length < _BLURRED) & (residual < _RESIDUAL)
            if taken == steps and (blurred := ~converged & (length < _BLURRED)).any():
                converged[blurred] = self[blurred]._is_rounding(x[blurred]) & (
                    nullity[blurred] == 0
                )
            going = ~converged & ~np.isnan(length)
            if not going.any():
                break
            if 2 * going.sum() + _WORTH_A_COPY < len(x):  # the few must not hold up the many
                x[going], converged[going] = self[going]._limit(x[going], steps - taken), True
                break
        return np.where(converged[:, None], x, np.nan)

    def _is_rounding(self, x: Floats) -> Flags:
        """Where large terms cancel to a slow rate, that keeps Newton's steps from shrinking."""
        terms = scales.terms(self.cohort.dynamics, self.cohort.t, x, self.cohort.p)
        return every((np.abs(self.field(x)) <= _RESIDUAL * terms) | ~self.free)

    def root(self, x: Floats) -> tuple[Floats, Indices]:
        """Newton's limit from ``x``, NaN where there is none, and the nullity there."""
        x = self._limit(x, thresholds.NEWTON_STEPS)
        # A population within rounding of zero is zero, if nothing feeds it there.
        relative = self.cohort.relative
        noise = self.free & ~relative & (x != 0) & (np.abs(x) < _ROUNDING * self.scale)
        if noise.any():  # and what only that fed goes with it
            held = dataclasses.replace(self, free=self.free & ~noise)
            step = held.newton_step(np.where(noise, 0.0, x))[0]
            x = np.where(some(noise)[:, None] & np.isfinite(step), x + step, x)
        tiny = self.free & (np.abs(x) < np.where(relative, _ZERO, _ROUNDING) * self.scale)
        x = np.where(tiny & (~relative | (self.field(np.where(tiny, 0.0, x)) == 0)), 0.0, x)
        return x, self.newton_step(x)[2]

    def reach(self, root: Floats) -> Floats:
        """How near each variable must be for the cell to have arrived."""
        cohort, tolerance = self.cohort, self.cohort.options.tolerance
        relative = cohort.relative
        noise = np.where(relative, 0.0, cohort.size) + np.abs(root)
        near = thresholds.AT_REST * tolerance * np.abs(root) + thresholds.NOISE * noise
        at_zero = max(thresholds.AT_ZERO * tolerance, thresholds.NOISE) * cohort.seen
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
            wide = Problem(self.cohort, self.free, np.maximum(self.scale, self.cohort.seen))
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
            stays = [
                largest(np.abs((self.root(root + side)[0] - root - side) / self.scale))
                < 0.1 * _SIDESTEP
                for side in (sidestep, -sidestep)
            ]
            result &= stays[0] | stays[1] | (k >= nullity)
        return result

    def contracts(self, root: Floats, x: Floats) -> Flags:
        """Whether, out to ``x``, the nonlinear terms are too weak to undo the linear decay."""
        at_root = self.jacobian(root)
        scale = np.maximum(self.scale, self.cohort.size)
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
        result = np.ones(len(root), bool)
        cohort = self.cohort
        for later in _LATER.reshape(-1, 64):
            change = largest(np.abs((self.jacobian(root, later[0]) - now) * self.scale[:, None, :]))
            x, p = (np.repeat(part, len(later), axis=0) for part in (root, cohort.p))
            rates = cohort.dynamics.field(np.outer(cohort.t, later).ravel(), x, p)
            drift = np.abs(rates).reshape(len(root), len(later), -1).max(axis=1)
            result &= every(np.maximum(drift, change) <= rows)
        return result


def _slowest_decay(values: np.ndarray, nullity: Indices) -> Floats:
    """The least -Re(lambda), leaving out ``nullity`` zero eigenvalues; 0 or NaN unless stable."""
    size = np.abs(values)
    # A defective zero splits into a pair of about the square root of the rounding error.
    floor = np.where(nullity > 0, 1e-7, 0.0)[:, None] * size[:, -1:]
    decay = np.where(-values.real > np.maximum(thresholds.DAMPING * size, floor), -values.real, 0.0)
    neutral = (np.arange(size.shape[1]) < nullity[:, None]) & (size <= floor)
    return np.where(neutral, np.inf, decay).min(axis=1)


def _falling(cohort: Cohort) -> Flags:
    return np.asarray(cohort.growth * cohort.window.duration[:, None] < -thresholds.LINEAR_RANGE)


def vanishing(cohort: Cohort, among: Flags | bool = True) -> Flags:
    """The dying populations that are as good as zero, and that nothing else would feed there."""
    x = cohort.x
    gone = cohort.dying & (np.abs(x) < thresholds.AT_ZERO * cohort.options.tolerance * cohort.seen)
    if not (gone := gone & among).any():
        return gone
    # One that has stopped falling stays where it is, like the susceptibles after an epidemic.
    gone &= _falling(cohort)
    while (fed := gone & (cohort.dynamics.field(cohort.t, x * ~gone, cohort.p) != 0)).any():
        gone &= ~fed
    return gone


def judge(cohort: Cohort) -> Verdict:
    """The cells that are at a stable equilibrium or, in the slow tests, sure to reach it."""
    x = cohort.x
    scale = np.maximum(cohort.seen, cohort.size)
    # How far a cell moves in one step shows cheaply who may be near a root.
    stride = cohort.dynamics.field(cohort.t, x, cohort.p) * cohort.lines[:, [table.STEP]]
    slow = largest(np.abs(stride) / scale) < _STRIDE * (cohort.options.tolerance + thresholds.NOISE)
    slow |= cohort.leapt  # a stiff step is so long that the field's rounding passes for speed
    cells = np.flatnonzero((cohort.forcing == 0) & (cohort.thorough | (slow & ~cohort.timed)))
    if not len(cells):
        return Verdict(cells, Regime.EQUILIBRIUM)
    cohort, x = cohort[cells], x[cells]
    gone = vanishing(cohort)
    problem = Problem.around(cohort, ~cohort.absent, gone)

    root, nullity = problem.root(np.where(gone, 0.0, x))
    stable = problem.attracts(root, nullity, x)
    arrived = every(np.abs(x - root) <= problem.reach(root))
    near = largest(np.abs(x - root) / scale[cells]) < thresholds.LINEAR_RANGE
    closing = stable & near & ~arrived & cohort.thorough & (nullity == 0)
    structure = cohort.dynamics.structure
    closing &= not (structure.jumps_in_state or structure.triggered)  # one may lie on the way
    if closing.any():
        arrived[closing] = problem[closing].contracts(root[closing], x[closing])
    # A start that is exactly an equilibrium stays there, stable or not.
    found = arrived & (stable | every(cohort.ever.extent == 0))
    found &= ~some((np.abs(problem.field(root)) > 0) & ~problem.free)
    if (timed := found & cohort.timed).any():
        # No number of samples is sure to meet a brief pulse.
        found[timed] = not structure.keeps_switching and problem[timed].persists(root[timed])

    verdict = Verdict.at_rest(cohort, cells, found, root, nullity, stable)
    # Too small for a float is not extinct, unless it is still falling.
    stranded = cohort.logged & ~gone & (x == 0) & (nullity > 0)[:, None]
    stranded = (stranded & ~_falling(cohort) if stranded.any() else stranded)[found]
    return dataclasses.replace(verdict, extinct=verdict.extinct & ~stranded)


def on_saddle(cohort: Cohort) -> Verdict:
    """The cells that rest on an unstable equilibrium, and would have left long ago if they could.

    They came along its stable manifold, or rounding has put them there. Nothing tells which.
    """
    still = every(cohort.tail.extent <= 10 * thresholds.NOISE * cohort.size)
    cells = np.flatnonzero(cohort.thorough & ~cohort.timed & still)
    if not len(cells):
        return Verdict(cells, Regime.UNDECIDED)
    cohort = cohort[cells]
    jacobian = Problem.around(cohort, ~cohort.absent).jacobian(cohort.x)
    found = largest(linear.eigenvalues(jacobian).real) * cohort.tail.duration > _OVERDUE
    invading = cohort.relative & (np.abs(cohort.x) < thresholds.DYING * cohort.seen)
    found &= ~some(invading & (cohort.growth > 0))
    return endings.open_verdict(
        cohort[found], cells[found], np.full(found.sum(), Regime.UNDECIDED), Reason.ON_SADDLE
    )

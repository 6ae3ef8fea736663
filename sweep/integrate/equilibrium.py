"""Confirming that a cell has come to rest: Newton's method, then the eigenvalues."""

from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.dips import SUNK
from kernels.table import Flags, Floats, Indices
from sweep.integrate import thresholds
from sweep.integrate.cohort import Cohort
from sweep.integrate.verdict import Verdict
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some
from sweep.store.flags import Regime

# Where the equations use t, a rest must last at these multiples of t_end too.
_LATER = 1 + np.geomspace(1e-4, 1e6, 64)
_STRIDE = 0.1  # of the tolerance. A cell that is missed is only judged a round later
_ZERO = 1e-11  # of a population's present size
_ROUNDING = 1e-14  # of any other variable's size
_SIDESTEP = 1e-3  # along a line of equilibria, to see that it is one


@dataclass(frozen=True)
class Problem:
    """field(x) = 0 for each cell of a cohort, in its ``free`` variables."""

    cohort: Cohort
    free: Flags
    scale: Floats

    @classmethod
    def around(cls, cohort: Cohort, free: Flags) -> "Problem":
        """A population is measured against itself, so that a tiny one is not taken for none."""
        least = np.where(cohort.dynamics.structure.relative, SUNK, cohort.size)
        return cls(cohort, free, np.maximum(np.abs(cohort.x), least))

    def __getitem__(self, cells: Flags | Indices) -> "Problem":
        return Problem(self.cohort[cells], self.free[cells], self.scale[cells])

    def field(self, x: Floats, later: float = 1.0) -> Floats:
        return self.cohort.dynamics.field(later * self.cohort.t, x, self.cohort.p)

    def jacobian(self, x: Floats, later: float = 1.0) -> Floats:
        """The other variables get a rate that is stable and no slower than any true one."""
        full = self.cohort.dynamics.jacobian(later * self.cohort.t, x, self.cohort.p)
        norm = np.abs(linear.restricted(full, self.free, 0.0)).sum(axis=(1, 2))
        return linear.restricted(full, self.free, -np.where(norm > 0, norm, 1.0))

    def newton_step(self, x: Floats) -> tuple[Floats, Floats, Indices]:
        """The step, the residual in units of ``scale``, and the Jacobian's nullity."""
        matrix, rows, units = linear.equilibrated(self.jacobian(x), self.scale)
        rate = np.where(self.free, self.field(x), 0.0)
        residual = np.where(rate == 0, 0.0, rate / rows)
        step, nullity = linear.solve(matrix, -residual)
        return np.where(self.free, step * units, 0.0), largest(np.abs(residual)), nullity

    def root(self, x: Floats) -> tuple[Floats, Indices]:
        """Newton's limit from ``x``, NaN where there is none, and the nullity there."""
        x, converged = x.copy(), np.zeros(len(x), bool)
        for _ in range(thresholds.NEWTON_STEPS):
            step, residual, _ = self.newton_step(x)
            x = np.where(converged[:, None], x, x + step)
            length = largest(np.abs(step / self.scale))
            converged |= np.maximum(length, residual) < thresholds.NEWTON_CONVERGED
            if (converged | np.isnan(length)).all():
                break
        x[~converged] = np.nan
        # A population within rounding of zero is zero, if nothing feeds it there.
        relative = self.cohort.dynamics.structure.relative
        tiny = self.free & (np.abs(x) < np.where(relative, _ZERO, _ROUNDING) * self.scale)
        x = np.where(tiny & (~relative | (self.field(np.where(tiny, 0.0, x)) == 0)), 0.0, x)
        return x, self.newton_step(x)[2]

    def reach(self, root: Floats) -> Floats:
        """How near each variable must be for the cell to have arrived."""
        cohort, tolerance = self.cohort, self.cohort.options.tolerance
        relative = cohort.dynamics.structure.relative
        noise = np.where(relative, 0.0, cohort.size) + np.abs(root)
        near = thresholds.AT_REST * tolerance * np.abs(root) + thresholds.NOISE * noise
        at_zero = max(thresholds.AT_ZERO * tolerance, thresholds.NOISE) * cohort.seen
        return np.where(root == 0, at_zero, near)

    def attracts(self, root: Floats, nullity: Indices, x: Floats) -> Flags:
        """Whether the root is stable, and the field at ``x`` still has the root's rates."""
        rate = _slowest_decay(self.jacobian(root), nullity)
        agrees = np.abs(_slowest_decay(self.jacobian(x), nullity) - rate) < 0.5 * rate
        result: Flags = (rate > 0) & (agrees | np.isposinf(rate))
        neutral = result & (nullity > 0)
        if neutral.any():
            result[neutral] = self[neutral].is_continuum(root[neutral], nullity[neutral])
        return result

    def is_continuum(self, root: Floats, nullity: Indices) -> Flags:
        """Whether the zero eigenvalues come from more equilibria alongside, as in an SIR model."""
        matrix, _, units = linear.equilibrated(self.jacobian(root), self.scale)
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
        for later in _LATER:
            change = largest(np.abs((self.jacobian(root, later) - now) * self.scale[:, None, :]))
            result &= every(np.maximum(np.abs(self.field(root, later)), change) <= rows)
        return result


def _slowest_decay(jacobian: Floats, nullity: Indices) -> Floats:
    """The least -Re(lambda), leaving out ``nullity`` zero eigenvalues; 0 or NaN unless stable."""
    values = linear.eigenvalues(jacobian)
    values = np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)
    size = np.abs(values)
    # A defective zero splits into a pair of about the square root of the rounding error.
    floor = np.where(nullity > 0, 1e-7, 1e-15)[:, None] * size[:, -1:]
    decay = np.where(-values.real > np.maximum(thresholds.DAMPING * size, floor), -values.real, 0.0)
    neutral = (np.arange(size.shape[1]) < nullity[:, None]) & (size <= floor)
    return np.where(neutral, np.inf, decay).min(axis=1)


def judge(cohort: Cohort, last: Flags) -> Verdict:
    """The cells that are at a stable equilibrium or, in their ``last`` round, sure to reach it."""
    x = cohort.x
    scale = np.maximum(cohort.seen, cohort.size)
    # How far a cell moves in one step shows cheaply who may be near a root.
    stride = cohort.dynamics.field(cohort.t, x, cohort.p) * cohort.lines[:, [table.STEP]]
    slow = largest(np.abs(stride) / scale) < _STRIDE * (cohort.options.tolerance + thresholds.NOISE)
    cells = np.flatnonzero((cohort.forcing == 0) & (last | (slow & ~cohort.timed)))
    if not len(cells):
        return Verdict(cells, Regime.EQUILIBRIUM)
    cohort, x, last = cohort[cells], x[cells], last[cells]
    problem = Problem.around(cohort, ~cohort.absent)

    root, nullity = problem.root(x)
    stable = problem.attracts(root, nullity, x)
    arrived = every(np.abs(x - root) <= problem.reach(root))
    near = largest(np.abs(x - root) / scale[cells]) < thresholds.LINEAR_RANGE
    closing = stable & near & ~arrived & last & (nullity == 0)
    if closing.any():
        arrived[closing] = problem[closing].contracts(root[closing], x[closing])
    # A start that is exactly an equilibrium stays there, stable or not.
    unmoved = every((cohort.window.low == cohort.window.high) & (cohort.seen == np.abs(x)))
    unmoved &= every(cohort.start - cohort.dynamics.model.whole_turns(cohort.start) == x)
    found = arrived & (stable | unmoved)
    found &= ~some((np.abs(problem.field(root)) > 0) & ~problem.free)
    if (timed := found & cohort.timed).any():
        found[timed] = problem[timed].persists(root[timed])

    extinct = cohort.dynamics.nonnegative & (root <= 0)
    return Verdict.at_rest(
        cells[found], root[found], extinct[found], (stable & (nullity == 0))[found]
    )

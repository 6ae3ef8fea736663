"""Confirming that a cell has come to rest: Newton's method, then the eigenvalues."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.integrate import linear, thresholds
from sweep.integrate.cohort import Cohort
from sweep.integrate.verdict import Verdict

# Where the equations use t, a rest must last at these multiples of t_end too.
_LATER = 1 + np.geomspace(1e-4, 1e6, 64)
_SIDESTEP = 1e-3  # along a line of equilibria, to see that it is one


@dataclass(frozen=True)
class Problem:
    """field(x) = 0 for each cell of a cohort, in its ``free`` variables."""

    cohort: Cohort
    free: Flags
    scale: Floats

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
        matrix, rows = linear.equilibrated(self.jacobian(x), self.scale)
        rate = np.where(self.free, self.field(x), 0.0)
        residual = np.where(rate == 0, 0.0, rate / rows)
        step, nullity = linear.solve(matrix, -residual)
        return np.where(self.free, step * self.scale, 0.0), np.abs(residual).max(axis=1), nullity

    def root(self, x: Floats) -> tuple[Floats, Indices]:
        """Newton's limit from ``x``, NaN where there is none, and the nullity there."""
        x, converged = x.copy(), np.zeros(len(x), bool)
        for _ in range(thresholds.NEWTON_STEPS):
            step, residual, _ = self.newton_step(x)
            x = np.where(converged[:, None], x, x + step)
            length = np.abs(step / self.scale).max(axis=1)
            converged |= np.maximum(length, residual) < thresholds.NEWTON_CONVERGED
            if (converged | np.isnan(length)).all():
                break
        x[~converged] = np.nan
        # A population within rounding of zero is zero, if nothing feeds it there.
        tiny = self.free & (np.abs(x) < thresholds.NEWTON_CONVERGED * self.scale)
        tiny &= self.cohort.dynamics.structure.relative
        x = np.where(tiny & (self.field(np.where(tiny, 0.0, x)) == 0), 0.0, x)
        return x, self.newton_step(x)[2]

    def reach(self, root: Floats) -> Floats:
        """How near each variable must be for the cell to have arrived."""
        cohort, tolerance = self.cohort, self.cohort.options.tolerance
        relative = cohort.dynamics.structure.relative
        noise = np.where(relative, 0.0, cohort.size) + np.abs(root)
        near = thresholds.AT_REST * tolerance * np.abs(root) + thresholds.NOISE * noise
        return np.where(relative & (root == 0), thresholds.AT_ZERO * tolerance * cohort.seen, near)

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
        matrix, _ = linear.equilibrated(self.jacobian(root), self.scale)
        directions = np.linalg.svd(matrix)[2][:, ::-1]
        result = np.ones(len(root), bool)
        for k in range(nullity.max()):
            sidestep = _SIDESTEP * directions[:, k] * self.scale
            stays = [
                np.abs((self.root(root + side)[0] - root - side) / self.scale).max(axis=1)
                < 0.1 * _SIDESTEP
                for side in (sidestep, -sidestep)
            ]
            result &= stays[0] | stays[1] | (k >= nullity)
        return result

    def contracts(self, root: Floats, x: Floats) -> Flags:
        """Whether, out to ``x``, the nonlinear terms are too weak to undo the linear decay."""
        at_root = self.jacobian(root)
        values, vectors = np.linalg.eig(linear.in_units(at_root, self.scale))
        inverse, worst = np.linalg.pinv(vectors, 1e-15), np.zeros(len(x))
        for point in (x, 2 * root - x):
            change = inverse @ linear.in_units(self.jacobian(point) - at_root, self.scale) @ vectors
            worst = np.maximum(worst, np.linalg.norm(change, axis=(1, 2)))
        return np.asarray(worst < -values.real.max(axis=1))

    def persists(self, root: Floats) -> Flags:
        """Whether the root and its rates stay as they are at later times."""
        now = self.jacobian(root)
        rows = linear.equilibrated(now, self.scale)[1] * thresholds.NOISE
        result = np.ones(len(root), bool)
        for later in _LATER:
            change = np.abs((self.jacobian(root, later) - now) * self.scale[:, None, :]).max(axis=2)
            result &= (np.maximum(np.abs(self.field(root, later)), change) <= rows).all(axis=1)
        return result


def _slowest_decay(jacobian: Floats, nullity: Indices) -> Floats:
    """The least -Re(lambda), leaving out ``nullity`` zero eigenvalues; 0 or NaN unless stable."""
    values = linear.eigenvalues(jacobian)
    values = np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)
    size = np.abs(values)
    # A defective zero splits into a pair of about the square root of the rounding error.
    floor = np.where(nullity > 0, 1e-7, 1e-15)[:, None] * size[:, -1:]
    decay = np.where(-values.real > np.maximum(thresholds.DAMPING * size, floor), -values.real, 0.0)
    return np.where(np.arange(size.shape[1]) < nullity[:, None], np.inf, decay).min(axis=1)


def judge(cohort: Cohort, last: Flags) -> Verdict:
    """The cells that are at a stable equilibrium or, in their ``last`` round, sure to reach it."""
    x = cohort.x
    problem = Problem(cohort, ~cohort.absent, np.maximum(np.abs(x), cohort.size))
    # One step shows who is near enough to be worth the rest.
    distance = np.abs(problem.newton_step(x)[0] / problem.scale).max(axis=1)
    near = distance < np.where(last, thresholds.LINEAR_RANGE, cohort.options.tolerance + 1e-10)
    cells = np.flatnonzero(near & (cohort.forcing == 0) & (last | ~cohort.timed))
    if not len(cells):
        return Verdict.at_rest(cells, x[cells], np.zeros_like(x[cells], bool))
    problem, x, last = problem[cells], x[cells], last[cells]
    cohort = problem.cohort

    root, nullity = problem.root(x)
    stable = problem.attracts(root, nullity, x)
    arrived = (np.abs(x - root) <= problem.reach(root)).all(axis=1)
    closing = stable & ~arrived & last & (nullity == 0)
    if closing.any():
        arrived[closing] = problem[closing].contracts(root[closing], x[closing])
    # A start that is exactly an equilibrium stays there, stable or not.
    unmoved = ((cohort.window.low == cohort.window.high) & (cohort.seen == np.abs(x))).all(axis=1)
    unmoved &= (cohort.start - cohort.dynamics.whole_turns(cohort.start) == x).all(axis=1)
    found = arrived & (stable | unmoved)
    found &= ~((np.abs(problem.field(root)) > 0) & ~problem.free).any(axis=1)
    if (timed := found & cohort.timed).any():
        found[timed] = problem[timed].persists(root[timed])

    noise = np.where(cohort.dynamics.structure.relative, 0.0, thresholds.NOISE * cohort.size)
    extinct = cohort.dynamics.nonnegative & (np.abs(root) <= noise)
    return Verdict.at_rest(cells[found], root[found], extinct[found])

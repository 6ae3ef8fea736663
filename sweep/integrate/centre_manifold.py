"""A slow decay to zero, as on a transcritical bifurcation, where waiting would never end.

The slowest variable is held at smaller and smaller values, and the others are put at rest beside
it. That traces the slow manifold, along which its rate must point to zero all the way.
"""

import numpy as np

from sweep.integrate import scales, thresholds
from sweep.integrate.cohort import Cohort
from sweep.integrate.equilibrium import Problem, vanishing
from sweep.integrate.verdict import Verdict
from sweep.numerics.rows import every, largest, some
from sweep.store.flags import Regime

_SHARES = np.geomspace(1, 1e-9, 64)  # of its present value
_ROUNDING = 1e-14  # of the terms in its rate


def judge(cohort: Cohort) -> Verdict:
    """The cells that creep towards an equilibrium at which their slowest variable is zero."""
    x, window = cohort.x, cohort.window
    small = (np.abs(x) < thresholds.LINEAR_RANGE * cohort.seen) & (x != 0)
    small &= np.abs(x) < (1 - thresholds.LINEAR_RANGE) * window.peak
    able = cohort.thorough & ~cohort.timed & some(small) & (window.swings < 2)
    cells = np.flatnonzero(able)
    if not len(cells):
        return Verdict(cells, Regime.EQUILIBRIUM)
    cohort, x, small = cohort[cells], x[cells], small[cells]
    dynamics, n = cohort.dynamics, cohort.dynamics.n

    own = np.abs(np.diagonal(dynamics.jacobian(0.0, x, cohort.p), axis1=1, axis2=2))
    held = np.eye(n, dtype=bool)[np.where(small, own, np.inf).argmin(axis=1)]
    gone = vanishing(cohort, ~held)
    problem = Problem.around(cohort, ~cohort.absent & ~held, gone)
    point, nullity = problem.root(np.where(gone, 0.0, x))
    near = np.abs(point - x) <= thresholds.LINEAR_RANGE * np.maximum(np.abs(x), gone * cohort.seen)
    found = every(near | (np.abs(point - x) <= thresholds.NOISE * cohort.size))

    decay, noise = np.zeros((2, len(_SHARES), len(x)))
    for k, share in enumerate(_SHARES):
        point, nullity = problem.root(np.where(held, share * x, point))
        found &= problem.attracts(point, nullity, point)
        decay[k] = -(problem.field(point) / point)[held]
        noise[k] = _ROUNDING * np.abs(scales.terms(dynamics, 0.0, point, cohort.p) / point)[held]
    # A dip in the rate per head could hide two more equilibria between the points.
    dips = decay[1:-1] + 2 * noise[1:-1] < np.minimum(decay[:-2], decay[2:])
    found &= (decay[0] > noise[0]) & (decay > -noise).all(axis=0) & ~dips.any(axis=0)

    problem = Problem(cohort, problem.free, np.maximum(problem.scale, small * cohort.seen))
    root, nullity = problem.root(np.where(held, 0.0, point))
    drift = np.abs(problem.field(root)) - _ROUNDING * scales.terms(dynamics, 0.0, root, cohort.p)
    found &= largest(np.where(held, drift, 0.0)) <= 0
    return Verdict.at_rest(cohort, cells, found, root, nullity)

"""Extinction where the field has no Jacobian, as at the origin of a ratio-dependent model.

There the eigenvalues are replaced by the growth rates per head, followed down the ray on which
the dying populations fall.
"""

import math

import numpy as np

from kernels import table
from kernels.dips import MAX_DEPTH
from kernels.table import Flags, Floats, Status
from sweep.integrate import thresholds
from sweep.integrate.cohort import Cohort
from sweep.integrate.equilibrium import Problem
from sweep.integrate.verdict import Verdict
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some
from sweep.store.flags import Regime

_NUDGE = 1e-4  # of a logarithm
_SLACK = 1e-6  # of the rates: what differences of that size cannot resolve
_DIVERGING = 10.0  # a rate per head that grows this much under the probe has no limit


def dying_state(cohort: Cohort) -> Floats:
    """The state with dying variables as lifted, which keeps their ratios and their digits."""
    return np.where(cohort.remnant != 0, cohort.remnant, cohort.block("state"))


def judge(cohort: Cohort, last: Flags) -> Verdict:
    """The cells whose dying variables fall for good while the others are at rest."""
    x = cohort.x
    dying = cohort.dying & (np.abs(x) < thresholds.AT_ZERO * cohort.options.tolerance * cohort.seen)
    cells = np.flatnonzero(some(dying) & ~cohort.timed)
    limit = np.where(dying, 0.0, x)[cells]
    jacobian = cohort.dynamics.jacobian(0.0, limit, cohort.p[cells])
    cells = cells[~linear.finite(linear.restricted(jacobian, ~cohort.absent[cells], 0.0))]
    if not len(cells):
        return Verdict(cells, Regime.EQUILIBRIUM)
    cohort, dying, x = cohort[cells], dying[cells], x[cells]

    def rates(state: Floats) -> Floats:
        return np.where(dying, cohort.dynamics.field(0.0, state, cohort.p) / state, -np.inf)

    here = np.where(dying, dying_state(cohort), x)
    now = rates(here)
    speed = np.where(dying, np.abs(now), 0.0)
    half = np.exp(0.5 * math.log(thresholds.PROBE) * speed / speed.max(axis=1, keepdims=True))
    deep = here * half**2
    midway, below = rates(here * half), rates(deep)
    falling = (np.maximum.reduce([now, midway, below]) < 0) & (below <= (1 - 1e-3) * midway)

    # The ratios between the dying must be stable too, or they would leave this ray.
    nudges = np.exp(_NUDGE * np.eye(cohort.dynamics.n))
    response = np.stack([(rates(deep * nudge) - below) / _NUDGE for nudge in nudges], axis=2)
    growth = largest(linear.eigenvalues(linear.restricted(response, dying, 0.0)).real)
    steady = growth <= _SLACK * largest(np.where(dying, -below, 0.0))

    others = Problem.around(cohort, ~dying & ~cohort.absent)
    root, nullity = others.root(deep)
    arrived = every((np.abs(x - root) <= others.reach(root)) | ~others.free)
    found = every(falling) & steady & arrived & others.attracts(root, nullity, deep)
    root = np.where(dying, 0.0, root)
    return Verdict.at_rest(
        cells[found], root[found], (cohort.dynamics.nonnegative & (root == 0))[found]
    )


def zero_the_vanished(cohort: Cohort) -> None:
    """Set to zero what the kernel could follow no further, so that the rest can go on.

    A variable whose rate per head falls without limit, as in x' = -sqrt(x), truly reaches zero.
    Any other is remembered as a remnant, and must still be shown unable to recover.
    """
    vanished = cohort.status == Status.VANISHED
    stopped = vanished | (cohort.status == Status.STALLED)
    if not stopped.any():
        return
    x, depth = cohort.block("state"), cohort.block("depth")
    rate = cohort.dynamics.field(cohort.t, x, cohort.p) / x
    falling = cohort.dynamics.structure.invariant & (rate < 0)
    small = falling & (np.abs(x) < thresholds.DYING * cohort.seen) & stopped[:, None]
    probe = x * np.where(small, thresholds.PROBE, np.where(falling, 0.01 / _DIVERGING, 1.0))
    gone = small & (cohort.dynamics.field(cohort.t, probe, cohort.p) / probe < _DIVERGING * rate)
    gone &= np.where(
        vanished[:, None], depth >= MAX_DEPTH, rate == np.nanmin(rate, axis=1, keepdims=True)
    )
    # Those that fell along with it go too, so that the remnants keep their ratios.
    lost = vanished[:, None] & (depth >= MAX_DEPTH / 4) & ~gone

    cohort.gone |= gone
    cohort.remnant[lost] = x[lost]
    x[gone | lost] = depth[gone | lost] = 0.0
    resumed = vanished | some(gone)
    cohort.lines[resumed, table.STATUS] = Status.SPENT
    cohort.lines[resumed, table.STEP] = thresholds.FIRST_STEP

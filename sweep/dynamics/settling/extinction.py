"""Extinction where the field has no Jacobian, as at the origin of a ratio-dependent model.

There the eigenvalues are replaced by the growth rates per head, followed down the ray on which
the dying populations fall.
"""

import dataclasses
import math

import numpy as np

from kernels.table import Floats
from sweep.dynamics.settling import thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.equilibrium import Problem
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

_NUDGE = 1e-4  # of a logarithm
_SLACK = 1e-6  # of the rates: what differences of that size cannot resolve
_LEAST_LEVEL = -300.0  # at which the dying stand while the others' equilibrium is found


def judge(cohort: Cohort) -> Verdict:
    """The cells whose dying variables fall for good while the others are at rest."""
    x = cohort.x
    dying = cohort.dying & (np.abs(x) < thresholds.AT_ZERO * cohort.options.tolerance * cohort.seen)
    cells = np.flatnonzero(some(dying) & ~cohort.timed)
    limit = np.where(dying, 0.0, x)[cells]
    jacobian = cohort.dynamics.jacobian(cohort.t[cells], limit, cohort.p[cells])
    cells = cells[~linear.finite(linear.restricted(jacobian, ~cohort.absent[cells], 0.0))]
    if not len(cells):
        return Verdict(cells, Regime.EQUILIBRIUM)
    cohort, dying, x = cohort[cells], dying[cells], x[cells]
    signs = np.where(cohort.logged | ~dying, cohort.signs, np.sign(x))

    def rates(z: Floats) -> Floats:
        return np.where(
            dying, cohort.dynamics.field.in_logarithms(cohort.t, z, cohort.p, signs), -np.inf
        )

    here = np.where(dying, cohort.level, cohort.coordinates)
    now = rates(here)
    speed = np.where(dying, np.abs(now), 0.0)
    down = math.log(thresholds.PROBE) * speed / speed.max(axis=1, keepdims=True)
    deep = here + down
    midway, below = rates(here + down / 2), rates(deep)
    falling = (np.maximum.reduce([now, midway, below]) < 0) & (below <= (1 - 1e-3) * midway)

    # The ratios between the dying must be stable too, or they would leave this ray.
    nudges = _NUDGE * np.eye(cohort.dynamics.n)
    changes = [rates(deep + nudge) - rates(deep - nudge) for nudge in nudges]
    response = np.stack(changes, axis=2) / (2 * _NUDGE)
    growth = largest(linear.eigenvalues(linear.restricted(response, dying, 0.0)).real)
    steady = growth <= _SLACK * largest(np.where(dying, -below, 0.0))

    others = Problem.around(cohort, ~dying & ~cohort.absent)
    if totals := cohort.dynamics.totals:  # the last one left of a total has no rate of its own
        left = (totals.matrix(cohort.p) != 0) & others.free[:, None, :]
        alone = left & (left.sum(axis=2, keepdims=True) == 1)
        others = dataclasses.replace(others, sinks=alone.any(axis=1))
    near = np.where(dying, signs * np.exp(np.maximum(deep, _LEAST_LEVEL)), x)
    root, nullity = others.root(near)
    arrived = every((np.abs(x - root) <= others.reach(root)) | ~others.free)
    found = every(falling) & steady & arrived & others.attracts(root, nullity, near)
    return Verdict.at_rest(cohort, cells, found, np.where(dying, 0.0, root), nullity)

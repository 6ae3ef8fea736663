"""Extinction where the field has no Jacobian, as at the origin of a ratio-dependent model.

There the eigenvalues are replaced by the growth rates per head, followed down the ray on which
the dying populations fall.
"""

import math
from collections.abc import Iterator

import numpy as np

from kernels.simd.interval import EPSILON
from kernels.table import Flags, Floats
from sweep.dynamics.verdict import Verdict
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.equilibrium import LEAST, Problem, negligible

_NUDGE = EPSILON ** (1 / 3)  # of a logarithm: the best for a central difference, and its error
_WEAKENING = 1e-3  # a rate that changes more on the way down may change its sign further on


def _nears_singularity(batch: FlowBatch) -> Flags:
    dying = negligible(batch)
    if (cells := some(dying) & ~batch.timed & ~batch.sliding).any():
        jacobian = batch.flow.jacobian(batch.t[cells], (batch.x * ~dying)[cells], batch.p[cells])
        cells[cells] = ~linear.finite(linear.restricted(jacobian, ~batch.absent[cells], 0.0))
    return cells


def _dies_out(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells whose dying variables fall for good while the others are at rest."""
    x, dying, flow = batch.x, negligible(batch), batch.flow
    signs = np.where(batch.logged | ~dying, batch.signs, np.sign(x))

    def rates(z: Floats) -> Floats:
        return np.where(dying, flow.field.in_logarithms(batch.t, z, batch.p, signs), -np.inf)

    here = np.where(dying, batch.logarithms, batch.coordinates)
    now = rates(here)
    speed = np.where(dying, np.abs(now), 0.0)
    down = math.log(EPSILON) * speed / speed.max(axis=1, keepdims=True)
    deep = here + down
    midway, below = rates(here + down / 2), rates(deep)
    falling = np.maximum.reduce([now, midway, below]) < 0
    falling &= below <= (1 - _WEAKENING) * midway

    # The ratios between the dying must be stable too, or they would leave this ray.
    nudges = _NUDGE * np.eye(batch.flow.n)
    changes = [rates(deep + nudge) - rates(deep - nudge) for nudge in nudges]
    response = np.stack(changes, axis=2) / (2 * _NUDGE)
    growth = largest(linear.eigenvalues(linear.restricted(response, dying, 0.0)).real)
    steady = growth <= _NUDGE * largest(np.where(dying, -below, 0.0))

    others = Problem.around(batch, ~dying & ~batch.absent).draining(dying)
    near = np.where(dying, signs * np.maximum(np.exp(deep), LEAST), x)
    root, nullity = others.root(near)
    found = every(falling) & steady & others.arrived(root) & others.attracts(root, nullity, near)
    root = np.where(dying, 0.0, root)
    yield Verdict.at_rest(batch, found, root, flow.nonnegative, continuum=nullity > 0)


AT_SINGULARITY = _nears_singularity, _dies_out

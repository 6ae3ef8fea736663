"""Extinction where the field has no Jacobian, as at the origin of a ratio-dependent model.

There the eigenvalues are replaced by the growth rates per head, followed down the ray on which
the dying populations fall.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.verdict import Verdict
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.equilibrium import Problem, negligible

_NUDGE = 1e-4  # of a logarithm
_SLACK = 1e-6  # of the rates: what differences of that size cannot resolve
_LEAST_LOGARITHM = -300.0  # at which the dying stand while the others' equilibrium is found


def _nears_singularity(batch: FlowBatch) -> Flags:
    dying = negligible(batch)
    if (cells := some(dying) & ~batch.timed).any():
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
    down = math.log(thresholds.PROBE) * speed / speed.max(axis=1, keepdims=True)
    deep = here + down
    midway, below = rates(here + down / 2), rates(deep)
    falling = (np.maximum.reduce([now, midway, below]) < 0) & (below <= (1 - 1e-3) * midway)

    # The ratios between the dying must be stable too, or they would leave this ray.
    nudges = _NUDGE * np.eye(batch.flow.n)
    changes = [rates(deep + nudge) - rates(deep - nudge) for nudge in nudges]
    response = np.stack(changes, axis=2) / (2 * _NUDGE)
    growth = largest(linear.eigenvalues(linear.restricted(response, dying, 0.0)).real)
    steady = growth <= _SLACK * largest(np.where(dying, -below, 0.0))

    others = Problem.around(batch, ~dying & ~batch.absent)
    if totals := batch.flow.totals:  # the last one left of a total has no rate of its own
        left = (totals.matrix(batch.p) != 0) & others.free[:, None, :]
        alone = left & (left.sum(axis=2, keepdims=True) == 1)
        others = dataclasses.replace(others, sinks=alone.any(axis=1))
    near = np.where(dying, signs * np.exp(np.maximum(deep, _LEAST_LOGARITHM)), x)
    root, nullity = others.root(near)
    arrived = every((np.abs(x - root) <= others.reach(root)) | ~others.free)
    found = every(falling) & steady & arrived & others.attracts(root, nullity, near)
    root = np.where(dying, 0.0, root)
    yield Verdict.at_rest(batch, found, root, flow.nonnegative, continuum=nullity > 0)


AT_SINGULARITY = _nears_singularity, _dies_out

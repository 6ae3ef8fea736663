"""Proofs by interval arithmetic that a cell stays with its root, whatever t may bring."""

import numpy as np

from kernels.routines import Function
from kernels.simd.interval import EPSILON
from kernels.table import Flags, Floats
from sweep.numerics import linear
from sweep.numerics.rows import every
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.cells import DOUBLINGS
from sweep.systems.ode.detectors.equilibrium import Problem

_INFLATIONS = 3


def persists(problem: Problem, root: Floats) -> Flags:
    """Whether the field at the root, and its Jacobian, change too little to move the cell."""
    batch, reach = problem.batch, problem.reach(root)
    horizon = np.ldexp(batch.t, DOUBLINGS)[:, None]
    push = _change(batch, batch.flow.field, root, root)
    if (result := every(push * horizon <= reach)).any():
        slopes = _change(batch, batch.flow.jacobian_rows, *_box(batch, root, reach))
        slopes = linear.restricted(_square(slopes, batch), problem.free, 0.0)
        result &= every((push + linear.applied(slopes, reach)) * horizon <= reach)
    return result & _no_event_comes(batch, root)


def contracts(problem: Problem, root: Floats) -> Flags:
    """Whether the cell is trapped in a box in which the flow draws it to within reach of the root.

    Eigenvectors give the best box, but a chain of equal rates has too few: the axes do for that.
    """
    batch, result = problem.batch, np.zeros(len(root), bool)
    if batch.flow.structure.jumps_in_state or batch.flow.structure.triggered:
        return result  # no Jacobian shows those
    problem = Problem(batch, problem.free, np.maximum(problem.scale, batch.size), problem.near)
    jacobian, push = problem.jacobian(root), np.zeros_like(root)
    hopeful = linear.finite(jacobian)
    if batch.timed.any():
        push = _change(batch, batch.flow.field, root, root)
        hopeful &= every(push <= linear.applied(np.abs(jacobian), problem.reach(root)))
        hopeful &= _no_event_comes(batch, root)
    jacobian = linear.in_units(jacobian, problem.scale)
    vectors = np.linalg.eig(np.where(hopeful[:, None, None], jacobian, 0.0))[1] + 0j
    for basis in (vectors, np.eye(batch.flow.n) + np.zeros_like(vectors)):
        if (cells := hopeful & ~result & (np.abs(np.linalg.det(basis)) > 0)).any():
            result[cells] = _traps(problem[cells], root[cells], basis[cells], push[cells])
    return result


def _traps(problem: Problem, root: Floats, basis: np.ndarray, push: Floats) -> Flags:
    """In this basis, the sizes r of the cell's offset obey r' <= M r + push while it is in the box.

    If M r + push < 0 for some r > 0 that holds the offset and fits in the box, the cell never
    leaves, and M is stable. The box is found by inflation (Rump 2010, Acta Numerica 19, 287).
    """
    batch, scale, free = problem.batch, problem.scale, problem.free
    inverse, own = np.linalg.inv(basis), np.eye(batch.flow.n, dtype=bool)

    def extent(radius: Floats) -> Floats:
        return np.asarray(linear.applied(np.abs(basis), radius) * scale * free)

    start = np.abs(linear.applied(inverse, (batch.x - root) * free / scale)) + EPSILON
    push = linear.applied(np.abs(inverse), push / scale)
    radius, result = start, np.zeros(len(root), bool)
    for _ in range(_INFLATIONS):
        width = 2 * extent(radius)
        box = _box(batch, root, width)
        low, high = (_square(end, batch) for end in _bounds(batch, batch.flow.jacobian_rows, *box))
        middle = inverse @ linear.in_units(problem.confined((low + high) / 2), scale) @ basis
        spread = linear.in_units(linear.restricted((high - low) / 2, free, 0.0), scale)
        majorant = np.where(own, middle.real, np.abs(middle))
        majorant += np.abs(inverse) @ spread @ np.abs(basis)
        decay = -middle.real[:, own]
        radius = linear.solved(-majorant, decay * start + push)
        stable = every((decay > 0) & (radius > 0))
        stable &= every(extent(linear.solved(-majorant, push)) <= problem.reach(root))
        collapses = batch.flow.nonnegative & (box[0] < 0) & (width > problem.reach(root))
        result |= stable & every((extent(radius) <= width) & ~collapses)
        if (result | ~stable).all():
            break
        radius[~stable] = np.nan
    return result


def _box(batch: FlowBatch, root: Floats, width: Floats) -> tuple[Floats, Floats]:
    """A population keeps its sign."""
    positive = batch.relative & (np.minimum(batch.x, root) >= 0)
    return np.where(positive, np.maximum(root - width, 0.0), root - width), root + width


def _square(rows: Floats, batch: FlowBatch) -> Floats:
    return rows.reshape(len(rows), batch.flow.n, batch.flow.n)


def _no_event_comes(batch: FlowBatch, root: Floats) -> Flags:
    if not batch.flow.event_functions.results:
        return np.ones(len(root), bool)
    return every(_change(batch, batch.flow.event_functions, root, root) == 0)


def _change(batch: FlowBatch, function: Function, low: Floats, high: Floats) -> Floats:
    """How far time alone can take each result beyond its present bounds in a box."""
    least, most = function.enclosure(batch.t, batch.t, low, high, batch.p)
    ever_least, ever_most = _bounds(batch, function, low, high)
    return np.maximum(least - ever_least, ever_most - most)


def _bounds(
    batch: FlowBatch, function: Function, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """On each result in a box, up to the horizon. They are NaN if it ceases to have a value."""
    least, most = np.full(1, np.inf), np.full(1, -np.inf)
    for lower, upper in batch.ahead(function, low, high):
        least, most = np.minimum(least, lower), np.maximum(most, upper)
    return least, most

"""Cells at rest: Newton's method refines the state to a root, whose growth rate decides."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernels import table
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.system import Trigger
from sweep.dynamics.verdict import Verdict
from sweep.flags import Reason
from sweep.numerics import linear
from sweep.numerics.rows import every, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import centre_manifold, contraction, endings, one_piece
from sweep.systems.ode.detectors.equilibrium import (
    NEAR,
    ROUNDING,
    Problem,
    is_rounding,
    negligible,
    share,
)
from sweep.systems.ode.window import Window

_STRIDE = Trigger(0.1)  # of the tolerance: a cell that moves less in a step may be at a root
_OVERDUE = -math.log(sys.float_info.min)  # e-folds, in which the least of all floats grows to 1


def _is_slow(batch: FlowBatch) -> Flags:
    field = batch.field(batch.x)
    if (sliding := batch.sliding).any():
        rates = batch.rates(batch.coordinates) * np.where(batch.logged, batch.x, 1.0)
        field[sliding] = rates[sliding]
    stride = share(batch, field * batch.table[:, [table.STEP]])
    slow = stride < _STRIDE * (batch.options.tolerance + thresholds.NOISE)
    slow |= batch.leapt  # a stiff step is so long that the field's rounding passes for speed
    return (batch.forcing == 0) & (batch.thorough | slow)


def _vanishing(batch: FlowBatch) -> Flags:
    """The negligible populations that still fall, and that nothing else would feed at zero."""
    if not (gone := negligible(batch)).any():
        return gone
    # One that has stopped falling stays where it is, like the susceptibles after an epidemic.
    gone &= batch.growth * batch.window.duration[:, None] < -1
    return batch.flow.unfed(gone, batch.t, batch.x, batch.p)


def _in_each_piece(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    for view in one_piece.views(batch):
        yield from _at_rest(view)


def _at_rest(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that have arrived at a root and stay there, or that are sure to reach it."""
    x, gone = batch.x, _vanishing(batch)
    problem = Problem.around(batch, ~batch.absent, gone)
    root, nullity = problem.root(np.where(gone, 0.0, x))
    if not problem.free.all():  # it is no root if an absent variable is fed there
        root[some((np.abs(batch.field(root)) > 0) & ~problem.free)] = np.nan
    real, shared, signs = one_piece.borders(problem, root)
    root[~real] = np.nan
    stable, arrived = _is_stable(problem, root, nullity), problem.arrived(root)
    if shared.any():
        # Near a border the flow is the same at every scale, so one that has closed in goes on so.
        settled = every(batch.tail.extent <= thresholds.NOISE * batch.running_max)
        settled &= (signs == 0) | some(batch.ever.extent > 0)
        stable = np.where(shared, (signs < 0) | stable & settled, stable)

    staying, unstable = arrived & stable, np.zeros(len(batch), bool)
    if (cells := arrived & ~stable).any():
        staying[cells], unstable[cells] = _caught(problem[cells], root[cells], nullity[cells])
        unstable = np.where(shared & cells, signs > 0, unstable)
    if (cells := staying & batch.timed).any():
        staying[cells] = contraction.persists(problem[cells], root[cells])
    found = staying & ~unstable
    closing = arrived | (batch.thorough & (share(batch, x - root) < NEAR))
    if (cells := closing & stable & ~found & (nullity == 0)).any():
        found[cells] = contraction.contracts(problem[cells], root[cells])

    # Too small for a float is not extinct, unless the root would draw it further down.
    stranded = batch.logged & (x == 0) & (nullity > 0)[:, None]
    if stranded.any():
        stranded &= np.diagonal(batch.jacobian(root), axis1=1, axis2=2) >= 0
    mortal = batch.flow.nonnegative & ~stranded
    yield Verdict.at_rest(batch, found, root, mortal, attracting=stable, continuum=nullity > 0)
    yield endings.undecided(batch, staying & unstable, Reason.ON_SADDLE)


def _is_stable(problem: Problem, root: Floats, nullity: Indices) -> Flags:
    """Whether the root attracts, and is not one that rounding alone has made."""
    batch, window = problem.batch, problem.batch.window
    if not (stable := problem.attracts(root, nullity, batch.x)).any():
        return stable
    rounding = ROUNDING * batch.terms(root)
    # A rate that only dies away, as 1 - tanh(x) does, has another slope wherever the root may be.
    slopes = linear.applied(np.abs(batch.jacobian(root)), problem.reach(root))
    if (cells := stable & some(problem.free & (slopes < rounding))).any():
        part, there = problem[cells], root[cells]
        blur = linear.applied(part.inverse(there), rounding[cells])
        stable[cells] = part.attracts(there, nullity[cells], there + blur)
    # A cell that still moves, at a rate which rounding hides, is on no line of equilibria.
    if nullity.any():
        hidden = np.minimum(rounding * window.duration[:, None], window.extent)
        stable &= (nullity == 0) | (share(batch, hidden) < NEAR)
    return stable


def _caught(problem: Problem, root: Floats, nullity: Indices) -> tuple[Flags, Flags]:
    """Which cells stay at a root that does not attract them, and which such roots are unstable.

    Those cells started on it, or would have left long ago if they could: they came along its stable
    manifold, or rounding has put them there. A rare invader leaves, however long that takes.
    """
    batch, growth = problem.batch, problem.instability(root, nullity)
    started = every((batch.ever.extent == 0) & is_rounding(batch, batch.x))
    still = every(batch.tail.extent <= thresholds.NOISE * batch.size)
    still &= ~some(batch.relative & (root == 0) & (batch.growth > 0))
    return started | (still & (growth * batch.tail.duration > _OVERDUE)), growth > 0


AT_REST = _is_slow, _in_each_piece


def starts_on_saddle(batch: FlowBatch) -> Flags:
    """The cells about to start on an unstable equilibrium: rounding would choose their way off."""
    cells = (batch.tried == 0) & ~batch.timed
    if (
        cells.any()
        and (cells := cells & every(is_rounding(batch, batch.x))).any()
        and batch.flow.pieces
    ):
        # On a switch, the rest is judged after the first round.
        cells &= ~some(one_piece.around(batch, batch.x).touched)
    if cells.any():
        problem = Problem.around(part := batch[cells], ~part.absent)
        root, nullity = problem.root(part.x)
        unstable = problem.instability(root, nullity) > 0
        if (flat := ~unstable & (nullity == 1)).any():
            unstable[flat] = centre_manifold.repels(problem[flat], root[flat])
        cells[cells] = problem.arrived(root) & unstable
    return cells


def kept_at_start(batch: FlowBatch, cells: Flags) -> Verdict[FlowBatch]:
    """The verdict on those, wherever their first round has taken them."""
    batch = batch[cells]
    batch.coordinates[:], batch.signs[:] = batch.start, 0.0
    batch.tail = replace(Window.at(batch.start), area=batch.start, duration=np.ones(len(batch)))
    return endings.undecided(batch, np.ones(len(batch), bool), Reason.ON_SADDLE)

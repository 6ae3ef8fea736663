"""Cells of a model with switches, each seen with the one smooth field that it now follows.

That is the field of its piece, extended beyond the switches; or on a switch, Filippov's. So a rest
is sought and judged as in a smooth model, and then it is asked whether it lies where that holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.system import SteadyProblem
from sweep.numerics.rows import every, some
from sweep.systems.ode import slides
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.equilibrium import LEAST, Problem
from sweep.systems.ode.touching import Points


@dataclass
class OnePiece(FlowBatch):
    steady: SteadyProblem  # of the pieces, or of the switches that the cells slide along
    given: Floats  # its parameters
    sides: Floats
    on: Flags  # those switches

    def field(self, x: Floats) -> Floats:
        return self.steady.residual(self.t, x, self.given)

    def jacobian(self, x: Floats) -> Floats:
        return self.steady.jacobian(self.t, x, self.given)

    def terms(self, x: Floats) -> Floats:
        return self.steady.terms(self.t, x, self.given)


def around(batch: FlowBatch, x: Floats, problem: Problem | None = None) -> Points:
    """A state for each cell, among its switches."""
    scale = np.maximum(np.abs(x), np.where(batch.running_max > 0, batch.running_max, batch.size))
    return Points(batch.flow, batch.t, x, batch.p, scale, problem)


def views(batch: FlowBatch) -> Iterator[FlowBatch]:
    """All the cells, but for those whose switch may yet let them go because of t."""
    if not (pieces := (flow := batch.flow).pieces):
        yield batch
        return
    # A population that is too small for a float is still on its own side of zero.
    points = around(batch, np.where(batch.x == 0, batch.signs * LEAST, batch.x))
    sliding = batch.sliding
    sides, on = points.sides(), np.zeros((len(batch), len(pieces.switches)), bool)
    if sliding.any():
        placed = points[sliding].placed()
        on[sliding] = placed.on & placed.held[:, None]

    def view(rows: Flags, steady: SteadyProblem, given: Floats) -> OnePiece:
        part = batch[rows]
        steady = steady.suited_to(given) if flow.residual.gauge else steady
        fields = (getattr(part, name) for name in FlowBatch.__match_args__)
        return OnePiece(*fields, steady, given, sides[rows], on[rows])  # type: ignore[call-arg]

    if not sliding.all():
        yield view(~sliding, flow.smooth, np.hstack([batch.p, sides])[~sliding])
    for rows, steady, _ in slides.held(batch, sliding & ~batch.timed):
        yield view(rows, steady, batch.p[rows])


def borders(problem: Problem, root: Floats) -> tuple[Flags, Flags, Indices]:
    """Whether each root lies where its field holds; whether other fields have a say there; and
    if so, 1 where they make it unstable, and -1 where they make it stable.
    """
    batch, none = problem.batch, np.zeros(len(root), np.intp)
    if not isinstance(batch, OnePiece):
        return none == 0, none > 0, none
    points = around(batch, root, problem)
    real = every((points.sides() == batch.sides) | points.touched | batch.on)
    real &= every(np.isfinite(root))
    shared = np.zeros(len(root), bool)
    if (rows := real & points.touched.any(axis=1)).any():
        placed, on = points[rows].placed(), batch.on[rows]
        # Several switches that hold a cell at once are those along which it may slide.
        several = (on.sum(axis=1) > 1) & every(placed.on == on)
        other = ~every((placed.on & placed.held[:, None]) == on)
        shared[rows], none[rows] = placed.rough & ~several | other, placed.signs
    if (rows := real & some(batch.on)).any():
        rows[rows] = batch[rows].latched().swing > 0
        shared[rows], none[rows] = True, 1
    return real, shared, none

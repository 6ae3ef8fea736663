"""Cells of a model with switches, each seen with the one smooth field that it now follows.

That is the field of its piece, extended beyond the switches; or on a switch, Filippov's. So a rest
is sought and judged as in a smooth model, and then it is asked whether it lies where that holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.tolerances import FLAT
from sweep.dynamics.system import SteadyProblem
from sweep.numerics import linear
from sweep.numerics.rows import every
from sweep.systems.ode import scales
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors.equilibrium import LEAST, ROUNDING, Problem
from sweep.systems.ode.touching import Points


@dataclass
class OnePiece(FlowBatch):
    steady: SteadyProblem  # of the pieces, or of the switches that the cells slide along
    sides: Floats
    on: Flags  # those switches

    @property
    def _p(self) -> Floats:
        return np.hstack([self.p, self.sides])

    def field(self, x: Floats) -> Floats:
        return self.steady.residual(self.t, x, self._p)

    def jacobian(self, x: Floats) -> Floats:
        return self.steady.jacobian(self.t, x, self._p)

    def terms(self, x: Floats) -> Floats:
        return self.steady.terms(self.t, x, self._p)

    def is_held(self, x: Floats) -> Flags:
        """Whether the switches would hold a cell there."""
        return np.ones(len(x), bool)


@dataclass
class Sliding(OnePiece):
    """Off the switches, its field leads back to them, at about the fastest rate of the others."""

    def _at(self, x: Floats, weights: Floats | float = 0.5) -> tuple[Floats, Floats, Floats]:
        return (
            self.t,
            np.hstack([x, weights + np.zeros((len(x), self.steady.n - self.flow.n))]),
            self._p,
        )

    def _linear(
        self, x: Floats, weights: Floats | float = 0.5
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The Jacobian with the weights held; the jumps; the normals; and the rate of return."""
        n, full = self.flow.n, self.steady.jacobian(*self._at(x, weights))
        own = self.steady.jacobian(*self._at(self.x))[:, :n, :n]
        rate = scales.fastest_rate(own) + 1 / self.time_scale
        return full[:, :n, :n], full[:, :n, n:], full[:, n:, :n], rate

    def _mixed(self, x: Floats) -> tuple[Floats, Floats]:
        """The field, and the weights that make it."""
        field, gaps = np.hsplit(self.steady.residual(*self._at(x)), [self.flow.n])
        _, jumps, normals, rate = self._linear(x)
        shift = -linear.solved(
            normals @ jumps, linear.applied(normals, field) + rate[:, None] * gaps
        )
        return field + linear.applied(jumps, shift), 0.5 + shift

    def field(self, x: Floats) -> Floats:
        field = self._mixed(x)[0]
        # What the weights were chosen to cancel must not pass for a supply.
        return np.where(np.abs(field) <= ROUNDING * self.terms(x), 0.0, field)

    def jacobian(self, x: Floats) -> Floats:
        """Exact at a rest."""
        own, jumps, normals, rate = self._linear(x, self._mixed(x)[1])
        wanted = normals @ own + rate[:, None, None] * normals
        shifts = [linear.solved(normals @ jumps, column) for column in wanted.transpose(2, 0, 1)]
        change = jumps @ np.stack(shifts, axis=2)
        return np.where(np.abs(own - change) <= ROUNDING * np.abs(own), 0.0, own - change)

    def terms(self, x: Floats) -> Floats:
        own, gaps = np.hsplit(self.steady.terms(*self._at(x)), [self.flow.n])
        _, jumps, normals, rate = self._linear(x)
        speeds = linear.applied(np.abs(normals), own) + rate[:, None] * gaps
        return own + linear.applied(np.abs(jumps), speeds / np.abs(self._pulls(x)))

    def _pulls(self, x: Floats) -> Floats:
        _, jumps, normals, _ = self._linear(x)
        return np.diagonal(normals @ jumps, axis1=1, axis2=2)

    def is_held(self, x: Floats) -> Flags:
        return every((np.abs(self._mixed(x)[1] - 0.5) <= 0.5 + FLAT) & (self._pulls(x) < 0))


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
    usable = ~(sliding & batch.timed)
    for pattern in np.unique(on[usable], axis=0):
        rows, switches = every(on == pattern) & usable, np.flatnonzero(pattern).tolist()
        steady = flow.on(*switches) if switches else flow.smooth
        p = np.hstack([batch.p, sides])[rows]
        steady = steady.suited_to(p) if flow.residual.gauge else steady
        fields = (
            getattr(part, name) for part in [batch[rows]] for name in FlowBatch.__match_args__
        )
        yield (Sliding if switches else OnePiece)(*fields, steady, sides[rows], on[rows])  # type: ignore[call-arg]


def borders(problem: Problem, root: Floats) -> tuple[Flags, Flags, Indices]:
    """Whether each root lies where its field holds; whether other fields have a say there; and
    if so, 1 where they make it unstable, and -1 where they make it stable.
    """
    batch, none = problem.batch, np.zeros(len(root), np.intp)
    if not isinstance(batch, OnePiece):
        return none == 0, none > 0, none
    points = around(batch, root, problem)
    real = every((points.sides() == batch.sides) | points.touched | batch.on) & batch.is_held(root)
    real &= every(np.isfinite(root))
    shared = np.zeros(len(root), bool)
    if (rows := real & points.touched.any(axis=1)).any():
        placed, on = points[rows].placed(), batch.on[rows]
        # Several switches that hold a cell at once are those along which it may slide.
        several = (on.sum(axis=1) > 1) & every(placed.on == on)
        other = ~every((placed.on & placed.held[:, None]) == on)
        shared[rows], none[rows] = placed.rough & ~several | other, placed.signs
    return real, shared, none

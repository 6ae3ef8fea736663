"""A Poincare section through each cell's present state, and the map of returns to it."""

import math
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.observers import returns
from kernels.table import Flags, Floats
from sweep.dynamics.options import Options
from sweep.model.totals import spreading
from sweep.numerics.rows import Rows, every, largest
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.window import Window

LAP_TOLERANCE = 1e-9  # of a lap that is measured. No cycle is known better than this
FINEST = 1e-12  # the tolerance at which a lap's error is about that of rounding
LAP_ERROR = 100  # times a lap's tolerance, amply: a centre must never pass for a focus
NEUTRAL = LAP_TOLERANCE / thresholds.NUDGE  # the error of a multiplier, which is a difference
ITERATIONS = 8  # of Newton's method on a return map
_SAME_POINT = 10.0  # times the accuracy
_MOST_CROSSINGS = 512  # in a period
_SPARE = 20  # a lap may take this many times the steps that are expected
_DEPTH = 0.05  # of a logarithm's depth: its least scale
_PROMINENCE = 0.01  # of a variable's range: a smaller ripple is no peak
_QUIET = 1e-2  # a variable that hardly moves is measured against this share of the others' extent


@dataclass(frozen=True)
class Lap(Rows):
    """One trip from the section back to it. NaN where a cell did not return."""

    time: Floats
    passed: Floats  # the time of the last crossing before it
    end: Floats
    window: Window  # only if it was measured
    peaks: Floats  # of each variable, likewise

    @property
    def after(self) -> Floats:
        """A time past which the next crossing is the return, also from a start nearby."""
        return (self.time + self.passed) / 2


def extents(batch: FlowBatch, window: Window, live: Flags) -> tuple[Floats, Floats]:
    """Each variable's extent over a window, and the least extent that is worth telling from 0."""
    wrap = batch.flow.wrap
    extent = np.minimum(window.high - window.low, np.where(wrap > 0, wrap, np.inf))
    size = np.where(batch.relative, window.peak, batch.size)
    share = largest(np.where(live & (size > 0), extent / size, 0.0))
    # A forced cell may come to rest, and then has no extent to measure against. Its `size` grows
    # with the rounding of t, so that counts for less than the values that it has had.
    own = np.clip(batch.running_max, _QUIET * size, size) * (batch.forcing > 0)[:, None]
    return extent, _QUIET * (share[:, None] * size + own)


def accuracy_of(batch: FlowBatch) -> float:
    """Of a cycle. A loose tolerance must not merge two of its loops."""
    return min(max(batch.options.tolerance, LAP_TOLERANCE), Options.tolerance)


def same_point(batch: FlowBatch) -> float:
    """A return this near closes the orbit."""
    return _SAME_POINT * accuracy_of(batch)


@dataclass(frozen=True)
class Section(Rows):
    """In each cell's coordinates. That of a forced cell is a phase of the forcing."""

    batch: FlowBatch
    origin: Floats
    normal: Floats
    scale: Floats  # distances are in these units
    live: Flags  # the variables that must come back
    dying: Flags  # those that must come back smaller
    horizon: Floats  # the longest that a lap may take
    crossings: Floats

    @classmethod
    def through(cls, batch: FlowBatch) -> "Section":
        dying, z, x = batch.dying, batch.coordinates, np.abs(batch.x)
        live = ~dying & ~batch.absent
        scale = np.add(*extents(batch, batch.tail.joined(batch.before), live))
        # In a dip only a variable's relative change counts.
        scale = np.where(batch.relative, np.minimum(scale, x), scale)
        scale = np.where(batch.logged, scale / x, scale)
        scale = np.where(live & (scale > 0), scale, 1.0)
        # Far down, a logarithm is itself known only to a share of its depth.
        depth = np.where(batch.logged & live, np.log(batch.running_max) - z, 0.0)
        scale = np.maximum(scale, _DEPTH * (depth - 1 / _DEPTH))
        probe = np.where(batch.logged, z + math.log(thresholds.PROBE), z * thresholds.PROBE)
        return cls(
            batch,
            np.where(dying, probe, z),
            np.where(live, batch.rates(z) / scale / scale, 0.0),
            scale,
            live,
            dying,
            np.where(batch.thorough, batch.t, batch.window.duration),
            np.full(len(batch), float(_MOST_CROSSINGS)),
        )

    def distance(self, offset: Floats) -> Floats:
        return largest(np.where(self.live, np.abs(offset / self.scale), 0.0))

    def dying_shrink(self, start: Floats, end: Floats) -> Flags:
        """Whether each of the dying is smaller after a lap."""
        change = np.where(self.batch.logged, end - start, np.log(np.abs(end / start)))
        return every((change < -NEUTRAL) | ~self.dying)

    def lap(
        self,
        start: Floats,
        tolerance: float | Floats,
        radius: float | Floats,
        after: float | Floats = 0.0,
        measure: bool = False,
        within: float = math.inf,
    ) -> Lap:
        """Follow ``start`` to its first crossing past ``after`` within ``radius``.

        It is given up beyond ``within`` times the largest magnitude that the cell has had.
        """
        batch, count = self.batch, len(start)
        rows = batch.table.copy()
        # The clock starts near 0, where it has the most digits for the period.
        forced = batch.forcing > 0
        began = np.where(forced, batch.t % batch.forcing, 0.0)
        if batch.flow.structure.jumps_in_time or batch.flow.fading:  # but not before what is past
            began = batch.t.copy()
        rows[:, table.TIME], rows[:, table.STOP] = began, began + self.horizon
        rows[:, table.TOLERANCE] = tolerance
        finer = np.maximum(batch.options.tolerance / tolerance, 1.0) ** (1 / 4)  # RK4's order
        rows[:, table.STEP] /= finer
        # The horizon comes first, unless the lap is stuck.
        expected = np.minimum(self.horizon / batch.mean_step, batch.tried)
        rows[:, table.BUDGET] = _SPARE * finer * (expected + thresholds.FIRST_ROUND)
        batch.block("state", rows)[:] = start
        rows[:, [table.SINK, table.PASSAGE]] = 0.0
        rows[:, table.ESCAPE] = np.fmin(rows[:, table.ESCAPE], within * largest(batch.running_max))
        batch.block("floor", rows)[self.dying] = 0.0

        laps, each = returns.blank_laps(count, batch.flow.n)
        laps[:, returns.BEGAN], laps[:, returns.STROBE] = began, batch.forcing
        laps[:, returns.AFTER], laps[:, returns.RADIUS] = after, radius
        laps[:, returns.PATIENCE], laps[:, returns.MEASURE] = self.crossings, measure
        each[returns.ORIGIN], each[returns.NORMAL] = self.origin, self.normal
        each[returns.WEIGHT] = np.where(self.live, 1 / self.scale, 0.0)
        each[returns.WRAP] = batch.flow.stepper.wrap
        if measure:
            each[returns.LOW] = each[returns.HIGH] = each[returns.FURTHEST] = batch.values(start)
            extent = np.maximum(batch.tail.extent, batch.before.extent)
            each[returns.PROMINENCE] = _PROMINENCE * extent
        batch.flow.stepper.follow_laps(rows, laps)

        time = laps[:, returns.RETURNED].copy()
        end = np.where(np.isnan(time)[:, None], np.nan, self.origin + each[returns.OFFSET])
        summary = each[returns.LOW], each[returns.HIGH], each[returns.AREA]
        window = Window(*summary, time, *np.zeros((2, count)))
        # A turn beside the start may go uncounted.
        return Lap(time, laps[:, returns.PASSED], end, window, np.ceil(each[returns.REVERSALS] / 2))

    def derivative(
        self, x: Floats, end: Floats, tolerance: float, after: Floats, side: int = 1
    ) -> Floats:
        """Of the return map, by differences, which also hold across jumps in the field."""
        cells, variables = np.nonzero(self.live & ~self.batch.flow.structure.discrete)
        start, nudge = x[cells], side * thresholds.NUDGE
        start[np.arange(len(cells)), variables] += nudge * self.scale[cells, variables]
        nudged = self[cells].lap(start, tolerance, np.inf, after[cells])
        derivative = np.zeros(x.shape + x.shape[1:])
        response = (nudged.end - end[cells]) / self.scale[cells] / nudge
        derivative[cells, :, variables] = np.where(self.live[cells], response, 0.0)
        if totals := self.batch.flow.totals:  # only within the cell's level set
            units = self.scale * np.where(self.batch.logged, self.batch.values(x), 1.0)
            matrix = totals.matrix(self.batch.p) * (units * self.live)[:, None, :]
            derivative -= derivative @ spreading(matrix, np.ones_like(x)) @ matrix
        return derivative

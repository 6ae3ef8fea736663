"""A Poincare section through each cell's present state, and the map of returns to it."""

import math
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.observers import returns
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.settling import thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.window import Window
from sweep.model.totals import spreading
from sweep.numerics.rows import every, largest

SAME_RETURN = 0.5  # with its time known, a return is recognised from afar
_SPARE, _FEW_STEPS = 20, 200  # a lap's steps: times those expected, and those of the shortest
_DEPTH = 0.05
_PROMINENCE = 0.01  # of a variable's range: a smaller ripple is no peak
_QUIET = 1e-2  # a variable that hardly moves is measured against this share of the others' swing
_FORCED_SWING = 1e-3  # a forced cell may come to rest, and then has no swing to measure against


@dataclass(frozen=True)
class Lap:
    """One trip from the section back to it. NaN where a cell did not return."""

    time: Floats
    passed: Floats  # the time of the last crossing before it
    end: Floats
    window: Window  # only if it was measured
    peaks: Floats  # of each variable, likewise


def swing(cohort: Cohort, window: Window, live: Flags) -> tuple[Floats, Floats]:
    """Each variable's extent over a window, and the least extent that is worth telling from 0."""
    wrap = cohort.dynamics.wrap
    extent = np.minimum(window.high - window.low, np.where(wrap > 0, wrap, np.inf))
    size = np.where(cohort.relative, window.peak, cohort.size)
    share = largest(np.where(live & (size > 0), extent / size, 0.0))
    share = _QUIET * share + np.where(cohort.forcing > 0, _FORCED_SWING, 0.0)
    return extent, share[:, None] * size


@dataclass(frozen=True)
class Section:
    """Every field has a line for each cell, in its coordinates. A forced cell's is one in time."""

    cohort: Cohort
    origin: Floats
    normal: Floats
    scale: Floats  # distances are in these units
    live: Flags  # the variables that must come back
    dying: Flags  # those that must come back smaller
    horizon: Floats  # the longest that a lap may take
    crossings: Floats

    @classmethod
    def through(cls, cohort: Cohort) -> "Section":
        dying, z, x = cohort.dying, cohort.coordinates, np.abs(cohort.x)
        live = ~dying & ~cohort.absent
        scale = np.add(*swing(cohort, cohort.tail.joined(cohort.before), live))
        # In a dip only a variable's relative change counts.
        scale = np.where(cohort.relative, np.minimum(scale, x), scale)
        scale = np.where(cohort.logged, scale / x, scale)
        scale = np.where(live & (scale > 0), scale, 1.0)
        # Far down, a logarithm is itself known only to a share of its depth.
        depth = np.where(cohort.logged & live, np.log(cohort.seen) - z, 0.0)
        scale = np.maximum(scale, _DEPTH * (depth - 1 / _DEPTH))
        probe = np.where(cohort.logged, z + math.log(thresholds.PROBE), z * thresholds.PROBE)
        thorough = cohort.thorough
        return cls(
            cohort,
            np.where(dying, probe, z),
            np.where(live, cohort.rates(z) / scale / scale, 0.0),
            scale,
            live,
            dying,
            np.where(thorough, cohort.t, cohort.window.duration),
            np.where(thorough, thresholds.LAST_CROSSINGS, thresholds.CROSSINGS).astype(float),
        )

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, cells: Flags | Indices) -> "Section":
        return Section(*(part[cells] for part in vars(self).values()))

    def distance(self, offset: Floats) -> Floats:
        return largest(np.where(self.live, np.abs(offset / self.scale), 0.0))

    def dying_shrink(self, start: Floats, end: Floats) -> Flags:
        """Whether each of the dying is smaller after a lap."""
        change = np.where(self.cohort.logged, end - start, np.log(np.abs(end / start)))
        return every((change < -thresholds.NEUTRAL) | ~self.dying)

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
        cohort, count = self.cohort, len(start)
        lines = cohort.lines.copy()
        # The clock starts near 0, where it has the most digits for the period.
        forced = cohort.forcing > 0
        began = np.where(forced, cohort.t % cohort.forcing, 0.0)
        if cohort.dynamics.structure.jumps_in_time:  # but not before a switch that is past
            began = cohort.t.copy()
        lines[:, table.TIME], lines[:, table.STOP] = began, began + self.horizon
        lines[:, table.TOLERANCE] = tolerance
        finer = np.maximum(cohort.options.tolerance / tolerance, 1.0) ** 0.25
        lines[:, table.STEP] /= finer
        # The horizon comes first, unless the lap is stuck.
        expected = np.minimum(self.horizon / cohort.mean_step, cohort.tried)
        lines[:, table.BUDGET] = _SPARE * finer * (expected + _FEW_STEPS)
        cohort.block("state", lines)[:] = start
        lines[:, [table.SINK, table.LULL]] = 0.0
        lines[:, table.ESCAPE] = np.fmin(lines[:, table.ESCAPE], within * largest(cohort.seen))
        cohort.block("floor", lines)[self.dying] = 0.0

        laps, each = returns.blank_laps(count, cohort.dynamics.n)
        laps[:, returns.BEGAN], laps[:, returns.STROBE] = began, cohort.forcing
        laps[:, returns.AFTER], laps[:, returns.RADIUS] = after, radius
        laps[:, returns.PATIENCE], laps[:, returns.MEASURE] = self.crossings, measure
        each[returns.ORIGIN], each[returns.NORMAL] = self.origin, self.normal
        each[returns.WEIGHT] = np.where(self.live, 1 / self.scale, 0.0)
        each[returns.WRAP] = cohort.dynamics.stepper.wrap
        if measure:
            each[returns.LOW] = each[returns.HIGH] = each[returns.FURTHEST] = cohort.values(start)
            extent = np.maximum(cohort.tail.extent, cohort.before.extent)
            each[returns.PROMINENCE] = _PROMINENCE * extent
        cohort.dynamics.stepper.follow_laps(lines, laps)

        time = laps[:, returns.RETURNED].copy()
        end = np.where(np.isnan(time)[:, None], np.nan, self.origin + each[returns.OFFSET])
        summary = each[returns.LOW], each[returns.HIGH], each[returns.AREA]
        window = Window(*summary, time, *np.zeros((2, count)))
        # A turn beside the start may go uncounted.
        return Lap(time, laps[:, returns.PASSED], end, window, np.ceil(each[returns.REVERSALS] / 2))

    def derivative(self, x: Floats, end: Floats, tolerance: Floats, after: Floats) -> Floats:
        """Of the return map, by differences, which also hold across jumps in the field."""
        cells, variables = np.nonzero(self.live & ~self.cohort.dynamics.structure.discrete)
        start = x[cells]
        start[np.arange(len(cells)), variables] += thresholds.NUDGE * self.scale[cells, variables]
        nudged = self[cells].lap(start, tolerance[cells], SAME_RETURN, after[cells])
        derivative = np.zeros(x.shape + x.shape[1:])
        response = (nudged.end - end[cells]) / self.scale[cells] / thresholds.NUDGE
        derivative[cells, :, variables] = np.where(self.live[cells], response, 0.0)
        if totals := self.cohort.dynamics.totals:  # only within the cell's level set
            units = self.scale * np.where(self.cohort.logged, self.cohort.values(x), 1.0)
            matrix = totals.matrix(self.cohort.p) * (units * self.live)[:, None, :]
            derivative -= derivative @ spreading(matrix, np.ones_like(x)) @ matrix
        return derivative

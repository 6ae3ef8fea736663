"""A Poincare section through each cell's present state, and the map of returns to it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.dips import LIFT, SUNK
from kernels.returns import Laps
from kernels.table import Flags, Floats, Indices
from sweep.integrate import thresholds
from sweep.integrate.cohort import Cohort, Window
from sweep.integrate.extinction import dying_state
from sweep.numerics.rows import largest

_QUIET = 1e-2  # a variable that hardly moves is measured against this share of the others' swing
_FORCED_SWING = 1e-3  # a forced cell may come to rest, and then has no swing to measure against


@dataclass(frozen=True)
class Lap:
    """One trip from the section back to it. NaN where a cell did not return."""

    time: Floats
    passed: Floats  # the time of the last crossing before it
    end: Floats
    window: Window  # only if it was measured


def swing(cohort: Cohort, window: Window, live: Flags) -> tuple[Floats, Floats]:
    """Each variable's extent over a window, and the least extent that is worth telling from 0."""
    wrap = cohort.dynamics.wrap
    extent = np.minimum(window.high - window.low, np.where(wrap > 0, wrap, np.inf))
    size = np.where(cohort.dynamics.structure.relative, window.peak, cohort.size)
    share = largest(np.where(live & (size > 0), extent / size, 0.0))
    share = _QUIET * share + np.where(cohort.forcing > 0, _FORCED_SWING, 0.0)
    return extent, share[:, None] * size


@dataclass(frozen=True)
class Section:
    """Every field has a line for each cell. For a forced cell the section is one in time."""

    cohort: Cohort
    origin: Floats
    normal: Floats
    scale: Floats  # distances are in these units
    live: Flags  # the variables that must come back
    dying: Flags  # those that must come back smaller
    horizon: Floats  # the longest that a lap may take
    crossings: Floats

    @classmethod
    def through(cls, cohort: Cohort, last: Flags) -> "Section":
        dying = cohort.dying | (cohort.remnant != 0)
        live = ~dying & ~cohort.absent
        x = cohort.block("state")
        window = cohort.tail.joined(cohort.before, np.ones(len(x), bool))
        scale = np.add(*swing(cohort, window, live))
        # In a dip only a variable's relative change counts.
        scale = np.where(cohort.dynamics.structure.relative, np.minimum(scale, np.abs(x)), scale)
        scale = np.where(live & (scale > 0), scale, 1.0)
        velocity = cohort.dynamics.field(cohort.t, x, cohort.p)
        probe = dying_state(cohort) * thresholds.PROBE
        origin = np.where(dying, np.copysign(np.maximum(np.abs(probe), 1e3 * SUNK), probe), x)
        return cls(
            cohort,
            origin,
            np.where(live, velocity / scale / scale, 0.0),
            scale,
            live,
            dying,
            np.where(last, cohort.t, cohort.window.duration),
            np.where(last, thresholds.LAST_CROSSINGS, thresholds.CROSSINGS).astype(float),
        )

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, cells: Flags | Indices) -> "Section":
        return Section(*(getattr(self, field.name)[cells] for field in dataclasses.fields(self)))

    def distance(self, offset: Floats) -> Floats:
        return largest(np.where(self.live, np.abs(offset / self.scale), 0.0))

    def lap(
        self,
        start: Floats,
        tolerance: float | Floats,
        radius: float | Floats,
        after: float | Floats = 0.0,
        measure: bool = False,
    ) -> Lap:
        """Follow ``start`` to its first crossing past ``after`` within ``radius``."""
        cohort, count = self.cohort, len(start)
        lines = cohort.lines.copy()
        # The clock starts near 0, where it has the most digits for the period.
        forced = cohort.forcing > 0
        began = np.where(forced, cohort.t % cohort.forcing, 0.0)
        lines[:, table.TIME], lines[:, table.STOP] = began, began + self.horizon
        lines[:, table.TOLERANCE] = tolerance
        finer = np.maximum(cohort.options.tolerance / tolerance, 1.0) ** 0.25
        lines[:, table.STEP] /= finer
        lines[:, table.BUDGET] = (
            cohort.tried / tolerance**0.25
        )  # the horizon comes first, unless it is stuck
        cohort.block("state", lines)[:] = start
        depth = cohort.block("depth", lines)
        depth[self.dying] = 0.0
        cohort.block("floor", lines)[self.dying] = 0.0

        def each(value: float | Floats) -> Floats:
            return np.full(count, value, float)

        true = start * LIFT**-depth
        laps = Laps(
            origin=self.origin.copy(),
            origin_depth=depth.copy(),
            normal=self.normal.copy(),
            strobe=each(cohort.forcing),
            began=began,
            after=each(after),
            weight=np.where(self.live, 1 / self.scale, 0.0),
            radius=each(radius),
            patience=each(self.crossings),
            time=each(np.nan),
            passed=each(0.0),
            offset=np.zeros_like(start),
            low=true.copy(),
            high=true.copy(),
            area=np.zeros_like(start),
        )
        stepper = cohort.dynamics.stepper
        cohort.in_slices(
            lines,
            lambda part: stepper.follow_laps(lines[part], Laps(*(a[part] for a in laps)), measure),
        )
        end = np.where(np.isnan(laps.time)[:, None], np.nan, self.origin + laps.offset)
        return Lap(laps.time, laps.passed, end, Window(laps.low, laps.high, laps.area, laps.time))

"""The cells of a task that are still running, and what has been seen of each so far."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.dips import LIFT, RISEN
from kernels.table import Flags, Floats, Indices
from sweep.integrate import cancellation, thresholds
from sweep.integrate.dynamics import Dynamics
from sweep.numerics.rows import largest
from sweep.study.schema import Integrate
from sweep.tasks.cancel import checkpoint

_STEPS_PER_CALL = 2e8  # about a second: how long an interrupt may have to wait
_LANES = 64


@dataclass
class Window:
    """The reductions of each variable over a stretch of time."""

    low: Floats
    high: Floats
    area: Floats
    duration: Floats

    @classmethod
    def at(cls, x: Floats) -> "Window":
        return cls(x.copy(), x.copy(), np.zeros_like(x), np.zeros(len(x)))

    @property
    def peak(self) -> Floats:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    def take(self, cells: Indices, axis: int) -> "Window":
        return Window(*(part.take(cells, axis) for part in vars(self).values()))

    def shifted(self, by: Floats) -> "Window":
        area = self.area + by * self.duration[:, None]
        return Window(self.low + by, self.high + by, area, self.duration)

    def joined(self, other: "Window", where: Flags) -> "Window":
        """This window, lengthened by ``other`` in the chosen cells."""
        cells = where[:, None]
        return Window(
            np.where(cells, np.minimum(self.low, other.low), self.low),
            np.where(cells, np.maximum(self.high, other.high), self.high),
            self.area + np.where(cells, other.area, 0.0),
            self.duration + np.where(where, other.duration, 0.0),
        )


@dataclass
class Cohort:
    """Every field after the first two has a line for each cell."""

    dynamics: Dynamics
    options: Integrate
    index: Indices  # in the task
    lines: Floats  # the kernel's table
    p: Floats
    timed: Flags
    forcing: Floats
    start: Floats
    seen: Floats  # the largest magnitude so far
    hidden: Floats  # the size of the terms that cancel in the field, once the state is small
    tried: Floats  # steps, the rejected ones too
    growing: Indices  # rounds in a row with a larger state
    quickening: Indices  # and with a smaller step as well
    window: Window  # the last round
    before: Window  # the round before it
    tail: Window  # since t_end / 2; until then, the last round
    gone: Flags  # reached exactly zero in finite time
    remnant: Floats  # where nonzero, the variable fell too far to be followed, from about here

    @classmethod
    def starting(cls, dynamics: Dynamics, options: Integrate, x: Floats, p: Floats) -> "Cohort":
        timed, forcing = dynamics.timed(p), dynamics.forcing_period(p)
        longest = np.where(
            forcing > 0,
            forcing / thresholds.STEPS_PER_FORCING,
            options.t_end / np.where(timed, thresholds.STEPS_IN_TIME, 1),
        )
        lines = dynamics.stepper.table(x, p)
        lines[:, table.STEP] = thresholds.FIRST_STEP
        lines[:, table.MAX_STEP] = np.minimum(longest, options.dt or math.inf)
        lines[:, table.TOLERANCE] = options.tolerance
        lines[:, table.ESCAPE] = options.escape or thresholds.ESCAPE * magnitude(x)
        count = len(x)
        return cls(
            dynamics,
            options,
            index=np.arange(count),
            lines=lines,
            p=p,
            timed=timed,
            forcing=forcing,
            start=x,
            seen=np.abs(x),
            hidden=np.zeros(count),
            tried=np.zeros(count),
            growing=np.zeros(count, np.intp),
            quickening=np.zeros(count, np.intp),
            window=Window.at(x),
            before=Window.at(x),
            tail=Window.at(x),
            gone=np.zeros(x.shape, bool),
            remnant=np.zeros_like(x),
        )

    @classmethod
    def resumed(
        cls, dynamics: Dynamics, options: Integrate, results: Mapping[str, Floats], p: Floats
    ) -> "Cohort":
        """The cells as a run left them, by its ``final``, ``time`` and ``step``."""
        cohort = cls.starting(dynamics, options, results["final"], p)
        cohort.lines[:, table.TIME], cohort.lines[:, table.STEP] = results["time"], results["step"]
        cohort.lines[:, table.TAKEN] = cohort.tried = results["time"] / results["step"]
        return cohort

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, cells: Flags | Indices) -> "Cohort":
        """A copy with only the chosen cells."""
        cells = np.flatnonzero(cells) if cells.dtype == bool else cells
        names = [field.name for field in dataclasses.fields(self)[2:]]
        return dataclasses.replace(
            self, **{name: getattr(self, name).take(cells, 0) for name in names}
        )

    def block(self, name: str, lines: Floats | None = None) -> Floats:
        """A view of one block of the table, by its name in `kernels.table.Layout`."""
        first = getattr(self.dynamics.stepper.layout, name)
        return (self.lines if lines is None else lines)[:, first : first + self.dynamics.n]

    @property
    def t(self) -> Floats:
        return self.lines[:, table.TIME]

    @property
    def status(self) -> Floats:
        return self.lines[:, table.STATUS]

    @property
    def x(self) -> Floats:
        """The true state: in the table, a variable in a deep dip stands lifted."""
        x, depth = self.block("state"), self.block("depth")
        return x * LIFT**-depth if depth.any() else x.copy()

    @property
    def absent(self) -> Flags:
        """Variables that are exactly zero. Whether they could invade does not matter."""
        return (self.seen == 0) | (self.gone & (self.window.peak == 0))

    @property
    def dying(self) -> Flags:
        """Variables that may be on their way to zero. It remains to be shown."""
        peak = self.window.peak
        falling = (peak <= 0.5 * self.before.peak) | (self.t >= self.options.t_end)[:, None]
        small = peak < thresholds.DYING * self.seen
        return self.dynamics.structure.relative & small & falling & ~self.absent

    @property
    def size(self) -> Floats:
        """The magnitude that sets each variable's rounding noise. It is never zero."""
        present = largest(self.window.peak)[:, None]
        recent = thresholds.FORGET * np.where(present > 0, present, np.inf)
        size = np.minimum(self.seen, np.maximum(recent, self.hidden[:, None]))
        others = largest(self.seen)[:, None]
        return np.where(size > 0, size, thresholds.SEED_SIZE * np.where(others > 0, others, 1.0))

    @property
    def step_limit(self) -> Floats:
        """The steps that a cell may try: a small largest step does not count against it."""
        return self.options.max_steps + self.options.t_end / self.lines[:, table.MAX_STEP]

    def in_slices(self, lines: Floats, run: Callable[[slice], None]) -> None:
        """Give the kernel a part of the table at a time, so that an interrupt is soon noticed."""
        count = max(int(_STEPS_PER_CALL / lines[:, table.BUDGET].max(initial=1)), _LANES)
        for first in range(0, len(lines), count):
            checkpoint()
            run(slice(first, first + count))

    def run_round(
        self, run: Callable[[slice], None] | None = None, steps: Floats | None = None
    ) -> Floats:
        """Integrate each cell for one more round, by the chosen method unless ``run`` is given.

        Angles are then brought back into their interval: the result is what that took off them.
        """
        lines, t_end = self.lines, self.options.t_end
        began, taken, x = self.t.copy(), lines[:, table.TAKEN].copy(), self.x
        lifted = self.block("depth") > 0
        budget = np.clip(self.tried, thresholds.FIRST_ROUND, thresholds.SHORT_ROUND)
        budget = np.maximum(budget, thresholds.ROUND_GROWTH * self.tried)
        lines[:, table.BUDGET] = budget = np.ceil(budget if steps is None else steps)
        lines[:, table.STOP] = np.where(began < t_end / 2, t_end / 2, t_end)
        mean_step = np.where(taken > 0, began / taken, np.minimum(t_end, 1e-6))
        lines[:, table.MIN_STEP] = thresholds.STALL * mean_step
        exact = self.dynamics.structure.relative & (self.block("state") != 0)
        self.block("floor")[:] = np.where(exact, 0.0, self.size)
        self.block("low")[:] = self.block("high")[:] = x
        self.block("area")[:] = 0.0

        self.in_slices(lines, run or (lambda part: self.dynamics.method.advance(lines[part])))

        self.tried = self.tried + budget - np.maximum(lines[:, table.BUDGET], 0)
        low, high, area = (self.block(name).copy() for name in ("low", "high", "area"))
        window = Window(low, high, area, self.t - began)
        if lifted.any():
            # The reductions of a variable that was lifted throughout are of its lifted values.
            deep = lifted & (self.block("depth") > 0) & (window.peak < LIFT**0.1 * RISEN)
            low[deep], high[deep] = np.minimum(x, self.x)[deep], np.maximum(x, self.x)[deep]
            area[deep] = (0.5 * (x + self.x) * window.duration[:, None])[deep]
        quicker = window.duration / (lines[:, table.TAKEN] - taken) < mean_step
        turns = self.dynamics.model.whole_turns(self.block("state"))
        self._remember(window, began > t_end / 2, quicker, turns)
        return turns

    def _remember(self, window: Window, in_tail: Flags, quicker: Flags, turns: Floats) -> None:
        self.before, self.window = self.window, window
        self.tail = window.joined(self.tail, in_tail)
        if self.dynamics.wrap.any():
            self.block("state")[:] -= turns
            self.before, self.window, self.tail = (
                part.shifted(-turns) for part in (self.before, self.window, self.tail)
            )
        peak = self.window.peak
        peak = np.where(self.dynamics.wrap > 0, np.minimum(peak, self.dynamics.wrap), peak)
        grew = largest(peak) > thresholds.GROWING * largest(self.seen)
        self.growing = np.where(grew, self.growing + 1, 0)
        self.quickening = np.where(grew & quicker, self.quickening + 1, 0)
        self.seen = np.maximum(self.seen, peak)
        self._measure_cancellation()

    def _measure_cancellation(self) -> None:
        """Only where `size` is about to forget the start: it must not go below the true noise."""
        structure, peak = self.dynamics.structure, self.window.peak
        if structure.relative.all() or structure.jumps_in_state:
            return
        present, most = largest(peak), largest(self.seen)
        cells = np.flatnonzero((present > 0) & (thresholds.FORGET * present < most))
        self.hidden = np.zeros(len(self))
        if len(cells):
            self.hidden[cells] = cancellation.hidden_size(
                self.dynamics, *(part[cells] for part in (self.t, self.x, self.p, peak, most))
            )


def magnitude(x: Floats) -> Floats:
    """The scale against which a cell's growth is measured."""
    return np.maximum(largest(np.abs(x)), 1.0)

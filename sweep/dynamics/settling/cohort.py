"""The cells of a task that are still running, and what has been seen of each so far."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.methods.control import NEGATIVE_SLACK
from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.settling import scales, thresholds
from sweep.dynamics.settling.options import FIXED_T_END, Options
from sweep.dynamics.settling.system import Dynamics
from sweep.dynamics.settling.window import Window
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some


@dataclass
class Cohort:
    """Every field after the first two has a line for each cell.

    The table holds a cell's coordinates: its variables, or for those in a deep dip log |x|.
    """

    dynamics: Dynamics
    options: Options
    index: Indices  # in the task
    lines: Floats  # the kernel's table
    p: Floats
    lasting: Flags  # it depends on t for ever
    last_switch: Floats
    forcing: Floats
    start: Floats
    time_scale: Floats
    relative: Flags  # the populations, which keep their relative accuracy however small they are
    seen: Floats  # the largest magnitude so far
    early: Floats  # the same after the first round: growth is measured against it
    size: Floats  # the magnitude that sets each variable's rounding noise; never zero
    seed: Floats  # the size of one that is still rising from zero, else 0
    tried: Floats  # steps, the rejected ones too
    explicit_steps: Floats  # `tried` when it last took the explicit method
    explicit_step: Floats  # and its mean step then
    growing: Indices  # rounds in a row with a larger state
    quickening: Indices  # and with a smaller step as well
    fell: Flags  # in the last round, to half or less
    grazing: Flags  # came to zero, but only within the accuracy of the steps
    sunk: Flags  # set to zero only because its logarithm ran out of digits
    quietest: Floats  # the least movement in a burst, as a share of `seen`
    due: Floats  # the `age` at which the slow tests are next made
    thorough: Flags  # they are made now
    last: Flags  # there will be no further round
    window: Window  # the last round
    before: Window  # the round before it
    tail: Window  # about the second half of the run
    ever: Window

    @classmethod
    def starting(cls, dynamics: Dynamics, options: Options, x: Floats, p: Floats) -> "Cohort":
        if options.t_end is None and not options.stop_early:
            options = dataclasses.replace(options, t_end=FIXED_T_END)
        dynamics = dynamics.suited_to(x, p)
        forcing, count = dynamics.forcing_period(p), len(x)
        time = scales.time_scale(dynamics, x, p, forcing)
        lines = dynamics.stepper.table(x, p)
        lines[:, table.STEP] = thresholds.FIRST_STEP * time
        lines[:, table.TOLERANCE] = options.tolerance
        far = thresholds.ESCAPE * np.maximum(largest(np.abs(x)), 1.0)
        lines[:, table.ESCAPE], lines[:, table.SINK] = options.escape or far, thresholds.SINK
        lines[:, table.STIFF] = options.method == "stiff"
        if dynamics.stepper.switched:
            lines[:, table.PACE], lines[:, [table.OPENING, table.SLACK]] = time, 1.0
        size = scales.first_sizes(dynamics, x, p, time)
        cohort = cls(
            dynamics,
            options,
            index=np.arange(count),
            lines=lines,
            p=p,
            lasting=dynamics.timed(p),
            last_switch=dynamics.last_switch(p),
            forcing=forcing,
            start=x,
            time_scale=time,
            relative=_populations(dynamics, x < 0),
            seen=np.abs(x),
            early=np.zeros_like(x),
            size=size,
            seed=np.where(x == 0, size, 0.0),
            tried=np.zeros(count),
            explicit_steps=np.zeros(count),
            explicit_step=np.zeros(count),
            growing=np.zeros(count, np.intp),
            quickening=np.zeros(count, np.intp),
            fell=np.zeros(x.shape, bool),
            grazing=np.zeros(x.shape, bool),
            sunk=np.zeros(x.shape, bool),
            quietest=np.ones(count),
            due=np.ones(count),
            thorough=np.zeros(count, bool),
            last=np.zeros(count, bool),
            **{name: Window.at(x) for name in ("window", "before", "tail", "ever")},
        )
        cohort.prepare()
        return cohort

    @classmethod
    def resumed(
        cls, dynamics: Dynamics, options: Options, results: Mapping[str, Floats], p: Floats
    ) -> "Cohort":
        """The cells as `settle` left them. Without its coordinates, they go on from ``final``."""
        cohort = cls.starting(dynamics, options, results["final"], p)
        cohort.lines[:, table.TIME], cohort.lines[:, table.STEP] = results["time"], results["step"]
        if dynamics.stepper.switched:
            cohort.lines[:, table.OPENING] = 0.0
        for name in ("minimum", "maximum"):
            cohort.seen = np.fmax(cohort.seen, np.abs(results[name]))
        cohort.size = np.maximum(cohort.size, cohort.seen)
        cohort.relative &= _populations(dynamics, results["minimum"] < 0)
        if "coordinates" in results:
            cohort.coordinates[:], cohort.signs[:] = results["coordinates"], results["signs"]
            cohort.lines[:, table.STIFF] = results["stiff"]
        cohort.tried = cohort.worth * results["time"] / results["step"]
        cohort.lines[:, table.TAKEN] = cohort.tried
        cohort.prepare()
        return cohort

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, cells: Flags | Indices) -> "Cohort":
        """A copy with only the chosen cells."""
        cells = np.flatnonzero(cells) if cells.dtype == bool else cells
        dynamics, options, *lines = vars(self).values()
        return Cohort(dynamics, options, *[part.take(cells, 0) for part in lines])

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
    def waiting(self) -> Flags:
        """A switch or an event at a given time is still to come."""
        return self.t <= self.last_switch

    @property
    def timed(self) -> Flags:
        return self.lasting | self.waiting

    @property
    def stiff(self) -> Flags:
        return self.lines[:, table.STIFF] != 0

    @property
    def leapt(self) -> Flags:
        """The stiff cells whose last round was ended by its length in time, not by its steps."""
        return self.stiff & (self.status == Status.REACHED)

    @property
    def coordinates(self) -> Floats:
        return self.block("state")

    @property
    def signs(self) -> Floats:
        """Of the variables whose coordinate is a logarithm; 0 for the others."""
        return self.block("sign")

    @property
    def logged(self) -> Flags:
        return self.signs != 0

    def values(self, coordinates: Floats) -> Floats:
        """The variables themselves. One in a dip below the range of floats comes out as 0."""
        values, logged = coordinates.copy(), self.logged
        if logged.any():
            values[logged] = self.signs[logged] * np.exp(values[logged])
        return values

    @property
    def x(self) -> Floats:
        return self.values(self.coordinates)

    @property
    def level(self) -> Floats:
        """log |x|, at any depth."""
        return np.where(self.logged, self.coordinates, np.log(np.abs(self.coordinates)))

    def rates(self, coordinates: Floats, later: Floats | float = 0.0) -> Floats:
        """The field in each cell's coordinates."""
        field, t = self.dynamics.field, self.t + later
        rates, deep = field(t, coordinates, self.p), some(self.logged)
        if deep.any():
            rates[deep] = field.in_logarithms(
                t[deep], coordinates[deep], self.p[deep], self.signs[deep]
            )
        return rates

    @property
    def growth(self) -> Floats:
        """Each variable's present rate per head."""
        return self.rates(self.coordinates) / np.where(self.logged, 1.0, self.coordinates)

    def set_to_zero(self, variables: Flags) -> None:
        self.coordinates[variables] = self.signs[variables] = 0.0

    @property
    def absent(self) -> Flags:
        """Variables that are exactly zero. Whether they could invade matters only if `sunk`."""
        zero = (self.seen == 0) | (self.relative & ~self.logged & (self.window.peak == 0))
        if self.sunk.any():
            jacobian = self.dynamics.jacobian(self.t, self.x, self.p)
            rates = linear.eigenvalues(linear.restricted(jacobian, self.sunk, 0.0)).real
            zero &= ~(self.sunk & some(rates > 0)[:, None])
        return zero

    @property
    def dying(self) -> Flags:
        """Variables that may be on their way to zero. It remains to be shown."""
        small = self.window.peak < thresholds.DYING * self.seen
        return self.relative & small & (self.fell | self.thorough[:, None]) & ~self.absent

    @property
    def mean_step(self) -> Floats:
        """Of late, if the cell has been running."""
        return np.where(self.tail.steps > 0, self.tail.mean_step, self.lines[:, table.STEP])

    @property
    def age(self) -> Floats:
        """How long a cell has run in its own terms: by its oscillations, or else by its steps."""
        return np.maximum(
            self.ever.swings / thresholds.AGE_SWINGS, self.tried / thresholds.AGE_STEPS
        )

    @property
    def out_of_steps(self) -> Flags:
        """The steps that a small largest step forces do not count."""
        largest_step: Floats | float = self.options.dt or math.inf
        if self.options.t_end is not None:
            largest_step = self.lines[:, table.MAX_STEP]
        forced = (self.options.t_end or FIXED_T_END) / largest_step
        return np.asarray(self.tried >= self.worth * (self.options.max_steps + forced))

    @property
    def worth(self) -> Floats:
        """What one of its steps, as the user counts them, adds to `tried`."""
        return np.where(self.stiff, 1.0, self.dynamics.stepper.worth)

    def choose_methods(self, steps: Floats) -> None:
        """After these ``steps``, change the method of each cell that the other would suit better.

        A step that is long beside the fastest rate is kept short only by the method's stability.
        """
        if self.options.method != "auto" or not steps.any():
            return
        lines, stiff = self.lines, self.stiff
        order = self.dynamics.stepper.order
        long = np.minimum(thresholds.STIFF * lines[:, table.TOLERANCE] ** (1 / order), order / 3)
        chosen = stiff & (lines[:, table.FAST_TIME] >= thresholds.STILL_STIFF * steps)
        chosen &= ~(self.window.mean_step < self.explicit_step)  # or one long step has misled us
        if (cells := ~stiff & (steps > 0)).any():
            self.explicit_steps[cells] = self.tried[cells]
            self.explicit_step[cells] = self.mean_step[cells]
            jacobian = self.dynamics.jacobian(self.t[cells], self.x[cells], self.p[cells])
            calm = self.absent | (self.logged & self.dynamics.structure.invariant)
            rate = scales.spectral_radius(jacobian, np.where(calm, 0.0, self.size)[cells])
            if (deep := calm & self.logged).any():  # but the rate of y^k depends on log y
                change = self.rates(self.coordinates + thresholds.NUDGE * deep)
                change = np.where(deep, np.abs(change - self.rates(self.coordinates)), 0.0)
                rate = np.fmax(rate, largest(change)[cells] / thresholds.NUDGE)
            chosen[cells] = rate * lines[cells, table.STEP] > long[cells]
        lines[:, table.STIFF], lines[:, table.FAST_TIME] = chosen, 0.0

    def prepare(self) -> None:
        """Bring the table's limits and scales up to date with what has been seen."""
        lines, t_end = self.lines, self.options.t_end
        span = np.maximum(self.t, self.time_scale)
        end = np.where(self.t < t_end / 2, t_end / 2, t_end) if t_end else thresholds.FOR_EVER
        lines[:, table.STOP] = np.minimum(thresholds.LEAP * span, end)
        longest = np.where(
            self.forcing > 0,
            self.forcing / thresholds.STEPS_PER_FORCING,
            np.where(
                self.timed & self.dynamics.structure.drifts,
                (t_end or span) / thresholds.STEPS_IN_TIME,
                t_end or math.inf,
            ),
        )
        lines[:, table.MAX_STEP] = np.minimum(longest, self.options.dt or math.inf)
        usual = np.fmin(self.t / lines[:, table.TAKEN], self.time_scale)
        lines[:, table.MIN_STEP] = thresholds.STALL * np.minimum(usual, lines[:, table.MAX_STEP])
        exact = self.relative & ~self.grazing & ((self.coordinates != 0) | self.logged)
        exact &= (self.seed == 0) & ~(self.dynamics.nonnegative & (self.x < 0))
        coarse = np.where(self.grazing, thresholds.GRAZING / NEGATIVE_SLACK, 1.0)
        self.block("floor")[:] = np.where(exact, 0.0, coarse * self.size)
        self.block("weight")[:] = 1 / np.maximum(self.seen, self.size)

    def run_round(
        self, run: Callable[[Floats], None] | None = None, steps: Floats | None = None
    ) -> Floats:
        """Integrate each cell for one more round, by the chosen method unless ``run`` is given.

        Angles are then brought back into their interval: the result is what that took off them.
        """
        self._leave_logarithms()
        self.choose_methods(self.window.steps)
        self.prepare()
        lines, began, taken = self.lines, self.t.copy(), self.lines[:, table.TAKEN].copy()
        budget = np.clip(self.tried, thresholds.FIRST_ROUND, thresholds.SHORT_ROUND)
        budget = np.maximum(budget, thresholds.ROUND_GROWTH * self.tried)
        # The stiff method is costly, so after a late change it has to prove itself in short rounds.
        trial = np.maximum(self.tried - self.explicit_steps, thresholds.SHORT_ROUND)
        budget = np.where(self.stiff, np.minimum(budget, trial), budget)
        lines[:, table.BUDGET] = budget = np.ceil(budget if steps is None else steps)
        self.block("low")[:] = self.block("high")[:] = self.x
        self.block("area")[:] = self.block("path")[:] = 0.0
        level = self.level

        (run or self.dynamics.stepper.advance)(lines)

        self.tried = self.tried + budget - np.maximum(lines[:, table.BUDGET], 0)
        low, high, area = (self.block(name).copy() for name in ("low", "high", "area"))
        wrap = self.dynamics.wrap
        extent = np.minimum(high - low, np.where(wrap > 0, wrap / 2, np.inf))
        moving = extent > thresholds.SMALLEST_CYCLE * self.size
        swings = largest(np.where(moving, self.block("path") / extent, 0.0))
        window = Window(low, high, area, self.t - began, lines[:, table.TAKEN] - taken, swings)
        self.fell = np.where(
            self.logged, self.level <= level - math.log(2), window.peak <= 0.5 * self.window.peak
        )
        turns = self.dynamics.model.whole_turns(self.coordinates)
        self._remember(window, began, turns)
        self._measure()
        self._schedule()
        return turns

    def to_phase_zero(self, cells: Flags) -> None:
        """Take forced cells on to the end of the forcing's present period, outside any round."""
        lines, forcing = self.lines[cells], self.forcing[cells]
        lines[:, table.STOP] = (lines[:, table.TIME] // forcing + 1) * forcing
        lines[:, table.BUDGET] = np.maximum(self.tried[cells], self.options.max_steps / 100)
        if len(lines):
            self.dynamics.stepper.advance(lines)
        self.lines[cells] = lines

    def _leave_logarithms(self) -> None:
        if self.signs.any():
            least = np.minimum(np.abs(self.tail.low), np.abs(self.tail.high))
            back = self.logged & (least > thresholds.SINK**0.5 * self.seen) & (least > 1e-80)
            back &= self.tail.steps[:, None] > 0
            self.coordinates[back] = self.x[back]
            self.signs[back] = 0.0
            deepest = np.where(
                self.dynamics.structure.invariant, thresholds.DEEPEST, thresholds.DEEPEST_FED
            )
            sunk = self.logged & self.stiff[:, None] & (self.coordinates < deepest)
            self.set_to_zero(sunk)
            self.sunk = self.sunk | sunk

    def _remember(self, window: Window, began: Floats, turns: Floats) -> None:
        # Than in the last round: a rare invader grows for many rounds, but tells only in a few.
        quicker = thresholds.GROWING * window.mean_step < self.window.mean_step
        if self.options.t_end is None:
            self.tail = window.joined(self.window)
        else:
            self.tail = window.joined(self.tail, began > self.options.t_end / 2)
        self.before, self.window, self.ever = self.window, window, self.ever.joined(window)
        if self.dynamics.wrap.any():
            self.coordinates[:] -= turns
            self.before, self.window, self.tail, self.ever = (
                part.shifted(-turns) for part in (self.before, self.window, self.tail, self.ever)
            )
        peak = self.window.peak
        peak = np.where(self.dynamics.wrap > 0, np.minimum(peak, self.dynamics.wrap), peak)
        grew = some(peak > thresholds.GROWING * self.seen)
        brief = self.status == Status.WOKEN  # a round that was cut short ends no run of growth
        self.growing = np.where(grew, self.growing + 1, self.growing * brief)
        self.quickening = np.where(grew & quicker, self.quickening + 1, self.quickening * brief)
        self.seen = np.maximum(self.seen, peak)
        self.early = np.where(self.early > 0, self.early, self.seen)

    def _measure(self) -> None:
        """A far start stops setting the noise once the whole state is much smaller."""
        share = largest(np.where(self.seen > 0, self.window.peak / self.seen, 0.0))[:, None]
        size = self.seen * np.where(share > 0, np.minimum(thresholds.FORGET * share, 1.0), 1.0)
        # Down a chain, a variable begins as a high power of time, which no step gets right.
        turned = (np.abs(self.x) < 0.5 * self.seen) & (self.seen > thresholds.SEED_SIZE * self.seed)
        self.seed = np.where(turned | (self.seen > self.seed), 0.0, self.seed)
        size = np.where(self.seen > 0, np.maximum(size, self.seed), size)
        self.relative &= _populations(self.dynamics, self.window.low < -NEGATIVE_SLACK * self.size)
        if not self.relative.all():
            noise = scales.noise(self.dynamics, self.t, self.x, self.p, self.mean_step)
            size = np.where(self.relative, size, np.fmax(size, noise))
        self.size = np.where(size > 0, size, self.size)

    def _schedule(self) -> None:
        t_end, age = self.options.t_end, self.age
        self.last = (self.t >= (t_end or thresholds.FOR_EVER)) | self.out_of_steps
        if t_end is None:
            frozen = every(self.tail.extent <= thresholds.NOISE * self.size)
            self.last |= frozen & (self.t > thresholds.AGES * self.time_scale) & ~self.waiting
            # The stiff method crosses a smooth stretch in few steps, unless rounding holds it.
            steps = np.minimum(self.tail.steps, self.tried - self.explicit_steps)
            held = (steps > thresholds.HELD_STEPS) & (self.tail.swings < thresholds.MONOTONE)
            held &= self.mean_step < 0.5 * self.lines[:, table.MAX_STEP]
            counts = some(self.window.peak > thresholds.LEAP / 2 * self.before.peak)
            ages = np.where(counts, thresholds.AGES, thresholds.STIFF_AGES)
            self.last |= self.stiff & (held | (self.t > ages * self.time_scale)) & ~self.waiting
            # Of a cell that depends on t in no known way, only a rest could be recognised.
            patience = 1 if self.dynamics.structure.keeps_switching else thresholds.AGE_GROWTH**2
            self.last |= self.lasting & (self.forcing == 0) & (age >= patience) & ~self.waiting
            self.last |= self.ever.swings >= thresholds.MOST_SWINGS
        self.thorough = self.last | ((age >= self.due) & (t_end is None))
        self.due = np.where(self.thorough, thresholds.AGE_GROWTH * age, self.due)
        self.thorough |= self.leapt & (t_end is None)  # such cells outrun time, but never age

    def watch_for_lulls(self) -> None:
        """Have the next round end as a cell leaves a saddle that it came nearer to than any yet.

        On a heteroclinic loop that is the moment to judge, before rounding decides its fate.
        """
        woken = self.status == Status.WOKEN
        self.quietest = np.where(woken, self.lines[:, table.QUIET], self.quietest)
        first = np.where(every(self.relative), thresholds.LULL, thresholds.EARLY_LULL)
        lull = np.minimum(first, thresholds.DEEPER_LULL * self.quietest)
        able = (
            ~self.timed & (lull > thresholds.NOISE) & (not self.dynamics.structure.jumps_in_state)
        )
        self.lines[:, table.LULL], self.lines[:, table.QUIET] = np.where(able, lull, 0.0), 1.0


def _populations(dynamics: Dynamics, negative: Flags) -> Flags:
    """The form of the equations may suggest more of them than the values bear out."""
    structure = dynamics.structure
    sure = structure.invariant | dynamics.nonnegative
    refuted = some(negative & structure.relative & ~dynamics.nonnegative)
    return np.asarray(structure.relative & (sure | ~refuted[:, None]))

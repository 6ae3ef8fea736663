"""The cells of a task that are still running, and what each has shown so far."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.methods.control import NEGATIVE_SLACK
from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.options import FIXED_T_END, Options
from sweep.dynamics.verdict import Batch
from sweep.numerics import linear, spread
from sweep.numerics.rows import Rows, every, largest, some
from sweep.systems.ode import scales, thresholds
from sweep.systems.ode.flow import Flow
from sweep.systems.ode.window import Window


@dataclass
class FlowBatch(Rows, Batch):
    """The state table holds a cell's coordinates: its variables, or in a deep dip log |x|."""

    flow: Flow
    options: Options
    index: Indices
    table: Floats  # the state table: see `kernels.table`
    p: Floats
    lasting: Flags  # it depends on t for ever
    last_switch: Floats
    forcing: Floats
    start: Floats
    time_scale: Floats
    relative: Flags
    running_max: Floats
    early: Floats  # `running_max` after the first round: growth is measured against it
    size: Floats  # the magnitude that sets each variable's rounding noise; never zero
    seed: Floats  # the size of one that is still rising from zero, else 0
    tried: Floats
    explicit_steps: Floats  # `tried` when it last took the explicit method
    explicit_step: Floats  # and its mean step then
    growing: Indices  # rounds in a row with a larger state
    quickening: Indices  # and with a smaller step as well
    fell: Flags  # in the last round, to half or less
    grazing: Flags  # came to zero, but only within the accuracy of the steps
    sunk: Flags  # set to zero only because its logarithm ran out of digits
    quietest: Floats  # the least movement in a burst, as a share of `running_max`
    due: Floats  # the `age` at which the slow tests are next made
    thorough: Flags  # they are made now
    last: Flags
    window: Window  # the last round
    before: Window  # the round before it
    tail: Window  # about the second half of the run
    ever: Window

    @classmethod
    def starting(cls, flow: Flow, options: Options, x: Floats, p: Floats) -> "FlowBatch":
        flow, count = flow.suited_to(x * spread.generic_point(flow.n), p), len(x)
        forcing = np.where(flow.timed(p), flow.forcing_period(p), 0.0)
        time = scales.time_scale(flow, x, p, forcing)
        rows = flow.stepper.table(x, p)
        rows[:, table.STEP] = thresholds.FIRST_STEP * time
        rows[:, table.TOLERANCE] = options.tolerance
        far = thresholds.ESCAPE * np.maximum(largest(np.abs(x)), 1.0)
        rows[:, table.ESCAPE], rows[:, table.SINK] = options.escape or far, thresholds.SINK
        rows[:, table.STIFF] = options.method == "stiff"
        if flow.stepper.switched:
            rows[:, table.PACE], rows[:, [table.OPENING, table.SLACK]] = time, 1.0
        size = scales.first_sizes(flow, x, p, time)
        batch = cls(
            flow,
            options,
            index=np.arange(count),
            table=rows,
            p=p,
            lasting=flow.timed(p),
            last_switch=flow.last_switch(p),
            forcing=forcing,
            start=x,
            time_scale=time,
            relative=_populations(flow, x < 0),
            running_max=np.abs(x),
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
        batch.prepare()
        return batch

    def take_up(self, results: Mapping[str, np.ndarray]) -> None:
        """Go on from the time, the step and the sizes that an earlier run recorded."""
        self.table[:, table.TIME], self.table[:, table.STEP] = results["time"], results["step"]
        if self.flow.stepper.switched:
            self.table[:, table.OPENING] = 0.0
        for name in ("minimum", "maximum"):
            self.running_max = np.fmax(self.running_max, np.abs(results[name]))
        self.size = np.maximum(self.size, self.running_max)
        self.relative &= _populations(self.flow, results["minimum"] < 0)
        if "coordinates" in results:
            self.coordinates[:], self.signs[:] = results["coordinates"], results["signs"]
            self.table[:, table.STIFF] = results["stiff"]
        self.table[:, table.TAKEN] = self.tried = self.worth * results["time"] / results["step"]
        self.prepare()

    def block(self, name: str, rows: Floats | None = None) -> Floats:
        """A view of one block of the table, by its name in `kernels.table.Layout`."""
        first = getattr(self.flow.stepper.layout, name)
        return (self.table if rows is None else rows)[:, first : first + self.flow.n]

    @property
    def whole(self) -> "FlowBatch":
        """With any complements, unlike the view that `sweep.systems.ode.confined` shows."""
        return self

    @property
    def t(self) -> Floats:
        return self.table[:, table.TIME]

    @property
    def status(self) -> Floats:
        return self.table[:, table.STATUS]

    @property
    def waiting(self) -> Flags:
        return self.t <= self.last_switch

    @property
    def leaving_saddle(self) -> Flags:
        return self.status == Status.LEAVING_SADDLE

    @property
    def timed(self) -> Flags:
        return self.lasting | self.waiting

    @property
    def stiff(self) -> Flags:
        return self.table[:, table.STIFF] != 0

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
    def logarithms(self) -> Floats:
        """log |x|, at any depth."""
        return np.where(self.logged, self.coordinates, np.log(np.abs(self.coordinates)))

    def rates(self, coordinates: Floats, later: Floats | float = 0.0) -> Floats:
        """The field in each cell's coordinates."""
        field, t = self.flow.field, self.t + later
        rates, deep = field(t, coordinates, self.p), some(self.logged)
        if deep.any():
            given = (part[deep] for part in (t, coordinates, self.p, self.signs))
            rates[deep] = field.in_logarithms(*given)
        return rates

    @property
    def growth(self) -> Floats:
        """Each variable's present rate per head."""
        return self.rates(self.coordinates) / np.where(self.logged, 1.0, self.coordinates)

    def jacobian(self, x: Floats) -> Floats:
        return self.flow.jacobian(self.t, x, self.p)

    def field(self, x: Floats) -> Floats:
        return self.flow.field(self.t, x, self.p)

    def terms(self, x: Floats) -> Floats:
        return self.flow.terms(self.t, x, self.p)

    def set_to_zero(self, variables: Flags) -> None:
        self.coordinates[variables] = self.signs[variables] = 0.0

    @property
    def absent(self) -> Flags:
        """Variables that are exactly zero. Whether they could invade matters only if `sunk`."""
        zero = (self.running_max == 0) | (self.relative & ~self.logged & (self.window.peak == 0))
        if self.flow.complements:  # a start on an end is asked whether it could leave
            zero[:, self.flow.complements.n :] = False
        if self.sunk.any():
            values = linear.eigenvalues(linear.restricted(self.jacobian(self.x), self.sunk, 0.0))
            zero &= ~(self.sunk & some(values.real > 0)[:, None])
        return zero

    @property
    def dying(self) -> Flags:
        small = self.window.peak < thresholds.DYING * self.running_max
        return self.relative & small & (self.fell | self.thorough[:, None]) & ~self.absent

    @property
    def live(self) -> Flags:
        return ~self.dying & ~self.absent

    @property
    def mean_step(self) -> Floats:
        """Of late, if the cell has been running."""
        return np.where(self.tail.steps > 0, self.tail.mean_step, self.table[:, table.STEP])

    @property
    def age(self) -> Floats:
        """How long a cell has run in its own terms: by its oscillations, or else by its steps."""
        by_steps = self.tried / thresholds.AGE_STEPS
        return np.maximum(self.ever.half_oscillations / thresholds.AGE_HALF_OSCILLATIONS, by_steps)

    @property
    def out_of_steps(self) -> Flags:
        """The steps that a small largest step forces do not count."""
        largest_step: Floats | float = self.options.dt or math.inf
        if self.options.t_end is not None:
            largest_step = self.table[:, table.MAX_STEP]
        forced = (self.options.t_end or FIXED_T_END) / largest_step
        return np.asarray(self.tried >= self.worth * (self.options.max_steps + forced))

    @property
    def worth(self) -> Floats:
        """What one of its steps, as the user counts them, adds to `tried`."""
        return np.where(self.stiff, 1.0, self.flow.stepper.worth)

    def choose_methods(self, steps: Floats) -> None:
        """After these ``steps``, change the method of each cell that the other would suit better.

        A step that is long beside the fastest rate is kept short only by the method's stability.
        """
        if self.options.method != "auto" or not steps.any():
            return
        rows, stiff = self.table, self.stiff
        order = self.flow.stepper.order
        long = np.minimum(thresholds.STIFF * rows[:, table.TOLERANCE] ** (1 / order), order / 3)
        chosen = stiff & (rows[:, table.FAST_TIME] >= thresholds.STILL_STIFF * steps)
        chosen &= ~(self.window.mean_step < self.explicit_step)  # explicit steps were longer
        if (cells := ~stiff & (steps > 0)).any():
            self.explicit_steps[cells] = self.tried[cells]
            self.explicit_step[cells] = self.mean_step[cells]
            jacobian = self.flow.jacobian(self.t[cells], self.x[cells], self.p[cells])
            calm = self.absent | (self.logged & self.flow.structure.invariant)
            rate = scales.spectral_radius(jacobian, np.where(calm, 0.0, self.size)[cells])
            if (deep := calm & self.logged).any():  # a power y^k can still make log y stiff
                change = self.rates(self.coordinates + thresholds.NUDGE * deep)
                change = np.where(deep, np.abs(change - self.rates(self.coordinates)), 0.0)
                rate = np.fmax(rate, largest(change)[cells] / thresholds.NUDGE)
            chosen[cells] = rate * rows[cells, table.STEP] > long[cells]
        rows[:, table.STIFF], rows[:, table.FAST_TIME] = chosen, 0.0

    def prepare(self) -> None:
        """Bring the table's limits and scales up to date with what the run has shown."""
        rows, t_end = self.table, self.options.t_end
        span = np.maximum(self.t, self.time_scale)
        end = np.where(self.t < t_end / 2, t_end / 2, t_end) if t_end else thresholds.FOR_EVER
        rows[:, table.STOP] = np.minimum(thresholds.LEAP * span, end)
        in_time = (t_end or span) / thresholds.STEPS_IN_TIME
        longest = np.where(self.timed & self.flow.structure.drifts, in_time, t_end or math.inf)
        longest = np.where(self.forcing > 0, self.forcing / thresholds.STEPS_PER_FORCING, longest)
        rows[:, table.MAX_STEP] = np.minimum(longest, self.options.dt or math.inf)
        usual = np.fmin(self.t / rows[:, table.TAKEN], self.time_scale)
        rows[:, table.MIN_STEP] = thresholds.STALL * np.minimum(usual, rows[:, table.MAX_STEP])
        exact = self.relative & ~self.grazing & ((self.coordinates != 0) | self.logged)
        exact &= (self.seed == 0) & ~(self.flow.nonnegative & (self.x < 0))
        coarse = np.where(self.grazing, thresholds.GRAZING / NEGATIVE_SLACK, 1.0)
        self.block("floor")[:] = np.where(exact, 0.0, coarse * self.size)
        self.block("weight")[:] = 1 / np.maximum(self.running_max, self.size)

    def run_round(
        self, run: Callable[[Floats], None] | None = None, steps: Floats | None = None
    ) -> Floats:
        """Integrate each cell for one more round, by the chosen method unless ``run`` is given.

        Angles are then brought back into their interval: the result is what that took off them.
        """
        self._leave_logarithms()
        self._rejoin()
        self.choose_methods(self.window.steps)
        self.prepare()
        rows, began, taken = self.table, self.t.copy(), self.table[:, table.TAKEN].copy()
        budget = np.clip(self.tried, thresholds.FIRST_ROUND, thresholds.SHORT_ROUND)
        budget = np.maximum(budget, thresholds.ROUND_GROWTH * self.tried)
        # The stiff method is costly, so after a late change it has to prove itself in short rounds.
        trial = np.maximum(self.tried - self.explicit_steps, thresholds.SHORT_ROUND)
        budget = np.where(self.stiff, np.minimum(budget, trial), budget)
        rows[:, table.BUDGET] = budget = np.ceil(budget if steps is None else steps)
        self.block("low")[:] = self.block("high")[:] = self.x
        self.block("area")[:] = self.block("path")[:] = 0.0
        before = self.logarithms

        (run or self.flow.stepper.advance)(rows)

        self.tried = self.tried + budget - np.maximum(rows[:, table.BUDGET], 0)
        low, high, area = (self.block(name).copy() for name in ("low", "high", "area"))
        wrap = self.flow.wrap
        extent = np.minimum(high - low, np.where(wrap > 0, wrap / 2, np.inf))
        moving = extent > thresholds.SMALLEST_CYCLE * self.size
        crossings = largest(np.where(moving, self.block("path") / extent, 0.0))
        window = Window(low, high, area, self.t - began, rows[:, table.TAKEN] - taken, crossings)
        halved = window.peak <= 0.5 * self.window.peak
        self.fell = np.where(self.logged, self.logarithms <= before - math.log(2), halved)
        turns = self.flow.model.whole_turns(self.coordinates)
        self._remember(window, began, turns)
        self._measure()
        self._schedule()
        return turns

    def to_phase_zero(self, cells: Flags) -> None:
        """Take those that are forced to the end of their present period, outside any round."""
        if (cells := cells & (self.forcing > 0)).any():
            rows, forcing = self.table[cells], self.forcing[cells]
            rows[:, table.STOP] = (rows[:, table.TIME] // forcing + 1) * forcing
            rows[:, table.BUDGET] = np.maximum(self.tried[cells], self.options.max_steps / 100)
            self.flow.stepper.advance(rows)
            self.table[cells] = rows

    def _rejoin(self) -> None:
        """In logarithms a total drifts by the error of the steps, which nothing would take back."""
        if self.flow.complements:
            exact = self.flow.complements.rejoined(self.x, self.p)
            moved = exact != self.x
            self.coordinates[moved] = np.where(self.logged, np.log(np.abs(exact)), exact)[moved]

    def _leave_logarithms(self) -> None:
        if self.signs.any():
            least = np.minimum(np.abs(self.tail.low), np.abs(self.tail.high))
            back = self.logged & (least > thresholds.SINK**0.5 * self.running_max) & (least > 1e-80)
            back &= self.tail.steps[:, None] > 0
            self.coordinates[back] = self.x[back]
            self.signs[back] = 0.0
            fed = ~self.flow.structure.invariant
            deepest = np.where(fed, thresholds.DEEPEST_FED, thresholds.DEEPEST)
            sunk = self.logged & self.stiff[:, None] & (self.coordinates < deepest)
            self.set_to_zero(sunk)
            self.sunk = self.sunk | sunk

    def _remember(self, window: Window, began: Floats, turns: Floats) -> None:
        # Against the last round only: a rare invader grows for long before it shortens the step.
        quicker = thresholds.GROWING * window.mean_step < self.window.mean_step
        if self.options.t_end is None:
            self.tail = window.joined(self.window)
        else:
            self.tail = window.joined(self.tail, began > self.options.t_end / 2)
        self.before, self.window, self.ever = self.window, window, self.ever.joined(window)
        if self.flow.wrap.any():
            self.coordinates[:] -= turns
            self.before, self.window, self.tail, self.ever = (
                part.shifted(-turns) for part in (self.before, self.window, self.tail, self.ever)
            )
        peak = self.window.peak
        peak = np.where(self.flow.wrap > 0, np.minimum(peak, self.flow.wrap), peak)
        grew = some(peak > thresholds.GROWING * self.running_max)
        brief = self.leaving_saddle  # a round that was cut short ends no run of growth
        self.growing = np.where(grew, self.growing + 1, self.growing * brief)
        self.quickening = np.where(grew & quicker, self.quickening + 1, self.quickening * brief)
        self.running_max = np.maximum(self.running_max, peak)
        self.early = np.where(self.early > 0, self.early, self.running_max)

    def _measure(self) -> None:
        """A far start stops setting the noise once the whole state is much smaller."""
        most = self.running_max
        share = largest(np.where(most > 0, self.window.peak / most, 0.0))[:, None]
        size = most * np.where(share > 0, np.minimum(thresholds.FORGET * share, 1.0), 1.0)
        # Down a chain, a variable begins as a high power of time, which no step gets right.
        turned = (np.abs(self.x) < 0.5 * most) & (most > thresholds.SEED_SIZE * self.seed)
        self.seed = np.where(turned | (most > self.seed), 0.0, self.seed)
        size = np.where(most > 0, np.maximum(size, self.seed), size)
        self.relative &= _populations(self.flow, self.window.low < -NEGATIVE_SLACK * self.size)
        if not self.relative.all():
            noise = scales.noise(self.flow, self.t, self.x, self.p, self.mean_step)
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
            held = (steps > thresholds.HELD_STEPS) & (
                self.tail.half_oscillations < thresholds.MONOTONE
            )
            held &= self.mean_step < 0.5 * self.table[:, table.MAX_STEP]
            # A running total keeps pace with time, and gives a stiff cell no reason to wait longer.
            counts = some(self.window.peak > thresholds.LEAP / 2 * self.before.peak)
            ages = np.where(counts, thresholds.AGES, thresholds.STIFF_AGES)
            self.last |= self.stiff & (held | (self.t > ages * self.time_scale)) & ~self.waiting
            # Of a cell that depends on t in no known way, only a rest could be recognised.
            patience = 1 if self.flow.structure.keeps_switching else thresholds.AGE_GROWTH**2
            self.last |= self.lasting & (self.forcing == 0) & (age >= patience) & ~self.waiting
            self.last |= self.ever.half_oscillations >= thresholds.MOST_HALF_OSCILLATIONS
        self.thorough = self.last | ((age >= self.due) & (t_end is None))
        self.due = np.where(self.thorough, thresholds.AGE_GROWTH * age, self.due)
        self.thorough |= self.leapt & (t_end is None)  # they take too few steps to age

    def watch_for_saddles(self) -> None:
        """Have the next round end as a cell leaves a saddle that it came nearer to than any yet.

        On a heteroclinic loop that is the moment to test it, before rounding decides its fate.
        """
        self.quietest = np.where(self.leaving_saddle, self.table[:, table.QUIET], self.quietest)
        first = np.where(every(self.relative), thresholds.PASSAGE, thresholds.EARLY_PASSAGE)
        limit = np.minimum(first, thresholds.DEEPER_PASSAGE * self.quietest)
        able = ~self.timed & (limit > thresholds.NOISE) & (not self.flow.structure.jumps_in_state)
        self.table[:, table.PASSAGE], self.table[:, table.QUIET] = np.where(able, limit, 0.0), 1.0


def _populations(flow: Flow, negative: Flags) -> Flags:
    """Those that the form of the equations suggests; only the sure ones if one went negative."""
    structure = flow.structure
    sure = structure.invariant | flow.nonnegative
    refuted = some(negative & structure.relative & ~flow.nonnegative)
    return np.asarray(structure.relative & (sure | ~refuted[:, None]))

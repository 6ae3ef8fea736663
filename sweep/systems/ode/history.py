"""What each running cell has shown so far: its ranges, its sizes, and who is dying out."""

import math
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.methods.control import NEGATIVE_SLACK
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.options import FIXED_T_END
from sweep.numerics import linear
from sweep.numerics.rows import largest, some
from sweep.systems.ode import scales, thresholds
from sweep.systems.ode.cells import Cells
from sweep.systems.ode.flow import Flow
from sweep.systems.ode.window import Window

GROWING = 1.1  # times its record, in one round
_FORGET = 1e3  # a start this much larger than the present state no longer sets the noise


@dataclass
class History(Cells):
    relative: Flags
    running_max: Floats
    early: Floats  # `running_max` after the first round: growth is measured against it
    size: Floats  # the magnitude that sets each variable's rounding noise; never zero
    seed: Floats  # the size of one that is still rising from zero, else 0
    tried: Floats
    explicit_steps: Floats  # `tried` when it last took the explicit method
    explicit_step: Floats  # and its mean step then
    grew: Flags  # in the last round, well past its record
    growing: Indices  # rounds in a row in which some variable did
    fell: Flags  # in the last round, to half or less
    grazing: Flags  # came to zero, but only within the accuracy of the steps
    sunk: Flags  # set to zero only because its logarithm ran out of digits
    stretch: Floats  # for each border, the e-folds by which rounding beside it has grown
    lost: Floats  # the time at which that outgrew the tolerance; else infinite
    quietest: Floats  # the least movement in a burst, as a share of `running_max`
    due: Floats  # the `age` at which the slow tests are next made
    thorough: Flags  # they are made now
    last: Flags
    window: Window  # the last round
    before: Window  # the round before it
    tail: Window  # about the second half of the run
    ever: Window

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
    def unmoved(self) -> Flags:
        """The `absent` that are no species, and so count for stability."""
        return self.absent & ~(self.relative | self.flow.nonnegative | self.flow.structure.held)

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

    def take_in(self, began: Floats, taken: Floats, logarithms: Floats) -> Floats:
        """Add a round to the windows. The arguments are from its beginning.

        Angles are brought back into their interval: the result is what that took off them.
        """
        low, high, area = (self.block(name).copy() for name in ("low", "high", "area"))
        wrap, steps = self.flow.wrap, self.table[:, table.TAKEN] - taken
        extent = np.minimum(high - low, np.where(wrap > 0, wrap / 2, np.inf))
        moving = extent > thresholds.SMALLEST_CYCLE * self.size
        crossings = largest(np.where(moving, self.block("path") / extent, 0.0))
        window = Window(low, high, area, self.t - began, steps, crossings)
        halved = window.peak <= 0.5 * self.window.peak
        self.fell = np.where(self.logged, self.logarithms <= logarithms - math.log(2), halved)
        if self.options.t_end is None:
            self.tail = window.joined(self.window)
        else:
            self.tail = window.joined(self.tail, began > self.options.t_end / 2)
        self.before, self.window, self.ever = self.window, window, self.ever.joined(window)
        turns = self.flow.model.whole_turns(self.coordinates)
        if wrap.any():
            self.coordinates[:] -= turns
            self.before, self.window, self.tail, self.ever = (
                part.shifted(-turns) for part in (self.before, self.window, self.tail, self.ever)
            )
        self._note_records()
        self._measure()
        return turns

    def _note_records(self) -> None:
        peak = self.window.peak
        peak = np.where(self.flow.wrap > 0, np.minimum(peak, self.flow.wrap), peak)
        self.grew = peak > GROWING * self.running_max
        brief = self.leaving_saddle  # a round that was cut short ends no run of growth
        self.growing = np.where(some(self.grew), self.growing + 1, self.growing * brief)
        self.running_max = np.maximum(self.running_max, peak)
        self.early = np.where(self.early > 0, self.early, self.running_max)

    def _measure(self) -> None:
        """A far start stops setting the noise once the whole state is much smaller."""
        most = self.running_max
        share = largest(np.where(most > 0, self.window.peak / most, 0.0))[:, None]
        size = most * np.where(share > 0, np.minimum(_FORGET * share, 1.0), 1.0)
        # Down a chain, a variable begins as a high power of time, which no step gets right.
        turned = (np.abs(self.x) < 0.5 * most) & (most > scales.SEED_SIZE * self.seed)
        self.seed = np.where(turned | (most > self.seed), 0.0, self.seed)
        size = np.where(most > 0, np.maximum(size, self.seed), size)
        self.relative &= populations(self.flow, self.window.low < -NEGATIVE_SLACK * self.size)
        if not self.relative.all():
            noise = scales.noise(self.flow, self.t, self.x, self.p, self.mean_step)
            size = np.where(self.relative, size, np.fmax(size, noise))
        self.size = np.where(size > 0, size, self.size)


def populations(flow: Flow, negative: Flags) -> Flags:
    """Those that the form of the equations suggests; only the sure ones if one went negative."""
    structure = flow.structure
    sure = structure.invariant | flow.nonnegative
    refuted = some(negative & structure.relative & ~flow.nonnegative)
    return np.asarray(structure.relative & (sure | ~refuted[:, None]))

"""The cells of a task that are still running, and how they are taken through a round."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.methods.control import NEGATIVE_SLACK
from kernels.methods.logarithms import SMALLEST
from kernels.table import Flags, Floats
from sweep.dynamics.options import Options
from sweep.dynamics.verdict import Batch
from sweep.numerics.rows import every
from sweep.systems.ode import digits, escape, obstacles, scales, schedule, stiffness, thresholds
from sweep.systems.ode.flow import Flow
from sweep.systems.ode.history import History, populations
from sweep.systems.ode.window import Window

_SINK = 1e-40  # of its largest value: below this, a population is followed as its logarithm
_DEEPEST_FED = -1e9  # a lower logarithm has too few digits left for its ratio to what feeds it
_DEEPEST = -1e12  # the same for one that feeds itself, and whose ratios matter less


@dataclass
class FlowBatch(History, Batch):
    @classmethod
    def starting(cls, flow: Flow, options: Options, x: Floats, p: Floats) -> "FlowBatch":
        flow, count = flow.suited_to(p), len(x)
        forcing = np.where(lasting := flow.timed(p), flow.forcing_period(p), 0.0)
        time = scales.time_scale(flow, x, p, forcing)
        rows = flow.stepper.table(x, p)
        rows[:, table.STEP] = scales.first_step(time, options.tolerance)
        rows[:, table.TOLERANCE] = options.tolerance
        rows[:, table.SINK] = _SINK
        rows[:, table.STIFF] = options.method == "stiff"
        if flow.stepper.switched:
            rows[:, table.PACE], rows[:, table.OPENING] = time, 1.0
        size = scales.first_sizes(flow, x, p, time)
        batch = cls(
            flow,
            options,
            index=np.arange(count),
            table=rows,
            p=p,
            lasting=lasting,
            last_switch=flow.last_switch(p),
            faded=flow.faded(p),
            forcing=forcing,
            start=x,
            time_scale=time,
            relative=populations(flow, x < 0),
            running_max=np.abs(x),
            early=np.zeros_like(x),
            size=size,
            seed=np.where(x == 0, size, 0.0),
            tried=np.zeros(count),
            explicit_steps=np.zeros(count),
            explicit_step=np.zeros(count),
            growing=np.zeros(count, np.intp),
            grew=np.zeros(x.shape, bool),
            fell=np.zeros(x.shape, bool),
            grazing=np.zeros(x.shape, bool),
            sunk=np.zeros(x.shape, bool),
            stretch=np.zeros((count, len(flow.borders))),
            lost=np.full(count, np.inf),
            quietest=np.ones(count),
            due=np.ones(count),
            thorough=np.zeros(count, bool),
            last=np.zeros(count, bool),
            **{name: Window.at(x) for name in ("window", "before", "tail", "ever")},
        )
        rows[:, table.ESCAPE] = escape.bound(batch)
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
        self.relative &= populations(self.flow, results["minimum"] < 0)
        if "coordinates" in results:
            self.coordinates[:], self.signs[:] = results["coordinates"], results["signs"]
            self.table[:, table.STIFF] = results["stiff"]
        self.table[:, table.TAKEN] = self.tried = self.worth * results["time"] / results["step"]
        self.prepare()

    @property
    def whole(self) -> "FlowBatch":
        """With any complements, unlike the view that `sweep.systems.ode.confined` shows."""
        return self

    def prepare(self) -> None:
        """Bring the table's limits and scales up to date with what the run has shown."""
        schedule.limit_time(self)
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
        stiffness.choose_methods(self, self.window.steps)
        self.prepare()
        rows, budget = (
            self.table,
            np.ceil(schedule.steps_of_round(self) if steps is None else steps),
        )
        rows[:, table.BUDGET] = budget
        self.block("low")[:] = self.block("high")[:] = self.x
        self.block("area")[:] = self.block("path")[:] = 0.0
        before = self.t.copy(), rows[:, table.TAKEN].copy(), self.logarithms
        began = rows.copy() if self.flow.borders else None

        (run or self.flow.stepper.advance)(rows)

        if began is not None:
            digits.follow(self, began)
        self.tried = self.tried + budget - np.maximum(rows[:, table.BUDGET], 0)
        turns = self.take_in(*before)
        obstacles.clear(self)
        schedule.plan_tests(self)
        return turns

    def to_phase_zero(self, cells: Flags) -> None:
        """Take those that are forced to the end of their present period, outside any round."""
        if (cells := cells & (self.forcing > 0)).any():
            rows, forcing = self.table[cells], self.forcing[cells]
            rows[:, table.STOP] = (rows[:, table.TIME] // forcing + 1) * forcing
            rows[:, table.BUDGET] = np.maximum(self.tried[cells], thresholds.AGE_STEPS)
            self.flow.stepper.advance(rows)
            self.table[cells] = rows
            obstacles.clear(self)

    def _rejoin(self) -> None:
        """In logarithms a total drifts by the error of the steps, which nothing would take back."""
        if self.flow.complements:
            exact = self.flow.complements.rejoined(self.x, self.p)
            moved = exact != self.x
            self.coordinates[moved] = np.where(self.logged, np.log(np.abs(exact)), exact)[moved]

    def _leave_logarithms(self) -> None:
        if self.signs.any():
            least = np.minimum(np.abs(self.tail.low), np.abs(self.tail.high))
            back = self.logged & (
                least * _SINK**0.5 > np.maximum(_SINK * self.running_max, SMALLEST)
            )
            back &= self.tail.steps[:, None] > 0
            self.coordinates[back] = self.x[back]
            self.signs[back] = 0.0
            fed = ~self.flow.structure.invariant
            deepest = np.where(fed, _DEEPEST_FED, _DEEPEST)
            sunk = self.logged & self.stiff[:, None] & (self.coordinates < deepest)
            self.set_to_zero(sunk)
            self.sunk = self.sunk | sunk

    def watch_for_saddles(self) -> None:
        """Have the next round end as a cell leaves a saddle that it came nearer to than any yet.

        On a heteroclinic loop that is the moment to test it, before rounding decides its fate.
        """
        self.quietest = np.where(self.leaving_saddle, self.table[:, table.QUIET], self.quietest)
        first = np.where(every(self.relative), thresholds.PASSAGE, thresholds.EARLY_PASSAGE)
        limit = np.minimum(first, thresholds.DEEPER_PASSAGE * self.quietest)
        able = ~self.timed & (limit > thresholds.NOISE) & (not self.flow.structure.jumps_in_state)
        self.table[:, table.PASSAGE], self.table[:, table.QUIET] = np.where(able, limit, 0.0), 1.0

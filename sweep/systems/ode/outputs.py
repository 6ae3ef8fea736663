"""A model's outputs in cells that have their verdict: over the attractor, and over the run."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kernels import table
from kernels.codegen import generate
from kernels.methods.control import ROUNDING, STALL
from kernels.observers.outputs import AREA, HIGH, LAST, LOW, PEAK, PEAK_TIME, Tally
from kernels.routines import Function, Latched, Stepper
from kernels.table import Flags, Floats
from sweep.dynamics.settle import settle
from sweep.flags import Regime
from sweep.model import graph
from sweep.model.compiled import Compiled
from sweep.model.model import Model
from sweep.numerics import spread
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import escape, series, thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.confined import Confined
from sweep.systems.ode.counters import Counters
from sweep.systems.ode.detectors import endings
from sweep.systems.ode.evolution import Integration
from sweep.systems.ode.flow import Flow

STATISTICS = ("final", "minimum", "maximum", "mean", "peak", "peak_time")
_STEPS = 256  # at the least in a window: an output may change faster than the variables do
_ROUGH_STEPS = 8192  # the same for one that jumps, or depends on t
_PATIENCE = 300  # times the steps that the first run took for as long
_FINER = 0.01  # of the tolerance: the run is short, and its error adds up along it
_AMPLY = 10  # times the tolerance: values that differ by less are the same
_ONWARD = 2  # times the time of a verdict, which may come before the arrival


@dataclass(frozen=True)
class Outputs:
    """The compiled outputs. It can be pickled."""

    model: Model
    function: Function
    timed: np.ndarray  # which of them depend on t
    rough: bool
    stepper: Stepper | None  # if cells may slide along a switch

    @classmethod
    def of(cls, compiled: Compiled) -> "Outputs":
        model = compiled.model
        trees = list(model.outputs.values())
        nodes = graph.convert(model, trees)
        made = generate.outputs(compiled.system, compiled.structure.relative.tolist(), nodes)
        timed = np.array(["t" in model.inputs([tree]) for tree in trees])
        kinked = generate.has_kinks(nodes)
        slides = kinked and compiled.structure.jumps_in_state and compiled.stepper().layout.switches
        stepper = compiled.stepper() if slides else None
        return cls(model, Function(**made), timed, bool(timed.any() or kinked), stepper)

    def at(self, t: Floats | float, x: Floats, p: Floats, latches: Floats | None = None) -> Floats:
        """As written: the compiled function would give 0/0 and log(0) a value.

        Where a cell slides, an output that jumps there has the field's weights for its two sides.
        """
        model = self.model
        values = dict(zip((*model.names, *model.parameters), (*x.T, *p.T), strict=True))
        found = (model.evaluate(tree, values | {"t": t}) for tree in model.outputs.values())
        written = np.column_stack([column + np.zeros(len(x)) for column in found])
        if not self.stepper:
            return written
        if latches is None:
            rows = self.stepper.table(x, p)
            rows[:, table.TIME] = t
            latches = self.stepper.latched(rows).latches
        weighted = self.function(t, x, np.hstack([p, 0 * x, latches]))[:, ::2]
        slides = some(Latched(0 * x, latches).slides)[:, None]
        return np.where(slides & np.isfinite(written), weighted, written)

    def along(
        self, evolution: Integration | Confined, x: Floats, p: Floats, t: Floats, states: Floats
    ) -> Floats:
        """At the times ``t`` of the series ``states``, [cell, sample, variable], from ``x``."""
        if isinstance(evolution, Confined):  # the series lack the digits of the complements
            whole, x = evolution.whole.using(t_end=t[-1]), evolution.complements.added(x, p)
            return self._of(evolution).along(whole, x, p, t, whole.time_series(x, p, len(t))[0])
        each, latches = states.reshape(-1, states.shape[2]), None
        if self.stepper:  # nor does a state between two steps lie exactly on its switch
            batch, count = evolution.using(t_end=t[-1]).start(x, p), self.stepper.layout.modes
            latches = series.from_start(batch, len(t), count)[0][:, :, -count:].reshape(-1, count)
        found = self.at(np.tile(t, len(p)), each, np.repeat(p, len(t), axis=0), latches)
        return found + 0 * each[:, :1]

    @classmethod
    def _of(cls, evolution: Confined) -> "Outputs":
        return cls.of(Compiled(evolution.flow.model))

    def reduced(
        self,
        evolution: Integration | Confined,
        x: Floats,
        p: Floats,
        results: Mapping[str, Floats],
        counting: Flags | bool = False,
    ) -> dict[str, Floats]:
        """The `STATISTICS`, [cell, output], of cells that `settle` took from ``x`` to ``results``.

        It takes a second run, since only the first tells where the run ends. The outputs that are
        ``counting`` use a counter that has no limit.
        """
        if isinstance(evolution, Confined):  # the results lack the digits of the complements
            whole, x = evolution.whole, evolution.complements.added(x, p)
            return self._of(evolution).reduced(whole, x, p, settle(whole, x, p))
        options, flow, regime = evolution.options, evolution.steady, results["regime"]
        time, t_end = results["time"], options.t_end or np.inf
        forcing, resting = flow.timed(p) * flow.forcing_period(p), regime == Regime.EQUILIBRIUM
        held = resting & flow.timed(p) & bool(self.stepper)  # on a switch, by weights that vary
        lap = np.where(held | (resting & self.timed.any()), forcing, results["period"])
        drifts = (self.timed & ~self._repeats(lap, results["final"], p)) | counting
        drifts = drifts | (held & (forcing == 0))[:, None]
        # Only of a rest, and of what does not drift, is the state at t_end known beforehand.
        onward = (time < t_end) & ((regime == Regime.PERIODIC) | (resting & some(drifts)))
        until = np.where(onward & np.isfinite(t_end), t_end, time)
        run = np.full((len(x), len(self.timed), LAST + 1), np.nan)
        if (cells := regime != Regime.FAILED).any():
            batch = self._started(evolution, x[cells], p[cells])
            chaotic = np.isin(regime, (Regime.CHAOTIC, Regime.UNDECIDED))[cells]
            batch.table[chaotic, table.TOLERANCE] = options.tolerance
            end = until[cells]
            run[cells] = self._followed(batch, end / 2, end, results["step"][cells])
        low, high, mean = (run[:, :, k].copy() for k in (LOW, HIGH, AREA))
        final = self.at(time, results["final"], p)
        final = np.where((until > time)[:, None], run[:, :, LAST], final)

        still = (resting & ~held)[:, None] & ~self.timed & ~drifts
        rest = self.at(time, results["mean"], p)
        if (cells := some(still & np.isnan(rest))).any():
            found = self._approached(evolution.start(x[cells], p[cells]))
            rest[cells] = np.where(np.isnan(rest[cells]), found, rest[cells])
        for values in (low, high, mean):
            values[still] = rest[still]
        final = np.where(still & np.isnan(final), rest, final)
        if (cells := lap > 0).any():
            part = {name: values[cells] for name, values in results.items()}
            batch = evolution.resume(part, p[cells])
            batch.set_to_zero(part["extinct"].astype(bool))
            _tighten(batch)
            found = self._followed(batch, batch.t.copy(), batch.t + lap[cells], part["step"])
            # At zero the compiled function gives a value even to what has none.
            kept = still[cells] | (~np.isfinite(rest[cells]) & some(part["extinct"] > 0)[:, None])
            for values, k in ((low, LOW), (high, HIGH), (mean, AREA)):
                values[cells] = np.where(kept, rest[cells], found[:, :, k])
        unknown = every(np.isnan(results["minimum"]))[:, None] | (drifts & (lap >= 0)[:, None])
        unknown |= (drifts & resting[:, None]) | counting
        low[unknown] = high[unknown] = np.nan
        mean[unknown | (regime == Regime.HETEROCLINIC)[:, None]] = np.nan

        # A cell that was decided early goes on to its attractor, which it takes for ever to reach.
        peak, when = run[:, :, PEAK], run[:, :, PEAK_TIME]
        early, start = (until < t_end)[:, None], self.at(0.0, x, p)
        slack = _AMPLY * options.tolerance * np.abs(peak - start)
        repeated = (lap > 0)[:, None] & (np.abs(high - peak) <= slack) & (when > 0)
        ahead = repeated | (early & np.where(still, high >= peak - slack, high > peak + slack))
        flat = (
            still
            & (np.abs(high - start) <= _AMPLY * ROUNDING * np.abs(start))
            & (peak <= start + slack)
        )
        when = np.where(flat, 0.0, np.where(ahead, np.inf, when))
        # Yet a cycle may pass its peak in the first lap, and an output may be level around a rest.
        level = still & ahead & self._level_around(results["mean"], x, p)
        size = np.abs(high - np.where(still, start, low))
        # Nothing damps the error on a neutral orbit, so `high` may have drifted from this run's.
        alike = np.abs(peak - high) <= np.sqrt(options.tolerance) * size
        circling = (lap > 0)[:, None] & ~still & alike
        if (cells := some(level | circling)).any():
            span = np.minimum(np.where(lap > 0, lap, _ONWARD * time), t_end)[cells]
            goal = np.where(still, high, peak) - _AMPLY * options.tolerance * size
            step = results["step"][cells]
            first = self._reached(evolution, x[cells], p[cells], span, goal[cells], step)
            told = level[cells] | (circling[cells] & np.isfinite(first))
            when[cells] = np.where(told, first, when[cells])
        peak = np.where(early, np.fmax(peak, high + 0 * peak), peak)
        endless = (regime == Regime.DIVERGED)[:, None] | (drifts & early)
        peak[endless] = when[endless] = final[drifts & early] = np.nan
        return dict(zip(STATISTICS, (final, low, high, mean, peak, when), strict=True))

    def _level_around(self, rest: Floats, x: Floats, p: Floats) -> np.ndarray:
        """Whether each output is constant near the ``rest`` that the start ``x`` leads to."""
        size = np.maximum(np.abs(rest), np.abs(x))
        move = thresholds.NUDGE * np.where(size > 0, size, 1.0) * spread.generic_point(x.shape[1])
        sides = (self.at(0.0, rest + np.where(rest == 0, move, k * move), p) for k in (-1, 1))
        return np.all([side == self.at(0.0, rest, p) for side in sides], axis=0)

    def _reached(
        self, evolution: Integration, x: Floats, p: Floats, span: Floats, goal: Floats, step: Floats
    ) -> Floats:
        """When each output peaks within ``span``, if that is at its ``goal`` or above; else NaN."""
        found = self._followed(self._started(evolution, x, p), 0 * span, span, step)
        when = np.where(found[:, :, PEAK] >= goal, found[:, :, PEAK_TIME], np.nan)
        return np.where(self.at(0.0, x, p) >= goal, 0.0, when)

    def _started(self, evolution: Integration, x: Floats, p: Floats) -> FlowBatch:
        _tighten(batch := evolution.start(x, p))
        return batch

    def _repeats(self, lap: Floats, x: Floats, p: Floats) -> np.ndarray:
        """Whether each output is the same function of the state a ``lap`` later."""
        x, repeats = np.where(x == 0, 1.0, x), np.ones((len(x), len(self.timed)), bool)
        for share in spread.generic_point(3) if self.timed.any() else ():
            now, later = (self.at((share + k) * lap, x, p) for k in (0, 1))
            repeats &= (lap > 0)[:, None] & np.isclose(
                now, later, np.sqrt(np.finfo(float).eps), 0.0
            )
        return repeats

    def _approached(self, batch: FlowBatch) -> Floats:
        """The limit on the way to a rest at which it is 0/0; NaN if the values do not settle."""
        batch.options = options = replace(batch.options, t_end=thresholds.FOR_EVER)
        limit = np.full((len(batch), len(self.timed)), np.nan)
        before = limit.copy()
        while len(batch):
            batch.run_round(steps=np.maximum(batch.tried / 4, _STEPS))
            # The dying are lifted together into the range of floats, which keeps their ratios.
            depth = batch.logarithms - np.log(thresholds.PROBE * batch.running_max)
            deep = depth < 0
            lift = -largest(np.where(deep, depth, -np.inf))
            lifted = np.where(batch.x < 0, -1.0, 1.0) * np.exp(batch.logarithms + lift[:, None])
            now = self.at(batch.t, np.where(deep, lifted, batch.x), batch.p)
            same = np.isclose(now, before[batch.index], options.tolerance, thresholds.PROBE)
            same &= some(deep)[:, None] & np.isnan(limit[batch.index])
            limit[batch.index] = np.where(same, now, limit[batch.index])
            before[batch.index] = now
            going = some(np.isnan(limit[batch.index])) & (batch.tried < thresholds.AGE_STEPS)
            batch = endings.unbroken(batch[going & ~batch.last])
        return limit

    def _followed(self, batch: FlowBatch, since: Floats, until: Floats, step: Floats) -> Floats:
        """The tally of each cell, with the mean in place of the area. NaN if it fell short."""
        count, longest = len(batch), (until - since) / (_ROUGH_STEPS if self.rough else _STEPS)
        steps = table.BURST * batch.options.max_steps  # a burst for each step of a cheaper method
        batch.options = replace(batch.options, t_end=thresholds.FOR_EVER, max_steps=steps)
        batch.index, batch.tried = np.arange(count), np.zeros(count)
        found, reached = np.zeros((count, len(self.timed), LAST + 1)), batch.t.copy()
        found[:, :, LOW], found[:, :, [HIGH, PEAK]] = np.inf, -np.inf
        tally = Tally(batch.index, batch.p.copy(), since, until, reached, found)
        collapsed = np.zeros(count, bool)
        most = _PATIENCE * ((until - reached) / step + _ROUGH_STEPS)
        while len(batch):
            running = tally._replace(series=batch.index)
            batch.run_round(functools.partial(self._round, batch.flow, running, longest))
            done = batch.out_of_steps | (batch.tried > most[batch.index])
            for broken in endings.broken(batch):
                collapsed[broken.batch.index] = broken.regime == Regime.COLLAPSED
                done |= broken.among(batch)
            batch = batch[~done & (reached < until)[batch.index]]
        found[:, :, AREA] /= (until - since)[:, None]
        found[:, :, [LOW, HIGH]] += 0 * found[:, :, [AREA]]  # an output without a value somewhere
        found[(reached < until) & ~collapsed] = np.nan
        found[np.isneginf(found[:, :, PEAK])] = np.nan
        return found

    def _round(self, flow: Flow, tally: Tally, longest: Floats, rows: Floats) -> None:
        limit = rows[:, table.MAX_STEP] = np.minimum(rows[:, table.MAX_STEP], longest[tally.series])
        rows[:, table.MIN_STEP] = np.minimum(rows[:, table.MIN_STEP], STALL * limit)
        flow.stepper.reduce_outputs(rows, tally, self.function)


@dataclass(frozen=True)
class AllOutputs:
    """Those that use no counter need only the rest of the model. It can be pickled."""

    counters: Counters
    plain: Outputs | None
    counted: Outputs | None
    whole: Integration | None  # without complements, for those

    def reduced(
        self, evolution: Integration | Confined, x: Floats, p: Floats, results: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """As `Outputs.reduced`. The ``evolution`` has no counters, and the rest has them."""
        counters, parts = self.counters, []
        if self.plain:
            own = x[:, counters.kept], p, counters.removed(results)
            parts.append((self.plain, self.plain.reduced(evolution, *own)))
        if self.counted and self.whole:
            model, options = self.counted.model, replace(evolution.options, escape=escape.CEILING)
            uses = [np.isin(model.names, [*model.inputs([v])]) for v in model.outputs.values()]
            unsettled = (results["minimum"] != results["maximum"])[:, counters.own]
            counting = unsettled @ np.transpose(uses)[counters.own]
            known = {name: values for name, values in results.items() if name != "coordinates"}
            found = self.counted.reduced(
                replace(self.whole, options=options), x, p, known, counting
            )
            parts.append((self.counted, found))
        names = [name for part, _ in parts for name in part.model.outputs]
        order = [names.index(name) for name in counters.whole.outputs]
        return {s: np.hstack([found[s] for _, found in parts])[:, order] for s in STATISTICS}


def _tighten(batch: FlowBatch) -> None:
    tolerance = batch.options.tolerance
    batch.table[:, table.TOLERANCE] = max(_FINER * tolerance, min(tolerance, thresholds.NOISE))

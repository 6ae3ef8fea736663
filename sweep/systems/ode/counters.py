"""The counters of cells that have their verdict: see `sweep.model.counters`.

A second run, of the whole model, adds them up. It goes on over ever longer stretches, and the
ratio of their increments shows each one's limit, by Aitken's extrapolation, or that it has none.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernels import table
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.options import FIXED_T_END
from sweep.dynamics.verdict import Verdict
from sweep.flags import Reason, Regime
from sweep.model import counters
from sweep.model.model import Model
from sweep.numerics.angles import nearest_turns
from sweep.numerics.rows import Rows, every, some
from sweep.systems.ode import escape, series, thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.confined import Confined
from sweep.systems.ode.detectors import endings
from sweep.systems.ode.detectors.equilibrium import ROUNDING
from sweep.systems.ode.evolution import Integration

_FINER = 0.01  # of the tolerance: a counter adds up the errors of the whole run
_LAP_POINTS = 2049
_CLOSED = 1e-3  # of a variable's size: a lap that misses by more did not begin on the attractor
_STRETCHES = 100  # each as long as all before it
_SUMMABLE = 0.99  # the ratio of two increments. It is 1 for a rate of 1/t, and 2 for a steady one
_STEADY = 0.03  # of the way travelled: by so much, the mean rates of two stretches may differ
_BY_VARIABLE = ("final", "minimum", "maximum", "mean", "extinct", "escaped")
_LASTING = (Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC)


@dataclass
class _Tally(Rows):
    """What the stretches so far have shown, [cell, counter]."""

    value: Floats  # at the end of the last one
    increment: Floats
    ratio: Floats  # to the increment before
    path: Floats  # the way travelled since
    limit: Floats
    rate: Floats
    done: Flags
    averaged: Flags  # on a torus or in chaos: its rate has a mean, however the stretches differ

    def take_in(
        self, value: Floats, duration: Floats, error: Floats, rounding: Floats, patient: Flags
    ) -> None:
        """One more stretch. The ``patient`` read t, so that a later one may yet tell otherwise."""
        increment, before = value - self.value, self.increment
        ratio, size = increment / before, np.abs(increment)
        ahead = value + increment * ratio / (1 - ratio)
        level = size <= error
        summable = (ratio > 0) & (ratio < _SUMMABLE)
        steady = np.abs(increment - 2 * before) <= _STEADY * np.maximum(self.path, size)
        steady |= self.averaged
        endless = (ratio > _SUMMABLE) & (size > _STEADY * self.path)
        sure = np.abs(ahead - self.ahead) <= error
        infinite = np.copysign(np.inf, increment)
        limit = np.select([level, summable & sure, endless], [value, ahead, infinite], np.nan)
        rate = np.select(
            [np.isfinite(limit), steady, endless & (ratio < 2), endless],
            [0.0, increment / duration, 0.0, infinite],
            np.nan,
        )
        # Once a rate is little more than its rounding, the earlier stretches know better.
        lost = ~level & (size < rounding)
        new = ~self.done & ~lost & np.isfinite(before)
        self.limit, self.rate = np.where(new, limit, self.limit), np.where(new, rate, self.rate)
        told = np.isfinite(limit) | (endless & (np.abs(ratio - self.ratio) * size <= error))
        self.done = self.done | (new & told & ~patient) | (lost & np.isfinite(before))
        self.value, self.increment, self.ratio, self.path = value, increment, ratio, 0 * value

    @property
    def ahead(self) -> Floats:
        return self.value + self.increment * self.ratio / (1 - self.ratio)


@dataclass(frozen=True)
class Counters:
    """Those of a model, if it has any. It can be pickled."""

    whole: Model
    names: tuple[str, ...]
    evolution: Integration | Confined | None  # of the whole

    @functools.cached_property
    def own(self) -> Indices:
        return np.flatnonzero(np.isin(self.whole.names, self.names))

    @functools.cached_property
    def kept(self) -> Indices:
        """The other variables."""
        return np.flatnonzero(~np.isin(self.whole.names, self.names))

    @functools.cached_property
    def _timed(self) -> Flags:
        """Those that read t, other than through a forcing that the other variables have too."""
        whole, late = self.whole, self.whole.in_the_long_run
        shared = counters.without(whole, self.names).in_the_long_run.forcing_period is not None
        repeats = [shared and whole.equations[k] == late.equations[k] for k in self.own]
        return np.array(["t" in counters.inputs(whole, x) for x in self.names]) & ~np.array(repeats)

    @functools.cached_property
    def _direct(self) -> Flags:
        """Those whose rate is known from the attractor alone."""
        chained = [bool(counters.inputs(self.whole, x) & {*self.names} - {x}) for x in self.names]
        return ~self._timed & ~np.array(chained)

    def added(self, results: Mapping[str, Any], x: Floats, p: Floats) -> dict[str, Any]:
        """What `settle` gave for the other variables, with the counters of the starts ``x``."""
        if not self.names:
            return dict(results)
        found = {name: values.copy() for name, values in results.items()}
        for name in _BY_VARIABLE:
            found[name] = np.full(x.shape, np.nan if results[name].dtype == float else False)
            found[name][:, self.kept] = results[name]
        found["limit"], found["growth_rate"] = np.full((2, len(x), len(self.own)), np.nan)
        if len(x):
            self._on_attractor(found, x, p)
            self._followed(found, x, p)
        limit = np.where(np.isfinite(found["limit"]), found["limit"], np.nan)
        for name in ("minimum", "maximum", "mean"):
            found[name][:, self.own] = np.where(np.isnan(limit), found[name][:, self.own], limit)
        if not self._t_end:  # like the other variables, it then ends where it is bound for
            final = found["final"]
            final[:, self.own] = np.where(np.isnan(limit), final[:, self.own], limit)
        return found

    def removed(self, results: Mapping[str, Any]) -> dict[str, Any]:
        """The results without them."""
        return {k: v[:, self.kept] if k in _BY_VARIABLE else v for k, v in results.items()}

    @property
    def _t_end(self) -> float | None:
        assert self.evolution
        options = self.evolution.options
        return options.t_end or (None if options.stop_early else FIXED_T_END)

    def _started(self, x: Floats, p: Floats) -> FlowBatch:
        assert self.evolution
        evolution = self.evolution.using(t_end=thresholds.FOR_EVER, escape=escape.CEILING)
        batch = evolution.start(x, p).whole
        batch.table[:, table.TOLERANCE] = _finer(batch)
        return batch

    def _on_attractor(self, found: dict[str, Any], x: Floats, p: Floats) -> None:
        """The rates that are not zero at a rest or over a cycle, where the cell may not yet be."""
        resting = found["regime"] == Regime.EQUILIBRIUM
        cells = np.flatnonzero(resting | (found["regime"] == Regime.PERIODIC))
        if not len(cells) or not self._direct.any():
            return
        there = np.where(resting[:, None], found["mean"], found["final"] * ~found["extinct"])
        there[:, self.own] = np.abs(x[:, self.own])
        batch = self._started(there[cells], p[cells])
        batch.table[:, table.TIME], tolerance = found["time"][cells], batch.options.tolerance
        # A multiple root is known only to some of its digits.
        blur = np.einsum("cij,cj->ci", np.abs(batch.jacobian(batch.x)), np.abs(batch.x))
        rate = batch.field(batch.x)
        error = ROUNDING * batch.terms(batch.x) + tolerance * np.nan_to_num(blur, posinf=0.0)
        lap = np.where(resting[cells], batch.forcing, found["period"][cells])
        if (some_lap := lap > 0).any():
            states, lap = _lap(batch[some_lap], lap[some_lap]), lap[some_lap, None]
            gain, path = states[:, -1] - states[:, 0], np.abs(np.diff(states, axis=1)).sum(axis=1)
            miss = np.abs(gain - nearest_turns(gain, batch.flow.wrap)) / np.abs(states).max(axis=1)
            closed = ~some(miss[:, self.kept] > _CLOSED)[:, None]
            rate[some_lap] = np.where(closed, gain / lap, np.nan)
            error[some_lap] = tolerance * path / lap
        rate = np.where(np.abs(rate) > error, rate, np.nan)[:, self.own]
        found["growth_rate"][cells] = rate = np.where(self._direct, rate, np.nan)
        found["limit"][cells] = rate * np.inf

    def _followed(self, found: dict[str, Any], x: Floats, p: Floats) -> None:
        """Run each cell to its verdict or to ``t_end``, and on while some counter is in doubt."""
        batch, own, regime = self._started(x, p), self.own, found["regime"]
        tolerance, lasting = batch.options.tolerance, np.isin(regime, _LASTING)
        end = np.where(lasting, self._t_end or found["time"], found["time"])
        lap = np.where(found["period"] > 0, found["period"], batch.forcing)
        # Three stretches are behind a cell at its verdict. Each is of whole laps.
        mark = np.maximum(found["time"], 8 * batch.last_switch) / 8
        mark = np.where(lap > 0, np.ceil(mark / lap) * lap, mark)
        mark[~lasting], stretches = np.inf, np.zeros(len(x), int)
        known = ~np.isnan(found["limit"]) | ~lasting[:, None]
        # Only a limit is worth the finer steps: a run to t_end is as long as was asked for.
        batch.table[every(known) | bool(self._t_end), table.TOLERANCE] = tolerance
        strange = np.isin(regime, (Regime.QUASIPERIODIC, Regime.CHAOTIC))[:, None] & self._direct
        value, increment, ratio, path = np.full((4, len(x), len(own)), np.nan)
        facts = found["limit"], found["growth_rate"], known, strange
        tally, spent = _Tally(value, increment, ratio, path, *facts), np.full(len(x), np.inf)
        stocks = batch.flow.nonnegative[own] & (self._t_end is None)
        while len(batch):
            cells = batch.index
            until = np.minimum(mark[cells], np.where(batch.t < end[cells], end[cells], np.inf))
            batch.run_round(functools.partial(_advance, batch, until))
            for broken in endings.broken(batch):
                self._ended(found, broken, end)
                batch = batch[~broken.among(batch)]
            cells, values = batch.index, batch.x[:, own]
            tally.path[cells] += batch.block("path")[:, own]
            arrived = batch.t == end[cells]
            found["final"][np.ix_(cells[arrived], own)] = values[arrived]
            if (due := batch.t >= mark[cells]).any():
                part, at = tally[cells[due]], cells[due]
                error = np.maximum(_FINER * batch.running_max[due][:, own], part.path) * tolerance
                rounding = batch.terms(batch.x)[due][:, own] * mark[at, None] * thresholds.NOISE
                patient = self._timed | (mark[at] < found["time"][at])[:, None]
                part.take_in(values[due], mark[at, None] / 2, error, rounding, patient)
                tally[at], mark[at], stretches[at] = part, 2 * mark[at], stretches[at] + 1
            past = batch.t >= np.maximum(end, found["time"])[cells]
            spent[cells] = np.minimum(spent[cells], np.where(past, batch.tried, np.inf))
            falls = some(stocks & (tally.limit[cells] < 0))
            over = batch.tried > 2 * spent[cells] + thresholds.AGE_STEPS
            over |= (stretches[cells] > _STRETCHES) | (past & (regime[cells] == Regime.CHAOTIC))
            done = (past & every(tally.done[cells]) & ~falls) | (over & ~falls) | batch.last
            self._swings(found, batch[done], tally, lap)
            batch = batch[~done]
        alive = np.isin(regime, _LASTING)[:, None]
        found["limit"], found["growth_rate"] = np.where(alive, [tally.limit, tally.rate], np.nan)

    def _swings(self, found: dict[str, Any], batch: FlowBatch, tally: _Tally, lap: Floats) -> None:
        """A counter that comes back with each lap has a range, and no limit."""
        batch = batch[(lap[batch.index] > 0) & some(np.isfinite(tally.limit[batch.index]))]
        if len(cells := batch.index):
            states = _lap(batch, lap[cells])[:, :, self.own]
            facts = states.min(axis=1), states.max(axis=1), states[:, 1:].mean(axis=1)
            swings = facts[1] - facts[0] > batch.options.tolerance * batch.running_max[:, self.own]
            swings &= np.isfinite(tally.limit[cells])
            for name, values in zip(("minimum", "maximum", "mean"), facts, strict=True):
                found[name][np.ix_(cells, self.own)] = np.where(swings, values, np.nan)
            tally.limit[cells] = np.where(swings, np.nan, tally.limit[cells])

    def _ended(self, found: dict[str, Any], broken: Verdict[FlowBatch], end: Floats) -> None:
        """The second run stops where the first did; or a counter collapses, or has no rate."""
        batch, n, own = broken.batch, len(self.whole.names), self.own
        cells = batch.index
        near = np.isclose(batch.t, end[cells], _CLOSED, 0) & (batch.t < end[cells])
        found["final"][np.ix_(cells[near], own)] = batch.x[near][:, own]
        void = (broken.reason == Reason.SINGULAR) & (
            batch.t <= np.fmax(end[cells], batch.last_switch)
        )
        fell = some(broken.extinct[:, own]) | (void & np.isin(found["regime"][cells], _LASTING))
        fell &= batch.t <= (self._t_end or np.inf)
        facts = {name: getattr(broken, name) for name in found.keys() & vars(broken).keys()}
        facts |= {"time": batch.t, "final": batch.x, "multiple": np.zeros(len(batch))}
        for name, values in facts.items():
            found[name][cells[fell]] = values[fell, :n] if name in _BY_VARIABLE else values[fell]

    def using(self, **options: Any) -> "Counters":
        return replace(self, evolution=self.evolution and self.evolution.using(**options))


def _finer(batch: FlowBatch) -> float:
    tolerance = batch.options.tolerance
    return max(_FINER * tolerance, min(tolerance, thresholds.NOISE))


def _lap(batch: FlowBatch, lap: Floats) -> Floats:
    return series.onward(batch, lap, _LAP_POINTS, _finer(batch))


def _advance(batch: FlowBatch, until: Floats, rows: Floats) -> None:
    rows[:, table.STOP] = np.minimum(rows[:, table.STOP], until)
    batch.flow.stepper.advance(rows)

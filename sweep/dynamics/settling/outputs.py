"""A model's outputs in cells that have their verdict: over the attractor, and over the run."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.codegen import generate
from kernels.observers.outputs import AREA, HIGH, LAST, LOW, PEAK, PEAK_TIME, Tally
from kernels.routines import Function
from kernels.table import Floats
from sweep.dynamics.settling import endings, thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Regime
from sweep.model import graph
from sweep.model.compiled import Compiled
from sweep.numerics.rows import some

STATISTICS = ("final", "minimum", "maximum", "mean", "peak", "peak_time")
_STEPS = 256  # at the least in a window: an output may change faster than the variables do
_ROUGH_STEPS = 8192  # the same for one that jumps, or depends on t
_SPARE = 8  # times max_steps: the cell may have come this far by a cheaper method
_FINER = 0.01  # of the tolerance: the run is short, and its error adds up along it


@dataclass(frozen=True)
class Outputs:
    """The compiled outputs. It can be pickled."""

    function: Function
    timed: np.ndarray  # which of them depend on t
    rough: bool

    @classmethod
    def of(cls, compiled: Compiled) -> "Outputs":
        model = compiled.model
        trees = list(model.outputs.values())
        nodes = graph.convert(model, trees)
        made = generate.outputs(compiled.system, compiled.structure.relative.tolist(), nodes)
        timed = np.array(["t" in model.inputs([tree]) for tree in trees])
        return cls(Function(**made), timed, bool(timed.any() or generate.has_kinks(nodes)))

    def at(self, t: Floats | float, x: Floats, p: Floats) -> Floats:
        return self.function(t, x, p)[:, ::2]

    def reduced(
        self,
        dynamics: Dynamics,
        options: Options,
        x: Floats,
        p: Floats,
        results: Mapping[str, Floats],
    ) -> dict[str, Floats]:
        """The `STATISTICS`, [cell, output], of cells that `settle` took from ``x`` to ``results``.

        It takes a second run, since only the first tells where the run ends.
        """
        regime, time = results["regime"], results["time"]
        run = np.full((len(x), len(self.timed), LAST + 1), np.nan)
        if (cells := regime != Regime.FAILED).any():
            finer = max(_FINER * options.tolerance, min(options.tolerance, 1e-11))
            cohort = Cohort.starting(dynamics, options, x[cells], p[cells])
            chaotic = np.isin(regime, (Regime.CHAOTIC, Regime.UNDECIDED))[cells]
            cohort.lines[:, table.TOLERANCE] = np.where(chaotic, options.tolerance, finer)
            run[cells] = self._followed(cohort, time[cells] / 2, time[cells])
        low, high, mean = (run[:, :, k].copy() for k in (LOW, HIGH, AREA))

        forcing, resting = dynamics.forcing_period(p), regime == Regime.EQUILIBRIUM
        still = resting[:, None] & ~self.timed
        for values in (low, high, mean):
            values[still] = self.at(time, results["mean"], p)[still]
        lap = np.where(resting & self.timed.any(), forcing, results["period"])
        if (cells := lap > 0).any():
            part = {name: values[cells] for name, values in results.items()}
            cohort = Cohort.resumed(dynamics, options, part, p[cells])
            cohort.set_to_zero(part["extinct"].astype(bool))
            cohort.lines[:, table.TOLERANCE] *= _FINER if options.tolerance > 1e-10 else 1.0
            found = self._followed(cohort, cohort.t.copy(), cohort.t + lap[cells])
            # Without a forcing, nothing makes an output that depends on t repeat.
            repeats = ~self.timed | (forcing[cells, None] > 0)
            for values, k in ((low, LOW), (high, HIGH), (mean, AREA)):
                values[cells] = np.where(repeats, found[:, :, k], values[cells])
        unknown = some(np.isnan(results["minimum"]))
        low[unknown] = high[unknown] = np.nan
        mean[unknown | (regime == Regime.HETEROCLINIC)] = np.nan

        # A cell that was decided early goes on to its attractor, which it takes for ever to reach.
        peak, when = run[:, :, PEAK], run[:, :, PEAK_TIME]
        early = (time < (options.t_end or np.inf))[:, None]
        start = self.at(0.0, x, p)
        slack = 10 * options.tolerance * np.abs(peak - start)
        ahead = early & np.where(still, high >= peak - slack, high > peak + slack)
        flat = still & (np.abs(high - start) <= 1e-13 * np.abs(start)) & (peak <= start + slack)
        when = np.where(flat, 0.0, np.where(ahead, np.inf, when))
        peak = np.where(early, np.maximum(peak, np.nan_to_num(high, nan=-np.inf)), peak)
        peak[regime == Regime.DIVERGED] = when[regime == Regime.DIVERGED] = np.nan
        final = self.at(time, results["final"], p)
        return dict(zip(STATISTICS, (final, low, high, mean, peak, when), strict=True))

    def _followed(self, cohort: Cohort, since: Floats, until: Floats) -> Floats:
        """The tally of each cell, with the mean in place of the area. NaN if it fell short."""
        count, longest = len(cohort), (until - since) / (_ROUGH_STEPS if self.rough else _STEPS)
        cohort.options = dataclasses.replace(
            cohort.options, t_end=thresholds.FOR_EVER, max_steps=_SPARE * cohort.options.max_steps
        )
        cohort.index, cohort.tried = np.arange(count), np.zeros(count)
        found, reached = np.zeros((count, len(self.timed), LAST + 1)), cohort.t.copy()
        found[:, :, LOW], found[:, :, [HIGH, PEAK]] = np.inf, -np.inf
        tally = Tally(cohort.index, cohort.p.copy(), since, until, reached, found)
        collapsed = np.zeros(count, bool)
        while len(cohort):
            running = tally._replace(series=cohort.index)
            cohort.run_round(functools.partial(self._round, cohort.dynamics, running, longest))
            done, broken = cohort.out_of_steps, endings.broken(cohort)
            done[broken.cells] = True
            collapsed[cohort.index[broken.cells[broken.regime == Regime.COLLAPSED]]] = True
            cohort = cohort[~done & (reached < until)[cohort.index]]
        found[:, :, AREA] /= (until - since)[:, None]
        found[:, :, [LOW, HIGH]] += 0 * found[:, :, [AREA]]  # an output without a value somewhere
        found[(reached < until) & ~collapsed] = np.nan
        found[np.isneginf(found[:, :, PEAK])] = np.nan
        return found

    def _round(self, dynamics: Dynamics, tally: Tally, longest: Floats, lines: Floats) -> None:
        limit = lines[:, table.MAX_STEP] = np.minimum(
            lines[:, table.MAX_STEP], longest[tally.series]
        )
        lines[:, table.MIN_STEP] = np.minimum(lines[:, table.MIN_STEP], thresholds.STALL * limit)
        dynamics.stepper.reduce_outputs(lines, tally, self.function)

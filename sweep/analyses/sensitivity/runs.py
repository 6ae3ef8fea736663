"""The work of one task: the design's runs for some samples, and the quantities of each."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Floats
from sweep.analyses.equilibria.block import Searcher
from sweep.analyses.sensitivity.options import OF_ATTRACTORS, Sensitivity
from sweep.dynamics.settle import settle
from sweep.flags import OPEN, Regime
from sweep.numerics.rows import some
from sweep.numerics.spread import sobol_points
from sweep.study.grid import Grid, Region, held_values
from sweep.study.reduced import ReducedSystem
from sweep.study.study import Study
from sweep.systems.kinds import AnyEvolution, system_of
from sweep.systems.ode.counters import Counters
from sweep.systems.ode.outputs import AllOutputs

_NUDGE = 1e-3  # of a parameter, for an elasticity
_EXACT = 1e-10  # the tolerance of those runs
_SMOOTH = 0.1  # by which the elasticities on the two sides may differ


@dataclass(frozen=True)
class Runs:
    """It can be pickled."""

    options: Sensitivity
    base: Grid  # of one cell
    quantities: list[str]
    evolution: AnyEvolution
    counters: Counters
    outputs: AllOutputs | None
    search: Searcher | None  # for R0

    @classmethod
    def of(cls, study: Study) -> "Runs":
        options, model, equilibria = study.tables.sensitivity, study.model, study.tables.equilibria
        assert options
        middles = {name: float(span.at(0.5)) for name, span in options.ranges.items()}
        axes = tuple(axis for axis in study.grid.axes if axis.name not in options.ranges)
        held = middles | held_values(dataclasses.replace(study.grid, axes=axes), {})
        derived = {k: v for k, v in study.grid.derived.items() if k not in options.ranges}
        base = Grid((), held, derived)
        reduced = ReducedSystem.of(model, base, tuple(options.ranges))
        quantities = options.chosen(study.whole, bool(equilibria and equilibria.infected))
        outputs = search = None
        system, stepping = system_of(model, reduced.totals), options.stepping()
        if any(name.partition(" ")[2] in study.whole.outputs for name in quantities):
            outputs = system.all_outputs(study.whole, stepping)
        if equilibria and "r0" in quantities:
            ends = {
                k: (s.start, s.to) for k, s in options.ranges.items() if k not in study.whole.names
            }
            search = Searcher.of(reduced, equilibria, base, ends)
        evolution, counters = system.evolution(stepping), system.counters(study.whole, stepping)
        return cls(options, base, quantities, evolution, counters, outputs, search)

    def shares(self, first: int, end: int) -> Floats:
        """Of the ranges, [sample, 2, parameter]: two independent points for each sample."""
        points = sobol_points(first, end, 2 * len(self.options.ranges), self.options.seed)
        return points.reshape(end - first, 2, -1)

    def chunk(self, region: Region) -> dict[str, Any]:
        """Saltelli's design: both points, then the first with each parameter from the second."""
        shares, spans = self.shares(region[0].start, region[0].stop), self.options.ranges.values()
        pair = np.stack([span.at(shares[:, :, k]) for k, span in enumerate(spans)], axis=2)
        mixed = np.where(np.eye(len(spans), dtype=bool), pair[:, 1:], pair[:, :1])
        points = np.concatenate([pair, mixed], axis=1).reshape(-1, len(spans))
        values, results = self.measured(points, self.options.tolerance)
        kept = {name: results[name] for name in ("regime", "reason", "extinct")}
        return {"parameters": pair, "values": values, **kept}

    def measured(self, points: Floats, tolerance: float) -> tuple[Floats, dict[str, Any]]:
        """The quantities, [point, quantity], NaN where there is none; and the verdicts."""
        evolution = self.evolution.using(tolerance=tolerance)
        model, options, kept = self.counters.whole, evolution.options, self.counters.kept
        given = dict(zip(self.options.ranges, points.T, strict=True))
        x, p = (self.base.table(of, given, len(points)) for of in (model.names, model.parameters))
        results = self.counters.using(tolerance=tolerance).added(
            settle(evolution, x[:, kept], p), x, p
        )
        unknown = np.isin(results["regime"], (*OPEN, Regime.DIVERGED))
        extinct = np.where(unknown[:, None], np.nan, results["extinct"])
        columns = {"period": results["period"], "extinction": extinct.max(axis=1)}
        sources = [(model.names, results | {"extinct": extinct})]
        # A cycle that was decided early is not where it would be at t_end.
        short = (results["time"] < (options.t_end or 0)) & (results["regime"] == Regime.PERIODIC)
        if short.any() and any(f"final {name}" in self.quantities for name in model.names):
            whole = evolution.using(stop_early=False)
            ends = settle(whole, x[short][:, kept], p[short], detectors=())
            arrived = (ends["time"] >= options.t_end)[:, None]
            results["final"][np.ix_(short, kept)] = np.where(arrived, ends["final"], np.nan)
        if self.outputs:
            sources.append((list(model.outputs), self.outputs.reduced(evolution, x, p, results)))
        ended = np.isin(results["regime"], (Regime.FAILED, Regime.DIVERGED, Regime.COLLAPSED))
        known = np.isin(results["regime"], (Regime.EQUILIBRIUM, Regime.PERIODIC))
        void = {"final": ended | ((results["time"] < (options.t_end or np.inf)) & ~known)}
        void |= dict.fromkeys(OF_ATTRACTORS, unknown)
        for name in self.quantities:
            statistic, _, of = name.partition(" ")
            for names, found in (source for source in sources if of in source[0]):
                values = found[statistic][:, names.index(of)]
                columns[name] = np.where(void.get(statistic, False), np.nan, values)
        if self.search:
            columns["r0"] = self.search.r0(x[:, kept], p)
        values = np.column_stack([columns[name] for name in self.quantities])
        return np.where(np.isfinite(values), values, np.nan), results

    def elasticities(self, _: object) -> tuple[Floats, Floats]:
        """The quantities at the base point, and d log(quantity) / d log(parameter) there."""
        base, count = self.point, len(self.options.ranges)
        steps = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        points = base * (1 + _NUDGE * steps)
        values, results = self.measured(points, min(self.options.tolerance, _EXACT))
        up, down = (sides / values[0] - 1 for sides in np.split(values[1:], 2))
        found = (up - down) / (2 * _NUDGE)
        found[~(np.abs(up + down) / _NUDGE <= _SMOOTH * np.abs(found) + _NUDGE)] = np.nan
        changed = some(results["regime"][0] != results["regime"][1:].reshape(2, -1).T)
        for k, name in enumerate(self.quantities):
            found[changed & (name.partition(" ")[0] in (*OF_ATTRACTORS, "period")), k] = np.nan
            found[:, k] += np.nan if name.startswith("extinct") else 0.0
        return values[0], found.T

    @property
    def point(self) -> Floats:
        return self.base.cells(self.options.ranges)[0]

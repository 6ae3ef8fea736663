"""A study of one cell, computed in memory: its orbits, their fates, and its equilibria."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kernels.table import Floats
from sweep.analyses.equilibria import block
from sweep.analyses.system import evolution_of
from sweep.dynamics.roots.equilibrium_set import effort_for
from sweep.dynamics.settle import settle
from sweep.errors import StudyError
from sweep.flags import Ending, Regime
from sweep.model.totals import spreading
from sweep.numerics.angles import nearest_turns
from sweep.results.view import View
from sweep.study.study import Study, counting, reduced_system
from sweep.systems.kinds import AnyEvolution
from sweep.systems.ode.series import onward

POINTS = 8001  # of a series: some twenty cycles must not show corners
STEPS = 300_000  # for a verdict that someone is waiting for
_CLOSED = 1e-3  # of a cycle's extent: a smaller gap cannot be seen
_SAME_TOTAL = 1e-9

Facts = Mapping[str, Any]
"""The values of one cell, under the store's names."""


@dataclass(frozen=True)
class Orbit:
    start: Floats
    t: Floats
    states: Floats
    ending: Ending


class Cell:
    def __init__(self, tables: Mapping[str, Any], counters: Sequence[str] = ()) -> None:
        self.study = counting(Study(tables), counters)
        self.model, self.reduced = self.study.model, reduced_system(self.study)
        self.view = View(
            xr.Dataset(
                attrs={"study": json.dumps(self.study.to_dict()), "counters": " ".join(counters)}
            )
        )
        self.start = self.study.grid.cells(self.model.names)[0]
        self._p = self.study.grid.cells(self.model.parameters)

    @functools.cached_property
    def _series(self) -> AnyEvolution:
        assert self.study.tables.trajectories
        return evolution_of(self.study, self.study.tables.trajectories, dense=True)

    def orbit(self, start: Floats) -> Orbit:
        evolution, x = self._series, start[None]
        t_end = evolution.options.t_end or evolution.readable_duration(x, self._p)
        [states], [ending] = evolution.using(t_end=t_end).time_series(x, self._p, POINTS)
        return Orbit(start, np.linspace(0, t_end, POINTS), states, Ending(ending))

    def fate(self, start: Floats) -> Facts:
        """What [integrate] finds, within `STEPS`."""
        table = self.study.tables.integrate
        assert table
        evolution = evolution_of(self.study, table).using(max_steps=min(table.max_steps, STEPS))
        return {name: values[0] for name, values in settle(evolution, start[None], self._p).items()}

    def cycle(self, fate: Facts) -> Floats | None:
        """One turn of the cycle that a verdict speaks of: a series may end long before it."""
        if fate["regime"] != Regime.PERIODIC or not self.study.tables.trajectories:
            return None
        results = {name: np.asarray(values)[None] for name, values in fate.items()}
        batch = self._series.resume(results, self._p)
        states = onward(batch.whole, results["period"], POINTS // 4)[0, :, : len(self.start)]
        gap = states[-1] - states[0]
        gap -= nearest_turns(gap, self._series.steady.wrap)
        slack = _CLOSED * np.ptp(states, axis=0) + batch.options.tolerance * batch.running_max[0]
        return states - self.model.whole_turns(states) if (np.abs(gap) <= slack).all() else None

    @functools.cached_property
    def equilibria(self) -> Facts:
        """What [equilibria] finds. Only for a model without t and events."""
        options, grid = self.study.tables.equilibria, self.study.grid
        assert options
        searcher = block.Searcher.of(self.reduced, options, grid)
        found = searcher.survey(grid, effort_for(searcher.finder, 1), ())[0]
        return found | {"search": found["search"][0]}

    def start_with(self, values: Mapping[str, float]) -> Floats:
        """The cell's start with these values, but the same totals: its equilibria need them."""
        chosen, totals = np.isin(self.model.names, list(values)), self.reduced.totals
        x = np.array([values.get(k, v) for k, v in zip(self.model.names, self.start, strict=True)])
        floor = np.where([v.nonnegative for v in self.model.variables], 0.0, -np.inf)
        x = np.maximum(x, floor)
        if not totals:
            return x
        matrix, wanted = totals.matrix(self._p), totals.of(self.start[None], self._p)
        # The other variables make up the difference if they can, even those that start at zero.
        weights = ~chosen * (np.abs(self.start) + 1e-3 * np.abs(self.start).max())
        x = x + spreading(matrix, weights[None])[0] @ (wanted - totals.of(x[None], self._p))[0]
        x = totals.onto(np.maximum(x, floor)[None], wanted, self._p)[0]
        size = np.abs(matrix[0]) @ (np.abs(x) + np.abs(self.start))
        if not (np.abs(matrix[0] @ x - wanted[0]) <= _SAME_TOTAL * size).all():
            raise StudyError("no start near there has this cell's conserved totals. Try another.")
        return x

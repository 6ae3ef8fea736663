"""A study of one cell, computed in memory: its orbits, their fates, and its equilibria."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kernels.table import Floats
from sweep.analyses.equilibria import block
from sweep.analyses.search_box import finder_for
from sweep.analyses.system import dynamics_of
from sweep.analyses.trajectories.compute import trajectories
from sweep.dynamics.roots.census import effort_for
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.duration import readable_duration
from sweep.dynamics.settling.series import onward
from sweep.dynamics.settling.settle import settle
from sweep.errors import StudyError
from sweep.flags import Ending, Regime
from sweep.model.compiled import Compiled
from sweep.model.totals import spreading
from sweep.results.view import View
from sweep.study.study import Study, level_of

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
    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.study = Study(tables)
        self.model, self.level = self.study.model, level_of(self.study)
        self.view = View(xr.Dataset(attrs={"study": json.dumps(self.study.to_dict())}))
        self.start = self.study.grid.cells(self.model.names)[0]
        self._p, self._dynamics = (
            self.study.grid.cells(self.model.parameters),
            dynamics_of(self.study),
        )

    def orbit(self, start: Floats) -> Orbit:
        options, x = self.study.tables.trajectories, start[None]
        assert options
        t_end = options.t_end or readable_duration(self._dynamics, x, self._p)
        options = options.model_copy(update={"t_end": t_end, "points": POINTS})
        found = trajectories(self._dynamics, options, x, self._p)
        t = np.linspace(0, t_end, POINTS)
        return Orbit(start, t, found["state"][0], Ending(found["ending"][0]))

    def fate(self, start: Floats) -> Facts:
        """What [integrate] finds, within `STEPS`."""
        table = self.study.tables.integrate
        assert table
        options = replace(table.stepping(), max_steps=min(table.max_steps, STEPS))
        cohort = Cohort.starting(dynamics_of(self.study, table), options, start[None], self._p)
        fate = {name: values[0] for name, values in settle(cohort).items()}
        periods = fate["period"] / self._dynamics.forcing_period(self._p)[0]
        return fate | {"multiple": np.nan_to_num(periods, posinf=0.0).round()}

    def cycle(self, fate: Facts) -> Floats | None:
        """One turn of the cycle that a verdict speaks of: a series may end long before it."""
        if fate["regime"] != Regime.PERIODIC or not self.study.tables.trajectories:
            return None
        lines = {name: np.asarray(values)[None] for name, values in fate.items()}
        options = self.study.tables.trajectories.stepping()
        cohort = Cohort.resumed(self._dynamics, options, lines, self._p)
        states = onward(cohort, lines["period"], POINTS // 4)[0]
        gap, wrap = states[-1] - states[0], self._dynamics.wrap
        gap = np.where(wrap > 0, (gap + wrap / 2) % wrap - wrap / 2, gap)
        slack = _CLOSED * np.ptp(states, axis=0) + options.tolerance * cohort.seen[0]
        return states - self.model.whole_turns(states) if (np.abs(gap) <= slack).all() else None

    @functools.cached_property
    def equilibria(self) -> Facts:
        """What [equilibria] finds. Only for a model without t and events."""
        options, grid = self.study.tables.equilibria, self.study.grid
        assert options
        finder = finder_for(self.level, Compiled(self.level.model), grid)
        census = block.Census.of(finder, self.level, options)
        found = block.survey(census, grid, effort_for(finder, 1), ())[0]
        return found | {"search": found["search"][0]}

    def start_with(self, values: Mapping[str, float]) -> Floats:
        """The cell's start with these values, but the same totals: its equilibria need them."""
        chosen, totals = np.isin(self.model.names, list(values)), self.level.totals
        x = np.array([values.get(k, v) for k, v in zip(self.model.names, self.start, strict=True)])
        floor = np.where(self._dynamics.nonnegative, 0.0, -np.inf)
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

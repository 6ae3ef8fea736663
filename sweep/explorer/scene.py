"""What the explorer shows, and how clicks and sliders change it. No widgets, and no drawing."""

import functools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from kernels.table import Floats
from sweep.errors import StudyError
from sweep.explorer.cell import POINTS, Cell, Facts, Orbit
from sweep.flags import Regime, Search, Stability
from sweep.plot.charts import charts
from sweep.replay import cell_study
from sweep.results.view import Results, Slice, View
from sweep.store.format import stored_name
from sweep.study.study import Study

MOST_ORBITS = 8
_STOPS = 201
# What is told of each regime, and what draws a cycle. Each array that is read delays a click.
_FACTS = {
    Regime.EQUILIBRIUM: "mean",
    Regime.PERIODIC: "period multiple peaks final minimum maximum time step",
    Regime.CHAOTIC: "lyapunov_exponent",
    Regime.DIVERGED: "escaped",
}
_OFF_CENTRE = 0.37  # a start that we choose: round values are often equilibria


@dataclass(frozen=True)
class Run:
    """An orbit, with where it ends up."""

    orbit: Orbit
    fate: Facts
    stored: bool  # the fate is the store's, not computed here
    cycle: Floats | None


class Scene:
    """All names are the study's: a swept start is ``x``, not ``initial_x``."""

    def __init__(self, results: Results, at: Mapping[str, float] | None = None) -> None:
        self.view = view = View(results)
        self.model = view.model_and_grid[0]
        self.axes = {name: _stored_values(view, dimension) for dimension, name in view.axes.items()}
        self.charts = charts(view)
        self.chart = self.charts[0] if self.charts else None
        grid = xr.Dataset(coords={dimension: self.axes[x] for dimension, x in view.axes.items()})
        cell = {view.axes[name]: value for name, value in view.slice(grid, 0, at).held.items()}
        self.home = _parameters(view) | cell
        """The values of the store, at the cell where the explorer opened."""
        self.values = dict(self.home)
        self.reset()
        self.guessed = {
            variable.name: low + _OFF_CENTRE * (high - low)
            for variable in self.model.variables
            if variable.name not in view.study["initial"] | cell
            for low, high in [np.clip(variable.bounds or (0.0, 1.0), *variable.limits).tolist()]
        }
        """Starts for the variables that the study gives none."""
        self.plane = tuple(view.variables[:2])
        self.duration = str(view.study.get("trajectories", {}).get("t_end") or "")
        """The length of the series, as it was typed. Without one, each orbit finds its own."""
        self.clicks: list[dict[str, float]] = []

    # What the user does.

    def click_map(self, x: float, y: float) -> None:
        assert self.chart
        place = dict(zip(self.chart.shown, (x, y), strict=False))
        if self.chart.sampled:
            self.start_at(place)
            return
        if not self.chart.ranged:
            place = {name: self.nearest(name, value) for name, value in place.items()}
        self.clicks = []
        self.move(place)

    def click_portrait(self, x: float, y: float) -> None:
        in_time = len(self.plane) == 1 and "t" in self.model.used  # then it shows x against t
        self.start_at(dict(zip(self.plane, (y,) if in_time else (x, y), strict=False)))

    def start_at(self, place: Mapping[str, float]) -> None:
        runs = [*self.runs, self._run(self.cell.start_with(place))]
        self.clicks.append(dict(place))
        if len(runs) > MOST_ORBITS:
            del runs[1], self.clicks[0]
        self.runs = runs

    def move(self, values: Mapping[str, float]) -> None:
        self.values |= {name: float(value) for name, value in values.items()}
        for name in ("cell", "runs", "equilibria"):
            vars(self).pop(name, None)

    def set_duration(self, text: str) -> None:
        self.duration = text.strip()
        self.move({})

    def reset(self) -> None:
        """Go to the nearest stored cell, and drop the orbits from clicks."""
        self.clicks = []
        cell = {name: self.nearest(name, self.values[name]) for name in self.axes}
        self.move({**self.home, **(self.chart.ranged if self.chart else {}), **cell})

    # Where we are.

    def nearest(self, name: str, value: float) -> float:
        """The stored value in whose cell of the map ``value`` lies."""
        stored = self.axes[name]
        log = self.view.is_log(self.view.dimension(name)) and value > 0
        return float(stored[np.abs(np.log(stored / value) if log else stored - value).argmin()])

    def stops(self, name: str) -> Floats:
        """A slider's values: the stored ones, or continuation's range, or up to twice its own."""
        if name in self.axes:
            return self.axes[name]
        own, ranges = self.home[name], self.view.study.get("continuation", {}).get("ranges", {})
        low, high = ranges.get(name) or sorted((0.0, 2 * own) if own else (-1.0, 1.0))
        values = np.array([float(f"{v:.12g}") for v in np.linspace(low, high, _STOPS)])
        # Its own value exactly, so that the way back leads to a stored cell.
        return np.union1d(values[~np.isclose(values, own, rtol=1e-9, atol=0)], [own])

    @property
    def changed(self) -> list[str]:
        """The names whose value is in no stored cell."""
        return [
            name
            for name, value in self.values.items()
            if value not in self.axes.get(name, [self.home[name]])
        ]

    @property
    def map_at(self) -> dict[str, float]:
        """The slice of the store that the map shows."""
        sliced = self.chart.sliced if self.chart else ()
        return {name: self.nearest(name, self.values[name]) for name in sliced}

    @property
    def off_map(self) -> dict[str, float]:
        """The values at which the map was computed, where they are not those shown."""
        if not self.chart:
            return {}
        fixed = {name: value for name, value in self.home.items() if name not in self.axes}
        held = self.chart.ranged or fixed | self.map_at
        return {k: v for k, v in held.items() if k not in self.chart.shown and self.values[k] != v}

    def stored(self, group: str, names: list[str]) -> xr.Dataset | None:
        """Arrays of the cell on screen, if the store has it. Only its own chunks are read."""
        if not self.view.has(group) or self.changed:
            return None
        data = self.view.data(group)
        if not set(names) <= set(data):
            return None
        held = {dimension: self.values[name] for dimension, name in self.view.axes.items()}
        with dask.config.set(scheduler="synchronous"):  # threads or a cluster would only delay it
            return Slice((), held).of(data[names])

    # What follows from that. Each is computed when it is first asked for.

    @functools.cached_property
    def cell(self) -> Cell:
        return Cell(
            cell_study(self.view, self.guessed | self.values, _time(self.duration)),
            self.view.counters,
        )

    @functools.cached_property
    def runs(self) -> list[Run]:
        """From the cell's own start, and then from each click."""
        own = self._run(self.cell.start, self._stored_fate())
        return [own, *(self._run(self.cell.start_with(place)) for place in self.clicks)]

    def _stored_fate(self) -> Facts | None:
        fate = _facts(self.stored("", ["regime", "extinct"]))
        if not fate or (regime := Regime(int(fate["regime"]))) == Regime.PENDING:
            return None
        names = {stored_name(k, self.view.axes): k for k in _FACTS.get(regime, "reason").split()}
        return fate | {names[k]: value for k, value in _facts(self.stored("", list(names))).items()}

    def _run(self, start: Floats, stored: Facts | None = None) -> Run:
        fate = stored or self.cell.fate(start)
        return Run(self.cell.orbit(start), fate, bool(stored), self.cell.cycle(fate))

    @functools.cached_property
    def equilibria(self) -> Facts | None:
        """None if the model has t or events."""
        if not self.model.is_plain_flow:
            return None
        found: Facts = _facts(self.stored("equilibria", ["state", "stability", "type", "search"]))
        found = {**found, **_facts(self.stored("equilibria", ["on_switch"]))}
        names = "state", "stability", "type", "on_switch"
        reduced = self.view.reduced
        # The stored ones may lie at other totals than those of this cell's start.
        elsewhere = reduced.totals and (reduced.varies or not reduced.is_fixed)
        if not found or found["search"] == Search.PENDING or elsewhere:
            found = self.cell.equilibria
        present = found["stability"] != Stability.ABSENT
        lines = {name: found[name][present] for name in names if name in found}
        return lines | {"search": found["search"]}

    def study(self) -> Study:
        """The cell on screen, from the start of the newest orbit."""
        orbit, values = self.runs[-1].orbit, self.guessed | self.values
        if self.clicks:
            values |= dict(zip(self.model.names, orbit.start.tolist(), strict=True))
        tables = cell_study(self.view, values, float(orbit.t[-1]))
        tables["trajectories"]["points"] = POINTS
        # The title names the output folder, which must not be that of the grid.
        special = [*self.axes, *self.changed, *(self.clicks[-1] if self.clicks else ())]
        where = ", ".join(f"{name} = {values[name]:.6g}" for name in dict.fromkeys(special))
        return Study(tables | {"title": f"{where or 'One cell'}: {tables['title']}"})


def _time(text: str) -> float | None:
    with suppress(ValueError):
        if 0 < float(text) < np.inf:
            return float(text)
    if text:
        raise StudyError(f"the time shown is '{text}'. Give a number above 0, or leave it empty.")
    return None


def _facts(data: xr.Dataset | None) -> dict[str, Any]:
    return {} if data is None else {str(name): data[name].values for name in data}


def _stored_values(view: View, dimension: str) -> Floats:
    """An axis, ascending. The user may have cut it down with ``sel``."""
    found = (
        node.coords[dimension].values for node in view.tree.subtree if dimension in node.coords
    )
    values = np.sort(np.ravel(next(found, view.model_and_grid[1].values_of(dimension))))
    if not len(values):
        raise StudyError(f"these results hold no value of {dimension}. Select a wider range.")
    return values


def _parameters(view: View) -> dict[str, float]:
    """A value for each, also for one that only has a range."""
    middles = {name: float(span.at(0.5)) for name, span in view.spans.items()}
    values = middles | view.held_values | view.study["parameters"]
    return {name: values[name] for name in view.model_and_grid[0].parameters}

"""A stored grid with the names and labels of its study, and slices of it that fit a figure."""

import functools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from sweep.errors import StudyError, did_you_mean
from sweep.model import names
from sweep.model.model import Model
from sweep.store.format import Chunking, stored_name, study_in
from sweep.study.analysis import Analysis
from sweep.study.fields import Span
from sweep.study.grid import Grid, held_values, middle
from sweep.study.reduced import ReducedSystem
from sweep.study.registry import ANALYSES
from sweep.study.study import Study, counting, ranges_of, reduced_system

MAX_POINTS = 1000  # along an axis of a map: more than a printed page can show
_DECADES = 100  # a list that spans less stays linear
SLAB = 500_000  # cells that are read at once

Results = xr.DataTree | xr.Dataset
At = Mapping[str, float] | None  # values at which to hold axes
_Data = TypeVar("_Data", xr.Dataset, xr.DataArray)


@dataclass(frozen=True)
class Slice:
    """The axes that a figure shows, and the values at which the others are held."""

    shown: tuple[str, ...]
    held: Mapping[str, float]

    def of(self, data: _Data, most: int = MAX_POINTS) -> _Data:
        """The slice in memory: its axes first, ascending, and thinned to ``most`` points."""
        data = data.sel({name: value for name, value in self.held.items() if name in data.dims})
        shown = [name for name in self.shown if name in data.dims]
        for name in shown:
            order = np.argsort(data[name].values)
            order = order[:: math.ceil(len(order) / most)]
            steps = np.unique(np.diff(order))
            even = len(steps) == 1 and steps[0] > 0
            data = data.isel({name: slice(order[0], order[-1] + 1, steps[0]) if even else order})
        return data.compute().transpose(*shown, ...)


class View:
    """Results, which the user may have cut down with ``sel``, and the study behind them."""

    def __init__(self, results: Results, whole: bool = False) -> None:
        self.tree = results.root if isinstance(results, xr.DataTree) else xr.DataTree(results)
        if "study" not in self.tree.attrs:
            raise StudyError("these are not sweep's results. Pass what sweep.open returns.")
        self.study = study_in(self.tree.attrs)
        self.counters: list[str] = [] if whole else self.tree.attrs.get("counters", "").split()
        self.variables = [name for name in self.study["equations"] if name not in self.counters]

    @functools.cached_property
    def whole(self) -> "View":
        """With the counters among the variables: other views have them only in time series."""
        return View(self.tree, whole=True) if self.counters else self

    @functools.cached_property
    def axes(self) -> dict[str, str]:
        """The name in the study of each dimension of the grid."""
        swept, state = self.study["sweep"], self.study["equations"]
        return {f"initial_{name}" if name in state else name: name for name in swept}

    def array(self, data: xr.Dataset, name: str) -> xr.DataArray:
        """One that gives way to an axis of its name."""
        return data[stored_name(name, self.axes)]

    def holds(self, data: xr.Dataset, name: str) -> bool:
        return stored_name(name, self.axes) in data

    def has(self, group: str = "") -> bool:
        tree = self.tree
        return stored_name(group, self.axes) in tree.children if group else bool(tree.data_vars)

    @property
    def analyses(self) -> list[type[Analysis]]:
        """Those that have results here."""
        return [kind for kind in ANALYSES.values() if self.has(kind.groups[0])]

    def offered(self, part: str, name: str) -> list[Any]:
        """Whatever those have of this name, in that module of their packages."""
        return [found for kind in self.analyses if (found := getattr(kind.part(part), name, None))]

    def data(self, group: str = "") -> xr.Dataset:
        if not self.has(group):
            table = next(name for name, kind in ANALYSES.items() if group in kind.groups)
            table = group if self.has(ANALYSES[table].groups[0]) else table
            raise StudyError(f"these results have no [{table}]. Add it to the study and run again.")
        data = (self.tree[stored_name(group, self.axes)] if group else self.tree).to_dataset()
        # A group inherits the root's coordinates, also those that its arrays do not have.
        used = {name for array in data.data_vars.values() for name in array.dims}
        if self.counters and "variable" in used and group != "trajectories":
            data = data.drop_sel(variable=self.counters, errors="ignore")
        return data.drop_dims(set(data.dims) - used)

    def dimensions(self, data: xr.Dataset | xr.DataArray) -> list[str]:
        """The axes of ``data`` with more than one point: the two longest first, in grid order."""
        present = [name for name in self.axes if data.sizes.get(name, 0) > 1]
        longest = sorted(present, key=lambda name: -data.sizes[name])[:2]
        return sorted(present, key=lambda name: name not in longest)

    def dimension(self, name: str) -> str:
        """The dimension that a user means by ``name``."""
        name = names.canonical(name)
        for dimension, swept in self.axes.items():
            if name in (dimension, swept):
                return dimension
        raise StudyError(f"'{name}' is not swept. {did_you_mean(name, self.axes)}")

    def variable(self, name: str | None) -> str:
        """The state variable that a user means; by default the first that is no angle."""
        if name is None:
            return min(self.variables, key=lambda v: "wrap" in self.study["variables"][v])
        if names.canonical(name) not in self.variables:
            raise StudyError(f"'{name}' is not a variable. {did_you_mean(name, self.variables)}")
        return names.canonical(name)

    def slice(
        self,
        data: xr.Dataset | xr.DataArray,
        count: int,
        at: Mapping[str, float] | None = None,
        among: Sequence[str] | None = None,
    ) -> Slice:
        """Up to ``count`` axes to show. The others are held at the grid value nearest to ``at``,
        else to the study's [figures] slice, else to the model's own value, else in the middle.
        """
        asked = {self.dimension(name): value for name, value in (at or {}).items()}
        wanted = {self.dimension(k): v for k, v in self.study["figures"]["slice"].items()} | asked
        free = [name for name in (among or self.dimensions(data)) if name not in asked]
        shown = tuple(sorted(free, key=lambda name: name in wanted)[:count])
        defaults, held = self.study["parameters"] | self.study["initial"], {}
        for name, swept in self.axes.items():
            if name in data.coords and name not in shown:
                values = np.atleast_1d(data[name].values)
                default = defaults.get(swept, math.nan)
                if not values.min() <= default <= values.max():
                    default = middle(values)
                held[name] = float(values[np.abs(values - wanted.get(name, default)).argmin()])
        return Slice(shown, held)

    def slabs(self, data: _Data, cells: int = SLAB) -> Iterator[_Data]:
        """All of ``data``, in parts that fit in memory."""
        dimensions = [name for name in self.axes if name in data.dims]
        parts = Chunking.of(tuple(data.sizes[name] for name in dimensions), cells, max(cells, 1))
        for index in range(len(parts)):
            yield data.isel(dict(zip(dimensions, parts.region(index), strict=True))).compute()

    def is_log(self, dimension: str) -> bool:
        """As the study says. For a list over decades: if that makes its narrowest cell wider."""
        written: Any = self.study["sweep"].get(self.axes.get(dimension))
        if not isinstance(written, list):
            return isinstance(written, dict) and written["scale"] == "log"
        values = np.unique(written)
        if not 0 < _DECADES * values[0] <= values[-1] or self.ticks(dimension):
            return False
        plain, log = (np.diff(v).min() / np.ptp(v) for v in (values, np.log(values)))
        return bool(log > plain)

    def ticks(self, dimension: str) -> dict[float, str]:
        """The study's words for the values of an axis, if it has any."""
        words = self.study["figures"]["ticks"].get(self.axes.get(dimension))
        return (
            dict(zip(self.model_and_grid[1].values_of(dimension), words, strict=True))
            if words
            else {}
        )

    @functools.cached_property
    def _parsed(self) -> Study:
        return counting(Study(self.study), self.counters)

    @property
    def model_and_grid(self) -> tuple[Model, Grid]:
        return self._parsed.model, self._parsed.grid

    @property
    def held_values(self) -> dict[str, float]:
        """A value for every parameter: its own, or else a middle one."""
        return held_values(self._parsed.grid, ranges_of(self._parsed))

    @property
    def spans(self) -> dict[str, Span]:
        """What the analyses vary, beside the grid."""
        return {name: span for _, name, span in reversed(self._parsed.tables.spans())}

    @property
    def reduced(self) -> ReducedSystem:
        return reduced_system(self._parsed)

    def values(self, held: Mapping[str, float]) -> dict[str, float]:
        """The parameters and initial values of a cell. Other axes have their typical value."""
        grid = self.model_and_grid[1]
        values = self.held_values | dict(grid.fixed)
        values |= {self.axes[name]: value for name, value in held.items()}
        starts = Grid((), values, grid.derived).cells(grid.derived)[0]
        return values | dict(zip(grid.derived, starts.tolist(), strict=True))

    def called(self, name: str) -> str:
        """A variable, parameter or dimension in words: 'prey', 'δ', 'initial prey'."""
        if self.axes.get(name, name) != name:
            return f"initial {self.called(self.axes[name])}"
        return self.label(name)[0] or names.pretty(name)

    def label(self, name: str) -> tuple[str, str]:
        """A variable's label without its unit, and the unit: "biomass" and " (g/L)"."""
        whole = self.study["variables"].get(name, {}).get("label") or ""
        word = re.sub(r"(?<=\S) (\([^()]*\)|\[[^][]*\])$", "", whole)
        # "prey (adult)" and "prey (young)" must stay apart.
        labels = (variable.get("label") or "" for variable in self.study["variables"].values())
        shared = sum(label.startswith(word) for label in labels) > 1
        return (whole, "") if shared else (word, whole[len(word) :])

    def where(self, held: Mapping[str, float]) -> str:
        return ", ".join(
            self.ticks(name).get(value) or f"{self.called(name)} = {self._told_apart(name, value)}"
            for name, value in held.items()
        )

    def _told_apart(self, name: str, value: float) -> str:
        """With six digits, or as many as differ from the axis's other values."""
        digits = 6
        if name in self.axes and value:
            gaps = np.abs(np.subtract(self.model_and_grid[1].values_of(name), value) / value)
            if not gaps.all():
                digits = max(digits, 1 + math.ceil(-math.log10(gaps[gaps > 0].min(initial=1.0))))
        return f"{value:.{digits}g}"


def one_of(name: str | None, choices: list[str], noun: str) -> str:
    """What a user means; by default the first."""
    for meant in (choices[0],) if name is None else (name, names.canonical(name)):
        if meant in choices:
            return meant
    raise StudyError(f"'{name}' is not {noun}. {did_you_mean(str(name), choices)}")

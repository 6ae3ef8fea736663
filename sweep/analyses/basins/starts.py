"""The starts of [basins]: a grid of initial values, or a Sobol sample of the bounds."""

import functools
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.analyses.basins.options import Basins
from sweep.analyses.system import sample_axis
from sweep.errors import StudyError, listed
from sweep.model.model import Model, Variable
from sweep.numerics.spread import sobol_points
from sweep.store.format import Chunking
from sweep.study.grid import Grid, Region, held_values
from sweep.study.reduced import ReducedSystem
from sweep.study.study import Study, reduced_system

_SAMPLES = 4096
_MOST_DRAWS = 256  # for each start that is kept
_PER_BOX = 25  # starts in each box of the basin entropy, as in Daza et al. (2016)


@dataclass(frozen=True)
class Starts:
    """``grid`` has a cell for each start. Samples lie along a last axis of their own."""

    model: Model
    grid: Grid
    parameters: Grid
    seed: int | None  # None for a grid of initial values
    reduced: ReducedSystem | None  # if the totals of the study's start hold for every start
    bounded: tuple[Variable, ...] = ()  # definitions that a sampled start must keep within bounds

    @classmethod
    def of(cls, study: Study, options: Basins) -> "Starts":
        model, parameters, reduced = study.model, study.grid.of_parameters, reduced_system(study)
        if options.samples is None and parameters.axes != study.grid.axes:
            held = reduced if reduced.is_fixed and not reduced.varies else None
            return cls(model, study.grid, parameters, None, held)
        axes = *parameters.axes, sample_axis(options.samples or _SAMPLES)
        grid = Grid(axes, held_values(study.grid, {}), study.grid.derived)
        bounded = any(variable.bounds for variable in reduced.model.variables)
        held = reduced if reduced.is_fixed and bounded else None
        return cls(model, grid, parameters, options.seed, held, model.bounded + reduced.inferred)

    @property
    def own_axes(self) -> list[int]:
        """The axes along which the start changes."""
        return [i for i, axis in enumerate(self.grid.axes) if axis not in self.parameters.axes]

    @property
    def per_cell(self) -> int:
        return self.grid.size // self.parameters.size

    @property
    def chunking(self) -> Chunking:
        most = min(32_768, 2**21 // len(self.model.names) ** 2, 256 * self.per_cell)
        return Chunking.of(self.grid.shape, min(8192, most), most, self.own_axes, compact=True)

    @functools.cached_property
    def ranges(self) -> Floats:
        """The least and greatest start of each variable."""
        ends = []
        for variable in self.model.variables:
            swept = [a.values() for a in self.grid.axes if a.initial and a.name == variable.name]
            bounds = (variable.bounds or variable.turn) if self.seed is not None else None
            values = swept[0] if swept else bounds or [self.grid.fixed[variable.name]]
            if self.seed is None and variable.name in self.grid.derived:
                cells = np.linspace(0, self.grid.size - 1, 257).astype(np.intp)
                values = self.grid.picked([variable.name], cells)[:, 0]
            ends.append([max(min(values), 0.0 if variable.nonnegative else -np.inf), max(values)])
        return np.array(ends).T

    @functools.cached_property
    def width(self) -> Floats:
        """A typical size for each variable."""
        low, high = self.ranges
        bounds = [np.ptp(v.bounds or v.turn or [0.0]) for v in self.model.variables]
        width = np.maximum.reduce([high - low, np.abs(low), np.abs(high), np.array(bounds)])
        return np.asarray(np.where(width > 0, width, width.max() or 1.0))

    @property
    def expected(self) -> Flags:
        return np.asarray(self.ranges.any(axis=0) | ~self._independent)

    @property
    def _independent(self) -> Flags:
        return np.isin(self.model.names, (self.reduced.model if self.reduced else self.model).names)

    @property
    def _drawn(self) -> Flags:
        """The variables that have a dimension of the sample."""
        return np.asarray((np.ptp(self.ranges, axis=0) > 0) & self._independent)

    @functools.cached_property
    def _admitted(self) -> Floats:
        """The Sobol points at which the rest of each total, and each definition, is within bounds.

        If a total leaves too few, the others make up the number, and are moved onto its level set.
        """
        count, model = self.per_cell, self.model
        watched = (*model.variables * bool(self.reduced), *self.bounded)
        kept, p = [self._sobol(slice(0, 0))], self._typical(count)
        for first in range(0, _MOST_DRAWS * count, count):
            units = self._sobol(slice(first, first + count))
            x = self._placed(units)
            x = self.reduced.expanded(x[:, self.reduced.kept], p) if self.reduced else x
            values = dict(zip((*model.names, *model.parameters), (*x.T, *p.T), strict=True))
            values, inside = model.with_definitions(values | {"t": 0.0}), np.ones(count, bool)
            for variable in watched:
                low, high = variable.limits
                inside &= (values[variable.name] >= low) & (values[variable.name] <= high)
            kept.append(units[inside])
            if sum(map(len, kept)) >= count:
                return np.vstack(kept)[:count]
        if not self.reduced:
            names = listed([variable.name for variable in self.bounded])
            problem = f"hardly any start keeps {names} within bounds. Narrow the variables' bounds."
            raise StudyError(problem, "basins")
        return self._sobol(slice(0, count))

    def _follows(self, variable: Variable) -> bool:
        """Whether it is not sampled, but starts at an expression."""
        stood_for = self.reduced and variable.name not in self.reduced.model.names
        free = variable.bounds or variable.turn or stood_for
        return not free and variable.name in self.grid.derived

    def _typical(self, count: int) -> Floats:
        cells = np.full(count, self.parameters.size // 2)
        return self.parameters.picked(self.model.parameters, cells)

    def _placed(self, units: Floats) -> Floats:
        low, high = self.ranges
        x = np.tile(low, (len(units), 1))
        x[:, self._drawn] += units * (high - low)[self._drawn]
        return x

    def _onto_totals(self, x: Floats, p: Floats) -> Floats:
        assert self.reduced
        totals = self.reduced.totals
        return totals.onto(x, totals.of(np.nan_to_num(self.reduced.start(p)), p), p)

    def unit_samples(self, part: slice) -> Floats:
        return self._admitted[part] if self.reduced or self.bounded else self._sobol(part)

    def _sobol(self, part: slice) -> Floats:
        return sobol_points(part.start, part.stop, int(self._drawn.sum()), self.seed)

    def samples(self, part: slice) -> Floats:
        x = self._placed(self.unit_samples(part))
        if not self.reduced:
            return x
        p = self._typical(len(x))
        x = self.reduced.expanded(x[:, self.reduced.kept], p)
        nonnegative = [variable.nonnegative for variable in self.model.variables]
        return self._onto_totals(np.where(nonnegative, abs(x), x), p)

    def within(self, region: Region) -> tuple[Floats, Indices, Indices]:
        """For each start of a region: its state, its cell of parameters, and its entropy box."""
        places, own = np.mgrid[region].reshape(len(region), -1), self.own_axes
        others = *np.delete(places, own, axis=0), 0 * places[0]  # there may be no other axis
        cell = np.ravel_multi_index(others, (*self.parameters.shape, 1))
        if self.seed is None:
            x, corner = self.grid.cells(self.model.names, region), places[own] // self.box_side
        else:
            sample = places[-1] - region[-1].start
            x = self.samples(region[-1])[sample]
            if given := [k for k, v in enumerate(self.model.variables) if self._follows(v)]:
                x[:, given] = self.grid.cells([self.model.names[k] for k in given], region)
            if self.reduced:  # the totals may change from cell to cell
                x = self._onto_totals(x, self.parameters.picked(self.model.parameters, cell))
            corner = (self.unit_samples(region[-1]) * self.boxes[0]).astype(int)[sample].T
        return x, np.asarray(cell), np.asarray(corner.T @ np.cumprod([1, *self.boxes[:-1]]))

    @property
    def box_side(self) -> int:
        """In grid points."""
        dimension = max(sum(self.grid.shape[i] > 1 for i in self.own_axes), 1)
        return max(round(_PER_BOX ** (1 / dimension)), 2)

    @property
    def boxes(self) -> list[int]:
        """How many entropy boxes lie along each direction."""
        if self.seed is None:
            return [-(-self.grid.shape[i] // self.box_side) for i in self.own_axes]
        dimension = int(self._drawn.sum())
        return [max(int((self.per_cell / _PER_BOX) ** (1 / dimension)), 1)] * dimension

"""Where to search where there are no bounds: a first look, at every scale, in a few cells."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from kernels.table import Floats
from sweep.dynamics.roots.box import Box
from sweep.dynamics.roots.edges import held_positive
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.settling import endings
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.system import Dynamics
from sweep.model.compiled import Compiled
from sweep.model.expression import walk
from sweep.model.model import Model
from sweep.numerics import spread
from sweep.study.grid import Grid
from sweep.study.level import Level

_ROOM = 1e3  # without bounds: times the largest value in sight
_FEW_VARIABLES = 10  # among more, starts that are spread over the box seldom reach a root
_CELLS = 12
_STARTS = 2**15  # in a cell, times the square of the number of variables
_FEWEST_STARTS = 64
_STEPS = 20_000  # of a trajectory
_FACTORS = 3  # a root's size is taken to be a product of up to this many constants or reciprocals
_MOST_DECADES = 40.0
_ENDLESS = 100  # roots in a cell: sin(x) has them wherever one looks
_MARGIN = 3.0  # decades below the smallest root
_NOISE = 1e-7  # of its largest value: the same for a variable that is no population
_MOST_HINTS = 64


def finder_for(
    level: Level, compiled: Compiled, grid: Grid, ranges: Mapping[str, tuple[float, float]] = {}
) -> Finder:
    """A finder for ``compiled``, the model of ``level``, with a box that fits its equilibria."""
    box = box_of(level.model, grid, ranges)
    finder = Finder.of(compiled, box)
    if not box.chosen and not level.model.bounded and len(box.low) <= _FEW_VARIABLES:
        return finder
    p = some_cells(level, grid, ranges)
    seen, ends = _trajectories(level, compiled, p)
    numbers = np.log10(numbers_in(level.model, grid, ranges))
    reach = min(_FACTORS * np.abs(numbers).max() + _MARGIN, _MOST_DECADES)
    roots = np.vstack([_roots(f, p, ends, reach) for f in (finder, *held_positive(finder, p))])

    chosen = np.isin(level.model.names, box.chosen)
    largest = np.abs(np.vstack([roots, seen])).max(axis=0, initial=0.0)
    far = 10 ** np.ceil(np.log10(_ROOM * largest))
    far = np.where(roots.any(axis=0), far, np.maximum(far, box.high))  # zeros show no scale
    low, high = np.where(chosen, np.sign(box.low) * far, box.low), np.where(chosen, far, box.high)
    real = np.abs(roots) > np.where(compiled.structure.relative, 0.0, _NOISE * largest)
    smallest = np.where(real, np.abs(roots) / (high - low), 1.0).min(initial=1.0)
    smallest = min(smallest, np.where(chosen & (largest > 0), largest / (high - low), 1.0).min())
    decades = np.clip(_MARGIN - math.log10(smallest), box.decades, _MOST_DECADES)
    hints = np.vstack(
        [ends, roots[:: len(roots) // min(_MOST_HINTS, finder.most_starts // 4) + 1]]
    ).clip(low, high)
    box = dataclasses.replace(box, low=low, high=high, hints=hints)
    return Finder.of(
        compiled, dataclasses.replace(box, decades=float(decades)) if box.chosen else box
    )


def some_cells(level: Level, grid: Grid, ranges: Mapping[str, tuple[float, float]]) -> Floats:
    """Parameters from all over the axes and the ranges."""
    axes = {axis.name: np.sort(axis.values()) for axis in grid.of_parameters.axes}
    varied = list(axes | dict(ranges))
    count = _CELLS if varied else 1
    shares = np.vstack([np.zeros(len(varied)), np.ones(len(varied))])[:count]
    shares = np.vstack([shares, spread.unit_points(count, max(len(varied), 1))[2:, : len(varied)]])
    values: dict[str, Floats | float] = dict(grid.fixed)
    for name, share in zip(varied, shares.T, strict=True):
        if name in ranges:
            values[name] = ranges[name][0] + share * np.ptp(ranges[name])
        else:
            values[name] = axes[name][(share * (len(axes[name]) - 1)).round().astype(int)]
    columns = [values[name] + np.zeros(count) for name in level.model.parameters]
    return np.unique(np.reshape(columns, (-1, count)).T, axis=0) if columns else np.zeros((1, 0))


def _trajectories(level: Level, compiled: Compiled, p: Floats) -> tuple[Floats, Floats]:
    """The largest values on the way from the study's start, and where a short run ends."""
    x = level.start(p)[:, level.kept]
    if not np.isfinite(x).all():
        return np.nan_to_num(x), x[:0]
    cohort, seen, ends = (
        Cohort.starting(Dynamics.of(compiled), Options(), x, p),
        x.copy(),
        x.copy(),
    )
    while len(cohort):
        cohort.run_round()
        going = cohort.growing < 4  # what grows and grows is no guide
        going[endings.broken(cohort).cells] = False
        index = cohort.index
        seen[index] = np.where(going[:, None], cohort.seen, x[index])
        ends[index] = np.where(going[:, None], cohort.window.mean, x[index])
        cohort = cohort[going & (cohort.tried < _STEPS) & ~cohort.last]
    return seen, np.nan_to_num(ends)


def _roots(finder: Finder, p: Floats, ends: Floats, reach: float) -> Floats:
    """The isolated roots from starts that are up to ``reach`` decades from 1, or from ``ends``."""
    box, n = finder.box, finder.field.n
    chosen = np.isin(box.model.names, box.chosen)
    far = 10 ** (reach + _MARGIN)
    low, high = np.where(chosen, np.sign(box.low) * far, box.low), np.where(chosen, far, box.high)
    wide = dataclasses.replace(
        finder, box=dataclasses.replace(box, low=low, high=high, decades=4 * _MOST_DECADES)
    )
    count, random = (
        max(_STARTS // n**2 // 4, min(_FEWEST_STARTS, finder.most_starts // 4)),
        np.random.default_rng(0),
    )
    size = np.abs(ends).max(axis=0, initial=0.0)
    # Half of the starts go ever further from the trajectories, and half ever further from 1.
    centre = np.where((np.arange(count) % 2 == 0)[:, None] & (size > 0), size, 1.0)
    distance = reach * random.random((count, 1)) ** 2
    starts = centre * 10 ** (distance * random.uniform(-1, 1, (count, n)))
    starts *= np.where((low < 0) & (random.random((count, n)) < 0.4), -1.0, 1.0)
    starts = np.where(chosen, starts, box.low + box.width * random.random((count, n)) ** 4)
    starts[finder.structure.invariant & (box.anchor == 0) & (random.random((count, n)) < 0.3)] = 0.0
    found = wide.roots(p, np.vstack([ends, starts]).clip(low, high)[None], scale_free=True)
    found = found[
        wide.isolated(dataclasses.replace(found, hits=np.ones_like(found.hits)), p, scale_free=True)
    ]
    key = np.column_stack([found.cell, np.log(np.abs(found.state)).round(3), np.sign(found.state)])
    found = found[np.unique(key, axis=0, return_index=True)[1]]
    ample = np.bincount(found.cell).max(initial=0) > _ENDLESS + 2 ** min(n, 10)
    return found.state[:0] if ample else found.state


def numbers_in(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]]) -> list[float]:
    """The magnitudes of all the study's constants."""
    trees = [*model.equations, *model.definitions.values()]
    numbers = [node for tree in trees for node in walk(tree) if isinstance(node, float)]
    numbers += [*grid.fixed.values(), *(np.abs(axis.values()).max() for axis in grid.axes)]
    numbers += [end for ends in ranges.values() for end in ends]
    return [1.0, *(abs(number) for number in numbers if number)]


def box_of(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]] = {}) -> Box:
    """The variables' bounds. One that has none gets a box far larger than any number in sight."""
    far = 10.0 ** min(
        math.ceil(math.log10(_ROOM) + math.log10(max(numbers_in(model, grid, ranges)))), 100
    )
    ends, chosen = [], []
    for variable in model.variables:
        low, high = variable.turn or variable.bounds or (-far, far)
        ends.append((max(low, 0.0) if variable.nonnegative else low, high))
        if not (variable.turn or variable.bounds):
            chosen.append(variable.name)
    lows, highs = np.array(ends).T
    return Box(model, lows.copy(), highs.copy(), tuple(chosen), 9.0 if chosen else 4.0)

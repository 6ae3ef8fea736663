"""Where to search where there are no bounds: a first look, at every scale, in a few cells."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from kernels.table import Floats
from sweep.dynamics.options import Options
from sweep.dynamics.roots.box import Box
from sweep.dynamics.roots.edges import held_positive
from sweep.dynamics.roots.search import OF_START, Finder
from sweep.dynamics.roots.strata import Strata
from sweep.model.expression import walk
from sweep.model.model import Model
from sweep.numerics import spread
from sweep.study.grid import Grid
from sweep.study.reduced import ReducedSystem
from sweep.systems.kinds import AnySystem

_ROOM = 1e3  # without bounds: times the largest value in sight
_FEW_VARIABLES = 10  # among more, starts that are spread over the box seldom reach a root
_GIVEN, _LOOSE = 0.1, 1e-6  # a variable's usual size, as a share of its bounds or of a wide box
_CELLS = 12
_STARTS = 2**15  # in a cell, times the square of the number of variables
_FEWEST_STARTS = 64
_FACTORS = 3  # a root's size is taken to be a product of up to this many constants or reciprocals
_MOST_DECADES = 40.0
_ENDLESS = 100  # roots in a cell: sin(x) has them wherever one looks
_MARGIN = 3.0  # decades below the smallest root
_NOISE = 1e-7  # of its largest value: the same for a variable that is no population
_MOST_HINTS = 64


def finder_for(
    reduced: ReducedSystem,
    system: AnySystem,
    grid: Grid,
    ranges: Mapping[str, tuple[float, float]] = {},
) -> Finder:
    """For the ``system`` of ``reduced.model``, with a box that fits its equilibria."""
    box = box_of(reduced.model, grid, ranges)
    finder, chosen = Finder(system.steady, box), box.chosen
    sight, loose = _sight(reduced.model, grid, ranges), box.loose
    if not loose.any() and not reduced.model.bounded and len(box.low) <= _FEW_VARIABLES:
        return finder
    p = some_cells(reduced, grid, ranges)
    x = reduced.start(p)[:, reduced.kept]
    peaks, ends = np.nan_to_num(x), x[:0]
    if np.isfinite(x).all():
        peaks, ends = system.evolution(Options(), dense=True).excursions(x, p)
    numbers = np.log10(numbers_in(reduced.model, grid, ranges))
    reach = min(_FACTORS * np.abs(numbers).max() + _MARGIN, _MOST_DECADES)
    finders = finder, *held_positive(finder, p)
    roots = np.vstack([_roots(each, p, ends, reach) for each in finders])
    if system.steady.pieces:
        roots = np.vstack([roots, *_rests(Strata(finder), p, ends, reach)])

    largest = np.abs(np.vstack([roots, peaks])).max(axis=0, initial=0.0)
    far = 10 ** np.ceil(np.log10(_ROOM * largest))
    far = np.where(roots.any(axis=0), far, np.maximum(far, sight))  # zeros show no scale
    low, high = np.where(chosen, np.sign(box.low) * far, box.low), np.where(chosen, far, box.high)
    real = np.abs(roots) > np.where(system.steady.structure.relative, 0.0, _NOISE * largest)
    width = np.minimum(high - low, 2 * far)
    smallest = np.where(real, np.abs(roots) / width, 1.0).min(initial=_LOOSE)
    smallest = min(smallest, np.where(loose & (largest > 0), largest / width, 1.0).min())
    usual = width * max(smallest, 10 ** (_MARGIN - _MOST_DECADES)) if loose.any() else box.usual
    some_roots = roots[:: len(roots) // min(_MOST_HINTS, finder.most_starts // 4) + 1]
    box = replace(box, low=low, high=high, hints=np.vstack([ends, some_roots]).clip(low, high))
    return Finder(system.steady, replace(box, usual=usual))


def some_cells(
    reduced: ReducedSystem, grid: Grid, ranges: Mapping[str, tuple[float, float]]
) -> Floats:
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
    columns = [values[name] + np.zeros(count) for name in reduced.model.parameters]
    return np.unique(np.reshape(columns, (-1, count)).T, axis=0) if columns else np.zeros((1, 0))


def _roots(finder: Finder, p: Floats, ends: Floats, reach: float) -> Floats:
    """The isolated roots from starts that are up to ``reach`` decades from 1, or from ``ends``."""
    box, steady, n = finder.box, finder.steady, finder.steady.n
    chosen, far, random = box.chosen, 10 ** (reach + _MARGIN), np.random.default_rng(0)
    low, high = np.where(chosen, np.sign(box.low) * far, box.low), np.where(chosen, far, box.high)
    usual = (high - low) * 10 ** (-4 * _MOST_DECADES)
    wide = Finder(steady, replace(box, low=low, high=high, usual=usual))
    count = max(_STARTS // n**2 // 4, min(_FEWEST_STARTS, finder.most_starts // 4))
    size = np.abs(ends).max(axis=0, initial=0.0)
    # Half of the starts go ever further from the trajectories, and half ever further from 1.
    centre = np.where((np.arange(count) % 2 == 0)[:, None] & (size > 0), size, 1.0)
    distance = reach * random.random((count, 1)) ** 2
    starts = centre * 10 ** (distance * random.uniform(-1, 1, (count, n)))
    starts *= np.where((low < 0) & (random.random((count, n)) < 0.4), -1.0, 1.0)
    starts = np.where(box.loose, starts, box.low + box.width * random.random((count, n)) ** 4)
    starts[steady.absent(box.anchor) & (random.random((count, n)) < 0.3)] = 0.0
    found = wide.roots(p, np.vstack([ends, starts]).clip(low, high)[None], scale_free=True)
    # The wide box gives no scale to a variable at zero, so it takes that of the other roots.
    x, size = found.state, np.abs(found.state).max(axis=0, initial=0.0)
    own = np.abs(x) > OF_START * size * ~steady.structure.relative
    scale = np.where(own, wide.scale(x), size + (size == 0))
    found = found[wide.are_simple(x, p[found.cell], scale)]
    key = np.column_stack([found.cell, np.log(np.abs(found.state)).round(3), np.sign(found.state)])
    found = found[np.unique(key, axis=0, return_index=True)[1]]
    ample = np.bincount(found.cell).max(initial=0) > _ENDLESS + 2 ** min(n, 10)
    return found.state[:0] if ample else found.state


def _rests(strata: Strata, p: Floats, ends: Floats, reach: float) -> Iterator[Floats]:
    """The same on each jump."""
    for stratum in (strata.of([k]) for k in strata.jumps):
        starts = np.column_stack([ends, np.full(len(ends), 0.5)])
        for sides in strata.sides(stratum.on):
            yield _roots(stratum.finder, stratum.parameters(p, sides), starts, reach)[:, :-1]


def numbers_in(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]]) -> list[float]:
    """The magnitudes of all the study's constants."""
    trees = [*model.equations, *model.definitions.values()]
    numbers = [node for tree in trees for node in walk(tree) if isinstance(node, float)]
    numbers += [*grid.fixed.values(), *(np.abs(axis.values()).max() for axis in grid.axes)]
    numbers += [end for ends in ranges.values() for end in ends]
    return [1.0, *(abs(number) for number in numbers if number)]


def box_of(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]] = {}) -> Box:
    """The variables' bounds. One that has none gets a box far larger than any number in sight."""
    far, given = _sight(model, grid, ranges), [v.turn or v.bounds for v in model.variables]
    low, high = np.array([ends or (-far, far) for ends in given], float).T.copy()
    low = np.where([variable.nonnegative for variable in model.variables], low.clip(0.0), low)
    chosen = np.array([not ends for ends in given])
    # Bounds beyond that only mean that there is no limit, and show no scale.
    loose = chosen | (high - low > 2 * far)
    usual = _LOOSE * np.minimum(high - low, 2 * far) if loose.any() else _GIVEN * (high - low)
    return Box(model, low, high, chosen, loose, usual)


def _sight(model: Model, grid: Grid, ranges: Mapping[str, tuple[float, float]]) -> float:
    decades = math.log10(_ROOM) + math.log10(max(numbers_in(model, grid, ranges)))
    return float(10.0 ** min(math.ceil(decades), 100))

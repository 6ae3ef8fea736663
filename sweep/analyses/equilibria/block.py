"""The work of one task: the equilibria of a block of cells, their tracks, and its Hopf points."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.routines import Function
from kernels.table import Flags, Floats, Indices
from sweep.analyses.equilibria import options as table
from sweep.analyses.equilibria.species import without_unreal
from sweep.dynamics.roots import degenerate, hopf, lines
from sweep.dynamics.roots.census import Equilibria, equilibria, face_code
from sweep.dynamics.roots.following import followed
from sweep.dynamics.roots.invasion import Generations, growth_rates
from sweep.dynamics.roots.search import Finder, Found
from sweep.dynamics.roots.stability import spectrum
from sweep.flags import EquilibriumType, Search
from sweep.model.compiled import Compiled
from sweep.numerics import linear, tracking
from sweep.numerics.rows import some
from sweep.store.format import extent
from sweep.study.grid import Grid, Region
from sweep.study.level import Level

_OTHER_INDEX = 0.05  # added to the distance between roots on opposite sides of a fold


def _position(finder: Finder, x: Floats) -> Floats:
    """Logarithmic away from zero, so that roots of any size are told apart; angles on a circle."""
    angle = finder.wrap > 0
    phase = 2 * np.pi * x[:, angle] / finder.wrap[angle]
    unit = 10 ** (2 - finder.box.decades) * finder.box.width
    return np.hstack([np.arcsinh(x / unit)[:, ~angle], np.cos(phase), np.sin(phase)])


@dataclass(frozen=True)
class Census:
    """What a task needs. It can be pickled."""

    finder: Finder
    level: Level
    jacobian: Function  # of the whole model
    generations: Generations | None

    @classmethod
    def of(cls, finder: Finder, level: Level, options: table.Equilibria) -> "Census":
        whole, generations = Compiled(level.whole), None
        if options.infected:
            generations = Generations.of(whole, options.infected, options.births(level.whole))
        return cls(finder, level, whole.jacobian, generations)

    def r0(self, x: Floats, p: Floats) -> Floats:
        """NaN where it depends on the start, and ``x`` is not the one that fixes the level."""
        result = equilibria(self.finder, p, (len(p),), 1)
        _described(self.finder, self.level, result, p)
        state = self.level.expanded(result.found.state, p[result.found.cell])
        found = self.when_rare(result, state, np.zeros(state.shape, bool), p)["r0"]
        own, totals = self.level.start(p), self.level.totals
        on_line = np.isin(np.arange(len(p)), result.found.cell[result.continuum])
        moved = on_line & some(~np.isclose(x, own, 1e-12, 0))
        moved |= ~np.isclose(totals.of(x, p), totals.of(own, p), 1e-12, 0).all(axis=1)
        return np.where(moved, np.nan, found)

    def when_rare(
        self, result: Equilibria, state: Floats, absent: Flags, p: Floats
    ) -> dict[str, Floats]:
        """The growth rates at each equilibrium, and the R0 of each cell."""
        cell, n = result.found.cell, state.shape[1]
        jacobian = self.jacobian(0.0, state, p[cell]).reshape(-1, n, n)
        found = {"invasion": growth_rates(jacobian, absent)}
        if self.generations:
            # Along a line, R0 is that beside the start. Without a start it has no value.
            jacobian[result.continuum & some(np.isnan(self.level.start(p)))[cell]] = np.nan
            found["r0"] = self.generations.r0(cell, state, p, jacobian)
        return found


def survey(
    census: Census, grid: Grid, effort: int, region: Region
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The details of a chunk, and the outline that joins it to the others."""
    finder, level, wider = census.finder, census.level, grid.overlapping(region)
    shape, p = extent(wider), grid.cells(level.model.parameters, wider)
    result = without_unreal(equilibria(finder, p, shape, effort), level, p)
    described = _described(finder, level, result, p)
    found, values = result.found, result.spectrum.eigenvalues
    state = level.expanded(found.state, p[found.cell])
    absent = (state == 0) & [variable.nonnegative for variable in level.whole.variables]
    absent[:, level.kept] = finder.lacking(found.state, p[found.cell])
    code = face_code(~absent)

    index = _OTHER_INDEX * np.nan_to_num(np.sign(values.prod(axis=1).real))
    position = np.column_stack([_position(finder, found.state), index])
    items = tracking.Items(found.cell, code * 2 + result.continuum, position)
    links = tracking.links(
        items, shape, expected=functools.partial(_carried, finder, found, items, p)
    )
    track = tracking.tracks(items, links)

    own = np.full(shape, -1)
    own[tuple(map(slice, extent(region)))] = np.arange(np.prod(extent(region), dtype=int)).reshape(
        extent(region)
    )
    own = own.ravel()
    mine = own[found.cell] >= 0
    details = {
        "cell": own[found.cell[mine]],
        "track": track[mine],
        "state": state[mine],
        **{name: values[mine] for name, values in described.items()},
        "eigenvalues": values[mine],
        "stability": result.spectrum.stability[mine],
        "type": np.where(result.continuum, EquilibriumType.CONTINUUM, result.spectrum.type)[mine],
        "search": np.where(result.incomplete, Search.INCOMPLETE, Search.SETTLED)[own >= 0],
        "at_infinity": degenerate.at_infinity(finder, p[own >= 0]),
    }
    rare = census.when_rare(result, state, absent, p)
    details |= {name: v[own >= 0 if name == "r0" else mine] for name, v in rare.items()}
    left, right = (np.concatenate([np.arange(0), *(link[end] for link in links)]) for end in (0, 1))
    crossings = _hopf_points(finder, result, p, track, np.stack([left, right])[:, mine[left]])
    return details, tracking.outline(items, track, wider, grid.shape) | crossings


def _carried(
    finder: Finder, found: Found, items: tracking.Items, p: Floats, roots: Indices, cells: Indices
) -> Floats:
    """Where roots lie in the next cells, if they can be followed there.

    On a coarse grid the nearest root may be another. Only those with a rival are worth the work.
    """
    position, kinds = items.position[roots], np.unique(items.kind, return_inverse=True)[1]
    keys = items.cell * (kinds.max(initial=0) + 1) + kinds
    rivals = np.flatnonzero(np.bincount(keys, minlength=1)[keys[roots]] > 1)
    root = found[roots[rivals]]
    there = followed(finder, root.state, p[root.cell], p[cells[rivals]])
    sure = ~np.isnan(there[:, 0])
    position[rivals[sure], :-1] = _position(finder, there[sure])
    return position


def _described(finder: Finder, level: Level, result: Equilibria, p: Floats) -> dict[str, Any]:
    """The ends of each line of equilibria. In ``result``, it moves to beside the start."""
    found, chosen = result.found, np.flatnonzero(result.continuum)
    ends = np.full((len(found), 3, len(level.whole.names)), np.nan)
    unstable = np.zeros((len(found), 2), bool)
    if len(chosen):
        at = p[found.cell[chosen]]
        finder = finder.suited_to(at)
        line = lines.traced(finder, found.state[chosen], at, level.start(at)[:, level.kept])
        for k, points in enumerate((line.ends[:, 0], line.ends[:, 1], line.change)):
            ends[chosen, k] = level.expanded(points, at)
        unstable[chosen], found.state[chosen] = line.unstable, line.nearest
        there = spectrum(finder, line.nearest, at)
        result.spectrum.eigenvalues[chosen] = there.eigenvalues
        result.spectrum.signs[chosen] = there.signs
    return {"line_ends": ends[:, :2], "line_unstable": unstable, "line_change": ends[:, 2]}


def _hopf_points(
    finder: Finder, result: Equilibria, p: Floats, track: Indices, ends: Indices
) -> dict[str, Any]:
    found, value = result.found, hopf.pair_sum(result.spectrum.eigenvalues)
    # Along a family of centres the sign is only rounding.
    neutral = (result.spectrum.signs == 0).any(axis=1)
    changes = ((value[ends[0]] < 0) != (value[ends[1]] < 0)) & np.isfinite(value[ends]).all(axis=0)
    # Where a second pair or a neutral saddle undoes the sign, the count of the unstable shows it.
    counts = (result.spectrum.eigenvalues.real > 0).sum(axis=1)[ends]
    several = np.flatnonzero(np.ptp(counts, axis=0) > 1 + changes)
    changes[several] = False
    ranks = [(k, r) for k in several for r in range(counts[:, k].min(), counts[:, k].max() - 1, 2)]
    which, rank = (
        np.array([(k, -1) for k in np.flatnonzero(changes)] + ranks, np.intp).reshape(-1, 2).T
    )
    usable = ~neutral[ends[:, which]].all(axis=0)
    ends, rank = ends[:, which[usable]], rank[usable]
    value = np.array([hopf.test(result.spectrum.eigenvalues[end], rank) for end in ends])
    x, at, real = hopf.refine(finder, found.state[ends], p[found.cell[ends]], value, rank)
    values = linear.eigenvalues(finder.jacobian(x, at))
    omega = hopf.frequency(values)
    return {
        "hopf_state": x,
        "hopf_parameters": at,
        "hopf_frequency": omega,
        "hopf_multiplicity": hopf.multiplicity(values, 1j * omega),
        "hopf_track": track[ends[0, real]],
    }

"""The equilibria from which branches are traced, and the units in which they are."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.codegen import generate
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.continuation import seeds
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import EQUILIBRIUM, Branch, Seed
from sweep.dynamics.roots import census
from sweep.dynamics.roots.box import Box
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.roots.stability import ordered_eigenvalues, spectrum
from sweep.flags import Stability
from sweep.model.compiled import Compiled
from sweep.numerics.polylines import on_curve

# Irregular shares of a range, so that no seed falls on a bifurcation at a round number.
_SEEDS = np.concatenate([[0.00013, 0.0021], (np.arange(60) + 0.4871) / 60, [0.9983, 0.99989]])
_SCOUTS = (0.0371, 0.2913, 0.5437, 0.7719, 0.9731)
_SCOUT_SEEDS = _SEEDS[1::4]
_EFFORT = 4
_CLOSE_LOOK = 2**22  # numbers in the starts of the second search, which is for narrow isolas
_MOST_VALUES = 1024

Each = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Applies a function to some items, perhaps side by side, and keeps their order."""


@dataclass(frozen=True)
class Census:
    """The equilibria at some points of parameter space, a line for each."""

    cell: Indices
    state: Floats
    stability: Indices
    type: Indices
    unstable: Indices  # how many directions are

    @property
    def stable(self) -> Flags:
        return np.asarray(self.stability == Stability.STABLE)

    def signature(self, cell: int) -> list[int]:
        return sorted(self.unstable[self.cell == cell].tolist())


@dataclass(frozen=True)
class Starts:
    finder: Finder | None  # a forced model has no equilibria
    field: Field  # along the first range, with the other parameters held
    seeds: list[Seed]
    notes: list[str]

    @classmethod
    def of(
        cls,
        compiled: Compiled,
        finder: Finder,
        base: Floats,
        ranged: tuple[int, ...],
        ranges: Floats,
        each: Each,
    ) -> "Starts":
        """The equilibria all along the first range; and with two ranges, along some other lines."""
        lines = [(0, base, _SEEDS)]
        for along, other in ((0, 1), (1, 0)) if len(ranged) == 2 else ():
            for share in _SCOUTS:
                value = ranges[other, 0] + share * np.ptp(ranges[other])
                held = np.where(np.arange(len(base)) == ranged[other], value, base)
                lines.append((along, held, _SCOUT_SEEDS))
        searches = [(p, ranged[along], ranges[along], shares) for along, p, shares in lines]
        results = each(lambda search: _along(finder, *search), searches)
        found, notes = [regular for _, *regular in results], _left_out(results[0][0])

        scale = _scale(finder, *map(np.vstack, zip(*found, strict=True)))
        field = field_of(compiled, finder.box, scale, base, ranged, ranges)
        sown = []
        for number, ((along, p, _), (states, cells)) in enumerate(zip(lines, found, strict=True)):
            sown += _sown(field.freeing(along, parameters=p), states, cells, scout=number > 0)
        return cls(finder, field, sown, notes)

    def along(self, line: Field) -> list[Seed]:
        """Scouts on one more line, which lead on to cycles."""
        if self.finder is None:
            return []
        way = line.free[0]
        found = _along(
            self.finder, line.parameters, line.ranged[way], line.ranges[way], _SEEDS[::2]
        )
        return [dataclasses.replace(seed, cycles=True) for seed in _sown(line, *found[1:], True)]

    def census(self, p: Floats) -> Census:
        if self.finder is None:
            none = np.zeros(0, np.intp)
            return Census(none, np.zeros((0, self.field.n)), none, none, none)
        # As a column of cells, in which each is also searched from its neighbours' roots.
        found = census.equilibria(self.finder, p, (len(p),), _EFFORT)
        rates = found.spectrum
        unstable = (rates.signs > 0).sum(axis=1)
        return Census(found.found.cell, found.found.state, rates.stability, rates.type, unstable)

    def missed(self, branches: list[Branch], states: Floats, cells: Floats) -> list[Seed]:
        """Seeds for the equilibria that lie on none of ``branches``.

        They come from a closer search, and from the given ones that other analyses found.
        """
        finder, field, column = self.finder, self.field, self.field.ranged[0]
        if finder is None:
            return []
        starts = finder.starts(1)
        count = min(_CLOSE_LOOK // (starts.size * field.n), _MOST_VALUES)
        closer = np.tile(field.parameters, (count, 1))
        low, high = field.ranges[0]
        closer[:, column] = low + (high - low) * (np.arange(count) + 0.5311) / count
        found, known = finder.roots(closer, starts[None]), finder.roots(cells, states[:, None])
        states = np.vstack([known.state, found.state])
        cells = np.vstack([cells[known.cell], closer[found.cell]])

        nodes = [np.zeros((0, field.n + 1))]
        for branch in branches:
            if branch.seed.kind == EQUILIBRIUM and not branch.seed.scout:
                nodes += [point.u[None] for point in branch.points] + [
                    np.full((1, field.n + 1), np.nan)
                ]
        curves = np.vstack(nodes)
        curves[:, :-1] -= finder.box.model.whole_turns(curves[:, :-1] * field.scale) / field.scale
        places = np.column_stack([states / field.scale, field.shares(cells)])
        units = np.column_stack([1 + np.abs(places[:, :-1]), np.ones(len(places))])
        missed = np.flatnonzero(~on_curve(places, curves, units))
        chosen = missed[:: len(missed) // len(_SEEDS) + 1]
        states, cells = states[chosen], cells[chosen]
        rates = spectrum(finder, states, cells)
        usable = ~np.isnan(rates.eigenvalues[:, 0]) & ~rates.zero
        return _sown(field, states[usable], cells[usable], scout=False)


def field_of(
    compiled: Compiled,
    box: Box,
    scale: Floats,
    base: Floats,
    ranged: tuple[int, ...],
    ranges: Floats,
) -> Field:
    return Field(
        compiled.function(generate.first_derivatives, ranged),
        compiled.function(generate.second_derivatives, ranged),
        base,
        ranged,
        ranges,
        scale,
        box,
        compiled.structure.invariant,
        compiled.structure.relative,
        compiled.wrap,
    )


def _along(
    finder: Finder, p: Floats, column: int, ends: Floats, shares: Floats
) -> tuple[census.Equilibria, Floats, Floats]:
    """All equilibria at some shares of a range; then the regular ones, and their parameters."""
    cells = np.tile(p, (len(shares), 1))
    cells[:, column] = ends[0] + shares * np.ptp(ends)
    result = census.equilibria(finder, cells, (len(cells),), _EFFORT)
    usable = ~np.isnan(result.spectrum.eigenvalues[:, 0]) & ~result.spectrum.zero
    return result, result.found.state[usable], cells[result.found.cell[usable]]


def _sown(line: Field, states: Floats, cells: Floats, scout: bool) -> list[Seed]:
    """From the middle outwards: the ends of a range are where models degenerate."""
    order = np.argsort(np.abs(line.shares(cells)[:, 0] - 0.5), kind="stable")
    points = (seeds.bare_point(line, states[k], cells[k]) for k in order)
    return [Seed(EQUILIBRIUM, line, point, scout=scout) for point in points]


def _left_out(result: census.Equilibria) -> list[str]:
    rough = np.isnan(result.spectrum.eigenvalues[:, 0])
    flat = result.spectrum.zero & ~result.continuum
    notes = {
        "There is no equilibrium within the bounds anywhere along the range.": not len(rough),
        "An equilibrium at which the field is not differentiable was not continued.": rough.any(),
        "FAILED: equilibria that form a line or surface were not continued: [equilibria] describes "
        "them.": result.continuum.any(),
        "An equilibrium that has a zero eigenvalue all along the range was not continued.": (
            len(set(result.found.cell[flat])) > len(_SEEDS) / 2
        ),
        (
            "FAILED: there may be more equilibria than were found. Narrow the bounds."
        ): result.incomplete.any(),
    }
    return [note for note, holds in notes.items() if holds]


def _scale(finder: Finder, states: Floats, p: Floats) -> Floats:
    """A typical size of each variable, taken from the model so that its units do not matter."""
    box, scale = finder.box, np.full(states.shape[1], np.nan)
    for i, sizes in enumerate(np.abs(states).T):
        known = sizes[sizes > 1e-9 * box.width[i] * 10 ** (4 - box.decades)]
        scale[i] = np.median(known) if len(known) else _nonlinear_length(finder, states, p, i)
    given = box.width / 10 if not box.chosen else np.nan_to_num(np.fmin.reduce(scale), nan=1.0)
    scale = np.minimum(np.where(np.isnan(scale), given, scale), box.width)
    return np.where(finder.wrap > 0, finder.wrap / 6, scale)


def _nonlinear_length(finder: Finder, states: Floats, p: Floats, variable: int) -> float:
    """For a variable that is zero at every equilibrium: how far it must go to change the rates."""
    lengths, found = finder.box.width[variable] * np.geomspace(1e-9, 1, 91), []
    for k in range(0, len(states), -(-len(states) // 8) or 1):
        x = states[k] + np.outer(np.append(0, lengths), np.eye(states.shape[1])[variable])
        values = ordered_eigenvalues(finder.jacobian(x, p[k]))
        changed = np.abs(values[1:] - values[0]).max(axis=1) > 0.3 * np.abs(values[0]).max()
        found += lengths[changed][:1].tolist()
    return float(np.median(found)) if found else np.nan

"""The equilibria from which branches are traced, and the units in which they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.continuation import isolas, switches
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.seeds import EQUILIBRIUM, Branch, Seed
from sweep.dynamics.roots.equilibrium_set import Coverage, EquilibriumSet, equilibria
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.stability import spectrum
from sweep.numerics import spread
from sweep.numerics.polylines import on_curve

NONE_FOUND = "The search found no equilibrium within the bounds anywhere along the range."

# Irregular shares of a range, so that no seed falls on a bifurcation at a round number.
_SEEDS = np.concatenate([[0.00013, 0.0021], (np.arange(60) + 0.4871) / 60, [0.9983, 0.99989]])
_AUXILIARY_LINES = (0.0371, 0.2913, 0.5437, 0.7719, 0.9731)
_AUXILIARY_SEEDS = _SEEDS[1::4]
_EFFORT = 4
_ZERO = 1e-5  # of the least size at which things may happen
_CLOSE_LOOK = 2**22  # numbers in the starts of the second search, which is for narrow isolas
_MOST_VALUES = 1024
_FREE_STARTS = 256

Each = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Applies a function to some items, perhaps side by side, and keeps their order."""


@dataclass(frozen=True)
class Starts:
    finder: Finder | None  # a forced model has no equilibria
    field: Field  # along the first range, with the other parameters held
    seeds: list[Seed]
    notes: list[str]

    @classmethod
    def of(cls, field: Field, each: Each) -> "Starts":
        """The equilibria all along the first range; and with two ranges, along some other lines.

        They give the field its ``scale``.
        """
        finder, lines = Finder(field.steady, field.box), [(field, _SEEDS)]
        for along in (0, 1) if len(field.ranged) == 2 else ():
            for p in field.freeing(1 - along).parameters_at(np.array(_AUXILIARY_LINES)[:, None]):
                lines.append((field.freeing(along, parameters=p), _AUXILIARY_SEEDS))
        cells = [line.parameters_at(shares[:, None]) for line, shares in lines]
        results = each(lambda p: equilibria(finder, p, (len(p),), _EFFORT), cells)
        found = [_regular(result, p) for (result, _), p in zip(results, cells, strict=True)]

        scale, sown = _scale(finder, *map(np.vstack, zip(*found, strict=True))), []
        for (line, _), points in zip(lines, found, strict=True):
            sown += _sown(replace(line, scale=scale), *points, auxiliary=line is not field)
        return cls(finder, replace(field, scale=scale), sown, _left_out(*results[0]))

    def along(self, line: Field) -> list[Seed]:
        """Auxiliary seeds on one more line, which lead on to cycles."""
        p = line.parameters_at(_SEEDS[::2, None])
        return [replace(s, cycles=True) for s in _sown(line, *_regular(self.at(p), p), True)]

    def at(self, p: Floats) -> EquilibriumSet:
        """As a column of cells, in which each is also searched from its neighbours' roots."""
        if self.finder is None:
            return EquilibriumSet.empty(self.field.n)
        return equilibria(self.finder, p, (len(p),), _EFFORT)[0]

    def beyond_bounds(self, p: Floats) -> EquilibriumSet:
        """As `at`, in a box that is wider by its own width, except where it ends at zero."""
        assert self.finder
        box = self.finder.box
        more = box.width * (box.wrap == 0)
        box = replace(box, low=box.low - more * (box.low != 0), high=box.high + more)
        return replace(self, finder=replace(self.finder, box=box)).at(p)

    def missed(self, branches: list[Branch], states: Floats, cells: Floats) -> list[Seed]:
        """Seeds for the equilibria that lie on none of ``branches``.

        They come from a closer search, from one with the parameter free, and from the given ones
        that other analyses found.
        """
        finder, field = self.finder, self.field
        if finder is None:
            return []
        starts = finder.starts(1)
        count = min(_CLOSE_LOOK // (starts.size * field.n), _MOST_VALUES)
        closer = field.parameters_at((np.arange(count)[:, None] + 0.5311) / count)
        tries = np.resize(starts, (min(count, _FREE_STARTS), field.n))
        landed = isolas.landings(field, tries, spread.unit_points(len(tries), 1))
        states, cells = np.vstack([states, landed[0]]), np.vstack([cells, landed[1]])
        found, known = finder.roots(closer, starts[None]), finder.roots(cells, states[:, None])
        given = len(states) if field.switches else 0  # Newton's method reaches no rest on a jump
        states = np.vstack([states[:given], known.state, found.state])
        cells = np.vstack([cells[:given], cells[known.cell], closer[found.cell]])

        gap = np.full(field.n + 1, np.nan)
        main = (b for b in branches if b.seed.kind == EQUILIBRIUM and not b.seed.auxiliary)
        own = [*range(field.n), -1]  # without the weight of a rest on a switch
        nodes = [u for branch in main for u in (*(point.u[own] for point in branch.points), gap)]
        curves = np.reshape(nodes, (-1, field.n + 1))
        curves[:, :-1] -= finder.box.model.whole_turns(curves[:, :-1] * field.scale) / field.scale
        places = np.column_stack([states / field.scale, field.shares(cells)])
        units = np.column_stack([1 + np.abs(places[:, :-1]), np.ones(len(places))])
        missed = np.flatnonzero(~on_curve(places, curves, units))
        chosen = missed[:: len(missed) // len(_SEEDS) + 1]
        states, cells = states[chosen], cells[chosen]
        if field.switches and len(cells):
            return _sown(field, *_regular(self.at(cells), cells), auxiliary=False)
        usable = spectrum(finder.steady, states, cells, finder.scale(states)).regular
        return _sown(field, states[usable], cells[usable], auxiliary=False)


def _usable(found: EquilibriumSet) -> Flags:
    """Also a rest between two fields that are tangent to its switch, which has no eigenvalues."""
    between = (found.on & (found.sides > 0) & (found.sides < 1)).any(axis=1)
    alone = (found.on.sum(axis=1) == 1) & ~found.spectrum.singular
    return np.asarray((found.spectrum.regular | between & alone) & ~found.continuum)


def _regular(found: EquilibriumSet, p: Floats) -> tuple[Floats, Floats]:
    """Their states, and their parameters."""
    return found.state[_usable(found)], p[found.cell[_usable(found)]]


def _sown(line: Field, states: Floats, cells: Floats, auxiliary: bool) -> list[Seed]:
    """From the middle outwards: the ends of a range are where models degenerate."""
    order = np.argsort(np.abs(line.shares(cells)[:, 0] - 0.5), kind="stable")
    zeros = (switches.piece_of(line, states[k], cells[k]) for k in order)
    return [Seed(EQUILIBRIUM, own, Point.bare(x, p), auxiliary=auxiliary) for own, x, p in zeros]


def _left_out(found: EquilibriumSet, coverage: Coverage) -> list[str]:
    rough = found.spectrum.rough & ~_usable(found) & ~found.continuum
    flat = found.spectrum.singular & ~found.continuum
    notes = {
        NONE_FOUND: not len(rough),
        "An equilibrium at which the field is not differentiable was not continued.": rough.any(),
        "FAILED: equilibria that form a line or surface were not continued: [equilibria] describes "
        "them.": found.continuum.any(),
        "An equilibrium that has a zero eigenvalue all along the range was not continued.": (
            len(set(found.cell[flat])) > len(_SEEDS) / 2
        ),
        "FAILED: there may be more equilibria than were found. Narrow the bounds.": (
            coverage.incomplete.any()
        ),
    }
    return [note for note, holds in notes.items() if holds]


def _scale(finder: Finder, states: Floats, p: Floats) -> Floats:
    """A typical size of each variable, taken from the model so that its units do not matter."""
    box, scale = finder.box, np.full(states.shape[1], np.nan)
    for i, sizes in enumerate(np.abs(states).T):
        known = sizes[sizes > _ZERO * box.least[i]]
        scale[i] = np.median(known) if len(known) else _nonlinear_length(finder, states, p, i)
    given = np.nan_to_num(np.fmin.reduce(scale), nan=1.0) if box.loose.any() else box.usual
    scale = np.minimum(np.where(np.isnan(scale), given, scale), box.width)
    return np.where(finder.steady.wrap > 0, finder.steady.wrap / 6, scale)


def _nonlinear_length(finder: Finder, states: Floats, p: Floats, variable: int) -> float:
    """For a variable that is zero at every equilibrium: how far it must go to change the rates."""
    low, high = np.log10([_ZERO * finder.box.least[variable], finder.box.width[variable]])
    lengths, found = np.logspace(low, high, 1 + round(10 * (high - low))), []
    for k in range(0, len(states), -(-len(states) // 8) or 1):
        x = states[k] + np.outer(np.append(0, lengths), np.eye(states.shape[1])[variable])
        values = finder.steady.eigenvalues(finder.jacobian(x, p[k]), x, p[k])
        changed = np.abs(values[1:] - values[0]).max(axis=1) > 0.3 * np.abs(values[0]).max()
        found += lengths[changed][:1].tolist()
    return float(np.median(found)) if found else np.nan

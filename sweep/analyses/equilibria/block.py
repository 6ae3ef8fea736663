"""The work of one task: the equilibria of a block of cells, their tracks, and its Hopf points."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.analyses.equilibria.options import Equilibria
from sweep.analyses.equilibria.species import without_unreal
from sweep.analyses.search_box import finder_for
from sweep.dynamics.roots import continuum, degenerate
from sweep.dynamics.roots.equilibrium_set import (
    EquilibriumSet,
    equilibria,
    face_code,
    judged,
    suited,
)
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.roots.strata import Strata
from sweep.dynamics.roots.tolerances import ROUNDING, SAME
from sweep.dynamics.stability import jacobian_at_roots, spectrum
from sweep.dynamics.system import SteadyProblem
from sweep.flags import EquilibriumType, OnSwitch, Search
from sweep.numerics import tracking
from sweep.numerics.angles import on_circle
from sweep.numerics.rows import largest, some
from sweep.numerics.tracking import Items
from sweep.store.format import extent
from sweep.study.grid import Grid, Region
from sweep.study.reduced import ReducedSystem
from sweep.systems.kinds import system_of
from sweep.systems.ode import hopf
from sweep.systems.ode.invasion import Generations, growth_rates

_OTHER_INDEX = 0.05  # added to the distance between roots on opposite sides of a fold


@dataclass(frozen=True)
class Searcher:
    """What a task needs. It can be pickled."""

    finder: Finder
    reduced: ReducedSystem
    whole: SteadyProblem  # with every variable
    generations: Generations | None

    @classmethod
    def of(
        cls, reduced: ReducedSystem, options: Equilibria, grid: Grid, ranges: Mapping[str, Any] = {}
    ) -> "Searcher":
        whole, generations = system_of(reduced.whole), None
        if infected := options.infected:
            generations = Generations.of(whole.compiled, infected, options.births(reduced.whole))
        finder = finder_for(reduced, system_of(reduced.model), grid, ranges)
        return cls(finder, reduced, whole.steady, generations)

    def r0(self, x: Floats, p: Floats) -> Floats:
        """NaN where it depends on the start, and ``x`` is not the one that fixes the totals."""
        found, _ = equilibria(self.finder, p, (len(p),), 1)
        own, totals = self.reduced.start(p), self.reduced.totals
        self._lines(found, p)
        state = self.reduced.expanded(found.state, p[found.cell])
        r0 = self._when_rare(found, state, np.zeros(state.shape, bool), p)["r0"]
        on_line = np.isin(np.arange(len(p)), found.cell[found.continuum])
        moved = on_line & some(~np.isclose(x, own, 1e-12, 0))
        moved |= ~np.isclose(totals.of(x, p), totals.of(own, p), 1e-12, 0).all(axis=1)
        return np.where(moved, np.nan, r0)

    def survey(
        self, grid: Grid, effort: int, region: Region
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The details of a chunk, and the outline that joins it to the others."""
        finder, reduced, wider = self.finder, self.reduced, grid.overlapping(region)
        shape, p = extent(wider), grid.cells(reduced.model.parameters, wider)
        found, coverage = equilibria(finder, p, shape, effort)
        found = without_unreal(found, reduced, p)
        lines, values = self._lines(found, p), found.spectrum.eigenvalues
        state = reduced.expanded(found.state, p[found.cell])
        absent = (state == 0) & self.whole.nonnegative
        absent[:, reduced.kept] = finder.lacking(found.state, p[found.cell])

        determinant = (values - finder.steady.singular_eigenvalue).prod(axis=1).real
        side = _OTHER_INDEX * np.nan_to_num(np.sign(determinant))
        position = np.column_stack([self._position(found.state), side])
        items = Items(found.cell, face_code(~absent) * 2 + found.continuum, position)
        expected = functools.partial(self._expected, found, items, p)
        links = tracking.links(items, shape, expected=expected)
        track = tracking.tracks(items, links)

        own = np.zeros(shape, bool)  # the cells that are not those of the overlap
        own[tuple(map(slice, extent(region)))] = True
        own, mine = own.ravel(), own.ravel()[found.cell]
        each_cell = self._when_rare(found, state, absent, p)
        each_cell["search"] = np.where(coverage.incomplete, Search.INCOMPLETE, Search.SETTLED)
        each_cell |= {"proved": coverage.proved, "obstacle": coverage.obstacle}
        each_cell["unexamined"] = np.full((len(p), 2, len(reduced.whole.names)), np.nan)
        each_cell["unexamined"][:, :, reduced.kept] = coverage.unexamined
        each_root = lines | {
            "cell": (own.cumsum() - 1)[found.cell],
            "track": track,
            "state": state,
            "eigenvalues": values,
            "stability": found.spectrum.stability,
            "type": np.where(found.continuum, EquilibriumType.CONTINUUM, found.spectrum.type),
            "invasion": each_cell.pop("invasion"),
        }
        each_root |= self._on_switches(found) if finder.steady.pieces else {}
        details = {name: column[mine] for name, column in each_root.items()}
        details |= {name: column[own] for name, column in each_cell.items()}
        details["at_infinity"] = degenerate.at_infinity(finder, p[own])
        ends = tracking.all_links(links)
        points = self._hopf_points(found, p, ends[:, mine[ends[0]]])
        points["track"] = track[points.pop("from")]
        outline = tracking.outline(items, track, wider, grid.shape)
        return details, outline | {f"hopf_{name}": column for name, column in points.items()}

    def _on_switches(self, found: EquilibriumSet) -> dict[str, np.ndarray]:
        values, single = found.spectrum.eigenvalues.copy(), found.on_switch == OnSwitch.JUMP
        for rows, stratum in Strata(self.finder).holding(found.on):
            values[rows] = stratum.finder.steady.shown(values[rows])
        on = np.where(found.on.any(axis=1, keepdims=True), found.on, found.kinks)
        return {
            "eigenvalues": values,
            "on_switch": found.on_switch,
            "switch_number": on.any(axis=1) * (1 + on.argmax(axis=1)),
            "switch_weight": np.where(single, (found.sides * on).sum(axis=1), np.nan),
        }

    def _hopf_points(
        self, found: EquilibriumSet, p: Floats, ends: Indices
    ) -> dict[str, np.ndarray]:
        """Those of the pieces, and those of the sliding flow on each switch."""
        held, n = some(found.on), self.finder.steady.n
        parts = [hopf.between(self.finder, found, p, ends[:, ~some(held[ends].T)])]
        # The sliding flow must be planar at least, and its other switches must keep their sides.
        alike = (found.on[ends[0]] == found.on[ends[1]]).all(axis=1) & (n > 2)
        ends = ends[:, alike & (found.on_switch[ends[0]] == OnSwitch.JUMP)]
        for pairs, stratum in Strata(self.finder).holding(found.on[ends[0]]):
            rows = ends[:, pairs].ravel()
            lifted, at = found[rows].lifted(stratum, p)
            at[len(pairs) :, p.shape[1] :] = at[: len(pairs), p.shape[1] :]
            own = hopf.between(stratum.finder, lifted, at, lifted.cell.reshape(2, -1))
            own |= {"state": own["state"][:, :n], "parameters": own["parameters"][:, : p.shape[1]]}
            parts.append(own | {"from": rows[own["from"]]})
        points = {name: np.concatenate([own[name] for own in parts]) for name in parts[0]}
        return points | {"sliding": held[points["from"]]}

    def _when_rare(
        self, found: EquilibriumSet, state: Floats, absent: Flags, p: Floats
    ) -> dict[str, np.ndarray]:
        """The growth rates at each equilibrium, and the R0 of each cell."""
        scale = np.abs(state) + self.finder.box.least.min()
        scale[:, self.reduced.kept] = self.finder.scale(found.state)
        jacobian = jacobian_at_roots(self.whole, state, p[found.cell], scale)
        rates = {"invasion": growth_rates(jacobian, absent)}
        # On a threshold, a rate is only what rounding leaves of its terms.
        slight = np.abs(rates["invasion"]) < SAME * largest(largest(np.abs(jacobian)))[:, None]
        if len(rows := np.flatnonzero(some(slight))):
            terms = self.whole.jacobian_rows.rounding(0.0, state[rows], p[found.cell[rows]])
            own = terms[:, :: self.whole.n + 1]
            rates["invasion"][rows] *= ~(np.abs(rates["invasion"][rows]) < ROUNDING * own)
        if self.generations:
            # Along a line, R0 is that beside the start. Without a start it has no value.
            jacobian[found.continuum & some(np.isnan(self.reduced.start(p)))[found.cell]] = np.nan
            rates["r0"] = self.generations.r0(found.cell, state, p, jacobian)
        return rates

    def _position(self, x: Floats) -> Floats:
        """Logarithmic away from zero, to tell roots of any size apart; angles on a circle."""
        box, wrap = self.finder.box, self.finder.steady.wrap
        return np.hstack([np.arcsinh(10 * x / box.usual)[:, wrap == 0], *on_circle(x, wrap)])

    def _expected(
        self, found: EquilibriumSet, items: Items, p: Floats, roots: Indices, cells: Indices
    ) -> Floats:
        """Where roots lie in the next cells, if they can be followed there.

        On a coarse grid the nearest root may be another. Only those with a rival are worth it.
        """
        position, kinds = items.position[roots], np.unique(items.kind, return_inverse=True)[1]
        keys = items.cell * (kinds.max(initial=0) + 1) + kinds
        rivalled = np.bincount(keys, minlength=1)[keys[roots]] > 1
        rivals = np.flatnonzero(rivalled & ~found.on[roots].any(axis=1))
        root = found[roots[rivals]]
        there = self.finder.followed(root.state, p[root.cell], p[cells[rivals]])
        sure = ~np.isnan(there[:, 0])
        position[rivals[sure], :-1] = self._position(there[sure])
        return position

    def _lines(self, found: EquilibriumSet, p: Floats) -> dict[str, Any]:
        """The ends of each line of equilibria. In ``found``, it moves to beside the start."""
        reduced, lines, n = self.reduced, np.flatnonzero(found.continuum), len(self.reduced.kept)
        ends = np.full((len(found), 3, len(reduced.whole.names)), np.nan)
        unstable = np.zeros((len(found), 2), bool)
        for rows, stratum in Strata(self.finder).holding(found.on[lines]):
            chosen, at = lines[rows], p[found.cell[lines[rows]]]
            own, sided = found[chosen].lifted(stratum, p)
            start = stratum.state(reduced.start(at)[:, reduced.kept], own.sides)
            finder = suited(stratum.finder, sided)
            line = continuum.traced(finder, own.state, sided, start, len(stratum.on))
            for k, points in enumerate((line.ends[:, 0], line.ends[:, 1], line.change)):
                ends[chosen, k] = reduced.expanded(points[:, :n], at)
            unstable[chosen], found.state[chosen] = line.unstable, line.nearest[:, :n]
            found.sides[chosen[:, None], stratum.on] = line.nearest[:, n:]
            if stratum.on:  # its own, even at an end
                scale = finder.scale(line.nearest)
                found.spectrum[chosen] = spectrum(finder.steady, line.nearest, sided, scale)
            else:
                judged(suited(self.finder, at), found, chosen, p)
        return {"line_ends": ends[:, :2], "line_unstable": unstable, "line_change": ends[:, 2]}

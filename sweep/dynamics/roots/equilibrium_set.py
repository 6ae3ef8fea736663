"""The equilibria of a block of cells, each once, with their spectra."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from kernels.simd.interval import EPSILON
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots import degenerate, edges, enclosed
from sweep.dynamics.roots.continuum import separate
from sweep.dynamics.roots.proof import Proof, prove
from sweep.dynamics.roots.search import Finder, Found
from sweep.dynamics.roots.strata import Strata, Stratum
from sweep.dynamics.roots.tolerances import RESIDUAL, ROUNDING, SAME
from sweep.dynamics.stability import Spectrum, on_switches, spectrum
from sweep.flags import Obstacle, OnSwitch, Stability
from sweep.numerics import tracking
from sweep.numerics.rows import Rows, every, rank_within, some

MOST_EQUILIBRIA = 256  # on one face of one cell; sin(x) in a wide box has any number
_MOST_MEETINGS = 16  # sets of jumps on which a cell may rest at once. Each is a model to compile
_ALL_STARTS = 2**21  # a grid too small to use these gets more effort in each cell
_MOST_EFFORT = 32
_BOXES = 8  # of a proof, for each start that the search would have


@dataclass(frozen=True)
class EquilibriumSet(Rows):
    """A row for each equilibrium, in the order of their cells."""

    cell: Indices
    state: Floats
    spectrum: Spectrum
    continuum: Flags
    sides: Floats  # [row, switch]: 0 or 1; on a jump that holds it, the weight of the field above
    on: Flags  # those jumps
    kinks: Flags  # the switches that leave it without a Jacobian, though the field is continuous

    @classmethod
    def empty(cls, n: int) -> "EquilibriumSet":
        cell, none = np.zeros(0, np.intp), np.zeros(0, bool)
        spectrum = Spectrum(np.zeros((0, n)), np.zeros((0, n), np.intp), none)
        return cls.smooth(cell, np.zeros((0, n)), spectrum, none)

    @classmethod
    def smooth(cls, cell: Indices, x: Floats, spectra: Spectrum, lines: Flags) -> "EquilibriumSet":
        return cls(cell, x, spectra, lines, x[:, :0], x[:, :0] > 0, x[:, :0] > 0)

    @property
    def stable(self) -> Flags:
        return np.asarray(self.spectrum.stability == Stability.STABLE)

    @property
    def on_switch(self) -> Indices:
        cases = [self.on.sum(axis=1) > 1, self.on.any(axis=1), self.kinks.any(axis=1)]
        return np.select(cases, [OnSwitch.MEETING.value, OnSwitch.JUMP.value, OnSwitch.KINK.value])

    def lifted(self, stratum: Stratum, p: Floats) -> tuple["EquilibriumSet", Floats]:
        """As roots of a stratum that holds them all, with a row of its parameters for each."""
        own = replace(self, cell=np.arange(len(self)), state=stratum.state(self.state, self.sides))
        return own, stratum.parameters(p[self.cell], self.sides)

    def signature(self, cell: int) -> list[int]:
        """How many unstable modes each equilibrium of a cell has."""
        return sorted((self.spectrum.signs[self.cell == cell] > 0).sum(axis=1).tolist())


def effort_for(finder: Finder, cells: int) -> int:
    affordable = _ALL_STARTS // (cells * finder.starts(1).size * finder.steady.n)
    return int(np.clip(affordable, 1, _MOST_EFFORT))


def suited(finder: Finder, p: Floats) -> Finder:
    return replace(finder, steady=finder.steady.suited_to(p))


@dataclass(frozen=True)
class Coverage(Rows):
    """How sure it is that a cell has no further equilibria."""

    obstacle: Indices
    unexamined: Floats  # [cell, 2, variable]: the ends of a box that holds any others; else NaN
    incomplete: Flags  # the search kept finding more

    @property
    def proved(self) -> Flags:
        return np.asarray(self.obstacle == Obstacle.NONE)

    def joined(self, other: "Coverage") -> "Coverage":
        """With that of another stratum."""
        ends = np.stack([self.unexamined, other.unexamined[:, :, : self.unexamined.shape[2]]])
        ends = np.stack([np.fmin.reduce(ends[:, :, 0]), np.fmax.reduce(ends[:, :, 1])], axis=1)
        worse = np.where(
            self.proved | (other.obstacle < self.obstacle) & ~other.proved,
            other.obstacle,
            self.obstacle,
        )
        return Coverage(worse, ends, self.incomplete | other.incomplete)


def equilibria(
    finder: Finder, p: Floats, shape: tuple[int, ...], effort: int
) -> tuple[EquilibriumSet, Coverage]:
    """One point for each equilibrium or continuum: of each piece, and on each switch."""
    if not finder.steady.pieces:
        return _zeros(finder, p, shape, effort)
    strata, n, parts = Strata(finder), finder.steady.n, []
    nowhere, tries = np.full((len(p), 2, n), np.nan), np.zeros(len(p), np.intp)
    coverage = Coverage(0 * tries, nowhere, tries > 0)
    sets, doubts = [tuple[int, ...]()], dict[tuple[int, ...], Flags]()
    for on in sets:
        # Intervals across a jump as it is written hold both fields. So a proof on fewer switches
        # has ruled out the rests on these.
        wanted = tries >= 0
        for fewer in itertools.combinations(on, len(on) - 1) if on else ():
            wanted &= doubts.get(fewer, False)
        tries += wanted & (len(on) > 1)
        coverage.incomplete[wanted & (tries > _MOST_MEETINGS)] = True
        if not len(cells := np.flatnonzero(wanted & (tries <= _MOST_MEETINGS))) and on:
            continue
        stratum, doubts[on] = strata.of(list(on)), wanted & strata.few
        for sides in strata.sides(stratum.on):
            layout = shape if len(cells) == len(p) else cells.shape
            own, covered = _in_stratum(stratum, sides, p[cells], layout, effort)
            coverage[cells] = coverage[cells].joined(covered)
            doubts[on][cells] |= ~covered.proved
            parts.append(replace(own, cell=cells[own.cell]))
        sets += [(*on, k) for k in strata.jumps if k > max(on, default=-1)]
    found = EquilibriumSet.stacked(parts)
    return _distinct(strata, found[np.argsort(found.cell, kind="stable")], p), coverage


def _in_stratum(
    stratum: Stratum, sides: Floats, p: Floats, shape: tuple[int, ...], effort: int
) -> tuple[EquilibriumSet, Coverage]:
    p, n = stratum.parameters(p, sides), stratum.finder.steady.n - len(stratum.on)
    found, coverage = _zeros(stratum.finder, p, shape, effort, cut=bool(stratum.on))
    # At the end of a weight, a piece rests too. Where nothing is proved, its own search tells more.
    ends = some(np.abs(found.state[:, n:] - 0.5) > 0.5 - ROUNDING)
    ends &= ~found.continuum & ~coverage.proved[found.cell]
    found = found[~ends & ~stratum.is_idle(found.state, p[found.cell])]
    held, sides = np.zeros((len(found), sides.size), bool), sides.repeat(len(found), axis=0)
    held[:, stratum.on], sides[:, stratum.on] = True, found.state[:, n:]
    return replace(
        found, state=found.state[:, :n], sides=sides, on=held, kinks=held & False
    ), coverage


def _distinct(strata: Strata, found: EquilibriumSet, p: Floats) -> EquilibriumSet:
    """Each once. Of several strata that have a point, it belongs to that on the most switches."""
    x, scale, line = found.state, strata.whole.scale(found.state), found.continuum
    placed, rank = strata.whole.steady.placed(x, p[found.cell], scale), found.on.sum(axis=1)
    own, other = tracking.partners(found.cell, found.cell)
    same = every(np.abs(x[own] - x[other]) < SAME * scale[own]) & (line[own] <= line[other])
    # A continuum on a switch has taken in whatever else lies on that switch and on its face.
    along = (rank[other] > rank[own]) & every(placed.on[own] >= found.on[other])
    alike = (rank[other] == rank[own]) & line[own] & placed.touches[other]
    alike &= some((found.sides[own] != found.sides[other]) & ~found.on[own])
    same |= line[other] & (along | alike & every((x[own] == 0) == (x[other] == 0)))
    inside = (
        every(found.sides[:, strata.jumps] == placed.sides[:, strata.jumps]) if strata.jumps else 0
    )
    order = (4 * rank + 2 * line + inside) * len(found) - np.arange(len(found))
    repeated = own[same & placed.touches[own] & (order[other] > order[own])]

    # A continuum keeps the stratum in which it can be followed.
    fixed = np.isin(range(found.on.shape[1]), strata.jumps) & strata.few
    kept = line[:, None] & (fixed | found.on) | found.on & (rank > 1)[:, None]
    found.sides[:] = np.where(kept, found.sides, placed.sides)
    found.on[:] = np.where(line[:, None], found.on, placed.on & placed.held[:, None])
    # As it is written, a model has no Jacobian even where only a piece that is not in use has none.
    doubtful = (placed.touches | found.spectrum.rough) & ~(line & (rank > 0))
    judged(strata.whole, found, np.flatnonzero(doubtful), p)
    return found[~np.isin(np.arange(len(found)), repeated)]


def judged(finder: Finder, found: EquilibriumSet, rows: Indices, p: Floats) -> None:
    """Give these rows their spectra, by all the pieces that touch them."""
    steady, x, at = finder.steady, found.state[rows], p[found.cell[rows]]
    if not steady.pieces:
        found.spectrum[rows] = spectrum(steady, x, at, finder.scale(x))
    elif len(rows):
        placed = steady.placed(x, at, finder.scale(x))
        found.kinks[rows] = placed.on & ~placed.held[:, None]
        found.spectrum[rows] = on_switches(steady, x, at, finder.scale(x), placed)


def _zeros(
    finder: Finder, p: Floats, shape: tuple[int, ...], effort: int, cut: bool = False
) -> tuple[EquilibriumSet, Coverage]:
    """Of the residual as it is written. The search serves where the proof leaves off.

    The bounds of a weight may ``cut`` a line of them into several.
    """
    finder = suited(finder, p)
    box, steady, budget = finder.box, finder.steady, _BOXES * len(finder.starts(1))
    proof = prove(finder, p, shape, budget)
    certain, open_ = enclosed.roots(finder, proof, p)
    sought, incomplete = _searched(finder, np.flatnonzero(open_), p, shape, effort)
    # No budget is enough for a line of equilibria, so only the others get more.
    hard = (proof.obstacle == Obstacle.BUDGET) & (effort > 1)
    hard[sought.cell[~finder.isolated(sought, p)]] = False
    if len(cells := np.flatnonzero(hard)):
        proof = _persevered(finder, proof, cells, p, budget * effort)
        certain, open_ = enclosed.roots(finder, proof, p)
    found = Found.joined([certain, finder.unknown(certain, sought[open_[sought.cell]])])

    cell, state, obstacle = found.cell, found.state, proof.obstacle
    # A root that is proved is known to its own last digits, however small it is.
    least = box.least * np.where(obstacle[cell, None] == Obstacle.NONE, EPSILON, 1.0)
    spectra = spectrum(steady, state, p[cell], np.abs(state) + least)
    vague = spectra.singular & (obstacle > 0)[cell]
    incomplete[cell[vague]] = False  # what kept turning up was more of the same root
    # Of what the search found, only a simple root's populations keep their digits near zero.
    noisy = (found.hits > 0)[:, None] & (vague[:, None] | ~steady.structure.relative)
    state[np.abs(state) <= RESIDUAL * box.least * noisy] = 0.0  # nor any negative zero
    keep, continuum = degenerate.thinned(finder, found, p, vague)
    if cut and continuum.any():
        flat = continuum | vague & keep
        keep[flat], crowded = separate(finder, found[flat], p, continuum[flat])
        incomplete[crowded] = True
    keep[continuum] &= ~degenerate.mirages(finder, found[continuum], p)
    keep[degenerate.repeats(finder, found, p, ~vague & open_[cell])] = False
    incomplete = open_ & (incomplete | (not finder.faces()[1]))

    kept = np.flatnonzero(keep)[np.abs(state[keep]).sum(axis=1).argsort(kind="stable")]
    face = np.unique(face_code(~steady.absent(state[kept])), return_inverse=True)[1]
    surplus = kept[rank_within(cell[kept] * len(kept) + face) >= MOST_EQUILIBRIA]
    keep[surplus], incomplete[cell[surplus]], obstacle[cell[surplus]] = False, True, Obstacle.BUDGET

    rest, unexamined = proof.rest.hulls(proof.rest.cell), np.full((len(p), 2, steady.n), np.nan)
    unexamined[rest.cell] = np.stack([rest.low, rest.high], axis=1).clip(box.low, box.high)
    unexamined[cell[surplus]] = box.low, box.high
    coverage = Coverage(obstacle, unexamined, incomplete)
    return EquilibriumSet.smooth(cell, state, spectra, continuum)[keep], coverage


def _persevered(finder: Finder, proof: Proof, cells: Indices, p: Floats, budget: int) -> Proof:
    """With a larger budget for some cells, unless it is too small even for the middle one."""
    middle = cells[[len(cells) // 2]]
    for chosen in (middle, cells[cells != middle]):
        if len(chosen):
            proof = proof.improved(chosen, prove(finder, p[chosen], chosen.shape, budget))
        if proof.obstacle[middle] == Obstacle.BUDGET:
            break
    return proof


def _searched(
    finder: Finder, cells: Indices, p: Floats, shape: tuple[int, ...], effort: int
) -> tuple[Found, Flags]:
    """What Newton's method finds in some cells, and the cells in which it kept finding more."""
    incomplete = np.zeros(len(p), bool)
    if not len(cells):
        return Found(cells, np.zeros((0, finder.steady.n)), cells), incomplete
    shape = shape if len(cells) == len(p) else cells.shape
    found, incomplete[cells] = finder.search(p[cells], shape, effort)
    found = edges.with_edge_roots(finder, found, p[cells], shape, effort)
    found = found[~finder.are_poles(found.state, p[cells[found.cell]])]
    return replace(found, cell=cells[found.cell]), incomplete


def face_code(present: Flags) -> Indices:
    """Equal on one face, and rising with the species present, as papers number equilibria."""
    k = np.arange(present.shape[1])
    weights = np.where(k < 50, 2 ** np.minimum(k, 49), 3 ** (k % 29))
    return np.asarray(present.sum(axis=1) * 2**55 + present @ weights)

"""The equilibria of a block of cells, each once, with their spectra."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots import degenerate, edges
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.stability import Spectrum, spectrum
from sweep.flags import Stability
from sweep.numerics.rows import Rows, rank_within

MOST_EQUILIBRIA = 256  # on one face of one cell; sin(x) in a wide box has any number
_ZERO = 1e-14  # of the box
_ALL_STARTS = 2**21  # a grid too small to use these gets more starts in each cell
_MOST_EFFORT = 32


@dataclass(frozen=True)
class EquilibriumSet(Rows):
    """A row for each equilibrium, in the order of their cells."""

    cell: Indices
    state: Floats
    spectrum: Spectrum
    continuum: Flags

    @classmethod
    def empty(cls, n: int) -> "EquilibriumSet":
        cell, none = np.zeros(0, np.intp), np.zeros(0, bool)
        spectrum = Spectrum(np.zeros((0, n)), np.zeros((0, n), np.intp), none)
        return cls(cell, np.zeros((0, n)), spectrum, none)

    @property
    def stable(self) -> Flags:
        return np.asarray(self.spectrum.stability == Stability.STABLE)

    def signature(self, cell: int) -> list[int]:
        """How many unstable modes each equilibrium of a cell has."""
        return sorted((self.spectrum.signs[self.cell == cell] > 0).sum(axis=1).tolist())


def effort_for(finder: Finder, cells: int) -> int:
    affordable = _ALL_STARTS // (cells * finder.starts(1).size * finder.steady.n)
    return int(np.clip(affordable, 1, _MOST_EFFORT))


def suited(finder: Finder, p: Floats) -> Finder:
    return Finder(finder.steady.suited_to(p, p), finder.box)


def equilibria(
    finder: Finder, p: Floats, shape: tuple[int, ...], effort: int
) -> tuple[EquilibriumSet, Flags]:
    """One point for each equilibrium or continuum, and the cells that may have more."""
    finder, box, steady = suited(finder, p), finder.box, finder.steady
    found, incomplete = finder.search(p, shape, effort)
    found = edges.with_edge_roots(finder, found, p, shape, effort)
    cell, state = found.cell, found.state
    tiny = np.abs(state) < _ZERO * 10 ** (4 - box.decades) * box.width
    state[(tiny & ~steady.structure.relative) | (state == 0)] = 0.0  # nor any negative zero
    spectra = spectrum(finder.steady, state, p[cell], finder.scale(state))
    incomplete[cell[spectra.singular]] = False  # what kept turning up was more of the same root
    keep, continuum = degenerate.thinned(finder, found, p, spectra.singular)
    keep[degenerate.repeats(finder, found, p, ~spectra.singular)] = False

    kept = np.flatnonzero(keep)[np.abs(state[keep]).sum(axis=1).argsort(kind="stable")]
    face = np.unique(face_code(~steady.absent(state[kept])), return_inverse=True)[1]
    surplus = kept[rank_within(cell[kept] * 2**20 + face) >= MOST_EQUILIBRIA]
    keep[surplus], incomplete[cell[surplus]] = False, True
    incomplete |= not finder.faces()[1]
    return EquilibriumSet(cell, state, spectra, continuum)[keep], incomplete


def face_code(present: Flags) -> Indices:
    """Equal on one face, and rising with the species present, as papers number equilibria."""
    k = np.arange(present.shape[1])
    weights = np.where(k < 50, 2 ** np.minimum(k, 49), 3 ** (k % 29))
    return np.asarray(present.sum(axis=1) * 2**55 + present @ weights)

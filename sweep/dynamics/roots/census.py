"""The equilibria of a block of cells, each once, with their eigenvalues."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots import degenerate, edges
from sweep.dynamics.roots.search import Finder, Found
from sweep.dynamics.roots.stability import Spectrum, spectrum

MOST_EQUILIBRIA = 256  # on one face of one cell; sin(x) in a wide box has any number
_ZERO = 1e-14  # of the box
_ALL_STARTS = 2**21  # a grid too small to use these gets more starts in each cell
_MOST_EFFORT = 32


@dataclass(frozen=True)
class Equilibria:
    """The equilibria of some cells, a line for each, and what holds of each cell."""

    found: Found
    spectrum: Spectrum
    continuum: Flags
    incomplete: Flags


def effort_for(finder: Finder, cells: int) -> int:
    affordable = _ALL_STARTS // (cells * finder.starts(1).size * finder.field.n)
    return int(np.clip(affordable, 1, _MOST_EFFORT))


def equilibria(finder: Finder, p: Floats, shape: tuple[int, ...], effort: int) -> Equilibria:
    """Search the cells, and keep one point for each equilibrium or continuum."""
    finder = finder.suited_to(p)
    found, incomplete = finder.search(p, shape, effort)
    found = edges.with_edge_roots(finder, found, p, shape, effort)
    state = found.state
    state[
        (np.abs(state) < _ZERO * 10 ** (4 - finder.box.decades) * finder.box.width)
        & ~finder.structure.relative
    ] = 0.0
    state += 0.0  # no negative zeros
    full = spectrum(finder, state, p[found.cell])
    incomplete[found.cell[full.zero]] = False  # what kept turning up was more of the same root
    keep, continuum = degenerate.thinned(finder, found, p, full.zero)
    keep[degenerate.repeats(finder, found, p, ~full.zero)] = False

    kept = np.flatnonzero(keep)
    place = (
        found.cell[kept] * 2**20
        + np.unique(face_code(~finder.absent(state[kept])), return_inverse=True)[1]
    )
    order = np.lexsort([np.abs(state[kept]).sum(axis=1), place])
    surplus = kept[order][
        np.arange(len(kept)) - np.searchsorted(place[order], place[order]) >= MOST_EQUILIBRIA
    ]
    keep[surplus], incomplete[found.cell[surplus]] = False, True
    kept_spectrum = Spectrum(full.eigenvalues[keep], full.signs[keep], full.zero[keep])
    return Equilibria(
        found[keep], kept_spectrum, continuum[keep], incomplete | (not finder.faces()[1])
    )


def face_code(present: Flags) -> Indices:
    """Equal on one face, and rising with the species present, as papers number equilibria."""
    n = present.shape[1]
    weights = np.where(
        np.arange(n) < 50,
        2 ** np.minimum(np.arange(n), 49),
        3 ** (np.arange(n) % 29),
    )
    return np.asarray(present.sum(axis=1) * 2**55 + present @ weights)

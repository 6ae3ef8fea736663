"""The work of one task: the equilibria of a block of cells, their tracks, and its Hopf points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.equilibria import degenerate, hopf
from sweep.equilibria.search import Finder, Found
from sweep.equilibria.stability import Spectrum, spectrum
from sweep.numerics import linear, tracking
from sweep.store.flags import EquilibriumType, Search
from sweep.store.format import extent
from sweep.study.grid import Grid, Region

MOST_EQUILIBRIA = 256  # on one face of one cell; sin(x) in a wide box has any number
_ZERO = 1e-14  # of the box
_OTHER_INDEX = 0.05  # added to the distance between roots on opposite sides of a fold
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
    found, incomplete = finder.search(p, shape, effort)
    state = found.state
    state[
        (np.abs(state) < _ZERO * 10 ** (4 - finder.box.decades) * finder.box.width)
        & ~finder.structure.relative
    ] = 0.0
    state += 0.0  # no negative zeros
    full = spectrum(finder, state, p[found.cell])
    incomplete[found.cell[full.zero]] = False  # what kept turning up was more of the same root
    keep, continuum = degenerate.thinned(finder, found, p, full.zero)

    kept = np.flatnonzero(keep)
    place = (
        found.cell[kept] * 2**20 + np.unique(face_code(finder, state[kept]), return_inverse=True)[1]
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


def face_code(finder: Finder, x: Floats) -> Indices:
    """Equal on one face, and rising with the species present, as papers number equilibria."""
    present = ~finder.absent(x)
    weights = np.where(
        np.arange(x.shape[1]) < 50,
        2 ** np.minimum(np.arange(x.shape[1]), 49),
        3 ** (np.arange(x.shape[1]) % 29),
    )
    return np.asarray(present.sum(axis=1) * 2**55 + present @ weights)


def _position(finder: Finder, x: Floats) -> Floats:
    """Logarithmic away from zero, so that roots of any size are told apart; angles on a circle."""
    angle = finder.wrap > 0
    phase = 2 * np.pi * x[:, angle] / finder.wrap[angle]
    unit = 10 ** (2 - finder.box.decades) * finder.box.width
    return np.hstack([np.arcsinh(x / unit)[:, ~angle], np.cos(phase), np.sin(phase)])


def survey(
    finder: Finder, grid: Grid, names: tuple[str, ...], effort: int, region: Region
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The details of a chunk, and the outline that joins it to the others."""
    wider = grid.overlapping(region)
    shape, p = extent(wider), grid.cells(names, wider)
    result = equilibria(finder, p, shape, effort)
    found, values = result.found, result.spectrum.eigenvalues

    index = _OTHER_INDEX * np.nan_to_num(np.sign(values.prod(axis=1).real))
    position = np.column_stack([_position(finder, found.state), index])
    items = tracking.Items(
        found.cell, face_code(finder, found.state) * 2 + result.continuum, position
    )
    links = tracking.links(items, shape)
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
        "state": found.state[mine],
        "eigenvalues": values[mine],
        "stability": result.spectrum.stability[mine],
        "type": np.where(result.continuum, EquilibriumType.CONTINUUM, result.spectrum.type)[mine],
        "search": np.where(result.incomplete, Search.INCOMPLETE, Search.SETTLED)[own >= 0],
        "at_infinity": degenerate.at_infinity(finder, p[own >= 0]),
    }
    left, right = (np.concatenate([np.arange(0), *(link[end] for link in links)]) for end in (0, 1))
    crossings = _hopf_points(finder, result, p, track, np.stack([left, right])[:, mine[left]])
    return details, tracking.outline(items, track, wider, grid.shape) | crossings


def _hopf_points(
    finder: Finder, result: Equilibria, p: Floats, track: Indices, ends: Indices
) -> dict[str, Any]:
    found, value = result.found, hopf.pair_sum(result.spectrum.eigenvalues)
    # Along a family of centres the sign is only rounding.
    neutral = (result.spectrum.signs == 0).any(axis=1)
    changes = ((value[ends[0]] < 0) != (value[ends[1]] < 0)) & np.isfinite(value[ends]).all(axis=0)
    ends = ends[:, changes & ~neutral[ends].all(axis=0)]
    x, at, real = hopf.refine(finder, found.state[ends], p[found.cell[ends]], value[ends])
    omega = hopf.frequency(linear.eigenvalues(finder.jacobian(x, at)))
    return {
        "hopf_state": x,
        "hopf_parameters": at,
        "hopf_frequency": omega,
        "hopf_track": track[ends[0, real]],
    }

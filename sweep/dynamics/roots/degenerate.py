"""Equilibria that are not simple: multiple roots, whole lines of them, and those at infinity."""

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.search import Finder, Found
from sweep.numerics import linear, spread, tracking
from sweep.numerics.rows import every, largest

_SIDESTEP = 1e-2  # relative: well outside the cloud of points that pass for a multiple root
_FLAT = 1e-11  # a relative residual that is zero
_NUDGE = 1e-5  # of the parameters
_MOST_FACES = 32  # that are tested for an equilibrium at infinity


def _reach(finder: Finder, x: Floats) -> Floats:
    """Like `Finder.scale`, but a variable at zero may move as far as the others do."""
    share = np.maximum(largest(np.abs(x) / finder.box.width), 1e-4 if finder.box.chosen else 1e-2)
    small = np.abs(x) < 1e-3 * share[:, None] * finder.box.width
    return finder.scale(x) + np.where(small, share[:, None] * finder.box.width, 0.0)


def on_continuum(finder: Finder, x: Floats, p: Floats) -> Flags:
    """For roots with a zero eigenvalue: whether more roots lie along its direction."""
    scale = _reach(finder, x)
    jacobian = np.nan_to_num(finder.jacobian(x, p) * scale[:, None, :])
    rows = largest(np.abs(jacobian))[:, :, None]
    direction = np.linalg.svd(jacobian / np.where(rows > 0, rows, 1.0))[2][:, -1]
    direction[np.abs(direction) < 1e-9] = 0.0  # stay on the face
    result = np.zeros(len(x), bool)
    for side in (_SIDESTEP, -_SIDESTEP):
        moved = x + side * direction * scale
        result |= (
            largest(np.abs(finder.polished(moved, p) - moved) / scale)
            < 0.2 * _SIDESTEP / x.shape[1] ** 0.5
        )
    return result


def thinned(finder: Finder, found: Found, p: Floats, singular: Flags) -> tuple[Flags, Flags]:
    """Which roots to keep, one for each cloud and each continuum, and which lie on a continuum."""
    keep, continuum = np.ones(len(found), bool), np.zeros(len(found), bool)
    chosen = np.flatnonzero(singular)
    if not len(chosen):
        return keep, continuum
    continuum[chosen] = on_continuum(finder, found.state[chosen], p[found.cell[chosen]])

    # A continuum may be curved, so all of it that lies on one face counts as one.
    points = np.flatnonzero(continuum)
    places = np.column_stack([found.cell[points], finder.absent(found.state[points])])
    keep[points] = False
    keep[points[np.unique(places, axis=0, return_index=True)[1]]] = True

    chosen = np.flatnonzero(singular & keep)
    first, second = (
        chosen[side] for side in tracking.partners(found.cell[chosen], found.cell[chosen])
    )
    first, second = first[first < second], second[first < second]
    a, b, at = found.state[first], found.state[second], p[found.cell[first]]
    between = a + 0.382 * (b - a)  # not the middle, where symmetry may put a third root
    terms = np.einsum("cij,cj->ci", np.abs(finder.jacobian(between, at)), finder.scale(between))
    connected = every(np.abs(finder.field(0.0, between, at)) <= _FLAT * terms)
    cloud = 0.1 * finder.scale(a) + (1e-7 if finder.box.chosen else 1e-4) * finder.box.width
    near = every(np.abs(a - b) < cloud)
    joined = connected | (near & ~continuum[first] & ~continuum[second])
    # A cloud is represented by its first point, which is the exact one; a line by an inner point.
    keep[np.where(continuum[second], first, second)[joined]] = False
    return keep, continuum


def repeats(finder: Finder, found: Found, p: Floats, simple: Flags) -> Indices:
    """The simple roots that rounding cannot tell from another, as where large terms cancel."""
    chosen = np.flatnonzero(simple)
    along = found.state[chosen] @ ((1 + spread.generic_point(finder.field.n)) / finder.box.width)
    chosen = chosen[np.lexsort([along, found.cell[chosen]])]
    x, cell = found.state[chosen], found.cell[chosen]
    apart = np.abs(np.diff(x, axis=0))
    near = np.flatnonzero((cell[1:] == cell[:-1]) & every(apart < _SIDESTEP * finder.scale(x[1:])))
    if len(near):
        doubt = sum(finder.uncertainty(x[k], p[cell[k]]) for k in (near, near + 1))
        near = near[every(apart[near] <= doubt)]
    return chosen[near + 1]


def at_infinity(finder: Finder, p: Floats) -> Flags:
    """The cells in which the equations of some face lose their rank, and so their root.

    This is the case of x = m/(a c - eta) at a c = eta: the determinant of the equations per head
    is zero everywhere on the face, though not for parameters nearby, and they have no solution.
    """
    box, result = finder.box, np.zeros(len(p), bool)
    nearby = p * (1 + _NUDGE * spread.generic_point(p.shape[1]))
    probes = (
        box.anchor + box.width * 10 ** (-box.decades / 3) * spread.unit_points(3, len(box.low))[1:]
    )
    for face in finder.faces()[0][:_MOST_FACES]:
        cells = np.arange(len(p) if not face.all() else 0)
        for probe in probes:
            x = np.broadcast_to(np.where(face, 0.0, probe), (len(cells), len(face)))
            here, there = (_per_head(finder, x, q[cells], ~face)[0] for q in (p, nearby))
            rank_lost = np.abs(np.linalg.det(here)) < 1e-8 * np.abs(np.linalg.det(there))
            # Rounding makes the determinant of a face that never has a root flicker.
            noise = 1e-12 * np.abs(
                _per_head(finder, x[rank_lost], nearby[cells[rank_lost]], ~face)[1]
            )
            regular = (
                np.linalg.svd(there[rank_lost], compute_uv=False)[:, -1:] > noise
                if len(cells)
                else noise > 0
            )
            cells = cells[rank_lost][every(regular)]
        if len(cells):
            x = np.broadcast_to(np.where(face, 0.0, probes[0]), (len(cells), len(face)))
            matrix, rates = _per_head(finder, x, p[cells], ~face)
            size = largest(largest(np.abs(matrix)))[:, None] + largest(np.abs(rates))[:, None]
            step, _ = linear.solve(matrix / size[:, :, None], rates / size)
            result[cells] |= (
                largest(np.abs(np.einsum("cij,cj->ci", matrix, step) - rates) / size) > 1e-9
            )
    return result


def _per_head(finder: Finder, x: Floats, p: Floats, free: Flags) -> tuple[Floats, Floats]:
    """The Jacobian for relative changes, and the values, of the equations on a face."""
    invariant = finder.structure.invariant
    heads = np.where(invariant, x, 1.0)
    rates = finder.field(0.0, x, p) / heads
    jacobian = finder.jacobian(x, p) - np.eye(len(free)) * np.where(invariant, rates, 0.0)[:, None]
    return np.nan_to_num(jacobian * x[:, None, :] / heads[:, :, None])[:, free][:, :, free], rates[
        :, free
    ]

"""Equilibria that are not simple: multiple roots, whole lines of them, and those at infinity."""

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.search import Finder, Found
from sweep.dynamics.roots.tolerances import FLAT, NUDGE, RESIDUAL, ROUNDING
from sweep.numerics import linear, spread, tracking
from sweep.numerics.rows import every, largest

_SIDESTEP = 1e-2  # relative: well outside the cloud of points that pass for a multiple root
_MOST_FACES = 32  # that are tested for an equilibrium at infinity


def on_continuum(finder: Finder, x: Floats, p: Floats) -> Flags:
    """For roots with a zero eigenvalue: whether more roots lie along its direction."""
    scale = np.abs(x) + finder.box.usual
    jacobian = np.nan_to_num(finder.jacobian(x, p) * scale[:, None, :])
    rows = largest(np.abs(jacobian))[:, :, None]
    direction = np.linalg.svd(jacobian / np.where(rows > 0, rows, 1.0))[2][:, -1]
    direction[np.abs(direction) < FLAT] = 0.0  # stay on the face
    result = np.zeros(len(x), bool)
    for side in (_SIDESTEP, -_SIDESTEP):
        moved = x + side * direction * scale
        fall = largest(np.abs(finder.polished(moved, p) - moved) / scale)
        result |= fall < 0.2 * _SIDESTEP / x.shape[1] ** 0.5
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
    places = np.column_stack([found.cell[points], finder.steady.absent(found.state[points])])
    keep[points] = False
    keep[points[np.unique(places, axis=0, return_index=True)[1]]] = True

    chosen = np.flatnonzero(singular & keep)
    pairs = chosen[np.array(tracking.partners(found.cell[chosen], found.cell[chosen]))]
    first, second = pairs[:, pairs[0] < pairs[1]]
    a, b, at = found.state[first], found.state[second], p[found.cell[first]]
    between = a + spread.generic_point(1) * (b - a)  # symmetry may put a third root in the middle
    terms = linear.applied(np.abs(finder.jacobian(between, at)), finder.scale(between))
    connected = every(np.abs(finder.residual(between, at)) <= RESIDUAL * terms)
    near = every(np.abs(a - b) < _SIDESTEP * (np.abs(a) + finder.box.usual))
    joined = connected | (near & ~continuum[first] & ~continuum[second])
    # A cloud is represented by its first point, which is the exact one; a line by an inner point.
    keep[np.where(continuum[second], first, second)[joined]] = False
    return keep, continuum


def repeats(finder: Finder, found: Found, p: Floats, simple: Flags) -> Indices:
    """The simple roots that rounding cannot tell from another, as where large terms cancel."""
    chosen = np.flatnonzero(simple)
    along = found.state[chosen] @ ((1 + spread.generic_point(finder.steady.n)) / finder.box.width)
    chosen = chosen[np.lexsort([along, found.cell[chosen]])]
    x, cell = found.state[chosen], found.cell[chosen]
    apart = np.abs(np.diff(x, axis=0))
    near = np.flatnonzero((cell[1:] == cell[:-1]) & every(apart < _SIDESTEP * finder.scale(x[1:])))
    if len(near):
        doubt = sum(finder.uncertainty(x[k], p[cell[k]]) for k in (near, near + 1))
        near = near[every(apart[near] <= doubt)]
    return chosen[near + 1]


def at_infinity(finder: Finder, p: Floats) -> Flags:
    """The cells in which the equations of some face have lost their root."""
    faces = finder.faces()[0][:_MOST_FACES]
    return np.asarray(np.any([_loses_root(finder, p, face) for face in faces], axis=0))


def mirages(finder: Finder, found: Found, p: Floats) -> Flags:
    """The roots on such a face: far enough out, rounding makes parallel nullclines one line."""
    result, absent = np.zeros(len(found), bool), finder.steady.absent(found.state)
    for face in np.unique(absent, axis=0):
        chosen = every(absent == face)
        cells, each = np.unique(found.cell[chosen], return_inverse=True)
        result[chosen] = _loses_root(finder, p[cells], face)[each]
    return result


def _loses_root(finder: Finder, p: Floats, face: Flags) -> Flags:
    """The cells in which the equations of a face lose their rank, and have no solution.

    This is the case of x = m/(a c - eta) at a c = eta: the determinant of the equations per head
    is zero everywhere on the face, though not for parameters nearby.
    """
    box, result, cells = finder.box, np.zeros(len(p), bool), np.arange(len(p))
    if (face | (box.wrap > 0)).all():  # an angle has nowhere to run
        return result
    nearby = p * (1 + np.sqrt(NUDGE) * spread.generic_point(p.shape[1]))
    probes = spread.unit_points(3, len(box.low))[1:]
    probes = box.anchor + np.minimum(box.width, box.usual / np.sqrt(NUDGE)) * probes
    for probe in probes:
        here, _ = _per_head(finder, probe, p[cells], face)
        there, rates = _per_head(finder, probe, nearby[cells], face)
        lost = np.abs(np.linalg.det(here)) < FLAT * np.abs(np.linalg.det(there))
        # Rounding makes the determinant of a face that never has a root flicker.
        least = np.linalg.svd(there[lost], compute_uv=False)[:, -1:]
        if not len(cells := cells[lost][every(least > ROUNDING * np.abs(rates[lost]))]):
            return result
    matrix, rates = _per_head(finder, probes[0], p[cells], face)
    size = largest(largest(np.abs(matrix)))[:, None] + largest(np.abs(rates))[:, None]
    step, _ = linear.solve(matrix / size[:, :, None], rates / size)
    result[cells] = largest(np.abs(linear.applied(matrix, step) - rates) / size) > FLAT
    return result


def _per_head(finder: Finder, probe: Floats, p: Floats, face: Flags) -> tuple[Floats, Floats]:
    """The Jacobian for relative changes, and the values, of the equations on a face."""
    x, invariant = np.tile(probe * ~face, (len(p), 1)), finder.steady.structure.invariant
    heads = np.where(invariant, x, 1.0)
    rates = finder.residual(x, p) / heads
    jacobian = finder.jacobian(x, p) - np.eye(len(face)) * np.where(invariant, rates, 0.0)[:, None]
    jacobian = np.nan_to_num(jacobian * x[:, None, :] / heads[:, :, None])
    return jacobian[:, ~face][:, :, ~face], rates[:, ~face]

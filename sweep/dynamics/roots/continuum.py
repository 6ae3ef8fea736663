"""Lines of equilibria, such as the disease-free states: their ends, and where they repel."""

from dataclasses import dataclass, replace

import numpy as np

from kernels.simd.rounding import NOISE
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.following import follow
from sweep.dynamics.roots.search import Finder, Found
from sweep.dynamics.roots.tolerances import FLAT, RESIDUAL, ROUNDING
from sweep.dynamics.stability import assumed_signs, jacobian_at_roots
from sweep.dynamics.system import SteadyProblem
from sweep.numerics import brackets, linear
from sweep.numerics.angles import nearest_turns
from sweep.numerics.newton import newton
from sweep.numerics.rows import Rows, every, largest, some

_STEP = 1 / 24  # of a variable's bounds, or without bounds of its own size
_MOST_STEPS = 400
_MOST_LINES = 16  # in one cell: a pendulum with friction has one at each half turn
_NEWTON_STEPS = 8
_NEARLY_FLAT = 1e-3  # a singular value of the scaled Jacobian, a step away from the line
_INSIDE = 1e-5  # of a line: nearer to an end, its stability is that of the end


@dataclass(frozen=True)
class Continua(Rows):
    """The equilibria around each of some points."""

    steady: SteadyProblem
    p: Floats
    free: Flags  # an absent species stays so
    least: Floats  # the scale of a variable at zero

    def scale(self, x: Floats) -> Floats:
        return np.maximum(np.abs(x), self.least)

    def linearised(self, x: Floats) -> tuple[Floats, Floats]:
        """The Jacobian in relative units, with rows of size 1, and the residual."""
        matrix = np.nan_to_num(self.steady.jacobian(0.0, x, self.p)) * self.scale(x)[:, None, :]
        rows = largest(np.abs(matrix))  # the absent count too: on its face a row may be all zeros
        rows = np.where(rows > 0, rows, 1.0)
        matrix = linear.restricted(matrix / rows[:, :, None], self.free, 1.0)
        return matrix, self.steady.residual(0.0, x, self.p) / rows

    def nearest(self, x: Floats, flat: float = _NEARLY_FLAT) -> tuple[Floats, Floats]:
        """By Gauss-Newton steps across what is ``flat``: the nearest equilibrium, its residual."""

        def correction(part: Continua, x: Floats, _: int) -> tuple[Floats, Flags]:
            matrix, residual = part.linearised(x)
            step = np.nan_to_num(linear.solve(matrix, residual, flat)[0])
            return -step * part.scale(x) * part.free, ~some(np.abs(residual) > NOISE)

        x = newton(correction, self, x, _NEWTON_STEPS)[0]
        return x, largest(np.abs(self.linearised(x)[1]))

    def repels(self, x: Floats) -> Flags:
        values = self.steady.eigenvalues(
            jacobian_at_roots(self.steady, x, self.p, self.scale(x)), x, self.p
        )
        return some(assumed_signs(self.steady, values) > 0)

    def change(self, a: Floats, b: Floats) -> Floats:
        """Where a line turns from attracting to repelling, between two of its points."""

        def side(part: Continua, x: Floats) -> Floats:
            return np.where(part.repels(x), 1.0, -1.0)  # no size tells: one mode is always neutral

        def trial(rows: Indices, a: Floats, b: Floats, s: Floats) -> tuple[Floats, Floats, Flags]:
            x = (part := self[rows]).nearest(a + s[:, None] * (b - a))[0]
            return x, side(part, x), every(np.abs(b - a) < ROUNDING * part.scale(x))

        return brackets.zeros(trial, a, b, side(self, a), side(self, b))


@dataclass(frozen=True)
class Lines:
    """A row for each continuum. NaN where it is a surface, or goes right round an angle."""

    ends: Floats  # [line, 2, variable], within the bounds
    change: Floats  # where it first turns from attracting to repelling; NaN if it never does
    unstable: Flags  # [line, 2]: whether it repels at each end
    nearest: Floats  # its point nearest to the start


def traced(finder: Finder, x: Floats, p: Floats, start: Floats, weights: int = 0) -> Lines:
    """The lines through the equilibria ``x``. ``start`` may be NaN.

    The last variables may be Filippov's ``weights``, which count for nothing in a distance.
    """
    box, start = finder.box, np.where(np.isnan(start), x, start)
    least = np.where(box.chosen, box.width / 1e3 / 30, box.width)
    units = least * np.where(np.arange(len(least)) < len(least) - weights, 1.0, 1 / _INSIDE)
    lines = Continua(finder.steady, p, ~finder.steady.absent(x), least + 0 * x)
    values, directions = np.linalg.svd(lines.linearised(x)[0])[1:]
    single, nearest = (values < FLAT).sum(axis=1) == 1, x.copy()
    across = np.full((2, *x.shape), np.nan)  # the first step in which stability changes

    def landed(part: Continua, x: Floats) -> tuple[Floats, Flags]:
        x, residual = part.nearest(x)
        return x, (residual < RESIDUAL) & box.holds(x, part.p, part.scale(x), ROUNDING)

    def attempt(rows: Indices, points: Floats, step: Floats) -> tuple[Floats, Flags, Floats]:
        part, here, heading = lines[rows], points[:, 0], points[:, 1]
        there, good = landed(part, here + step[:, None] * heading * part.scale(here) * part.free)
        turned = good & np.isnan(across[0, rows, 0]) & (part.repels(there) != repels[rows])
        across[:, rows[turned]] = here[turned], there[turned]
        new, old = np.linalg.norm(([there, nearest[rows]] - start[rows]) / units, axis=2)
        nearest[rows[good & (new < old)]] = there[good & (new < old)]
        ahead = np.linalg.svd(part.linearised(there)[0])[2][:, -1]
        ahead *= np.sign((ahead * heading).sum(axis=1, keepdims=True))
        return np.stack([there, ahead], axis=1), good, np.where(good, step, step / 2)

    repels, ends = lines.repels(x), np.zeros((2, *x.shape))
    for end, sense in zip(ends, (-1, 1), strict=True):
        points = np.stack([x, sense * directions[:, -1]], axis=1)
        last = follow(attempt, points, _STEP * single, ROUNDING, _MOST_STEPS)[:, 0]
        end[:] = np.where(np.abs(last) < FLAT * least, 0.0, last)
    change, turns = across[0], ~np.isnan(across[0, :, 0])
    change[turns] = lines[turns].change(*across[:, turns])

    # A start that all but lies at an end, as a population with one case does, stands for that end.
    beside, good = landed(replace(lines, least=units + 0 * x), start * lines.free)
    # From a start that is far off, it may have landed on some other equilibrium.
    good &= every(np.abs(beside - nearest) <= 2 * _STEP * lines.scale(nearest))
    nearest[good] = beside[good]
    for end in ends:
        at_end = largest(np.abs(end - nearest) / least) < 1e-2 * _STEP
        nearest[at_end] = end[at_end]
        change[largest(np.abs(end - change) / least) < _INSIDE] = np.nan
    nearest[(np.abs(nearest) < FLAT * least) & (weights > 0)] = 0.0
    # In one order, whichever way the walk began.
    lead = np.abs((ends[1] - ends[0]) / units).round(6).argmax(axis=1)
    flipped = (ends[1] < ends[0])[np.arange(len(x)), lead]
    ends[:, flipped] = ends[::-1, flipped]
    # Just inside: at an end itself the line may meet another.
    inside = [lines.nearest(a + _INSIDE * (b - a))[0] for a, b in (ends, ends[::-1])]
    unstable = np.column_stack([lines.repels(point) for point in inside])
    ends[:, ~single | some((box.wrap > 0) & (np.ptp(ends, axis=0) > box.wrap))] = np.nan
    return Lines(ends.swapaxes(0, 1), change, unstable, np.where(single[:, None], nearest, x))


def separate(finder: Finder, points: Found, p: Floats, sure: Flags) -> tuple[Flags, Indices]:
    """One of these points for each line that has ends of its own; and the cells that have more.

    A line is taken to hold the points of its face that lie between its ends, and a surface all.
    Those that are ``sure`` to lie on one come first.
    """
    x, wrap, absent = points.state, finder.steady.wrap, finder.steady.absent(points.state)
    face = np.unique(np.column_stack([points.cell, absent]), axis=0, return_inverse=True)[1]
    chosen, left = np.zeros(len(x), bool), np.lexsort([np.abs(x).sum(axis=1), ~sure])
    known, slack = list[Floats](), _INSIDE * (np.abs(x) + finder.box.usual)

    def apart(a: Floats, b: Floats) -> Floats:
        return np.abs(a - b - nearest_turns(a - b, wrap))

    while len(left) and len(known) < _MOST_LINES:
        first = left[np.unique(face[left], return_index=True)[1]]
        ends = np.full((face.max() + 1, 2, x.shape[1]), np.nan)
        ends[face[first]] = traced(finder, x[first], p[points.cell[first]], x[first]).ends
        middle, own = ends.mean(axis=1), face[first]
        chosen[first] = ~np.any(
            [every(apart(middle, m)[own] <= slack[first]) for m in known], axis=0
        )
        known.append(middle)
        reach = np.ptp(ends, axis=1) / 2
        reach[own] = np.maximum(reach[own], apart(x[first], middle[own]))  # it may be curved
        left = left[some(apart(x[left], middle[face[left]]) > reach[face[left]] + slack[left])]
    return chosen, points.cell[left]

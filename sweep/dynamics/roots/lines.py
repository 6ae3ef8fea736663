"""Lines of equilibria, such as the disease-free states: their ends, and where they repel."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats
from sweep.dynamics.roots.search import Finder
from sweep.numerics import linear
from sweep.numerics.rows import every, largest

_STEP = 1 / 24  # of a variable's bounds, or without bounds of its own size
_MOST_STEPS = 400
_HALVINGS = 42
_FLAT = 1e-8  # a singular value of the scaled Jacobian
_ON_LINE = 1e-10  # a residual, likewise
_INSIDE = 1e-5  # of a line: nearer to an end, its stability is that of the end
_ZERO = 1e-9  # of the fastest rate along the line


@dataclass(frozen=True)
class Lines:
    """A line of the table for each continuum. NaN where it is a surface."""

    ends: Floats  # [line, 2, variable], within the bounds
    change: Floats  # where it first turns from attracting to repelling; NaN if it never does
    unstable: Flags  # [line, 2]: whether it repels at each end
    nearest: Floats  # its point nearest to the start


@dataclass(frozen=True)
class _Walk:
    finder: Finder
    p: Floats
    free: Flags  # an absent species stays so
    least: Floats  # the scale of a variable at zero

    def scale(self, x: Floats) -> Floats:
        return np.where(self.free, np.maximum(np.abs(x), self.least), 0.0)

    def matrix(self, x: Floats) -> tuple[Floats, Floats]:
        """The Jacobian in relative units, with rows of size 1, and the residual."""
        jacobian = np.nan_to_num(self.finder.jacobian(x, self.p))
        # The absent species set the size of a row too: on its face it may be all zeros.
        rows = largest(np.abs(jacobian) * np.maximum(np.abs(x), self.least)[:, None, :])
        rows = np.where(rows > 0, rows, 1.0)
        matrix = jacobian * self.scale(x)[:, None, :] / rows[:, :, None]
        return linear.restricted(matrix, self.free, 1.0), self.finder.field(0.0, x, self.p) / rows

    def landed(self, x: Floats) -> tuple[Floats, Flags]:
        """The nearest point of the line, and whether there is one within the bounds."""
        for _ in range(6):
            matrix, residual = self.matrix(x)
            if not (np.abs(residual) > 1e-15).any():
                break
            # Beside the line its own direction is only nearly flat.
            x = x - self.scale(x) * np.nan_to_num(linear.solve(matrix, residual, 1e-3)[0])
        room = self.finder.box.room(x, self.p, np.maximum(np.abs(x), self.least))
        return x, every(np.abs(self.matrix(x)[1]) < _ON_LINE) & every(room >= -1e-14)

    def repels(self, x: Floats) -> Flags:
        values = linear.eigenvalues(self.finder.jacobian(x, self.p))
        return largest(values.real) > _ZERO * largest(np.abs(values))


def traced(finder: Finder, x: Floats, p: Floats, start: Floats) -> Lines:
    """The lines through the equilibria ``x``. ``start`` may be NaN."""
    box = finder.box
    chosen = np.isin(box.model.names, box.chosen)
    least = np.where(chosen, box.width / 1e3 / 30, box.width) + 0 * x
    walk = _Walk(finder, p, ~finder.absent(x), least)
    values, directions = np.linalg.svd(walk.matrix(x)[0])[1:]
    single = (values < _FLAT).sum(axis=1) == 1

    start = np.where(np.isnan(start), x, start)
    ends, nearest, change = np.stack([x, x], axis=1), x.copy(), np.full_like(x, np.nan)
    for side, sense in enumerate((-1.0, 1.0)):
        here, heading = x.copy(), sense * directions[:, -1]
        step, repels = np.where(single, _STEP, 0.0), walk.repels(x)
        for _ in range(_MOST_STEPS):
            if not (step > _STEP * 0.5**_HALVINGS).any():
                break
            there, valid = walk.landed(here + step[:, None] * heading * walk.scale(here))
            turned = valid & (walk.repels(there) != repels)
            if (first := turned & np.isnan(change[:, 0])).any():
                change[first] = _between(walk, here, there, repels)[first]
            ahead = np.linalg.svd(walk.matrix(there)[0])[2][:, -1]
            ahead *= np.sign((ahead * heading).sum(axis=1, keepdims=True))
            here, heading = np.where(valid[:, None], (there, ahead), (here, heading))
            repels, step = repels ^ turned, np.where(valid, step, step / 2)
            new, old = (np.linalg.norm((y - start) / least, axis=1) for y in (here, nearest))
            nearest[new < old] = here[new < old]
        ends[:, side] = np.where(np.abs(here) < 1e-9 * least, 0.0, here)

    # A start that all but lies at an end, as a population with one case does, stands for that end.
    beside, valid = walk.landed(np.where(walk.free, start, 0.0))
    # From a start that is far off, it may have landed on some other equilibrium.
    valid &= every(np.abs(beside - nearest) <= 2 * _STEP * walk.scale(nearest))
    nearest[valid] = beside[valid]
    for end in ends.transpose(1, 0, 2):
        at_end = largest(np.abs(end - nearest) / least) < 1e-2 * _STEP
        nearest[at_end] = end[at_end]
        change[largest(np.abs(end - change) / least) < _INSIDE] = np.nan
    # In one order, whichever way the walk began.
    lead = np.abs((ends[:, 1] - ends[:, 0]) / least).round(6).argmax(axis=1)
    flipped = (ends[:, 1] < ends[:, 0])[np.arange(len(x)), lead]
    ends[flipped] = ends[flipped, ::-1]
    # Just inside: at an end itself the line may meet another.
    inside = [
        walk.landed(a + _INSIDE * (b - a))[0]
        for a, b in (ends.swapaxes(0, 1), ends.swapaxes(0, 1)[::-1])
    ]
    unstable = np.column_stack([walk.repels(point) for point in inside])
    ends[~single] = np.nan
    return Lines(ends, change, unstable, np.where(single[:, None], nearest, x))


def _between(walk: _Walk, here: Floats, there: Floats, repels: Flags) -> Floats:
    for _ in range(_HALVINGS):
        middle = walk.landed((here + there) / 2)[0]
        same = (walk.repels(middle) == repels)[:, None]
        here, there = np.where(same, (middle, there), (here, middle))
    return (here + there) / 2

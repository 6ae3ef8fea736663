"""One step of a damped Newton's method in each lane. It is traced, once for each size of model.

A variable that cannot leave zero is held there if it starts there. Otherwise its equation is
divided by it, so that the roots on its axis no longer draw the iteration.
"""

from typing import Any, NamedTuple

import numpy as np

from kernels.methods import dense
from kernels.methods.groups import Group, Index, Numbers, fold, span
from kernels.simd.pack import larger, smaller, where
from kernels.simd.tracing import traced
from kernels.table import Flags, Floats

MARGIN = 0.05  # of the box: iterates may leave it by this much
ACCEPTED = 1e-7  # relative step; a double root is known no better than 1e-8
_TRUST = 2.0  # the longest step at first, in sizes of the variable
_ITERATIONS = 64
_WARY = 13  # from this iteration on, shorter steps break the two-cycles of saturating functions
_PATIENCE = 8  # times that an iterate may be put back into the box, or find the field flat
_RESIDUAL_WORTH = 1e6  # so a relative residual of 1e-13 is accepted too
_EXACT = 1e-15
_FLAT = 1e-14  # of a rate per head: a smaller slope is the rounding of none
# They keep the matrix regular on a line of equilibria. Irregular, for any null space.
_SHIFTS = 1e-13 * (1 + 0.37 * np.arange(7))
_DIAGONAL_SHIFT = 0.9e-13


class Rows(NamedTuple):
    """Where each quantity begins. Before them is the matrix, where the field is left too."""

    # For each variable.
    step: int
    x: int
    scale: int
    start: int
    best: int
    # The same in all lanes.
    invariant: int
    floor: int  # the scale of a variable that is at zero,
    of_start: int  # to which this share of its start is added
    low: int
    high: int
    nonnegative: int
    # For each lane.
    quality: int  # of its best point: below `ACCEPTED`, that is a root
    error: int  # relative
    strays: int
    trust: int
    left: int  # iterations; 0 once it has stopped
    shifts: int
    end: int


def rows(n: int) -> Rows:
    first = n * n + 11 * n
    starts = [*range(n * n, first, n), *range(first, first + 6)]
    return Rows._make([*starts, starts[-1] + len(_SHIFTS)])


def blank(
    low: Floats, high: Floats, floor: Floats, of_start: float, invariant: Flags, wrap: Floats
) -> Floats:
    """A lane's rows before its first step, but for its start."""
    n = len(low)
    at, margin = rows(n), np.where(wrap > 0, np.inf, MARGIN * (high - low))
    lane, fed = np.zeros(at.end), ~invariant
    walls = low - margin, high + margin, (low >= 0) & (wrap == 0)
    lane[at.invariant : at.quality] = np.concatenate(
        [invariant, floor * fed, of_start * fed, *walls]
    )
    lane[[at.quality, at.trust, at.left]] = np.inf, _TRUST, _ITERATIONS
    lane[at.shifts :] = _SHIFTS
    return lane


def prepare(w: Group, n: int) -> None:
    """Keep the field, whose place the Jacobian will take, and choose each variable's unit."""
    at = rows(n)
    for i in span(0, n):
        w[at.step + i] = -w[i]
        own = abs(w[at.x + i]) + w[at.floor + i]  # zero only where the variable is held
        w[at.scale + i] = own + w[at.of_start + i] * abs(w[at.start + i])


def step(w: Group, n: int) -> None:
    """Note how good the present point is, and move on from it."""
    at = rows(n)
    residual, flat = _equilibrate(w, at, n)
    dense.solve(w, n, 0, at.step)

    def measure(i: Index, length: Any, excess: Any) -> list[Any]:
        size, scale = abs(w[at.step + i]), w[at.scale + i]
        room = w[at.trust] * (scale + abs(w[at.start + i]))
        return [length + size, larger(size * scale / room, excess)]

    length, excess = fold(range(n), measure, traced(0.0), traced(1.0))
    now, quality, left = smaller(length, _RESIDUAL_WORTH * residual), w[at.quality], w[at.left]
    better = (left > 0.0) & (now < quality)
    stalled = (quality < ACCEPTED) & ~(now < 0.9 * quality)
    w[at.quality] = where(better, now, quality)
    w[at.error] = where(better, smaller(length, now * _RESIDUAL_WORTH), w[at.error])

    def move(i: Index, strays: Any) -> list[Any]:
        old, scale = w[at.x + i], w[at.scale + i]
        w[at.best + i] = where(better, old, w[at.best + i])
        new = old + w[at.step + i] * scale / excess
        kept = smaller(larger(new, w[at.low + i]), w[at.high + i])
        least = where(w[at.invariant + i] > 0.0, 0.1 * old, 0.0)
        # The field may have poles or no value below zero.
        w[at.x + i] = kept = where(w[at.nonnegative + i] > 0.0, larger(kept, least), kept)
        return [strays + where(abs(kept - new) > ACCEPTED * scale, 1.0, 0.0)]

    w[at.strays] = strays = fold(range(n), move, w[at.strays] + flat * n)[0]
    going = (now > _EXACT) & ~stalled & (strays <= _PATIENCE * n)
    w[at.left] = where(going, larger(left - 1.0, 0.0), 0.0)
    trust = w[at.trust]
    w[at.trust] = where(left > _ITERATIONS - _WARY, trust, larger(0.85 * trust, 0.05))


def _equilibrate(w: Group, at: Rows, n: int) -> Any:
    """Scale the system to relative steps and rows of size 1. Gives the residual.

    It also gives 1 where a rate per head depends on no variable, as for a predator without prey.
    """
    lines = Numbers(range(0, n * n, n))
    shifts = Numbers([at.shifts + (3 * i + 5 * j * j + i * j) % 7 for i, j in np.ndindex(n, n)])

    def scaled(i: Index, residual: Any, flat: Any) -> list[Any]:
        line, right, free = lines[i], w[at.step + i], w[at.scale + i] > 0.0
        per_head, own = w[at.invariant + i] > 0.0, w[line + i]
        own = where(free, where(per_head, own + right / w[at.x + i], own) * w[at.scale + i], 0.0)
        w[line + i] = 0.0

        def include(j: Index, total: Any) -> list[Any]:
            scale = w[at.scale + j]
            w[line + j] = entry = where(free & (scale > 0.0), w[line + j] * scale, 0.0)
            return [total + abs(entry)]

        (others,) = fold(range(n), include, traced(0.0))
        size = others + abs(own)
        level = per_head & free & (others == 0.0) & (size < _FLAT * abs(right))
        inverse = 1.0 / (size + 1e-300) + 0.0 * size  # NaN where the Jacobian is infinite
        for j in span(0, n):
            coupled = w[line + j] * inverse + w[shifts[line + j]]
            w[line + j] = where(free & (w[at.scale + j] > 0.0), coupled, 0.0)
        w[line + i] = where(free, own * inverse + (w[line + i] + _DIAGONAL_SHIFT), 1.0)
        w[at.step + i] = right = where(free, right * inverse, 0.0)
        return [residual + abs(right), where(level, 1.0, flat)]

    return fold(range(n), scaled, traced(0.0), traced(0.0))

"""One step of branch and prune in each lane: narrow a box, keeping all its roots. It is traced.

Krawczyk's operator is K = c - Y f(c) + (I - Y J)(X - c), where c lies in the box X, J encloses the
Jacobian over X, and Y is about its inverse. Each root in X lies in K. If K lies inside X, then X
holds exactly one root (Krawczyk 1969; Moore 1977).

The parameters are intervals too, so that one step can serve many cells.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from kernels.methods import dense
from kernels.methods.groups import Group
from kernels.simd.interval import EPSILON, TINY, Interval, interval
from kernels.simd.pack import larger, smaller, sqrt, where
from kernels.simd.tracing import traced

_FINEST = 1e-9  # of its size: where Newton's method can go on, a variable is not split further
_BLURRED = 4.0  # times what rounding and the parameters leave open: likewise
_PROGRESS = 0.5  # a box whose largest side shrinks to this is narrowed again before it is split
_SLICE = 4.0  # a side that reaches zero is split at this fraction of it


class Advice(IntEnum):
    """What to do with a box next. From 0 up, it is to be split in that variable."""

    EMPTY = -3
    EXHAUSTED = -2
    AGAIN = -1


class Shape(NamedTuple):
    """What the generated function ``forms`` gives, after the rates. See `kernels.codegen.faces`."""

    per_head: tuple[bool, ...]
    cleared: tuple[int, ...]
    slopes: tuple[tuple[int, int], ...]
    jumps: int
    margins: int
    solved: tuple[tuple[int, int], ...]


def columns(n: int, m: int) -> tuple[int, int]:
    """How many numbers a step takes, and how many it gives."""
    return 5 * n + 2 * m + 1, 4 * n + 3


def step(w: Group, functions: dict[str, Any], shape: Shape, m: int) -> int:
    """Gives the number of rows that it needs.

    It takes the box's two ends, 1 for each variable that is present, their floors and their usual
    sizes, the parameters' two ends, and 1 if they are those of several cells. It gives the narrowed
    box, K or NaN, the `Advice`, where to split, and 1 if the Jacobian is bounded and the
    rates do not jump.
    """
    n = len(shape.per_head)
    low, high, present, floor, usual = (list(w[k * n, n]) for k in range(5))
    p, several = list(map(Interval, w[5 * n, m], w[5 * n + m, m])), w[5 * n + 2 * m] > 0.0
    box, free, first = list(map(Interval, low, high)), [x > 0.0 for x in present], columns(n, m)[0]
    centre = [where((x.low < 0.0) & (x.high > 0.0), 0.0, _middle(x)) for x in box]
    radius = [larger(c - x.low, x.high - c) for x, c in zip(box, centre, strict=True)]

    forms = map(interval, functions["forms"](box, p))
    rates = list(itertools.islice(forms, n))
    zeros = [*enumerate(rates), *zip(shape.cleared, forms, strict=False)]
    empty = _any(free[i] & _misses_zero(*e.bounds) for i, e in zeros)
    slopes = {
        (i, j): _where(free[i] & free[j], e) for (i, j), e in zip(shape.slopes, forms, strict=False)
    }
    jumps = sum((e.high - e.low for e in itertools.islice(forms, shape.jumps)), traced(0.0))
    empty = _any([empty, *(e.bounds[1] < 0.0 for e in itertools.islice(forms, shape.margins))])
    narrowed = list(box)
    for (i, j), a, b in zip(shape.solved, forms, forms, strict=False):
        known = free[i] & ~(a.holds(0.0) & b.holds(0.0))
        narrowed[j] = _within(narrowed[j], _where(known, -b / a, math.inf))

    at_centre = map(interval, functions["rates"](list(map(interval, centre)), p))
    # Without a value there, or across a jump, the mean value theorem does not hold.
    values = [
        _where(own, _where((e.bounds[0] <= e.bounds[1]) & (jumps == 0.0), e, math.inf))
        for own, e in zip(free, at_centre, strict=True)
    ]
    smears = {(i, j): _times(e.magnitude, radius[j]) for (i, j), e in slopes.items()}
    totals = [sum((e for (k, _), e in smears.items() if k == i), traced(0.0)) for i in range(n)]
    for value, total in zip(values, totals, strict=True):
        reach = total * (1 + _rounding(n)) + TINY
        empty = empty | _misses_zero(value.low - reach, value.high + reach)

    end = first + columns(n, m)[1]
    inverse = _inverse(
        w, end, slopes, free, [x.magnitude + least for x, least in zip(box, floor, strict=True)]
    )
    image, blur = _operator(inverse, slopes, values, centre, radius, free)
    narrowed = list(map(_within, narrowed, image))
    empty = _any([empty, *(x.low > x.high for x in narrowed)])

    # Where the Jacobian has no bound, the rates themselves show if the parameters are to blame.
    unbounded = ~(sum(blur) < math.inf)
    blamed = several & unbounded
    blamed &= _any(
        own & (jumps == 0.0) & (_width(whole) <= _BLURRED * _width(value))
        for own, whole, value in zip(free, rates, values, strict=True)
    )
    smooth = (jumps == 0.0) & (sum(totals) < math.inf)
    finest = where(smooth, _FINEST, 2 * EPSILON)
    best, advice, point, shrunk = traced(0.0), traced(Advice.EXHAUSTED), traced(0.0), traced(0.0)
    for j, (x, r, k, noise) in enumerate(zip(narrowed, radius, image, blur, strict=True)):
        side = _width(box[j]) / (box[j].magnitude + usual[j])
        shares = (_share(e, totals[i], side) for (i, own), e in smears.items() if own == j)
        score = sum(shares, where(jumps == 0.0, 0.0, n * side)) * sqrt(side)
        spent = (r <= _BLURRED * noise) & ~unbounded & (several | (_width(k) <= _BLURRED * noise))
        spent |= (r <= finest * abs(centre[j])) | (box[j].magnitude <= floor[j]) | blamed
        better = ~spent & (score > best)
        best, advice = where(better, score, best), where(better, j, advice)
        point = where(better, _split(x, usual[j]), point)
        shrunk = where(better, _width(x) / _width(box[j]), shrunk)
    advice = where((best > 0.0) & (shrunk <= _PROGRESS), Advice.AGAIN, advice)
    ends = (
        [getattr(x, end) for x in each] for each in (narrowed, image) for end in ("low", "high")
    )
    w[first] = [
        *itertools.chain(*ends),
        where(empty, Advice.EMPTY, advice),
        point,
        where(smooth, 1.0, 0.0),
    ]
    return end + 2 * n * n


def _inverse(
    w: Group, first: int, slopes: dict[Any, Interval], free: Sequence[Any], sizes: Sequence[Any]
) -> list[list[Any]]:
    """Of the Jacobian's midpoint. Its lines are first scaled to one size, for the pivots' sake."""
    n, inverse = len(free), first + len(free) ** 2
    for i in range(n):
        line = [_middle(slopes[i, j]) if (i, j) in slopes else traced(0.0) for j in range(n)]
        line[i] = where(free[i], line[i], 1.0)
        size = sum(abs(e) * unit for e, unit in zip(line, sizes, strict=True))
        scale = where(size > 0.0, 1.0 / size, 1.0)
        w[first + i * n] = [e * scale for e in line]
        w[inverse + i * n] = [scale if j == i else 0.0 for j in range(n)]
    dense.solve(w, n, first, inverse, n)
    return [list(w[inverse + i * n, n]) for i in range(n)]


def _operator(
    inverse: list[list[Any]],
    slopes: dict[Any, Interval],
    values: Sequence[Interval],
    centre: Sequence[Any],
    radius: Sequence[Any],
    free: Sequence[Any],
) -> tuple[list[Interval], list[Any]]:
    """K, by midpoints and radii; and the part of its radius that no smaller box would lose."""
    n, rounding = len(centre), _rounding(len(centre))
    middles = {place: _middle(e) for place, e in slopes.items()}
    noise = [0.5 * _width(e) + rounding * e.magnitude for e in values]
    spread = [traced(0.0)] * n
    for (i, j), e in slopes.items():
        spread[i] = spread[i] + (0.5 * _width(e) + rounding * e.magnitude) * radius[j]
    image, blur = [], []
    for i, line in enumerate(inverse):
        left = [traced(float(j == i)) for j in range(n)]
        for (k, j), middle in middles.items():
            left[j] = left[j] - line[k] * middle
        sizes = list(map(abs, line))
        blur.append(_dot(sizes, noise))
        reach = blur[i] + _dot(sizes, spread) + _dot(map(abs, left), radius) + rounding * radius[i]
        middle = centre[i] - _dot(line, map(_middle, values))
        reach = reach * (1 + rounding) + 2 * EPSILON * abs(middle) + TINY
        image.append(_where(free[i], Interval(middle - reach, middle + reach)))
    return image, blur


def _rounding(n: int) -> float:
    """Of a sum of n products and a few more operations, as a share of their sizes."""
    return (n + 4) * EPSILON


def _split(x: Interval, usual: Any) -> Any:
    """At zero, or else at the geometric mean: roots come in all orders of magnitude."""
    far = x.magnitude
    share = smaller(far / usual, _SLICE**-2)
    near = larger(smaller(abs(x.low), abs(x.high)), smaller(share * far, usual))
    mean = where(x.high > 0.0, 1.0, -1.0) * sqrt(near) * sqrt(far)
    return where((x.low < 0.0) & (x.high > 0.0), 0.0, smaller(larger(mean, x.low), x.high))


def _share(smear: Any, total: Any, side: Any) -> Any:
    """Of an equation's change over the box. Among infinite ones, the longest side counts most."""
    return where(smear < math.inf, where(smear > 0.0, smear / total, 0.0), side)


def _where(mask: Any, x: Interval, otherwise: float = 0.0) -> Interval:
    return Interval(where(mask, x.low, -otherwise), where(mask, x.high, otherwise))


def _within(x: Interval, other: Interval) -> Interval:
    """An end of ``other`` that is NaN says nothing."""
    return Interval(larger(other.low, x.low), smaller(other.high, x.high))


def _misses_zero(low: Any, high: Any) -> Any:
    return (low > 0.0) | (high < 0.0)


def _times(a: Any, b: Any) -> Any:
    return where(b == 0.0, 0.0, a * b)


def _middle(x: Interval) -> Any:
    return 0.5 * x.low + 0.5 * x.high


def _width(x: Interval) -> Any:
    return x.high - x.low


def _dot(a: Iterable[Any], b: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, map(operator.mul, a, b))


def _any(masks: Iterable[Any]) -> Any:
    return functools.reduce(operator.or_, masks)

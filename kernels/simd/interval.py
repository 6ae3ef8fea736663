"""Interval arithmetic: each result holds every value that its operation takes on its arguments.

Each bound is rounded outwards, by the most that the operation may have erred. Zero stays exact, so
that a population keeps its sign. Ends may be infinite. See Moore, Kearfott and Cloud, Introduction
to Interval Analysis (2009).
"""

import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from kernels.codegen.graph import AS_WRITTEN
from kernels.simd import elementary
from kernels.simd.bits import floor
from kernels.simd.pack import larger, plus, smaller, times, where
from kernels.simd.tracing import shared, traced

EPSILON = sys.float_info.epsilon
TINY = 1e-300  # below this, a result may have underflowed

_HUGE = sys.float_info.max
_ULPS = 32  # ample for the elementary functions, which err by a few
_GAMMA_LEAST = 1.4616321449683623  # where the gamma function has its minimum
_PLAIN = elementary.FUNCTIONS


@dataclass(frozen=True, eq=False)
class Interval:
    """Where a function has no value on part of its argument, this holds its values on the rest."""

    low: Any
    high: Any
    void: Any = None  # the lanes in which it has no value at all

    @property
    def ends(self) -> tuple[Any, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)

    @property
    def bounds(self) -> tuple[Any, Any]:
        """As results: the empty set has its ends the wrong way round."""
        if self.void is None:
            return self.low, self.high
        return where(self.void, math.inf, self.low), where(self.void, -math.inf, self.high)

    @property
    def magnitude(self) -> Any:
        return larger(-self.low, self.high)

    def holds(self, value: Any) -> Any:
        return (self.low <= value) & (self.high >= value)

    def __add__(self, other: Any) -> "Interval":
        other = interval(other)
        return _of(_sum(self.low, self.high, other.low, other.high), self, other)

    def __mul__(self, other: Any) -> "Interval":
        other = interval(other)
        a, b = (_abs(self),) * 2 if other is self else (self, other)
        if a.low is a.high:
            a, b = b, a
        multiply = _scaled if b.low is b.high else _product
        return _of(multiply(a.low, a.high, *b.ends), self, other)

    def __truediv__(self, other: Any) -> "Interval":
        return self * (1.0 / interval(other))

    def __rtruediv__(self, other: Any) -> "Interval":
        inverse = _of(_inverse(self.low, self.high), self)
        return inverse if other == 1 else inverse * other

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.void)

    def __sub__(self, other: Any) -> "Interval":
        return self + -interval(other)

    def __rsub__(self, other: Any) -> "Interval":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def interval(x: Any) -> Interval:
    """A pack is exact. A constant such as 0.1 stands for a number within an ulp of it."""
    if isinstance(x, Interval):
        return x
    if isinstance(x, float) and not (abs(x) < 2**53 and (x * 1024).is_integer()):
        return Interval(*(traced(math.nextafter(x, end)) for end in (-math.inf, math.inf)))
    return Interval(point := traced(x), point)


def _of(ends: Sequence[Any], *arguments: Interval, void: Any = None) -> Interval:
    masks = [mask for mask in (void, *(x.void for x in arguments)) if mask is not None]
    return Interval(ends[0], ends[1], functools.reduce(operator.or_, masks) if masks else None)


def _down(x: Any, ulps: int = 1) -> Any:
    x = smaller(x, _HUGE)  # what overflowed is finite
    return x - (abs(x) * (ulps * EPSILON) + smaller(abs(x), TINY))


def _up(x: Any, ulps: int = 1) -> Any:
    return -_down(-x, ulps)


def _added(a: Any, b: Any) -> Any:
    """Rounded down only if it is inexact, so that a whole exponent n - 1 stays whole."""
    total = plus(a, b)
    return where((plus(total, -a) == b) & (plus(total, -b) == a), total, _down(total))


@shared
def _sum(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return _added(a, c), -_added(-b, -d)


def _spanned(products: Sequence[Any], positive: Any, negative: Any) -> tuple[Any, Any]:
    """Zero times infinity is passed over. The masks say which signs a product can have."""
    low, high = where(positive, math.inf, 0.0), where(negative, -math.inf, 0.0)
    for product in products:
        low, high = smaller(product, low), larger(product, high)
    return _down(low) - where(negative, TINY, 0.0), _up(high) + where(positive, TINY, 0.0)


def _multiplied(a: Any, b: Any, *other: Any) -> tuple[Any, Any]:
    c, d = other[0], other[-1]
    positive = ((b > 0.0) & (d > 0.0)) | ((a < 0.0) & (c < 0.0))
    negative = ((b > 0.0) & (c < 0.0)) | ((a < 0.0) & (d > 0.0))
    return _spanned([times(x, y) for x in (a, b) for y in other], positive, negative)


@shared
def _product(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return _multiplied(a, b, c, d)


@shared
def _scaled(a: Any, b: Any, factor: Any) -> tuple[Any, Any]:
    return _multiplied(a, b, factor)


@shared
def _inverse(low: Any, high: Any) -> tuple[Any, Any]:
    """An end at zero is approached from inside."""
    pole = (low < 0.0) & (high > 0.0)
    below = where(pole | ((low < 0.0) & (high == 0.0)), -math.inf, _down(1.0 / plus(high, 0.0)))
    return below, where(pole | (low == 0.0), math.inf, _up(1.0 / low))


def _hull(values: Sequence[Any]) -> tuple[Any, Any]:
    low, high = (functools.reduce(extreme, values) for extreme in (smaller, larger))
    return _down(low, _ULPS), _up(high, _ULPS)


def _unless(mask: Any, ends: Sequence[Any], widest: float = math.inf) -> tuple[Any, Any]:
    return where(mask, -widest, ends[0]), where(mask, widest, ends[1])


def _clipped(x: Any, low: Any, high: Any) -> Any:
    return smaller(larger(x, low), high)


def _monotone(name: str, first: float = -math.inf, last: float = math.inf) -> Callable[..., Any]:
    """A function that rises or falls all over its domain, from ``first`` to ``last``."""

    def enclosure(x: Interval) -> Interval:
        if first == -math.inf:
            return _of(_hull([_PLAIN[name](end) for end in x.ends]), x)
        values = [_PLAIN[name](_clipped(end, first, last)) for end in x.ends]
        return _of(_hull(values), x, void=(x.high < first) | (x.low > last))

    return enclosure


def _positive(enclosure: Callable[[Interval], Interval]) -> Callable[[Interval], Interval]:
    """For a function that may underflow."""
    return lambda x: replace(found := enclosure(x), high=found.high + TINY)


def _exact(name: str) -> Callable[..., Interval]:
    """A function that rises with each argument, and does not round."""
    function = _PLAIN[name]
    return lambda *x: _of([function(*(a.low for a in x)), function(*(a.high for a in x))], *x)


def _abs(x: Interval) -> Interval:
    return _of([larger(larger(x.low, -x.high), 0.0), x.magnitude], x)


def _holds_whole(x: Interval) -> Any:
    return floor(x.high) >= x.low


def _wave(name: str, crest: float) -> Callable[[Interval], Interval]:
    """``crest`` is where it is 1, in turns."""

    def enclosure(x: Interval) -> Interval:
        turns = x * (0.5 / math.pi) - crest
        low, high = _hull([_PLAIN[name](end) for end in x.ends])
        low = where(_holds_whole(turns + 0.5), -1.0, larger(low, -1.0))
        return _of([low, where(_holds_whole(turns), 1.0, smaller(high, 1.0))], x)

    return enclosure


def _tan(x: Interval) -> Interval:
    pole = _holds_whole(x * (1 / math.pi) + 0.5)
    return _of(_unless(pole, _hull([elementary.tan(end) for end in x.ends])), x)


def _atan2(y: Interval, x: Interval) -> Interval:
    corners = _hull([_PLAIN["atan2"](*corner) for corner in itertools.product(y.ends, x.ends)])
    return _of(_unless((x.low <= 0.0) & y.holds(0.0), corners, math.nextafter(math.pi, 4)), y, x)


def _gamma(name: str, shift: float) -> Callable[[Interval], Interval]:
    """A function of gamma(x + shift). Among its poles nothing is known."""

    def enclosure(x: Interval) -> Interval:
        x = x + shift - shift  # the function itself rounds that sum
        points = x.low, x.high, _clipped(traced(_GAMMA_LEAST - shift), x.low, x.high)
        low, high = _hull([_PLAIN[name](point) for point in points])
        slack = _ULPS * EPSILON  # at the zeros of its logarithm
        return _of(_unless(x.low <= -shift, [low - slack, high + slack]), x)

    return enclosure


def _power(x: Interval, y: Interval) -> Interval:
    """Only a whole power has a value below zero."""
    may_be_whole = _holds_whole(y)
    whole, reaches_zero = may_be_whole & (y.low == y.high), (x.low < 0.0) & (x.high >= 0.0)
    bases = [where(whole, end, larger(end, 0.0)) for end in x.ends]
    values = [elementary.power(base, exponent) for base in bases for exponent in y.ends]
    low, high = _hull([*values, where(reaches_zero & (y.low > 0.0), 0.0, values[0])])
    unknown = (x.low < 0.0) & may_be_whole & (~whole | (reaches_zero & (y.low < 0.0)))
    odd = whole & (floor(0.5 * y.low) < 0.5 * y.low)
    low = low - where(odd & (x.low < 0.0), TINY, 0.0)
    high = high + where(x.magnitude > 0.0, TINY, 0.0)
    return _of(_unless(unknown, [low, high]), x, y, void=(x.high < 0.0) & ~may_be_whole)


def _narrowed(x: Interval, mask: Any, low: Any, high: Any) -> Interval:
    """With what else is known of it in some lanes."""
    low, high = where(mask, larger(low, x.low), x.low), where(mask, smaller(high, x.high), x.high)
    return Interval(low, high, x.void)


def _ratio(a: Interval, b: Interval) -> Interval:
    """For each f that `elementary.ratio` is used on, f(u) / u is within |u| of 1 up to 1/2."""
    size = larger(a.magnitude, b.magnitude)
    near_one = 1.0 + Interval(-size, size)
    plain = _of(_unless(b.holds(0.0), (a / b).ends), a, b)
    return _narrowed(plain, size <= 0.5, near_one.low, near_one.high)


def _saturating(x: Interval, k: Interval, rest: Interval) -> Interval:
    """x / (k x + rest). Where none is negative, it is 1 / (k + rest / x), which has x only once."""
    signed = smaller(smaller(x.low, k.low), rest.low) < 0.0
    plain, once = x / (k * x + rest), 1.0 / (k + rest / x)
    return _narrowed(plain, ~signed, where(x.low > 0.0, once.low, 0.0), once.high)


def _compared(name: str) -> Callable[[Interval, Interval], Interval]:
    return lambda a, b: _of([_PLAIN[name](a.high, b.low), _PLAIN[name](a.low, b.high)], a, b)


def _equal(a: Interval, b: Interval) -> Interval:
    return _exact("minimum")(_compared("at_most")(a, b), _compared("at_most")(b, a))


def _decided_by_one(name: str) -> Callable[[Interval, Interval], Interval]:
    """It may have a value though an argument has none."""
    return lambda a, b: replace(_exact(name)(a, b), void=None)


def _choose(condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, possibly = condition.low > 0.0, condition.high > 0.0
    low = where(surely, a.low, where(possibly, smaller(a.low, b.low), b.low))
    high = where(surely, a.high, where(possibly, larger(a.high, b.high), b.high))
    return _of([low, high], condition)


def _switched(factor: Interval, x: Interval) -> Interval:
    return factor * (x if x.void is None else replace(x, void=x.void & ~factor.holds(0.0)))


_EVERYWHERE = ("expm1", "atan", "sinh", "tanh", "asinh", "erf")
_ENCLOSURES: dict[str, Callable[..., Interval]] = {
    **AS_WRITTEN,
    **{name: _monotone(name) for name in _EVERYWHERE},
    **{name: _positive(_monotone(name)) for name in ("exp", "erfc")},
    **{name: _monotone(name, 0.0) for name in ("log", "log10", "sqrt")},
    **{name: _monotone(name, -1.0, 1.0) for name in ("asin", "acos", "atanh")},
    **{name: _exact(name) for name in ("sign", "heaviside", "floor", "minimum", "maximum")},
    **{name: _compared(name) for name in ("less", "at_most")},
    "log1p": _monotone("log1p", -1.0),
    "acosh": _monotone("acosh", 1.0),
    "cosh": lambda x: _monotone("cosh")(_abs(x)),
    "sin": _wave("sin", 0.25),
    "cos": _wave("cos", 0.0),
    "tan": _tan,
    "atan2": _atan2,
    "lgamma": _gamma("lgamma", 0.0),
    "factorial": _gamma("factorial", 1.0),
    "abs": _abs,
    "power": _power,
    "ratio": _ratio,
    "saturating": _saturating,
    "finite": lambda _: Interval(traced(0.0), traced(1.0)),
    "equal": _equal,
    "negation": lambda a: 1.0 - a,
    "both": _decided_by_one("minimum"),
    "either": _decided_by_one("maximum"),
    "choose": _choose,
    "switched": _switched,
    "guarded": lambda x: x,  # zero times anything is zero here already
}


def _on_intervals(enclosure: Callable[..., Interval]) -> Callable[..., Interval]:
    return lambda *arguments: enclosure(*map(interval, arguments))


FUNCTIONS = {name: _on_intervals(each) for name, each in _ENCLOSURES.items()} | {"traced": interval}

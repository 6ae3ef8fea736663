"""The functions of the model language, on packs, within a few ulp.

A call to the C library would take the lanes one at a time. Each function here reduces its
argument to a short interval and uses a polynomial there; only rare arguments go to the library.
They take traced packs.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

from kernels.simd.bits import (
    ROUNDER,
    copysign,
    exponent,
    floor,
    head,
    mantissa,
    negate_if_odd,
    or_libm,
    polynomial,
    two_to,
)
from kernels.simd.pack import larger, plus, quotient, smaller, sqrt, times, where
from kernels.simd.tracing import shared, traced

# Chebyshev fits (mpmath.chebyfit), constant term first:
#   _EXP   (exp(r) - 1 - r) / r**2            for |r| <= 0.35
#   _LOG   (2 atanh(s) - 2 s) / s**3          in z = s**2 <= 0.0295
#   _SIN   (sin(r) - r) / r**3                in z = r**2 <= (pi/2)**2
#   _ATAN  (atan(r) - r) / r**3               in z = r**2 <= tan(pi/8)**2
# _LN2 and _PI are sums of parts so short that their whole multiples are exact.
_EXP = (
    0.5,
    0.1666666666666667,
    0.04166666666666667,
    0.008333333333325544,
    0.0013888888888883327,
    0.00019841269876864356,
    2.4801587327007187e-05,
    2.755725283351691e-06,
    2.75572718102198e-07,
    2.5106274733573296e-08,
    2.0915442297780116e-09,
)
_LOG = (
    0.6666666666666666,
    0.4000000000000089,
    0.2857142857079543,
    0.2222222239356661,
    0.18181795442371984,
    0.1538625044794019,
    0.13268485680654427,
    0.13089629160674623,
)
_SIN = (
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254955,
    2.755731921915843e-06,
    -2.5052107616384595e-08,
    1.6058977272815506e-10,
    -7.643969031052769e-13,
    2.731428986122616e-15,
)
_ATAN = (
    -0.3333333333333333,
    0.19999999999995513,
    -0.1428571428466518,
    0.11111111015146714,
    -0.0909090457366906,
    0.07692183087342026,
    -0.06664509989818045,
    0.058581362519061465,
    -0.05085383488842831,
    0.03922974453661223,
    -0.019174543572021332,
)
_LN2 = (0.6931471806019545, -4.2009150726810846e-11)
_PI = (3.1415926553308964, -1.7411031384001463e-09, -7.006868793909636e-19, -2.2702237215044403e-28)

_EXP_RANGE = 750.0  # past it, exp is zero or infinite
_MAX_EXP = 709.0
_MAX_ANGLE = 1e7  # up to here the multiples of the parts of pi are exact
_MAX_POWER = 64.0  # a larger exponent would magnify the logarithm's error past an ulp
_NORMAL, _HUGE = sys.float_info.min, sys.float_info.max


def _clamp(x: Any, low: float, high: float) -> Any:
    """Keeps NaN."""
    return smaller(high, larger(low, x))


def _reduced_exp(x: Any, tail: Any) -> tuple[Any, Any]:
    """k + ROUNDER and p, where exp(x + tail) = 2**k * (1 + p)."""
    rounded = x * (1 / math.log(2)) + ROUNDER
    k = rounded - ROUNDER
    r = (x - k * _LN2[0]) + (tail - k * _LN2[1])
    return rounded, r + r * r * polynomial(r, _EXP)


def _exp(x: Any, tail: Any) -> Any:
    rounded, p = _reduced_exp(_clamp(x, -_EXP_RANGE, _EXP_RANGE), tail)
    # 2**k in two factors, so that the result can be subnormal or infinite.
    half = (rounded - ROUNDER) * 0.5 + ROUNDER
    first = two_to(half)
    return (first * p + first) * two_to(rounded - (half - ROUNDER))


def _expm1(x: Any) -> Any:
    """For |x| up to _MAX_EXP - 1."""
    rounded, p = _reduced_exp(x, -0.0)
    scale = two_to(rounded)
    return scale * p + (scale - 1.0)


@shared
def exp(x: Any) -> Any:
    return _exp(x, -0.0)


def small_exp(r: Any) -> Any:
    """For |r| up to 0.35."""
    return 1.0 + (r + r * r * polynomial(r, _EXP))


@shared
def expm1(x: Any) -> Any:
    return or_libm(x < _MAX_EXP, _expm1(larger(-40.0, x)), "expm1", (x,))


@shared
def sinh(x: Any) -> Any:
    e = _expm1(abs(x))
    return or_libm(abs(x) < _MAX_EXP, copysign(0.5 * (e + e / (e + 1.0)), x), "sinh", (x,))


@shared
def cosh(x: Any) -> Any:
    rounded, p = _reduced_exp(abs(x), -0.0)
    half = two_to(rounded - 1.0)
    e = half * p + half
    return or_libm(abs(x) < _MAX_EXP, e + 0.25 / e, "cosh", (x,))


@shared
def tanh(x: Any) -> Any:
    e = _expm1(smaller(40.0, 2.0 * abs(x)))
    return copysign(e / (e + 2.0), x)


def _is_normal(x: Any) -> Any:
    return (x >= _NORMAL) & (x <= _HUGE)


def _log(x: Any) -> Any:
    e, f = exponent(x), mantissa(x) - 1.0
    s = f / (f + 2.0)
    z = s * s
    # 2 s = f - s f, which keeps the rounding of s out of the leading term.
    return e * _LN2[0] + (f - (s * (f - z * polynomial(z, _LOG)) - e * _LN2[1]))


@shared
def log(x: Any) -> Any:
    return or_libm(_is_normal(x), _log(x), "log", (x,))


@shared
def log1p(x: Any) -> Any:
    u = 1.0 + x
    return or_libm(_is_normal(u), _log(u) + (x - (u - 1.0)) / u, "log1p", (x,))


@shared
def power(x: Any, y: Any) -> Any:
    """exp(y log x), with the logarithm and the product each carried in two parts."""
    e, m = exponent(x), mantissa(x)
    f, inverse = m - 1.0, 1.0 / (m + 1.0)
    s = f * inverse
    s_head, d_head = head(s), head(m + 1.0)
    s_tail = ((f - s_head * d_head) - s_head * (m - (d_head - 1.0))) * inverse
    s = s_head + s_tail
    z = s * s
    rest = s * z * polynomial(z, _LOG) + (2.0 * s_tail + e * _LN2[1])
    log_head = head(e * _LN2[0] + 2.0 * s_head + rest)
    log_tail = ((e * _LN2[0] - log_head) + 2.0 * s_head) + rest
    y_head = head(y)
    fast = _exp(y_head * log_head, (y - y_head) * log_head + y * log_tail)
    extinct = (x == 0.0) & (y > 0.0)
    usual = (_is_normal(x) & (abs(y) <= _MAX_POWER)) | extinct
    return or_libm(usual, where(extinct, 0.0, fast), "pow", (x, y))


def _sine(x: Any, half_turns: Any, rounded: Any) -> Any:
    r = x - half_turns * _PI[0] - half_turns * _PI[1] - half_turns * _PI[2] - half_turns * _PI[3]
    z = r * r
    return negate_if_odd(r + r * z * polynomial(z, _SIN), rounded)


@shared
def sin(x: Any) -> Any:
    rounded = x * (1 / math.pi) + ROUNDER
    return or_libm(abs(x) < _MAX_ANGLE, _sine(x, rounded - ROUNDER, rounded), "sin", (x,))


@shared
def cos(x: Any) -> Any:
    rounded = (x * (1 / math.pi) + 0.5) + ROUNDER
    return or_libm(abs(x) < _MAX_ANGLE, _sine(x, rounded - ROUNDER - 0.5, rounded), "cos", (x,))


def tan(x: Any) -> Any:
    return sin(x) / cos(x)


@shared
def atan(x: Any) -> Any:
    a = abs(x)
    middle, far = a > math.tan(math.pi / 8), a > math.tan(3 * math.pi / 8)
    r = where(far, -1.0, where(middle, a - 1.0, a)) / where(far, a, where(middle, a + 1.0, 1.0))
    z = r * r
    base = where(far, math.pi / 2, where(middle, math.pi / 4, 0.0))
    return copysign(base + (r + r * z * polynomial(z, _ATAN)), x)


def sign(x: Any) -> Any:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))


def heaviside(x: Any) -> Any:
    return 0.5 * sign(x) + 0.5


def minimum(a: Any, b: Any) -> Any:
    """NaN if either is: a value outside a function's domain must not be hidden."""
    return where(a <= b, a, where(a > b, b, math.nan))


def maximum(a: Any, b: Any) -> Any:
    return where(a >= b, a, where(a < b, b, math.nan))


def less(a: Any, b: Any) -> Any:
    """Truth is 1 or 0, and NaN where it cannot be told."""
    return where(a < b, 1.0, where(a >= b, 0.0, math.nan))


def at_most(a: Any, b: Any) -> Any:
    return 1.0 - less(b, a)


def equal(a: Any, b: Any) -> Any:
    return at_most(a, b) - less(a, b)


def negation(a: Any) -> Any:
    return 1.0 - a


def both(a: Any, b: Any) -> Any:
    """One that is false decides, so that x > 0 can guard log(x) > 1."""
    return where((a == 0.0) | (b == 0.0), 0.0, a * b)


def either(a: Any, b: Any) -> Any:
    return where((a == 1.0) | (b == 1.0), 1.0, a + b)


def choose(condition: Any, a: Any, b: Any) -> Any:
    return where(condition > 0.0, a, where(condition == 0.0, b, math.nan))


def finite(x: Any) -> Any:
    return where(0.0 * x == 0.0, 1.0, 0.0)


def ratio(a: Any, b: Any) -> Any:
    """Of two numbers that vanish alike, such as x and sin(x)."""
    return where(b == 0.0, 1.0, a / b)


def factorial(x: Any) -> Any:
    return _from_library("tgamma")(x + 1.0)


def _from_library(name: str) -> Callable[..., Any]:
    """For the rare functions: the lanes go one at a time."""
    return lambda *x: or_libm(traced(0.0) > 0.0, x[0], name, x)


def switched(factor: Any, value: Any) -> Any:
    """The product, which is zero with its factor even if the value is infinite or NaN."""
    return where(factor == 0.0, 0.0, factor * value)


def guarded(x: Any) -> Any:
    """Makes 0/0 zero where populations vanish together, and is lost in rounding elsewhere."""
    return x + 1e-300


FUNCTIONS: dict[str, Any] = {
    function.__name__: function
    for function in (
        *(exp, expm1, log, log1p, power, sqrt, sin, cos, tan, atan, sinh, cosh, tanh),
        *(abs, sign, heaviside, minimum, maximum, switched, guarded),
        *(less, at_most, equal, negation, both, either, choose, ratio, floor, factorial),
        *(plus, times, quotient, finite),
    )
} | {
    name: _from_library(name)
    for name in (
        *("asin", "acos", "atan2", "asinh", "acosh", "atanh"),
        *("erf", "erfc", "lgamma", "log10"),
    )
}
"""What generated code calls, in plain arithmetic."""

"""An arithmetic without underflow, for equations whose populations are kept as logarithms.

A wide number is m * 2**e, where e is a whole number held as a float. The model's own equations are
traced on such numbers, so sums and ratios of populations keep their digits at any depth.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from kernels.codegen.graph import AS_WRITTEN
from kernels.simd import elementary
from kernels.simd.bits import ROUNDER, copysign, exponent, two_to
from kernels.simd.pack import larger, smaller, where
from kernels.simd.tracing import shared, traced

_NOTHING = -1e200  # the exponent of zero: below any other, and safe to add up
_LINEAR = 1e-20  # below this, sin x and its like are x


@dataclass(frozen=True)
class Wide:
    m: Any
    e: Any

    def __add__(self, other: Any) -> "Wide":
        other = _wide(other)
        return Wide(*_sum(self.m, self.e, other.m, other.e))

    def __mul__(self, other: Any) -> "Wide":
        if isinstance(other, Wide):
            return Wide(self.m * other.m, self.e + other.e)
        return Wide(self.m * other, self.e)

    def __truediv__(self, other: Any) -> "Wide":
        if isinstance(other, Wide):
            return Wide(self.m / other.m, self.e - other.e)
        return Wide(self.m / other, self.e)

    def __rtruediv__(self, other: Any) -> "Wide":
        return Wide(other / self.m, -self.e)

    def __neg__(self) -> "Wide":
        return Wide(-self.m, self.e)

    def __sub__(self, other: Any) -> "Wide":
        return self + -other

    def __rsub__(self, other: Any) -> "Wide":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    @property
    def magnitude(self) -> Any:
        """The exponent that would bring m near 1."""
        return where(self.m == 0.0, _NOTHING, self.e + exponent(abs(self.m)))

    @property
    def normal(self) -> "Wide":
        return Wide(self.m * _two_to(self.e - self.magnitude), self.magnitude)


@shared
def _sum(m: Any, e: Any, other_m: Any, other_e: Any) -> tuple[Any, Any]:
    top = larger(Wide(m, e).magnitude, Wide(other_m, other_e).magnitude)
    return m * _two_to(e - top) + other_m * _two_to(other_e - top), top


@shared
def _scaled(m: Any, e: Any) -> Any:
    return m * _two_to(e)


def _two_to(k: Any) -> Any:
    """Zero for what is lost beside 1 anyway: subnormal numbers are slow."""
    return where(k < -1000.0, 0.0, two_to(smaller(k, 1023.0) + ROUNDER))


def _wide(x: Any) -> Wide:
    return x if isinstance(x, Wide) else Wide(traced(x), traced(0.0))


def narrow(x: Any) -> Any:
    return _scaled(x.m, x.e) if isinstance(x, Wide) else traced(x)


def _choose(mask: Any, a: Any, b: Any) -> Wide:
    a, b = _wide(a), _wide(b)
    return Wide(where(mask, a.m, b.m), where(mask, a.e, b.e))


def _exp2(y: Any) -> Wide:
    whole = where(abs(y) < 2.0**51, (y + ROUNDER) - ROUNDER, y)
    return Wide(elementary.small_exp((y - whole) * math.log(2)), whole)


def _exp(x: Any) -> Wide:
    return _exp2(narrow(x) * (1 / math.log(2)))


def _log(x: Wide) -> Any:
    x = x.normal
    return elementary.log(x.m) + x.e * math.log(2)


def _power(x: Any, y: Any) -> Wide:
    x, y = _wide(x).normal, narrow(y)
    return _exp2(x.e * y) * elementary.power(x.m, y)


def _odd(function: Callable[[Any], Any]) -> Callable[[Wide], Wide]:
    return lambda x: _choose(abs(narrow(x)) < _LINEAR, x, function(narrow(x)))


def _asinh(x: Wide) -> Wide:
    far = copysign(_log(Wide(2.0 * abs(x.m), x.e)), x.m)
    return _choose(abs(narrow(x)) > 1 / _LINEAR, far, _odd(_PLAIN["asinh"])(x))


def _extreme(sign: float) -> Callable[[Any, Any], Wide]:
    def extreme(a: Any, b: Any) -> Wide:
        lead = sign * (a - b).m
        return _choose(lead >= 0.0, a, _choose(lead < 0.0, b, math.nan))

    return extreme


def _compared(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: function((a - b).m, traced(0.0))


def _narrowed(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *x: function(*map(narrow, x))


_PLAIN = elementary.FUNCTIONS
_WIDE: dict[str, Callable[..., Any]] = {
    **{name: _narrowed(function) for name, function in _PLAIN.items()},
    **{
        name: _odd(_PLAIN[name]) for name in ("sin", "tan", "atan", "sinh", "tanh", "asin", "atanh")
    },
    "asinh": _asinh,
    "expm1": _odd(elementary.expm1),
    "log1p": _odd(elementary.log1p),
    **{name: _compared(_PLAIN[name]) for name in ("less", "at_most", "equal")},
    "choose": lambda c, a, b: _choose(c <= 0.0, b, a) * (1.0 + 0.0 * c),
    "exp": _exp,
    "log": _log,
    "log10": lambda x: _log(x) / math.log(10),
    **AS_WRITTEN,
    "power": _power,
    "sqrt": lambda x: _power(x, traced(0.5)),
    "abs": lambda x: Wide(abs(x.m), x.e),
    "sign": lambda x: elementary.sign(x.m),
    "heaviside": lambda x: elementary.heaviside(x.m),
    "minimum": _extreme(-1.0),
    "maximum": _extreme(1.0),
    "switched": lambda factor, x: Wide(elementary.switched(factor, x.m), x.e),
    "guarded": lambda x: _choose(x.m == 0.0, Wide(traced(1.0), traced(_NOTHING)), x),
}


def _either(name: str) -> Callable[..., Any]:
    return lambda *x: (_WIDE if any(isinstance(a, Wide) for a in x) else _PLAIN)[name](*x)


FUNCTIONS = {name: _either(name) for name in _PLAIN}


@shared
def _unit(z: Any, sign: Any) -> tuple[Any, Any]:
    x = _exp(z)
    unit = _choose(sign == 0.0, 1.0, Wide(copysign(x.m, sign), x.e))
    return unit.m, unit.e


def variables(coordinates: Sequence[Any], signs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The variables, and dx/dz for each: x itself where z is log |x|, and else 1."""
    n = len(signs)
    pairs = zip(coordinates, signs, strict=False)
    units = [None if s is None else Wide(*_unit(z, s)) for z, s in pairs] * (len(coordinates) // n)
    state = [
        z if unit is None else unit * (where(signs[i] == 0.0, z, 1.0) if i < n else z)
        for i, (z, unit) in enumerate(zip(coordinates, units, strict=True))
    ]
    return state, units


def _over(value: Any, unit: Any) -> Any:
    return narrow(value if unit is None else value / unit)


def _if_logged(sign: Any, value: Any) -> Any:
    return 0.0 if sign is None else where(sign == 0.0, 0.0, value)


def rates(
    field: Callable[[list[Any]], Iterable[Any]], coordinates: Sequence[Any], signs: Sequence[Any]
) -> list[Any]:
    """The rate of each coordinate. Where its sign is not 0, that is log |x| in place of x.

    ``signs`` has None for a variable that is never a logarithm. Coordinates beyond it are tangent
    vectors, each component in the terms of its variable.
    """
    n, (state, units) = len(signs), variables(coordinates, signs)
    result = [_over(rate, unit) for rate, unit in zip(field(state), units, strict=True)]
    for i in range(n, len(result)):
        result[i] = result[i] - _if_logged(signs[i % n], coordinates[i] * result[i % n])
    return result


def coordinates_of(
    values: dict[int, Any], signs: Sequence[Any]
) -> tuple[dict[int, Any], dict[int, Any]]:
    """The inverse of `variables`, for some of them; and their signs. Zero has no logarithm."""
    n, found, new = len(signs), {}, {}
    for i, value in sorted(values.items()):
        x = _wide(values[i % n])
        if signs[i % n] is None:
            found[i] = narrow(value)
        elif i < n:
            new[i] = where(signs[i] == 0.0, 0.0, elementary.sign(x.m))
            found[i] = where(new[i] == 0.0, narrow(x), _log(Wide(abs(x.m), x.e)))
        else:
            found[i] = narrow(value / _choose(new[i % n] == 0.0, 1.0, x))
    return found, new


def derivatives(
    function: Callable[[list[Any]], Iterable[tuple[tuple[int, int], Any]]],
    coordinates: Sequence[Any],
    signs: Sequence[Any],
    speeds: Sequence[Any],
) -> dict[tuple[int, int], Any]:
    """Those of `rates`, whose values are ``speeds``, from those of the field: the chain rule.

    They go by row and column, and the column after the last coordinate is time.
    """
    n, size, (state, units) = len(signs), len(coordinates), variables(coordinates, signs)
    found: dict[tuple[int, int], Any] = {}

    def include(i: int, j: int, term: Any) -> None:
        found[i, j] = found[i, j] + term if (i, j) in found else term

    for (i, j), value in function(state):
        entry = _over(value if j == size or units[j] is None else units[j] * value, units[i])
        include(i, j, entry)
        if n <= j < size:
            include(i, j % n, _if_logged(signs[j % n], entry * coordinates[j]))
    for i, sign in enumerate(signs):
        include(i, i, -_if_logged(sign, speeds[i]))
    for (i, j), entry in [item for item in found.items() if item[0][0] < n]:
        for k in range(n + i, size, n):
            include(k, j, -_if_logged(signs[i], coordinates[k] * entry))
    for k in range(n, size):
        sign, speed = signs[k % n], speeds[k % n]
        include(k, k, -_if_logged(sign, speed))
        include(k, k % n, -_if_logged(sign, speeds[k] + coordinates[k] * speed))
    return found

"""Interval arithmetic: a range that holds all values of an operation, given those of its parts."""

import functools
import math

from sweep.model.expression import COMPARISONS, Call, evaluate

Range = tuple[float, float]

ANY, ZERO = (-math.inf, math.inf), (0.0, 0.0)
_RISING = "sum min max exp sinh tanh atan asinh erf sign heaviside floor ceil".split()  # noqa: SIM905
_FROM_ZERO = ("sqrt", "log", "log10")  # these rise too, and have no value below it
_BOUNDED = {"sin": (-1.0, 1.0), "cos": (-1.0, 1.0), "cosh": (1.0, math.inf), "erfc": (0.0, 2.0)}


def applied(function: str, *parts: Range) -> Range:
    (low, high), last = parts[0], parts[-1]
    match function:
        case "negative":
            found = -high, -low
        case "product":
            found = functools.reduce(_times, parts)
        case "inverse":
            found = _power(last, (-1.0, -1.0))
        case "power":
            found = _power(*parts)
        case "abs":
            found = _size(last)
        case "mod":
            found = _hull(0.0, *last)
        case "if":
            found = _chosen(*parts)
        case "not":
            found = _hull(*(1 - end for end in _truth(last)))
        case "and" | "or":
            found = applied("min" if function == "and" else "max", *map(_truth, parts))
        case "==" | "!=":
            differ = _truth(_hull(low - last[1], high - last[0]))
            found = differ if function == "!=" else applied("not", differ)
        case _ if function in COMPARISONS:
            found = _at(function, low, last[1]), _at(function, high, last[0])
        case _ if function in _FROM_ZERO:
            found = _at(function, max(low, 0.0)), _at(function, max(high, 0.0))
        case _ if function in _RISING:
            found = _hull(*(_at(function, *ends) for ends in zip(*parts, strict=True)))
        case _:
            found = _BOUNDED.get(function, ANY)
    return _hull(*found)


def _at(function: str, *values: float) -> float:
    return float(evaluate(Call(function, values), {}))


def _hull(*values: float) -> Range:
    return ANY if any(map(math.isnan, values)) else (min(values), max(values))


def _times(a: Range, b: Range) -> Range:
    return _hull(*(x * y if x and y else 0.0 for x in a for y in b))


def _size(a: Range) -> Range:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _truth(a: Range) -> Range:
    return float(a[0] > 0 or a[1] < 0), float(a != ZERO)


def _power(base: Range, exponent: Range) -> Range:
    fixed = exponent[0] == exponent[1]
    if fixed and exponent[0] % 2 == 0:
        base = _size(base)
    if base[0] < 0 and not (fixed and (exponent[0] > 0 or base[1] < 0)):
        return ANY
    return _hull(*(_at("power", x + 0.0, y) for x in base for y in exponent))


def _chosen(condition: Range, value: Range, *rest: Range) -> Range:
    surely, possibly = _truth(condition)
    other = _chosen(*rest) if len(rest) > 1 else rest[0]
    return value if surely else _hull(*value, *other) if possibly else other

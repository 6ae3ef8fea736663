"""An arithmetic that carries a running bound on its rounding error (Wilkinson).

It shows how large the terms are that cancel in a rate, as in |x + 1| - |x - 1| near zero. Their
noise does not shrink with the rate, so steps and Newton's method must allow for it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kernels.codegen.graph import STEPWISE
from kernels.simd import elementary
from kernels.simd.pack import larger, where
from kernels.simd.tracing import traced

NOISE = 1e-15  # of its bound: a smaller value may be nothing but rounding
_NUDGE = 1e-12  # of an argument's bound: far above rounding, and far below any curvature


@dataclass(frozen=True)
class Rounded:
    """The error of ``value`` is at most about ``bound`` times the machine's epsilon."""

    value: Any
    bound: Any

    @property
    def clean(self) -> Any:
        return where(abs(self.value) < NOISE * self.bound, 0.0, self.value)

    def __add__(self, other: Any) -> "Rounded":
        other = rounded(other)
        return _result(self.value + other.value, self.bound + other.bound)

    def __mul__(self, other: Any) -> "Rounded":
        other = rounded(other)
        inherited = self.bound * abs(other.value) + other.bound * abs(self.value)
        return _result(self.value * other.value, inherited)

    def __truediv__(self, other: Any) -> "Rounded":
        other = rounded(other)
        value = self.value / other.value
        return _result(value, (self.bound + other.bound * abs(value)) / abs(other.value))

    def __rtruediv__(self, other: Any) -> "Rounded":
        return rounded(other) / self

    def __neg__(self) -> "Rounded":
        return Rounded(-self.value, self.bound)

    def __sub__(self, other: Any) -> "Rounded":
        return self + -other

    def __rsub__(self, other: Any) -> "Rounded":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def rounded(x: Any) -> Rounded:
    """A constant is the same at every step, so its own rounding is no noise."""
    return x if isinstance(x, Rounded) else Rounded(traced(x), traced(0.0))


def _result(value: Any, inherited: Any) -> Rounded:
    return Rounded(value, larger(inherited, abs(value)))


def _carried(name: str) -> Callable[..., Any]:
    function = elementary.FUNCTIONS[name]

    def carried(*arguments: Any) -> Any:
        if not any(isinstance(argument, Rounded) for argument in arguments):
            return function(*arguments)
        values = [rounded(argument).value for argument in arguments]
        value, inherited = function(*values), traced(0.0)
        for k, argument in enumerate(arguments):
            if isinstance(argument, Rounded) and name not in STEPWISE:
                nudged = [*values[:k], values[k] + _NUDGE * argument.bound, *values[k + 1 :]]
                change = abs(function(*nudged) - value) * (1 / _NUDGE)
                inherited = inherited + where(change > 0.0, change, 0.0)  # not NaN
        return _result(value, inherited)

    return carried


FUNCTIONS = {name: _carried(name) for name in elementary.FUNCTIONS}

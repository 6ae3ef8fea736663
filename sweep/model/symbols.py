"""Neutral symbols for sympy, and functions with corners as it should see them."""

from dataclasses import dataclass
from typing import Any

import sympy

T = sympy.Symbol("t", real=True)


def numbered(prefix: str, count: int) -> tuple[sympy.Symbol, ...]:
    """x0, x1, ...: a user's names never reach generated code."""
    return tuple(sympy.Symbol(f"{prefix}{i}", real=True) for i in range(count))


@dataclass(frozen=True)
class System:
    """x' = field(t, x, p)."""

    state: tuple[sympy.Symbol, ...]
    parameters: tuple[sympy.Symbol, ...]
    field: tuple[sympy.Expr, ...]


class Kink(sympy.Function):
    """A real function with a corner or a jump; its derivative is that of the smooth pieces.

    sympy's own versions allow for complex arguments and have Dirac deltas as derivatives.
    """

    is_real = True


class sign(Kink):  # noqa: N801
    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class heaviside(Kink):  # noqa: N801
    is_nonnegative = True

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class absolute(Kink):  # noqa: N801
    is_nonnegative = True

    def fdiff(self, argindex: int = 1) -> Any:
        return sign(self.args[0])


class minimum(Kink):  # noqa: N801
    def fdiff(self, argindex: int = 1) -> Any:
        return heaviside(self.args[2 - argindex] - self.args[argindex - 1])


class maximum(Kink):  # noqa: N801
    def fdiff(self, argindex: int = 1) -> Any:
        return heaviside(self.args[argindex - 1] - self.args[2 - argindex])


STANDARD = {
    sign: sympy.sign,
    heaviside: sympy.Heaviside,
    absolute: sympy.Abs,
    minimum: sympy.Min,
    maximum: sympy.Max,
}
"""sympy's own counterpart of each kink."""


def derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """The exact derivative, with x**p / x merged so that it has a value at x = 0."""
    result = expression.diff(symbol)
    if any(not power.exp.is_number for power in result.atoms(sympy.Pow)):
        result = sympy.powsimp(result, combine="exp", deep=True)
    return result

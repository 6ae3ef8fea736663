"""A model as sympy expressions, for closed forms. No text ever reaches sympy, only trees."""

import functools
from collections.abc import Callable
from typing import Any

import sympy

from sweep.model import expression, symbols
from sweep.model.expression import Call, Expression
from sweep.model.model import Model
from sweep.model.names import KEYWORDS
from sweep.model.symbols import System

_MAX_EXACT_BITS = 4096  # sympy would otherwise work out (2*x)^1e9 in whole numbers
_NO_CLOSED_FORMS = ("if", "floor", "ceil", "mod", *KEYWORDS, *expression.COMPARISONS)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    coefficient = base.as_coeff_Mul()[0]
    if coefficient.is_Rational and exponent.is_Rational:
        bits = max(abs(coefficient.p), coefficient.q).bit_length()
        if (bits - 1) * max(abs(exponent.p), exponent.q) > _MAX_EXACT_BITS:
            return sympy.Pow(base.evalf(20), exponent)
    return sympy.Pow(base, exponent)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sum": sympy.Add,
    "product": sympy.Mul,
    "negative": lambda x: -x,
    "inverse": lambda x: 1 / x,
    "power": _power,
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "lgamma": sympy.loggamma,
    "abs": symbols.absolute,
    "sign": symbols.sign,
    "heaviside": symbols.heaviside,
    "min": lambda *values: functools.reduce(symbols.minimum, values),
    "max": lambda *values: functools.reduce(symbols.maximum, values),
}


def exact(value: float) -> sympy.Rational:
    """The decimal that was typed, not its nearest binary fraction."""
    return sympy.Rational(repr(float(value)))


def convert(model: Model, trees: list[Expression]) -> list[sympy.Expr]:
    """Expressions of the model's names, in the symbols of `system`."""
    known: dict[str, sympy.Expr] = {"t": symbols.T, "pi": sympy.pi}
    known |= zip(model.names, symbols.numbered("x", len(model.names)), strict=True)
    known |= zip(model.parameters, symbols.numbered("p", len(model.parameters)), strict=True)

    def build(tree: Expression) -> sympy.Expr:
        if isinstance(tree, str):
            return known[tree]
        if not isinstance(tree, Call):
            return exact(tree)
        if tree.function in _NO_CLOSED_FORMS:
            raise NotImplementedError(tree.function)
        function = _FUNCTIONS.get(tree.function) or getattr(sympy, tree.function)
        result = function(*map(build, tree.arguments))
        if isinstance(result, symbols.Kink) and not expression.names(tree):
            return exact(expression.evaluate(tree, {}))
        return result

    used = set().union(*map(expression.names, trees))
    for name, definition in reversed(list(model.definitions.items())):
        used |= expression.names(definition) if name in used else set()
    for name, definition in model.definitions.items():
        if name in used:
            known[name] = build(definition)
    return [build(tree) for tree in trees]


def system(model: Model) -> System:
    return System(
        symbols.numbered("x", len(model.names)),
        symbols.numbered("p", len(model.parameters)),
        tuple(convert(model, list(model.equations))),
    )

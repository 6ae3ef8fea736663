"""A model as sympy expressions, for closed forms. No text ever reaches sympy, only trees."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from sweep.analyses.equilibria.algebra import kinks
from sweep.model import expression
from sweep.model.expression import Call, Expression
from sweep.model.model import Model
from sweep.model.names import KEYWORDS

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
    "abs": kinks.absolute,
    "sign": kinks.sign,
    "heaviside": kinks.heaviside,
    "min": lambda *values: functools.reduce(kinks.minimum, values),
    "max": lambda *values: functools.reduce(kinks.maximum, values),
}


def exact(value: float) -> sympy.Rational:
    """The decimal that was typed, not its nearest binary fraction."""
    return sympy.Rational(repr(float(value)))


def _fixed(condition: Expression) -> bool | None:
    return None if expression.names(condition) else bool(expression.evaluate(condition, {}))


def convert(
    model: Model, trees: Sequence[Expression], symbols: Mapping[str, sympy.Symbol]
) -> list[sympy.Expr]:
    """Expressions of the model's names, in these symbols for its variables and parameters."""
    known = {"pi": sympy.pi} | {name: symbols[name] for name in (*model.names, *model.parameters)}

    def build(tree: Expression) -> sympy.Expr:
        if isinstance(tree, str):
            if tree not in known:
                known[tree] = build(model.definitions[tree])
            return known[tree]
        if not isinstance(tree, Call):
            return exact(tree)
        if tree.function == "if" and (value := _fixed(tree.arguments[0])) is not None:
            rest = tree.arguments[2:]
            return build(
                tree.arguments[1] if value else rest[0] if len(rest) == 1 else Call("if", rest)
            )
        if tree.function in _NO_CLOSED_FORMS:
            raise NotImplementedError(tree.function)
        function = _FUNCTIONS.get(tree.function) or getattr(sympy, tree.function)
        result = function(*map(build, tree.arguments))
        if isinstance(result, kinks.Kink) and not expression.names(tree):
            return exact(expression.evaluate(tree, {}))
        return result

    return [build(tree) for tree in trees]


def derivative(function: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """The exact derivative, with x**p / x merged so that it has a value at x = 0."""
    result = function.diff(symbol)
    if any(not power.exp.is_number for power in result.atoms(sympy.Pow)):
        result = sympy.powsimp(result, combine="exp", deep=True)
    return result

"""What the form of the equations says about their behaviour near zero and in time."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import sympy
from sympy.codegen.cfunctions import expm1, log1p

from kernels.codegen.symbols import Kink, System, T, absolute, heaviside, maximum, minimum, sign

# Each is linear in a small argument.
_MONOTONE = (sympy.atan, sympy.sinh, sympy.tanh, expm1, log1p)
_ODD = (*_MONOTONE, sympy.sin, sympy.tan, absolute)


def without_cancellation(expression: sympy.Expr) -> sympy.Expr:
    """Write 1 - exp(u) and log(1 + u) so that they keep their digits for small u."""

    def merge(*terms: sympy.Expr) -> sympy.Expr:
        total = sympy.Add(*terms)
        constant = total.as_coeff_Add()[0]
        for term in sympy.Add.make_args(total):
            factor, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.exp) and factor == -constant:
                return total - constant - term + factor * expm1(rest.args[0])
        return total

    def shift(argument: sympy.Expr) -> sympy.Expr:
        constant, rest = argument.as_coeff_Add()
        return log1p(rest) if constant == 1 else sympy.log(argument)

    if expression.has(sympy.exp):
        expression = expression.replace(sympy.Add, merge)
    return expression.replace(sympy.log, shift)


def order(expression: sympy.Expr, small: Collection[sympy.Symbol]) -> float:
    """k such that the expression is of size e**k when each of ``small`` is of size e.

    Terms that cancel are not noticed, on purpose: such a sum has no relative accuracy.
    """
    if expression in small:
        return 1.0
    if expression == 0:
        return float("inf")
    if expression.free_symbols.isdisjoint(small):
        return 0.0
    orders = [order(argument, small) for argument in expression.args]
    if isinstance(expression, sympy.Add | maximum):
        return min(orders)
    if isinstance(expression, minimum):
        return max(orders) if 0 not in expression.args else min(orders)
    if isinstance(expression, sympy.Mul):
        return sum(orders)
    if isinstance(expression, sympy.Pow):
        # Parameters count as 1, so x**n vanishes and x**-n does not.
        value = expression.exp.xreplace(dict.fromkeys(expression.exp.free_symbols, sympy.S.One))
        return orders[0] * float(value) if value.is_comparable else 0.0
    return max(orders[0], 0.0) if isinstance(expression, _ODD) else 0.0


def vanishing(field: Sequence[sympy.Expr], small: Collection[sympy.Symbol]) -> set[sympy.Expr]:
    """The denominators and arguments of logarithms that are zero where ``small`` are."""
    found: set[sympy.Expr] = set()
    for expression in field:
        found |= {p.base for p in expression.atoms(sympy.Pow) if p.exp.could_extract_minus_sign()}
        found |= {call.args[0] for call in expression.atoms(sympy.log)}
    return {base for base in found if order(base, small) > 0}


def _supply(
    e: sympy.Expr, x: sympy.Symbol, populations: Collection[sympy.Symbol], hopeful: bool
) -> int:
    """The sign of an expression where ``x`` is 0, or 0 if its terms may cancel there.

    Parameters count as positive. So does a sum with a positive term, such as 1 - p, if it holds no
    variable or if it is ``hopeful``: it only scales a term that vanishes with some population.
    """

    def of(part: sympy.Expr, hopeful: bool = hopeful) -> int:
        return _supply(part, x, populations, hopeful)

    variables = {s for s in e.free_symbols if s.name.startswith("x")}
    if e.is_number:
        return 1 if e.is_nonnegative else -1 if e.is_negative else 0
    if e.is_Symbol:
        return int(e in populations or e == x or not variables)
    if e.is_Add:
        signs = {of(term) for term in e.args if order(term, {x}) <= 0} or {1}
        return signs.pop() if len(signs) == 1 else int(1 in signs and (hopeful or not variables))
    if e.is_Mul:
        vanishes = [order(factor, populations) > 0 for factor in e.args]
        pairs = zip(e.args, vanishes, strict=True)
        return math.prod(
            of(factor, not own and (hopeful or any(vanishes))) for factor, own in pairs
        )
    if e.is_Pow:
        return 1 if e.exp.is_even else of(e.base)
    if isinstance(e, sympy.exp | sympy.cosh | absolute | heaviside):
        return 1
    if isinstance(e, maximum | minimum):
        return int((any if isinstance(e, maximum) else all)(of(part) == 1 for part in e.args))
    return of(e.args[0]) if isinstance(e, _MONOTONE) else 0


def describe(system: System, nonnegative: Sequence[bool], angle: Sequence[bool]) -> dict[str, Any]:
    """The facts of `kernels.routines.Structure`, as plain data."""
    field = [without_cancellation(rate) for rate in system.field]
    rates = {
        x: rate for x, rate, turns in zip(system.state, field, angle, strict=True) if not turns
    }
    staying = {x for x, rate in rates.items() if order(rate, {x}) > 0}
    declared = {x for x, chosen in zip(system.state, nonnegative, strict=True) if chosen}
    # The largest set of variables that only each other, or a source, can take away from zero.
    fed = set(rates)
    while lost := {x for x in fed - staying if _supply(rates[x], x, fed | declared, False) != 1}:
        fed -= lost
    invariant, relative = ([x in chosen for x in system.state] for chosen in (staying, fed))
    small = {x for x, chosen in zip(system.state, relative, strict=True) if chosen}
    in_ratios = {symbol for base in vanishing(field, small) for symbol in base.free_symbols}
    timed = [rate for rate in field if rate.has(T)]
    kinks = {kink for rate in field for kink in rate.atoms(Kink)}
    jumps = [kink for kink in kinks if isinstance(kink, sign | heaviside)]
    return {
        "invariant": invariant,
        "relative": relative,
        "singular": [x in in_ratios & small for x in system.state],
        "timed": bool(timed),
        "kinked": any(kink.has(*system.state) for kink in kinks),
        "jumps_in_state": any(jump.has(*system.state) for jump in jumps),
        "jumps_in_time": any(jump.has(T) for jump in jumps),
        "silencers": [
            bool(timed) and not any(rate.xreplace({p: sympy.S.Zero}).has(T) for rate in timed)
            for p in system.parameters
        ],
    }

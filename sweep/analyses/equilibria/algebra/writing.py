"""Expressions as a person writes them, in LaTeX and in the language of a study file."""

import re
from collections.abc import Callable
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from sweep.analyses.equilibria.algebra.kinks import STANDARD
from sweep.model import names

Written = dict[str, str]


class _GainsFirst:
    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return sorted(expression.as_ordered_terms(), key=lambda t: t.could_extract_minus_sign())


class _Text(_GainsFirst, StrPrinter):
    def _print_Exp1(self, _: Any) -> str:  # noqa: N802
        return "exp(1)"


class _Latex(_GainsFirst, LatexPrinter):
    def _print_Symbol(self, symbol: Any, style: str = "") -> str:  # noqa: N802
        return names.latex(symbol.name)


def written(expression: Any) -> Written:
    for kink, standard in STANDARD.items():
        expression = expression.replace(kink, standard)
    text = _Text().doprint(expression).replace("**", "^")
    text = re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), text)
    return {"latex": _Latex().doprint(expression), "text": text}


def relation(expression: Any, sign: str) -> Written:
    """That the expression is > or = 0, with what it loses on the other side."""
    terms = sympy.Add.make_args(sympy.expand(expression))
    left = sympy.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    sides = [min(s, sympy.factor(s), key=sympy.count_ops) for s in (left, left - sum(terms))]
    if sides[0].is_number:
        sides, sign = sides[::-1], sign.replace(">", "<")
    first, second = map(written, sides)
    return {form: f"{first[form]} {sign} {second[form]}" for form in first}


def tidied(expression: Any, mostly_negative: Callable[[Any], bool]) -> Any:
    """In factors that are positive where it matters, and with no minus in front: m/(1 - m)."""
    number, rest = sympy.factor(expression).as_coeff_Mul()
    factors = [list(factor.as_base_exp()) for factor in sympy.Mul.make_args(rest)]
    sums = [pair for pair in factors if pair[0].is_Add and pair[1].is_Integer]
    for pair in (pair for pair in sums if mostly_negative(pair[0])):
        number, pair[0] = number * (-1) ** pair[1], -pair[0]
    for pair in sorted(sums, key=lambda pair: -pair[1]):
        mixed = any(term.could_extract_minus_sign() for term in pair[0].args)
        if number < 0 and pair[1] % 2 and mixed:
            number, pair[0] = -number, -pair[0]
    rest = sympy.Mul(*(base**exponent for base, exponent in factors))
    if abs(number) == 1 or rest == 1:
        return number * rest
    return sympy.Mul(number, *sympy.Mul.make_args(rest), evaluate=False)

"""Expressions to straight-line code on packs, with each sub-expression computed once."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import sympy

from kernels.codegen.symbols import absolute

_MAX_MULTIPLIED_POWER = 8  # repeated squaring loses up to half an ulp for each unit of the power


class Emitter:
    """Writes the body of one function.

    A part that holds none of ``varying`` is first offered to ``hoist``, which names a value
    that was computed earlier. With ``switches``, such a part that is zero makes its product zero
    whatever the rest is: a term that a parameter turns off has no singularities.
    """

    def __init__(
        self,
        varying: Collection[sympy.Symbol],
        hoist: Callable[[sympy.Expr], str] | None = None,
        guarded: Collection[sympy.Expr] = (),
        switches: bool = False,
    ) -> None:
        self._switches = switches
        self._varying, self._hoist, self._guarded = set(varying), hoist, guarded
        self._lines: dict[str, str] = {}
        self._names: dict[sympy.Expr, str] = {}
        self._divisions: Counter[sympy.Expr] = Counter()

    def body(self, results: Sequence[sympy.Expr]) -> list[str]:
        """The lines that compute and return ``results``."""
        quotients = {
            self._split(sympy.Mul, part)[1]
            for result in results
            for part in result.atoms(sympy.Mul)
        }
        self._divisions = Counter(_fraction(quotient)[1] for quotient in quotients)
        names = [self._value(result) for result in results] or ["0.0"]
        lines = [f"{name} = {code}" for code, name in self._lines.items()]
        return [*lines, f"return [{', '.join(names)}]"]

    def _let(self, code: str) -> str:
        return self._lines.setdefault(code, f"v{len(self._lines)}")

    def _split(self, operation: type, expression: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """The parts of a sum or product that do not and do vary."""
        varying, fixed = sympy.sift(
            operation.make_args(expression),  # type: ignore[attr-defined]
            lambda part: not part.free_symbols.isdisjoint(self._varying),
            binary=True,
        )
        return operation(*fixed), operation(*varying)

    def _value(self, expression: sympy.Expr) -> str:
        if expression not in self._names:
            self._names[expression] = self._compute(expression)
        return self._names[expression]

    def _compute(self, e: sympy.Expr) -> str:
        if e.is_number and not e.atoms(sympy.Function):
            return _literal(e)
        if self._hoist and e.free_symbols.isdisjoint(self._varying):
            return self._hoist(e)
        if e.is_Symbol:
            return str(e)
        if e.is_Add:
            return self._sum(e)
        if e.is_Mul or (e.is_Pow and e.exp.is_negative):
            return self._product(e)
        if e.is_Pow:
            return self._power(e.base, e.exp)
        if isinstance(e, sympy.log):
            return self._let(f"log({self._nonzero(e.args[0])})")
        name = "abs" if isinstance(e, absolute) else type(e).__name__
        return self._let(f"{name}({', '.join(map(self._pack, e.args))})")

    def _pack(self, e: sympy.Expr) -> str:
        name = self._value(e)
        return name if name.isidentifier() else f"traced({name})"

    def _nonzero(self, e: sympy.Expr) -> str:
        return self._let(f"guarded({self._value(e)})") if e in self._guarded else self._pack(e)

    def _sum(self, e: sympy.Expr) -> str:
        fixed, varying = self._split(sympy.Add, e)
        if varying == 0:
            fixed, varying = varying, fixed
        terms = self._collected(list(sympy.Add.make_args(varying)))
        # Quotients last: the rest can be summed while the divider works.
        terms.sort(key=lambda term: _fraction(term)[1] != 1)
        total = self._value(fixed if fixed != 0 else terms.pop(0))
        for term in terms:
            minus = term.as_coeff_Mul()[0] == -1
            total = self._let(
                f"{total} {'-' if minus else '+'} {self._value(-term if minus else term)}"
            )
        return total

    def _collected(self, terms: list[sympy.Expr]) -> list[sympy.Expr]:
        """Take a shared variable out of monomials: a y + b x y is y (a + b x), a product less."""
        monomials = {
            term: powers
            for term in terms
            if (powers := self._split(sympy.Mul, term)[1].as_powers_dict())
            and all(base.is_Symbol and k.is_Integer and k > 0 for base, k in _exact(powers))
        }
        counts = Counter(base for powers in monomials.values() for base in powers)
        shared = max(sorted(counts, key=str), key=counts.__getitem__, default=None)
        if shared is None or counts[shared] < 2:
            return terms
        group = [term for term, powers in monomials.items() if shared in powers]
        factored = sympy.Mul(shared, sympy.Add(*(term / shared for term in group)))
        return [factored, *self._collected([term for term in terms if term not in group])]

    def _product(self, e: sympy.Expr) -> str:
        fixed, varying = self._split(sympy.Mul, e)
        if self._switches and varying != 1 and not fixed.is_number:
            return self._let(f"switched({self._pack(fixed)}, {self._pack(varying)})")
        if fixed != 1 and varying != 1:
            return self._let(f"{self._value(fixed)} * {self._value(varying)}")
        above, below = _fraction(e)
        factors = list(sympy.Mul.make_args(above))
        if below == 1:
            return self._multiply([self._value(factor) for factor in factors])
        divisor = self._multiply([self._divisor(f) for f in sympy.Mul.make_args(below)])
        if above == 1:
            return self._let(f"1.0 / {divisor}")
        # Dividing first keeps x y / (x + y) from underflowing when both are tiny.
        factors.sort(key=lambda factor: factor.free_symbols.isdisjoint(below.free_symbols))
        first = self._value(factors[0])
        if self._divisions[below] > 1:
            first = self._let(f"{first} * {self._let(f'1.0 / {divisor}')}")
        else:
            first = self._let(f"{first} / {divisor}")
        return self._multiply([first, *map(self._value, factors[1:])])

    def _divisor(self, factor: sympy.Expr) -> str:
        if factor.as_base_exp()[0] in self._guarded:
            return self._let(f"guarded({self._value(factor)})")
        return self._value(factor)

    def _multiply(self, names: Sequence[str]) -> str:
        return functools.reduce(lambda a, b: self._let(f"{a} * {b}"), names)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        if exponent == sympy.S.Half:
            return self._let(f"sqrt({self._pack(base)})")
        if exponent.is_Rational and exponent.q <= 2 and 0 < exponent <= _MAX_MULTIPLIED_POWER:
            whole, x = int(exponent), self._value(base)
            parts = [self._power(base, sympy.Integer(whole // 2))] * 2 if whole > 1 else []
            parts += [x] * (whole % 2)
            if exponent.q == 2:
                parts.append(self._power(base, sympy.S.Half))
            return self._multiply(parts)
        negative = exponent.could_extract_minus_sign()
        x = self._nonzero(base) if negative else self._pack(base)
        return self._let(f"power({x}, {self._pack(exponent)})")


def _exact(powers: dict[sympy.Expr, sympy.Expr | int]) -> list[tuple[sympy.Expr, sympy.Expr]]:
    return [(base, sympy.S.One * k) for base, k in powers.items()]


def _fraction(e: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    below, above = sympy.sift(
        sympy.Mul.make_args(e), lambda f: bool(f.is_Pow and f.exp.is_negative), binary=True
    )
    return sympy.Mul(*above), sympy.Mul(*(f.base**-f.exp for f in below))


def _literal(number: sympy.Expr) -> str:
    value = complex(number.evalf(30))
    real = value.real if value.imag == 0 else math.nan
    return repr(real) if math.isfinite(real) else f"float('{real}')"

"""A graph as straight-line Python on packs, with each sub-expression computed once."""

import functools
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from kernels.codegen.graph import ONE, Node, coefficient, multiply, node, ordered, parts
from kernels.codegen.rewrite import split

_MAX_MULTIPLIED_POWER = 8  # repeated squaring loses up to half an ulp for each unit of the power
_CHAIN = 8  # terms
_HALF = node(Fraction(1, 2))


def definition(name: str, arguments: str, results: Sequence[Node], varying: int = 0) -> str:
    """A generator of the results. It has an argument for each letter of ``arguments``.

    They are t: time, x: state, p: parameters, c: constants, u: terms of time, s: switches, and d:
    the clock's tick. With ``varying``, a factor that does not vary and is zero makes its product
    zero whatever the rest is: a term that a parameter turns off has no singularities.
    """
    lines = "".join(f"    {line}\n" for line in _Emitter(varying).body(results))
    return f"def {name}({', '.join(arguments)}):\n{lines}"


class _Emitter:
    def __init__(self, varying: int) -> None:
        self._varying = varying
        self._lines: dict[str, str] = {}
        self._body: list[str] = []
        self._names: dict[Node, str] = {}
        self._divisions: Counter[Node] = Counter()

    def body(self, results: Sequence[Node]) -> list[str]:
        quotients = {coefficient(e)[1] for e in ordered(results) if e.op == "product"}
        self._divisions = Counter(_fraction(self._factors(e)[1])[1] for e in quotients)
        # Inputs are read as they are used, and results given as they come: little is held at once.
        for result in results:
            # From the leaves up, since a table of cases may be deeper than Python recurses.
            for choice in ordered([result], lambda e: e not in self._names):
                if choice.op == "choose":
                    self._value(choice)
            self._body.append(f"yield {self._value(result)}")
        return self._body or ["yield from ()"]

    def _let(self, code: str) -> str:
        if code not in self._lines:
            self._lines[code] = f"v{len(self._lines)}"
            self._body.append(f"{self._lines[code]} = {code}")
        return self._lines[code]

    def _value(self, e: Node) -> str:
        if e not in self._names:
            self._names[e] = self._compute(e)
        return self._names[e]

    def _compute(self, e: Node) -> str:
        if e.op == "number":
            return _literal(e.value)
        if e.op == "symbol":
            return f"{e.value[0]}[{e.value[1:]}]" if e.value[1:] else str(e.value)
        if e.op == "sum":
            return self._sum(e)
        if e.op == "product" or _divides(e):
            return self._product(e)
        if e.op == "power":
            return self._power(*e.args)
        return self._let(f"{e.op}({', '.join([self._pack(part) for part in e.args])})")

    def _pack(self, e: Node) -> str:
        return f"traced({self._value(e)})" if e.op == "number" else self._value(e)

    def _sum(self, e: Node) -> str:
        # Quotients last: the rest can be summed while the divider works.
        terms = sorted(
            e.args,
            key=lambda term: (
                any(map(_divides, parts("product", term))),
                term.op == "product",
                coefficient(term)[0] == -1,
            ),
        )
        # Each addition waits for the one before, so a long sum is several that run side by side.
        count = -(-len(terms) // _CHAIN)
        chains = [self._chain(terms[k::count]) for k in range(count)]
        return functools.reduce(lambda a, b: self._let(f"{a} + {b}"), chains)

    def _chain(self, terms: Sequence[Node]) -> str:
        total = self._value(terms[0])
        for term in terms[1:]:
            times, rest = coefficient(term)
            sign, term = ("-", rest) if times == -1 else ("+", term)  # noqa: PLW2901
            total = self._let(f"{total} {sign} {self._value(term)}")
        return total

    def _factors(self, e: Node) -> tuple[Node, Node]:
        """What scales a product, and the rest."""
        if e.op == "product" and e.inputs & self._varying:
            return split(e, self._varying)
        times, rest = coefficient(e)
        return node(times), rest

    def _product(self, e: Node) -> str:
        fixed, rest = self._factors(e)
        if fixed.op != "number":
            return self._let(f"switched({self._pack(fixed)}, {self._pack(rest)})")
        if fixed is not ONE:
            return self._let(f"{self._value(fixed)} * {self._value(rest)}")
        above, below = _fraction(e)
        factors = list(parts("product", above))
        if below is ONE:
            return self._multiply([self._value(factor) for factor in factors])
        divisor = self._pack(below)
        if above is ONE:
            return self._let(f"1.0 / {divisor}")
        # Dividing first keeps x y / (x + y) from underflowing when both are tiny.
        factors.sort(key=lambda factor: not factor.inputs & below.inputs)
        first = self._value(factors[0])
        if self._divisions[below] > 1:
            first = self._let(f"{first} * {self._let(f'1.0 / {divisor}')}")
        else:
            first = self._let(f"{first} / {divisor}")
        return self._multiply([first, *[self._value(factor) for factor in factors[1:]]])

    def _multiply(self, names: Sequence[str]) -> str:
        return functools.reduce(lambda a, b: self._let(f"{a} * {b}"), names)

    def _power(self, base: Node, exponent: Node) -> str:
        if exponent is _HALF:
            return self._let(f"sqrt({self._pack(base)})")
        k = exponent.value
        if exponent.op == "number" and k.denominator <= 2 and 0 < k <= _MAX_MULTIPLIED_POWER:
            whole = int(k)
            factors = [self._power(base, node(whole // 2))] * 2 if whole > 1 else []
            factors += [self._pack(base)] * (whole % 2)
            if k.denominator == 2:
                factors.append(self._power(base, _HALF))
            return self._multiply(factors)
        return self._let(f"power({self._pack(base)}, {self._pack(exponent)})")


def _divides(factor: Node) -> bool:
    return factor.op == "power" and factor.args[1].op == "number" and factor.args[1].value < 0


def _fraction(e: Node) -> tuple[Node, Node]:
    factors = parts("product", e)
    if not any(map(_divides, factors)):
        return e, ONE
    below = multiply(f.args[0] ** -f.args[1] for f in factors if _divides(f))
    return multiply(f for f in factors if not _divides(f)), below


def _literal(number: Fraction) -> str:
    try:
        return repr(float(number))
    except OverflowError:
        return "1e999" if number > 0 else "-1e999"

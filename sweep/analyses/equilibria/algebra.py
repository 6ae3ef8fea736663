"""A model's Jacobian, Routh-Hurwitz conditions and closed-form equilibria, as LaTeX and text.

Run as a program by `sweep.analyses.equilibria.formulas`: it prints what it has after each step.
"""

import itertools
import json
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from sweep.dynamics.roots.routh_hurwitz import hurwitz_indices
from sweep.model import names, symbolic
from sweep.model.model import Model
from sweep.model.symbols import STANDARD, derivative
from sweep.study.study import Study

_LONGEST = 120  # operations: a longer formula helps no reader
_LARGEST_MATRIX = 8
_LARGEST_POLYNOMIAL = 3
_LARGEST_CONDITIONS = 5


class _Writer:
    """Expressions in the user's own names."""

    def __init__(self, model: Model, shown: Sequence[str]) -> None:
        self.system, self.shown = symbolic.system(model), symbolic.convert(model, list(shown))
        named = [sympy.Symbol(name) for name in (*model.names, *model.parameters)]
        self._renamed = dict(zip((*self.system.state, *self.system.parameters), named, strict=True))
        self._latex = {symbol: names.latex(symbol.name) for symbol in named}

    def _plain(self, expression: Any) -> Any:
        for kink, standard in STANDARD.items():
            expression = expression.replace(kink, standard)
        return expression.xreplace(self._renamed)

    def latex(self, expression: Any) -> str:
        return str(sympy.latex(self._plain(expression), symbol_names=self._latex))

    def both(self, expression: Any) -> dict[str, str]:
        return {
            "latex": self.latex(expression),
            "text": str(self._plain(expression)).replace("**", "^"),
        }


def _conditions(n: int) -> list[str]:
    """That each Hurwitz determinant is positive, for the coefficients a1 to an."""
    a = [sympy.S.One, *sympy.symbols(f"a1:{n + 1}"), sympy.S.Zero]
    if n > _LARGEST_CONDITIONS:
        return [rf"\det(a_{{2j-i}})_{{i,j \le k}} > 0, \quad k = 1, \dots, {n}"]
    hurwitz = sympy.Matrix([[a[k] for k in row] for row in hurwitz_indices(n)])
    minors = [hurwitz[:k, :k].det().expand() for k in range(1, n)]
    return [f"{sympy.latex(minor)} > 0" for minor in (*minors, a[n])]


def _on_face(
    writer: _Writer, invariant: Sequence[bool], absent: Sequence[int]
) -> list[dict[str, Any]]:
    state, field = writer.system.state, writer.system.field
    zeros = {state[i]: sympy.S.Zero for i in absent}
    free = [i for i in range(len(state)) if i not in absent]
    rates = [
        sympy.together(field[i] / state[i] if invariant[i] else field[i]).xreplace(zeros)
        for i in free
    ]
    rates = [sympy.factor(rate) for rate in rates]
    if any(
        rate.has(sympy.nan, sympy.zoo) or (rate != 0 and not rate.has(*state)) for rate in rates
    ):
        return []
    rates = [rate for rate in rates if rate != 0]
    solutions = (
        sympy.solve(rates, [state[i] for i in free], dict=True, simplify=False) if rates else [{}]
    )
    found = []
    for solution in solutions:
        point = [(zeros | solution).get(x, x) for x in state]
        cubic = any(
            power.exp.is_Rational and power.exp.q > 2 for v in point for power in v.atoms(sympy.Pow)
        )
        if sum(map(sympy.count_ops, point)) > _LONGEST or (
            cubic and any(v.has(sympy.I) for v in point)
        ):
            raise NotImplementedError
        point = [sympy.factor(value) for value in point]
        if any(point[i] == 0 and invariant[i] for i in free) or any(
            v.is_real is False for v in point
        ):
            continue
        poles = {
            factor.as_base_exp()[0]
            for value in point
            for factor in sympy.Mul.make_args(sympy.denom(value))
            if factor.as_base_exp()[0].is_Add and not factor.has(*state)
        }
        solved = dict(zip(state, point, strict=True))
        point = [sympy.factor(value.xreplace(solved)) for value in writer.shown]
        found.append(
            {
                "state": list(map(writer.both, point)),
                "poles": list(map(writer.both, sorted(poles, key=str))),
            }
        )
    return found


def steps(
    model: Model, shown: Sequence[str], invariant: Sequence[bool]
) -> Iterator[dict[str, Any]]:
    """All that is known, after each step. ``complete`` says that every face was solved."""
    writer, n = _Writer(model, shown), len(model.names)
    known: dict[str, Any] = {"routh_hurwitz": _conditions(n), "equilibria": [], "complete": False}
    yield known
    if n <= _LARGEST_MATRIX:
        jacobian = sympy.Matrix(
            [[derivative(f, x) for x in writer.system.state] for f in writer.system.field]
        )
        if sum(map(sympy.count_ops, jacobian)) <= n * n * _LONGEST:
            known["jacobian"] = [
                [writer.latex(entry) for entry in row] for row in jacobian.tolist()
            ]
    if n <= _LARGEST_POLYNOMIAL:
        entries = sympy.Matrix(n, n, lambda i, j: sympy.Symbol(f"J_{i + 1}{j + 1}"))
        known["coefficients"] = [sympy.latex(a) for a in entries.charpoly().all_coeffs()[1:]]
    yield known

    able, solved = [i for i in range(n) if invariant[i]], True
    for size in range(len(able), -1, -1):
        for absent in reversed(list(itertools.combinations(able, size))):
            try:
                known["equilibria"] += _on_face(writer, invariant, absent)
            except Exception:  # sympy gives up in many ways, and each means: no closed form
                solved = False
            yield known
    # For other equations sympy returns some solutions without saying that there are more.
    rational = all(f.is_rational_function(*writer.system.state) for f in writer.system.field)
    yield known | {"complete": solved and rational}


def main() -> None:
    request = json.load(sys.stdin)
    # Its own clock, so that it also ends if the run that started it is killed.
    timer = threading.Timer(request["seconds"], os._exit, [0])
    timer.daemon = True
    timer.start()
    for known in steps(Study(request["study"]).model, request["shown"], request["invariant"]):
        print(json.dumps(known), flush=True)


if __name__ == "__main__":
    main()

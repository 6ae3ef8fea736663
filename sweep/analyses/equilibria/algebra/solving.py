"""Equilibria in closed form, face by face."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from sweep.analyses.equilibria.algebra.symbolic import convert
from sweep.analyses.equilibria.algebra.system import System

LONGEST = 120  # operations: a longer formula helps no reader


def faces(system: System) -> Iterator[tuple[int, ...]]:
    """The absent variables of each: first the faces without disease, and the smallest first."""
    question = system.question
    names, able = question.model.names, [i for i, able in enumerate(question.invariant) if able]
    infected = {names.index(name) for name in question.infected if name in names}
    for always in (infected, set()) if infected else (infected,):
        others = [i for i in able if i not in always]
        for size in range(len(others), -1, -1):
            for absent in reversed(list(itertools.combinations(others, size))):
                if always or not infected or not infected <= set(absent):
                    yield (*always, *absent)


def on_face(system: System, absent: Sequence[int]) -> list[list[Any]]:
    """With all variables, also those that a total stands in for."""
    model, invariant = system.question.model, system.question.invariant
    state, field = (convert(model, part, system.neutral) for part in (model.names, model.equations))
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
    found, shown = [], convert(model, system.names, system.neutral)
    own = {symbol: system.symbols[name] for name, symbol in system.neutral.items()}
    for solution in solutions:
        point = [(zeros | solution).get(x, x) for x in state]
        cubic = any(
            power.exp.is_Rational and power.exp.q > 2 for v in point for power in v.atoms(sympy.Pow)
        )
        if cubic and any(v.has(sympy.I) for v in point):
            raise NotImplementedError
        if sum(map(sympy.count_ops, point)) > 20 * LONGEST:
            raise NotImplementedError
        point = [sympy.factor(value) for value in point]
        if max(map(sympy.count_ops, point)) > LONGEST:
            raise NotImplementedError
        if any(point[i] == 0 and invariant[i] for i in free) or any(
            v.is_real is False for v in point
        ):
            continue
        solved = dict(zip(state, point, strict=True))
        found.append([sympy.factor(x.xreplace(solved).xreplace(own)) for x in shown])
    return found


def poles(system: System, point: Sequence[Any]) -> list[Any]:
    """The sums of parameters at whose zeros the point runs off to infinity."""
    # Over a root the numerator may vanish too, and factoring does not show it.
    below = (sympy.Mul.make_args(sympy.denom(v)) for v in point if v.is_rational_function())
    found = {factor.as_base_exp()[0] for factors in below for factor in factors}
    able = (e for e in found if e.is_Add and not (e.is_positive or e.is_negative))
    return sorted((e for e in able if not e.has(*system.state)), key=str)

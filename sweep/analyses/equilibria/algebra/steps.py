"""All that is derived for a model, in the order of its cost."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sympy

from sweep.analyses.equilibria.algebra import solving
from sweep.analyses.equilibria.algebra.conditions import Equilibrium
from sweep.analyses.equilibria.algebra.question import Question
from sweep.analyses.equilibria.algebra.symbolic import convert
from sweep.analyses.equilibria.algebra.system import System
from sweep.analyses.equilibria.algebra.writing import relation, written
from sweep.model import typeset
from sweep.model.expression import text
from sweep.systems.ode.routh_hurwitz import hurwitz_indices

_LARGEST_MATRIX = 8
_LARGEST_POLYNOMIAL = 3
_LARGEST_CONDITIONS = 5


def _conditions(n: int) -> list[str]:
    """That each Hurwitz determinant is positive, for the coefficients a1 to an."""
    a = [sympy.S.One, *sympy.symbols(f"a1:{n + 1}"), sympy.S.Zero]
    if n > _LARGEST_CONDITIONS:
        return [rf"\det(a_{{2j-i}})_{{i,j \le k}} > 0, \quad k = 1, \dots, {n}"]
    hurwitz = sympy.Matrix([[a[k] for k in row] for row in hurwitz_indices(n)])
    minors = [hurwitz[:k, :k].det().expand() for k in range(1, n)]
    return [f"{sympy.latex(minor)} > 0" for minor in (*minors, a[n])]


def steps(question: Question, known: dict[str, Any]) -> Iterator[None]:
    """Fills ``known``, the cheap parts first. sympy gives up in many ways, all of one meaning."""
    system, n = System(question), len(question.model.names)
    known |= {"routh_hurwitz": _conditions(n), "equilibria": [], "complete": False}
    known["signs"] = question.signs
    with suppress(Exception):
        if (
            n <= _LARGEST_MATRIX
            and sum(map(sympy.count_ops, system.jacobian)) <= n * n * solving.LONGEST
        ):
            known["jacobian"] = [[written(e)["latex"] for e in r] for r in system.jacobian.tolist()]
    if n <= _LARGEST_POLYNOMIAL:
        entries = sympy.Matrix(n, n, lambda i, j: sympy.Symbol(f"J_{i + 1}{j + 1}"))
        known["coefficients"] = [sympy.latex(a) for a in entries.charpoly().all_coeffs()[1:]]
    yield

    found, solved = list[tuple[Equilibrium, dict[str, Any]]](), question.pieces is None
    for part in [system] if question.pieces is None else map(System, question.pieces):
        seen = list[Any]()
        for absent in solving.faces(part):
            try:
                points = [point for point in solving.on_face(part, absent) if point not in seen]
                new = [_stated(part, point) for point in points]
            except Exception:
                solved = False
                continue
            seen, found = seen + points, found + new
            known["equilibria"] += [facts for _, facts in new]
            # Solving the next face may take all the time that is left.
            yield from _studied(new, "r0", "existence")
            yield from _studied([pair for pair in new if 0 in pair[0].point], "invasion")
    # For other equations sympy returns some solutions without saying that there are more.
    with suppress(Exception):
        model = question.model
        state, field = (convert(model, x, system.neutral) for x in (model.names, model.equations))
        known["complete"] = solved and all(f.is_rational_function(*state) for f in field)
    found.sort(key=lambda pair: sum(map(sympy.count_ops, pair[0].point)))
    for pair in found:
        yield from _studied([pair], "stability", "hopf")
    yield


def _stated(system: System, point: list[Any]) -> tuple[Equilibrium, dict[str, Any]]:
    equilibrium, question = Equilibrium(system, point), system.question
    state = point[: len(point) - question.weighted]
    facts: dict[str, Any] = {"state": list(map(equilibrium.tidy, state))}
    facts["poles"] = [relation(pole, "=") for pole in solving.poles(system, state)]
    if question.where:
        texts = ((text(part), typeset.latex(part)) for part in question.where)
        facts["where"] = [{"text": a.replace("==", "="), "latex": b} for a, b in texts]
    return equilibrium, facts


def _studied(found: list[tuple[Equilibrium, dict[str, Any]]], *aspects: str) -> Iterator[None]:
    for aspect in aspects:
        for equilibrium, facts in found:
            yield
            if equilibrium.system.question.weighted and aspect != "existence":
                continue
            if aspect == "r0" or (equilibrium.isolated and facts.get("exists", True)):
                with suppress(Exception):
                    facts.update(getattr(equilibrium, aspect)())
    yield

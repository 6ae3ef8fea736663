"""Statements about signs, reduced to a few inequalities between polynomials.

An *atom* is a factor whose sign is not evident. A statement is a function of the atoms' signs, and
is simplified only by what is proved: samples merely show which proofs are not worth trying.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

_MOST_ATOMS = 11
_LONGEST = 90  # operations in an atom: a longer one helps no reader
_MOST_PROOFS = 150


@dataclass(frozen=True)
class Statement:
    atoms: frozenset[Any]
    holds: Callable[[Mapping[Any, Any]], Any]  # given which atoms are positive

    def _joined(self, other: "Statement", join: Callable[[Any, Any], Any]) -> "Statement":
        return Statement(self.atoms | other.atoms, lambda a: join(self.holds(a), other.holds(a)))

    def __and__(self, other: "Statement") -> "Statement":
        return self._joined(other, operator.and_)

    def __or__(self, other: "Statement") -> "Statement":
        return self._joined(other, operator.or_)

    def times(self, other: "Statement") -> "Statement":
        """That a product is positive, from the same of its factors."""
        return self._joined(other, operator.eq)

    def __invert__(self) -> "Statement":
        return Statement(self.atoms, lambda positive: ~self.holds(positive))


ALWAYS = Statement(frozenset(), lambda _: np.True_)


def all_of(statements: Any) -> Statement:
    return functools.reduce(operator.and_, statements, ALWAYS)


def radicands(expression: Any) -> list[Any]:
    """What stands under its square roots, the outermost first."""
    roots = {p.base for p in expression.atoms(sympy.Pow) if getattr(p.exp, "q", 0) == 2}
    return sorted((root for root in roots if root.free_symbols), key=_longest_first)


def _longest_first(expression: Any) -> tuple[int, str]:
    return -int(sympy.count_ops(expression)), str(expression)


def factors(expression: Any) -> tuple[Any, list[tuple[Any, int]]]:
    """A number, and the irreducible factors with their powers."""
    number, rest = sympy.factor(expression).as_coeff_Mul()
    pairs = [factor.as_base_exp() for factor in sympy.Mul.make_args(rest)]
    return number, [(b, int(k)) if k.is_Integer else (b**k, 1) for b, k in pairs]


@functools.cache
def positive(expression: Any) -> Statement:
    """That the expression is positive, given that it is real."""
    if expression == 0:
        raise NotImplementedError
    if expression.is_positive or expression.is_negative:
        return ALWAYS if expression.is_positive else ~ALWAYS
    root, under = sympy.Dummy(positive=True), radicands(expression)[:1]
    powers = [p for p in expression.atoms(sympy.Pow) if [p.base] == under and p.exp.is_Rational]
    number, parts = factors(expression.xreplace({p: root ** (2 * p.exp) for p in powers}))
    found = ALWAYS if number > 0 else ~ALWAYS
    for factor in (factor for factor, power in parts if power % 2):
        if factor.is_positive or factor.is_negative:
            found = found if factor.is_positive else ~found
        elif factor.has(root):
            found = found.times(_with_root(factor, root, under[0]))
        else:
            found = found.times(positive(factor) if radicands(factor) else _atom(factor))
    return found


def _with_root(factor: Any, root: Any, radicand: Any) -> Statement:
    """a + b sqrt(D) has the sign of the larger part."""
    terms = sympy.Poly(factor, root).terms()
    a, b = (
        sympy.factor(sum(c * radicand ** (k // 2) for (k,), c in terms if k % 2 == odd))
        for odd in (0, 1)
    )
    if a == 0 or b == 0:
        return positive(a + b)
    larger = positive(sympy.factor(a**2 - b**2 * radicand))
    return (larger & positive(a)) | (~larger & positive(b))


def _atom(factor: Any) -> Statement:
    if factor.could_extract_minus_sign():
        return ~_atom(-factor)
    return Statement(frozenset([factor]), operator.itemgetter(factor))


def cases(statement: Statement, given: Statement, value: Callable[[Any], Any]) -> list[list[Any]]:
    """Where ``given`` holds, the statement does if all that some case lists is positive.

    ``value`` gives an expression at many points.
    """
    atoms = sorted(statement.atoms | given.atoms, key=_longest_first)
    if len(atoms) > _MOST_ATOMS:
        raise NotImplementedError
    patterns, bits = np.arange(2 ** len(atoms)), 2 ** np.arange(len(atoms))
    signs = {atom: patterns & bit > 0 for atom, bit in zip(atoms, bits, strict=True)}
    matters = given.holds(signs) & (patterns >= 0)
    true, false = matters & statement.holds(signs), matters & ~statement.holds(signs)
    seen = np.isin(patterns, sum((value(a) > 0) * bit for a, bit in zip(atoms, bits, strict=True)))
    prover, excluded = _Prover(atoms), np.zeros(len(patterns), bool)

    def possible(chosen: np.ndarray) -> bool:
        if (chosen & seen).any():
            return True
        for pattern in patterns[chosen].tolist():
            if not excluded[pattern]:
                if not (core := prover.contradiction(pattern)):
                    return True
                excluded[(patterns ^ pattern) & core == 0] = True
        return False

    cubes: list[tuple[int, int, np.ndarray]] = []
    for pattern in sorted(patterns[true].tolist(), key=lambda pattern: not seen[pattern]):
        if any(cube[2][pattern] for cube in cubes) or not possible(patterns == pattern):
            continue
        mask = len(patterns) - 1
        for bit in bits.tolist():  # the longest inequalities go first
            if not possible(false & ((patterns ^ pattern) & (mask ^ bit) == 0)):
                mask ^= bit
        cubes.append((pattern, mask, (patterns ^ pattern) & mask == 0))
    for cube in cubes[::-1]:
        others = [other for other in cubes if other is not cube]
        if others and not possible(true & cube[2] & ~np.any([o[2] for o in others], axis=0)):
            cubes = others
    pairs = list(zip(atoms, bits.tolist(), strict=True))[::-1]
    found = [
        [a if signs & bit else -a for a, bit in pairs if mask & bit] for signs, mask, _ in cubes
    ]
    if any(sympy.count_ops(atom) > _LONGEST for case in found for atom in case):
        raise NotImplementedError
    return found


class _Prover:
    """Positive things cannot add up to zero or less. A linear programme looks for such a sum,
    among the atoms and their products with one parameter.
    """

    def __init__(self, atoms: list[Any]) -> None:
        self._atoms, self._tries = atoms, 0

    @functools.cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Coefficients, [monomial, product]; each product's atom; the positive monomials."""
        polynomials, options = sympy.parallel_poly_from_expr(self._atoms)
        known = np.array([bool(g.is_positive) - bool(g.is_negative) for g in options.gens])
        shifts = [0 * known, *np.eye(len(known), dtype=int)[known != 0]]
        rows: dict[tuple[int, ...], int] = {}
        entries, owners = [], list[int]()
        for owner, polynomial in enumerate(polynomials):
            for shift in shifts:
                for powers, number in polynomial.terms():
                    row = rows.setdefault(tuple(powers + shift), len(rows))
                    entries.append(
                        (row, len(owners), float(number) * (-1) ** np.dot(powers, known < 0))
                    )
                owners.append(owner)
        matrix = np.zeros((len(rows), len(owners)))
        for row, column, number in entries:
            matrix[row, column] = number
        definite = (np.array(list(rows))[:, known == 0] % 2 == 0).all(axis=1)
        return matrix / np.abs(matrix).max(axis=1, keepdims=True), np.array(owners), definite

    def contradiction(self, pattern: int) -> int:
        """The atoms whose signs in the pattern exclude each other, as bits; 0 if none is found."""
        from scipy.optimize import linprog  # slow to import, and many models need no proof

        self._tries += 1
        if self._tries > _MOST_PROOFS:
            return 0
        matrix, owners, definite = self._terms
        matrix = matrix * np.where(pattern >> owners & 1, 1.0, -1.0)
        equal, ones = np.vstack([matrix[~definite], owners * 0 + 1.0]), np.ones(len(owners))
        found = linprog(
            ones, matrix[definite], 0.0 * definite[definite], equal, np.eye(len(equal))[-1]
        )
        if not found.success:
            return 0
        # The solver's own slack would pass a small coefficient for zero.
        total, size = matrix @ found.x, np.abs(matrix) @ np.abs(found.x)
        if (np.where(definite, total, np.abs(total)) > 1e-12 * size).any():
            return 0
        return int(sum(2**owner for owner in set(owners[found.x != 0].tolist())))

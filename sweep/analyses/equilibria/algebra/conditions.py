"""What can be said of one equilibrium in closed form. Nothing is given that fails its check.

A check takes the text that is to be shown, at random parameters, and compares it with the
eigenvalues of the Jacobian there.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from sweep.analyses.equilibria.algebra import signs
from sweep.analyses.equilibria.algebra.signs import ALWAYS, Statement, all_of, positive
from sweep.analyses.equilibria.algebra.symbolic import convert
from sweep.analyses.equilibria.algebra.system import System, Values
from sweep.analyses.equilibria.algebra.writing import Written, relation, tidied, written
from sweep.numerics import linear

Cases = list[list[Written]]
_LARGEST_BLOCK = 4
_LONGEST = 150  # operations
_CLEAR = 1e-7  # of the largest eigenvalue: a smaller real part decides nothing
_ROOT = 1e-10  # the largest residual, beside the terms that make it
_HALVINGS = 55


class UncheckedError(Exception):
    """A statement failed its check, or no point was found at which to make it."""


def _require(holds: Any) -> None:
    if not np.size(holds) or not np.all(holds):
        raise UncheckedError


class Equilibrium:
    def __init__(self, system: System, point: list[Any]) -> None:
        self.system, self.point = system, point
        self._at = dict(zip(system.state, point, strict=True))
        self._signed = [
            v.limits[0] >= 0 and x != 0
            for v, x in zip(system.question.whole.variables, point, strict=True)
        ]
        self.isolated = not any(x.has(*system.state) for x in point)
        question = system.question
        margins = convert(question.whole, question.margins, system.symbols)
        self._margins = [sympy.factor(sympy.together(m).xreplace(self._at)) for m in margins]

    @functools.cached_property
    def _checks(self) -> Values:
        """Random values, but for those at which rounding has eaten the point's own digits."""
        system = self.system
        values = self._state(drawn := system.drawn(1))[0]
        x = np.abs([values[name] for name in system.names]).T[:, :, None]
        scale = np.abs(system.matrices(system.whole_jacobian, values)) @ x
        spoilt = (np.abs(system.matrices(system.field, values)) > _ROOT * scale).any(axis=(1, 2))
        spoilt &= self._state(drawn)[1]
        _require(spoilt.mean() < 0.5)
        return {name: v[~spoilt] for name, v in drawn.items()}

    def _state(self, values: Values) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The values with the state at the equilibrium, and where that exists."""
        x = np.array([self.system.value(part, values) for part in self.point])
        exists = (np.isfinite(x) & (x.imag == 0)).all(axis=0) & (x.real[self._signed] > 0).all(
            axis=0
        )
        for margin in self._margins:
            exists &= self.system.value(margin, values).real > 0
        return {**values, **dict(zip(self.system.names, x.real, strict=True))}, exists

    def _spectra(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """In units of the largest eigenvalue."""
        values, exists = self._state(values)
        found = linear.eigenvalues(self.system.matrices(self.system.jacobian, values))
        return found / np.abs(found).max(axis=1, keepdims=True), exists

    def tidy(self, expression: Any) -> Written:
        exists = self._state(self.system.samples)[1]

        def mostly_negative(factor: Any) -> bool:
            values = self.system.value(factor).real
            return bool(np.mean(values[exists if exists.any() else ...] < 0) > 0.5)

        if sympy.count_ops(expression) > _LONGEST:
            raise NotImplementedError
        return written(tidied(expression, mostly_negative))

    def _cases(self, statement: Statement, given: Statement) -> Cases:
        found = signs.cases(statement, given, self.system.value)
        return [[relation(atom, ">") for atom in case] for case in found]

    def _truth(self, cases: Cases, values: Values) -> np.ndarray:
        truth = np.zeros(len(next(iter(values.values()))), bool)
        for case in cases:
            truth |= np.all([self.system.read(part["text"], values) > 0 for part in case], axis=0)
        return truth

    @functools.cached_property
    def _exists(self) -> Statement:
        if any(x.has(sympy.I) for x in self.point):
            raise NotImplementedError
        real = (positive(under) for under in signs.radicands(sympy.Tuple(*self.point)))
        present = (
            positive(x) for x, signed in zip(self.point, self._signed, strict=True) if signed
        )
        return all_of([*real, *present, *map(positive, self._margins)])

    def existence(self) -> dict[str, Any]:
        cases = self._cases(self._exists, ALWAYS)
        _require(self._truth(cases, self._checks) == self._state(self._checks)[1])
        return {"exists": cases}

    def _there(self, matrix: Any) -> Any:
        matrix = matrix.applyfunc(
            lambda entry: sympy.factor(sympy.together(entry).xreplace(self._at))
        )
        # 0^(a - 1) is zero or infinite by the value of a.
        if matrix.has(sympy.nan, sympy.zoo) or any(p.base == 0 for p in matrix.atoms(sympy.Pow)):
            raise NotImplementedError
        return matrix

    @functools.cached_property
    def _polynomials(self) -> list[list[Any]]:
        """The coefficients after the first, for each block of the Jacobian's triangular form."""
        return list(_characteristic(self._there(self.system.jacobian)))

    def stability(self) -> dict[str, Any]:
        """By the criterion of Liénard and Chipart."""
        needed = [e for a in self._polynomials for e in (*a[::2][:2], a[-1], _hurwitz(a))]
        cases = self._cases(all_of(map(positive, needed)), self._exists)
        values, exists = self._spectra(self._checks)
        leading = values.real.max(axis=1)
        clear = exists & (np.abs(leading) > _CLEAR)
        _require((self._truth(cases, self._checks) == (leading < 0))[clear])
        return {"stable": cases}

    def invasion(self) -> dict[str, Any]:
        """Each absent species' growth rate, and where a group of them begins to grow."""
        system, variables = self.system, self.system.question.whole.variables
        absent = [i for i, x in enumerate(self.point) if x == 0 and variables[i].limits[0] >= 0]
        matrix = self._there(system.whole_jacobian.extract(absent, absent))
        values, exists = self._state(self._checks)
        rates, crossings = {}, []
        for block in matrix.strongly_connected_components() if absent else ():
            who = [system.names[absent[k]] for k in block]
            if len(block) == 1:
                own = system.whole_jacobian[absent[block[0]], absent[block[0]]]
                rates[who[0]] = rate = self.tidy(matrix[block[0], block[0]])
                close = np.isclose(
                    system.read(rate["text"], self._checks), system.value(own, values)
                )
                _require(close[exists].mean() > 0.99)  # rounding spoils a few of the far ones
            for equation, roots in self._zeros(matrix.extract(block, block).det("berkowitz")):
                _require(np.abs(self._spectra(roots)[0]).min(axis=1) < 100 * _CLEAR)
                crossings.append({"equation": equation, "invaders": who})
        return {"invasion": rates, "transcritical": crossings}

    def hopf(self) -> dict[str, Any]:
        found = []
        for a in (a for a in self._polynomials if len(a) > 1 and _hurwitz(a) != 0):
            for equation, roots in self._zeros(_hurwitz(a)):
                # The square of the frequency.
                cases = self._cases(positive(a[1] if len(a) < 4 else a[2] / a[0]), self._exists)
                values = self._spectra(roots)[0]
                turning = (np.abs(values.real) < 1e-3 * np.abs(values.imag)).any(axis=1)
                clear = np.abs(values).min(axis=1) > 1e3 * _CLEAR
                if turning.any():
                    _require((self._truth(cases, roots) == turning)[clear])
                    found.append({"equation": equation, "provided": cases})
        return {"hopf": found}

    def _zeros(self, expression: Any) -> Iterator[tuple[Written, Values]]:
        """Each factor that vanishes where the equilibrium exists, and some points where it does."""
        exists = self._state(self._checks)[1]
        for factor, power in signs.factors(expression)[1]:
            if power < 0 or factor.is_positive or factor.is_negative:
                continue
            equation = relation(factor, "=")
            left, right = equation["text"].split(" = ")
            above = self.system.read(f"{left} > {right}", self._checks) > 0
            ends = [np.flatnonzero(exists & (above == side)) for side in (False, True)]
            if not (count := min(*map(len, ends), 60)):
                continue
            if sympy.count_ops(factor) > _LONGEST:
                raise NotImplementedError
            low, high = np.array(list(self._checks.values()))[
                :, [e[:count] for e in ends]
            ].swapaxes(0, 1)
            for _ in range(_HALVINGS):
                middle = dict(zip(self._checks, (low + high) / 2, strict=True))
                past = self.system.value(factor, middle).real > 0
                low, high = np.where(past, [low, (low + high) / 2], [(low + high) / 2, high])
            real = np.all(
                [self._state(dict(zip(middle, e, strict=True)))[1] for e in (low, high)], axis=0
            )
            if real.any():
                yield equation, {name: values[real] for name, values in middle.items()}

    def r0(self) -> dict[str, Any]:
        """The spectral radius of the next-generation matrix, if this is free of disease."""
        system = self.system
        places = [system.names.index(name) for name in system.question.infected]
        if not places or any(self.point[i] != 0 for i in places):
            return {}
        passing = system.births - system.whole_jacobian.extract(places, places)
        births = self._there(system.births)
        newborn = [k for k in range(len(places)) if any(births[k, :])]
        matrix = (births * self._there(passing).inv("LU")).extract(newborn, newborn)
        blocks = matrix.applyfunc(sympy.factor).strongly_connected_components() if newborn else ()
        radii = [_radius(matrix.extract(block, block)) for block in blocks] or [sympy.S.Zero]
        parts = [self.tidy(radius) for radius in radii]
        shown = parts[0]
        if len(parts) > 1:
            latex, text = (", ".join(part[form] for part in parts) for form in shown)
            shown = {"latex": rf"\max\left({latex}\right)", "text": f"max({text})"}

        values, exists = self._state(self._checks)
        gains, losses = (system.matrices(part, values) for part in (system.births, passing))
        exists &= (gains >= 0).all(axis=(1, 2)) & (linear.eigenvalues(losses).real > 0).all(axis=1)
        exists &= (losses * (1 - np.eye(len(places))) <= 0).all(axis=(1, 2))
        radius = np.abs(np.linalg.eigvals(np.linalg.solve(losses[exists], gains[exists]))).max(
            axis=1
        )
        _require(np.isclose(system.read(shown["text"], self._checks)[exists], radius, 1e-5, 0))
        return {"r0": shown}


def _characteristic(matrix: Any) -> Iterator[list[Any]]:
    for block in matrix.strongly_connected_components():
        if len(block) > _LARGEST_BLOCK:
            raise NotImplementedError
        # Of a matrix of symbols first: sympy's own would expand the entries.
        own = matrix.extract(block, block)
        plain = own.applyfunc(lambda entry: entry if entry == 0 else sympy.Dummy())
        entries = dict(zip(plain, own, strict=True))
        yield [sympy.factor(a.xreplace(entries)) for a in plain.charpoly().all_coeffs()[1:]]


def _hurwitz(a: list[Any]) -> Any:
    """The last Hurwitz determinant but one: it vanishes where two eigenvalues sum to zero."""
    a1, a2, a3, a4 = [*a, 0, 0, 0][:4]
    return sympy.factor([a1, a1, a1 * a2 - a3, a3 * (a1 * a2 - a3) - a1**2 * a4][len(a) - 1])


def _radius(matrix: Any) -> Any:
    trace, *rest = next(_characteristic(matrix))
    if not any(rest):
        return -trace
    if len(rest) > 1:
        raise NotImplementedError
    (a, b), (c, d) = matrix.tolist()
    if trace == 0:
        return sympy.sqrt(sympy.factor(b * c))
    return (sympy.sqrt(sympy.factor((a - d) ** 2 + 4 * b * c)) - trace) / 2

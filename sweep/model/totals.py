"""Totals that a model conserves, such as S + I + R, and the model with each taken out."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sweep.model import identities
from sweep.model.expression import Call, Expression, evaluate, product, total
from sweep.model.model import Model

Floats = NDArray[np.float64]
Terms = Mapping[str, Expression]
"""The coefficient of each variable in a total: a number, perhaps times powers of parameters."""

_MOST_SHARES = 14  # variables among which a simplex is looked for
_MOST_FED_SHARES = 8  # the same for those that feed each other: many of them start at zero
_POWERS = (0, 1, -1, 2, -2, 3, -3)
_PROJECTIONS = 60


@dataclass(frozen=True)
class Totals:
    """``terms`` has each total, under the variable that it can stand in for."""

    names: tuple[str, ...]
    parameters: tuple[str, ...]
    terms: Mapping[str, Terms]
    # Shares whose sum stays 1 if it starts so, as in replicator equations.
    simplices: tuple[tuple[str, ...], ...] = ()

    def __len__(self) -> int:
        return len(self.terms)

    def matrix(self, p: Floats) -> Floats:
        """The coefficients, [cell, total, variable]."""
        values = dict(zip(self.parameters, p.T, strict=True))
        matrix = np.zeros((len(p), len(self), len(self.names)))
        for k, terms in enumerate(self.terms.values()):
            for name, coefficient in terms.items():
                matrix[:, k, self.names.index(name)] = evaluate(coefficient, values)
        return matrix

    def of(self, x: Floats, p: Floats) -> Floats:
        return np.asarray(np.einsum("cki,ci->ck", self.matrix(p), x))

    def onto(self, x: Floats, wanted: Floats, p: Floats) -> Floats:
        """The states, moved to these totals in proportion to their size: none changes sign."""
        matrix = self.matrix(p)
        for _ in range(_PROJECTIONS if len(self) else 0):
            shift = np.einsum("cik,ck->ci", spreading(matrix, np.abs(x)), wanted - self.of(x, p))
            x = x + shift / np.fmax(-2 * shift / x, 1.0).max(axis=1, keepdims=True)
            if not (np.abs(shift) > 1e-15 * np.abs(x)).any():
                break
        return x

    def held_on_simplices(self, model: Model) -> Model:
        """The same flow on the simplices. Off them, where it may have repelled, sums are kept."""
        rates = dict(zip(model.names, model.equations, strict=True))
        for shares in self.simplices:
            drift = product([total([rates[x] for x in shares]), Call("inverse", (total(shares),))])
            rates |= {x: total([rates[x], product([-1.0, x, drift])]) for x in shares}
        return dataclasses.replace(model, equations=tuple(rates.values()))


def spreading(matrix: Floats, weights: Floats) -> Floats:
    """How a change of each total is shared out among the variables, [cell, variable, total]."""
    spread = matrix.transpose(0, 2, 1) * weights[:, :, None]
    gram = np.nan_to_num(matrix @ spread)
    norm = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
    norm = np.where(norm > 0, norm, 1.0)
    units = norm[:, :, None] * norm[:, None, :]
    return np.asarray(spread @ (np.linalg.pinv(gram / units, 1e-13) / units))


def find(model: Model, fixed: Mapping[str, float], starts: Floats | None) -> Totals:
    """The totals at the ``fixed`` parameters, whatever the others are.

    ``starts`` are some cells' initial states. They show simplices, and which variables are large.
    """
    names, varying = model.names, [name for name in model.parameters if name not in fixed]
    values = identities.anywhere(varying, -1)
    values |= {name: identities.residue(fixed[name]) for name in model.parameters if name in fixed}
    point = values | identities.anywhere(["t", *names], -2)
    stays = [
        identities.values_of(model, [rate], point | {x: 0}) == [0]
        for x, rate in zip(names, model.equations, strict=True)
    ]
    # What a total stands in for is known only as a difference: so a large one, and none that can
    # be absent.
    sizes = np.zeros(len(names)) if starts is None else np.abs(starts[0])
    order = sorted(range(len(names)), key=lambda i: (not stays[i], sizes[i]))
    found = identities.conserved(model, values, order)
    doubled = {
        name: identities.conserved(model, values | {name: 2 * values[name]}, order)
        for name in (varying if found else ())
    }
    terms = {}
    for own, row in found.items():
        rows = {name: other.get(own, row) for name, other in doubled.items()}
        coefficients = {
            names[i]: _monomial(entry, {name: other[i] for name, other in rows.items()}, values)
            for i, entry in enumerate(row)
            if entry
        }
        angle = any(variable.wrap and variable.name in coefficients for variable in model.variables)
        if None not in coefficients.values() and not angle:
            terms[names[own]] = {k: v for k, v in coefficients.items() if v is not None}
    if len(terms) == len(names):  # nothing moves, and nothing would be left
        terms = {}

    free = {names[i]: stays[i] for i in order if not any(names[i] in t for t in terms.values())}
    simplices = _simplices(model, point, free, starts) if starts is not None else []
    terms |= {
        shares[-1]: dict.fromkeys(sorted(shares, key=names.index), 1.0) for shares in simplices
    }
    return Totals(tuple(names), model.parameters, terms, tuple(simplices))


def _monomial(value: int, doubled: Mapping[str, int], at: Mapping[str, int]) -> Expression | None:
    """A coefficient as a number times powers of parameters, from what doubling each does to it."""
    prime, factors = identities.PRIME, list[Expression]()
    number = value
    for name, changed in doubled.items():
        power = next((k for k in _POWERS if value * pow(2, k, prime) % prime == changed), None)
        if power is None:
            return None
        number = number * pow(at[name], -power, prime) % prime
        factors += [name if power > 0 else Call("inverse", (name,))] * abs(power)
    exact = identities.fraction(number)
    return None if exact is None else product([float(exact), *factors])


def _simplices(
    model: Model, point: Mapping[str, int], stays: Mapping[str, bool], starts: Floats
) -> list[tuple[str, ...]]:
    """``stays`` has the variables that may be shares, and whether each stays zero once it is."""
    found: list[tuple[str, ...]] = []
    column = dict(zip(model.names, starts.T, strict=True))

    def drift(shares: tuple[str, ...], state: Mapping[str, int], lack: int) -> int:
        """The rate of their sum, where that is 1 - ``lack``."""
        last = (1 - lack - sum(state[name] for name in shares[:-1])) % identities.PRIME
        rates = identities.rates(model, {**state, shares[-1]: last})
        return sum(rates[model.names.index(name)] for name in shares) % identities.PRIME

    elsewhere = {**point, **identities.anywhere(model.names, -3)}
    unfed = [name for name in stays if stays[name]]
    for shares in (*_subsets(unfed, _MOST_SHARES), *_subsets(list(stays), _MOST_FED_SHARES)):
        taken = any(name in other for other in found for name in shares)
        if taken or np.abs(sum(column[name] for name in shares) - 1).max() > 1e-12:
            continue
        if drift(shares, point, 0):
            continue
        # Constant births and deaths draw a population back to 1 by themselves.
        if set(shares) <= set(unfed) or drift(shares, point, 2) != drift(shares, elsewhere, 2):
            found.append(shares)
    return found


def _subsets(names: list[str], most: int) -> Iterator[tuple[str, ...]]:
    """Of two or more, the smallest first. Of more than ``most`` names, only the whole."""
    for size in range(2 if len(names) <= most else len(names), len(names) + 1):
        yield from itertools.combinations(names, size)


def as_moieties(totals: Totals) -> list[Terms]:
    """The totals as a person would name them: recombined to have no minus signs, if possible."""
    rows = list(totals.terms.values())
    if not all(isinstance(c, float) for row in rows for c in row.values()):
        return rows
    exact = [{name: Fraction(str(c)) for name, c in row.items()} for row in rows]

    def cost(row: Mapping[str, Fraction]) -> tuple[int, int]:
        return min(sum(c < 0 for c in row.values()), sum(c > 0 for c in row.values())), len(row)

    improved = True
    while improved:
        improved = False
        for i, j in itertools.permutations(range(len(exact)), 2):
            for name in sorted(exact[i].keys() & exact[j].keys()):
                mixed = _cancelled(exact[i], exact[j], name, totals.names)
                if mixed and cost(mixed) < cost(exact[i]):
                    exact[i], improved = mixed, True
                    break
    signs = [math.copysign(1, sum(c > 0 for c in row.values()) - len(row) / 2) for row in exact]
    return [{k: s * float(c) for k, c in row.items()} for s, row in zip(signs, exact, strict=True)]


def _cancelled(
    row: Mapping[str, Fraction], other: Mapping[str, Fraction], name: str, names: Sequence[str]
) -> dict[str, Fraction]:
    times = row[name] / other[name]
    mixed = {k: row.get(k, Fraction(0)) - times * other.get(k, 0) for k in names}
    return {k: c for k, c in mixed.items() if abs(c) * 10**14 > abs(row.get(k, Fraction(0)))}


def written(
    terms: Terms, values: Mapping[str, Expression] = {}, without: Collection[str] = ()
) -> Expression:
    """The sum, perhaps with other expressions in place of the variables."""
    return total([product([c, values.get(x, x)]) for x, c in terms.items() if x not in without])


def reduced(model: Model, totals: Totals, starts: Mapping[str, Expression]) -> Model:
    """The model on the level set of the starts. What it loses become definitions with bounds."""
    rest = {
        own: total([written(terms, starts), product([-1.0, written(terms, without=[own])])])
        for own, terms in totals.terms.items()
    }
    kept = [i for i, name in enumerate(model.names) if name not in rest]
    return dataclasses.replace(
        model,
        variables=tuple(model.variables[i] for i in kept),
        equations=tuple(model.equations[i] for i in kept),
        definitions=rest | dict(model.definitions),
        bounded=(*model.bounded, *(v for v in model.variables if v.name in rest)),
    )

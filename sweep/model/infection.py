"""Which terms of an epidemic model are new infections, for the next-generation matrix."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sweep.model import expression
from sweep.model.expression import Call, Expression, operand_of
from sweep.model.model import Model

_PROBES = 64
Term = tuple[float, list[Expression]]
"""A sign, and the factors."""


def probes(model: Model) -> dict[str, np.ndarray]:
    """Some values between 0 and 1 for every name, of many sizes."""
    random, names = np.random.default_rng(0), (*model.names, *model.parameters)
    return {name: 0.9 * 0.01 ** random.random(_PROBES) for name in names}


def new_infections(model: Model, infected: Sequence[str]) -> dict[str, Expression]:
    """For each of the infected that has any.

    They are the gains that need a contact, unless they only move the infected between classes. So
    progression, relapse and the shedding of a pathogen are none. Without any such gain, they are
    those by which a class breeds itself.
    """
    values = probes(model)

    def size(term: Term) -> np.ndarray:
        return np.asarray(model.evaluate(_written(term), values) + np.zeros(_PROBES))

    def carriers(term: Term) -> set[str]:
        return model.inputs(term[1]) & set(model.names)

    def shape(term: Term) -> np.ndarray:
        """It leaves out the factors that are only parameters."""
        return size((1.0, [factor for factor in term[1] if _varies(model, factor)]))

    terms = {x: _terms(model, rate) for x, rate in zip(model.names, model.equations, strict=True)}
    losses = [(x, shape(term)) for x in model.names for term in terms[x] if term[0] < 0]
    contacts, breeding = (defaultdict[str, list[Expression]](list) for _ in range(2))
    for x in infected:
        for term in (term for term in terms[x] if term[0] > 0 and carriers(term) & set(infected)):
            own = shape(term)
            losers = {y for y, loss in losses if y != x and np.allclose(own, loss, atol=0)}
            if any(np.allclose(own, values[y], atol=0) for y in infected):
                breeding[x] += [_written(term)] * (carriers(term) == {x})
            elif not losers or not losers <= set(infected):
                contacts[x].append(_written(term))
    return {x: expression.total(new) for x, new in (contacts or breeding).items() if new}


def within(model: Model, name: str, part: Expression) -> bool:
    """Whether ``part`` can be made of terms of the equation of ``name``."""
    values, terms = probes(model), _terms(model, model.equations[model.names.index(name)])
    most = sum(np.abs(model.evaluate(_written(term), values)) for term in terms)
    return not np.any(np.abs(model.evaluate(part, values)) > (1 + 1e-9) * most)


def _written(term: Term) -> Expression:
    return expression.product([term[0], *term[1]])


def _varies(model: Model, tree: Expression) -> bool:
    return bool(model.inputs([tree]) & set(model.names))


def _terms(model: Model, tree: Expression) -> list[Term]:
    """Multiplied out, but for sums of parameters and pools of susceptibles such as N - I."""
    if isinstance(tree, float) and tree < 0:
        return [(-1.0, [-tree])]
    if (inner := operand_of("negative", tree)) is not None:
        return [(-sign, factors) for sign, factors in _terms(model, inner)]
    if not _varies(model, tree):
        return [(1.0, [tree])]
    if isinstance(tree, str) and tree in model.definitions:
        return _terms(model, model.definitions[tree])
    if isinstance(tree, Call) and tree.function == "sum":
        return [term for part in tree.arguments for term in _terms(model, part)]
    if isinstance(tree, Call) and tree.function == "product":
        choices = itertools.product(*(_factor(model, part) for part in tree.arguments))
        return [
            (float(np.prod([s for s, _ in parts])), [f for _, factors in parts for f in factors])
            for parts in choices
        ]
    return [(1.0, [tree])]


def _factor(model: Model, tree: Expression) -> list[Term]:
    terms = _terms(model, tree)
    signs = {(sign, any(_varies(model, f) for f in factors)) for sign, factors in terms}
    return [(1.0, [tree])] if signs == {(1.0, False), (-1.0, True)} else terms

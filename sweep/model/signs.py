"""Which variables cannot go below zero: a proof, by interval arithmetic on the equations."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sweep.model.expression import Call, Expression, arguments_of, evaluate, operand_of
from sweep.model.model import Model
from sweep.model.ranges import ANY, ZERO, Range, applied

_AMOUNT = 0.0, math.inf
_ENDLESS = 1e9  # an order beyond any in a model, which unlike infinity can be subtracted


class _Leading(NamedTuple):
    """A value as one variable x falls to zero: a number in ``factor``, times x^order.

    Putting 0 for x would not do, since x*(1 - y/x) is not 0 there.
    """

    factor: Range
    order: float = 0.0

    @property
    def limit(self) -> Range:
        # Where a = 0, the sign of a/x - 1 is that of a term that was dropped.
        if self.order < 0 and self.factor[0] <= 0 <= self.factor[1]:
            return ANY
        scale = ZERO if self.order > 0 else (1.0, 1.0) if self.order == 0 else (math.inf,) * 2
        return applied("product", self.factor, scale)


def nonnegative(
    model: Model, given: Mapping[str, Range], starts: Mapping[str, Expression]
) -> set[str]:
    """The largest set of variables that start at zero or above, and that nothing takes below it.

    ``given`` has the ranges of the parameters and of the starts, other than those in ``starts``.
    """
    known = {name: _Leading(given.get(name, ANY)) for name in (*model.names, *model.parameters)}
    known |= {name: _Leading(ZERO, _ENDLESS) for name in given if given[name] == ZERO}
    for name, tree in starts.items():
        known[name] = _leading(model, tree, known)
    declared = {variable.name for variable in model.variables if variable.nonnegative}
    kept = {name for name in model.names if known[name].limit[0] >= 0} - declared
    rates = dict(zip(model.names, model.equations, strict=True))
    jumps = {x: [e.values[x] for e in model.events if x in e.values] for x in kept}
    inputs = {x: model.inputs([rates[x], *jumps[x]]) | {x} for x in kept}

    def falls(x: str) -> bool:
        cases = [(rates[x], {x: _Leading((1.0, 1.0), 1.0)}), *((jump, {}) for jump in jumps[x])]
        return any(_leading(model, tree, known | at).limit[0] < 0 for tree, at in cases)

    lost = set(kept)
    while lost:
        above = {"t", *kept, *declared}
        known |= {x: _Leading(_AMOUNT if x in above else ANY) for x in ("t", *model.names)}
        lost = {x for x in kept if inputs[x] & lost and falls(x)}
        kept -= lost
    return kept | declared


def _leading(model: Model, tree: Expression, known: dict[str, _Leading]) -> _Leading:
    """``known`` gains the definitions that were needed."""
    if isinstance(tree, str) and tree != "pi":
        if tree not in known:
            known[tree] = _leading(model, model.definitions[tree], known)
        return known[tree]
    if not isinstance(tree, Call):
        return _Leading((evaluate(tree, {}),) * 2)
    arguments = _uncancelled(tree.arguments) if tree.function == "sum" else tree.arguments
    parts = [_leading(model, argument, known) for argument in arguments]
    if tree.function == "product":
        parts = _with_shares(model, arguments, parts, known)
    return _combined(tree.function, parts)


def _combined(function: str, parts: Sequence[_Leading]) -> _Leading:
    factors, first = [part.factor for part in parts], parts[0]
    exponent = {"negative": 1.0, "abs": 1.0, "inverse": -1.0, "sqrt": 0.5}.get(function)
    if function == "power" and (ends := parts[1].limit)[0] == ends[1]:
        exponent, factors[1] = ends[0], ends
    orders = [exponent or 0.0] if function != "product" else [part.order for part in parts]
    # As in sin(x)/x: how fast a function vanishes is not known.
    if _Leading(ZERO) in parts and min(orders) < 0:
        return _Leading(ANY, -_ENDLESS)
    if exponent is not None:
        return _Leading(applied(function, *factors), first.order * exponent)
    if function == "product":
        factor = applied(function, *factors)
        return _Leading(factor, sum(orders) * (_Leading(ZERO) not in parts))
    if function == "sum":
        order = min((part.order for part in parts if part.factor != ZERO), default=0.0)
        return _Leading(applied("sum", ZERO, *(f for f, k in parts if k == order)), order)
    return _Leading(applied(function, *(part.limit for part in parts)))


def _uncancelled(terms: Sequence[Expression]) -> list[Expression]:
    """A catalyst is both taken and given back: -v + v."""
    left: list[Expression] = [0.0]
    for term in terms:
        opposite = operand_of("negative", term) or Call("negative", (term,))
        if opposite in left:
            left.remove(opposite)
        else:
            left.append(term)
    return left


def _with_shares(
    model: Model, factors: Sequence[Expression], parts: list[_Leading], known: dict[str, _Leading]
) -> list[_Leading]:
    """a/(a + b) is at most 1, which the separate ranges of its two sides do not show."""
    free = dict(enumerate(factors))
    for k, factor in enumerate(factors):
        terms = arguments_of("sum", operand_of("inverse", factor))
        j = next((j for j, other in free.items() if other in terms), None)
        if j is None or k not in free or parts[j].order or parts[k].order:
            continue
        if all(_leading(model, term, known).factor[0] >= 0 for term in terms):
            low, high = applied("product", parts[j].factor, parts[k].factor)
            parts[j], parts[k] = _Leading((low, min(high, 1.0))), _Leading((1.0, 1.0))
            del free[j], free[k]
    return parts

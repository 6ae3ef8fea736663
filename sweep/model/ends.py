"""The ends that the equations confine a variable to, other than zero: p = 1 under p*(1 - p).

1 - p has only the digits of p, so a frequency that came within rounding of 1 could never return.
The distance to such an end therefore becomes one more variable, its complement. That is a
population, and keeps its relative accuracy at any depth.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.codegen.derivatives import gradients
from kernels.codegen.graph import ZERO, T, mask, ordered, substituted
from kernels.codegen.structure import Order
from sweep.model import expression, graph
from sweep.model.expression import Call, Expression, arguments_of, product, total
from sweep.model.factoring import Factoring, Root, parts_of
from sweep.model.model import Model, Variable
from sweep.model.totals import Terms, Totals, written

FAINT = 1e-6  # a smaller rate may leave a variable nearer to its end than its own digits can tell
_DIVISORS = 16  # so many constants of a sum are tried as such, which bounds the cost


@dataclass(frozen=True)
class End:
    """Its complement is ``level`` less the sum of ``terms``. Both are in parameters alone."""

    level: Expression
    terms: Terms

    @property
    def gap(self) -> Expression:
        return total([self.level, product([-1.0, written(self.terms)])])

    @property
    def name(self) -> str:
        return f"[{expression.text(self.gap)}]"

    @property
    def root(self) -> Root:
        """For the first of its variables."""
        x, weight = next(iter(self.terms.items()))
        others = [product([-1.0, k, name]) for name, k in self.terms.items() if name != x]
        rest = total([self.level, *others])
        per_weight = 1 / weight if isinstance(weight, float) else Call("inverse", (weight,))
        return Root(x, product([rest, per_weight]), product([-1.0, self.name, per_weight]))


def find(model: Model) -> list[End]:
    """The ends that a cell may come very near to, and then leave.

    One that only the model's `faint` parameters lead away from counts too, as under rare mutation.
    """
    if not (guesses := _guesses(model)):
        return []
    shown = Factoring(model, [end.root for end in guesses])
    outputs = {name for tree in model.outputs.values() for name in expression.names(shown(tree))}
    whole = complemented(model, guesses)
    system = graph.system(whole)
    symbols = dict(zip(whole.names, system.state, strict=True))
    named = zip(model.parameters, system.parameters, strict=True)
    absent = {p: ZERO for name, p in named if name in model.faint}
    absent |= {e: ZERO for e in ordered(system.field) if e.op == "number" and abs(e.value) < FAINT}
    rates = dict(zip(whole.names, system.field, strict=True))
    found = []
    for end in guesses:
        complement, rate = symbols[end.name], rates[end.name]
        order = Order([complement])
        own = [*end.terms, *(e.name for e in guesses if e.terms.keys() <= end.terms.keys())]
        others = mask([T, *system.state]) & ~mask(symbols[name] for name in own)
        # At a constant rate a cell only ever approaches the end, or only ever leaves it.
        turns = gradients([rate], [complement])[0].get(0, ZERO).inputs & others
        slides = len(end.terms) > 1 and any(order(rates[x]) <= 0 for x in end.terms)
        stays = order(rate) >= 0 and order(substituted([rate], absent)[0]) > 0
        # One that rounding has carried past a multiple root may not be drawn back.
        if stays and (turns or slides or end.name in outputs or order(rate) > 1):
            found.append(end)
    return found


def complemented(model: Model, ends: Sequence[End]) -> Model:
    """The model with the complements as its last variables, used wherever a sum would cancel."""
    factored = Factoring(model, [end.root for end in ends])

    def each(trees: Mapping[str, Expression]) -> dict[str, Expression]:
        return {name: factored(tree) for name, tree in trees.items()}

    rates, events = dict(zip(model.names, model.equations, strict=True)), []
    for event in model.events:
        moved = (end for end in ends if end.terms.keys() & event.values.keys())
        gaps = {end.name: expression.substituted(end.gap, event.values) for end in moved}
        given = tuple(map(factored, event.given))
        events.append(
            dataclasses.replace(event, given=given, values=each({**event.values, **gaps}))
        )
    rates |= {end.name: product([-1.0, written(end.terms, rates)]) for end in ends}
    return dataclasses.replace(
        model,
        variables=(*model.variables, *(Variable(end.name) for end in ends)),
        equations=tuple(each(rates).values()),
        definitions=each(model.definitions),
        events=tuple(events),
        complements=len(ends),
        outputs=each(model.outputs),
    )


def with_ends(totals: Totals | None, model: Model, ends: Sequence[End]) -> Totals:
    """The ``totals`` of a model, and those that the complements of its ``ends`` make."""
    terms: dict[str, Terms] = {end.name: {**end.terms, end.name: 1.0} for end in ends}
    simplices = tuple((*end.terms, end.name) for end in ends if len(end.terms) > 1)
    if totals:
        terms, simplices = {**totals.terms, **terms}, totals.simplices + simplices
    return Totals((*model.names, *(end.name for end in ends)), model.parameters, terms, simplices)


def _guesses(model: Model) -> list[End]:
    """Where some sum or logarithm in a variable's own equation vanishes, whatever the rest is."""
    moving = {"t", *model.names}
    varying = expression.depending(moving, model.definitions)
    fixed = expression.written_out({k: v for k, v in model.definitions.items() if k not in varying})
    inputs = functools.cache(lambda tree: moving.intersection(parts_of(model, tree)))
    residue = Factoring(model, ()).residue

    def roots(x: str, call: Expression) -> Iterator[End]:
        terms = arguments_of("sum", call) or arguments_of("log", call)
        counts = Counter(name for term in terms for name in inputs(term))
        if not counts.pop(x, 0):
            return
        # Another input that is in one term only could not cancel.
        if 1 not in counts.values():
            each = (expression.substituted(c, fixed) for c in _constants(model, call, varying))
            constants = list(dict.fromkeys([1.0, *each]))
            yield from _ratios(model, call, x, constants, 1 if counts.keys() - {"t"} else _DIVISORS)
        elif 1.0 in terms and "t" not in counts:
            shares = End(1.0, {name: 1.0 for name in model.names if name in (x, *counts)})
            if residue(call) == residue(shares.gap):
                yield shares

    found: dict[tuple[Expression, int], End] = {}
    for variable, rate in zip(model.variables, model.equations, strict=True):
        parts = parts_of(model, rate) if variable.wrap is None else ()
        for end in (end for part in parts for end in roots(variable.name, part)):
            found.setdefault((end.root.part, residue(end.root.value)), end)
    return list(found.values())


def _constants(model: Model, tree: Expression, varying: Collection[str]) -> Iterator[Expression]:
    """The numbers and parameters in a tree, what they make up in its parts, and square roots."""
    parts = list(parts_of(model, tree))
    leaves = [part for part in parts if not isinstance(part, Call) and part not in varying]
    yield from leaves
    for part in parts:
        if isinstance(part, Call) and part.function in ("sum", "product"):
            fixed = [a for a in part.arguments if expression.names(a).isdisjoint(varying)]
            yield (total if part.function == "sum" else product)(fixed)
    for leaf in leaves:
        if leaf > 0 if isinstance(leaf, float) else leaf in model.positive:
            yield Call("sqrt", (leaf,))


def _ratios(
    model: Model, tree: Expression, x: str, constants: list[Expression], divisors: int
) -> Iterator[End]:
    """The roots of a tree in x that are a constant over one of the first few, simplest first."""
    random = np.random.default_rng(0)
    used = (part for part in parts_of(model, tree) if isinstance(part, str))
    known: dict[str, Any] = {name: random.uniform(1, 2) for name in used}
    values = np.array([expression.evaluate(constant, known) for constant in constants])
    values[values == 0] = np.nan
    sides = 1.0, -1.0
    guesses = np.multiply.outer(np.outer(1 / values[:divisors], values), sides)
    # At a root only rounding is left, which is far less than the value right beside it.
    known[x] = np.multiply.outer([1, 1 + np.sqrt(np.finfo(float).eps)], guesses)
    for name in [name for name in model.definitions if name in known]:
        known[name] = expression.evaluate(model.definitions[name], known)
    there, beside = np.abs(expression.evaluate(tree, known))
    for below, above, side in np.argwhere(there < 0.5 * beside):
        yield End(constants[above], {x: product([sides[side], constants[below]])})

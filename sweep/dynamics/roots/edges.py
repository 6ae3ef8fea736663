"""Equilibria on the edge of the field's domain, where the base of a fractional power is zero.

Newton's method steps over such an edge, or meets an infinite slope on it. But a root there is also
a root of the model with a multiple of that base in place of its power, which is smooth.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kernels.methods.newton import MARGIN
from kernels.table import Flags, Floats
from sweep.dynamics.roots.search import Finder, Found
from sweep.dynamics.roots.tolerances import NUDGE, RESIDUAL, ROUNDING, SAME
from sweep.model.expression import Call, Expression, evaluate, product, total, walk
from sweep.model.model import Model
from sweep.numerics import linear, spread, tracking
from sweep.numerics.rows import every, some

_MOST_CORNERS = 32  # sets of edges that meet
_LESS = 0.382  # irregular, so that round parameters make no multiple root of the smooth model
_STEPS = 10.0  # of Newton's: towards the root of x^a, one covers 1/a of the way


def with_edge_roots(
    finder: Finder, found: Found, p: Floats, shape: Sequence[int], effort: int
) -> Found:
    """``found`` with the roots on edges, which replace any rough versions of them that it has."""
    for inside in held_positive(finder, p):
        more = inside.search(p, shape, effort)[0]
        found, finder = finder.extended(found, more, p)[0], inside
    if not (bases := _edges(finder, p)):
        return found
    box, model = finder.box, _smoothed(finder.box.model, bases)
    hints = np.vstack([box.hints.reshape(-1, len(box.low)), _vertices(box.low, box.high)])
    smooth = Finder(finder.steady.kind(model).steady, replace(box, model=model, hints=hints))
    for corner in itertools.islice(spread.subsets(range(len(bases)), least=1), _MOST_CORNERS):
        gates = np.isin(range(len(bases)), corner)
        gated = np.hstack([p, np.broadcast_to(gates, (len(p), len(bases)))])
        exact = _sharpened(smooth, smooth.search(gated, shape, effort)[0], gated)
        x, at = exact.state, p[exact.cell]
        measures = box.measured([bases[k] for k in corner], x, at, finder.scale(x))
        on_edges = np.all([np.abs(value) <= RESIDUAL * unit for value, unit in measures], axis=0)
        exact = exact[on_edges & _rests(finder, x, at)]
        found = Found.joined([exact, found[~_lead_to(finder, found, exact, p)]])
    return found


def held_positive(finder: Finder, p: Floats) -> list[Finder]:
    """A finder that keeps signed variables under fractional powers positive, if there are any.

    Otherwise Newton's method steps past their tiny roots, to where the power has no value.
    """
    box, bases = finder.box, _edges(finder, p)
    signed = np.array([x in bases for x in box.model.names]) & (box.low < 0) & (box.high > 0)
    inside = replace(box, low=np.where(signed, 0.0, box.low))
    return [replace(finder, box=inside)] if signed.any() else []


def _lead_to(finder: Finder, found: Found, exact: Found, p: Floats) -> Flags:
    """Which of ``found`` are one of ``exact`` within their uncertainty, and not just near one."""
    old, new = tracking.partners(found.cell, exact.cell)
    x, gap = found.state[old], np.abs(found.state[old] - exact.state[new])
    apart = gap > SAME * np.abs(x)
    at = p[found.cell[old]]
    unsure = some(apart & (gap <= _STEPS * finder.uncertainty(x, at)))
    unsure |= ~linear.finite(finder.jacobian(x, at))
    same = every(~apart | (gap <= finder.box.floor)) & (unsure | ~some(apart))
    return np.isin(np.arange(len(found)), old[same])


def _power(tree: Expression) -> tuple[Expression, ...]:
    """Its base and exponent, or nothing unless it is a power that may be fractional."""
    if not isinstance(tree, Call) or tree.function not in ("power", "sqrt"):
        return ()
    base, exponent, *_ = *tree.arguments, 0.5
    return () if isinstance(exponent, float) and exponent.is_integer() else (base, exponent)


def _powers(model: Model) -> Iterator[tuple[Expression, ...]]:
    trees = (*model.equations, *model.definitions.values())
    return filter(None, (_power(node) for tree in trees for node in walk(tree)))


def _vertices(low: Floats, high: Floats) -> Floats:
    """The two ends of a box, and the vertices next to them."""
    alone = np.eye(len(low) + 1, len(low), dtype=bool)
    return np.vstack([np.where(alone, high, low), np.where(alone, low, high)])


def _edges(finder: Finder, p: Floats) -> list[Expression]:
    """The bases that reach zero where Newton's method may go, other than on its faces."""
    box, model = finder.box, finder.box.model
    if not (powers := dict.fromkeys(_powers(model))):
        return []
    high, low = box.high + MARGIN * box.width, box.low - MARGIN * box.width * (box.low != 0)
    probes = np.vstack([_vertices(low, high), box.anchor])
    known = box.known(probes[:, None], p)
    fed = set(itertools.compress(model.names, ~finder.steady.structure.invariant))
    bases: dict[Expression, None] = {}
    for base, exponent in powers:
        value, order = evaluate(base, known), evaluate(exponent, known)
        inputs = model.inputs([base])
        steep = (value == 0) & (order < 1) & bool(inputs & fed)
        met = ((value < 0) | steep) & (order % 1 > 0) & (order > 0)
        if inputs & set(model.names) and np.any(met):
            bases[base] = None
    return list(bases)


def _smoothed(model: Model, bases: list[Expression]) -> Model:
    """With a further parameter for each base: at 1, its powers are linear."""
    gates = {base: f"edge {k}" for k, base in enumerate(bases)}

    def changed(tree: Expression) -> Expression:
        if not isinstance(tree, Call):
            return tree
        if not (parts := _power(tree)) or parts[0] not in gates:
            return Call(tree.function, tuple(map(changed, tree.arguments)))
        gate = gates[parts[0]]
        order = total([gate, product([total([1.0, product([-1.0, gate])]), parts[1]])])
        power = Call("power", (changed(parts[0]), order))
        return product([total([1.0, product([-_LESS, gate])]), power])

    return replace(
        model,
        parameters=(*model.parameters, *gates.values()),
        equations=tuple(map(changed, model.equations)),
        definitions={name: changed(tree) for name, tree in model.definitions.items()},
    )


def _sharpened(finder: Finder, found: Found, p: Floats) -> Found:
    """One more Newton step: even one digit beyond the edge, the true field has no value."""
    x, at = found.state, p[found.cell]
    step = np.nan_to_num(finder.newton_step(x, at))
    x = x + step * (every(np.abs(step) < SAME * finder.scale(x))[:, None] & (x != 0))
    return replace(found, state=np.where(np.abs(x) < finder.box.floor, finder.denoised(x, at), x))


def _rests(finder: Finder, x: Floats, p: Floats) -> Flags:
    """Whether the true field is zero there, or tends to it: x^a / x does neither."""

    def rates(share: float) -> Floats:
        return np.abs(finder.residual(x + share * finder.scale(x), p))

    terms = finder.steady.terms(0.0, x, p)
    result = every(rates(0.0) <= ROUNDING * terms)
    for side in (1, -1):  # rounding may have put the point just beside the edge
        result |= every(rates(side * ROUNDING) < 0.5 * rates(side * NUDGE) + ROUNDING * terms)
    return result

"""What the form of the equations says about their behaviour near zero and in time."""

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any

from kernels.codegen import switches
from kernels.codegen.graph import (
    JUMPS,
    KINKS,
    LOGIC,
    ONE,
    ZERO,
    Node,
    System,
    T,
    is_whole,
    linear_form,
    mask,
    ordered,
    substituted,
)
from kernels.codegen.jumps import all_located, changes_volumes
from kernels.codegen.rewrite import is_negative, merged

# Each is linear in a small argument.
_MONOTONE = ("atan", "sinh", "tanh", "expm1", "log1p", "asin", "asinh", "atanh", "erf")
_ODD = (*_MONOTONE, "sin", "tan", "abs")


class Order:
    """Gives k such that an expression is of size e**k when each of ``small`` is of size e.

    Terms that cancel are not noticed, on purpose: such a sum has no relative accuracy.
    """

    def __init__(self, small: Collection[Node]) -> None:
        self._known, self._small = dict.fromkeys(small, 1.0) | {ZERO: math.inf}, mask(small)

    def __call__(self, root: Node) -> float:
        known = self._known
        for e in ordered([root], lambda e: e.inputs & self._small and e not in known):
            known[e] = _order(e, [known.get(argument, 0.0) for argument in e.args])
        return known.get(root, 0.0)


def _order(e: Node, orders: list[float]) -> float:
    if e.op in ("sum", "plus", "maximum"):
        return min(orders)
    if e.op == "minimum":
        return max(orders) if ZERO not in e.args else min(orders)
    if e.op == "choose":
        return min(orders[1:])
    if e.op in ("product", "times"):
        return sum(orders)
    if e.op == "quotient":
        return orders[0] - orders[1]
    if e.op == "power":
        # Parameters count as 1, so x**n vanishes and x**-n does not.
        ones = {part: ONE for part in ordered(e.args[1:]) if part.op == "symbol"}
        exponent = substituted(e.args[1:], ones)[0]
        return orders[0] * float(exponent.value) if exponent.op == "number" else 0.0
    return max(orders[0], 0.0) if e.op in _ODD else 0.0


def vanishing(field: Sequence[Node], small: Collection[Node]) -> set[Node]:
    """The denominators and arguments of logarithms that are zero where ``small`` are."""
    order = Order(small)
    below = (
        e.args[e.op == "quotient"]
        for e in ordered(field)
        if e.op in ("log", "quotient") or (e.op == "power" and is_negative(e.args[1]))
    )
    return {e for e in below if order(e) > 0}


def _is_supplied(rate: Node, x: Node, populations: set[Node], common: Order, state: int) -> bool:
    """Whether the terms of a rate that remain where ``x`` is 0 are all positive.

    Parameters count as positive. So does a sum with a positive term, such as 1 - p, if it holds no
    variable or if it is ``hopeful``: it only scales a term that vanishes with some population.
    """
    own = Order([x])

    @functools.cache
    def sign(e: Node, hopeful: bool) -> int:
        """0 if the terms may cancel."""
        if e.op == "number":
            return 1 if e.value >= 0 else -1
        if e.op == "symbol":
            return int(e in populations or e is x or not e.inputs & state)
        if e.op == "sum":
            terms = [(term, k) for term, k in linear_form([e]).items() if k and own(term) <= 0]
            signs = {sign(term, hopeful) * (1 if k > 0 else -1) for term, k in terms} or {1}
            mixed = 1 in signs and (hopeful or not e.inputs & state)
            return signs.pop() if len(signs) == 1 else int(mixed)
        if e.op == "product":
            scales = hopeful or any(common(factor) > 0 for factor in e.args)
            return math.prod(sign(factor, scales and common(factor) <= 0) for factor in e.args)
        if e.op == "power":
            even = is_whole(e.args[1]) and e.args[1].value % 2 == 0
            return 1 if even else sign(e.args[0], hopeful)
        if e.op in ("exp", "cosh", "abs", "heaviside", "erfc", *LOGIC):
            return 1
        if e.op == "ratio":
            return int(any(part.op in _MONOTONE for part in e.args))
        if e.op == "choose":
            signs = {sign(part, hopeful) for part in e.args[1:] if own(part) <= 0} or {1}
            return signs.pop() if len(signs) == 1 else int(1 in signs and hopeful)
        if e.op in ("maximum", "minimum"):
            return int((any if e.op == "maximum" else all)(sign(a, hopeful) == 1 for a in e.args))
        return sign(e.args[0], hopeful) if e.op in _MONOTONE else 0

    return own(rate) > 0 or sign(rate, False) == 1


def describe(
    system: System, nonnegative: Sequence[bool], angle: Sequence[bool], complements: int = 0
) -> dict[str, Any]:
    """The facts of `kernels.routines.Structure`, as plain data.

    The last variables are ``complements``: populations, whatever an event may set them to.
    """
    field, state = system.field, mask(system.state)
    rates = {
        x: rate for x, rate, turns in zip(system.state, field, angle, strict=True) if not turns
    }
    # What takes a variable on from zero: its rate, and the values that events give it.
    sources = {x: [rate] for x, rate in rates.items()}
    for event in system.events:
        for i, value in event.values.items():
            sources.get(system.state[i], []).extend(merged([value]))
    staying = {x for x, each in sources.items() if min(map(Order([x]), each)) > 0}
    sources |= {x: [rates[x]] for x in system.state[len(system.state) - complements :]}
    held = {x for x in sources if not x.inputs & system.flowing}
    declared = {x for x, chosen in zip(system.state, nonnegative, strict=True) if chosen}
    # The largest set of variables that only each other, or a source, can take away from zero.
    fed, doubted = set(rates) - (held - staying), state
    while doubted:
        populations = fed | declared
        common = Order(populations)
        lost = {
            x
            for x in fed - staying
            if mask([x, *sources[x]]) & doubted
            and not all(_is_supplied(e, x, populations, common, state) for e in sources[x])
        }
        fed, doubted = fed - lost, mask(lost - declared)
    in_ratios = mask(vanishing(field, fed))
    levels = [event.level for event in system.events]
    values = [value for event in system.events for value in event.values.values()]
    lasting = switches.after_the_last([*field, *levels], state)[0]
    rest = zip(system.events, lasting[len(field) :], strict=True)
    lasting += [
        v
        for event, level in rest
        if level.inputs & (state | T.inputs)
        for v in event.values.values()
    ]
    timed = [e for e in lasting if e.inputs & T.inputs]
    flowing = system.flowing
    mixed = any(level.inputs & flowing and switches.in_time([level], flowing) for level in levels)
    kinks = [e for e in ordered(field) if e.op in KINKS]
    jumps = mask(e for e in ordered([*field, *values]) if e.op in JUMPS)
    return {
        "invariant": [x in staying for x in system.state],
        "relative": [x in fed for x in system.state],
        "singular": [x in fed and bool(x.inputs & in_ratios) for x in system.state],
        "timed": bool(timed),
        "kinked": bool(mask(kinks) & state),
        "jumps_in_state": bool(jumps & flowing) or mixed,
        "unlocated": bool(mask(e for e in ordered(values) if e.op in JUMPS) & flowing)
        or mixed
        or not all_located(system),
        "squeezes": bool(system.events) or changes_volumes(system),
        "jumps_in_time": bool(switches.in_time([*field, *levels], flowing))
        or any(switches.of_time(e, flowing) for e in kinks),
        "keeps_switching": bool(switches.in_time(timed, flowing)),
        "triggered": bool(mask(levels) & state),
        "held": [x in held for x in system.state],
        "discrete": [x in held and not mask(sources[x]) & state for x in system.state],
        "silencers": [
            bool(timed)
            and all(rate.inputs & p.inputs for rate in timed)
            and not mask(substituted(timed, {p: ZERO})) & T.inputs
            for p in system.parameters
        ],
    }
